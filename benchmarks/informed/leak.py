"""The marked table as its holder can see it: in ranks, with carriers that are worked out from it alone."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ramark_spark.auditing.columns import floats, labels
from ramark_spark.columns.arrow_types import is_number
from ramark_spark.profile.basis import HIGHEST_ORDER, Basis
from ramark_spark.profile.cells import CellMatrix, Cells, Floats, padded, sorted_present
from ramark_spark.profile.marginals import POINT_MASS

_FEWEST_VALUES = 20
"""A number with fewer values is treated as a label: it is often a code that another column repeats."""


def quantities(table: pa.Table) -> list[int]:
    """The places of the columns whose values may be moved."""
    return [
        j
        for j, column in enumerate(table.columns)
        if is_number(column.type) and len(column.unique()) >= _FEWEST_VALUES
    ]


@dataclass(frozen=True)
class Leak:
    table: pa.Table
    cells: list[Cells]
    located: CellMatrix

    @classmethod
    def of(cls, table: pa.Table) -> "Leak":
        values = [floats(each) if is_number(each.type) else _by_frequency(each) for each in table.columns]
        cells = [Cells.of_sorted(sorted_present(each)) for each in values]
        return cls(table, cells, np.stack([c.locate(v) for c, v in zip(cells, values, strict=True)]))

    @cached_property
    def cosines(self) -> Floats:
        return np.stack([each.cosines(HIGHEST_ORDER) for each in self.cells])

    @cached_property
    def basis(self) -> Basis:
        """The carriers follow from the columns' numbers of values, and their covariance from any sample."""
        return Basis.fit(self.located, self.cosines, [len(each.mass) for each in self.cells])

    @cached_property
    def movable(self) -> NDArray[np.bool_]:
        """Shape (columns, rows): the values of quantities, but for gaps and point masses."""
        movable = np.zeros(self.located.shape, bool)
        for j in quantities(self.table):
            mass = padded(self.cells[j].mass)[self.located[j]]
            movable[j] = (mass > 0) & (mass < POINT_MASS)
        return movable

    def ranks(self, random: np.random.Generator) -> Floats:
        """Shape (columns, rows): a rank drawn evenly within each value's cell, or anywhere for a gap."""
        ranks = random.random(self.located.shape)
        for own, cells, located in zip(ranks, self.cells, self.located, strict=True):
            present = located < len(cells.mass)
            own[present] = cells.bounds[located[present]] + own[present] * cells.mass[located[present]]
        return ranks


def _by_frequency(column: pa.ChunkedArray) -> Floats:
    """Number the labels as the manual says that a data set does, the commonest first."""
    present = column.is_valid().to_numpy()
    _, codes, counts = np.unique(labels(column)[present], return_inverse=True, return_counts=True)
    places = np.full(len(column), np.nan)
    places[present] = np.argsort(np.argsort(-counts, kind="stable"))[codes]
    return places
