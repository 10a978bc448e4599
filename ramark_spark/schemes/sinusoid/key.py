"""The paper's key: a sinusoid in the per-bin means of v = x.e_v along u = floor(x.e_u / beta) / s."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ramark_spark.profile.cells import Floats
from ramark_spark.profile.keys import Material

DEFAULT_STRENGTH, NARROW_STRENGTH, WIDE = 2.5, 1.9, 20
"""Under WIDE continuous columns the narrow strength is used: the wave takes more of each, so costs more."""
_NORMAL_QUANTILES = ndtri((np.arange(65536) + 0.5) / 65536)


@dataclass(frozen=True)
class Mapping:
    """The part of a key that all registered owners share. Stored releases depend on it.

    A period spans s / omega = 80 bins, which is four deviations in the frame. Generators do not learn a much
    shorter one, and a longer one is little but a change of correlation, which costs the table more.
    """

    beta: float = 0.05
    s: float = 2400.0
    omega: float = 30.0

    @property
    def radians_per_bin(self) -> float:
        return 2 * np.pi * self.omega / self.s

    @property
    def wavenumber(self) -> float:
        """k: radians for each unit of x.e_u."""
        return self.radians_per_bin / self.beta


SHORT_MAPPING, SHORT_STRENGTH = Mapping(beta=0.025, s=1200.0), 2.0
"""Releases whose label is "sinusoid" have this mapping and strength. Their period is one deviation."""


def directions(material: Material) -> tuple[Floats, Floats]:
    """e_u and e_v, each of shape (keys, frame): orthonormal, and uniform on the sphere.

    Each pair of bytes is a little-endian rank, and its normal quantile one coordinate.
    """
    gaussian = _NORMAL_QUANTILES[np.ascontiguousarray(material).view("<u2")]
    e_u, e_v = np.split(gaussian, 2, axis=1)
    e_u = e_u / np.sqrt(np.einsum("kd,kd->k", e_u, e_u))[:, None]
    e_v = e_v - np.einsum("kd,kd->k", e_u, e_v)[:, None] * e_u
    return e_u, e_v / np.sqrt(np.einsum("kd,kd->k", e_v, e_v) + 1e-300)[:, None]
