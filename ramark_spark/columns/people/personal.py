"""This module recognises personal values, by a column's name and by what it holds."""

import pyarrow as pa

from ramark_spark.columns.people import names
from ramark_spark.columns.people.headings import heading_kind, names_thing, names_ware, says_name
from ramark_spark.columns.people.numbers import PROBES, kind_of_digits, share_of
from ramark_spark.columns.recognise import EMAIL, IP_ADDRESS, named_measurement, spread

DESCRIPTIONS = {
    "name": "names",
    "given": "given names",
    "surname": "surnames",
    "login": "user names or passwords",
    "street": "addresses",
    "postcode": "full postcodes",
    "email": "e-mail addresses",
    "network": "network addresses",
    "phone": "telephone numbers",
    "number": "card, account or national numbers",
    "birth": "birth dates",
    "coordinate": "home coordinates",
    "place": "coordinates",
    "other": "personal values",
}
PHRASES = ("name", "given", "surname", "street")
PATTERNED = ("phone", "number", "postcode", "place", "other")
QUANTITIES = ("birth", "coordinate", "quantity")
"""The kinds by their stand-ins. "other" and "quantity" are for personal values of no known kind."""
PARTIAL = ("given", "surname", "postcode", *QUANTITIES)
"""Strangers share values of these kinds, so one alone does not tell people apart."""

STREET_TYPES = (
    "road|rd|street|st|avenue|ave|lane|ln|drive|dr|close|court|ct|way|place|pl|boulevard|blvd|terrace"
    "|crescent|square|gardens|grove|highway|hwy|parkway|circle|trail"
)
_FOREIGN_STREETS = "|".join(
    [
        r"^(ulica|al\.|aleja|pl\.|plac|jalan|jl\.) \D+\d",
        r"[路街道巷弄].{0,8}(\d+ ?[号號室楼樓]|[a-z]座)|\d(丁目|番地|番\d)|[市区町村]\D{1,8}\d+-\d",
        r"\S\S(로|길|거리) ?\d+(-\d+)?\b|\d(로|길|가|거리) \d|\S동 \d+-\d",
        r"\b(ул|улица|пр|просп|проспект|пер|переулок|наб|бул|вул|вулиця|провулок)\b\D+\d",
        r", (д|дом|буд|кв)\b\.? ?\d",
        r"\b(οδός|οδος|λεωφ|λεωφόρος|רחוב|שדרות|شارع|طريق|خیابان|کوچه)\b\D+\d",
        r"\d.*\b(רחוב|شارع|طريق|خیابان)\b",
        r"\d.*(ถนน|ถ\.|ซอย|หมู่|ตำบล|मार्ग|रोड|गली|नगर|সড়ক|রোড)|(پلاک|নং|բն\.| ქ\.) \d",
        # In any other script, or on several lines: a house number, a break and a postcode.
        r"^(?=.*([^\x00-\u036f]{3}|\n))\D*\d{1,4}\b.*[,\n].*\b(\d{5,7}|\d{3} \d\d)\b\D*$",
    ]
)
_PATTERNS = {
    "email": EMAIL,
    "network": rf"{IP_ADDRESS}|^([0-9a-f]{{2}}[:-]){{5}}[0-9a-f]{{2}}$"
    r"|^[0-9a-f]{4}(:[0-9a-f]{0,4}){3,7}$",
    "number": r"^\d{4}([ -]\d{4}){3}$|^\d{4}[ -]\d{6}[ -]\d{5}$|^\d{3}-\d\d-\d{4}$"
    r"|^[a-z]{2}( ?\d\d){3} ?[a-d]$"
    r"|^[a-z]{2}\d\d ?[a-z0-9]{4}( ?\d){7,}[a-z0-9 ]*$|^\d{0,6}[*x][*x -]{3,}\d{4}$",
    "phone": r"^(\+\d(?![\d,]*\.\d+$)[\d ().-]{8,}"
    r"|(1[ .-])?(\(\d{3}\) ?|\d{3}[ .-])\d{3}[ .-]\d{4})( ?x\d+)?$",
    "street": rf"(?s)^(\w+ \w+, )?\d+[a-z]?,? .*\b({STREET_TYPES}|apt|suite)\b|^\d+,? (rue|avenue|chemin) "
    r"|^\D*(stra(ss|ß)e|str\.|weg|gasse|platz|allee|straat|laan|gatan|vej) \d|^(calle|via|rua|ul\.) \D+\d"
    rf"|^\d+ \D+.*, [a-z]{{2}} \d{{5}}$|^p\.? ?o\.? box \d|{_FOREIGN_STREETS}",
    "place": r"^(point ?)?[(\[]?-?\d{1,3}\.\d{3,}[,; ] ?-?\d{1,3}\.\d{3,}[)\]]?$",
    "postcode": r"^[a-z]{1,2}\d[a-z\d]? \d[a-z]{2}$|^[a-z]\d[a-z] \d[a-z]\d$|^\d{5}-\d{4}$",
}


def text_kind(name: str, values: pa.Array) -> str | None:
    """The kind of personal value in these distinct texts, which may be a whole number's digits."""
    cells = [cell.strip()[:200] for cell in spread(values, PROBES).to_pylist()]
    heading = heading_kind(name)
    if heading in ("phone", "number") and share_of(cells, r"^(\D*\d){6}") > 0.5:
        return heading
    for kind, pattern in _PATTERNS.items():
        if share_of(cells, pattern) >= 0.5 and not (
            kind in ("street", "postcode", "place") and names_thing(name)
        ):
            return kind
    if not named_measurement(name) and (by_digits := kind_of_digits(cells)):
        return by_digits
    if (names_thing(name) or names_ware(name)) and heading is None:
        return None
    if by_words := names.kind_of_names(cells, heading):
        return by_words
    # A few words under such a heading are something else: customer = "new" or "returning".
    is_varied = len(cells) > 10
    if heading in names.KINDS:
        is_wordy = share_of(cells, r"^\D+$" if says_name(name) else r"^[^\d_]+$") > 0.8
        is_paired = sum(cell.istitle() and " " in cell for cell in cells) > 0.8 * len(cells)
        return heading if is_wordy and (is_varied or is_paired or says_name(name)) else None
    if heading == "birth" and share_of(cells, r"\d\D+\d.*\d\d|\d{6}") > 0.5:
        return "other"  # dates in no known form
    if heading in ("street", "login", "email") and share_of(cells, r"[^\W\d]") > 0.5:
        return heading if is_varied or share_of(cells, r"\d|@") > 0.5 else None
    return None
