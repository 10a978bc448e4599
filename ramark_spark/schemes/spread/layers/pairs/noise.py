"""A residual's covariance, as a sum of known shapes whose sizes are fitted to the residual itself."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.linalg import blas, lapack
from threadpoolctl import ThreadpoolController

from ramark_spark.profile.cells import Floats, Singles

_ROUNDS = 2
_FLOOR = 1e-4
"""This share of the largest variance is added to all, so that single precision can invert the sum."""
_LEAST_TRACE = 1e-20
"""A shape with a smaller trace is rounding error, and its size would overflow single precision."""


@dataclass(frozen=True)
class Covariance:
    """N = sum of size * shape. Its inverse costs three times its factor, so it is formed only on demand."""

    sizes: Floats
    factor: Singles
    """This is L, for N = L L', in Fortran's order."""

    @classmethod
    def of(cls, sizes: Floats, shapes: Sequence[Singles], known: Singles | None = None) -> "Covariance":
        """Add up symmetric shapes. `known` is a further part of N, of size 1."""
        parts = [*zip(sizes, shapes, strict=True), *([] if known is None else [(1.0, known)])]
        with _on_one_thread():
            for attempt in range(1, 7):  # rounding may leave a shape slightly negative in some direction
                flat = np.zeros(shapes[0].size, np.float32)
                for size, shape in parts:
                    flat = blas.saxpy(shape.ravel(), flat, a=size)
                diagonal = flat[:: len(shapes[0]) + 1]
                diagonal += _FLOOR * diagonal.max() * (10**attempt // 9)
                factor, failed = lapack.spotrf(flat.reshape(shapes[0].shape).T, lower=True, overwrite_a=True)
                if not failed:
                    return cls(sizes, factor)
        raise np.linalg.LinAlgError("the residual's covariance is not positive")

    @classmethod
    def fit(
        cls, residual: Floats, shapes: Sequence[Singles], rounds: int = _ROUNDS, known: Singles | None = None
    ) -> "Covariance":
        """Steps towards the maximum likelihood of residual ~ Normal(0, N), from equal shares of its energy.

        At the maximum, u' shape u = trace(N^-1 shape) for u = N^-1 residual. Each round multiplies a size by
        the ratio of the two. One residual pins the sizes only loosely, and stopping early steadies them.
        """
        traces = np.array([np.trace(shape, dtype=np.float64) for shape in shapes])
        share = residual @ residual / len(shapes)
        sizes = np.divide(share, traces, out=np.zeros(len(shapes)), where=traces > _LEAST_TRACE)
        noise = cls.of(sizes, shapes, known)
        for _ in range(rounds):
            weighed = noise.solve(residual)
            seen, foreseen = np.array([(weighed @ s @ weighed, noise.trace_with(s)) for s in shapes], float).T
            noise = cls.of(noise.sizes * (seen / foreseen.clip(1e-30)).clip(0.1, 10), shapes, known)
        return noise

    def solve(self, vectors: Floats | Singles) -> Singles:
        """Return N^-1 times a vector, or times each column of a matrix."""
        if not vectors.size:
            return vectors.astype(np.float32)
        with _on_one_thread():
            return np.asarray(lapack.spotrs(self.factor, vectors, lower=True)[0])

    def squared_lengths(self, directions: Singles) -> Singles:
        """Return d' N^-1 d for each column d."""
        with _on_one_thread():
            whitened = blas.strsm(1, self.factor, directions.T, side=1, lower=True, trans_a=True)
        return np.asarray(np.einsum("bk,bk->b", whitened, whitened))

    def trace_with(self, shape: Singles) -> float:
        """Return trace(N^-1 shape), for a symmetric shape."""
        half = self._half_of_inverse
        return float(2 * np.einsum("ij,ij->i", half, shape).sum(dtype=np.float64))

    @property
    def precision(self) -> Singles:
        """Return N^-1."""
        return np.asarray(self._half_of_inverse + self._half_of_inverse.T)

    @cached_property
    def _half_of_inverse(self) -> Singles:
        """This triangle and its transpose add up to N^-1."""
        with _on_one_thread():
            half = np.asarray(lapack.spotri(self.factor, lower=True)[0].T)
        half[np.diag_indices(len(half))] /= 2
        return half


def shape_of(directions: Floats | Singles) -> Singles:
    """The covariance of a sum of these columns, each times a standard normal number."""
    directions = np.asarray(directions, np.float32)
    return directions @ directions.T


def _on_one_thread() -> AbstractContextManager[object]:
    """SciPy runs on a second BLAS, whose threads would fight NumPy's."""
    limits: AbstractContextManager[object] = _libraries().limit(limits=1, user_api="blas")
    return limits


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()
