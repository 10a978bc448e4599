"""A suspect's sample as numbers, and as seen through one data set's columns."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ramark_spark.profile.carriers import Carriers
from ramark_spark.profile.cells import CellMatrix, Cells, Floats, Indices, count_distinct, sorted_present
from ramark_spark.profile.profile import Column, Profile
from ramark_spark.tables.labels import LabelReader, commonest_labels
from ramark_spark.tables.numbers import number_reader
from ramark_spark.tables.options import AUTOMATIC, ReadOptions

Reader = Callable[[pa.Array | pa.ChunkedArray], Floats]

MATCHING_ROWS = 16_384
FEW_NUMBERS = 64
"""A data set's column of no more numbers than this may hold categories, which a leak may code afresh."""
_MOST_CODES = 1024


@dataclass(frozen=True, eq=False)
class ReadColumn:
    """One of the suspect's columns, read as numbers."""

    name: str
    reader: Reader
    values: Floats
    codes: tuple[str, ...] = ()
    """These are the column's own codes, commonest first, if the values are only places among them."""
    given_cells: Cells | None = None
    """These cells are used in place of those that the values would be cut into."""
    as_written: "ReadColumn | None" = None
    """This is the column at face value, if the data set's labels were taken to stand for one another."""

    @cached_property
    def ordered(self) -> Floats:
        return sorted_present(self.values)

    @cached_property
    def cells(self) -> Cells:
        return self.given_cells or Cells.of_sorted(self.ordered)

    @cached_property
    def distinct(self) -> int:
        return 1 + int(np.count_nonzero(self.ordered[1:] != self.ordered[:-1]))

    @cached_property
    def located(self) -> NDArray[np.uint8]:
        return self.cells.locate(self.values)

    @cached_property
    def glimpse(self) -> NDArray[np.uint8]:
        """The cells of up to MATCHING_ROWS rows, from all over the sample."""
        return self.cells.locate(thinned(self.values))

    @property
    def varies(self) -> bool:
        return len(self.ordered) > 0 and bool(self.ordered[0] < self.ordered[-1])


def thinned(values: Floats) -> Floats:
    if len(values) <= MATCHING_ROWS:
        return values
    # At random: a stride could fall in step with rows that take turns.
    return values[_chosen_rows(len(values))]


@lru_cache(maxsize=4)
def _chosen_rows(count: int) -> Indices:
    return np.sort(np.random.default_rng(0).choice(count, MATCHING_ROWS, replace=False))


