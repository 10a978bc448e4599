"""The guided step under `sinusoid`."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ramark_spark.profile.cells import Floats, Indices, Singles
from ramark_spark.profile.compiled import compiled
from ramark_spark.profile.guidance import GRID, LatentColumn, cell_chances, on_grid
from ramark_spark.profile.profile import Profile
from ramark_spark.schemes.sinusoid.key import Mapping, directions


class SinusoidGuide:
    """log Pr(W | x) = -|v - sin(2 pi omega u)|, averaged over the rows x that the noisy z may become.

    The gradient passes straight through the floor in u.
    """

    def __init__(
        self,
        profile: Profile,
        latent: Sequence[LatentColumn],
        material: bytes,
        strength: float,
        mapping: Mapping,
        spared: int | None = None,
    ) -> None:
        """Build the guide. It projects the `spared` column's regression on the others in its place."""
        frame = profile.frame
        self._strength, self._mapping = strength, mapping
        e_u, e_v = directions(np.frombuffer(material, np.uint8)[None])
        whitener = frame.whitener
        if spared in frame.columns:
            others, whitener = (
                [k for k, j in enumerate(frame.columns) if j != spared],
                np.zeros_like(whitener),
            )
            whitener[:, others] = frame.projection(others)
        self.along = np.einsum("kd,de->ke", np.concatenate([e_u, e_v]), whitener)
        variances, axes = np.linalg.eigh(frame.correlation)
        self._spectrum = variances.clip(1e-9), axes
        self._positions = np.array([latent[j].position for j in frame.columns], np.intp)
        # The normal score of the decoded value, slightly blurred: cells are steps, and steps have no slope.
        cells = [profile.columns[j].cells for j in frame.columns]
        self.scores = np.array(
            [
                np.einsum("gc,c->g", cell_chances(c, GRID, 0.08), c.normal_scores()[: len(c.mass)])
                for c in cells
            ],
            np.float32,
        )

    def __call__(self, mean: Singles, variance: float, sigma: float) -> None:
        """Shift the mean, taking the row to be normal given z. At sigma = 0 this is the paper's step."""
        signal = (1 + sigma**2) ** -0.5
        variances, axes = self._spectrum
        gain = signal * variances / (signal**2 * variances + 1 - signal**2)  # E[x | z] = gain z
        along = self.along @ axes
        unknown_u, unknown_v = np.square(along) @ (variances * (1 - signal * gain))
        height = math.exp(-0.5 * self._mapping.wavenumber**2 * unknown_u)  # of the expected sinusoid
        # Averaged over what is unknown of the deviation, the likelihood's corner is rounded to this width.
        unknown = unknown_v + (1 - height**2) / 2
        width = math.sqrt(unknown * math.pi / 2) + self._strength * unknown
        self._step(mean, variance, (along * gain) @ axes.T, height, width)

    def _step(self, mean: Singles, variance: float, along: Floats, height: float, width: float) -> None:
        _sinusoid_step(
            mean, self._strength * variance, self.scores, self._positions, along[0], along[1],
            self._mapping.beta, self._mapping.radians_per_bin, height, width,
        )  # fmt: skip


class ShortGuide(SinusoidGuide):
    """The short period's guide uses the likelihood of z itself, once noise is low enough to leave a wave."""

    def fade(self, sigma: float) -> float:
        return math.exp(-0.5 * (self._mapping.wavenumber * sigma) ** 2 / (1 + sigma**2))

    def __call__(self, mean: Singles, variance: float, sigma: float) -> None:
        if (fade := self.fade(sigma)) > 0.05:
            self._step(mean, variance * fade, self.along, 1.0, 0.0)


@compiled
def _sinusoid_step(
    mean: Singles,
    step: float,
    scores: NDArray[np.float32],
    positions: Indices,
    along_u: Floats,
    along_v: Floats,
    beta: float,
    radians_per_bin: float,
    height: float,
    width: float,
) -> None:
    slopes = np.empty(len(positions))
    for row in mean:
        u = v = 0.0
        for j in range(len(positions)):
            point, fraction = on_grid(row[positions[j]])
            rise = scores[j, point + 1] - scores[j, point]
            score = scores[j, point] + fraction * rise
            slopes[j] = 32 * rise
            u += along_u[j] * score
            v += along_v[j] * score
        phase = radians_per_bin * np.floor(u / beta)
        deviation = v - height * np.sin(phase)
        push = -step * deviation / np.sqrt(deviation**2 + width**2 + 1e-300)
        curve_slope = height * np.cos(phase) * radians_per_bin / beta
        for j in range(len(positions)):
            row[positions[j]] += push * slopes[j] * (along_v[j] - curve_slope * along_u[j])
