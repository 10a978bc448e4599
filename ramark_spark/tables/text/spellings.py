"""The ways in which text spells numbers, truth values, dates and times."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ramark_spark.tables.options import ReadOptions
from ramark_spark.tables.text import dates

MISSING = (
    "", "na", "n/a", "n.a.", "nan", "-nan", "nat", "null", "(null)", "none", "nil", "<na>", "\\n",
    "?", "-", "--", "\u2013", "\u2014", ".", "#n/a", "#na", "#nv", "#div/0!", "#value!",
    "#ref!", "#num!", "#null!",
)  # fmt: skip
"""Lower-case marks of a missing value. They count only among numbers and dates: in text, NA is Namibia."""

_SPACES = " \u00a0\u202f\u2009"
CURRENCY = (
    "(?:(?:US|CA|AU|NZ|HK|MX|[ACRS])?[$]|[€£¥￥₹₩₽₺₪₫₱฿₴₦]|zł|Kč|kr[.]?|Fr[.]|Ft|円|元|"
    "USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|CNY|INR|SEK|NOK|DKK|PLN|CZK|BRL|MXN|ZAR)"
)
MINUSES = "\u2212\u2013-"
_SIGN = f"[+{MINUSES}]"


@dataclass(frozen=True)
class Spelling:
    """One way to read a column of text."""

    name: str
    type: pa.DataType
    pattern: str
    """What a trimmed cell must match in full; valid for both Python and RE2."""
    convert: Callable[[pa.Array], pa.Array]
    """This converts cells that match. It gives null, or raises ArrowInvalid, for any that have no value."""
    decimal: str | None = None
    date_order: str | None = None
    shortcut: bool = False
    """Whether Arrow's own cast reads the plainest cells of this spelling rightly."""

    @cached_property
    def matches(self) -> Callable[[str], object]:
        return re.compile(self.pattern, re.ASCII).fullmatch

    def suits(self, options: ReadOptions) -> bool:
        """Whether the options leave this spelling's decimal mark and order of dates open."""
        pairs = ((self.decimal, options.decimal), (self.date_order, options.date_order))
        return all(own == given for own, given in pairs if own and given)

    def read_all(self, cells: pa.Array) -> pa.Array | None:
        """The cells' values, or None unless every cell is missing or spelt this way."""
        if (values := self.read_plain(cells)) is not None:
            return values
        cells = trimmed(cells)
        if (values := self.read_plain(cells)) is not None:
            return values
        if pc.all(self._matching(cells)).as_py() is False:
            return None
        try:
            values = self.convert(cells)
        except pa.ArrowInvalid:
            return None
        return values if values.null_count == cells.null_count else None

    def read_some(self, cells: pa.Array) -> pa.Array:
        """The cells' values, with null for each that is not spelt this way."""
        if (values := self.read_plain(cells)) is not None:
            return values
        cells = trimmed(cells)
        return self.convert(pc.if_else(self._matching(cells), cells, None))

    def _matching(self, cells: pa.Array) -> pa.Array:
        return pc.match_substring_regex(cells, f"^(?:{self.pattern})$")

    def read_plain(self, cells: pa.Array) -> pa.Array | None:
        """The cells' values if Arrow's own cast gets them all right, else None."""
        if not self.shortcut:
            return None
        try:
            # A failing cast is slow, so a few cells go first.
            cells[:64].cast(self.type)
            values = cells.cast(self.type)
        except pa.ArrowInvalid:
            return None
        if pa.types.is_temporal(self.type):
            return values
        if _has_leading_zero(cells) or (
            pa.types.is_floating(self.type) and pc.any(pc.is_nan(values)).as_py()
        ):
            return None
        return values


def trimmed(cells: pa.Array) -> pa.Array:
    """Strip surrounding space, and put null for each mark of a missing value."""
    cells = pc.utf8_trim_whitespace(cells)
    return pc.if_else(pc.is_in(pc.ascii_lower(cells), pa.array(MISSING)), None, cells)


def _has_leading_zero(cells: pa.Array) -> bool:
    """Whether a cell is like 007 or 0x1F, which Arrow takes for numbers. Far faster than a pattern."""
    _, offsets, data = cells.buffers()
    if data is None or data.size < 2:
        return False
    bounds = np.frombuffer(offsets, np.int32, len(cells) + 1, 4 * cells.offset)
    text = np.frombuffer(data, np.uint8)
    starts = bounds[:-1][np.diff(bounds) > 1]
    second = text[starts[text[starts] == ord("0")] + 1]
    return bool(np.any((second != ord(".")) & (second | 0x20 != ord("e"))))


def grouped_digits(decimal: str, marks: Iterable[str], repeats: str = "+") -> str:
    """The pattern of a whole number in thousands, all parted by one of these sets of marks, or in lakhs."""
    lakh = [r"[1-9]\d?(?:,\d\d)+,\d{3}"] if decimal == "." else []  # 12,34,567
    return "|".join([*(rf"[1-9]\d{{0,2}}(?:[{each}]\d{{3}}){repeats}" for each in marks), *lakh])


