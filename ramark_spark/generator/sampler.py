"""The reverse diffusion, with the paper's guided step (Algorithm 2).

Each step draws z from N(mu + shift, Sigma). mu and Sigma are those of the stochastic second-order
DPM-Solver++ (Lu et al. 2022), and the shift, alpha * Sigma * grad log Pr(W | z) at mu, is the guide's.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from torch import Tensor

    Denoise = Callable[[Tensor, int], Tensor]
    """A denoiser takes z and an index into the noise levels, and returns E[x | z]."""

    Guide = Callable[[Tensor, float, float], None]
    """A guide shifts mu in place, given mu, Sigma and the noise level sigma that the step arrives at."""


class ReverseStep(NamedTuple):
    """mu = kept * z + taken * (estimate + of_earlier * (the earlier estimate - estimate))."""

    kept: float
    taken: float
    of_earlier: float
    variance: float
    sigma: float
    """The step arrives at this noise level."""


def noise_levels(steps: int) -> list[float]:
    """sigma = noise / signal at each call of the denoiser. Above 4, a table's structure hardly shows."""
    return [float(sigma) for sigma in np.geomspace(4.0, 0.025, steps)]


def reverse_steps(sigmas: Sequence[float]) -> Iterator[ReverseStep]:
    earlier_h = math.inf
    for sigma, following in pairwise(sigmas):
        h = math.log(sigma / following)
        signal, next_signal = (1 + sigma**2) ** -0.5, (1 + following**2) ** -0.5
        fresh = -math.expm1(-2 * h)  # 1 - exp(-2h): the share of the noise that this step replaces
        yield ReverseStep(
            kept=(1 - fresh) * next_signal / signal,
            taken=fresh * next_signal,
            of_earlier=-0.5 * h / earlier_h,  # second order: on to the middle of the step
            variance=fresh * (following * next_signal) ** 2,
            sigma=following,
        )
        earlier_h = h


def reverse_diffusion(
    denoise: Denoise, sigmas: Sequence[float], draw_noise: Callable[[], Tensor], guide: Guide | None = None
) -> Tensor:
    """Draw clean rows. `draw_noise` gives a fresh standard normal matrix of their shape at each call."""
    z = draw_noise()
    earlier: Tensor | None = None
    for index, step in enumerate(reverse_steps(sigmas)):
        estimate = denoise(z, index)
        target = estimate if earlier is None else estimate.lerp(earlier, step.of_earlier)
        mean = z.mul_(step.kept).add_(target, alpha=step.taken)
        if guide is not None:
            guide(mean, step.variance, step.sigma)
        z, earlier = mean.add_(draw_noise(), alpha=math.sqrt(step.variance)), estimate
    return denoise(z, len(sigmas) - 1)
