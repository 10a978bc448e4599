"""This module finds labels with an e-mail address, or a telephone, card, account or national number."""

import re
import unicodedata
from collections import defaultdict

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ramark_spark.columns.people.headings import heading_kind
from ramark_spark.columns.people.numbers import PROBES, are_personal, is_iban, is_national, pass_beyond_chance

LONG = 9  # digits: a number with fewer needs a word such as "tel" before it
SHORTEST = 7
FEWEST_CODES = 10

_SURE = re.compile(
    r"[^@\s]( @ |@| ?[(\[]at[)\]] ?)[^@\s]*[^\W\d_][^@\s]*(\.| ?[(\[]dot[)\]] ?)(?!png|jpe?g)[^\W\d_]{2}"
    r"|\+ ?\(?[1-9]([ ()./-]{0,3}\d){8}|\(\d{3}\) ?\d{3}[ .-]?\d{4}"
    r"|(?<!\d)(\d{4}([ .-]\d{4}){3}|\d{3}[ .-]\d{2,3}[ .-]\d{4})(?!\d)"
    r"|\b[a-z]{2}( ?\d\d){3} ?[a-d]\b|\b\d\d?\.\d{3}\.\d{3}-[\dk]\b"
    r"|(\*{4}|[*x][ -]?[*x]{4}|[*x]{4}(?![ -](19|20)))[ -]?\d{4}\b"  # a masked card, and not a year
)
_IBAN = re.compile(r"(?=([a-z]{2}\d\d(?:[ .-]?[a-z\d]){11,30}))")
_NOT_PERSONAL = re.compile(
    r"(?<!\d)(?<!\d[./-])("
    r"(19|20)\d\d([./-])[01]?\d\3[0-3]?\d|[0-3]?\d([./-])[0-3]?\d\4(19|20)\d\d"  # dates
    r"|(19|20)\d\d(0\d|1[0-2])[0-3]\d[0-2]\d([0-5]\d){1,2}|\d\d?(:\d\d)+(\.\d+)?"  # times
    r"|\d+\.\d+(?!\.\d|-\d+(?![\d.]))|\d+\.\d(\.\d+)+"  # decimals and versions
    r"|\d{1,3}(\.\d{1,3}){3}/[12]?\d"  # networks
    r")(?!\d)"
    r"|\b(?=([\d-]*[a-f]+(?![a-f])){3})[\da-f-]{16,}\b"  # hashes and UUIDs
)
_NUMBER = re.compile(r"\d(?:(?:[ ./_-]| ?[()/-] ?)?\d)+")
_ROUND = re.compile(r"[1-9].*(000|999)|[1-9][\d .]*0[01] ?[/-] ?[1-9][\d .]*(00|99)")  # amounts and ranges
_RANGE = re.compile(r"(?![6-9]\d{4}-\d{5}$)([1-9]\d{3,5}) ?- ?(\d{5,6})")  # but no Indian mobile number
_PAIRS = re.compile(r"[2-9]\d( \d\d){3}")  # as Danes and Norwegians write telephone numbers
_LETTERED = re.compile(r"(?<![a-z\d])(?=[\d-]*[a-z])(?=(?:[a-z-]*\d){6})[a-z\d-]{9,18}(?![a-z\d])")
_CALL = re.compile(r"\b(call|ring|dial|text|sms|whatsapp|ph|mob|tlf)\b\D{0,12}$")


def holds_contact(labels: pa.Array) -> NDArray[np.bool_]:
    """Say which of a column's distinct labels, which are text or bytes, hold somebody's contact.

    A long number is taken for somebody's, unless it is a date or an amount, or the column has many of its
    shape that are no telephone numbers and fail their check digits. Those are codes, such as a product's.
    """
    found = np.zeros(len(labels), bool)
    by_shape: dict[str, list[tuple[int, str]]] = defaultdict(list)
    for place, label in enumerate(labels.to_pylist()):
        if isinstance(label, bytes) and re.search(b"[\\0-\\x08]", label):
            continue  # not text, and long enough it would spell an address by chance
        text = _plain(label if isinstance(label, str) else label.decode(errors="replace"))
        if _SURE.search(text) or _holds_iban(text):
            found[place] = True
            continue
        text = _NOT_PERSONAL.sub("|", text)
        numbers = _LETTERED.findall(text)
        for match in _NUMBER.finditer(text):
            digits = sum(map(str.isdigit, match[0]))
            found[place] |= digits >= SHORTEST and _announces_number(text[: match.start()][-40:])
            if _PAIRS.fullmatch(match[0]):
                found[place] |= np.diff(list(map(int, match[0].split())), 2).any()  # sizes go up evenly
            numbers += [match[0]] if digits >= LONG and not _is_amount(match[0]) else []
        for number in numbers:
            by_shape[re.sub("[a-z]", "a", re.sub(r"\d", "0", number))].append((place, number))
    for shape, alike in by_shape.items():
        places, numbers = [place for place, _ in alike], [number for _, number in alike]
        if len(alike) >= FEWEST_CODES or 2 * len(set(places)) > len(labels):
            verdicts = are_personal(numbers[:: len(numbers) // PROBES + 1]) or pass_beyond_chance(numbers)
        else:
            verdicts = np.array(["a" not in shape or is_national(number) for number in numbers])
        np.logical_or.at(found, places, verdicts)  # a label may have several numbers
    return found


def _plain(label: str) -> str:
    """Put a label in lower case, with the digits, dashes and spaces of any script as ASCII has them."""
    if not label.isascii():
        label = re.sub(r"\d", lambda digit: str(int(digit[0])), unicodedata.normalize("NFKC", label))
        label = re.sub("[\u2010-\u2015\u2212\u00b7]|(?<=\\d)\u30fc", "-", label)
    return " ".join(label.lower().split())


def _is_amount(number: str) -> bool:
    ends = _RANGE.fullmatch(number)
    return bool(_ROUND.fullmatch(number) or (ends and int(ends[1]) < int(ends[2]) < 10 * int(ends[1])))


def _holds_iban(text: str) -> bool:
    """Say whether the text holds an IBAN. Words may follow the number, so each length is tried."""
    starts = (re.sub("[ .-]", "", start) for start in _IBAN.findall(text))
    return any(is_iban([start[:length]]) for start in starts for length in range(15, len(start) + 1))


def _announces_number(before: str) -> bool:
    return bool(_CALL.search(before)) or heading_kind(before) in ("phone", "number")
