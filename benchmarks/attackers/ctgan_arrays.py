"""Array forms of the ctgan package's Python loops over rows and columns.

The package has no option for them, so they are swapped in, which is safe because an attacker has its process
to itself. tests/benchmarks/library_checks.py holds each to the function that it replaces.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import sklearn.mixture
import torch
from ctgan.synthesizers import tvae
from rdt.transformers import ClusterBasedNormalizer
from torch import Tensor
from torch.utils.data import TensorDataset

from benchmarks.attackers import common


class Mixture(sklearn.mixture.BayesianGaussianMixture):
    """scikit-learn's E step for a single column, with each component's numbers side by side in memory."""

    def _estimate_log_prob_resp(self, x: np.ndarray, xp: Any = None) -> tuple[np.ndarray, np.ndarray]:
        peaks = self._estimate_weighted_log_prob(self.means_).diagonal()[:, None]
        logs = peaks - ((x.T - self.means_) * self.precisions_cholesky_[:, 0]) ** 2 / 2
        top = logs.max(0)
        logs -= top
        np.maximum(logs, -300, out=logs)  # exp is many times slower where it underflows.
        total = np.log(np.exp(logs).sum(0))
        return top + total, (logs - total).T


def normalise(self: ClusterBasedNormalizer, column: pd.Series) -> np.ndarray:
    """Each cell's position in a mode drawn from its posterior, and that mode."""
    values, *missing = np.atleast_2d(super(ClusterBasedNormalizer, self)._transform(column).T)
    mixture, kept = self._bgm_transformer, self.valid_component_indicator
    shares = (mixture.predict_proba(values[:, None])[:, kept] + 1e-6).cumsum(1)
    modes = (shares <= np.random.random((len(values), 1)) * shares[:, -1:]).sum(1)  # noqa: NPY002
    means, deviations = mixture.means_.ravel()[kept], mixture.covariances_.ravel()[kept] ** 0.5
    positions = (values - means[modes]) / (self.STD_MULTIPLIER * deviations[modes])
    return np.stack([positions.clip(-0.99, 0.99), modes, *missing], axis=1)


class Batches:
    def __init__(self, dataset: TensorDataset, batch_size: int, **_: bool) -> None:
        self._rows, self._batch_size = dataset.tensors[0], batch_size

    def __iter__(self) -> Iterator[Sequence[Tensor]]:
        return ([self._rows[part]] for part in torch.randperm(len(self._rows)).split(self._batch_size))


class Loss:
    """ctgan's loss, for all columns at once."""

    def __init__(self) -> None:
        self._layout: tuple[Tensor, Tensor] | None = None

    def __call__(
        self, raw: Tensor, x: Tensor, sigmas: Tensor, mu: Tensor, logvar: Tensor, columns: Any, factor: float
    ) -> tuple[Tensor, Tensor]:
        if self._layout is None:
            spans = [span for column in columns for span in column]
            member = torch.eye(len(spans)).repeat_interleave(torch.tensor([span.dim for span in spans]), 0)
            is_block = torch.tensor([span.activation_fn == "softmax" for span in spans])
            self._layout = member[:, ~is_block].nonzero()[:, 0], member[:, is_block]
        scalars, blocks = self._layout  # positions of the scalars; (cells, one-hot blocks) membership
        deviation = sigmas[scalars]
        error = x.index_select(1, scalars) - raw.index_select(1, scalars).tanh()
        squares = (error.square().mean(0) / (2 * deviation**2) + deviation.log()).sum()
        logits = raw.clamp(-60, 60)  # so that no exponential overflows
        entropy = (logits.exp() @ blocks).log().sum() - (logits * x).sum(0) @ blocks.sum(1)
        divergence = -0.5 * (1 + logvar - mu**2 - logvar.exp()).sum()
        return factor * (squares + entropy / len(x)), divergence / len(x)


def _in_bfloat16(forward: Any) -> Any:
    def fast(network: torch.nn.Module, rows: Tensor) -> tuple[Tensor, ...]:
        with common.fast_products():
            return tuple(part.float() for part in forward(network, rows))

    return fast


def speed_up_encoding() -> None:
    sklearn.mixture.BayesianGaussianMixture, ClusterBasedNormalizer._transform = Mixture, normalise


def speed_up_tvae() -> None:
    tvae.DataLoader, tvae._loss_function, tvae.Adam = Batches, Loss(), partial(torch.optim.Adam, fused=True)
    for network in (tvae.Encoder, tvae.Decoder):
        network.forward = _in_bfloat16(network.forward)
