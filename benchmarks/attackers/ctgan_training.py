"""CTGAN's training step in array form, on the ctgan package's own networks, settings and sampling.

The losses and gradients are the package's: tests/benchmarks/library_checks.py compares them. Left out are the
gradients that it computes and throws away. Products are in bfloat16 where the processor has it.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import torch
from ctgan.synthesizers import ctgan
from torch import Tensor
from torch.nn import functional

TEMPERATURE, SLOPE, PENALTY = 0.2, 0.2, 10.0


class Layout:
    """Where the positions, modes and labels lie in an encoded row."""

    def __init__(self, columns: Any) -> None:
        self._spans = [span for column in columns for span in column]
        self._widths = [span.dim for span in self._spans]
        self._is_label = [len(column) == 1 for column in columns for _ in column]

    def activate(self, raw: Tensor, gumbel: Tensor) -> Tensor:
        """All have shape (cells, rows), in which a softmax over a few cells runs along whole rows."""
        plain, noisy = raw.split(self._widths), ((raw + gumbel) / TEMPERATURE).split(self._widths)
        parts = zip(self._spans, plain, noisy, strict=True)
        return torch.cat([x.tanh() if span.activation_fn == "tanh" else y.softmax(0) for span, x, y in parts])

    def disobedience(self, raw: Tensor, conditions: Tensor) -> Tensor:
        """The cross entropy of the label that each row was asked for."""
        parts = zip(raw.split(self._widths), self._is_label, strict=True)
        logs = torch.cat([logits.log_softmax(0) for logits, is_label in parts if is_label])
        return -(logs * conditions.T).sum() / len(conditions)


class Critic:
    """The discriminator's gradients, written out. It is piecewise linear, so one pass gives the penalty's.

    With gates g (the leaky slope times the dropout mask), score = ((x W1' + b1) g1 W2' + b2) g2 w3 + b3.
    """

    def __init__(self, network: ctgan.Discriminator, dtype: torch.dtype) -> None:
        self.weights, self._dtype = list(network.parameters()), dtype
        self.refresh()

    def refresh(self) -> None:
        self._cast = [weight.detach().to(self._dtype) for weight in self.weights]

    def _back(self, first: Tensor, kept: Tensor) -> tuple[Tensor, ...]:
        """From the first layer's sums: both gates and outputs, and the score's slopes in both sums."""
        _, _, w2, b2, w3, _ = self._cast
        g1 = torch.ops.aten.leaky_relu_backward(kept[0], first, SLOPE, False)
        h1 = first * g1
        second = functional.linear(h1, w2, b2)
        g2 = torch.ops.aten.leaky_relu_backward(kept[1], second, SLOPE, False)
        d2 = w3 * g2
        return g1, g2, h1, second * g2, (d2 @ w2) * g1, d2

    def slope(self, packs: Tensor, kept: Tensor) -> Tensor:
        """Of each pack's score, in its cells."""
        w1, b1 = self._cast[:2]
        return self._back(functional.linear(packs, w1, b1), kept)[4] @ w1

    def set_gradients(self, packs: Tensor, blend: Tensor, kept: Tensor) -> None:
        """Of mean(fake) - mean(real) + penalty. `packs` has the fake, then the real; `kept` blends too."""
        n, (w1, b1, w2, *_) = len(blend), self._cast
        first = functional.linear(packs, w1, b1)
        g1, g2, h1, h2, d1, d2 = self._back(torch.cat([first, first[:n].lerp(first[n:], blend)]), kept)
        slope = d1[2 * n :] @ w1
        norm = slope.float().norm(dim=1, keepdim=True)
        # The penalty's gradient is the score's, at the input `pull` and without the biases.
        pull = slope * (2 * PENALTY / n * (1 - 1 / norm)).to(self._dtype)
        p1 = functional.linear(pull, w1) * g1[2 * n :]
        p2 = functional.linear(p1, w2) * g2[2 * n :]
        share = torch.tensor([1 / n, -1 / n, 1]).repeat_interleave(n)[:, None].to(self._dtype)
        d1, d2 = d1 * share, d2 * share
        gradients = (
            d1.T @ torch.cat([packs, pull]),
            d1[: 2 * n].float().sum(0),
            d2.T @ torch.cat([h1[: 2 * n], p1]),
            d2[: 2 * n].float().sum(0),
            (torch.cat([h2[: 2 * n], p2]).float() * share).sum(0, keepdim=True),
            torch.zeros(1),
        )
        for weight, gradient in zip(self.weights, gradients, strict=True):
            weight.grad = gradient.float()


class Matches:
    """Draws a real row for each condition, uniformly among those that meet it."""

    def __init__(self, sampler: Any) -> None:
        groups = [rows for column in sampler._rid_by_cat_cols for rows in column]
        self._rows, self._counts = np.concatenate(groups), np.array([len(rows) for rows in groups])
        self._starts = self._counts.cumsum() - self._counts

    def draw(self, conditions: np.ndarray, random: np.random.Generator) -> np.ndarray:
        return self._rows[self._starts[conditions] + random.integers(self._counts[conditions])]


class QuickCTGAN(ctgan.CTGAN):
    def fit(self, train_data: pd.DataFrame, discrete_columns: Sequence[str] = ()) -> None:
        epochs, self._epochs = self._epochs, 0
        super().fit(train_data, discrete_columns)  # With no epochs, it only builds the parts.
        self._epochs = epochs
        dtype = torch.bfloat16 if torch.cpu._is_avx512_bf16_supported() else torch.float32
        data = torch.from_numpy(self._transformer.transform(train_data)).to(dtype)
        self._train(data, epochs * max(len(data) // self._batch_size, 1))

    def _train(self, data: Tensor, steps: int) -> None:
        random = np.random.Generator(np.random.SFC64(torch.initial_seed()))
        sampler, batch, dtype = self._data_sampler, self._batch_size, data.dtype
        packs, cells, labels = batch // self.pac, data.shape[1], sampler.dim_cond_vec()
        layout, matches = Layout(self._transformer.output_info_list), Matches(sampler) if labels else None
        critic = Critic(ctgan.Discriminator(cells + labels, self._discriminator_dim, self.pac), dtype)
        judging, making = (
            torch.optim.Adam(weights, rate, betas=(0.5, 0.9), weight_decay=decay, fused=True)
            for weights, rate, decay in (
                (critic.weights, self._discriminator_lr, self._discriminator_decay),
                (self._generator.parameters(), self._generator_lr, self._generator_decay),
            )
        )

        def uniform(*shape: int) -> Tensor:
            return torch.from_numpy(random.random(shape, np.float32))

        def dropout(count: int) -> Tensor:
            return (2 * uniform(2, count, self._discriminator_dim[0]).round_()).to(dtype)

        def generate() -> tuple[Tensor, Tensor, Tensor, np.ndarray]:
            """Logits, activated cells, one-hot conditions, and the conditions' numbers."""
            conditions, wanted = torch.empty(batch, 0, dtype=dtype), np.empty(0)
            if labels:
                one_hot, _, column, level = sampler.sample_condvec(batch)
                conditions = torch.from_numpy(one_hot).to(dtype)
                wanted = sampler._discrete_column_cond_st[column] + level
            noise = torch.randn(batch, self._embedding_dim).to(dtype)
            with torch.autocast("cpu", torch.bfloat16, enabled=dtype == torch.bfloat16):
                raw = self._generator(torch.cat([noise, conditions], dim=1))
            raw = raw.T.contiguous().float()
            gumbel = uniform(cells, batch).clamp_(min=1e-10).log_().neg_().log_().neg_()
            return raw, layout.activate(raw, gumbel), conditions, wanted

        def packed(rows: Tensor, conditions: Tensor) -> Tensor:
            return torch.cat([rows.detach().to(dtype).contiguous(), conditions], dim=1).view(packs, -1)

        for _ in range(steps):
            with torch.no_grad():
                _, fake, conditions, wanted = generate()
                order = random.permutation(batch)
                real = matches.draw(wanted[order], random) if matches else random.choice(len(data), batch)
                real = packed(data.index_select(0, torch.from_numpy(real)), conditions[order])
                both = torch.cat([packed(fake.T, conditions), real])
                critic.set_gradients(both, uniform(packs, 1).to(dtype), dropout(3 * packs))
                judging.step()
                critic.refresh()

            raw, fake, conditions, _ = generate()
            slope = critic.slope(packed(fake.T, conditions), dropout(packs)).view(batch, -1)[:, :cells]
            ends, slopes = [fake], [slope.contiguous().T.contiguous().float() / -packs]
            if labels:
                ends, slopes = [*ends, layout.disobedience(raw, conditions)], [*slopes, None]
            making.zero_grad()
            torch.autograd.backward(ends, slopes)
            making.step()
