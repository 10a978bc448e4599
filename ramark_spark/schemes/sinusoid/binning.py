"""The mapping from rows to per-bin means, and its score, for many sinusoid keys at once."""

import math
from dataclasses import dataclass

import numpy as np

from ramark_spark.profile.cells import Floats, Singles
from ramark_spark.profile.compiled import compiled
from ramark_spark.profile.keys import Material
from ramark_spark.schemes.sinusoid.key import Mapping, directions
from ramark_spark.schemes.sinusoid.periodogram import log10_fap, power

_REACH = 6.0
"""Bins cover this far either side of zero, in the frame's deviations. Rows beyond are left out."""
_CHUNK, _KEYS_AT_ONCE = 256, 32
_ROWS_AT_ONCE = 2**16
_COUNT_BITS, _FIXED_POINT = 20, 2.0**20


@dataclass(frozen=True)
class Binning:
    projection: Floats
    """This matrix takes a suspect's normal scores to the frame: shape (frame, columns)."""
    mapping: Mapping

    @property
    def bins(self) -> int:
        return 2 * math.ceil(_REACH / self.mapping.beta)

    @property
    def u(self) -> Floats:
        return np.asarray((np.arange(self.bins) - self.bins // 2) / self.mapping.s, np.float64)

    def sums(self, scores: Singles, material: Material) -> Floats:
        """Shape (keys, 2, bins): the rows in each bin, and their sum of v. `scores` is (columns, rows)."""
        e_u, e_v = (np.einsum("kf,fc->kc", e, self.projection) for e in directions(material))
        spare = ((0, 0), (0, -len(scores) % 4))  # the kernel takes columns four at a time
        along_u = np.pad(e_u / self.mapping.beta, spare).astype(np.float32)
        along_v = np.pad(e_v * _FIXED_POINT, spare).astype(np.float32)
        sums = np.zeros((len(material), 2, self.bins))
        for start in range(0, scores.shape[1], _ROWS_AT_ONCE):
            _add_bin_sums(
                np.ascontiguousarray(scores[:, start : start + _ROWS_AT_ONCE]), along_u, along_v, sums
            )
        return sums

    def scores(self, sums: Floats, rows: int) -> Floats:
        """-log10 FAP for each key."""
        phase = 2 * np.pi * self.mapping.omega * self.u
        result = np.empty(len(sums))
        _score_bins(np.ascontiguousarray(sums), np.cos(phase), np.sin(phase), fewest_rows(rows), result)
        return result


def fewest_rows(rows: int) -> int:
    """Return the rows that a bin needs. With fewer its mean is mostly noise, yet would count like any."""
    return min(20, max(2, rows // 500))


@dataclass(frozen=True)
class SinusoidScorer:
    """This scores keys on rows that it holds."""

    binning: Binning
    scores: Singles

    def __call__(self, material: Material) -> Floats:
        blocks = (material[start : start + 1024] for start in range(0, len(material), 1024))
        rows = self.scores.shape[1]
        return np.concatenate(
            [[], *(self.binning.scores(self.binning.sums(self.scores, b), rows) for b in blocks)]
        )


@compiled
def _add_bin_sums(scores: Singles, along_u: Singles, along_v: Singles, sums: Floats) -> None:
    """Add the rows to each key's bins. Count and fixed-point v share an integer, so a row costs one add."""
    columns, rows = scores.shape
    keys, _, bins = sums.shape
    half = np.float32(bins // 2)
    x = np.zeros((along_u.shape[1], _CHUNK), np.float32)
    u, v = np.empty(_CHUNK, np.float32), np.empty(_CHUNK, np.float32)
    place, packed = np.empty(_CHUNK, np.uint32), np.empty(_CHUNK, np.int64)
    totals = np.empty((_KEYS_AT_ONCE, bins + 2), np.int64)  # the two end bins catch rows out of reach
    for first_key in range(0, keys, _KEYS_AT_ONCE):
        block = min(_KEYS_AT_ONCE, keys - first_key)
        totals[:] = 0
        for start in range(0, rows, _CHUNK):
            width = min(_CHUNK, rows - start)
            for j in range(columns):
                source = scores[j, start : start + width]
                for i in range(width):
                    x[j, i] = source[i]
            for k in range(block):
                a, b = along_u[first_key + k], along_v[first_key + k]
                u[:] = 0
                v[:] = 0
                for j in range(0, len(x), 4):
                    a0, a1, a2, a3 = a[j], a[j + 1], a[j + 2], a[j + 3]
                    b0, b1, b2, b3 = b[j], b[j + 1], b[j + 2], b[j + 3]
                    for i in range(_CHUNK):
                        x0, x1, x2, x3 = x[j, i], x[j + 1, i], x[j + 2, i], x[j + 3, i]
                        u[i] += a0 * x0 + a1 * x1 + a2 * x2 + a3 * x3
                        v[i] += b0 * x0 + b1 * x1 + b2 * x2 + b3 * x3
                for i in range(_CHUNK):
                    shifted = min(max(np.floor(u[i]), -half - np.float32(1)), half) + half + np.float32(1)
                    place[i] = np.int32(shifted)
                    packed[i] = (np.int64(np.int32(v[i])) << _COUNT_BITS) + 1
                total = totals[k]
                for i in range(width):
                    total[place[i]] += packed[i]
        for k in range(block):
            for c in range(bins):
                sums[first_key + k, 0, c] += totals[k, c + 1] & ((1 << _COUNT_BITS) - 1)
                sums[first_key + k, 1, c] += (totals[k, c + 1] >> _COUNT_BITS) / _FIXED_POINT


@compiled
def _score_bins(sums: Floats, cosine: Floats, sine: Floats, fewest: int, result: Floats) -> None:
    kept = np.empty((3, len(cosine)))
    for k in range(len(sums)):
        count = 0
        for c in range(len(cosine)):
            if sums[k, 0, c] >= fewest:
                kept[0, count], kept[1, count] = cosine[c], sine[c]
                kept[2, count] = sums[k, 1, c] / sums[k, 0, c]
                count += 1
        result[k] = -log10_fap(power(kept[0, :count], kept[1, :count], kept[2, :count]), count)
