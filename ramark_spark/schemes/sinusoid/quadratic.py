"""A close upper bound on P(w'Qw >= q) for a uniform unit vector w. The manual has the proof.

With Q's eigenvalues l_i and normal g_i, the event is X = sum (l_i - q) g_i^2 >= 0. For X's moment generating
function M, any tilt t > 0 at which it is finite, and any period T,

    P(X >= 0) <= 1 / T * sum over all integers n of M(s_n) / s_n,    s_n = t + 2 pi i n / T
"""

import numpy as np

from ramark_spark.profile.cells import Floats

_TERMS = 256
_BISECTIONS = 40
_SLACK = 6.0
"""T is so long that the sum exceeds the chance by a share of about e^-_SLACK."""


def quadratic_tail(eigenvalues: Floats, levels: Floats) -> Floats:
    """Bound P(w'Qw >= q) for each of the `levels` q."""
    gaps = eigenvalues - levels[:, None]
    widest = gaps.max(axis=1)
    chances = np.where((widest <= 0) & gaps.any(axis=1), 0.0, 1.0)
    chances[widest > 0] = _bound(gaps[widest > 0] / widest[widest > 0, None])
    return chances


def _bound(gaps: Floats) -> Floats:
    """Bound P(X >= 0) by row. Its top gap is 1, so M(t) = prod (1 - 2 t gap)^(-1/2) is finite for t < 1/2."""
    low, high = np.zeros((len(gaps), 1)), np.full((len(gaps), 1), 0.5)
    for _ in range(_BISECTIONS):  # towards the least M(t) / t
        tilt = (low + high) / 2
        is_past = (gaps / (1 - 2 * tilt * gaps)).sum(axis=1, keepdims=True) > 1 / tilt
        low, high = np.where(is_past, low, tilt), np.where(is_past, tilt, high)
    room = 1 - 2 * tilt * gaps
    log_moment, rates = -np.log(room).sum(axis=1, keepdims=True) / 2, 2 * gaps / room
    period = np.maximum((2 * _SLACK - log_moment.clip(max=0)) / tilt, _SLACK / (0.5 - tilt))
    heights = 2 * np.pi / period * np.arange(1, _TERMS + 1)

    # M(t + iy) / M(t) = prod (1 - i y rate)^(-1/2)
    log_sizes, phases = np.zeros((2, *heights.shape))
    for rate in rates.T:
        log_sizes -= np.log1p(np.square(rate[:, None] * heights)) / 4
        phases += np.arctan(rate[:, None] * heights) / 2
    terms = (np.exp(log_sizes + 1j * phases) / (tilt + 1j * heights)).real.sum(axis=1, keepdims=True)
    # Beyond the last height, |M| falls at least as fast as y^-decay.
    decay = (1 / (1 + (rates * heights[:, -1:]) ** 2) * (rates * heights[:, -1:]) ** 2).sum(axis=1) / 2
    shares = ((1 / tilt + 2 * terms) / period)[:, 0] + np.exp(log_sizes[:, -1]) / (np.pi * decay)
    return np.asarray((np.exp(log_moment[:, 0]) * shares).clip(max=1))
