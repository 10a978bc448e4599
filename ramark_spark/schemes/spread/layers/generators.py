"""The kinds of generator for which a release forecasts its score. `benchmarks.survival` measures them."""

import re
from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

from ramark_spark.profile.cells import Floats
from ramark_spark.profile.profile import Profile

_MADE_UP_BY_SDV = re.compile(
    r"latitude|longitude|(post|postal|zip|country) ?code|license|user ?agent|\b(id|state|province|city)\b"
)
"""SDV 2.0 takes a column with such a heading for personal or for a key, and does not learn it."""


class GeneratorKind(StrEnum):
    FAITHFUL = "a faithful generator (trees, diffusion)"
    COPULA = "an empirical copula"
    SDV_COPULA = "SDV's GaussianCopula"
    SDV_TVAE = "SDV's TVAE"
    SDV_CTGAN = "SDV's CTGAN"
    VAE = "a VAE that does not clip"
    GAN = "a GAN that does not clip"

    def columns_of(self, profile: Profile) -> NDArray[np.bool_]:
        """Say which columns the generator learns."""
        is_sdv = self in (self.SDV_COPULA, self.SDV_TVAE, self.SDV_CTGAN)
        words = (re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", " ", name).lower() for name in profile.names)
        return np.array([not (is_sdv and _MADE_UP_BY_SDV.search(each)) for each in words])


@dataclass(frozen=True)
class Retraining:
    """One kind of generator that learns from a release. A forecast needs no key."""

    kind: GeneratorKind
    strength: float
    luck: float
    """The luck of the rows adds this variance to a mean of variance 1."""
    is_cut: bool
    spared: str | None

    def marked_columns(self, profile: Profile) -> NDArray[np.bool_]:
        return np.asarray(self.kind.columns_of(profile) & (np.array(profile.names) != self.spared))

    def revealed(self, marks: Floats, errors: Floats) -> float:
        """Return the square of a score: a bit with a variance ratio s of mark to noise adds s / (1 + s).

        Each bit has its mark, and the generator's error over the share that it keeps.
        """
        ratios = marks**2 / (errors**2 + self.luck)
        return float((ratios / (1 + ratios)).sum())
