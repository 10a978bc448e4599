"""The evidence that a Gaussian copula leaves, found by rehearsing that copula on the reference.

Such a model fits a curve to each column, takes normal scores through it, and keeps their correlations. Poor
curves bend those by far more than a mark does. But the suspect's columns follow the very curves that were
fitted. So the reference is put through them, and its correlations are the ones to expect. No key takes part.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtr, ndtri

from ramark_spark.profile.basis import DELIVERED
from ramark_spark.profile.carriers import gram
from ramark_spark.profile.cells import NULL, Cells, Floats, Indices, Singles, padded
from ramark_spark.profile.profile import Column
from ramark_spark.schemes.spread.layers.pairs.evidence import View
from ramark_spark.schemes.spread.layers.pairs.noise import Covariance, shape_of
from ramark_spark.tracing.edits import channels
from ramark_spark.tracing.sample import Aligned, ReadColumn

_REFERENCE_ROWS = 131_072
_MOST_LABELS = 12
"""The order that a copula gave to more labels than this cannot be told from its rows."""
_FARTHEST = 5.17
"""Scores are clipped here, where single precision makes a normal score's probability 0 or 1."""
_TAIL = np.array([2.0, 3.0])
_ERROR_ORDERS = 4


@dataclass(frozen=True)
class _Rehearsal:
    """The reference under a copula's normal scores."""

    scores: Floats
    """These are the standardised normal scores of each column's cells: shape (columns, 256)."""
    products: Floats
    """Shape (columns, 1 + _ERROR_ORDERS, columns): each score times each score, and times slow cosines."""

    @classmethod
    def of(cls, aligned: Aligned, own: Floats, by_value: bool) -> "_Rehearsal":
        parts = zip(aligned.originals, aligned.columns, own, strict=True)
        scores, squares = np.stack([_through_the_curve(*part, by_value) for part in parts], axis=1)
        masses = _masses(aligned)
        means = np.einsum("jc,jc->j", masses, scores)
        deviations = np.sqrt((np.einsum("jc,jc->j", masses, squares) - means**2).clip(1e-9))
        scores = (scores - means[:, None]) / deviations[:, None]
        scores[:, NULL] = 0
        reference = aligned.reference[:, :_REFERENCE_ROWS]
        partners = np.dstack([scores, aligned.profile.cosines[aligned.kept, :, :_ERROR_ORDERS]])
        products = gram(reference, scores[:, :, None], partners) / reference.shape[1]
        return cls(scores, products.reshape(len(scores), -1, len(scores)))


