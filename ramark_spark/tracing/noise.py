"""A residual's covariance, as a sum of known shapes whose sizes are fitted to the residual itself."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from ramark_spark.marks.cells import Floats, Singles

_ROUNDS = 2
_FLOOR = 1e-4
"""Of the largest variance, added to every other, so that single precision can invert the sum."""


@dataclass(frozen=True)
class Covariance:
    sizes: Floats
    precision: Singles
    """N^-1, for N = sum of size * shape."""

    @classmethod
    def fit(cls, residual: Floats, shapes: Sequence[Singles], rounds: int = _ROUNDS) -> "Covariance":
        """Steps towards the maximum likelihood of residual ~ Normal(0, N), from equal shares of its energy.

        At the maximum, u' shape u = trace(N^-1 shape) for u = N^-1 residual. Each round multiplies a size by
        the ratio of the two. One residual pins the sizes only loosely, and stopping early steadies them.
        """
        traces = np.array([np.trace(shape) for shape in shapes], np.float64)
        share = residual @ residual / len(shapes)
        sizes = np.divide(share, traces, out=np.zeros(len(shapes)), where=traces > 0)
        precision = _inverse_of_sum(sizes, shapes)
        for _ in range(rounds):
            weighed = precision @ residual.astype(np.float32)
            seen = np.array([weighed @ shape @ weighed for shape in shapes], np.float64)
            foreseen = np.array([np.vdot(precision, shape) for shape in shapes], np.float64)
            sizes = sizes * (seen / np.maximum(foreseen, 1e-30)).clip(0.1, 10)
            precision = _inverse_of_sum(sizes, shapes)
        return cls(sizes, precision)


def shape_of(directions: Floats | Singles) -> Singles:
    """The covariance of a sum of these columns, each times a standard normal number."""
    directions = np.ascontiguousarray(directions, np.float32)
    return directions @ directions.T


def _inverse_of_sum(sizes: Floats, shapes: Sequence[Singles]) -> Singles:
    total = np.zeros(shapes[0].shape, np.float32)
    for size, shape in zip(sizes, shapes, strict=True):
        blas.saxpy(shape.ravel(), total.ravel(), a=size)
    floor = _FLOOR * total.diagonal().max()
    for attempt in range(6):  # rounding may leave a shape slightly negative in some direction
        total[np.diag_indices(len(total))] += floor * 10**attempt
        factor, failed = lapack.spotrf(total.T, lower=True)
        if not failed:
            break
    else:
        raise np.linalg.LinAlgError("the residual's covariance is not positive")
    lower, _ = lapack.spotri(factor, lower=True, overwrite_c=True)
    inverse: Singles = lower + lower.T
    inverse[np.diag_indices(len(inverse))] /= 2
    return np.ascontiguousarray(inverse)
