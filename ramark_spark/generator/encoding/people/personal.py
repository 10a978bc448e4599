"""Recognises personal values, by a column's name and by what it holds."""

import re
from collections.abc import Callable

import pyarrow as pa

from ramark_spark.generator.encoding.people import lexicon
from ramark_spark.generator.encoding.people.headings import heading_kind, names_thing
from ramark_spark.generator.encoding.people.numbers import PROBES, kind_of_digits, share_of
from ramark_spark.generator.encoding.recognise import EMAIL, IP_ADDRESS, named_measurement, spread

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
"""Strangers share these, so one alone does not tell people apart."""

STREET_TYPES = (
    "road|rd|street|st|avenue|ave|lane|ln|drive|dr|close|court|ct|way|place|pl|boulevard|blvd|terrace"
    "|crescent|square|gardens|grove|highway|hwy|parkway|circle|trail"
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
    r"|^\d+ \D+.*, [a-z]{2} \d{5}$|^p\.? ?o\.? box \d",
    "place": r"^(point ?)?[(\[]?-?\d{1,3}\.\d{3,}[,; ] ?-?\d{1,3}\.\d{3,}[)\]]?$",
    "postcode": r"^[a-z]{1,2}\d[a-z\d]? \d[a-z]{2}$|^[a-z]\d[a-z] \d[a-z]\d$|^\d{5}-\d{4}$",
}
_TITLE = re.compile(r"(mr|mrs|ms|miss|mx|dr|prof|herr|frau|mme)\.? ", re.IGNORECASE)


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
    if names_thing(name) and heading is None:
        return None
    if by_words := _kind_of_words(cells, heading):
        return by_words
    # A few words under such a heading are something else: customer = "new" or "returning".
    is_varied = len(cells) > 10
    if heading in ("name", "given", "surname"):
        is_wordy = share_of(cells, r"^[^\d_]+$") > 0.8
        is_paired = sum(cell.istitle() and " " in cell for cell in cells) > 0.8 * len(cells)
        return heading if is_wordy and (is_varied or is_paired or "name" in name.lower()) else None
    if heading == "birth" and share_of(cells, r"\d\D+\d.*\d\d|\d{6}") > 0.5:
        return "other"  # dates in no known form
    if heading in ("street", "login", "email") and share_of(cells, r"[^\W\d]") > 0.5:
        return heading if is_varied or share_of(cells, r"\d|@") > 0.5 else None
    return None


def _kind_of_words(cells: list[str], heading: str | None) -> str | None:
    if share_of(cells, r"^[^\W\d_]+([ ,.'\u2019-]+[^\W\d_]+){0,5}\.?$") < 0.8:
        return None
    given, family = lexicon.known("first"), lexicon.known("last")
    words = [re.findall(r"[^\W\d_]+", _TITLE.sub("", cell).lower()) or [""] for cell in cells]

    def share(test: Callable[[list[str]], bool]) -> float:
        return sum(map(test, words)) / len(words)

    if share(lambda w: len(w) > 1) > 0.6:
        has_given = share(lambda w: w[0] in given or w[-1] in given or len(w[0]) == 1)
        has_both = share(
            lambda w: (
                len(w) > 1
                and any(
                    (a in given or len(a) == 1) and b in family for a, b in ((w[0], w[-1]), (w[-1], w[0]))
                )
            )
        )
        leads_given = share(lambda w: w[0] in given) if len({w[0] for w in words}) > 10 else 0
        is_titled = sum(bool(_TITLE.match(cell)) for cell in cells) > len(cells) / 2
        is_name = (has_given >= 0.6 and has_both >= 0.4) or leads_given >= 0.7
        return "name" if is_titled or (is_name and (heading or len(cells) >= 3)) else None
    # Months, colours and towns are also names, so without a heading there must be many.
    if len(cells) <= 12 and heading not in ("name", "given", "surname"):
        return None
    shares = {"given": share(lambda w: w[0] in given), "surname": share(lambda w: w[0] in family)}
    kind = max(shares, key=lambda k: (shares[k], k == heading))
    return None if shares[kind] < 0.8 else heading if heading in shares else kind
