"""Tables with several owners' rows: decoding their codes jointly, and testing the recipients together."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import logsumexp, ndtri

from ramark_spark.profile.cells import Floats, Indices
from ramark_spark.schemes.spread.bound import log_moments
from ramark_spark.schemes.spread.layers.layer import LinearEvidence, Weights

_MOST_CANCELLED = 128
_PLAIN_Z = 6.0
_TILTS = np.array([0.5, 1, 1.5, 2, 3, 4, 6, 9, 14, 22])
_LARGEST_LOG = 600.0
"""Beyond this, exp would soon overflow, and 1 - f is nothing beside it."""


def likely_members(z: Floats, recipients: list[int], bits: int) -> tuple[Indices, int]:
    """The owners whose codes are worth cancelling, best first; and how many of them to cancel at once.

    Each owner's place follows from their own z alone. So the list without any one owner does not depend on
    that owner's code, and it has one spare entry to take their place.
    """
    floor = np.full(len(z), _PLAIN_Z)
    floor[recipients] = -ndtri(min(0.1, 10 / max(1, len(recipients))))  # about ten innocent ones at most
    likely = np.flatnonzero(z >= floor)
    most = min(_MOST_CANCELLED, bits // 8)
    return likely[np.argsort(-z[likely], kind="stable")][: most + 1], most


def without_the_others(evidence: LinearEvidence, codes: Floats, most: int) -> Iterator[Floats]:
    """For each of the codes, the evidence that the first `most` others leave; last, that for any other code.

    To one owner, the marks of the others are noise. Their shares are fitted by generalised least squares,
    and subtracted. Nobody's evidence depends on their own code, so this is one test for each owner.
    """
    echoes = evidence.echoes(codes)
    overlaps, agreements = codes @ echoes.T, codes @ evidence.weights
    for own in range(len(codes) + 1):
        others = np.flatnonzero(np.arange(len(codes)) != own)[:most]
        shares = np.linalg.lstsq(overlaps[np.ix_(others, others)], agreements[others], rcond=1e-6)[0]
        yield evidence.weights - shares @ echoes[others]


def log10_e_value(weights: Weights, z: Floats) -> float:
    """Test "the table owes nothing to any of the recipients", whose agreements with `weights` are `z`.

    If that holds, their codes are independent of the weights and of each other. Then for any tilt t and share
    f, the product over recipients of 1 - f + f exp(t z - L(t)) has a mean of 1, and so has an average of such
    products. By Markov's inequality its reciprocal is a p-value. A small f finds one owner, a large f a pool.
    """
    shares = np.geomspace(0.9 / len(z), 0.9, 1 + math.ceil(math.log(len(z), 4)))
    products = []
    for tilt, log_moment in zip(_TILTS, log_moments(weights, _TILTS), strict=True):
        log_ratios = tilt * z - log_moment
        capped = log_ratios.clip(-_LARGEST_LOG, _LARGEST_LOG)
        gains, beyond = np.exp(capped) - 1, (log_ratios - capped).clip(0).sum()
        products += [np.log(1 + f * gains).sum() + beyond for f in shares]
    return float(logsumexp(products) - math.log(len(shares) * len(_TILTS))) / math.log(10)
