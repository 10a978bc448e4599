"""When each row of a lasting data set's reference came, and what it was before it was updated."""

from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import NDArray

from ramark_spark.profile.cells import CellMatrix, Indices
from ramark_spark.profile.container import Arrays

Numbers = NDArray[np.int32]
"""These are the numbers of deliveries, which count from 1."""


@dataclass(frozen=True, repr=False)
class History:
    is_snapshot: NDArray[np.bool_]
    """For each delivery: whether it had most of the rows of those before it."""
    erased: NDArray[np.int64]
    """For each delivery: how many rows left the source with it."""
    born: Numbers
    since: Numbers
    """Each row of the reference came with the delivery `born`, and has had its cells `since` another."""
    past: CellMatrix
    """These are earlier versions of rows, with the longest outdated first."""
    past_rows: Numbers
    """Each earlier version is of the row at this place in the reference."""
    past_since: Numbers
    past_until: Numbers
    """An earlier version was replaced by this delivery."""

    @classmethod
    def first(cls, reference: CellMatrix) -> "History":
        ones, none = np.ones(reference.shape[1], np.int32), np.empty(0, np.int32)
        return cls(np.ones(1, bool), np.zeros(1, np.int64), ones, ones, reference[:, :0], none, none, none)

    def to_arrays(self) -> Arrays:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def deliveries(self) -> int:
        return len(self.is_snapshot)

    @property
    def is_plain(self) -> bool:
        """Say whether the reference shows every row as it went out, since none was updated or erased."""
        return not self.erased.any() and np.array_equal(self.born, self.since)

    def with_rows(self, count: int, delivery: int) -> "History":
        new = np.full(count, delivery, np.int32)
        return replace(self, born=np.append(self.born, new), since=np.append(self.since, new))

    def with_past(self, rows: Indices, cells: CellMatrix, delivery: int) -> "History":
        """Record that these rows had `cells` until a delivery. Keep no more versions than rows."""
        since = self.since.copy()
        since[rows] = delivery
        longer = replace(
            self,
            since=since,
            past=np.concatenate([self.past, cells], axis=1),
            past_rows=np.append(self.past_rows, rows.astype(np.int32)),
            past_since=np.append(self.past_since, self.since[rows]),
            past_until=np.append(self.past_until, since[rows]),
        )
        return longer._keeping(np.arange(len(longer.past_rows))[-len(since) :])

    def taking(self, order: Indices, places: Numbers) -> "History":
        """Keep the rows `order`, whose new `places` are given, with -1 for the others."""
        moved = replace(
            self, born=self.born[order], since=self.since[order], past_rows=places[self.past_rows]
        )
        return moved._keeping(np.flatnonzero(moved.past_rows >= 0))

    def cells_at(self, reference: CellMatrix, delivery: int) -> CellMatrix:
        """Return the reference as that delivery had it. A row that came later is as it first came."""
        moment = np.maximum(self.born[self.past_rows], delivery)
        then = (self.past_since <= moment) & (moment < self.past_until)
        cells = reference.copy()
        cells[:, self.past_rows[then]] = self.past[:, then]
        return cells

    def _keeping(self, versions: Indices) -> "History":
        names = ("past", "past_rows", "past_since", "past_until")
        return replace(self, **{name: getattr(self, name)[..., versions] for name in names})
