"""Whether a column of numbers is surely a quantity, so that a nearby value means nearly the same.

A key, a code or a time is also written as a number, and its neighbour is another thing altogether. So the
heading and the values may each rule a column out, and one of them must speak for it.
"""

import re

import numpy as np

from ramark_spark.columns.people.headings import PERSON, THING
from ramark_spark.columns.recognise import named_identifier, words_of
from ramark_spark.profile.cells import Floats

_CODE_FIRST = re.compile("id|fk|cod|codigo|codice|numero|icd")
_CODE_LAST = re.compile(
    r"id|fk|sk|ref|no|nr|num|number|sku|zip|plz|cep|cp|fips|icd|diagnosis|flight|date|timestamp|epoch|ts|at"
    r"|year|\w*(code|nummer|leitzahl|datum)|postal|codigo|codice|kod|fecha"
    "|born|birth|dob|created|updated|modified|dewey|ddc|tract|dx"
)
_CODE_IN_OTHER_SCRIPTS = re.compile(r"(号|號|码|碼|邮编|コード|번호|코드)$|\b(код|номер|индекс|رمز|رقم)\b")
_QUANTITY_LAST = re.compile(
    "(amount|price|cost|fare|fee|tip|tax|total|net|gross|salary|wage|income|revenue|sale|spend|balance|debt"
    "|count|quantity|population|age|weight|height|length|width|distance|duration|delay|score|cent)s?"
    "|amt|qty|usd|eur|gbp|kg|km|cm|betrag|preis|umsatz|menge|anzahl|montant|prix|importe|precio|prezzo|bedrag"
)
_SURFACE = re.compile("(floor|living|lot|plot|land|surface|built|total) area$")
_QUANTITY_IN_OTHER_SCRIPTS = re.compile(r"(金额|金額|价格|価格|数量|금액|가격|сумма|цена|количество)$")

_STEPS = (1000, 100, 50, 10, 5, 1, 0.5, 0.1, 0.01, 0.001)
_TIMES = (
    (1800, 2100),  # years
    (32_000, 50_000),  # a spreadsheet's days
    (2.4e6, 2.5e6),  # Julian days
    (1800e4, 2100e4),  # yyyymmdd
    *((6e8 * unit, 2.6e9 * unit) for unit in (1, 1e3, 1e6, 1e9)),  # seconds since 1970, down to nanoseconds
)
_PARTS = 8
_END_ROWS, _END_SHARE = 12, 0.002


def is_quantity(name: str, values: Floats) -> bool:
    """Say whether a column is surely a quantity. `values` may hold NaN; order and type do not matter."""
    ordered = np.sort(values[np.abs(values) < 1e150])
    # The least and the greatest value are often a cap, or stand for "unknown".
    ordered = ordered[(ordered > ordered[:1]) & (ordered < ordered[-1:])]
    if len(ordered) < 2 * _END_ROWS or _names_a_code(name):
        return False
    distinct, counts = np.unique(ordered, return_counts=True)
    step = _step(distinct)
    if _are_times(ordered) or _are_packed(distinct, step):
        return False
    if _names_a_quantity(name):
        return True

    low, lower, middle, upper, high = np.quantile(ordered, [0.01, 0.25, 0.5, 0.75, 0.99])
    # The middle 98% spans 2 interquartile ranges if the values are even, and 3.4 under a normal curve.
    is_even = high - low < 2.6 * (upper - lower)
    is_like_a_catalogue = step > 0 and is_even and high - low > 500  # as a library's class numbers are
    is_like_births = upper - lower > 1e8 and high - middle < 2 * (middle - low)  # in seconds around 1970
    if is_like_a_catalogue or is_like_births or (step >= 1 and _names_a_member(name)):
        return False
    is_listed = step > 0 and _are_listed(distinct, counts.astype(float), step, upper - lower)
    is_like_a_diagnosis = step == 0.1 and 100 <= middle <= high < 1000
    is_measured = step < 1 and abs(middle) < 1e8 and not (is_listed or is_like_a_diagnosis)
    if is_measured or -1 <= low <= high <= 1:
        return True
    # Ties are spread over their step, so that the distance between two ranks measures the density.
    before = np.arange(len(ordered)) - np.repeat(counts.cumsum() - counts, counts)
    spread = np.sort(ordered + step * before / np.repeat(counts, counts))
    if is_even or not _have_one_peak(spread):
        return False
    if step != 1 and high - middle > 3 * (middle - low):  # prices: a few usual ones, and a long tail
        return True
    are_of_one_series = middle >= 1000 and upper - lower < 0.1 * middle  # as one town's postcodes are
    return not (is_listed or are_of_one_series) and _thin_out(spread)


