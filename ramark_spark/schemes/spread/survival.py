"""What a release is expected to score after each kind of generator, before anybody has trained one.

A bit whose mark has s times the variance of the generator's error adds s / (1 + s) to the squared score. The
errors are those measured by benchmarks/survival, beside the luck of the generator's own rows.
"""

import math
from typing import NamedTuple

import numpy as np

from ramark_spark.profile.basis import DELIVERED
from ramark_spark.profile.mark import can_be_steered
from ramark_spark.profile.profile import Profile
from ramark_spark.schemes.spread.steering import ripple_scale


class _Errors(NamedTuple):
    """A generator's error in a mean of variance 1, over the share of a mark that it keeps there."""

    slowest_carriers: float
    other_carriers: float
    ripples: float
    shares: float


GENERATORS = {
    "a faithful generator (trees, diffusion)": _Errors(0.03, 0.05, 0.012, 0.02),
    "a Gaussian copula": _Errors(0.022, math.inf, math.inf, 0.004),
    "a VAE": _Errors(0.075, 0.15, 0.25, 0.2),
    "a GAN": _Errors(0.3, 0.6, 1.0, 0.8),  # CTGAN, which keeps less than CTAB-GAN+
}


def scores_after(profile: Profile, strength: float, rows: int) -> dict[str, float]:
    basis, marginals = profile.basis, profile.marginals
    is_slowest = basis.carriers.order_products == 1
    # The part of a bit that lies where the data hardly vary is not in the rows at all.
    moves = DELIVERED * strength * basis.emphasis * basis.reach()
    # The release's own rows have as much luck again, unless it was steered out.
    luck = (1 if can_be_steered(profile, rows) else 2) / rows
    scores = {}
    for name, errors in GENERATORS.items():
        marks, error = moves, np.where(is_slowest, errors.slowest_carriers, errors.other_carriers)
        if marginals:
            marks = np.append(marks, marginals.amplitudes * ripple_scale(profile, strength))
            error = np.append(error, np.where(marginals.orders, errors.ripples, errors.shares))
        ratios = marks**2 / (error**2 + luck)
        scores[name] = math.sqrt((ratios / (1 + ratios)).sum())
    return scores
