"""CTAB-GAN+ (Zhao et al. 2024): a conditional Wasserstein GAN with information and downstream losses.

An encoded row has shape (1 + most modes, columns): the positions, then each column's one-hot mode.
"""

import copy
from collections.abc import Sequence

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn
from torch.nn import functional

from benchmarks.attackers import common, modes
from benchmarks.attackers.sizes import SIZES

SIZE = SIZES["ctabgan"]
NOISE = 64
TEMPERATURE = 0.2
PENALTY = 10.0
DOWNSTREAM_WEIGHT = 2.0


class Conditions:
    """Draws (column, mode) conditions, numbered mode * columns + column, and real rows that meet them."""

    def __init__(self, one_hot: Tensor) -> None:
        counts = one_hot.sum(0)
        has_choice = (counts > 0).sum(0) > 1
        has_choice |= ~has_choice.any()
        self.in_training = (has_choice * counts.log1p() / counts.log1p().sum(0)).flatten()
        self.in_sampling = (has_choice * counts).flatten()
        self._counts = counts.flatten().long()
        self._starts = self._counts.cumsum(0) - self._counts
        self._rows = one_hot.flatten(1).T.nonzero()[:, 1]

    def rows_meeting(self, conditions: Tensor) -> Tensor:
        offsets = torch.randint(2**31, conditions.shape) % self._counts[conditions]
        return self._rows[self._starts[conditions] + offsets]


class Generator(nn.Module):
    def __init__(self, used: Tensor, has_reach: Tensor) -> None:
        super().__init__()
        self.barred, self.has_reach = torch.where(used, 0.0, -50.0), has_reach
        self.noise, self.condition = (
            nn.Linear(NOISE, SIZE.hidden[0]),
            nn.Embedding(used.numel(), SIZE.hidden[0]),
        )
        nn.init.normal_(self.condition.weight, std=0.3)
        widths = [*SIZE.hidden, SIZE.hidden[-1], used.numel() + used.shape[1]]
        self.body = nn.Sequential(nn.ReLU(), common.perceptron(widths, nn.ReLU))

    def forward(self, conditions: Tensor) -> tuple[Tensor, Tensor]:
        """Encoded rows, and the logits of their modes."""
        with common.fast_products():
            raw = self.body(self.noise(torch.randn(len(conditions), NOISE)) + self.condition(conditions))
        raw = raw.float().unflatten(1, (-1, self.barred.shape[1]))
        logits = raw[:, 1:] + self.barred
        gumbel = -torch.rand_like(logits).clamp_(min=1e-10).log_().neg_().log_()
        one_hot = ((logits + gumbel) / TEMPERATURE).softmax(dim=1)
        return torch.cat([raw[:, :1].tanh() * self.has_reach, one_hot], dim=1), logits


class CtabganCritic(nn.Module):
    def __init__(self, cells: int, conditions: int) -> None:
        super().__init__()
        self.row, self.condition = nn.Linear(cells, SIZE.hidden[0]), nn.Embedding(conditions, SIZE.hidden[0])
        nn.init.normal_(self.condition.weight, std=0.03)
        self.body = common.perceptron(list(SIZE.hidden), lambda: nn.LeakyReLU(0.2))
        self.verdict = nn.Linear(SIZE.hidden[-1], 1)

    def forward(self, rows: Tensor, conditions: Tensor) -> tuple[Tensor, Tensor]:
        """Each row's score and last features."""
        with common.fast_products():
            first = functional.leaky_relu(self.row(rows.flatten(1)) + self.condition(conditions), 0.2)
            features = functional.leaky_relu(self.body(first), 0.2).float()
        return self.verdict(features), features


class Downstream(nn.Module):
    """Predicts the target from the rest of a row; the generator is asked to agree with it."""

    def __init__(self, shape: torch.Size, target: int, column: modes.ColumnModes, values: pd.Series) -> None:
        super().__init__()
        self.target, self.is_class = target, not column.reaches.any()
        self.others = (torch.arange(shape[1]) != target).float()
        values = np.log(values) if column.logarithmic else values
        scale = values.std() or 1.0
        self.centres = torch.tensor((column.centres - values.mean()) / scale).float()
        self.reaches = torch.tensor(column.reaches / scale).float()
        outputs = len(column.centres) if self.is_class else 1
        self.body = common.perceptron([shape.numel(), 128, 64, outputs], lambda: nn.LeakyReLU(0.2))

    def loss(self, rows: Tensor) -> Tensor:
        with common.fast_products():
            guess = self.body((rows * self.others).flatten(1)).float()
        cell = rows[:, :, self.target]
        one_hot = cell[:, 1 : 1 + len(self.centres)]
        if self.is_class:
            return functional.cross_entropy(guess, one_hot.argmax(1))
        return functional.smooth_l1_loss(
            guess[:, 0], one_hot @ self.centres + cell[:, 0] * (one_hot @ self.reaches)
        )