class Sample:
    """A suspect's sample reads each column once, however many data sets it is compared with."""

    def __init__(
        self,
        table: pa.Table,
        options: ReadOptions = AUTOMATIC,
        groups: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        """`groups` lists, for each column that was put together from one-hot columns, those columns."""
        self.table, self._options, self.groups = table, options, groups or {}
        self.group_of = {member: name for name, members in self.groups.items() for member in members}
        self._numbers: dict[str, ReadColumn | None] = {}
        self._levels: dict[str, ReadColumn | None] = {}
        self._read: dict[tuple[str, tuple[str, ...]], ReadColumn | None] = {}

    def numbers(self, name: str) -> ReadColumn | None:
        if name not in self._numbers:
            self._numbers[name] = self._through(name, number_reader(self.table[name], self._options))
        return self._numbers[name]

    def levels(self, name: str) -> ReadColumn | None:
        """Each value's place among the column's own, commonest first; None if it holds no categories."""
        if name not in self._levels:
            numbers, array = self.numbers(name), self.table[name]
            is_measure = numbers is not None and numbers.distinct > _MOST_CODES
            own = () if is_measure or pa.types.is_nested(array.type) else commonest_labels(array)
            column = self._through(name, LabelReader(own) if own else None)
            self._levels[name] = column and replace(column, codes=own)
        return self._levels[name]

    def read(self, name: str, like: Column) -> ReadColumn | None:
        """The named column as the kind of thing that `like` holds; None if it holds something else."""
        if like.labels is None:
            if (numbers := self.numbers(name)) or len(like.cells.mass) > FEW_NUMBERS:
                return numbers
        elif (name, like.labels) in self._read:
            return self._read[name, like.labels]
        if (levels := self.levels(name)) is None:
            return None
        if like.labels and len(set(levels.codes) & set(like.labels)) >= 2:
            self._read[name, like.labels] = self._through(name, LabelReader(like.labels))
            return self._read[name, like.labels]
        return levels if could_stand_for(levels, like) else None

    def at_face_value(self, name: str, like: Column) -> ReadColumn | None:
        """The named column as the numbers or the very labels of `like`, even if it does not vary."""
        if like.labels is None and (numbers := self.numbers(name)):
            return numbers
        if like.labels and (labels := self._read.get((name, like.labels))):
            return labels
        array = self.table[name]
        if array.null_count == len(array):
            return ReadColumn(name, no_values, no_values(array))
        is_label = like.labels and not pa.types.is_nested(array.type) and commonest_labels(array)
        reader = LabelReader(like.labels or ()) if is_label else number_reader(array, self._options)
        return reader and ReadColumn(name, reader, reader(array))

    def _through(self, name: str, reader: Reader | None) -> ReadColumn | None:
        column = ReadColumn(name, reader, reader(self.table[name])) if reader else None
        return column if column is not None and column.varies else None


def no_values(column: pa.Array | pa.ChunkedArray) -> Floats:
    return np.full(len(column), np.nan)


def could_stand_for(levels: ReadColumn, original: Column) -> bool:
    """Whether there are about as many codes as categories. Rare ones may be absent, and null may have one."""
    mass = original.cells.mass
    common = np.count_nonzero(mass > max(3 / len(levels.ordered), 0.002))
    return bool(0.5 * common <= len(levels.codes) <= 1.2 * len(mass) + 1)


@dataclass(frozen=True)
class Aligned:
    """The sample's columns, in the order of the data set's."""

    profile: Profile
    kept: list[int]
    """Which of the profile's columns the suspect has."""
    columns: list[ReadColumn]

    @cached_property
    def located(self) -> CellMatrix:
        """The sample in its own cells."""
        return np.stack([column.located for column in self.columns])

    @cached_property
    def originals(self) -> list[Column]:
        return [self.profile.columns[j] for j in self.kept]

    @cached_property
    def reference(self) -> CellMatrix:
        return self.profile.reference[self.kept]

    @cached_property
    def carriers(self) -> Carriers:
        """The data set's carriers that lie within these columns, renumbered for them."""
        return self.profile.basis.carriers.among(self.kept)[1]

    @cached_property
    def features(self) -> Floats:
        """Shape (columns, 256, orders): the cosines of the suspect's own ranks."""
        return np.stack([column.cells.cosines(self.carriers.orders) for column in self.columns])

    @property
    def rows(self) -> int:
        return len(self.columns[0].values)

    def without_repeats(self) -> "Aligned | None":
        """Each distinct row once, if rows repeat far more than the model's own do; else None.

        Repeats add no evidence, and a few rows repeated often would drown the rest.
        """
        # On the suspect's values, where rounding may have made true repeats; those are then few.
        hashes = _hashes(column.values.view(np.uint64) for column in self.columns)
        if count_distinct(hashes) > 0.9 * self.rows:
            return None
        own = self.reference[:, : self.rows]
        if count_distinct(_hashes(own)) < 0.9 * own.shape[1]:
            return None
        first = np.sort(np.unique(hashes, return_index=True)[1])
        return replace(self, columns=[replace(c, values=c.values[first]) for c in self.columns])


def _hashes(columns: Iterable[NDArray[np.unsignedinteger[Any]]]) -> NDArray[np.uint64]:
    """Return a 64-bit hash of each row, given each column's bits."""
    hashes = np.zeros(1, np.uint64)
    for bits in columns:
        hashes = hashes ^ bits
        hashes ^= hashes >> np.uint64(32)
        hashes *= np.uint64(0x9E3779B97F4A7C15)
    return hashes
