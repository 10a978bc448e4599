"""An owner's score under `spread`, and its bound.

A code c agrees with evidence w by z = c.w / |w|. If w was computed without c, the signs of c are independent
of it, so z is a sum of independent terms whatever the table. `Tail` bounds P(z >= t), and the score is that
bound on the scale of Hoeffding's: the chance of a score of s or more is at most exp(-s^2 / 2).

Where half a byte of the key makes a choice, what that choice adds is one more independent term.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ramark_spark.profile.basis import code_signs
from ramark_spark.profile.cells import Floats, Indices
from ramark_spark.profile.compiled import compiled, threaded_map
from ramark_spark.profile.keys import Material
from ramark_spark.schemes.spread.layers.layer import Weights

_TILTS = np.geomspace(0.2, 3000, 192)
_CODES_A_TASK = 16_384
_ROUNDING = 1e-13
_BERRY_ESSEEN = 0.56
"""The constant for independent terms that are not identically distributed (Shevtsova 2010)."""


def unit(evidence: Floats | Weights) -> Weights:
    """w / |w|; zeros if there is no evidence."""
    own = Weights.of(evidence)
    if 0 < (length := own.length) < math.inf:
        return Weights(own.bits / length, own.choices / length)
    return Weights(np.zeros_like(own.bits))


def log_moments(weights: Weights, tilts: Floats) -> Floats:
    """L(t) = log E exp(t z), for each tilt t. A bit adds log cosh(t w_k) to it."""
    x = np.abs(np.outer(tilts, weights.bits[weights.bits != 0]))
    moments = (x + np.log1p(np.expm1(-2 * x) / 2)).sum(axis=1)
    if len(choices := weights.choices[weights.choices.any(axis=1)]):
        highest, odds = _tilted(choices, tilts)
        moments += tilts * highest.sum() + np.log(odds.mean(axis=2)).sum(axis=1)
    return np.asarray(moments)


def _tilted(choices: Floats, tilts: Floats) -> tuple[Floats, Floats]:
    """Return each choice's highest weight, and exp(t (w - highest)) of shape (tilts, choices, values)."""
    highest = choices.max(axis=1, keepdims=True)
    return highest, np.exp(tilts[:, None, None] * (choices - highest))


@dataclass(frozen=True)
class Tail:
    """For any tilt t > 0, P(z >= x) <= exp(L(t) - t x) min(1, 1 / (t sigma sqrt(2 pi)) + 2 C rho / sigma^3).

    The first factor is Chernoff's bound, which reaches 2^-K. The second is what Berry and Esseen's theorem
    adds, where sigma^2 and rho are the summed second and third absolute moments of the tilted terms.
    """

    means: Floats
    """z's mean under each of the tilts. The bound at x is best for the tilt whose mean is x."""
    intercepts: Floats
    """The log of the bound at x = 0."""
    only_bits: bool
    """Hoeffding's bound holds too, unless the key makes choices."""

    @classmethod
    def of(cls, weights: Weights) -> "Tail":
        """Compute the bound for `weights`, which has length 1 or is all zeros."""
        sizes, choices = np.abs(weights.bits[weights.bits != 0]), weights.choices[weights.choices.any(axis=1)]
        pull = np.tanh(np.outer(_TILTS, sizes))
        means, variance, rho = pull @ sizes, (1 - pull**2) @ sizes**2, (1 - np.square(pull**2)) @ sizes**3
        if len(choices):
            chances = _tilted(choices, _TILTS)[1]
            chances /= chances.sum(axis=2, keepdims=True)
            own = (chances * choices).sum(axis=2, keepdims=True)
            distances = np.abs(choices - own)
            squares = chances * distances * distances
            means, variance = means + own.sum(axis=(1, 2)), variance + squares.sum(axis=(1, 2))
            rho += (squares * distances).sum(axis=(1, 2))
        sigma = np.sqrt(variance).clip(1e-30)
        factor = 1 / (_TILTS * sigma * math.sqrt(2 * math.pi)) + 2 * _BERRY_ESSEEN * rho / sigma**3
        return cls(means, log_moments(weights, _TILTS) + np.log(factor.clip(max=1)), not len(choices))

    def scores(self, z: Floats) -> Floats:
        """Turn each z into a score. With `only_bits` it is never below z, since z is Hoeffding's bound."""
        flat = np.array(z, np.float64).ravel()
        return _scores(flat, self.means, self.intercepts, _TILTS, float(self.only_bits)).reshape(np.shape(z))


