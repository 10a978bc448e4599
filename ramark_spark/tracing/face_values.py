"""A suspect's columns at face value, for the layers that lie in single rows.

Those need no column to vary, and no dependence to be as it was. So a column goes by its name, even in a slice
so odd that matching by content took it for another.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ramark_spark.profile.cells import Floats
from ramark_spark.profile.profile import QUANTILES
from ramark_spark.tracing.matched import MatchedSuspect
from ramark_spark.tracing.sample import MATCHING_ROWS, Aligned, ReadColumn, thinned


@dataclass(frozen=True)
class FaceValues:
    aligned: Aligned
    sampled_rows: int

    @property
    def glimpsed_rows(self) -> int:
        return min(self.sampled_rows, MATCHING_ROWS)

    @cached_property
    def glimpse(self) -> dict[int, Floats]:
        """Return some rows from all over the sample, by the place of the data set's column."""
        return {j: thinned(c.values) for j, c in zip(self.aligned.kept, self.aligned.columns, strict=True)}

    def unedited(self) -> "FaceValues":
        """Leave out the columns in which too few values are among the source's own."""
        aligned, kept = self.aligned, {}
        least = 0.25 * min(1.0, QUANTILES / aligned.reference.shape[1])
        for j, column, original in zip(aligned.kept, aligned.columns, aligned.originals, strict=True):
            with np.errstate(over="ignore"):
                values, known = (each.astype(np.float32) for each in (self.glimpse[j], original.quantiles))
            if np.isin(values, known).sum() > least * np.count_nonzero(~np.isnan(values)):
                kept[j] = column
        return replace(self, aligned=Aligned(aligned.profile, list(kept), list(kept.values())))


def face_values(matched: MatchedSuspect) -> list[FaceValues]:
    """Return the reading in which names go before the matching, and the other way round if that differs."""
    sampled, aligned = matched.sampled, matched.aligned
    table, paired = sampled.sample.table, dict(zip(aligned.kept, aligned.columns, strict=True))
    if paired and aligned.rows != table.num_rows:  # repeats were dropped
        paired = {j: replace(c, values=c.reader(table[c.name])) for j, c in paired.items()}

    def shared(side: dict[int, ReadColumn]) -> int:
        return sum(j in side and side[j].name == column.name for j, column in paired.items())

    named = max(sampled.namesakes(aligned.profile), key=shared, default={})
    if paired and not shared(named) and len(sampled.sample.table.column_names) > len(named) + len(paired) - 1:
        named = {}  # they belong to another copy of the data set in a join
    readings = [_joined(named, paired)]
    if any(j in named and not _is_same(named[j], column) for j, column in paired.items()):
        readings.append(_joined(paired, named))
    return [FaceValues(Aligned(aligned.profile, list(r), list(r.values())), table.num_rows) for r in readings]


def _joined(first: dict[int, ReadColumn], others: dict[int, ReadColumn]) -> dict[int, ReadColumn]:
    taken = {column.name for column in first.values()}
    return dict(sorted(({j: c for j, c in others.items() if c.name not in taken} | first).items()))


def _is_same(one: ReadColumn, other: ReadColumn) -> bool:
    return one.name == other.name and (
        one is other or np.array_equal(one.values, other.values, equal_nan=True)
    )
