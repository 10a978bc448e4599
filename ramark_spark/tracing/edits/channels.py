"""What may have happened to one column, as a channel from the reference's cells to the suspect's.

Each function gives the suspect's features, as expected of a reference row in each of the reference's cells:
a table of shape (256, orders). `mass` is the share of the reference in each cell, after any row filter.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ramark_spark.profile.cells import NULL, Cells, Floats, Indices, padded, rank_bounds
from ramark_spark.profile.profile import QUANTILES, Column
from ramark_spark.tracing.sample import ReadColumn

_NOISE_SIZES = np.geomspace(0.002, 2.0, 32)  # in deviations of the column
_GOLDEN = (5**0.5 - 1) / 2


def by_rank(mass: Floats, suspect: Cells, features: Floats) -> Floats:
    """Keep the order, as new units, rounding, clipping, binning and every increasing function do."""
    count = len(suspect.mass)
    integral = np.vstack(
        [np.zeros(features.shape[1]), np.cumsum(features[:count] * suspect.mass[:, None], 0)]
    )
    bounds = rank_bounds(mass)
    at_bounds = np.column_stack([np.interp(bounds, suspect.bounds, column) for column in integral.T])
    return np.asarray(np.diff(at_bounds, axis=0) / np.maximum(mass, 1e-12)[:, None])


def by_reversed_rank(mass: Floats, suspect: Cells, features: Floats) -> Floats:
    """Reverse the order, as a change of sign does."""
    return by_rank(mass[::-1], suspect, features)[::-1]


def by_value(original: Column, suspect: Cells, features: Floats) -> Floats:
    """Keep the values, though others may have joined them and moved their ranks."""
    cells, values = _points(original, padded(original.cells.mass), QUANTILES)
    return _cell_means(cells, features[suspect.locate(values)])


@dataclass(frozen=True)
class Noise:
    shape: str
    size: float
    """The noise's deviation over the column's."""

    def through(self, original: Column, mass: Floats, suspect: Cells, features: Floats) -> Floats:
        """Apply the channel that adds this noise and then keeps the order."""
        count = 16384
        cells, values = _points(original, mass, count)
        noisy = values + self.size * _deviation(original) * _lattice(self.shape, count)
        landing = np.empty(count, np.intp)
        landing[np.argsort(noisy)] = np.searchsorted(suspect.bounds[1:-1], (np.arange(count) + 0.5) / count)
        return _cell_means(cells, features[landing])


def misfit(original: Column, mass: Floats, column: ReadColumn) -> float:
    """How far the suspect's marginal is from the reference's: a mean squared gap between their CDFs."""
    return _misfit(_points(original, mass, QUANTILES)[1], column)


def estimate_noise(original: Column, mass: Floats, column: ReadColumn) -> Noise | None:
    """The noise that best turns the reference's marginal into the suspect's, in these units or in others."""
    values = _points(original, mass, 2048)[1]
    deviation = _deviation(original)
    if not (np.isfinite(values).all() and deviation > 0):
        return None
    low, high = _outer_deciles(column.ordered)

    def fit(noise: Noise) -> float:
        noisy = np.sort(values + noise.size * deviation * _lattice(noise.shape, len(values)))
        own_low, own_high = _outer_deciles(noisy)
        if not (own_high > own_low and np.isfinite(high - low) and high > low):
            return _misfit(noisy, column)
        rescaled = low + (noisy - own_low) * ((high - low) / (own_high - own_low))
        # Two more free parameters must earn their place.
        return min(_misfit(noisy, column), 4 * _misfit(rescaled, column) + 1 / len(column.ordered))

    coarse = min((Noise(shape, size) for shape in ("uniform", "normal") for size in _NOISE_SIZES), key=fit)
    nearby = (Noise(s, coarse.size * f) for s in ("uniform", "normal") for f in np.geomspace(0.85, 1.18, 7))
    return min(nearby, key=fit)


def _misfit(ordered: Floats, column: ReadColumn) -> float:
    cells = column.cells
    below = np.searchsorted(ordered, cells.edges) / len(ordered)
    return float(np.mean((below - cells.bounds[1:-1]) ** 2))


def _outer_deciles(ordered: Floats) -> tuple[float, float]:
    return float(ordered[len(ordered) // 10]), float(ordered[-1 - len(ordered) // 10])


def _deviation(original: Column) -> float:
    finite = original.quantiles[np.isfinite(original.quantiles)]
    return float(finite.std()) if len(finite) else 0.0


def _points(original: Column, mass: Floats, count: int) -> tuple[Indices, Floats]:
    """Cells and values of `count` points that stand for the reference, in increasing order."""
    bounds, own = rank_bounds(mass), original.cells.bounds
    ranks = (np.arange(count) + 0.5) / count
    cells = np.searchsorted(bounds[1:], ranks).clip(max=len(own) - 2)
    within = (ranks - bounds[cells]) / np.maximum(bounds[cells + 1] - bounds[cells], 1e-300)
    own_ranks = own[cells] + within * (own[cells + 1] - own[cells])
    return cells, original.quantiles[(own_ranks * QUANTILES).astype(np.intp).clip(0, QUANTILES - 1)]


@cache
def _lattice(shape: str, count: int) -> Floats:
    """Noise of deviation 1, spread evenly over every run of neighbouring points: far quieter than random."""
    from scipy.special import ndtri

    uniform = ((np.arange(count) + 0.5) * _GOLDEN) % 1
    return np.asarray((2 * uniform - 1) * 3**0.5 if shape == "uniform" else ndtri(uniform))


def _cell_means(cells: Indices, values: Floats) -> Floats:
    counts = np.maximum(np.bincount(cells, minlength=NULL + 1), 1)
    return np.column_stack([np.bincount(cells, column, NULL + 1) / counts for column in values.T])
