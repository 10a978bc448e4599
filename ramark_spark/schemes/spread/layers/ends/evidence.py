"""What a suspect's least and greatest values say of each bit. No key takes part.

A generator that clips its output to the range that it saw repeats a cut, wherever it would have overshot. An
extreme that is one of an end's cuts gives all of that end's bits, as surely as it is a repeat and not luck.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ramark_spark.profile.cells import Floats
from ramark_spark.schemes.spread.layers.ends.code import End, outermost_first, with_spans
from ramark_spark.schemes.spread.layers.layer import LayerEvidence

_FEWEST_VALUES = 200
"""A shorter column may be a mere summary of a copy, with its least and greatest value."""
_NEIGHBOURS = 10
_BY_LUCK, _BY_OTHER_CLIPPING = 0.4, 0.04
"""Beside a repeated cut, it is so likely that a tail ends among the cuts by itself, or was clipped there."""
_SUREST = 0.985
_SHOWN_BITS = 2.0


@dataclass(frozen=True)
class EndsEvidence(LayerEvidence):
    expected: Floats
    """Each bit has this expected sign."""

    @classmethod
    def of(cls, ends: Sequence[End], values: Mapping[int, Floats]) -> "EndsEvidence":
        expected = np.zeros(sum(end.bits for end in ends))
        for end, span in with_spans(ends):
            ordered = outermost_first(values.get(end.place, np.empty(0)), end.side)
            if len(ordered) >= _FEWEST_VALUES and (index := end.index(ordered[0])) is not None:
                expected[span] = end.signs(index) * _chance_of_a_repeat(end, ordered)
        return cls(expected)

    @property
    def signs(self) -> Sequence[Floats]:
        """Return half the log odds of each bit, if the ends hold anything."""
        return [np.arctanh(self.expected)] if self.is_shown else []

    @property
    def is_shown(self) -> bool:
        return bool(self.expected @ self.expected >= _SHOWN_BITS)


def _chance_of_a_repeat(end: End, ordered: Floats) -> float:
    """Weigh the extreme's count against Poisson's, at the density of the values next to it."""
    count = int(np.count_nonzero(ordered == ordered[0]))
    if count + _NEIGHBOURS > len(ordered):
        return 0.0
    spacing = end.stride / end.scale / end.sparsity
    rate = _NEIGHBOURS * spacing / (ordered[0] - ordered[count + _NEIGHBOURS - 1])
    by_luck = math.exp((count - 1) * math.log(rate) - rate - math.lgamma(count))
    by_clipping = count**-1.2 / 5
    otherwise = (_BY_LUCK * by_luck + _BY_OTHER_CLIPPING * by_clipping) / end.sparsity
    return min(_SUREST, by_clipping / (by_clipping + otherwise))
