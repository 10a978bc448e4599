"""The evidence for `sinusoid` that is left when a generator keeps only correlations.

    w = e_v - slope e_u, at length 1      the direction of a row's distance from the wave's straight part
    N = w' (the suspect's precision - the blurred reference's) w

Guidance narrows the rows along w, which raises N. The matrix is found without any key, and an innocent w is
uniform on the sphere: that is all that the bound in `quadratic` asks.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ramark_spark.profile.cells import Floats
from ramark_spark.profile.keys import Material
from ramark_spark.schemes.sinusoid.chance import ROUNDING, SMALLEST, key_stream, normal_intervals
from ramark_spark.schemes.sinusoid.key import directions
from ramark_spark.schemes.sinusoid.quadratic import quadratic_tail
from ramark_spark.schemes.sinusoid.view import SinusoidView

_RIDGE = 0.05
"""This is added to each variance in the frame before it is inverted."""
_ALIKE = 0.25
"""The penalty on the squared differences between the columns' blurs and their mean."""


@dataclass(frozen=True)
class Narrowing:
    matrix: Floats
    """This is N's matrix, of shape (frame, frame). It is symmetric, with no eigenvalue beyond 1 or -1."""
    slope: float

    @classmethod
    def of(cls, view: SinusoidView) -> "Narrowing":
        projection, (reference, suspect) = view.binning.projection, view.moments
        before, after = (
            _precision(projection @ each @ projection.T)
            for each in (blurred(reference, suspect, projection), suspect)
        )
        k = view.mapping.wavenumber
        # The regression of sin(k u) on a standard normal u.
        return cls((after - before) * _RIDGE, k * math.exp(-(k**2) / 2))

    @cached_property
    def _eigenvalues(self) -> Floats:
        return np.asarray(np.linalg.eigvalsh(self.matrix))

    def __call__(self, material: Material) -> Floats:
        """N for each key."""
        return self._along(*directions(material))

    def _along(self, e_u: Floats, e_v: Floats) -> Floats:
        w = (e_v - self.slope * e_u) / math.hypot(1, self.slope)
        return np.asarray(np.einsum("kd,kd->k", w @ self.matrix, w))

    def chance(self, levels: Floats) -> Floats:
        """P(N >= level) for an innocent key, at most."""
        return quadratic_tail(self._eigenvalues, levels - ROUNDING).clip(SMALLEST)

    def interpolated(self, levels: Floats) -> Floats:
        """Approximate `chance` for any number of keys. Its log is smooth in that of the gap to the top."""
        top = self._eigenvalues[-1] + 2 * ROUNDING
        gaps = np.linspace(0.03, 1, 128) ** 2 * (top - self._eigenvalues[0])
        log_chances = np.log(self.chance(top - gaps))
        return np.asarray(np.exp(np.interp(np.log((top - levels).clip(ROUNDING)), np.log(gaps), log_chances)))

    def least(self, key: Material, fine: Material) -> float:
        """The lowest N, nearly, of any two normal vectors that round to the key's own."""
        (low_u, low_v), (width_u, width_v) = normal_intervals(key, fine)
        if not math.isfinite(width_u + width_v):
            return -1.0
        # |a / |a| - b / |b|| <= 2 |a - b| / |a|, for e_u and then for e_v.
        length_u = max(float(np.linalg.norm(low_u)), ROUNDING)
        e_u, error_u = low_u / length_u, 2 * width_u / length_u
        across = low_v - (low_v @ e_u) * e_u
        length_v = max(float(np.linalg.norm(across)), ROUNDING)
        error_v = 2 * (width_v + 2 * float(np.linalg.norm(low_v)) * error_u) / length_v
        error = 2 * float(np.abs(self._eigenvalues).max()) * (error_u + error_v)
        return max(-1.0, float(self._along(e_u[None], across[None] / length_v)[0]) - error)

    def proved_chance(self, key: Material) -> float:
        """A p-value for one key, of shape (bytes,)."""
        return float(self.chance(np.array([self.least(key, key_stream(key, 1)[0])]))[0])


def blurred(reference: Floats, suspect: Floats, projection: Floats) -> Floats:
    """The reference's second moments, with each column's correlations weakened as the suspect's seem to be.

    A poor generator blurs some columns more than others, which swamps a mark where the table is narrow. Blurs
    b scale entry (i, j) by about 1 - b_i - b_j, and are fitted by least squares in the frame.
    """
    between, variances = reference - np.diag(reference.diagonal()), np.diag(suspect.diagonal())
    # In the frame, b_j takes away p_j q_j' + q_j p_j'.
    p, q = projection, projection @ between
    lost = projection @ (between + variances - suspect) @ projection.T
    overlaps = 2 * ((p.T @ p) * (q.T @ q) + (p.T @ q) * (q.T @ p))
    penalty = _ALIKE * (np.eye(len(between)) - 1 / len(between))
    blurs = np.linalg.lstsq(overlaps + penalty, 2 * np.einsum("dj,dj->j", p, lost @ q))[0]
    return np.asarray(between * (1 - blurs - blurs[:, None]) + variances)


def _precision(covariance: Floats) -> Floats:
    variances, axes = np.linalg.eigh(covariance)
    return np.asarray((axes / (variances.clip(0) + _RIDGE)) @ axes.T)
