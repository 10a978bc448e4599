"""What a column's name says about whom it describes."""

import re

from ramark_spark.columns.people.glossary import english_words
from ramark_spark.columns.recognise import named_measurement

PERSON = re.compile(
    "(user|customer|cust|client|patient|member|employee|emp|person|people|student|pupil|subject|participant"
    "|respondent|applicant|borrower|buyer|guest|passenger|driver|owner|holder|cardholder|policyholder|tenant"
    "|resident|donor|subscriber|contact|doctor|physician|nurse|teacher|manager|staff|worker|author|sender"
    "|recipient|payee|payer|beneficiary|spouse|mother|father|parent|child|kin|guardian|salesperson|rep|agent"
    "|household|account|acct|kunde|cliente|paciente|klant)(id|key|no)?"
)
THING = re.compile(
    "(product|item|sku|article|part|model|brand|make|store|shop|branch|site|warehouse|plant|company|firm"
    "|supplier|vendor|merchant|town|city|village|county|district|region|state|province|country|zone|borough"
    "|area|place|location|station|airport|port|route|flight|line|sensor|machine|category|type|class|group"
    "|segment|plan|department|dept|team|school|hospital|course|drug|species|colou?r|file|host|campaign|event"
    "|ticker|symbol|pickup|dropoff|origin|dest|destination|produkt|artikel|stadt|ville|produit|ciudad"
    "|producto)(id|key|name)?"
)
TRAIT = re.compile("age|sex|gender|height|weight|bmi|income|salary|ethnicity|race|dob|birth|born|blood")
OCCASION = re.compile(
    "(time|date|year|month|week|day|hour|minute|price|cost|total|fare|tip|toll|tax|vat|fee|discount|qty"
    "|quantity|amount|net|gross|subtotal)s?"
)
"""Words for a sale or a moment. Such values repeat together without any person behind them."""

_AXIS = "lat|lon|lng|long|(lat|long)itud(e|ine)?"
_TAIL = "( (no|nr|num|number|line))?"
_KINDS = {
    "email": "e ?mail( address)?|correo|courriel",
    "network": "(ip|mac)( v)?( ?addr(ess)?)?",
    "name": "(full|legal|display|real|pax) ?name|next of kin|name on card|name (\\S+ )?(last |sur)name"
    "|(last |sur)name (\\S+ )?name",
    "given": "(first|given|middle|fore|nick|christian|f) ?name|name (first|given)|vorname|prenom|voornaam",
    "surname": "(last|family|sur|maiden|l) ?name|name (last|family)|nachname"
    "|apellidos?|cognome|achternaam|sobrenome",
    "login": "user ?name|login|screen ?name|password",
    "street": f"(street|address|addr|adresse?|anschrift|strasse|direccion|indirizzo|endereco){_TAIL}",
    "phone": f"((tele|cell|mobile)?phone|mobile|cell|tel|fax|msisdn|telefono?|handy|contact){_TAIL}",
    "number": (
        "((credit|debit)? ?card|cc|pan|iban|ssn|sin|nino|ni|nhs|bsn|cpf|dni|pesel|aadhaar|mrn|passport|imei"
        "|social security|national (id|insurance)|tax ?id|tin|(bank )?account|acct|(licen[cs]e|number) plate"
        f"|(driver s|drivers?|driving) licen[cs]e){_TAIL}"
    ),
    "birth": (
        "dob|d o b|birth( ?(date|day|dt))?|(date|day)ofbirth|born( on)?|geburtsdatum|naissance|nacimiento"
    ),
    "coordinate": _AXIS,
}
_HEADINGS = {kind: re.compile(f"(?:^| )(?:{pattern})$") for kind, pattern in _KINDS.items()}
_NAME = re.compile("name|nom|nombre|nome|naam")
_QUALIFIER = re.compile(
    "en|eng|english|zh|cn|ja|jp|ko|kr|ru|ar|he|th|hi|el|de|del|fr|es|it|pt|nl|pl|tr|latin|local|native"
    "|kana|kanji|pinyin|raw|clean|cleaned|norm|normalized|upper|lower|orig|original|old|new|prev|current"
    "|primary|secondary|alt|full|short|home|work|txt|text|str|deg|wgs|of|du"
    "|カナ|漢字|英文|中文|英語|영문|한글"
)
"""Words after the one that matters, which give its language, form or version."""
_TOPICS = ("subject", "account", "acct")  # in words, these are topics and ledger headings
_HOME = re.compile("home|residence|residential|address|house|domicile")
_JOINED_AXIS = re.compile(rf"\b({_HOME.pattern}|{PERSON.pattern}|addr|geo|gps|loc|location)(?=({_AXIS})\b)")
_ON_A_MAP = re.compile("(geo)?(location|coord(inate)?s?)|geo|gps|wgs")
_FILLER = re.compile(f"{_ON_A_MAP.pattern}|place|position|dd|dec|decimal|degrees?")
_WARE = re.compile(
    "(gem|gemstone|stone|mineral|material|dish|food|meal|fruit|vegetable|produce|ingredient|flavou?r|flower"
    "|tree|variety|breed|job|occupation|profession)(e?s)?"
)


