"""Dates or times in several spellings, and the order of day and month where a spelling leaves it open."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ramark_spark.columns.column import scramble
from ramark_spark.columns.forms.calendar import CLOCKS, SPELLED, Calendar, in_usual_years
from ramark_spark.columns.forms.written import Form, unread
from ramark_spark.tables.text.dates import DATE_FORMS, ZONE, clock, to_moments

MOST_SPELLINGS = 8
_STRAYS = 50  # one cell in this many may contradict the others, as a slip of the pen
_DAYS = [format for format in SPELLED if "%d" in format]
_MONTHS = [format for format in SPELLED if format not in _DAYS and format not in CLOCKS]


@dataclass(frozen=True)
class MixedCalendar(Form):
    """This form reads a cell by the first spelling that fits, and writes each in the source's shares."""

    spellings: list[Calendar]
    weights: list[int]

    @staticmethod
    def guess(cells: pa.Array) -> "MixedCalendar | None":
        """The form of more than half of these distinct cells. Days, months and clock times do not mix."""
        days = _read_freely(cells)
        are_days = days.null_count < len(cells)
        for formats in [_DAYS] if are_days else [_MONTHS, CLOCKS]:
            spellings: list[Calendar] = []
            rest = cells
            while len(rest) and len(spellings) < MOST_SPELLINGS:
                if (form := Calendar.guess(rest, formats, beyond=0 if are_days else len(rest) // 4)) is None:
                    break
                spellings.append(form)
                rest = rest.filter(unread(rest, form.read(rest)))
            if are_days and not spellings:
                has_clock = pc.any(pc.match_substring(cells, ":")).as_py()
                spellings = [Calendar("%Y-%m-%d" + " %H:%M:%S" * has_clock)]
            mixed = MixedCalendar(spellings, [1] * len(spellings))
            if spellings and mixed.read(cells).null_count < len(cells) / 2:
                return mixed
        return None

    def weighted(self, cells: pa.Array) -> "MixedCalendar":
        """Return the form with each spelling as common as it is among these cells."""
        fits = np.stack([np.asarray(spelling.read(cells).is_valid()) for spelling in self.spellings])
        counts = np.bincount(fits.argmax(axis=0)[fits.any(axis=0)], minlength=len(fits))
        return replace(self, weights=counts.tolist())

    @property
    def format(self) -> str:
        return self.spellings[0].format

    def read(self, cells: pa.Array) -> pa.Array:
        times = self.read_spelled(cells)
        if "d" in self.format and times.null_count > cells.null_count:
            return pc.coalesce(times, _read_freely(cells))
        return times

    def read_spelled(self, cells: pa.Array) -> pa.Array:
        """Read the cells, with null for a spelling that cannot be written, such as "3rd May 2024"."""
        return pc.coalesce(*(spelling.read(cells) for spelling in self.spellings))

    def write(self, values: pa.Array) -> pa.Array:
        seconds = values.cast(pa.int64()).fill_null(0).to_numpy().astype(np.uint64)
        lots = scramble(seconds, "spelling") * 2.0**-64 * sum(self.weights)
        chosen = pa.array(np.searchsorted(np.cumsum(self.weights)[:-1], lots))
        texts = [spelling.write(values) for spelling in self.spellings]
        text = pc.choose(chosen, *texts)
        # 05/03 in a later spelling would be read by an earlier one, as another day.
        is_same_day = pc.equal(self.read_spelled(text).cast(pa.date32()), values.cast(pa.date32()))
        return pc.if_else(is_same_day.fill_null(True), text, texts[0])


def _read_freely(cells: pa.Array) -> pa.Array:
    """The dates that cannot be misread, with any clock time. One that has an offset is read in UTC."""
    text = pc.utf8_trim_whitespace(cells).cast(pa.string())
    numeric = [DATE_FORMS[order][0] for order in ("dmy", "mdy")]

    def moments(day: str) -> pa.Array:
        times = to_moments(text, f"{day}(?:{clock(6)}(?:{ZONE})?)?", pa.timestamp("us"))
        return pc.floor_temporal(times, unit="second").cast(pa.timestamp("s"))

    first, second = map(moments, numeric)
    sure = pc.if_else(pc.not_equal(first, second).fill_null(False), None, pc.coalesce(first, second))
    times = pc.coalesce(*(moments(day) for day, order in DATE_FORMS.values() if order is None), sure)
    return in_usual_years(times)


Dates = Calendar | MixedCalendar


def in_order(form: Dates, cells: pa.Array, order: str | None) -> Dates:
    """Order day and month as these distinct cells show them or, where they do not, as `order` says."""

    def settled(spelling: Calendar) -> Calendar:
        if (twin := _swapped(spelling)) is None:
            return spelling
        own, other = _sole_readings(spelling, twin, cells)
        return twin if not own and (other or order == _order_of(twin)) else spelling

    if isinstance(form, Calendar):
        return settled(form)
    return replace(form, spellings=sorted(map(settled, form.spellings), key=lambda s: _order_of(s) != order))


def guessed_order(form: Dates, cells: pa.Array) -> str | None:
    """The order, "dmy" or "mdy", in which some cells are read although nothing shows that it is meant."""
    for spelling in [form] if isinstance(form, Calendar) else form.spellings:
        twin = _swapped(spelling)
        if twin is not None and pc.any(pc.not_equal(spelling.read(cells), twin.read(cells))).as_py():
            own, other = _sole_readings(spelling, twin, cells)
            is_customary = "d." in spelling.format and not other  # 05.03.2024 has its day first
            if own <= other * _STRAYS and not is_customary:
                return _order_of(spelling)
    return None


def _order_of(spelling: Calendar) -> str | None:
    found = re.match(r"%-?([dm])\W?%-?[dm]", spelling.format)
    return {"d": "dmy", "m": "mdy"}[found[1]] if found else None


def _swapped(spelling: Calendar) -> Calendar | None:
    if _order_of(spelling) is None:
        return None
    return replace(spelling, format=spelling.format.translate(str.maketrans("dm", "md")))


def _sole_readings(one: Calendar, other: Calendar, cells: pa.Array) -> tuple[int, int]:
    """How many cells only the one can read, and only the other."""
    first, second = (np.asarray(spelling.read(cells).is_valid()) for spelling in (one, other))
    return int((first & ~second).sum()), int((second & ~first).sum())