def correlation_weights(view: View) -> Floats:
    """Each bit's expected sign, if the suspect came from a Gaussian copula. `view` has all the carriers."""
    aligned = view.coefficients.aligned
    own = _latent_scores(aligned)
    usable = np.flatnonzero(own.any(axis=1))
    if len(usable) < 3:
        return np.zeros(len(aligned.profile.basis.carriers))
    first, second = (usable[each] for each in np.triu_indices(len(usable), 1))

    # By Mehler's formula, scores that are averaged over cells keep about the product of their variances.
    moments = gram(aligned.located, own[:, :, None], own[:, :, None]) / aligned.rows
    kept = np.outer(*[moments.diagonal().clip(1e-9)] * 2)
    latent = (moments / kept).clip(-1, 1)
    np.fill_diagonal(latent, 1)
    luck = _sampling_covariance(latent, first, second) / np.outer(*[np.sqrt(kept[first, second])] * 2)

    def residual_of(rehearsal: _Rehearsal) -> Floats:
        return np.asarray(latent[first, second] - rehearsal.products[first, 0, second])

    # By rank serves a table whose units were changed as well.
    rehearsals = (_Rehearsal.of(aligned, own, by_value) for by_value in (True, False))
    rehearsal = min(rehearsals, key=lambda each: np.median(np.abs(residual_of(each))))
    residual, response = residual_of(rehearsal), _response(view, rehearsal, first, second)

    # A score that is a little wrong moves all of its column's correlations together; some are more wrong.
    wrongness, errors = np.zeros(len(own)), np.zeros((len(first), 1 + _ERROR_ORDERS, len(own)), np.float32)
    for j in usable:
        wrongness[j] = np.sqrt(np.mean(residual[(first == j) | (second == j)] ** 2))
    for one, other in ((first, second), (second, first)):
        errors[np.arange(len(first)), :, one] = rehearsal.products[other, :, one] * wrongness[one, None]
    shapes = [
        shape_of(errors[:, 0]),
        shape_of(errors[:, 1:].reshape(len(first), -1)),
        luck,
        np.diag(np.square(wrongness[first] * wrongness[second])),
    ]
    known = (shape_of(response) + luck / aligned.rows).astype(np.float32)
    rounds = int(np.clip(2000 // len(first), 2, 20))
    noise = Covariance.fit(residual, [shape.astype(np.float32) for shape in shapes], rounds, known)
    estimate = (noise.solve(residual) @ response).astype(np.float64)
    return np.asarray(np.tanh(estimate / (1 - noise.squared_lengths(response).clip(0, 0.9))))


def _response(view: View, rehearsal: _Rehearsal, first: Indices, second: Indices) -> Singles:
    """Shape (pairs, K): how far each bit moves each correlation, which is nearly a sum of its carriers."""
    aligned, carriers = view.coefficients.aligned, view.coefficients.carriers
    cosines = aligned.profile.cosines[aligned.kept]
    on_cosines = np.einsum("jc,jc,jca->ja", _masses(aligned), rehearsal.scores, cosines)
    pair = np.full((carriers.columns, carriers.columns), len(first))
    pair[first, second] = pair[second, first] = np.arange(len(first))
    i, a, j, b = carriers.factors.T
    weights = DELIVERED * aligned.profile.default_strength * on_cosines[i, a - 1] * on_cosines[j, b - 1]
    places, shape = (pair[i, j], np.arange(len(carriers))), (len(first) + 1, len(carriers))
    return np.asarray(csr_array((weights.astype(np.float32), places), shape) @ view.response)[:-1]


def _masses(aligned: Aligned) -> Floats:
    return np.stack([padded(column.cells.mass) for column in aligned.originals])


def _latent_scores(aligned: Aligned) -> Floats:
    """Shape (columns, 256): the mean normal score of each of the suspect's cells; zeros where it is unknown.

    A copula puts labels in an order of its own. The other columns' means rise or fall along that order.
    """
    scores = np.stack([column.cells.normal_scores() for column in aligned.columns])
    unordered = [j for j, each in enumerate(aligned.originals) if each.labels and len(each.cells.mass) > 2]
    scores[unordered] = 0
    few = [j for j in unordered if len(aligned.columns[j].cells.mass) <= _MOST_LABELS and scores.any()]
    others = [table[cells] for table, cells in zip(scores, aligned.located, strict=True)] if few else []
    for j in few:
        mass, labels = aligned.columns[j].cells.mass, aligned.located[j].astype(np.intp)
        sums = np.stack([np.bincount(labels, each, 256)[: len(mass)] for each in others])
        axis = np.linalg.svd(sums / np.sqrt(mass), full_matrices=False)[2][0]
        order = np.argsort(axis / np.sqrt(mass))
        scores[j, order] = Cells(np.empty(0), mass[order]).normal_scores()[: len(mass)]
    return scores


def _through_the_curve(original: Column, column: ReadColumn, own: Floats, by_value: bool) -> Floats:
    """Shape (2, 256): for each of the reference's cells, the mean of the copula's score and of its square."""
    if original.labels:  # a label's rows are spread at random over its stretch of the normal curve
        return np.stack([channels.by_value(original, column.cells, own[:, None])[:, 0], np.ones(256)])
    values, ordered = original.quantiles, column.ordered
    if not (by_value and np.isfinite([values[[0, -1]], ordered[[0, -1]]]).all()):
        return np.stack([original.cells.normal_scores(), np.ones(256)])
    ranks = (np.searchsorted(ordered, values, "left") + np.searchsorted(ordered, values, "right")) / 2
    scores = ndtri(ranks / len(ordered))
    for side in (-1, 1):  # the suspect has too few rows in its tails, so those are carried straight on
        inner, outer = ordered[(ndtr(side * _TAIL) * len(ordered)).astype(np.intp)]
        if inner != outer:
            beyond = side * values > side * outer
            scores[beyond] = side * (_TAIL[1] + 0.8 * (values[beyond] - outer) / (outer - inner))
    scores, cells = scores.clip(-_FARTHEST, _FARTHEST), original.cells.locate(values)
    counts = np.bincount(cells, minlength=256).clip(1)
    return np.stack([np.bincount(cells, scores**power, 256) / counts for power in (1, 2)])


def _sampling_covariance(r: Floats, first: Indices, second: Indices) -> Floats:
    """Return the covariance of one normal row's correlations, which are `r` (Pearson and Filon 1898)."""
    i, j, k, m = first[:, None], second[:, None], first[None], second[None]
    ik, im, jk, jm, ij, km = r[i, k], r[i, m], r[j, k], r[j, m], r[i, j], r[k, m]
    both = 0.5 * ij * km * (ik**2 + im**2 + jk**2 + jm**2)
    return np.asarray(both + ik * jm + im * jk - ij * (ik * im + jk * jm) - km * (ik * jk + im * jm))
