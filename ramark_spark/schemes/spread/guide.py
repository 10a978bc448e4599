"""The guided step under `spread`."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ramark_spark.profile.basis import MAIN_ORDERS
from ramark_spark.profile.cells import Floats, Indices, Singles
from ramark_spark.profile.compiled import compiled
from ramark_spark.profile.guidance import GRID, LatentColumn, cell_chances, on_grid
from ramark_spark.profile.profile import Profile

_CHUNK = 64
_NOISIEST = 1.5
"""Steps with more noise than this to come are not guided: a shift would be all but forgotten by the end."""


class SpreadGuide:
    """This guide takes a column's features at noise sigma to be their expectations given its noisy latent.

    So the step follows the true likelihood to first order, and fast carriers, which the remaining noise
    would erase, do not push rows about.
    """

    def __init__(
        self,
        profile: Profile,
        latent: Sequence[LatentColumn],
        signs: Floats,
        strength: float,
        one_hot_scale: float,
        on_cells: Floats | float = 0.0,
    ) -> None:
        """Build the guide. `on_cells` are further terms of the log likelihood, of shape (columns, 256)."""
        self._profile, self._latent = profile, latent
        self._strength, self._one_hot_scale = strength, one_hot_scale
        carriers = profile.basis.carriers
        on_carriers, on_main = profile.basis.likelihood_terms(signs)
        # Each column has its cosines and one more feature: the sum of its main-effect terms.
        main = np.einsum("jca,aj->jc", profile.cosines[:, :, :MAIN_ORDERS], on_main.reshape(MAIN_ORDERS, -1))
        self._tables = np.dstack([profile.cosines[:, :, : carriers.orders], main + on_cells])

        # The carriers as a symmetric sparse matrix, by rows.
        rows = np.concatenate([carriers.first, carriers.second])
        order = np.argsort(rows, kind="stable")
        self._partners = np.concatenate([carriers.second, carriers.first])[order].astype(np.uintp)
        self._weights = np.tile(on_carriers, 2)[order].astype(np.float32)
        self._row_starts = np.searchsorted(rows[order], np.arange(carriers.orders * len(latent) + 1))

        self._positions = np.array([column.position for column in latent], np.intp)
        self._sizes = np.array([0 if c.joint is None else len(c.joint) for c in latent], np.intp)
        self._log_priors = np.zeros((len(latent), 256), np.float32)
        for j, column in enumerate(latent):
            if column.joint is not None:
                self._log_priors[j, : len(column.joint)] = np.log(column.joint.sum(axis=1) + 1e-9)
        self._by_level: dict[tuple[float, float], tuple[Singles, float]] = {}
        self._segments: dict[tuple[float, float], NDArray[np.uint64]] = {}

    def level(self, variance: float, sigma: float) -> tuple[Singles, float]:
        """Features by grid point or category, (columns, 257, features); and logits per unit of a one-hot."""
        if (variance, sigma) not in self._by_level:
            # x | z' ~ N(signal z', noise^2) for the next state z' ~ N(mu, Sigma).
            signal = (1 + sigma**2) ** -0.5
            deviation = signal * np.sqrt(sigma**2 + variance)
            tables = np.zeros((len(self._latent), len(GRID), self._tables.shape[2]), np.float32)
            for j, column in enumerate(self._latent):
                if column.joint is None:
                    chances = cell_chances(self._profile.columns[j].cells, signal * GRID, deviation)
                else:
                    chances = column.joint / (column.joint.sum(axis=1, keepdims=True) + 1e-300)
                table = self._tables[j, : chances.shape[1]]
                tables[j, : len(chances)] = np.einsum("gc,ca->ga", chances, table)
            sharpness = self._one_hot_scale * signal / ((sigma * signal) ** 2 + variance)
            self._by_level[variance, sigma] = tables, sharpness
        return self._by_level[variance, sigma]

    def __call__(self, mean: Singles, variance: float, sigma: float) -> None:
        if sigma > _NOISIEST:
            return
        tables, sharpness = self.level(variance, sigma)
        if (variance, sigma) not in self._segments:
            # A feature's value at a grid point and its rise to the next, side by side: one load gets both.
            pairs = np.stack([tables[:, :-1], np.diff(tables, axis=1)], axis=3).transpose(0, 2, 1, 3)
            self._segments[variance, sigma] = np.ascontiguousarray(pairs).view(np.uint64)[..., 0].copy()
        _spread_step(
            mean, np.float32(self._strength * variance), tables, self._segments[variance, sigma],
            self._positions, self._sizes, self._log_priors,
            np.float32(sharpness), self._row_starts, self._partners, self._weights,
        )  # fmt: skip


@compiled
def _aligned_scratch(rows: int) -> tuple[Singles, Singles, Singles]:
    """Three zeroed (rows, _CHUNK) arrays that start on a cache line, so that no vector load spans two."""
    memory = np.zeros(3 * rows * _CHUNK + 16, np.float32)
    start = (16 - np.int64(memory.ctypes.data) // 4 % 16) % 16
    scratch = memory[start : start + 3 * rows * _CHUNK].reshape(3, rows, _CHUNK)
    return scratch[0], scratch[1], scratch[2]


@compiled
def _spread_step(
    mean: Singles,
    step: np.float32,
    tables: Singles,
    segments: NDArray[np.uint64],
    positions: Indices,
    sizes: Indices,
    log_priors: Singles,
    sharpness: np.float32,
    row_starts: Indices,
    partners: NDArray[np.uintp],
    weights: Singles,
) -> None:
    columns, _, per_column = tables.shape
    values, slopes, field = _aligned_scratch(per_column * columns)
    field[:] = 1  # d log Pr / d feature; 1 for the main-effect sums
    chances = np.zeros((max(1, sizes.sum()), _CHUNK), np.float32)
    points, fractions = np.zeros(_CHUNK, np.uint32), np.zeros(_CHUNK, np.float32)
    fetched = np.zeros(_CHUNK, np.uint64)
    halves = fetched.view(np.float32)
    # The denoiser has just emptied the cache. Reading the tables in order refills it sooner than look-ups do.
    for word in segments.ravel()[::8]:
        fetched[0] ^= word
    for start in range(0, len(mean), _CHUNK):
        rows = mean[start : start + _CHUNK]
        used = 0
        for j in range(columns):
            if sizes[j]:
                own = chances[used : used + sizes[j]]
                _category_features(
                    rows, positions[j], log_priors[j], sharpness, tables[j], own, values[j::columns]
                )
                used += sizes[j]
                continue
            for i in range(len(rows)):
                points[i], fractions[i] = on_grid(rows[i, positions[j]])
            for a in range(per_column):
                value, slope, table = values[a * columns + j], slopes[a * columns + j], segments[j, a]
                for i in range(_CHUNK):
                    fetched[i] = table[points[i]]
                for i in range(_CHUNK):
                    slope[i] = halves[2 * i + 1]
                    value[i] = halves[2 * i] + fractions[i] * slope[i]
        _sparse_product(row_starts, partners, weights, values, field)
        used = 0
        for j in range(columns):
            for k in range(max(1, sizes[j])):
                fractions[:] = 0
                for a in range(per_column):
                    f = a * columns + j
                    if sizes[j]:  # d E[f] / d logit_k = p_k (f_k - E[f])
                        own_value = tables[j, k, a]
                        for i in range(_CHUNK):
                            fractions[i] += field[f, i] * (own_value - values[f, i]) * chances[used + k, i]
                    else:
                        for i in range(_CHUNK):
                            fractions[i] += field[f, i] * slopes[f, i]
                scale = step * (sharpness if sizes[j] else np.float32(32))
                for i in range(len(rows)):
                    rows[i, positions[j] + k] += scale * fractions[i]
            used += sizes[j]


@compiled
def _category_features(
    rows: Singles,
    position: int,
    log_prior: Singles,
    sharpness: np.float32,
    table: Singles,
    chances: Singles,
    values: Singles,
) -> None:
    size = len(chances)
    for i in range(len(rows)):
        top, total = np.float32(-np.inf), np.float32(0)
        for k in range(size):
            chances[k, i] = log_prior[k] + sharpness * rows[i, position + k]
            top = max(top, chances[k, i])
        for k in range(size):
            chances[k, i] = np.exp(max(chances[k, i] - top, np.float32(-40)))
            total += chances[k, i]
        for k in range(size):
            chances[k, i] /= total
        for a in range(len(values)):
            expected = np.float32(0)
            for k in range(size):
                expected += chances[k, i] * table[k, a]
            values[a, i] = expected


@compiled
def _sparse_product(
    row_starts: Indices, partners: NDArray[np.uintp], weights: Singles, values: Singles, field: Singles
) -> None:
    for f in range(len(row_starts) - 1):
        target = field[f]
        target[:] = 0
        entry, end = row_starts[f], row_starts[f + 1]
        while entry + 8 <= end:  # eight terms for each store
            w0, w1, w2, w3, w4, w5, w6, w7 = weights[entry : entry + 8]
            p0, p1, p2, p3, p4, p5, p6, p7 = partners[entry : entry + 8]
            for i in range(_CHUNK):
                low = w0 * values[p0, i] + w1 * values[p1, i] + w2 * values[p2, i] + w3 * values[p3, i]
                high = w4 * values[p4, i] + w5 * values[p5, i] + w6 * values[p6, i] + w7 * values[p7, i]
                target[i] += low + high
            entry += 8
        for rest in range(entry, end):
            weight, partner = weights[rest], partners[rest]
            for i in range(_CHUNK):
                target[i] += weight * values[partner, i]