def _number_pattern(decimal: str, *, whole: bool, padded: bool = False) -> str:
    group = "," if decimal == "." else "."
    plain = r"\d+" if padded else r"0|[1-9]\d*"
    grouped = grouped_digits(decimal, (group, _SPACES, "'\u2019"))
    digits = f"(?:{plain}|{grouped})"
    if not whole:
        digits = rf"(?:{digits}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE]{_SIGN}?\d+)?"
    space = f"[{_SPACES}]*"
    amount = rf"(?:{CURRENCY}{space})?{digits}(?:{space}(?:{CURRENCY}{'' if whole else '|%'}))?"
    forms = [
        f"{_SIGN}?{amount}",
        f"{amount}-",
        f"{CURRENCY}{space}{_SIGN}{space}{digits}",
        rf"(?:{CURRENCY}{space})?\({amount}\)",
    ]
    return "|".join(forms if whole else [*forms, f"{_SIGN}?(?i:inf|infinity|∞)"])


def to_number(cells: pa.Array, decimal: str, kind: pa.DataType) -> pa.Array:
    """The values of cells that are known to spell numbers with this decimal mark."""
    if decimal == ",":
        cells = pc.replace_substring(pc.replace_substring(cells, ".", ""), ",", ".")
    else:
        cells = pc.replace_substring(cells, ",", "")
    try:
        cells[:64].cast(kind)
        return cells.cast(kind)
    except pa.ArrowInvalid:
        pass
    cells = pc.replace_substring_regex(cells, f"{CURRENCY}|[{_SPACES}'\u2019+)]", "")
    cells = pc.replace_substring_regex(cells, f"[({MINUSES}]", "-")
    cells = pc.replace_substring_regex(cells, "^(.*)-$", r"-\1")
    if not pa.types.is_floating(kind):
        return cells.cast(kind)
    # An exponent, unlike a division, gives exactly the float that 0.123 would for 12.3%.
    cells = pc.replace_substring_regex(pc.replace_substring(cells, "∞", "inf"), "^([^eE]*)%$", r"\1e-2")
    values = pc.utf8_rtrim(cells, "%").cast(kind)
    return pc.if_else(pc.ends_with(cells, "%"), pc.divide(values, 100.0), values)


def _number(kind: pa.DataType, decimal: str, *, padded: bool = False) -> Spelling:
    whole = pa.types.is_integer(kind)
    return Spelling(
        f"{kind} with decimal {decimal}",
        kind,
        _number_pattern(decimal, whole=whole, padded=padded),
        partial(to_number, decimal=decimal, kind=kind),
        decimal=decimal,
        shortcut=whole or decimal == ".",
    )


def _truth(true: str, false: str) -> Spelling:
    convert = partial(pc.match_substring_regex, pattern=f"^(?i:{true})$")
    return Spelling("truth", pa.bool_(), f"(?i:{true}|{false})", convert)


def _calendar() -> list[Spelling]:
    spellings = []
    for name, (pattern, order) in dates.DATE_FORMS.items():
        for kind, clock in (
            (pa.date32(), ""),
            (pa.timestamp("us"), f"(?:{dates.clock(6)})?"),
            (pa.timestamp("ns"), f"(?:{dates.clock(9)})?"),
            (pa.timestamp("us", "UTC"), dates.clock(6) + dates.ZONE),
            (pa.timestamp("ns", "UTC"), dates.clock(9) + dates.ZONE),
        ):
            convert = partial(dates.to_moments, pattern=pattern + clock, kind=kind)
            spellings.append(
                Spelling(
                    f"{kind} as {name}",
                    kind,
                    pattern + clock,
                    convert,
                    date_order=order,
                    shortcut=name == "iso",
                )
            )
    return spellings


def _as_text(cells: pa.Array) -> pa.Array:
    return cells


LONG_DIGITS = Spelling("digits", pa.string(), r"-?\d+", _as_text)
"""This spelling keeps whole numbers beyond 64 bits as text, because a float would round them."""

DATES = _calendar()

SPELLINGS = (
    _truth("true", "false"),
    *(_number(kind, decimal) for kind in (pa.int64(), pa.uint64()) for decimal in ".,"),
    LONG_DIGITS,
    *(_number(pa.float64(), decimal) for decimal in ".,"),
    *DATES,
)
"""What gives a column of a file its type, narrowest first."""

LOOSE_SPELLINGS = (
    *(_number(pa.float64(), decimal, padded=True) for decimal in ".,"),
    _truth("true|t|yes|y|wahr|vrai|verdadero|ja|oui", "false|f|no|n|falsch|faux|falso|nein|non"),
    *DATES,
)
"""What can be read as a number when one is needed, 007 and yes among it."""

_VALUE_SPELLINGS = (
    *LOOSE_SPELLINGS[:2],
    SPELLINGS[0],
    *(s for s in DATES if getattr(s.type, "unit", "") == "ns"),
)


def is_value(cell: str) -> bool:
    """Whether a trimmed cell is a number, a truth value or a date, and so unlike a column's name."""
    spellings = _VALUE_SPELLINGS if any(map(str.isdigit, cell)) else _VALUE_SPELLINGS[:3]
    return len(cell) < 64 and any(spelling.matches(cell) for spelling in spellings)