def has_word(name: str, kind: re.Pattern[str]) -> bool:
    return any(map(kind.fullmatch, english_words(name)))


def names_thing(name: str) -> bool:
    """Say whether a name's later word is a thing's, as in `customer_city` but not `store_manager`."""
    telling = [word for word in english_words(name) if THING.fullmatch(word) or PERSON.fullmatch(word)]
    return bool(telling and THING.fullmatch(telling[-1]))


def names_person(name: str) -> bool:
    """Say whether a name is a person's, as `customer` or `patient_id` is, but not `customer_age`."""
    words = [word for word in english_words(name) if not re.fullmatch("id|key|no|nr|number|ref|code", word)]
    return bool(words and PERSON.fullmatch(words[-1]) and "per" not in words and not named_measurement(name))


def names_home(name: str) -> bool:
    return (has_word(name, _HOME) or has_word(name, PERSON)) and not names_thing(name)


def names_ware(name: str) -> bool:
    """Say whether it names things that are often called as people are: Ruby, Olive, Baker."""
    return bool(_WARE.fullmatch(english_words(name.lower().removesuffix("name") or name)[-1]))


def as_coordinate(name: str) -> str | None:
    """A coordinate's heading, with only its axis and whose it is: `home_location_y` gives "home lat"."""
    words = _JOINED_AXIS.sub(r"\1 ", " ".join(english_words(name))).split()
    if any(_ON_A_MAP.fullmatch(word) or _HOME.fullmatch(word) for word in words):
        words = ["lat" if word in ("x", "y") else word for word in words]
    plain = " ".join(word for word in words if not _FILLER.fullmatch(word))
    return plain if heading_kind(plain) == "coordinate" else None


def heading_kind(name: str) -> str | None:
    """The kind of personal value that the name announces. The values must still bear it out."""
    words = list(english_words(name))
    while (kind := _stated_kind(words)) is None and len(words) > 1:
        # CUSTOMER_NAME_EN has a suffix, and nombre_del_cliente says whose it is.
        if not (
            _QUALIFIER.fullmatch(words[-1]) or (PERSON.fullmatch(words[-1]) and words[-1] not in _TOPICS)
        ):
            break
        words.pop()
    if kind is not None:
        is_measure = kind in ("phone", "number") and named_measurement(name)
        return None if is_measure else kind
    words = list(english_words(name))
    if names_thing(name) or words[-1] in _TOPICS:
        return None
    is_named = has_word(name, PERSON) and ("name" in words or "appellation" in words)
    return "name" if is_named or (words[-1] == "by" and len(words) > 1) or names_person(name) else None


def says_name(name: str) -> bool:
    """Say whether it ends in "name", but for a suffix: `customer_name_en` does, and `name_status` not."""
    words = [
        word for word in english_words(name) if not (_QUALIFIER.fullmatch(word) or PERSON.fullmatch(word))
    ]
    return bool(words) and "name" in words[-1]


def _stated_kind(words: list[str]) -> str | None:
    phrase, last = " ".join(words), words[-1]
    if kind := next((kind for kind, pattern in _HEADINGS.items() if pattern.search(phrase)), None):
        return kind
    if _NAME.fullmatch(last):
        is_persons = len(words) == 1 or (any(map(PERSON.fullmatch, words)) and not names_thing(phrase))
        return "name" if is_persons else None
    is_compound = last.endswith("name") and PERSON.fullmatch(last[:-4]) and not names_thing(phrase)
    return "name" if is_compound else None
