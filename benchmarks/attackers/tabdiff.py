"""TabDiff (Shi et al. 2025): variance-exploding diffusion of numbers with a learned schedule for each
column, and masked diffusion of the class."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn
from torch.nn import functional

from benchmarks.attackers import common
from benchmarks.attackers.sizes import SIZES

SIZE = SIZES["tabdiff"]
SAMPLING_STEPS = 50
SIGMA_MIN, SIGMA_MAX = 0.002, 80.0
CHURN = 1.02


def power_mean(t: Tensor, rho: Tensor | float) -> Tensor:
    low, high = SIGMA_MIN ** (1 / rho), SIGMA_MAX ** (1 / rho)
    return (low + t * (high - low)) ** rho


class TabdiffDenoiser(nn.Module):
    """A table with a numeric target has a single class."""

    def __init__(self, columns: int, classes: int) -> None:
        super().__init__()
        self.mask = classes
        self.rho = nn.Parameter(torch.full((columns,), 7.0))
        self.kappa = nn.Parameter(torch.tensor(-6.0))
        self.time = common.perceptron([32, 32, 32], nn.SiLU)
        self.body = common.perceptron([columns + classes + 1 + 32, *SIZE.hidden, columns + classes], nn.SiLU)

    def sigma(self, t: Tensor) -> Tensor:
        return power_mean(t[:, None], 5 + functional.softplus(self.rho))

    def mask_power(self) -> Tensor:
        return 1 + functional.softplus(self.kappa)

    def forward(self, x: Tensor, label: Tensor, t: Tensor, sigma: Tensor) -> tuple[Tensor, Tensor]:
        total = (sigma**2 + 1).sqrt()
        time = self.time(common.sinusoidal(power_mean(t, 7.0).log(), 32)).expand(len(x), -1)
        with common.fast_products():
            raw = self.body(torch.cat([x / total, functional.one_hot(label, self.mask + 1), time], dim=1))
        numbers, logits = raw.float().split([x.shape[1], self.mask], dim=1)
        return x / total**2 + sigma / total * numbers, logits


def retrain(
    leak: pd.DataFrame, target: str, rows: int, seed: int, effort: float, labels: Sequence[str] = ()
) -> pd.DataFrame:
    """Labels other than the class are diffused as numbers, by their codes."""
    has_class = target in common.discrete_columns(leak)
    classes, codes = np.unique(leak[target] if has_class else np.zeros(len(leak)), return_inverse=True)
    known = torch.from_numpy(codes)
    frame = common.NormalScores(leak.drop(columns=target) if has_class else leak, seed)
    data = frame.scores
    model = TabdiffDenoiser(data.shape[1], len(classes))

    def loss(done: float) -> Tensor:
        batch, t = torch.randint(len(data), (SIZE.batch,)), torch.rand(SIZE.batch).clamp(min=1e-3)
        x, label, sigma, power = data[batch], known[batch], model.sigma(t), model.mask_power()
        masked = torch.rand(SIZE.batch) < 0.999 * t**power
        clean, logits = model(
            x + sigma * torch.randn_like(x), label.masked_fill(masked, model.mask), t, sigma
        )
        numbers = ((1 + sigma**-2) * (clean - x) ** 2).mean()
        # m'(t) / m(t) = k / t
        categories = (masked * power / t * functional.cross_entropy(logits, label, reduction="none")).mean()
        return (1 - done) * numbers + categories

    common.train(model, loss, SIZE.steps_at(effort), SIZE.rate)

    sampled = [_sample(model, min(512, rows - first), data.shape[1]) for first in range(0, rows, 512)]
    numbers, drawn = (torch.cat(parts) for parts in zip(*sampled, strict=True))
    copy = frame.restore(numbers)
    return copy.assign(**{target: classes[drawn.numpy()]}) if has_class else copy


@torch.no_grad()
def _sample(model: TabdiffDenoiser, rows: int, columns: int) -> tuple[Tensor, Tensor]:
    times = torch.linspace(1, 0, SAMPLING_STEPS + 1)
    sigmas = model.sigma(times)
    x, label = SIGMA_MAX * torch.randn(rows, columns), torch.full((rows,), model.mask)
    for step in range(SAMPLING_STEPS):
        t, s = times[step : step + 1], times[step + 1 : step + 2]
        sigma, lower = CHURN * sigmas[step], sigmas[step + 1]
        x = x + (sigma**2 - sigmas[step] ** 2).sqrt() * torch.randn_like(x)
        clean, logits = model(x, label, t, sigma)
        slope = (x - clean) / sigma
        ahead = x + (lower - sigma) * slope
        x = x + (lower - sigma) * (slope + (ahead - model(ahead, label, s, lower)[0]) / lower) / 2
        revealed = (label == model.mask) & (torch.rand(rows) >= (s / t) ** model.mask_power())
        label = torch.where(revealed, torch.multinomial(logits.softmax(1), 1)[:, 0], label)
    return x, label
