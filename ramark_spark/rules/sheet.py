"""A table's columns as the numbers and codes that rules work on, and the cells that mending changes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyarrow import types

from ramark_spark.columns.arrow_types import (
    from_numbers,
    from_plain,
    is_number,
    is_time,
    to_plain,
    whole_range,
)
from ramark_spark.columns.column import Codes, Floats
from ramark_spark.columns.grid import FULL_PRECISION, decimal_places
from ramark_spark.tables.numbers import TICKS_A_SECOND, number_reader

Mask = NDArray[np.bool_]
Kind = Literal["number", "date", "time of day", "duration", "truth", "text"]
"""These are the kinds of value. Dates (timestamps too), times of day and durations count seconds."""
TIMES = ("date", "time of day", "duration")

_FIRST_SECOND, _LAST_SECOND = -62_135_596_800, 253_402_300_799  # of the years 1 and 9999


class TextForm(Protocol):
    """How a column of text spells numbers or times."""

    def read(self, text: pa.Array) -> pa.Array:
        """Return what each cell spells, or null where it spells nothing."""

    def write(self, values: pa.Array) -> pa.Array: ...


@dataclass(frozen=True)
class Grid:
    """The values (origin + k step) / 10^places. Without `places`, any float."""

    places: int | None
    step: float = 1.0
    origin: float = 0.0

    def index(self, values: Floats) -> Floats:
        """Return the k of the grid's point that is nearest to each value."""
        if self.places is None:
            return values
        return np.asarray(np.rint((values * 10.0**self.places - self.origin) / self.step))

    def value(self, index: Floats) -> Floats:
        return index if self.places is None else (self.origin + index * self.step) / 10.0**self.places


