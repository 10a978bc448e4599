"""The words of other languages' headings in English, so that one set of rules reads them all."""

# ruff: noqa: RUF001

import re
import unicodedata
from functools import lru_cache

from ramark_spark.columns.recognise import words_of

# A star stands for the ending of a singular, and a dot for a space that may be left out.
# Words of scripts that are written without spaces match anywhere.
_WORDS = {
    "full name": "姓名 氏名 全名 人名 フルネーム 성명 ф.и.о піб ονοματεπωνυμο ชื่อนามสกุล ชื่อสกุล "
    "ad.soyad* ho.ten",
    "first name": "名字 imie jmeno fornamn fornavn etunimi keresztnev prenume отчество",
    "last name": "姓 姓氏 苗字 성씨 фамили* прізвище επωνυμο επιθετο اللقب العائلة خانوادگی משפחה นามสกุล "
    "उपनाम nazwisko prijmeni priezvisko prezime soyad* efternamn etternavn efternavn sukunimi vezeteknev",
    "name": "名 名前 お名前 명 이름 имя імя име ονομα اسم الاسم نام שם ชื่อ नाम নাম பெயர் სახელი անուն nm "
    "nama namn navn",
    "appellation": "名称 名稱 명칭 название наименование",
    "description": "설명 签名 排名",
    "full": "полное الكامل کامل מלא पूरा",
    "given": "פרטי الأول",
    "home": "доставки проживания регистрации жительства домашний κατοικιας السكن מגורים zamieszkania",
    "address": "地址 住址 住所 街道 주소 адрес адреса улица вулиця διευθυνση οδος العنوان آدرس نشانی "
    "כתובת רחוב ที่อยู่ पता ঠিকানা முகவரி მისამართი հասցե adres adresa adresi ulica alamat osoite morada",
    "phone": "电话 電話 手机 手機 携帯 전화 연락처 휴대폰 телефон* тел τηλεφωνο τηλ κινητο هاتف الهاتف "
    "الجوال تلفن טלפון נייד โทรศัพท์ โทร फोन मोबाइल दूरभाष telefon telefoon telefone",
    "email": "邮箱 郵箱 电子邮件 電子郵件 メールアドレス メール 이메일 почта пошта אימייל อีเมล ईमेल",
    "passport": "身份证 身份證 身分證 护照 護照 マイナンバー 주민등록 여권 паспорт* снилс инн αφμ αμκα "
    "الهوية זהות บัตรประชาชน आधार",
    "card": "卡号 卡號 银行卡 カード 카드 карта карты καρτα بطاقة البطاقة כרטיס",
    "login": "用户名 用戶名 ユーザー名 密码 密碼 パスワード 비밀번호 логин пароль",
    "birth": "生日 出生 出生日期 生年月日 誕生日 생년월일 생일 рождения народження γεννησης الميلاد تولد "
    "לידה วันเกิด जन्म जन्मतिथि urodzenia geboortedatum nascita nascimento",
    "latitude": "纬度 緯度 위도 широта γεωγραφικο.πλατος ละติจูด अक्षांश latitud breitengrad breedtegraad "
    "szerokosc.geograficzna enlem",
    "longitude": "经度 經度 経度 경도 долгота довгота γεωγραφικο.μηκος ลองจิจูด देशांतर longitud "
    "langengrad lengtegraad dlugosc.geograficzna boylam",
    "customer": "客户 客戶 顾客 顧客 お客様 用户 用戶 ユーザー 会员 會員 会員 患者 病人 员工 員工 社員 "
    "従業員 学生 學生 乘客 旅客 联系人 聯絡人 收件人 收货人 负责人 担当者 고객 회원 환자 직원 사용자 학생 "
    "담당자 수취인 клиент* клієнт* покупател* пациент* пацієнт* сотрудник* пользовател* пассажир* "
    "получател* студент* менеджер* врач* πελατη* ασθενη* υπαλληλο* عميل العميل المريض الموظف مشتری לקוח "
    "הלקוח מטופל עובד ลูกค้า ผู้ป่วย พนักงาน สมาชิก ग्राहक मरीज कर्मचारी klient* pacjent* musteri",
    "product": "产品 產品 商品 製品 品名 品牌 公司 会社 店 部门 部門 部署 学校 學校 颜色 顏色 类别 類別 "
    "类型 類型 状态 狀態 状態 상품 제품 회사 매장 부서 색상 상태 유형 товар* файл* продукт* компани* "
    "магазин* отдел* цвет* статус* категори* тип προιον προιοντος εταιρεια* καταστημα χρωμα κατασταση "
    "منتج المنتج الشركة اللون الحالة מוצר המוצר חברה צבע סטטוס สินค้า บริษัท ร้าน สาขา สถานะ उत्पाद कंपनी "
    "रंग स्थिति produktu firma 菜品 菜名 蔬菜 水果 食品 食材 品种 品種 메뉴 блюдо",
    "city": "城市 市 省 省份 地区 地區 国家 國家 国 県 都道府県 市区町村 駅 도시 지역 국가 город* місто "
    "регион* област* район* стран* πολη* χωρα νομος مدينة المدينة الدولة المنطقة شهر עיר העיר ישוב מדינה "
    "เมือง จังหวัด อำเภอ ประเทศ शहर राज्य जिला देश miasto miejscowosc gmina powiat gemeente woonplaats "
    "plaats sehir",
    "number": "号 號 号码 號碼 编号 編號 番号 번호 номер αριθμος رقم شماره מספר หมายเลข เลข เบอร์ संख्या "
    "नंबर numer",
}
# Accents of Latin, Greek and Cyrillic, Hebrew and Arabic vowel points, the nukta, and apostrophes.
_OPTIONAL = re.compile("[\u0300-\u036f\u0591-\u05bd\u05bf-\u05c7\u0640\u064b-\u065f\u093c'\u2019\u02bc]")
_BEFORE_A_CAPITAL = re.compile("(?<=[a-z]{2})(?<!Mac)(?=[A-Z])")
_UNSPACED = re.compile("[\u0e00-\u0e7f\u2e80-\ud7af]")
_ENDING = r"[^\sыиy]?"
_STROKES = str.maketrans("\u0142\u00f8\u0111\u0131", "lodi")


