"""Sums of z sin(2 pi a.z) over rows z, for many vectors a at once: the sine term of a Lomb-Scargle fit."""

import numpy as np

from ramark_spark.profile.cells import Floats, Singles
from ramark_spark.profile.compiled import compiled

_CHUNK = 384


def sine_moments(scores: Singles, weights: Singles, turns: Floats) -> Floats:
    """Return the sums (keys, columns) for `scores` (columns, rows), `weights` and `turns` (keys, columns).

    A key's result does not depend on its place among the others, even in its rounding.
    """
    padded = np.pad(turns, ((0, 0), (0, -len(scores) % 4))).astype(np.float32)  # four columns at a time
    sums = np.zeros(padded.shape)
    _add_sine_moments(np.ascontiguousarray(scores), np.ascontiguousarray(weights), padded, sums)
    return sums[:, : len(scores)]


def unweighted_moments(scores: Singles, turns: Floats) -> Floats:
    return sine_moments(scores, np.ones(scores.shape[1], np.float32), turns)


@compiled
def _add_sine_moments(scores: Singles, weights: Singles, turns: Singles, sums: Floats) -> None:
    columns, rows = scores.shape
    z = np.zeros((turns.shape[1], _CHUNK), np.float32)
    weight, wave = np.empty(_CHUNK, np.float32), np.empty(_CHUNK, np.float32)
    # sin(2 pi t) for |t| <= 1/2, to within 1e-5. The library's sine takes no vector instructions.
    c1, c3, c5 = np.float32(6.283056), np.float32(-41.331211), np.float32(81.366749)
    c7, c9 = np.float32(-74.477586), np.float32(32.780536)
    for start in range(0, rows, _CHUNK):
        width = min(_CHUNK, rows - start)
        for i in range(_CHUNK):
            weight[i] = weights[start + i] if i < width else 0
        for j in range(columns):
            for i in range(width):
                z[j, i] = scores[j, start + i]
        for k in range(len(turns)):
            wave[:] = 0
            for j in range(0, len(z), 4):
                a0, a1, a2, a3 = turns[k, j], turns[k, j + 1], turns[k, j + 2], turns[k, j + 3]
                for i in range(_CHUNK):
                    wave[i] += a0 * z[j, i] + a1 * z[j + 1, i] + a2 * z[j + 2, i] + a3 * z[j + 3, i]
            for i in range(_CHUNK):
                t = wave[i] - np.rint(wave[i])
                square = t * t
                wave[i] = weight[i] * t * (c1 + square * (c3 + square * (c5 + square * (c7 + square * c9))))
            for j in range(0, len(z), 4):
                s0 = s1 = s2 = s3 = np.float32(0)
                for i in range(_CHUNK):
                    s0 += wave[i] * z[j, i]
                    s1 += wave[i] * z[j + 1, i]
                    s2 += wave[i] * z[j + 2, i]
                    s3 += wave[i] * z[j + 3, i]
                sums[k, j] += s0
                sums[k, j + 1] += s1
                sums[k, j + 2] += s2
                sums[k, j + 3] += s3
