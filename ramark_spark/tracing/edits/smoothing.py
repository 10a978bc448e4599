"""What is left of the reference's coefficients in a model that keeps only its correlations.

A retrained model's coefficients lie between the reference's own and these, those of its Gaussian copula.
"""

import numpy as np
from scipy.special import ndtri

from ramark_spark.profile.carriers import Carriers, gram
from ramark_spark.profile.cells import CellMatrix, Floats, rank_bounds

_TERMS = 48


def copula_coefficients(
    carriers: Carriers, tables: Floats, masses: Floats, reference: CellMatrix, weights: Floats | None = None
) -> Floats:
    """Apply Mehler's formula: Cov(f(X), g(Y)) = sum_n rho^n f_n g_n, for Hermite coefficients f_n, g_n.

    `masses`, of shape (columns, 256), are the cells' shares of the reference under the rows' `weights`.
    """
    integrals = np.stack([_hermite_integrals(mass) for mass in masses])
    normal_scores = integrals[:, :, :1] / np.maximum(masses, 1e-12)[:, :, None]
    covariance = gram(reference, normal_scores, normal_scores, weights)
    deviations = np.sqrt(np.maximum(covariance.diagonal(), 1e-12))
    correlation = covariance / np.outer(deviations, deviations)

    hermite = np.einsum("jcn,jca->jan", integrals, tables)
    i, a, j, b = carriers.factors.T
    powers = correlation[i, j][:, None] ** np.arange(1, _TERMS + 1)
    return np.asarray(np.sum(powers * hermite[i, a - 1] * hermite[j, b - 1], axis=1))


def _hermite_integrals(mass: Floats) -> Floats:
    """Shape (256, terms): the integral over each cell of h_n phi, for orthonormal h_1, h_2, ...

    It is the fall of h_(n-1) phi / sqrt(n) across the cell.
    """
    if not mass.any():
        return np.zeros((len(mass), _TERMS))
    bounds = ndtri(rank_bounds(mass)).clip(-12, 12)
    weighted = np.zeros((_TERMS + 1, len(bounds)))  # row n + 1 is h_n phi
    weighted[1] = np.exp(-0.5 * bounds**2) / np.sqrt(2 * np.pi)
    for n in range(1, _TERMS):
        weighted[n + 1] = (bounds * weighted[n] - np.sqrt(n - 1) * weighted[n - 1]) / np.sqrt(n)
    return np.asarray(-np.diff(weighted[1:], axis=1).T / np.sqrt(np.arange(1, _TERMS + 1)))