def folded_words(text: str) -> list[str]:
    """Return a text's runs of letters in any script, without case or accents. JohnSmith is two."""
    text = _BEFORE_A_CAPITAL.sub(" ", text).casefold().translate(_STROKES)
    text = unicodedata.normalize("NFC", _OPTIONAL.sub("", unicodedata.normalize("NFKD", text)))
    if text.isalpha():
        return [text]
    return "".join(c if unicodedata.category(c)[0] in "LM" else " " for c in text).split()


def _pattern(word: str) -> str:
    stem = " ?".join(folded_words(word))
    return stem if _UNSPACED.match(stem) else rf"(?<!\S){stem}{_ENDING * ('*' in word)}(?!\S)"


_ENTRIES = sorted(
    ((w, english) for english, ws in _WORDS.items() for w in ws.split()), key=lambda e: -len(e[0])
)
_FOREIGN = re.compile("|".join(f"({_pattern(word)})" for word, _ in _ENTRIES))


@lru_cache(4096)
def english_words(name: str) -> tuple[str, ...]:
    """Return a name's `words_of`. If some are listed, those are translated and the rest kept as they are."""
    words = words_of(name) if name.isascii() else re.findall("[a-z]+|[^a-z ]+", " ".join(folded_words(name)))
    text, count = _FOREIGN.subn(lambda found: f" {_ENTRIES[(found.lastindex or 1) - 1][1]} ", " ".join(words))
    # Many languages say "age of the customer". English puts the word that matters last.
    return tuple(sorted(text.split(), key=lambda word: word != "customer") if count else words_of(name))