def retrain(
    leak: pd.DataFrame, target: str, rows: int, seed: int, effort: float, labels: Sequence[str] = ()
) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    columns, codes, positions = zip(
        *(modes.encode(leak[name], rng, name in labels) for name in leak), strict=True
    )
    one_hot = functional.one_hot(torch.tensor(np.stack(codes, 1)), max(len(c.centres) for c in columns)).mT
    data = torch.cat([torch.tensor(np.stack(positions, 1))[:, None], one_hot], dim=1).float()
    conditions = Conditions(data[:, 1:])
    where = leak.columns.get_loc(target)
    generator = _train(
        data,
        conditions,
        Generator(one_hot.any(0), torch.tensor([bool(column.reaches.any()) for column in columns])),
        Downstream(data.shape[1:], where, columns[where], leak[target]),
        SIZE.steps_at(effort),
    )

    with torch.no_grad():
        drawn = generator(torch.multinomial(conditions.in_sampling, 3 * rows, replacement=True))[0].numpy()
    decoded = pd.DataFrame(
        {
            name: column.decode(drawn[:, 1:, j].argmax(1), drawn[:, 0, j])
            for j, (name, column) in enumerate(zip(leak, columns, strict=True))
        }
    )
    # Rows outside the training range are redrawn; should the spare rows run out, they are clipped.
    clipped = decoded.clip(leak.min(), leak.max(), axis=1)
    return clipped.iloc[np.argsort((clipped != decoded).any(axis=1).to_numpy(), kind="stable")[:rows]]


def _train(
    data: Tensor, conditions: Conditions, generator: Generator, downstream: Downstream, steps: int
) -> Generator:
    critic = CtabganCritic(data[0].numel(), len(conditions.in_training))
    average = copy.deepcopy(generator)
    judges = [*critic.parameters(), *downstream.parameters()]
    makers = list(generator.parameters())
    judging, making = (
        torch.optim.Adam(weights, SIZE.rate, betas=(0.5, 0.9), weight_decay=1e-5, fused=True)
        for weights in (judges, makers)
    )
    everyone = torch.arange(SIZE.batch)
    for step in range(steps):
        wanted = torch.multinomial(conditions.in_training, SIZE.batch, replacement=True)
        real = data[conditions.rows_meeting(wanted)]
        fake, logits = generator(wanted)

        blend = torch.lerp(real, fake.detach(), torch.rand(SIZE.batch, 1, 1)).requires_grad_()
        (slope,) = torch.autograd.grad(critic(blend, wanted)[0].sum(), blend, create_graph=True)
        scores, features = critic(torch.cat([real, fake.detach()]), wanted.repeat(2))
        distance = scores[: SIZE.batch].mean() - scores[SIZE.batch :].mean()
        penalty = ((slope.flatten(1).norm(dim=1) - 1) ** 2).mean()
        judging.zero_grad()
        (PENALTY * penalty - distance + downstream.loss(real)).backward(inputs=judges)
        judging.step()

        real_features = features[: SIZE.batch].detach()
        scores, features = critic(fake, wanted)
        information = (features.mean(0) - real_features.mean(0)).abs().sum()
        information += (_deviation(features) - _deviation(real_features)).abs().sum()
        mode, column = wanted // data.shape[2], wanted % data.shape[2]
        obedience = functional.cross_entropy(logits[everyone, :, column], mode)
        making.zero_grad()
        (information + obedience + DOWNSTREAM_WEIGHT * downstream.loss(fake) - scores.mean()).backward(
            inputs=makers
        )
        making.step()

        with torch.no_grad():
            for averaged, weight in zip(average.parameters(), makers, strict=True):
                averaged.lerp_(weight, max(0.005, 1 / (1 + step / 10)))
    return average


def _deviation(features: Tensor) -> Tensor:
    return ((features - features.mean(0)).square().mean(0) + 1e-8).sqrt()
