"""This module tells identifiers and free text from measurements and categories, by name and by values."""

import re
import shlex
import unicodedata

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ramark_spark.columns.column import Codes, Numbers
from ramark_spark.columns.grid import common_step, differences

FEW_VALUES = 20
MANY_VALUES = 255
EMAIL = r"^[^@\s]+@[^@\s]+\.[^@\s]+$"
UUID = r"^[0-9a-fA-F]{8}(-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}$"
AMOUNT = r"^[\p{Sc}\s(+-]*(\d[\d'\s]*[.,][\d.,]*\d|\p{Sc}\d+|\d+\s?[\p{Sc}%])[\p{Sc}%\s)]*$"
IP_ADDRESS = r"^\d{1,3}(\.\d{1,3}){3}$"
PERSONAL = "|".join(
    [
        EMAIL,
        UUID,
        r"^[0-9a-fA-F]{16,}$",  # hashes and card numbers
        r"^\d{3}-\d\d-\d{4}$",  # social security numbers
        r"^(\+\d[\d ().-]{7,}|\(?\d{3}\)?[ .-]\d{3}[ .-]\d{4})$",  # telephone numbers
        IP_ADDRESS,
        r"^[A-Z]{2}\d\d[A-Z0-9 ]{11,}$",  # IBANs
    ]
)
IDENTIFIER_WORD = re.compile(
    "id|uid|uuid|guid|key|pk|identifier|ssn|nino|mrn|iban|imei|isbn|username|surname|rownum"
    "|(user|customer|cust|client|order|patient|member|account|session|device|product|item|row|employee)(id|key)"
)
# These also end the names of measurements, such as sales_mobile.
CONTACT_WORD = re.compile("passport|phone|telephone|mobile|email|serial|account|acct|card")
PERSON = re.compile("user|customer|client|patient|member|employee")
NUMBERED_THING = re.compile("order|invoice|policy|ticket|row|record|case|security|tracking")
NUMBER_WORD = re.compile("no|nr|num|number")
NAME_PART = re.compile("first|last|full|given|family|contact")
MEASUREMENT_WORD = re.compile(
    "(price|amount|cent|cost|salary|income|revenue|balance|total|value|population|count|weight|size|byte"
    "|distance|duration|time|timestamp|date|year|day|hour|minute|second|sale|volume|score|age|visit|click)s?|epoch|ts|at|pop"
)
CLASSIFICATION = re.compile("diag|diagnosis|dx|icd|icdcm|cpt|hcpcs|drg|snomed|loinc|ndc|naics|isco|nace")
CODE_WORD = re.compile("code|zip|zipcode|postcode|fips")
COUNT_WORD = re.compile("n|num|number|nr|no|of|to|since|from|per|lines")
CODE = r"^([A-Z]{1,2}\d[\d.]*|\d{4}[A-Z]|0\d+)$"  # V45, E812.0, 0001F and 038 are no amounts


def role_option(name: str, role: str) -> str:
    """The command-line option that forces a role, safe to paste into a shell."""
    return "--role " + shlex.quote(f"{name if name.isprintable() else 'NAME'}={role}")


def some(names: list[str], most: int = 10) -> str:
    return ", ".join(map(repr, names[:most])) + (", ..." if len(names) > most else "")


