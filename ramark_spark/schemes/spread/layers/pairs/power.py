"""What a guilty owner would score on this very table. No key takes part.

The data set's own dependencies are a pilot signal: whatever blurred them in the suspect would have blurred a
mark as much. With the noise that was fitted to the suspect, that predicts the score.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ramark_spark.profile.cells import Floats
from ramark_spark.schemes.spread.layers.layer import Forecast
from ramark_spark.schemes.spread.layers.pairs.coefficients import Coefficients
from ramark_spark.schemes.spread.layers.pairs.evidence import View
from ramark_spark.schemes.spread.layers.pairs.noise import Covariance
from ramark_spark.schemes.spread.layers.pairs.shapes import scaled
from ramark_spark.tracing import limits

_ORDER_BANDS = (2, 6)


def detail(coefficients: Coefficients) -> float:
    """Return any forecast's `detail`, which costs far less than its score."""
    return float(np.sqrt(np.mean(_kept(coefficients) ** 2)))


def forecast(views: list[View], strength: float) -> Forecast:
    coefficients = views[0].coefficients
    kept = _kept(coefficients)
    present = coefficients.presence / np.maximum(coefficients.reference_presence, 1e-9)
    amplitude = limits.DELIVERED_IN_PAIRS * min(strength, limits.LINEAR_UP_TO) * kept * present.clip(max=1)
    luck = np.sqrt(
        np.mean(_variances(coefficients)) * (1 / coefficients.rows + 1 / coefficients.reference_rows)
    )
    score, unsaturated = np.max([_expected_scores(view, amplitude[view.chosen]) for view in views], axis=0)
    return Forecast(
        float(score), float(unsaturated), detail(coefficients), float(views[0].scale / max(luck, 1e-30))
    )


def _kept(coefficients: Coefficients) -> Floats:
    """For each carrier: the share of a mark's amplitude that the table's treatment would have left."""
    # Squared for safety: a generator loses a faint mark sooner than it loses the strong pilot.
    kept = np.minimum(_kept_by_resampling(coefficients) ** 2, _kept_where_faint(coefficients))
    return np.asarray(kept * _kept_by_edits(coefficients))


def _expected_scores(view: View, amplitude: Floats) -> tuple[float, float]:
    """Return a mark's score and unsaturated size. Each bit adds the share of its variance revealed."""
    if not view.scale:
        return 0.0, 0.0
    mark = scaled(view.shapes[0], (amplitude / view.scale).astype(np.float32))
    revealed = Covariance.of(view.noise.sizes, view.shapes, mark).trace_with(mark)
    return math.sqrt(max(revealed, 0.0)), math.sqrt(max(view.noise.trace_with(mark), 0.0))


def _kept_by_edits(coefficients: Coefficients) -> Floats:
    """For each carrier: how far the recognised edits leave its two features what they were."""
    aligned, edit_model, carriers = coefficients.aligned, coefficients.edit_model, coefficients.carriers
    original = aligned.profile.cosines[aligned.kept, :, : carriers.orders]
    overlap = np.einsum("jc,jca,jca->aj", edit_model.masses, edit_model.tables, original)
    size = np.einsum("jc,jca,jca->aj", edit_model.masses, original, original)
    kept = (np.abs(overlap) / np.maximum(size, 1e-9)).clip(max=1).ravel()
    return np.asarray(kept[carriers.first] * kept[carriers.second])


def _kept_by_resampling(coefficients: Coefficients) -> Floats:
    """For each carrier, a lower limit: what the suspect keeps of the reference's structure of like order.

    Even the poorest model keeps the correlations, so it is the structure beyond them that counts.
    """
    weight, orders = coefficients.presence, coefficients.carriers.order_products
    copula, observed = coefficients.copula * weight, coefficients.observed * weight
    finer = coefficients.expected * weight - copula
    own_noise = _variances(coefficients) / coefficients.reference_rows
    bands = np.searchsorted(_ORDER_BANDS, orders)
    terms = np.column_stack([copula, *(finer * (bands == band) for band in range(len(_ORDER_BANDS) + 1))])
    fitted = np.linalg.lstsq(terms, observed)[0]
    misfit = observed - terms @ fitted

    def lower_limit(pilot: Floats, share: float, among: NDArray[np.bool_], noise: float) -> float:
        """Bound the share kept, less the reference's sampling noise, which no suspect could have kept."""
        energy = float(pilot[among] @ pilot[among])
        if energy <= noise:
            return 0.0
        error = np.sqrt(np.mean(misfit[among] ** 2) * energy)
        return float(np.clip((share * energy - 2 * error) / (energy - noise), 0, 1))

    kept = np.zeros(len(orders))
    for band in np.unique(bands):
        among = bands == band
        kept[among] = lower_limit(finer, fitted[1 + band], among, float(own_noise[among].sum()))
    slowest = orders == 1
    correlations = lower_limit(copula, fitted[0], slowest, float(own_noise[slowest].sum()))
    kept[slowest] = np.maximum(kept[slowest], limits.KEPT_BY_A_COPULA * correlations)
    return kept


def _kept_where_faint(coefficients: Coefficients) -> float:
    """The share that is kept of the reference's structure which is as faint as a mark, if it clearly shrank.

    A leaker who subtracts a guess at the mark spares the strong structure. They cannot tell the faint from
    the mark, and so they take as much of the one as of the other.
    """
    weight, variances = coefficients.presence, _variances(coefficients)
    finer = (coefficients.expected - coefficients.copula) * weight
    is_faint = np.abs(finer) < limits.FAINT * np.sqrt(variances)
    finer, residual = finer[is_faint], coefficients.residual[is_faint]
    energy, noise = float(finer @ finer), float(variances[is_faint].sum()) / coefficients.reference_rows
    if energy <= 2 * noise:
        return 1.0
    share = (energy + float(residual @ finer)) / (energy - noise)
    error = math.sqrt(np.mean(residual**2) * energy) / (energy - noise)
    return max(share, 0.0) if share + 2 * error < limits.INTACT_DETAIL else 1.0


def _variances(coefficients: Coefficients) -> Floats:
    """Return the variance of each carrier in one row, were its columns independent."""
    own = coefficients.products.diagonal()
    return np.asarray(own[coefficients.carriers.first] * own[coefficients.carriers.second])
