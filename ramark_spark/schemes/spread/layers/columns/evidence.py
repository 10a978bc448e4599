"""The evidence in single columns: each bit's expected sign, from the suspect's sample. No key takes part.

    r_k = the mean of f_k over the suspect - that over the reference  =  kept_k amplitude_k code_k + noise

What was kept, and the noise, differ by column: a model may copy labels exactly and fit numbers by a curve. So
each column weighs a grid of such fates by their likelihood, under a prior that its like columns share.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from ramark_spark.profile.cells import Cells, Floats, Indices, cell_mass, padded
from ramark_spark.profile.marginals import LOWEST_ORDER, Marginals
from ramark_spark.profile.profile import QUANTILES, Column
from ramark_spark.tracing.edits import channels
from ramark_spark.tracing.edits.filters import kept_masses
from ramark_spark.tracing.sample import Aligned, ReadColumn

_FATES = np.array(
    list(
        product(
            [0, 0.2, 0.5, 1, 2.2],  # the multiple of the default amplitude that is there
            [np.inf, 16, 7],  # the order at which a blur has taken 40% of that
            [0.3, 1, 2, 4, 10, 30, 100, 1000],  # even noise, over the variance that the rows' luck has
            [0, 0.02, 0.06, 0.2, 0.6],  # a smooth distortion
        )
    )
)
_PRIOR_ROUNDS = 2
_PLAUSIBLE = 8.0
"""The most by which a strong mark multiplies the energy that the default and the luck of the rows give."""
_RANKS = np.linspace(0.02, 0.98, 49)


@dataclass(frozen=True)
class SingleEvidence:
    """An entry for each bit of the second layer, which is zero if the suspect lacks the bit's column."""

    signs: Floats
    residual: Floats
    precision: Floats
    """Each bit's precision is one over its noise's variance."""
    in_shares: NDArray[np.bool_]
    disturbance: float
    """The residual's energy, over what the luck of the rows explains."""

    @classmethod
    def of(cls, marginals: Marginals, aligned: Aligned, keep: Floats) -> "SingleEvidence":
        """Weigh the suspect's single columns, given the row filters `keep` that were found."""
        signs, residual, precision, luck = np.zeros((4, len(marginals)))
        ripples: list[_Fates] = []
        shares: list[_Fates] = []
        for j, original, column, filtered in zip(
            aligned.kept, aligned.originals, aligned.columns, kept_masses(aligned, keep), strict=True
        ):
            if len(bits := np.flatnonzero(marginals.columns == j)):
                residual[bits] = _residual(marginals, bits, original, column, filtered)
                luck[bits] = 1 / len(column.ordered) + 1 / aligned.reference.shape[1]
                alike = ripples if marginals.orders[bits[0]] else shares
                alike.append(_Fates.of(marginals, bits, residual[bits], len(column.ordered)))
        for alike in filter(None, (ripples, shares)):
            for fates, posterior in zip(alike, _posteriors(alike), strict=True):
                signs[fates.bits], precision[fates.bits] = (
                    posterior @ fates.signs,
                    posterior @ fates.precisions,
                )
        return cls(
            signs,
            residual,
            precision,
            marginals.orders == 0,
            float(residual @ residual / max(luck.sum(), 1e-30)),
        )


@dataclass(frozen=True)
class _Fates:
    """One column under each of the fates."""

    bits: Indices
    log_likelihoods: Floats
    signs: Floats
    precisions: Floats

    @classmethod
    def of(cls, marginals: Marginals, bits: Indices, residual: Floats, rows: int) -> "_Fates":
        (kept, blur, even, smooth), orders = _FATES.T[:, :, None], marginals.orders[bits]
        # A smooth distortion falls off with a ripple's order, and grows with a category's share.
        share = 1 / np.square(marginals.functions[bits]).max(axis=1)
        exposure = np.where(orders, (LOWEST_ORDER / np.maximum(orders, 1)) ** 2, share)
        precision = 1 / (even / rows + smooth**2 * exposure)
        signal = kept * marginals.amplitudes[bits] * np.exp(-0.5 * (orders / blur) ** 2)
        pull = signal * residual * precision
        log_density = (
            np.logaddexp(pull, -pull) + (np.log(precision) - (residual**2 + signal**2) * precision) / 2
        )
        return cls(bits, log_density.sum(axis=1), np.tanh(pull), precision)


def _residual(
    marginals: Marginals, bits: Indices, original: Column, column: ReadColumn, filtered: Floats
) -> Floats:
    # A generator that loses dependencies makes labels look as if they had changed places. Shares tell.
    if column.as_written:
        residual = _residual(marginals, bits, original, column.as_written, filtered)
        if residual @ residual < _PLAUSIBLE * np.sum(
            marginals.amplitudes[bits] ** 2 + 1 / len(column.ordered)
        ):
            return residual
    seen = cell_mass(_cells_in_its_units(original, filtered, column).locate(column.values))
    # Its errors can also pass for a filter, which then explains only some of the columns.
    gaps = [marginals.functions[bits] @ (seen - mass) for mass in (filtered, padded(original.cells.mass))]
    return np.asarray(min(gaps, key=lambda gap: float(gap @ gap)))


def _posteriors(alike: list[_Fates]) -> Floats:
    """Return posteriors (columns, fates), under a prior learnt from them by expectation and maximisation."""
    likelihoods = np.stack([fates.log_likelihoods for fates in alike])
    posteriors = softmax(likelihoods, axis=1)
    for _ in range(_PRIOR_ROUNDS):
        posteriors = softmax(likelihoods + np.log(posteriors.sum(axis=0) + 1 / len(_FATES)), axis=1)
    return np.asarray(posteriors)


def _cells_in_its_units(original: Column, mass: Floats, column: ReadColumn) -> Cells:
    """The reference's cells, scaled and shifted if the suspect's numbers clearly were."""
    if original.labels or (misfit := channels.misfit(original, mass, column)) < 1e-3:
        return original.cells
    theirs = original.quantiles[(_RANKS * QUANTILES).astype(np.intp)]
    own = column.ordered[(_RANKS * len(column.ordered)).astype(np.intp)]
    if not (np.isfinite([theirs, own]).all() and theirs[-1] > theirs[0]):
        return original.cells
    # A quantile is the surer, the denser the values around it are.
    gaps = np.convolve(np.gradient(theirs), np.ones(5), "same")
    weights = 1 / np.square(gaps / gaps.max() + 1e-4)
    centres = [np.average(values, weights=weights) for values in (theirs, own)]
    slope = weights @ ((theirs - centres[0]) * (own - centres[1])) / (weights @ (theirs - centres[0]) ** 2)
    if not 0 < slope < np.inf:
        return original.cells
    moved = Cells((original.cells.edges - centres[0]) * slope + centres[1], original.cells.mass)
    below = np.searchsorted(column.ordered, moved.edges) / len(column.ordered)
    return moved if np.mean((below - moved.bounds[1:-1]) ** 2) < misfit / 4 else original.cells