def spread(values: pa.Array, count: int) -> pa.Array:
    """At most `count` of the values, evenly spaced."""
    return values.take(np.arange(0, len(values), -(-len(values) // count) or 1))


def share_matching(text: pa.Array, pattern: str) -> float:
    sample = text.take(np.arange(0, len(text), max(1, len(text) // 1000)))
    return float(pc.mean(pc.match_substring_regex(sample, pattern)).as_py())


def words_of(name: str) -> list[str]:
    """Split a name into words: customerID, customer_id and "Customer Id 2" all give customer, id."""
    plain = unicodedata.normalize("NFKD", name.replace("ß", "ss"))
    plain = "".join(letter for letter in plain if not unicodedata.combining(letter))
    return [word.lower() for word in re.findall("[A-Z]+(?![a-z])|[A-Z]?[a-z]+", plain)] or [""]


def named_identifier(name: str) -> bool:
    words = words_of(name)
    before, last = ["", *words][-2:]
    if NUMBER_WORD.fullmatch(last):
        return any(kind.fullmatch(before) for kind in (IDENTIFIER_WORD, CONTACT_WORD, PERSON, NUMBERED_THING))
    if last == "name":
        return any(kind.fullmatch(before) for kind in (PERSON, NAME_PART))
    if before == "per":
        return False
    if IDENTIFIER_WORD.fullmatch(last) or (not before and PERSON.fullmatch(last)):
        return not (last == "key" and before in ("date", "time"))
    return bool(words[0] == "id" or CONTACT_WORD.fullmatch(last)) and not named_measurement(name)


def named_measurement(name: str) -> bool:
    return any(MEASUREMENT_WORD.fullmatch(word) for word in words_of(name))


def named_code(name: str) -> bool:
    """Say whether a name is a code's, as `reason_code` and `zip` are, but not `lines_of_code`."""
    words = words_of(name)
    return bool(CODE_WORD.fullmatch(words[-1])) and not _names_quantity(name)


def named_classification(name: str) -> bool:
    """Say whether a name is a classification's: `diag_1` and `icd9_code`, but not `days_to_diagnosis`."""
    words = [word for word in words_of(name) if not CODE_WORD.fullmatch(word)]
    return bool(words and CLASSIFICATION.fullmatch(words[-1])) and not _names_quantity(name)


def _names_quantity(name: str) -> bool:
    return named_measurement(name) or any(map(COUNT_WORD.fullmatch, words_of(name)))


def looks_like_codes(values: pa.Array) -> bool:
    """Whether, of these distinct texts, more than a stray one has a code's letter or leading zero."""
    return bool(pc.sum(pc.match_substring_regex(values, CODE)).as_py() >= max(2, len(values) // 200))


def _names_individuals(counts: Codes) -> bool:
    """Whether a column named like a key is one: `store_id` with 40 values in 10,000 rows is not."""
    return len(counts) > MANY_VALUES or (len(counts) > FEW_VALUES and counts.mean() <= 10)


def text_role(name: str, values: pa.Array, counts: Codes) -> str:
    """The role of a column of strings or byte strings, given its distinct values."""
    if len(counts) == 1 and counts[0] > 1:
        return "category"
    private = (
        (counts == 1).sum() > counts.sum() / 2
        or (len(counts) > MANY_VALUES and counts[counts <= 10].sum() > 0.9 * counts.sum())
        or (named_identifier(name) and _names_individuals(counts))
    )
    if values.type != pa.large_string():
        return "identifier" if private else "category"
    if share_matching(values, EMAIL) > 0.5 or (
        len(counts) > FEW_VALUES and share_matching(values, PERSONAL) > 0.5
    ):
        return "identifier"
    if private:
        return "text" if share_matching(values, r"\pL[\pP]?\s+\pL|[^\x00-\x7f]{8}") > 0.5 else "identifier"
    is_serial = len(counts) > FEW_VALUES and counts.mean() <= 20 and share_matching(values, r"\d{6}") > 0.9
    return "identifier" if is_serial else "category"


def is_numeric_identifier(name: str, values: Numbers, counts: Codes, unseen: float) -> bool:
    """Judge sorted, distinct, whole `values`. The source has `unseen` times the rows that were counted."""
    if len(values) <= FEW_VALUES:
        return False
    if named_identifier(name) and _names_individuals(counts):
        return True
    if named_measurement(name) or values[0] < 0 or spells_times(values) or common_step(values) > 1:
        return False
    least, greatest = int(values[0]), int(values[-1])
    span = greatest - least
    is_even = _is_even(values)
    if counts.mean() < 1.001:
        # Measurements that often differ by 1 also tie, about half as often. Counters never do.
        neighbours = int((differences(values) == 1).sum())
        if neighbours >= 20 + 20 * (counts.sum() - len(values)):
            return True
        if is_even and counts.max() == 1 and span < 1.5 * unseen * len(values):
            return True
    # Drawn at random: long, of one length or the whole 64 bits, and scattered evenly and thinly.
    digits = len(str(greatest))
    same_length = digits >= 8 and len(str(least)) == digits
    wide = digits <= 12 or span > greatest // 4
    return (same_length or digits >= 19) and wide and is_even and span > 20 * len(values)


def _is_even(values: Numbers) -> bool:
    """Test for the uniform law by Kolmogorov-Smirnov, with slack for ranges that an issuer skips."""
    position = (values - values[0]).astype(np.float64)
    distance = np.abs(position / position[-1] - np.linspace(0, 1, len(values))).max()
    return bool(distance < 0.02 + 2 / np.sqrt(len(values)))


def spells_times(values: Numbers) -> bool:
    """Seconds (or ms, us, ns) since 1970 that fall between 1989 and 2042, or dates such as 20240131."""
    least, greatest = int(values[0]), int(values[-1])
    for unit in (1, 10**3, 10**6, 10**9):
        if 6 * 10**8 * unit <= least and greatest <= 23 * 10**8 * unit:
            return True
    for clock in (1, 10**2, 10**4, 10**6):
        if 1800_01_01 * clock <= least and greatest < 2200_01_01 * clock:
            day = values // clock
            return bool(((day % 100 <= 31) & (day // 100 % 100 <= 12)).all())
    return False
