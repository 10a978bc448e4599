"""The denoiser: from z = signal * x + noise * eps, with signal^2 + noise^2 = 1, it estimates E[x | z]."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

import torch
from torch import Tensor, nn
from torch.nn import functional

from ramark_spark.generator.layout import ONE_HOT_SCALE, LatentLayout

_LEVEL_FEATURES = 32
_WAVES = (3.0, 9.0)


def compute_dtype(device: torch.device) -> torch.dtype:
    """bfloat16 where the hardware multiplies it natively; emulated, it is slower than float32."""
    if device.type == "cuda":
        native = torch.cuda.is_bf16_supported(including_emulation=False)
    else:
        native = getattr(torch.cpu, "_is_avx512_bf16_supported", lambda: False)()
    return torch.bfloat16 if native else torch.float32


@dataclass(frozen=True)
class Level:
    """All that depends on the noise level alone. Sampling computes it once a step, not once a row."""

    signal: Tensor  # (rows or 1, 1)
    noise: Tensor  # (rows or 1, 1)
    shifts: Tensor  # (runs of rows, blocks + 1, hidden)


class Denoiser(nn.Module):
    """A residual MLP that predicts v for numbers (Salimans and Ho 2022) and logits for categories."""

    def __init__(self, layout: LatentLayout, hidden: int, blocks: int) -> None:
        super().__init__()
        self.layout, self.hidden = layout, hidden
        self.level_in = nn.Linear(_LEVEL_FEATURES, 32)
        self.level_out = nn.Linear(32, (blocks + 1) * hidden)
        self.entry = nn.Linear(layout.width + 2 * len(_WAVES) * layout.numeric, hidden, bias=False)
        self.first = nn.ModuleList(nn.Linear(hidden, hidden, bias=False) for _ in range(blocks))
        self.second = nn.ModuleList(nn.Linear(hidden, hidden, bias=False) for _ in range(blocks))
        self.exit = nn.Linear(hidden, layout.width)
        nn.init.zeros_(self.exit.weight)
        nn.init.zeros_(self.exit.bias)

    @property
    def weights(self) -> int:
        return sum(parameter.numel() for parameter in self.parameters())

    def level(self, sigma: Tensor, run: int = 1) -> Level:
        """Embed `sigma`, noise / signal, of shape (1, 1) for all rows or (rows / run, 1) for runs."""
        angles = sigma.log() * torch.linspace(0.1, 3.0, _LEVEL_FEATURES // 2, device=sigma.device)
        features = torch.cat([angles.sin(), angles.cos()], dim=1).to(self.level_in.weight.dtype)
        shifts = self.level_out(functional.silu(self.level_in(features)))
        by_row = sigma.repeat_interleave(run, dim=0)
        signal = torch.rsqrt(1 + by_row**2)
        return Level(signal, by_row * signal, shifts.view(len(sigma), -1, self.hidden))

    def forward(self, z: Tensor, level: Level) -> Tensor:
        """v for the numbers and unnormalised log probabilities for the categories, shaped like z."""
        return self.with_evidence(self.trunk(self.inputs(z, level), level), z, level)

    def denoise(self, z: Tensor, level: Level) -> Tensor:
        """Return E[x | z], the expected clean row."""
        return self.estimate(self(z, level), z, level)

    def inputs(self, z: Tensor, level: Level) -> Tensor:
        parts = (z, *waves(z[:, : self.layout.numeric], level))
        return torch.cat([part.to(self.entry.weight.dtype) for part in parts], dim=1)

    def trunk(self, inputs: Tensor, level: Level) -> Tensor:
        shifts = level.shifts.unbind(1)
        state = _shifted(self.entry(inputs), shifts[0])
        for first, second, shift in zip(self.first, self.second, shifts[1:], strict=True):
            if len(shift) == 1:  # one level for all rows: the sums ride along with the products
                inner = functional.silu(
                    torch.addmm(shift[0], state, cast(Tensor, first.weight).T), inplace=True
                )
                state = state.addmm_(inner, cast(Tensor, second.weight).T)
            else:
                state = state + second(functional.silu(_shifted(first(state), shift)))
        output: Tensor = self.exit(state).float()
        return output

    def with_evidence(self, output: Tensor, z: Tensor, level: Level) -> Tensor:
        """Add each category's own block to the trunk's odds from other columns, by Bayes' rule."""
        if not self.layout.sizes:
            return output
        numeric = self.layout.numeric
        evidence = z[:, numeric:] * (ONE_HOT_SCALE * level.signal / level.noise**2)
        return torch.cat([output[:, :numeric], output[:, numeric:] + evidence], dim=1)

    def estimate(self, output: Tensor, z: Tensor, level: Level) -> Tensor:
        """E[x | z], from the result of `forward`."""
        numeric = self.layout.numeric
        parts = [level.signal * z[:, :numeric] - level.noise * output[:, :numeric]]
        for span, slots in self.layout.groups:
            logits = output[:, span].reshape(len(z), len(slots), -1)
            parts.append(logits.softmax(dim=2).flatten(1) * ONE_HOT_SCALE)
        return torch.cat(parts, dim=1)


def waves(numbers: Tensor, level: Level) -> Iterator[Tensor]:
    """Yield sines and cosines, faded by noise, so a small network can draw edges such as a point mass's."""
    for frequency in _WAVES:
        angle, fade = numbers * frequency, torch.exp(-0.5 * (frequency * level.noise) ** 2) * 0.5
        yield from (angle.sin() * fade, angle.cos() * fade)


def _shifted(state: Tensor, shifts: Tensor) -> Tensor:
    """Add each of the shifts to an equal run of the state's rows."""
    return (state.view(len(shifts), -1, state.shape[1]) + shifts[:, None]).flatten(0, 1)
