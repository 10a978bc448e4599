"""A column's quantile function: exact at point masses, evenly spread over the column's grid between them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ramark_spark.columns.column import Codes, Floats, Numbers
from ramark_spark.columns.grid import BLOCK, FULL_PRECISION, common_step, decimal_places
from ramark_spark.columns.rarity import cap_extremes, count_holders
from ramark_spark.columns.rhythm import Rhythm, ticks_a_day
from ramark_spark.columns.segments import Segments, cut_segments
from ramark_spark.profile.compiled import compiled_exactly

BELOW_ONE = 1 - 2.0**-53
FLOAT_POINTS = 2.0**52
END_TRIM = 8  # the outer eighth of each end segment is left out, and with it the least and greatest value


@dataclass(frozen=True)
class Quantiles:
    """Segment s spreads `rows[s]` rows over the values (low[s] + k step[s]) / divisor[s], k < points[s].

    Whole numbers have no divisor and are computed exactly.
    """

    rows: Codes
    bounds: Numbers  # the least value that is encoded into each segment
    low: Numbers
    step: Numbers
    points: Floats
    divisor: Floats | None
    rhythm: Rhythm | None = None

    def __post_init__(self) -> None:
        if not self.rows.size:  # `_located` checks no index
            raise ValueError("a quantile function needs a segment")

    @staticmethod
    def fit(numbers: Numbers, kind: pa.DataType, owners: Codes | None = None) -> "Quantiles":
        """Fit to `numbers`, the finite values of a column of type `kind`, whose people are `owners`."""
        numbers = cap_extremes(numbers, owners, kind.bit_width)
        values, counts = np.unique(numbers, return_counts=True)
        holders = counts if owners is None else count_holders(np.searchsorted(values, numbers), owners)
        segments = cut_segments(values, counts, holders)
        if values.dtype == np.float64:
            return _fit_floats(values, segments, kind.bit_width)
        return _fit_whole(values, segments, ticks_a_day(kind))

    def intervals(self, numbers: Numbers) -> tuple[Floats, Floats]:
        segment = np.searchsorted(self.bounds[1:], numbers, side="right")
        return self._edges[segment], self._edges[segment + 1]

    def values(self, ranks: Floats) -> Numbers:
        """Return the value at each of the `ranks`, which lie in [0, 1)."""
        segment, within = _located(np.ascontiguousarray(ranks), self._edges, self._guide)
        low, step, points = self.low.take(segment), self.step.take(segment), self.points.take(segment)
        if self.rhythm is not None:
            within = self.rhythm.bend(within, low, points * step)
        k = np.floor(np.minimum(within, BELOW_ONE) * points)
        values: Numbers
        if self.divisor is not None:
            values = (low + k * step) / self.divisor.take(segment)
        elif low.dtype == object:
            values = low + _integers(k) * step
        else:  # unsigned sums wrap, which is exact for signed values too
            values = (low.view(np.uint64) + k.astype(np.uint64) * step).view(low.dtype)
        return values

    @cached_property
    def _edges(self) -> Floats:
        edges: Floats = np.r_[0, np.cumsum(self.rows)] / self.rows.sum()
        return edges

    @cached_property
    def _guide(self) -> NDArray[np.int32]:
        """The segment at each of 2^m equally spaced ranks: several times faster than a binary search."""
        size = 1 << (4 * len(self.rows)).bit_length()
        return np.searchsorted(self._edges[1:], np.arange(size) / size, side="right").astype(np.int32)


@compiled_exactly
def _located(ranks: Floats, edges: Floats, guide: NDArray[np.int32]) -> tuple[Codes, Floats]:
    """Return each rank's segment, and the share of that segment below it."""
    segments, within = np.empty(len(ranks), np.int64), np.empty(len(ranks))
    for i, rank in enumerate(ranks):
        segment = np.int64(guide[min(max(int(rank * len(guide)), 0), len(guide) - 1)])
        while segment + 2 < len(edges) and rank >= edges[segment + 1]:
            segment += 1
        segments[i], within[i] = segment, (rank - edges[segment]) / (edges[segment + 1] - edges[segment])
    return segments, within


