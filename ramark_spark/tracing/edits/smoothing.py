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
    integrals = _hermite_integrals(masses)
    normal_scores = integrals[:, :, :1] / np.maximum(masses, 1e-12)[:, :, None]
    covariance = gram(reference, normal_scores, normal_scores, weights)
    deviations = np.sqrt(np.maximum(covariance.diagonal(), 1e-12))
    correlation = covariance / np.outer(deviations, deviations)

    hermite = tables.transpose(0, 2, 1) @ integrals
    i, a, j, b = carriers.factors.T
    powers = np.vander(correlation[i, j], _TERMS + 1, increasing=True)[:, 1:]
    return np.asarray(np.sum(powers * hermite[i, a - 1] * hermite[j, b - 1], axis=1))


def _hermite_integrals(masses: Floats) -> Floats:
    """Shape (columns, 256, terms): the integral over each cell of h_n phi, for orthonormal h_1, h_2, ...

    It is the fall of h_(n-1) phi / sqrt(n) across the cell. A column without mass has no fall.
    """
    bounds = ndtri(np.stack([rank_bounds(mass) for mass in masses])).clip(-12, 12)
    earlier, weighted = np.zeros_like(bounds), np.exp(-0.5 * bounds**2) / np.sqrt(2 * np.pi)  # h_(n-1) phi
    integrals = np.empty((_TERMS, *masses.shape))
    for n in range(1, _TERMS + 1):
        integrals[n - 1] = (weighted[:, :-1] - weighted[:, 1:]) / np.sqrt(n)
        earlier, weighted = weighted, (bounds * weighted - np.sqrt(n - 1) * earlier) / np.sqrt(n)
    return integrals.transpose(1, 2, 0)
