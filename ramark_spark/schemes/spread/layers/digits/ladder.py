"""A column's values, laid out on a line on which every block of neighbouring values is one unit long.

Each value takes as much of its block's unit as it has of the block's rows. So a place that is drawn uniformly
in a block gives each value, point mass and round number its own share. A block lies within one of the
column's cells, so that the other layers see nothing of a move, or else within two light ones.
"""

import math
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ramark_spark.columns.grid import FULL_PRECISION, decimal_places
from ramark_spark.columns.ordered import last_at_or_below
from ramark_spark.columns.quantiles import float_grid
from ramark_spark.columns.segments import VOID
from ramark_spark.errors import RamarkError
from ramark_spark.profile.cells import Cells, Floats, Indices
from ramark_spark.profile.compiled import compiled_exactly
from ramark_spark.profile.container import Arrays

_LISTED = 64
"""A cell of up to so many distinct values has each of them listed. Fuller ones are spread over a grid."""
_STEPS_A_CELL = 10_000
_PAIRED_SHARE = 0.012
"""Two cells may share a block if they hold at most this share of the rows, so a common value never moves."""
_PERIODS = (2, 3, 5, 7, 10, 60, 100)
"""Round numbers, weekdays and clock times show in a value's remainder after one of these."""


@dataclass(frozen=True)
class Ladder:
    """Piece p is one value, or a run of the grid from least[p] to greatest[p]. It lies at start[p] and on."""

    least: Floats
    greatest: Floats
    start: Floats
    places: NDArray[np.int8]
    """The values of each piece have at most so many decimals."""
    first: NDArray[np.int32]
    """Shape (257,): the first piece of each cell."""
    sizes: Floats
    """These are the grid's step, and the farthest that a value may lie from its piece and still move."""

    def __post_init__(self) -> None:
        """Check the sizes that the kernels take on trust. An edited file may have a valid checksum."""
        pieces = self.least.size
        shapes = [array.shape for array in self.to_arrays().values()]
        if shapes != [(pieces,), (pieces,), (pieces + 1,), (pieces,), (257,), (2,)] or not (
            self.first[0] == 0 and self.first[-1] == pieces > 0 and (self.first[:-1] <= self.first[1:]).all()
        ):
            raise RamarkError("The last digits of this model or key are damaged. Restore it from a backup.")

    @classmethod
    def fit(
        cls, values: Floats, cells: Cells, width: float, share: float = math.inf, *, paired: bool = False
    ) -> "Ladder | None":
        """Lay out `values` in blocks no wider than twice `width`, or twice that `share` of their values."""
        values, counts = np.unique(values[np.abs(values) < 2.0**53], return_counts=True)
        own = cells.locate(values).astype(np.intp)
        inner = (own > 0) & (own < len(cells.mass) - 1)  # a column's extremes stay as they are
        values, counts, own = values[inner], counts[inner], own[inner]
        if len(values) <= len(np.unique(own)) or not width > 0:
            return None
        bits = 32 if np.array_equal(values.astype(np.float32), values) else 64
        finest = _finest_step(values, own, bits)
        step, (opens, is_mass) = _even_step(values, finest), _pieces(values, counts, own)
        if step > finest:  # Trading with a point mass would change a value's remainder, and so their shares.
            is_kept = ~np.isin(own, own[is_mass])
            values, counts, own, opens = values[is_kept], counts[is_kept], own[is_kept], opens[is_kept]
        if not len(heads := np.flatnonzero(opens)):
            return None
        least, greatest, own = values[heads], values[np.r_[heads[1:], len(values)] - 1], own[heads]
        rows, points = np.add.reduceat(counts, heads), np.rint(greatest / step) - np.rint(least / step) + 1

        # A run that is wider than a block is cut into equal blocks of its own.
        home = _in_pairs(cells.mass)[own] if paired else own
        lowest = least[np.searchsorted(home, home)]
        highest = greatest[np.searchsorted(home, home, "right") - 1]
        span = highest - lowest
        with np.errstate(all="ignore"):  # a cell around zero has no width, and each of its pieces is a block
            widths = np.fmin(width, share * np.maximum(lowest, -highest).clip(0)).clip(1e-300)
            part = np.floor((least - lowest) / span.clip(1e-300) * np.ceil(span / widths) * (1 - 1e-9))
            is_apart = np.diff(part) != 0
        blocks = np.maximum(1, points // np.maximum(1, widths // step))
        is_long = (points > 1) & (greatest - least > widths)
        greatest = np.where(is_long, greatest - points % blocks * step, greatest)
        opens = np.r_[True, (np.diff(home) > 0) | is_apart | is_long[1:] | is_long[:-1]]
        block, before = np.cumsum(opens) - 1, np.cumsum(rows) - rows
        origins = np.r_[0, np.cumsum(np.where(is_long, blocks, 1)[opens])]
        start = origins[block] + (before - before[opens][block]) / np.bincount(block, rows)[block]
        places = np.maximum.reduceat(decimal_places(values, bits), heads).astype(np.int8)
        first = np.searchsorted(own, np.arange(257)).astype(np.int32)
        return cls(least, greatest, np.r_[start, origins[-1]], places, first, np.array([step, width]))

    def to_arrays(self) -> Arrays:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def _table(self) -> Floats:
        """A row for each piece: its ends, its first point, its points, their length, its start, 10^places."""
        low, high = np.rint(self.least / self.sizes[0]), np.rint(self.greatest / self.sizes[0])
        points, scale = (
            high - low + 1,
            np.where(self.places < FULL_PRECISION, 10.0 ** self.places.astype(np.float64), 0),
        )
        return np.column_stack(
            [self.least, self.greatest, low, points, np.diff(self.start) / points, self.start[:-1], scale]
        )

    @cached_property
    def _openings(self) -> Floats:
        """The least value that is nearer to each piece than to the one before."""
        return np.asarray(np.r_[-np.inf, np.nextafter(self.greatest[:-1] / 2 + self.least[1:] / 2, np.inf)])

    def has(self, values: Floats, cells: NDArray[np.uint8]) -> NDArray[np.bool_]:
        return np.asarray((np.diff(self.first) > 0)[cells] & np.isfinite(values))

    def locate(self, values: Floats, cells: NDArray[np.uint8]) -> tuple[Indices, Floats, Floats, Floats]:
        """For values that it `has`: the nearest piece, the block, and the ends of their part of its unit."""
        return _located(values, cells, self._openings, self.first.astype(np.intp), self._table, self.sizes[0])

    def moved(self, values: Floats, piece: Indices, to: Floats) -> Floats:
        """Return the values at these points of the line, or NaN for one that must stay.

        On a run a value keeps what it has beyond the grid, such as its .99 or its weekday. It stays if the
        run has no room for that, or if it lies far from its own `piece`.
        """
        step, reach = self.sizes
        return np.asarray(_moved(values, piece, to, self.start[:-1].copy(), self._table, step, reach))


@compiled_exactly
def _located(
    values: Floats, cells: NDArray[np.uint8], openings: Floats, first: Indices, pieces: Floats, step: float
) -> tuple[Indices, Floats, Floats, Floats]:
    nearest, found = last_at_or_below(openings, values), np.empty((3, len(values)))
    for i, cell in enumerate(cells):
        p = nearest[i] = min(max(nearest[i], first[cell]), first[cell + 1] - 1)
        low, points, length = pieces[p, 2], pieces[p, 3], pieces[p, 4]
        start = pieces[p, 5] + min(max(np.rint(values[i] / step) - low, 0.0), points - 1) * length
        block = np.floor(start + length / 2)
        found[0, i], found[1, i], found[2, i] = block, start - block, start - block + length
    return nearest, found[0], found[1], found[2]


@compiled_exactly
def _moved(
    values: Floats, own: Indices, to: Floats, starts: Floats, pieces: Floats, step: float, reach: float
) -> Floats:
    moved, leeway = np.empty(len(values)), 1e-3 * step
    for i, p in enumerate(last_at_or_below(starts, to)):
        value, own_least, own_greatest = values[i], pieces[own[i], 0], pieces[own[i], 1]
        least, greatest, low, points = pieces[p, 0], pieces[p, 1], pieces[p, 2], pieces[p, 3]
        length, start, scale = pieces[p, 4], pieces[p, 5], pieces[p, 6]
        point = low + min(max(np.floor((to[i] - start) / length), 0.0), points - 1)
        like = value if own_least < own_greatest else least
        new = like + (point - np.rint(like / step)) * step
        new += step * (new < least - leeway) - step * (new > greatest + leeway)
        new = np.rint(new * scale) / scale if scale else new
        fits = (least == greatest) | ((new >= least - leeway) & (new <= greatest + leeway))
        is_near = (value >= own_least - reach) & (value <= own_greatest + reach)
        moved[i] = min(max(new, least), greatest) if is_near & fits else np.nan
    return moved


def _in_pairs(mass: Floats) -> Indices:
    """Return for each cell the first of its pair, or the cell itself if it has no light neighbour."""
    firsts = np.arange(len(mass))
    for cell in range(2, len(mass)):
        if firsts[cell - 1] == cell - 1 and mass[cell - 1] + mass[cell] <= _PAIRED_SHARE:
            firsts[cell] = cell - 1
    return firsts


def _pieces(values: Floats, counts: Indices, cells: Indices) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Say which values open a piece, and which are point masses among runs. An empty stretch ends a run."""
    opens, is_mass = np.ones(len(values), bool), np.zeros(len(values), bool)
    for begin, end in pairwise([0, *(1 + np.flatnonzero(np.diff(cells))), len(values)]):
        if end - begin > _LISTED:
            gaps, own = np.diff(values[begin:end]), counts[begin:end]
            usual = min(2 * np.sum(own == 2) / max(1, np.sum(own == 1)), np.median(own))  # Poisson's mean
            is_mass[begin:end] = masses = own > 2 + usual + 6 * usual**0.5
            opens[begin + 1 : end] = masses[1:] | masses[:-1] | (gaps > VOID * np.median(gaps))
    return opens, is_mass


def _finest_step(values: Floats, cells: Indices, bits: int) -> float:
    """Return the grid's step, or a power of ten times it if a cell has more steps than are of use."""
    widths = values[np.searchsorted(cells, cells, "right") - 1] - values[np.searchsorted(cells, cells)]
    finest = float(np.median(widths[widths > 0])) / _STEPS_A_CELL
    places, step = float_grid(values, bits)
    step = 10.0 ** math.floor(math.log10(finest)) if places == FULL_PRECISION else step / 10.0**places
    return float(step * 10.0 ** max(0, math.floor(math.log10(finest / step))))


def _even_step(values: Floats, step: float) -> float:
    """Return the least multiple of `step` beyond which the column favours no remainder."""
    while len(points := np.unique(np.rint(values / step))) > _LISTED:
        if not (period := next((each for each in _PERIODS if _is_uneven(points, each)), None)):
            break
        step *= period
    return step


def _is_uneven(points: Floats, period: int) -> bool:
    """Say if the remainders are further from uniform, in total variation, than 0.03 and chance explain."""
    shares = np.bincount((points % period).astype(np.intp), minlength=period) / len(points)
    return bool(np.abs(shares - 1 / period).sum() / 2 > 0.03 + (0.4 * period**0.5 + 1.5) / len(points) ** 0.5)
