"""Groups of rows that share a value in one column. A rare group loses no row, and no group loses many."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ramark_spark.columns.arrow_types import is_bytes
from ramark_spark.copies.hashing import NULL_HASH, Hashes, value_hashes
from ramark_spark.copies.likelihood import Whole
from ramark_spark.profile.cells import Indices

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
        places = np.searchsorted(self.common, values)
        is_common = (np.append(self.common, NULL_HASH)[places] == values) & (places < count)
        return np.where(is_common, places, count + ~(self.guards_rare | (values == NULL_HASH)))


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
                rare[name] = ~np.isin(values, common[name])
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
        by_key, limits = np.argsort(keys, kind="stable"), []
        for column, own in zip(self.columns, groups, strict=True):
            count = len(column.common)
            sizes = np.bincount(own, minlength=count)[:count]
            order = by_key[np.argsort(own[by_key].astype(np.min_scalar_type(count + 1)), kind="stable")]
            places = np.cumsum(sizes) - sizes + np.floor(most * sizes).astype(np.intp)
            limits.append(np.append(keys[order[places]], [LOWEST, HIGHEST]))
        return limits


def lowest_limit(groups: list[Indices], limits: list[Whole]) -> Whole:
    return np.asarray(np.min([limit[own] for own, limit in zip(groups, limits, strict=True)], axis=0))
