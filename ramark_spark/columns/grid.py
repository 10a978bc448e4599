"""The grid that a column's values lie on: how many decimals they have, and their common step."""

import math
from collections import Counter

import numpy as np

from ramark_spark.columns.column import Codes, Floats, Numbers

FULL_PRECISION = 23  # 10^22 is the last power of ten that a float64 holds exactly
BLOCK = 8  # this many unrelated whole numbers share a step less than once in a hundred times
ROUND = 86_400 * 10**76  # every step that a person or a clock would choose divides this


def differences(values: Numbers) -> Numbers:
    """Exact gaps along the last axis of sorted whole numbers, even across the whole int64 range."""
    return np.diff(values.view(np.uint64) if values.dtype == np.int64 else values)


def common_step(values: Numbers) -> int:
    """The step between sorted distinct whole numbers, ignoring a minority that is off it."""
    exact = int(np.gcd.reduce(differences(values))) if len(values) > 1 else 1
    if len(values) < BLOCK:
        return math.gcd(exact, ROUND)
    blocks = values[: len(values) // BLOCK * BLOCK].reshape(-1, BLOCK)
    blocks = blocks[:: max(1, len(blocks) // 256)]
    votes = Counter(np.gcd.reduce(differences(blocks), axis=1).tolist())
    return max((step for step, n in votes.items() if n >= max(3, 0.4 * len(blocks))), default=exact)


def decimal_places(values: Floats, bits: int) -> Codes:
    """The decimals that spell each float of `bits` bits, or FULL_PRECISION."""
    stored = np.dtype(f"f{bits // 8}")
    whole_limit = 2.0 ** (np.finfo(stored).nmant + 1)
    places = np.full(len(values), FULL_PRECISION)
    pending = np.arange(len(values))
    for count in range(FULL_PRECISION):
        pending = pending[np.abs(values[pending]) < whole_limit / 10.0**count]
        value = values[pending]
        scaled = np.rint(value * 10.0**count)
        spelled = scaled / 10.0**count
        # Sums and products of money are a few bits off: 0.1 + 0.2 has one decimal.
        near = (np.abs(spelled - value) <= 1e-15 * np.abs(value)) & (np.abs(scaled) < 1e12)
        found = near | (spelled.astype(stored) == value)
        places[pending[found]] = count
        pending = pending[~found]
    return places
