"""The reverse diffusion of a distilled model: `reverse_diffusion` and `Denoiser.estimate`, compiled.

Students are so quick that torch's calls, and even importing it, would be much of a release. Arrays here have
the shape (width, rows), so that every loop runs along the rows.
"""

import math
from functools import cached_property

import numpy as np

from ramark_spark.generator.blocks import BlockSampler, tabled_noise
from ramark_spark.generator.layout import ONE_HOT_SCALE
from ramark_spark.generator.sampler import ReverseStep, reverse_steps
from ramark_spark.profile.cells import Indices, Singles
from ramark_spark.profile.compiled import compiled
from ramark_spark.profile.guidance import ArrayGuide

_QUIET = 0.3
"""Below this noise level a row moves little, so one call of the guide makes all the steps' shifts."""


class Students(BlockSampler):
    is_distilled = True

    def draw(self, bits: np.random.SFC64, rows: int, guide: ArrayGuide | None) -> Singles:
        z = tabled_noise(bits, (self.layout.width, rows))
        earlier = None
        for index, (step, guided) in enumerate(self.steps):
            estimate = self.denoise(z, index)
            weights = np.array([step.kept, step.taken, step.of_earlier], np.float32)
            _move_to_mean(
                z.ravel(), estimate.ravel(), (estimate if earlier is None else earlier).ravel(), weights
            )
            if guide is not None and guided:
                guide(z.T, guided, step.sigma)
            _add_scaled(
                z.ravel(), tabled_noise(bits, (len(z), rows)).ravel(), np.float32(math.sqrt(step.variance))
            )
            earlier = estimate
        return self.denoise(z, len(self.sigmas) - 1).T

    def denoise(self, z: Singles, index: int) -> Singles:
        return to_estimate(self.trunks[index](z), z, self.sigmas[index], self.layout.ends)

    @cached_property
    def steps(self) -> list[tuple[ReverseStep, float]]:
        """Each step, and the variance by which the guide's gradient is multiplied there."""
        steps = list(reverse_steps(self.sigmas))
        guided = [step.variance * (step.sigma >= _QUIET) for step in steps]
        quiet = np.array([step.variance for step in steps]) - guided
        guided[round(np.average(range(len(steps)), weights=quiet))] = float(quiet.sum())
        return list(zip(steps, guided, strict=True))


@compiled
def to_estimate(output: Singles, z: Singles, sigma: float, ends: Indices) -> Singles:
    """Turn a trunk's output into E[x | z], in place. The numbers end at ends[0], and each category after."""
    signal = np.float32((1 + sigma**2) ** -0.5)
    noise = np.float32(sigma * signal)
    sharpness = np.float32(ONE_HOT_SCALE * signal / noise**2)
    for j in range(len(z)):
        of_z, of_output = (signal, -noise) if j < ends[0] else (sharpness, np.float32(1))
        for i in range(z.shape[1]):
            output[j, i] = of_z * z[j, i] + of_output * output[j, i]
    for k in range(1, len(ends)):
        _softmax_columns(output[ends[k - 1] : ends[k]], np.float32(ONE_HOT_SCALE))
    return output


@compiled
def _softmax_columns(logits: Singles, total: np.float32) -> None:
    """Replace each column of logits by its softmax, times `total`. Free of calls, the loops use vectors."""
    columns = logits.shape[1]
    top, sums = logits[0].copy(), np.zeros(columns, np.float32)
    for k in range(1, len(logits)):
        for i in range(columns):
            top[i] = logits[k, i] if logits[k, i] > top[i] else top[i]
    for k in range(len(logits)):
        for i in range(columns):
            # exp(x) = exp(x / 64)^64, by Taylor's series: within 1e-5 of the greatest term.
            x = max(logits[k, i] - top[i], np.float32(-40)) * np.float32(1 / 64)
            y = np.float32(1 / 6) + x * np.float32(1 / 24)
            y = np.float32(1) + x * (np.float32(1) + x * (np.float32(0.5) + x * y))
            for _ in range(6):
                y *= y
            logits[k, i] = y
            sums[i] += y
    for i in range(columns):
        sums[i] = total / sums[i]
    for k in range(len(logits)):
        for i in range(columns):
            logits[k, i] *= sums[i]


@compiled
def _move_to_mean(z: Singles, estimate: Singles, earlier: Singles, weights: Singles) -> None:
    kept, taken, of_earlier = weights
    for i in range(len(z)):
        z[i] = kept * z[i] + taken * (estimate[i] + of_earlier * (earlier[i] - estimate[i]))


@compiled
def _add_scaled(z: Singles, noise: Singles, deviation: np.float32) -> None:
    for i in range(len(z)):
        z[i] += deviation * noise[i]
