"""The kinds of generator for which a release forecasts its score. `benchmarks.survival` measures them."""

import re
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

from ramark_spark.profile.cells import Floats
from ramark_spark.profile.mark import Mark, can_be_steered
from ramark_spark.profile.profile import Profile

_COORDINATE = re.compile("latitude|longitude", re.IGNORECASE)


class GeneratorKind(StrEnum):
    FAITHFUL = "a faithful generator (trees, diffusion)"
    COPULA = "an empirical copula"
    SDV_COPULA = "SDV's GaussianCopula"
    SDV_TVAE = "SDV's TVAE"
    SDV_CTGAN = "SDV's CTGAN"
    VAE = "a VAE that does not clip"
    GAN = "a GAN that does not clip"

    def columns_of(self, profile: Profile) -> NDArray[np.bool_]:
        """Say which columns the generator learns. SDV takes coordinates for personal, and makes them up."""
        is_sdv = self in (self.SDV_COPULA, self.SDV_TVAE, self.SDV_CTGAN)
        return np.array([not (is_sdv and _COORDINATE.search(name)) for name in profile.names])


def revealed(marks: Floats, errors: Floats, profile: Profile, mark: Mark) -> float:
    """Return the square of a score: a bit with a variance ratio s of mark to noise adds s / (1 + s).

    Each bit has its mark, and the generator's error over the share that it keeps, in a mean of variance 1.
    """
    # The release's own rows have as much luck as the generator's, unless it was steered out.
    luck = (1 if can_be_steered(profile, mark.rows) else 2) / (mark.rows or np.inf)
    ratios = marks**2 / (errors**2 + luck)
    return float((ratios / (1 + ratios)).sum())
