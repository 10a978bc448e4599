"""A column cut into cells of about equal weight: the ranks that both schemes work on, at one byte a value.

A cell covers an interval of ranks in (0, 1). A point mass fills a cell of its own, however wide. A function
of the rank is averaged over each cell, which is what breaking ties at random would give, without the noise.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ramark_spark.profile.compiled import compiled

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Indices = NDArray[np.intp]
CellMatrix = NDArray[np.uint8]
"""Shape (columns, rows): the cell of every value."""

NULL = 255
"""The cell of a missing value. Every table over cells has 256 rows, and zeros in this one."""
_BUCKETS = 4096


@dataclass(frozen=True)
class Cells:
    edges: Floats
    """The edges between cells increase, and a value's cell is the number of edges at or below it."""
    mass: Floats
    """The share of the present values in each cell."""

    @classmethod
    def of_sorted(cls, ordered: Floats) -> "Cells":
        """Cut a column into cells, given its present values in increasing order."""
        count = len(ordered)
        if count == 0:
            return cls(np.empty(0), np.ones(1))
        starts = np.flatnonzero(ordered[1:] != ordered[:-1]) + 1
        if len(starts) >= NULL:
            # The boundary between distinct values that is nearest to each of 254 quantiles.
            wanted = np.arange(1, NULL) * (count / NULL)
            after = np.searchsorted(starts, wanted).clip(1, len(starts) - 1)
            nearer = wanted - starts[after - 1] < starts[after] - wanted
            starts = np.unique(starts[after - nearer])
        below, above = ordered[starts - 1], ordered[starts]
        with np.errstate(invalid="ignore"):
            middle = below / 2 + above / 2
        # Midway, a value that was rounded a little, or stored as float32, stays in its cell.
        edges = np.where(middle > below, middle, above)
        return cls(edges, np.diff(starts, prepend=0, append=count) / count)

    @cached_property
    def bounds(self) -> Floats:
        """The ranks at which cells meet, from 0 to 1."""
        return rank_bounds(self.mass)

    @cached_property
    def _index(self) -> tuple[float, float, NDArray[np.uint8], Floats]:
        """Give `_locate` a centre and a scale, each bucket's lowest cell, and edges that end in NaN."""
        usable = self.edges[np.abs(self.edges) < 1e150]
        low, centre, high = np.quantile(usable, [0.25, 0.5, 0.75]) if len(usable) else (0.0, 0.0, 0.0)
        scale = max(high - low, 1e-150)
        # Half a bucket early, so that rounding never starts a search above its answer.
        squashed = ((np.arange(_BUCKETS + 1) - 0.5) / (_BUCKETS / 2) - 1).clip(-1)
        with np.errstate(divide="ignore"):
            lowest_values = centre + scale * squashed / (1 - np.abs(squashed))
        lowest = np.append(np.searchsorted(self.edges, lowest_values, "left"), NULL).astype(np.uint8)
        return (
            float(centre),
            float(scale),
            lowest,
            np.append(self.edges, np.full(256 - len(self.edges), np.nan)),
        )

    def locate(self, values: Floats) -> NDArray[np.uint8]:
        """The cell of each value; NaN goes to NULL."""
        located = np.empty(len(values), np.uint8)
        values = np.ascontiguousarray(values, np.float64).view()
        values.flags.writeable = False  # one compiled form then serves Arrow's buffers and ours
        _locate(values, *self._index, located)
        return located

    def cosines(self, orders: int) -> Floats:
        """Shape (256, orders): f_a = sqrt(2) cos(pi a U), for a = 1, 2, ..., averaged over each cell."""
        frequency = np.pi * np.arange(1, orders + 1)
        integral = np.sqrt(2) * np.sin(self.bounds[:, None] * frequency) / frequency
        return padded(np.diff(integral, axis=0) / self.mass[:, None])

    def normal_scores(self) -> Floats:
        """Shape (256,): the normal quantile of the rank, averaged over each cell."""
        from scipy.special import ndtri

        density = np.exp(-0.5 * ndtri(self.bounds) ** 2) / np.sqrt(2 * np.pi)
        return padded(-np.diff(density) / self.mass)


def rank_bounds(mass: Floats) -> Floats:
    """Return the ranks at which cells meet: all zero without mass, as when a row filter leaves only gaps."""
    total = np.concatenate([[0.0], np.cumsum(mass)])
    return np.asarray(total / (total[-1] or 1))


def padded(table: Floats) -> Floats:
    """A table over a column's cells, filled up to 256 rows with zeros."""
    full = np.zeros((256, *table.shape[1:]))
    full[: len(table)] = table
    return full


def sorted_present(values: Floats) -> Floats:
    ordered = np.sort(values)
    return ordered[: np.searchsorted(ordered, np.nan)]


def count_distinct(hashes: NDArray[np.uint64]) -> int:
    """Count by sorting, which is far faster than `np.unique` where most values differ."""
    ordered = np.sort(hashes)
    return int(np.count_nonzero(ordered[1:] != ordered[:-1])) + bool(len(ordered))


def cell_mass(located: NDArray[np.uint8], weights: Floats | None = None) -> Floats:
    """Shape (256,): the share of the present values in each cell; all zeros if there are none."""
    counts = np.bincount(located, weights, minlength=256).astype(np.float64)
    counts[NULL] = 0
    return np.asarray(counts / max(counts.sum(), 1e-300))


@compiled
def _locate(
    values: Floats,
    centre: float,
    scale: float,
    lowest: NDArray[np.uint8],
    edges: Floats,
    located: NDArray[np.uint8],
) -> None:
    """Find cells through buckets. t / (scale + |t|) evens out any tails, so few buckets hold two edges."""
    buckets = np.empty(512, np.uint32)
    for start in range(0, len(values), 512):
        chunk, target = values[start : start + 512], located[start : start + 512]
        for i in range(len(chunk)):
            t = min(max(chunk[i] - centre, -1e300), 1e300)
            place = (t / (scale + abs(t)) + 1) * (_BUCKETS / 2) if chunk[i] == chunk[i] else _BUCKETS + 1.0
            buckets[i] = np.int32(place)
        for i in range(len(chunk)):
            cell = np.uint64(lowest[buckets[i]])
            cell += np.uint64(edges[cell] <= chunk[i])
            while edges[cell] <= chunk[i]:
                cell += np.uint64(1)
            target[i] = cell
