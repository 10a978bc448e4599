"""Guessing the owner's code from the leak alone.

    r = the leak's carrier means - those of a smooth model of the leak
    r = M code + the table's own fine structure + the luck of the rows
    guess = M' N^-1 r        N: the covariance of r, fitted to r itself

Real structure gathers in a few pairs of columns and in slow carriers, while a mark lies evenly in all of
them. So N has a variance for each pair and each order, and the guess leans on the pairs that are quiet.
"""

import warnings

import numpy as np
from scipy.special import ndtri
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture

from benchmarks.informed.leak import Leak
from ramark_spark.profile.basis import DELIVERED
from ramark_spark.profile.cells import NULL, Floats, Indices
from ramark_spark.schemes.spread.layers.pairs.noise import Covariance, shape_of

_COMPONENTS = 10
_FITTED_ROWS, _DRAWN_ROWS = 15_000, 100_000
_PRESUMED_STRENGTH = 0.5
_ROUNDS = 4


def guess_code(leak: Leak, random: np.random.Generator) -> Floats:
    """Return a guess at each carrier's sign, with a mean square of 1 among the slowest and among the rest."""
    basis, rows = leak.basis, leak.located.shape[1]
    carriers, everything = basis.carriers, np.arange(len(basis.carriers))
    residual = carriers.means(leak.located, leak.cosines) - _smooth_means(leak, random)
    response, covariance = basis.response(everything), basis.covariance(everything)
    known = shape_of(DELIVERED * _PRESUMED_STRENGTH * response) + covariance / rows

    pairs = np.unique(np.sort(carriers.factors[:, [0, 2]]), axis=0, return_inverse=True)[1].ravel()
    orders = carriers.order_products.astype(np.intp)
    # Structure may be sparse in the means, or in the log density, whose terms reach the means through C.
    in_means = in_density = np.mean(residual**2) / orders
    for _ in range(_ROUNDS):
        shapes = np.stack([np.diag(in_means), shape_of(covariance * np.sqrt(in_density))], dtype=np.float32)
        precision = Covariance.of(np.ones(2), shapes, known).precision
        weighed = precision @ residual
        foreseen = np.einsum("kl,kl->l", covariance, precision @ covariance)
        in_means = _refitted(in_means, weighed**2, precision.diagonal(), pairs, orders)
        in_density = _refitted(in_density, (covariance @ weighed) ** 2, foreseen, pairs, orders)

    # The detector also reads the slowest carriers by themselves, so each part must be cancelled by itself.
    guess, is_fast = weighed @ response, (orders > 1).astype(np.intp)
    return guess / np.sqrt(np.bincount(is_fast, guess**2) / np.bincount(is_fast))[is_fast]


def _smooth_means(leak: Leak, random: np.random.Generator) -> Floats:
    """The carriers' means under a mixture of Gaussians, which learns more of a table than of a mark."""
    scores = ndtri(leak.ranks(random).clip(1e-5, 1 - 1e-5)).T
    mixture = GaussianMixture(
        _COMPONENTS, max_iter=20, reg_covar=0.01, init_params="k-means++", random_state=random.integers(2**31)
    )
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        drawn = mixture.fit(scores[:_FITTED_ROWS]).sample(_DRAWN_ROWS)[0].T
    edges = [np.quantile(own[::5], cells.bounds[1:-1]) for own, cells in zip(drawn, leak.cells, strict=True)]
    located = np.stack(list(map(np.searchsorted, edges, drawn))).astype(np.uint8)
    located[leak.located[:, random.integers(len(scores), size=_DRAWN_ROWS)] == NULL] = NULL
    return leak.basis.carriers.means(located, leak.cosines)


def _refitted(variances: Floats, seen: Floats, foreseen: Floats, pairs: Indices, orders: Indices) -> Floats:
    """One step towards the likeliest variances that are a pair's factor times an order's."""

    def excess(groups: Indices) -> Floats:
        totals = [np.bincount(groups, variances * each)[groups] + 1e-12 for each in (seen, foreseen)]
        return totals[0] / totals[1]

    return variances * (excess(pairs) * excess(orders) / excess(np.zeros_like(pairs))).clip(0.1, 10)
