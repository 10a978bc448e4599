"""Looking up many values among sorted ones. NumPy gives the same results, but mispredicts its branches."""

import numpy as np

from ramark_spark.profile.cells import Floats, Indices
from ramark_spark.profile.compiled import compiled_exactly


@compiled_exactly
def last_at_or_below(edges: Floats, values: Floats) -> Indices:
    """Return the last of the edges at or below each value, or 0. All the searches take each step together."""
    places, left = np.zeros(len(values), np.intp), len(edges)
    while left > 1:
        half = left // 2
        for i in range(len(values)):
            places[i] += half * (edges[np.uintp(places[i] + half)] <= values[i])
        left -= half
    return places


@compiled_exactly
def interpolated(values: Floats, sources: Floats, targets: Floats) -> Floats:
    """Return `np.interp(values, sources, targets)`, for finite numbers."""
    slopes = np.zeros(len(sources))
    for k in range(len(sources) - 1):
        slopes[k] = (targets[k + 1] - targets[k]) / (sources[k + 1] - sources[k])
    places, result = last_at_or_below(sources, values), np.empty(len(values))
    for i in range(len(values)):
        j = np.uintp(places[i])
        result[i] = (
            slopes[j] * (values[i] - sources[j]) + targets[j] if values[i] > sources[j] else targets[j]
        )
    return result
