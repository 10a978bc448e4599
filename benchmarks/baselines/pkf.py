"""PKF (Che et al. 2025): each row is moved along e_v by a sinusoid of its binned position along e_u.

Departures: Each owner has a random e_u and e_v on standardised columns, and a period is 0.32 deviations, so
that keys differ. The score is -log10 FAP at that one frequency, in the standard normalisation, without far or
nearly empty bins. All keys are scored on 1,500 rows, the best 2,000 on every row.
"""

from functools import cached_property

import numpy as np
import pyarrow as pa
from scipy.special import ndtri

from benchmarks.baselines.base import Baseline, replaced
from benchmarks.baselines.hashing import uniforms
from ramark_spark.auditing.columns import Floats, floats
from ramark_spark.profile.compiled import compiled
from ramark_spark.schemes.sinusoid.periodogram import log10_fap, power

BETA = 0.02
BINS_PER_PERIOD = 16
REACH = 128
"""Bins on each side of zero: 2.56 deviations."""
FEWEST_ROWS = 3
SCREENED_ROWS, SHORTLIST = 1500, 2000


class Pkf(Baseline):
    title = "PKF"
    ladder = (0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 1.0)  # amplitude A, in deviations

    def release(self, owner: int, seed: bytes) -> pa.Table:
        table = self.original(seed)
        e_u, e_v = (direction[owner] for direction in self._directions)
        wave = np.sin(2 * np.pi * np.floor(e_u @ self._standardised(table) / BETA) / BINS_PER_PERIOD)
        return replaced(
            table,
            {
                name: floats(table[name]) + self.strength * wave * e_v[j] * self.provider.deviation(name)
                for j, name in self.present(table)
            },
        )

    def scores(self, suspect: pa.Table, seed: bytes) -> Floats:
        x = self._standardised(suspect).astype(np.float32)
        e_u, e_v = (direction.astype(np.float32) for direction in self._directions)
        scores = _significance(x[:, :SCREENED_ROWS].copy(), e_u, e_v)
        best = np.argsort(scores)[-SHORTLIST:]
        scores[best] = _significance(x, e_u[best], e_v[best])
        return scores

    def threshold(self, chance: float) -> float:
        return float(-np.log10(chance))

    @cached_property
    def _directions(self) -> tuple[Floats, Floats]:
        e_u, e_v = np.split(ndtri(uniforms(self.provider.keys, 2 * len(self.provider.marked))), 2, axis=1)
        e_u /= np.linalg.norm(e_u, axis=1, keepdims=True)
        e_v -= (e_u * e_v).sum(axis=1, keepdims=True) * e_u
        return e_u, e_v / np.linalg.norm(e_v, axis=1, keepdims=True)

    def _standardised(self, table: pa.Table) -> Floats:
        """Shape (marked columns, rows). A deleted column is all zeros."""
        x = np.zeros((len(self.provider.marked), len(table)))
        for j, name in self.present(table):
            x[j] = (floats(table[name]) - self.provider.ordered[name].mean()) / self.provider.deviation(name)
        return x


@compiled
def _significance(x: Floats, e_u: Floats, e_v: Floats) -> Floats:
    columns, rows = x.shape
    bins = 2 * REACH + 2  # the first and last gather the rows that are out of reach
    angle = 2 * np.pi * np.arange(bins) / BINS_PER_PERIOD
    cosine, sine = np.cos(angle), np.sin(angle)
    u, v = np.empty(rows, np.float32), np.empty(rows, np.float32)
    place = np.empty(rows, np.uint32)
    sums, counts, signal = np.empty(bins), np.empty(bins, np.int32), np.empty((3, bins))
    scores = np.empty(len(e_u))
    for k in range(len(e_u)):
        u[:], v[:], sums[:], counts[:] = REACH + 1, 0, 0, 0
        for j in range(columns):
            along_u, along_v = np.float32(e_u[k, j] / BETA), e_v[k, j]
            for i in range(rows):
                u[i] += along_u * x[j, i]
                v[i] += along_v * x[j, i]
        for i in range(rows):
            place[i] = min(max(u[i], np.float32(0)), np.float32(bins - 1))
        for i in range(rows):
            sums[place[i]] += v[i]
            counts[place[i]] += 1
        used = 0
        for b in range(1, bins - 1):
            if counts[b] >= FEWEST_ROWS:
                signal[0, used], signal[1, used], signal[2, used] = cosine[b], sine[b], sums[b] / counts[b]
                used += 1
        scores[k] = -log10_fap(power(signal[0, :used], signal[1, :used], signal[2, :used]), used)
    return scores
