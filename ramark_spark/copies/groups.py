"""Groups of rows that share a value in one column. A rare group loses no row, and no group loses many."""

from dataclasses import dataclass, field
from functools import reduce

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ramark_spark.columns.arrow_types import is_bytes
from ramark_spark.copies.hashing import NULL_HASH, Hashes, is_among, value_hashes
from ramark_spark.copies.likelihood import Whole
from ramark_spark.profile.cells import Indices
from ramark_spark.profile.compiled import compiled

RARE = 20
"""A value is rare if fewer of the sample's rows have it."""
LOWEST, HIGHEST = np.iinfo(np.int64).min, np.iinfo(np.int64).max
_RARE_LABELS, _RARE_NUMBERS, _RARE_IN_ALL = 0.25, 0.05, 0.35
"""A column's rare values are groups only if they cover at most this share of the rows. Else they are names,
or measurements."""


@dataclass(frozen=True)
class _Column:
    name: str
    common: Hashes = field(repr=False)
    """These are the hashes of the column's common values, sorted."""
    guards_rare: bool

    def groups(self, values: Hashes) -> Indices:
        """Number each value's group: a common value's place, then one number if guarded, and one if not."""
        count = len(self.common)
        places: Indices = pc.index_in(pa.array(values), pa.array(self.common)).fill_null(-1).to_numpy()
        return np.where(places >= 0, places, count + ~(self.guards_rare | (values == NULL_HASH)))


@dataclass(frozen=True)
class Groups:
    """This puts rows, in the form of `survey.flattened`, into their groups. It knows no key."""

    columns: tuple[_Column, ...]

    @classmethod
    def of(cls, sample: pa.Table) -> "Groups":
        common, rare = {}, {}
        for name in sample.column_names:
            values = value_hashes(sample[name])
            distinct, counts = np.unique(values, return_counts=True)
            common[name] = distinct[counts >= RARE]
            limit = _RARE_LABELS if is_bytes(sample[name].type) else _RARE_NUMBERS
            if counts[counts < RARE].sum() <= limit * len(values):
                rare[name] = ~is_among(values, common[name])
        guarded, covered = set(), np.zeros(len(sample), bool)
        for name in sorted(rare, key=lambda name: (rare[name].sum(), name)):
            if (wider := covered | rare[name]).mean() <= _RARE_IN_ALL:
                covered = wider
                guarded.add(name)
        return cls(tuple(_Column(name, values, name in guarded) for name, values in common.items()))

    def of_rows(self, rows: pa.Table) -> list[Indices]:
        return [column.groups(value_hashes(rows[column.name])) for column in self.columns]

    def is_rare(self, groups: list[Indices]) -> NDArray[np.bool_]:
        return np.asarray(np.any([g == len(c.common) for c, g in zip(self.columns, groups, strict=True)], 0))

    def limits(self, groups: list[Indices], keys: Whole, most: float) -> list[Whole]:
        """For each group, the key below which lies at most the share `most` of its rows."""
        by_key, limits = np.argsort(keys), []
        for column, own in zip(self.columns, groups, strict=True):
            rows = _rows_at_share(own, by_key, len(column.common), most)
            limits.append(np.append(keys[rows], [LOWEST, HIGHEST]))
        return limits


def lowest_limit(groups: list[Indices], limits: list[Whole]) -> Whole:
    return reduce(np.minimum, (limit[own] for own, limit in zip(groups, limits, strict=True)))


@compiled
def _rows_at_share(groups: Indices, order: Indices, count: int, share: float) -> Indices:
    """For each of the first `count` groups, find the row that this share of its rows precedes in `order`."""
    sizes, seen, rows = np.zeros((3, count + 2), np.intp)
    for group in groups:
        sizes[group] += 1
    for row in order:
        group = groups[row]
        if seen[group] <= share * sizes[group]:
            rows[group] = row
        seen[group] += 1
    return rows[:count]
