"""Dates, clock times and year-months, in text or packed into whole numbers."""

import re
from dataclasses import dataclass
from itertools import product
from typing import ClassVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ramark_spark.columns.arrow_types import from_numbers, to_numbers
from ramark_spark.columns.column import Numbers
from ramark_spark.columns.forms.written import Form
from ramark_spark.columns.numeric import with_nulls

CLOCKS = ["%H:%M", "%H:%M:%S", "%I:%M %p", "%I:%M%p", "%I:%M:%S %p", "%Hh%M"]
PACKED_CLOCKS = ["%H%M", "%H%M%S"]
PACKED_DATES = [
    *("%Y%m%d", "%d%m%Y", "%m%d%Y", "%Y%m", "%m%Y", "%y%m%d", "%d%m%y", "%m%d%y"),
    *("%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S"),
]
_DAYS = [
    *(
        order.replace("/", mark)
        for order in ("%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m/%d/%y", "%d/%b/%Y", "%d/%b/%y")
        for mark in "-/."
    ),
    *("%d %b %Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y", "%b %d %Y", "%B %d %Y", "%d %b %y"),
    *("%d%b%Y", "%d%b%y", "%Y年%m月%d日", "%Y%m%d"),
]
_MONTHS = [
    *("%Y-%m", "%Y/%m", "%m/%Y", "%m-%Y", "%m/%y", "%YM%m", "%Y年%m月", "%Y-%b", "%Y %b", "%Y %B"),
    *("%b %Y", "%B %Y", "%b-%Y", "%B-%Y", "%b-%y", "%b %y", "%b/%Y", "%b/%y", "%b%Y", "%b%y"),
]
SPELLED = [
    *_DAYS,
    *_MONTHS,
    *CLOCKS,
    *(f"{day} {clock}" for day in _DAYS for clock in CLOCKS[:5]),
    *("%Y-%m-%dT%H:%M", "%Y-%m-%dT%H:%M:%S", "%Y-%m-%dT%H:%M:%SZ", "%Y%m%dT%H%M%S", "%Y%m%dT%H%M%SZ"),
]
DOTTED = ["%Y.%m", "%m.%Y", "%H.%M"]  # these are also decimal numbers
YEARS = (1800, 2200)  # beyond them, a date is a sentinel such as 9999-12-31, or no date
_CASES = {"upper": pc.utf8_upper, "lower": pc.utf8_lower}


@dataclass(frozen=True)
class Calendar(Form):
    format: str  # as for strftime; %-d is a day without its leading zero
    case: str = ""
    width: int = 0  # the digits, if the column holds whole numbers, which have lost their leading zeros

    @staticmethod
    def guess(cells: pa.Array, formats: list[str], beyond: int | None = None) -> "Calendar | None":
        """The form that writes most of these distinct cells exactly as they are. The earlier wins a tie.

        It must write more than `beyond` of them, which is half by default.
        """
        is_text = cells.type == pa.large_string()
        best, most = None, len(cells) // 2 if beyond is None else beyond
        for format in formats:
            width = 0 if is_text else len(format) + 2 * format.count("%Y")
            if len(cells) - Calendar(format, "", width)._parse(cells).null_count <= most:
                continue
            for variant in _paddings(format) if is_text and re.search("[^%YymdHMS]", format) else [format]:
                for case in ("", *_CASES) if re.search("%[bBp]", format) else ("",):
                    form = Calendar(variant, case, width)
                    text = form._text(cells)
                    exact = pc.sum(pc.equal(form.write(form.read(cells)), text)).as_py() or 0
                    if exact > most:
                        best, most = form, exact
        return best

    def read(self, cells: pa.Array) -> pa.Array:
        distinct = cells.unique()
        return self._read_distinct(distinct).take(pc.index_in(cells, distinct))

    def _read_distinct(self, cells: pa.Array) -> pa.Array:
        times = self._parse(cells)
        # The parser takes 31 February for a day in March, so the time must spell the same digits again.
        ours, theirs = (
            pc.replace_substring_regex(text, r"(^|\D+)0*", " ")
            for text in (self.write(times), self._text(cells))
        )
        return in_usual_years(pc.if_else(pc.equal(ours, theirs), times, None))

    def write(self, values: pa.Array) -> pa.Array:
        pieces = []
        for piece in filter(None, re.split("(%-.)", self.format)):
            text = pc.strftime(values, piece.replace("%-", "%"))
            pieces.append(pc.replace_substring_regex(text, "^0(.)", r"\1") if "%-" in piece else text)
        text = pc.binary_join_element_wise(*pieces, "")
        return (_CASES[self.case](text) if self.case else text).cast(pa.large_string())

    def _text(self, cells: pa.Array) -> pa.Array:
        if not self.width:
            return pc.utf8_trim_whitespace(cells)
        digits = cells.cast(pa.int64(), safe=False).cast(pa.large_string())
        return pc.ascii_lpad(digits, self.width, "0")

    def _parse(self, cells: pa.Array) -> pa.Array:
        return pc.strptime(self._text(cells), self.format.replace("%-", "%"), "s", error_is_null=True)


def in_usual_years(times: pa.Array) -> pa.Array:
    """The times, with null for those beyond YEARS."""
    years = pc.year(times)
    return pc.if_else(pc.and_(pc.greater_equal(years, YEARS[0]), pc.less(years, YEARS[1])), times, None)


def _paddings(format: str) -> list[str]:
    choices = [
        [piece, f"%-{piece[1]}"] if re.fullmatch("%[dmHI]", piece) else [piece]
        for piece in re.split("(%.)", format)
    ]
    return ["".join(pieces) for pieces in product(*choices)]


@dataclass(frozen=True)
class Monthly(Form):
    """Dates or timestamps that fall at one point of their month, as months since 1970."""

    is_spelling: ClassVar[bool] = False

    kind: pa.DataType
    from_end: bool
    seconds: int  # after the start of the month or, `from_end`, of the next one

    @staticmethod
    def guess(times: pa.Array) -> "Monthly | None":
        """Find the form that nineteen in twenty of these distinct `times` have."""
        local = _local_seconds(times)
        for from_end in (False, True):
            offsets = local - (local.astype("M8[M]") + int(from_end))
            values, counts = np.unique(offsets.astype(np.int64), return_counts=True)
            if counts.max() >= 0.95 * len(times) and len(np.unique(local.astype("M8[M]"))) > 0.9 * len(times):
                return Monthly(times.type, from_end, int(values[counts.argmax()]))
        return None

    def read(self, cells: pa.Array) -> pa.Array:
        local = _local_seconds(cells.fill_null(from_numbers(np.zeros(1, np.int64), cells.type)[0]))
        months = local.astype("M8[M]")
        is_off = (self._moments(months) != local) | np.asarray(cells.is_null())
        return pa.array(months.astype(np.int64), mask=is_off)

    def write(self, values: pa.Array) -> pa.Array:
        times = pa.array(self._moments(to_numbers(values.fill_null(0)).astype("M8[M]")))
        if zone := getattr(self.kind, "tz", None):
            times = pc.assume_timezone(times, zone, ambiguous="earliest", nonexistent="latest")
        return with_nulls(times.cast(self.kind), np.asarray(values.is_null()))

    def _moments(self, months: Numbers) -> Numbers:
        moments: Numbers = (months + int(self.from_end)).astype("M8[s]") + self.seconds
        return moments


def _local_seconds(times: pa.Array) -> Numbers:
    if getattr(times.type, "tz", None):
        times = pc.local_timestamp(times)
    return np.asarray(times.to_numpy(zero_copy_only=False)).astype("M8[s]")
