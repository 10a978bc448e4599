"""Putting the carriers' means where the leaker wants them, by moving numbers and reweighting rows.

For a function g = theta . carriers, each number moves up the slope of g in its rank, and each row's weight
is multiplied by exp(_BY_WEIGHT g). The means then move by (G + _BY_WEIGHT C) theta, where G is the mean
product of the carriers' slopes and C is their covariance. That is the least change that moves them so far.
"""

import numpy as np
import pyarrow as pa

from benchmarks.informed.leak import Leak
from ramark_spark.profile.basis import MAIN_ORDERS
from ramark_spark.profile.carriers import features
from ramark_spark.profile.cells import CellMatrix, Floats, Indices, Singles
from ramark_spark.schemes.spread.layers.pairs.noise import Covariance

_BY_WEIGHT = 20.0
"""A squared move in rank is taken to cost so many times as much as a squared change of a log weight."""
_RIDGE = 0.1
_ROUNDS, _STEP = 8, 0.5
_HEAVIEST = 5.0


def shift_means(leak: Leak, shift: Floats, log_weights: Floats, random: np.random.Generator) -> pa.Table:
    """Return as many rows, with carrier means that differ by `shift`. Rows start from these `log_weights`."""
    basis, carriers = leak.basis, leak.basis.carriers
    columns, rows = leak.located.shape
    first_ranks = leak.ranks(random)
    ranks, located, donors = first_ranks.copy(), leak.located, np.tile(np.arange(rows), (columns, 1))

    def means(located: CellMatrix, weights: Floats) -> Floats:
        mains = features(located, leak.cosines[:, :, :MAIN_ORDERS]) @ weights
        return (carriers.sums(located, leak.cosines, weights) - basis.main_effects @ mains) / rows

    wanted = means(located, np.ones(rows)) + shift * carriers.present(located) / rows
    covariance = basis.covariance(np.arange(len(carriers))) + _RIDGE * np.eye(len(carriers), dtype=np.float32)
    precision = Covariance.of(np.array([1, _BY_WEIGHT]), [_mobility(leak, ranks), covariance]).precision
    for _ in range(_ROUNDS):
        theta = _STEP * precision @ (wanted - means(located, _weights(log_weights)))
        mains = features(located, leak.cosines[:, :, :MAIN_ORDERS])
        lift = carriers.combined(located, leak.cosines, theta) - theta @ basis.main_effects @ mains
        log_weights = log_weights + _BY_WEIGHT * lift
        pushes = np.stack([theta[own] @ _slopes(leak, located, ranks, j, own) for j, own in _by_column(leak)])
        for j, movable in enumerate(map(np.flatnonzero, leak.movable)):
            # The movable values are only dealt out anew, so each column keeps the values that it had.
            places = movable[np.argsort(ranks[j, movable] + pushes[j, movable])]
            donors[j, places] = movable[np.argsort(first_ranks[j, movable])]
        ranks, located = (np.take_along_axis(each, donors, 1) for each in (first_ranks, leak.located))

    kept = _resampled(_weights(log_weights), random)
    moved = [column.take(own[kept]) for column, own in zip(leak.table.columns, donors, strict=True)]
    return pa.table(moved, schema=leak.table.schema)


def _by_column(leak: Leak) -> list[tuple[int, Indices]]:
    """Each column, with the carriers that it is a factor of."""
    columns = leak.basis.carriers.factors[:, [0, 2]]
    return [(j, np.flatnonzero((columns == j).any(axis=1))) for j in range(len(leak.cells))]


def _slopes(leak: Leak, located: CellMatrix, ranks: Floats, column: int, own: Indices) -> Singles:
    """Shape (own, rows): the slopes of a column's `own` carriers in its rank, or 0 where it cannot move."""
    factors = leak.basis.carriers.factors[own]
    _, order, partner, partner_order = np.where(factors[:, :1] == column, factors, factors[:, [2, 3, 0, 1]]).T
    frequencies = np.pi * np.arange(1, order.max(initial=1) + 1)[:, None]
    slopes = -np.sqrt(2) * frequencies * np.sin(frequencies * ranks[column]) * leak.movable[column]
    partners = features(located[partner], leak.cosines[partner, :, partner_order - 1][:, :, None])
    return slopes.astype(np.float32)[order - 1] * partners


def _mobility(leak: Leak, ranks: Floats) -> Singles:
    """G, the mean product of the carriers' slopes."""
    total = np.zeros((len(leak.basis.carriers),) * 2, np.float32)
    for j, own in _by_column(leak):
        slopes = _slopes(leak, leak.located, ranks, j, own)
        total[np.ix_(own, own)] += slopes @ slopes.T / ranks.shape[1]
    return total


def _weights(log_weights: Floats) -> Floats:
    """Weights with a mean of 1. They level off, so that no few rows take over the table."""
    weights = 1 / (np.exp(np.median(log_weights) - log_weights) + 1 / _HEAVIEST)
    return weights / weights.mean()


def _resampled(weights: Floats, random: np.random.Generator) -> Indices:
    """Take each row as many times as its weight, rounded up or down, and shuffle them."""
    places = np.searchsorted(np.cumsum(weights), np.arange(len(weights)) + random.random())
    return random.permutation(places.clip(max=len(weights) - 1))
