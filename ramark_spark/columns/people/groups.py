"""Rows grouped by the values that they share, and how firmly a grouping fixes another column."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ramark_spark.columns.column import Codes

PAIRS = 2000
FIXED = 0.9  # Cohen's kappa at which two rows of a group agree in a column that the group fixes


def as_key(array: pa.Array) -> pa.Array:
    """Put null for NaN and for blank text, which name nobody."""
    if pa.types.is_floating(array.type):
        return pc.if_else(pc.is_nan(array), None, array)
    if array.type == pa.large_string():
        return pc.if_else(pc.equal(pc.utf8_trim_whitespace(array), ""), None, array)
    return array


@dataclass(frozen=True, eq=False)
class RowGroups:
    of_row: Codes  # numbered from 0 without gaps

    @staticmethod
    def of(array: pa.Array, *, nulls_apart: bool = False) -> "RowGroups":
        """Group rows by value. With `nulls_apart`, each row that has none is a group of its own."""
        if array.type == pa.null():
            array = array.cast(pa.bool_())
        coded = pc.dictionary_encode(array, null_encoding="mask" if nulls_apart else "encode")
        codes = coded.indices.fill_null(-1).to_numpy().astype(np.int64)
        codes[codes < 0] = len(coded.dictionary) + np.arange(coded.indices.null_count)
        return RowGroups(codes)

    def split_by(self, other: "RowGroups") -> "RowGroups":
        return RowGroups.of(pa.array(self.of_row * other.count + other.of_row))

    @cached_property
    def sizes(self) -> Codes:
        return np.bincount(self.of_row)

    @property
    def count(self) -> int:
        return len(self.sizes)

    @cached_property
    def chance(self) -> float:
        """Return the chance that two different rows are in one group."""
        rows = len(self.of_row)
        return float(self.sizes @ (self.sizes - 1.0) / max(rows * (rows - 1), 1))

    @cached_property
    def recurring(self) -> float:
        """The share of rows that are not alone in their group."""
        return float(self.sizes[self.sizes > 1].sum() / len(self.of_row))

    @cached_property
    def pairs(self) -> tuple[Codes, Codes]:
        """About PAIRS random pairs of rows that share a group. A large group gives no more than its share."""
        shuffled = np.random.default_rng(0).permutation(len(self.of_row))
        rows = shuffled[np.argsort(self.of_row[shuffled], kind="stable")]
        starts = np.flatnonzero(np.diff(self.of_row[rows]) == 0)
        place = starts - (np.cumsum(self.sizes) - self.sizes)[self.of_row[rows[starts]]]
        starts = starts[place <= PAIRS // max(int((self.sizes > 1).sum()), 1)]
        starts = starts[:: len(starts) // PAIRS + 1]
        return rows[starts], rows[starts + 1]

    def agreement(self, other: "RowGroups") -> float:
        """The share of `pairs` that `other` also keeps together."""
        first, second = self.pairs
        return float(np.mean(other.of_row[first] == other.of_row[second])) if len(first) else 0.0

    def fixes(self, other: "RowGroups") -> bool:
        """Whether rows of one group agree in `other`, and more often than chance would have it."""
        room = 1 - other.chance
        return room * len(self.pairs[0]) >= 5 and 1 - self.agreement(other) <= (1 - FIXED) * room
