"""TabDDPM (Kotelnikov et al. 2023): Gaussian diffusion on normal scores, conditioned on the class if any,
and multinomial diffusion of the other labels."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from benchmarks.attackers import common
from benchmarks.attackers.sizes import SIZES

SIZE = SIZES["tabddpm"]
TIMESTEPS = 100
EMBEDDING = 128


class NoisePredictor(nn.Module):
    def __init__(self, columns: int, classes: int, levels: list[int]) -> None:
        super().__init__()
        self.widths = [columns, *levels]
        self.starts = torch.tensor([0, *levels]).cumsum(0)[:-1] + columns
        self.row = nn.Linear(sum(self.widths), EMBEDDING)
        self.time = common.perceptron([EMBEDDING] * 3, nn.SiLU)
        self.label = nn.Embedding(classes, EMBEDDING)
        self.body = common.perceptron([EMBEDDING, *SIZE.hidden, sum(self.widths)], nn.ReLU)
        self.waves = common.sinusoidal(torch.arange(TIMESTEPS).float(), EMBEDDING)

    def forward(self, x: Tensor, codes: Tensor, t: Tensor, label: Tensor) -> tuple[Tensor, ...]:
        """The noise in the numbers, then the logits of each label's clean value."""
        x = nn.functional.pad(x, (0, sum(self.widths[1:]))).scatter_(1, codes + self.starts, 1.0)
        # One row for each (time, class): far fewer than the rows of a batch.
        context = (self.time(self.waves)[:, None] + nn.functional.silu(self.label.weight)).flatten(0, 1)
        context = context.index_select(0, t * self.label.num_embeddings + label)
        with common.fast_products():
            return self.body(self.row(x) + context).float().split(self.widths, dim=1)


def _any_codes(rows: int, levels: Tensor) -> Tensor:
    return (torch.rand(rows, len(levels)) * levels).long()


def step_back(codes: Tensor, clean: Tensor, levels: Tensor, alpha: float, alpha_bar_before: float) -> Tensor:
    """Draws from q(x_{t-1} | x_t, x_0), proportional to (a x_t + (1 - a) / K) (b x_0 + (1 - b) / K).

    Multiplied out, that is a mixture of x_t, x_0 and a uniform draw.
    """
    a, b = alpha, alpha_bar_before
    stay = a * b * (codes == clean) + a * (1 - b) / levels
    jump, stray = (1 - a) * b / levels, (1 - a) * (1 - b) / levels
    place = torch.rand(codes.shape) * (stay + jump + stray)
    return codes.where(place < stay, clean.where(place < stay + jump, _any_codes(len(codes), levels)))


def _draw(logits: Tensor) -> Tensor:
    return (logits.softmax(1).cumsum(1)[:, :-1] < torch.rand(len(logits), 1)).sum(1)


def retrain(
    leak: pd.DataFrame, target: str, rows: int, seed: int, effort: float, labels: Sequence[str] = ()
) -> pd.DataFrame:
    conditioned = target in common.discrete_columns(leak)
    classes, codes = np.unique(leak[target] if conditioned else np.zeros(len(leak)), return_inverse=True)
    known = torch.from_numpy(codes)
    features = leak.drop(columns=target) if conditioned else leak
    labels = [name for name in labels if name in features]
    coded = torch.tensor(features[labels].to_numpy(int))
    levels = coded.amax(0) + 1
    frame = common.NormalScores(features.drop(columns=labels), seed)
    data = frame.scores

    curve = torch.cos((torch.arange(TIMESTEPS + 1) / TIMESTEPS + 0.008) / 1.008 * torch.pi / 2) ** 2
    beta = (1 - curve[1:] / curve[:-1]).clamp(max=0.999)
    alpha_bar = torch.cumprod(1 - beta, dim=0)
    signal, spread = alpha_bar.sqrt(), (1 - alpha_bar).sqrt()
    model = NoisePredictor(data.shape[1], len(classes), levels.tolist())

    def loss(_: float) -> Tensor:
        batch, t = torch.randint(len(data), (SIZE.batch,)), torch.randint(TIMESTEPS, (SIZE.batch,))
        noise = torch.randn(SIZE.batch, data.shape[1])
        noisy = signal[t, None] * data[batch] + spread[t, None] * noise
        clean = coded[batch]
        blurred = clean.where(torch.rand(clean.shape) < alpha_bar[t, None], _any_codes(SIZE.batch, levels))
        guess, *logits = model(noisy, blurred, t, known[batch])
        entropy = sum(map(nn.functional.cross_entropy, logits, clean.T))
        return nn.functional.mse_loss(guess, noise) + entropy / max(1, len(labels))

    common.train(model, loss, SIZE.steps_at(effort), SIZE.rate)

    low, high = data.aminmax(dim=0)

    @torch.no_grad()
    def sample(label: Tensor) -> tuple[Tensor, Tensor]:
        x, blurred = torch.randn(len(label), data.shape[1]), _any_codes(len(label), levels)
        for t in reversed(range(TIMESTEPS)):
            guess, *logits = model(x, blurred, torch.full_like(label, t), label)
            if logits:
                likely = torch.stack([_draw(part) for part in logits], dim=1)
                blurred = step_back(blurred, likely, levels, 1 - beta[t], alpha_bar[t - 1]) if t else likely
            clean = ((x - spread[t] * guess) / signal[t]).clamp(low, high)
            noise = (x - signal[t] * clean) / spread[t]
            x = (x - beta[t] / spread[t] * noise) / (1 - beta[t]).sqrt()
            if t:
                x += beta[t].sqrt() * torch.randn_like(x)
        return x, blurred

    drawn = known[torch.randint(len(known), (rows,))]
    numbers, chosen = (torch.cat(parts) for parts in zip(*map(sample, drawn.split(1024)), strict=True))
    copy = frame.restore(numbers).assign(**dict(zip(labels, chosen.T.double().numpy(), strict=True)))
    return copy.assign(**{target: classes[drawn.numpy()]}) if conditioned else copy
