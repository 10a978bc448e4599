"""Names and addresses are personal in any script and spelling, and ordinary labels are not."""

# ruff: noqa: RUF001

import re

import pyarrow as pa
import pytest

from tests.columns.support import fitted, round_trip
from tests.columns.test_personal import N, distinct, invented, recurring

LOCALES = ["zh_CN", "zh_TW", "ja_JP", "ko_KR", "ru_RU", "uk_UA", "el_GR", "ar_AA", "he_IL", "th_TH", "hi_IN"]


def role_of(labels, rng, heading="x"):
    return fitted(pa.table({heading: recurring(labels, rng)})).roles[heading]


def made_of(letters, rng, length=5):
    """Words that are in no list."""
    return ["".join(rng.choice(list(letters), length)) for _ in range(40)]


@pytest.mark.parametrize("locale", LOCALES)
def test_names_are_known_by_their_values(rng, locale):
    assert role_of(distinct(lambda f: f.name(), locale), rng) == "personal"


@pytest.mark.parametrize("locale", sorted(set(LOCALES) - {"ar_AA"}))
def test_addresses_are_known_by_their_values(rng, locale):
    assert role_of(distinct(lambda f: f.address(), locale), rng) == "personal"


def test_joined_names_need_only_a_listed_surname(rng):
    given = made_of("岚峤澍翎珩芮骁苒晏沐昭砚", rng, 2)
    for locale in ("zh_CN", "ja_JP"):
        names = [a + b for a, b in zip(distinct(lambda f: f.last_name(), locale), given, strict=False)]
        assert role_of(names, rng) == "personal"


@pytest.mark.parametrize(
    "heading",
    [
        "姓名",
        "客户名称",
        "收货地址",
        "氏名（カナ）",
        "お名前",
        "고객명",
        "주소",
        "Ф.И.О.",
        "Имя клиента",
        "Адрес доставки",
        "Ονοματεπώνυμο",
        "اسم العميل",
        "שם מלא",
        "ชื่อลูกค้า",
        "ग्राहक का नाम",
        "Imię i nazwisko",
        "CUSTOMER_NAME_EN",
        "surname_latin",
        "nombre_del_cliente",
        "address_local",
    ],
)
def test_a_heading_tells_of_values_that_no_list_has(rng, heading):
    assert role_of(made_of("бвгджзк", rng), rng, heading) == "personal"


@pytest.mark.parametrize(
    "heading",
    [
        "商品名",
        "产品名称",
        "客户等级",
        "상품명",
        "Название товара",
        "Имя файла",
        "اسم المنتج",
        "שם מוצר",
        "ชื่อสินค้า",
        "product_name_en",
        "email_subject",
    ],
)
def test_a_things_name_is_no_persons(rng, heading):
    assert role_of(made_of("бвгджзк", rng), rng, heading) == "category"


def test_what_a_customer_has_is_not_the_customer(rng):
    counts = ["Возраст клиента", "Количество клиентов", "Пассажиры", "客户年龄", "גיל לקוח", "pax"]
    columns = {heading: rng.integers(18, 90, N) for heading in counts}
    columns["Город клиента"] = recurring(made_of("бвгджзк", rng), rng)
    columns["ID клиента"] = rng.integers(100, 400, N)
    assert fitted(pa.table(columns)).stand_ins == ["ID клиента"]


@pytest.mark.parametrize("locale", [*LOCALES, "pl_PL", "nl_NL", "it_IT"])
def test_ordinary_labels_stay_in_any_script(rng, locale):
    for kind in ("city", "country", "color_name", "job", "word", "month_name", "timezone"):
        labels = distinct(lambda f, kind=kind: getattr(f, kind)(), locale)
        assert (kind, role_of(labels, rng)) == (kind, "category")


@pytest.mark.parametrize(
    "labels",
    [
        "北京 上海 广州 深圳 杭州 成都 武汉 南京 苏州 郑州 长沙 沈阳 青岛 西安 重庆",
        "黄色 白色 金色 蓝色 红色 黑色 紫色 绿色 银色",
        "已发货 待付款 已完成 已取消 退款中",
        "서울 부산 인천 대구 대전 광주 수원 안산 전주 강릉 고양 성남 창원 청주",
        "배송중 배송완료 주문취소 반품요청",
        "Москва Казань Владимир Киров Пушкин Ростов Саратов Тамбов Псков Орёл Тула Омск Пермь Уфа",
        "宫保鸡丁 麻婆豆腐 鱼香肉丝 黄焖鸡 毛血旺 叶儿粑 马蹄糕 白切鸡 夏威夷果 金针菇",
        "黄瓜 白菜 李子 杨梅 石榴 金桔 高粱 毛豆 甘蔗 罗勒",
        "Ward_A Ward_B Ward_C Hall_A Hall_B Block_C",
    ],
)
def test_labels_that_begin_or_end_as_names_do_stay(rng, labels):
    assert role_of(labels.split(), rng) == "category"


@pytest.mark.parametrize(
    "form", ["{1}/{0}", "{1}/{0} MR", "{1}/{0}MRS", "{1}, {0}", "{0}.{1}", "{0}_{1}", "{0}{1}", "{1} {0} J"]
)
def test_names_are_known_in_any_order_and_with_any_separator(rng, form):
    names = distinct(lambda f: form.format(f.first_name(), f.last_name()))
    for case in (str,) if form == "{0}{1}" else (str, str.upper, str.lower):
        assert role_of(list(map(case, names)), rng) == "personal"


def test_stand_ins_for_ticket_names_keep_their_form(rng):
    real = distinct(lambda f: f"{invented(f)}/{invented(f)}".upper())
    made = round_trip(recurring(real, rng), "CUSTOMER_NAME_EN")[1].to_pylist()
    assert set(made).isdisjoint(real)
    assert all(re.fullmatch("[A-Z]+/[A-Z]+", name) for name in made)


@pytest.mark.parametrize("locale", ["pl_PL", "nl_NL", "nl_BE", "pt_PT", "hu_HU", "hr_HR", "el_GR", "uk_UA"])
def test_surnames_of_many_countries_are_known(rng, locale):
    surnames = distinct(lambda f: f.last_name(), locale)
    assert role_of(surnames, rng) == role_of([name.upper() for name in surnames], rng) == "personal"


@pytest.mark.parametrize(
    "surnames",
    [
        "Kowalska,Wiśniewska,Wojcik,Kaminski,Lewandowska,Zielińska,Szymanski,Woźniak,Dąbrowska,Kozłowski,Nowak,"
        "Jankowska,Mazur,Kwiatkowski,Krawczyk,Piotrowska,Grabowski,Nowak-Pawłowska",
        "de Jong,Jansen,De Vries,van den Berg,van Dijk,Bakker,Visser,Smit,Meijer,de Boer,Mulder,de Groot,Bos,"
        "van der Meer,van 't Hof,ter Horst,van Leeuwen,Dekker",
    ],
)
def test_surnames_may_be_feminine_unaccented_or_have_particles(rng, surnames):
    assert role_of(surnames.split(","), rng) == "personal"


@pytest.mark.parametrize(
    ("heading", "role"), [("gem", "category"), ("StoneName", "category"), ("gem_cutter", "personal")]
)
def test_the_heading_decides_where_things_are_called_as_people_are(rng, heading, role):
    labels = "Ruby Pearl Amber Jade Opal Coral Jasper Crystal Beryl Jet Onyx Ivory Topaz Garnet"
    assert role_of(labels.split(), rng, heading) == role