def _integers(whole_floats: Floats) -> Numbers:
    return np.array([int(value) for value in whole_floats.tolist()], dtype=object)


def _trim_ends(low: Numbers, step: Numbers, points: Numbers) -> None:
    head, tail = points[0] // END_TRIM, points[-1] // END_TRIM
    low[0] += head * step[0]
    points[0] -= head
    points[-1] -= tail


def _fit_whole(values: Numbers, segments: Segments, day: int | None) -> Quantiles:
    size = common_step(segments.rare if len(segments.rare) >= BLOCK else values)
    step = np.full(len(segments.rows), size, dtype=object)
    low = values[segments.first].astype(object) - _integers(segments.below) // size * size
    high = values[segments.last].astype(object) + _integers(segments.above)
    points = (high - low) // size + 1
    _trim_ends(low, step, points)
    if values.dtype != object:
        low, step = low.astype(values.dtype), step.astype(np.uint64)
    rhythm = None if day is None else Rhythm.fit(segments.rare, size, day)
    return Quantiles(segments.rows, low, low, step, points.astype(np.float64), None, rhythm)


def _fit_floats(values: Floats, segments: Segments, bits: int) -> Quantiles:
    first, last = values[segments.first], values[segments.last]
    bounds = first - segments.below
    low, divisor = bounds.copy(), np.ones(len(first))
    points = np.where(segments.is_mass, 1.0, FLOAT_POINTS)
    step = (last + segments.above) / FLOAT_POINTS - low / FLOAT_POINTS

    # A run takes the column's usual grid, or the finer one of its first value. So a column that mixes
    # round and unround values keeps their shares.
    usual, usual_step = float_grid(segments.rare if len(segments.rare) >= BLOCK else values, bits)
    places = np.maximum(decimal_places(first, bits), usual)
    runs = np.flatnonzero(~segments.is_mass & (places < FULL_PRECISION))
    scale, size = 10.0 ** places[runs], np.where(places[runs] == usual, usual_step, 1.0)
    middles = np.r_[-np.inf, values[:-1] / 2 + values[1:] / 2, np.inf]
    least, greatest = middles[segments.first[runs]], middles[segments.last[runs] + 1]
    with np.errstate(over="ignore", invalid="ignore"):  # such runs do not fit
        start = np.rint(first[runs] * scale) - np.floor(segments.below[runs] * scale / size) * size
        end = start + (np.rint(last[runs] * scale) - start + segments.above[runs] * scale) // size * size
        # Floats lie slightly off their grid, which can carry an end one step into the neighbour's half.
        start += size * (start / scale < least)
        end -= size * (end / scale > greatest)
        count = (end - start) / size + 1
        fits = (start / scale >= least) & (end / scale <= greatest) & (count >= 1) & np.isfinite(count)
    runs = runs[fits]
    low[runs], step[runs], points[runs], divisor[runs] = start[fits], size[fits], count[fits], scale[fits]
    _trim_ends(low, step, points)
    return Quantiles(segments.rows, bounds, low, step, points, divisor)


def float_grid(values: Floats, bits: int) -> tuple[int, float]:
    """The decimals that three values in four make do with, and their step in units of the last decimal."""
    sample = values[np.linspace(0, len(values) - 1, min(len(values), 1024)).astype(np.int64)]
    places = int(np.quantile(decimal_places(sample, bits), 0.75, method="higher"))
    if places == FULL_PRECISION:
        return places, 1.0
    scale = 10.0**places
    scaled = np.rint(values[np.abs(values) < 2.0**53 / scale] * scale)
    return places, float(common_step(np.unique(scaled.astype(np.int64))))
