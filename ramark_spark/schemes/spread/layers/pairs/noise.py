"""A residual's covariance, as a sum of known shapes whose sizes are fitted to the residual itself."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ramark_spark.profile.cells import Floats, Singles

_ROUNDS = 2
_FLOOR = 1e-4
"""This share of the largest variance is added to all, so that single precision can invert the sum."""
_LEAST_TRACE = 1e-20
"""A shape with a smaller trace is rounding error, and its size would overflow single precision."""


@dataclass(frozen=True)
class Covariance:
    sizes: Floats
    precision: Singles
    """N^-1, for N = sum of size * shape."""

    @classmethod
    def fit(
        cls, residual: Floats, shapes: Singles, rounds: int = _ROUNDS, known: Singles | None = None
    ) -> "Covariance":
        """Steps towards the maximum likelihood of residual ~ Normal(0, N), from equal shares of its energy.

        `shapes` is a stack of matrices. At the maximum, u' shape u = trace(N^-1 shape) for u = N^-1 residual.
        Each round multiplies a size by the ratio of the two. One residual pins the sizes only loosely, and
        stopping early steadies them. `known` is a further part of N, whose size is not fitted.
        """
        traces = np.trace(shapes, axis1=1, axis2=2, dtype=np.float64)
        share = residual @ residual / len(shapes)
        sizes = np.divide(share, traces, out=np.zeros(len(shapes)), where=traces > _LEAST_TRACE)
        precision = inverse_of_sum(sizes, shapes, known)
        for _ in range(rounds):
            weighed = precision @ residual.astype(np.float32)
            seen, foreseen = shapes @ weighed @ weighed, np.tensordot(shapes, precision, 2)
            sizes = sizes * (seen / np.maximum(foreseen, 1e-30, dtype=np.float64)).clip(0.1, 10)
            precision = inverse_of_sum(sizes, shapes, known)
        return cls(sizes, precision)


def shape_of(directions: Floats | Singles) -> Singles:
    """The covariance of a sum of these columns, each times a standard normal number."""
    directions = np.asarray(directions, np.float32)
    return directions @ directions.T


def inverse_of_sum(sizes: Floats, shapes: Singles, known: Singles | None = None) -> Singles:
    total = np.tensordot(sizes.astype(np.float32), shapes, 1)
    if known is not None:
        total += known
    floor = _FLOOR * total.diagonal().max()
    for attempt in range(6):  # rounding may leave a shape slightly negative in some direction
        total[np.diag_indices(len(total))] += floor * 10**attempt
        with suppress(np.linalg.LinAlgError):
            return shape_of(_inverse_factor(total).T)
    raise np.linalg.LinAlgError("the residual's covariance is not positive")


def _inverse_factor(matrix: Singles) -> Singles:
    """L^-1 for matrix = L L', by halves.

    NumPy has no triangular inverse, and SciPy's runs on a second BLAS, whose threads fight NumPy's.
    """
    if len(matrix) <= 64:
        return np.asarray(np.linalg.inv(np.linalg.cholesky(matrix)))
    half = len(matrix) // 2
    inverse = np.zeros_like(matrix)
    first = inverse[:half, :half] = _inverse_factor(matrix[:half, :half])
    below = matrix[half:, :half] @ first.T
    second = inverse[half:, half:] = _inverse_factor(matrix[half:, half:] - below @ below.T)
    inverse[half:, :half] = -second @ (below @ first)
    return inverse