class RuleSheet:
    """A sheet reads columns when first asked for them, so a rule costs only what its own columns do."""

    def __init__(self, table: pa.Table, spellings: Mapping[str, TextForm] | None = None) -> None:
        self.rows, self.names = table.num_rows, table.column_names
        self._table, self._spellings = table, spellings or {}
        self._arrays: dict[str, pa.Array] = {}
        self._typed: dict[str, pa.Array] = {}
        self._numbers: dict[str, Floats] = {}
        self._codes: dict[str, Codes] = {}
        self._grids: dict[str, Grid] = {}
        self._changed: set[str] = set()

    def take(self, rows: Codes, names: list[str]) -> "RuleSheet":
        """Some rows of some columns."""
        columns = [self.array(name).take(rows) for name in names]
        return RuleSheet(pa.Table.from_arrays(columns, names), self._spellings)

    def numbers_of(self, name: str, cells: pa.Array) -> Floats:
        """Other cells of the column's, read as its own are."""
        return RuleSheet(pa.table({name: cells}), self._spellings).numbers(name)

    def array(self, name: str) -> pa.Array:
        if name not in self._arrays:
            self._arrays[name] = to_plain(self._table.column(name))
        return self._arrays[name]

    def typed(self, name: str) -> pa.Array:
        """The column, or what it spells."""
        if name not in self._spellings:
            return self.array(name)
        if name not in self._typed:
            self._typed[name] = self._spellings[name].read(self.array(name))
        return self._typed[name]

    def kind(self, name: str) -> Kind:
        stored = self.typed(name).type
        if types.is_time(stored):
            return "time of day"
        if is_time(stored):
            return "duration" if types.is_duration(stored) else "date"
        return "number" if is_number(stored) else "truth" if types.is_boolean(stored) else "text"

    def zone(self, name: str) -> str | None:
        return getattr(self.typed(name).type, "tz", None)

    def is_single(self, name: str) -> bool:
        return bool(self.typed(name).type == pa.float32())

    def is_null(self, name: str) -> Mask:
        return np.asarray(self.array(name).is_null(nan_is_null=True).to_numpy(zero_copy_only=False))

    def numbers(self, name: str) -> Floats:
        """Return the column as numbers, with NaN where a cell is null or holds none."""
        if name not in self._numbers:
            values = self.typed(name)
            read = number_reader(values)
            self._numbers[name] = np.full(self.rows, np.nan) if read is None else read(values)
        return self._numbers[name]

    def codes(self, name: str) -> Codes:
        """Return a code for each cell, from 0 and the same for equal cells. A null has -1."""
        if name not in self._codes:
            codes = self.array(name).dictionary_encode().indices.fill_null(-1).to_numpy()
            self._codes[name] = np.where(self.is_null(name), -1, codes).astype(np.int64)
        return self._codes[name]

    def grid(self, name: str) -> Grid:
        """The grid that all but a few of the column's numbers lie on."""
        if name not in self._grids:
            values = self.numbers(name)
            values = values[np.isfinite(values)]
            values = values[:: max(1, len(values) // 2048)]
            self._grids[name] = _grid_of(values, 32 if self.is_single(name) else 64, self.kind(name))
        return self._grids[name]

    def put(self, name: str, rows: Mask, values: pa.Array) -> None:
        """Replace the cells of `rows`, of which there are as many as `values`."""
        if not rows.any():
            return
        sources = np.arange(self.rows)
        sources[np.flatnonzero(rows)] = np.arange(self.rows, self.rows + len(values))
        array = self.array(name)
        self._arrays[name] = pa.concat_arrays([array, values.cast(array.type)]).take(sources)
        for derived in (self._typed, self._numbers, self._codes):
            derived.pop(name, None)
        self._changed.add(name)

    def put_numbers(self, name: str, rows: Mask, numbers: Floats) -> None:
        """Put `numbers`, which has one for every row, into `rows`, wherever the type can hold them."""
        stored = self.typed(name).type
        least, most = _limits(stored)
        rows = rows & (numbers >= least) & (numbers <= most)
        values = _typed_array(numbers[rows], stored)
        self.put(name, rows, self._spellings[name].write(values) if name in self._spellings else values)

    def table(self) -> pa.Table:
        table = self._table
        for position, field in enumerate(table.schema):
            if field.name in self._changed:
                table = table.set_column(position, field, like(self._arrays[field.name], table[position]))
        return table


def like(plain: pa.Array, original: pa.ChunkedArray) -> pa.Array:
    """Restore the original's type, and its dictionary, since the order of categories may mean something."""
    if types.is_dictionary(original.type) and original.num_chunks:
        listed = to_plain(original.chunk(0).dictionary)
        if (indices := pc.index_in(plain, listed)).null_count == plain.null_count:
            plain = pa.DictionaryArray.from_arrays(indices, listed)
    return from_plain(plain, original.type)


def _grid_of(values: Floats, bits: int, kind: Kind) -> Grid:
    if not len(values):
        return Grid(0)
    places = int(np.quantile(decimal_places(values, bits), 0.995, method="higher"))
    if kind in TIMES:
        places = min(places, 6)  # as seconds since 1970, a float holds microseconds
    with np.errstate(over="ignore"):  # such values are left out below
        scaled = np.rint(values * 10.0**places)
    scaled = np.unique(scaled[np.abs(scaled) < 2.0**53]).astype(np.int64)
    if places == FULL_PRECISION or not len(scaled):
        return Grid(None)
    step = max(1, int(np.gcd.reduce(np.diff(scaled), initial=0)))
    return Grid(places, float(step), float(scaled[0] % step))


def _limits(stored: pa.DataType) -> tuple[float, float]:
    if types.is_boolean(stored):
        return 0, 1
    if types.is_floating(stored):
        top = float(np.finfo(f"f{stored.byte_width}").max)
        return -top, top
    if types.is_time(stored):
        return 0, 86_400 - 1e-6
    if is_time(stored):
        return (-9e9, 9e9) if getattr(stored, "unit", "") == "ns" else (_FIRST_SECOND, _LAST_SECOND)
    if types.is_decimal(stored):
        top = min(10**stored.precision - 1, 2**53) / 10**stored.scale
        return -top, top
    least, most = whole_range(stored)
    return max(least, -(2**53)), min(most, 2**53)


def _typed_array(numbers: Floats, stored: pa.DataType) -> pa.Array:
    if types.is_floating(stored):
        return from_numbers(numbers + 0.0, stored)  # adding zero turns -0.0 into 0.0
    if types.is_decimal(stored):
        numbers = numbers * 10.0**stored.scale
    elif types.is_date(stored):
        numbers = np.rint(numbers / 86_400) * (1 if stored == pa.date32() else 86_400_000)
    elif is_time(stored):
        ticks, seconds = TICKS_A_SECOND[stored.unit], np.floor(numbers)
        rest = np.rint(np.round(numbers - seconds, 6) * ticks)
        return from_numbers(seconds.astype(np.int64) * ticks + rest.astype(np.int64), stored)
    return from_numbers(np.rint(numbers).astype(np.int64), stored)


def joint_codes(columns: list[Codes]) -> Codes:
    """One code for each combination, and -1 where any column has it."""
    joint = columns[0]
    for codes in columns[1:]:
        present = (joint >= 0) & (codes >= 0)
        pairs = pa.array(joint * (int(codes.max(initial=0)) + 1) + codes, mask=~present)
        joint = pc.dictionary_encode(pairs).indices.fill_null(-1).to_numpy().astype(np.int64)
    return joint
