"""What the attackers share: column kinds, the quantile transform and the training loop."""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np
import pandas as pd
import torch
from sklearn.preprocessing import QuantileTransformer
from torch import Tensor, nn

MOST_CATEGORIES = 10
MIXTURE_ROWS = 3000


def discrete_columns(frame: pd.DataFrame) -> list[str]:
    return [name for name in frame if frame[name].nunique() <= MOST_CATEGORIES]


def fast_products() -> torch.autocast:
    """bfloat16 where the processor has it; emulated, it is slower than float32."""
    return torch.autocast("cpu", torch.bfloat16, enabled=torch.cpu._is_avx512_bf16_supported())


class NormalScores:
    """The quantile transform of TabDDPM and TabDiff. Columns with few values are snapped back to them."""

    def __init__(self, frame: pd.DataFrame, seed: int) -> None:
        quantiles = min(len(frame), int(np.clip(len(frame) // 30, 10, 1000)))
        self._transform = QuantileTransformer(
            n_quantiles=quantiles, output_distribution="normal", subsample=None, random_state=seed
        )
        self._names = list(frame)
        self._levels = {name: np.unique(frame[name]) for name in frame if frame[name].nunique() <= 32}
        self.scores = torch.tensor(self._transform.fit_transform(frame.to_numpy()), dtype=torch.float32)

    def restore(self, scores: Tensor) -> pd.DataFrame:
        frame = pd.DataFrame(self._transform.inverse_transform(scores.double().numpy()), columns=self._names)
        for name, levels in self._levels.items():
            frame[name] = levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, frame[name])]
        return frame


def sinusoidal(time: Tensor, width: int) -> Tensor:
    """Shape (len(time), width)."""
    angles = time[:, None] * torch.exp(-math.log(10_000) * torch.arange(width // 2) / (width // 2))
    return torch.cat([angles.cos(), angles.sin()], dim=1)


def perceptron(widths: list[int], activation: Callable[[], nn.Module]) -> nn.Sequential:
    """Linear layers with an activation between each two."""
    layers: list[nn.Module] = []
    for fan_in, fan_out in pairwise(widths):
        layers += [nn.Linear(fan_in, fan_out), activation()]
    return nn.Sequential(*layers[:-1])


def train(model: nn.Module, loss: Callable[[float], Tensor], steps: int, rate: float) -> None:
    """AdamW without decay, at a rate that falls linearly to zero. `loss` is told the share of steps done."""
    optimiser = torch.optim.AdamW(model.parameters(), rate, weight_decay=0, fused=True)
    for step in range(steps):
        optimiser.param_groups[0]["lr"] = rate * min((step + 1) / 100, 1 - step / steps)
        optimiser.zero_grad()
        loss(step / steps).backward()
        optimiser.step()
