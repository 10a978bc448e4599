"""A fast keyed hash. It only has to look random to the data: no attacker here tries to break it."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ramark_spark.auditing.columns import Floats
from ramark_spark.profile.compiled import compiled

Words = NDArray[np.uint64]


@compiled
def _mix(x: Words) -> Words:
    """The finaliser of SplitMix64, for one word or an array of them."""
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


def digest(*parts: ArrayLike) -> Words:
    """One word for each element of the integer arrays, broadcast together."""
    state = np.zeros(1, np.uint64)
    for part in parts:
        state = _mix.py_func(state + np.asarray(part).astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15))
    return state


def uniforms(keys: Words, count: int) -> Floats:
    """Shape (keys, count), in (0, 1)."""
    return ((digest(keys[:, None], np.arange(count)) >> np.uint64(12)) + 0.5) / 2.0**52


def coin(key: np.uint64, items: Words) -> NDArray[np.bool_]:
    """The key's fair bit for each item."""
    return _mix.py_func(items ^ key) >> np.uint64(63) == 1


@compiled
def signed_sums(keys: Words, items: Words, weights: Floats) -> Floats:
    """For each key, the sum of the weights: added where its coin is true, subtracted where it is false."""
    sums = np.zeros(len(keys))
    for k in range(len(keys)):
        total = 0.0
        for i in range(len(items)):
            total += weights[i] if _mix(items[i] ^ keys[k]) >> np.uint64(63) else -weights[i]
        sums[k] = total
    return sums
