"""The reverse diffusion, with the paper's guided step (Algorithm 2).

Each step draws z from N(mu + shift, Sigma). mu and Sigma are those of the stochastic second-order
DPM-Solver++ (Lu et al. 2022), and the shift, alpha * Sigma * grad log Pr(W | z) at mu, is the guide's.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

Denoise = Callable[[Tensor, int], Tensor]
"""A denoiser takes z and an index into the noise levels, and returns E[x | z]."""

Guide = Callable[[Tensor, float, float], None]
"""A guide shifts mu in place, given mu, Sigma and the noise level sigma that the step arrives at."""


def noise_levels(steps: int) -> list[float]:
    """sigma = noise / signal at each call of the denoiser. Above 4, a table's structure hardly shows."""
    return [float(sigma) for sigma in np.geomspace(4.0, 0.025, steps)]


def reverse_diffusion(
    denoise: Denoise, sigmas: Sequence[float], draw_noise: Callable[[], Tensor], guide: Guide | None = None
) -> Tensor:
    """Draw clean rows. `draw_noise` gives a fresh standard normal matrix of their shape at each call."""
    z = draw_noise()
    earlier: Tensor | None = None
    earlier_h = 0.0
    for index, (sigma, following) in enumerate(pairwise(sigmas)):
        estimate = denoise(z, index)
        h = math.log(sigma / following)
        signal, next_signal = (1 + sigma**2) ** -0.5, (1 + following**2) ** -0.5
        fresh = -math.expm1(-2 * h)  # 1 - exp(-2h): the share of the noise that this step replaces
        # Second order: the estimate is extrapolated to the middle of the step.
        target = estimate if earlier is None else torch.lerp(estimate, earlier, -0.5 * h / earlier_h)
        mean = z.mul_((1 - fresh) * next_signal / signal).add_(target, alpha=fresh * next_signal)
        variance = fresh * (following * next_signal) ** 2
        if guide is not None:
            guide(mean, variance, following)
        z = mean.add_(draw_noise(), alpha=math.sqrt(variance))
        earlier, earlier_h = estimate, h
    return denoise(z, len(sigmas) - 1)