@dataclass(frozen=True)
class CodeScorer:
    """z for many codes under several pieces of evidence, from a table of what each byte of a code adds."""

    contributions: Floats
    """This table holds what each value of each byte adds to z: shape (bytes, evidence, 256)."""
    pieces: Indices
    """Each row is a piece of evidence and a run of bytes, from the first to past the last, that is summed."""
    factors: Floats
    """Shape (pieces, evidence): the multiple of each piece's sum that each z takes."""

    @classmethod
    def of(cls, *evidence: Floats | Weights) -> "CodeScorer":
        """Build the table for pieces of evidence that are all of one length."""
        units = list(map(unit, evidence))
        padded = np.pad(np.stack([own.bits for own in units]), ((0, 0), (0, -len(units[0].bits) % 8)))
        by_byte = padded.reshape(len(evidence), -1, 8).transpose(1, 0, 2)
        table = by_byte @ code_signs(np.arange(256, dtype=np.uint8)[:, None], 8).T
        for view, own in enumerate(units):
            if len(own.choices):
                table[:, view] += (own.choices[1::2, :, None] + own.choices[::2, None, :]).reshape(-1, 256)
        return cls(table, *_distinct_pieces(table))

    def __call__(self, material: Material) -> Floats:
        """Return z for each piece of evidence and each code: shape (evidence, codes)."""
        material = np.ascontiguousarray(material).view()
        material.flags.writeable = False
        parts = np.array_split(material, 1 + len(material) // _CODES_A_TASK)
        sums = threaded_map(
            lambda part: _sums(part, self.contributions, self.pieces, self.factors),
            parts,
            None if parts[1:] else 1,
        )
        return np.concatenate(list(sums), axis=1)


def _distinct_pieces(table: Floats) -> tuple[Indices, Floats]:
    """Cut the bytes where any evidence starts or ends, and keep in each run those that are no multiples.

    Most views are the same few layers side by side, so each layer is summed once.
    """
    used = [np.flatnonzero(table[:, view].any(axis=1)) for view in range(table.shape[1])]
    pieces, factors = [], []
    for first, end in pairwise(sorted({at for own in used if len(own) for at in (own[0], own[-1] + 1)})):
        products = (table[first:end] @ table[first:end].transpose(0, 2, 1)).sum(axis=0)
        squares = products.diagonal()
        is_left = squares > 0
        while is_left.any():
            view = int(np.argmax(squares * is_left))
            ratios = products[view] / squares[view]
            is_multiple = is_left & (ratios * products[view] >= (1 - _ROUNDING) * squares)
            pieces.append((view, first, end))
            factors.append(ratios * is_multiple)
            is_left &= ~is_multiple
    return np.array(pieces, np.intp).reshape(-1, 3), np.reshape(factors, (-1, len(used)))


def log10_bound(score: float, tests: float) -> float:
    """log10 of the chance that any of `tests` innocent codes scores this high: at most tests * e^(-z^2/2)."""
    return min(0.0, math.log10(tests) - max(score, 0.0) ** 2 / (2 * math.log(10)))


def threshold_for(false_alarm: float, tests: float) -> float:
    """The inverse of `log10_bound`."""
    return math.sqrt(2 * (math.log(tests) - math.log(false_alarm)))


@compiled
def _sums(material: Material, contributions: Floats, pieces: Indices, factors: Floats) -> Floats:
    """Sum what the codes' bytes add: four bytes and few codes at a time, so that all stays in the cache."""
    size, views, _ = contributions.shape
    sums = np.zeros((views, len(material)))
    for start in range(0, len(material), 2048):
        codes = np.ascontiguousarray(material[start : start + 2048, :size].T)
        for piece, (view, first, end) in enumerate(pieces):
            own = np.zeros(codes.shape[1])
            for at in range(first, end - 3, 4):
                a, b, c, d = codes[at], codes[at + 1], codes[at + 2], codes[at + 3]
                table = contributions[at : at + 4, view]
                for i in range(len(own)):
                    own[i] += table[0, a[i]] + table[1, b[i]] + table[2, c[i]] + table[3, d[i]]
            for at in range(end - (end - first) % 4, end):
                for i in range(len(own)):
                    own[i] += contributions[at, view, codes[at, i]]
            for other in np.flatnonzero(factors[piece]):
                target = sums[other, start : start + 2048]
                for i in range(len(own)):
                    target[i] += factors[piece, other] * own[i]
    return sums


@compiled
def _scores(z: Floats, means: Floats, intercepts: Floats, tilts: Floats, floor: float) -> Floats:
    scores = z.copy()
    for i in range(len(z)):
        above = 0
        for span in (128, 64, 32, 16, 8, 4, 2, 1):  # a binary search without branches
            above += span * (means[min(above + span, len(means)) - 1] < z[i])
        above = min(max(above, 1), len(tilts) - 1)
        log_p = min(intercepts[above - 1] - tilts[above - 1] * z[i], intercepts[above] - tilts[above] * z[i])
        scores[i] = max(floor * z[i], np.sqrt(-2 * min(log_p, 0.0))) if z[i] > 0 else z[i]
    return scores