def _names_a_code(name: str) -> bool:
    words = words_of(name)
    is_coded = _CODE_FIRST.fullmatch(words[0]) or _CODE_LAST.fullmatch(words[-1]) or named_identifier(name)
    return bool((is_coded and "per" not in words) or _CODE_IN_OTHER_SCRIPTS.search(_spaced(name)))


def _names_a_member(name: str) -> bool:
    """Say whether whole numbers under this name, as under `product` or `sales_area`, say which one it is."""
    words = words_of(name)
    return bool(THING.fullmatch(words[-1]) or PERSON.fullmatch(words[-1])) and "per" not in words


def _names_a_quantity(name: str) -> bool:
    """Say whether the last word names a quantity: `unit_cost` is one, and `cost_centre` is not."""
    is_named = _QUANTITY_LAST.fullmatch(words_of(name)[-1]) or _SURFACE.search(" ".join(words_of(name)))
    return bool(is_named or _QUANTITY_IN_OTHER_SCRIPTS.search(_spaced(name)))


def _spaced(name: str) -> str:
    return name.lower().replace("_", " ").strip()


def _step(distinct: Floats) -> float:
    """The coarsest grid that nine values in ten lie on, or 0. The slack is that of a 32-bit float."""
    for step in _STEPS:
        steps = distinct / step
        if np.mean(np.abs(steps - np.rint(steps)) <= np.minimum(1e-7 * np.abs(steps), 0.02)) >= 0.9:
            return step
    return 0


def _are_times(ordered: Floats) -> bool:
    low, high = np.quantile(ordered, [0.02, 0.98])
    return any(first <= low and high <= last for first, last in _TIMES)


def _are_packed(distinct: Floats, step: float) -> bool:
    """Say whether the last two digits count minutes or days, below 60, as in 1345, 13.45 or 240131."""
    digits = np.rint(np.abs(distinct) * (100 if step in (0.1, 0.01) else 1))
    last = digits[digits % 50 != 0] % 100
    is_telling = step > 0 and np.ptp(digits) > 200 and len(last) >= max(10, len(digits) / 4)
    return bool(is_telling and np.mean(last >= 60) < 0.02)


def _are_listed(distinct: Floats, counts: Floats, step: float, quartile_range: float) -> bool:
    """Whether most rows have a value that is far commoner than the grid's other points around it."""
    steps = max(2, round(0.1 * quartile_range / step))
    below = np.concatenate([[0], counts.cumsum()])
    first, last = (np.searchsorted(distinct, distinct + way * (steps + 0.5) * step) for way in (-1, 1))
    around = (below[last] - below[first] - counts) / (2 * steps)
    return bool(counts[counts - 1 > 3 * around].sum() > 0.5 * counts.sum())


def _widths(spread: Floats) -> Floats:
    """Return the widths of parts that have equally many rows."""
    return np.diff(np.quantile(spread, np.linspace(0, 1, _PARTS + 1)))


def _have_one_peak(spread: Floats) -> bool:
    """Say whether no part is less than half as dense as a part on each side of it."""
    widths = _widths(spread)
    left, right = np.minimum.accumulate(widths), np.minimum.accumulate(widths[::-1])[::-1]
    return bool((widths <= 2 * np.maximum(left, right)).all())


def _thin_out(spread: Floats) -> bool:
    """Say if values thin out at both ends. Keys numbered by popularity do only towards the greatest."""
    rows = max(_END_ROWS, round(_END_SHARE * len(spread)))
    at_the_peak = _widths(spread).min() * _PARTS * rows / len(spread)
    return bool(min(spread[rows] - spread[0], spread[-1] - spread[-1 - rows]) > 2.5 * at_the_peak)
