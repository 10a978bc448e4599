"""TVAE (Xu et al. 2019), through the ctgan package, tuned as in sizes.py."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import sklearn.mixture
import torch
from ctgan.data_transformer import DataTransformer
from ctgan.synthesizers import tvae

from benchmarks.attackers import common, ctgan_arrays
from benchmarks.attackers.sizes import SIZES

SIZE = SIZES["tvae"]
LATENT = 16
LOSS_FACTOR = 2.0


class _Transformer(DataTransformer):
    def _fit_continuous(self, data: pd.DataFrame) -> Any:
        return super()._fit_continuous(data.sample(min(len(data), common.MIXTURE_ROWS), random_state=0))

    def _transform_continuous(self, column_transform_info: Any, data: pd.DataFrame) -> np.ndarray:
        normaliser, values = column_transform_info.transform, data.to_numpy()
        mixture, kept = normaliser._bgm_transformer, normaliser.valid_component_indicator
        posterior = torch.from_numpy(mixture.predict_proba(values)[:, kept] + 1e-6)
        modes = torch.multinomial(posterior, 1)[:, 0].numpy()
        positions = (values - mixture.means_[kept][modes]) / (4 * mixture.covariances_[kept][modes] ** 0.5)
        return np.hstack([positions.clip(-0.99, 0.99), np.eye(kept.sum())[modes]])


def retrain(
    leak: pd.DataFrame, target: str, rows: int, seed: int, effort: float, labels: Sequence[str] = ()
) -> pd.DataFrame:
    ctgan_arrays.speed_up_tvae()
    tvae.DataTransformer, tvae.Adam = _Transformer, partial(tvae.Adam, lr=SIZE.rate)
    # In one dimension a diagonal covariance is a full one, without a Cholesky call for each component.
    mixture = sklearn.mixture.BayesianGaussianMixture
    sklearn.mixture.BayesianGaussianMixture = partial(mixture, covariance_type="diag")
    model = tvae.TVAE(
        embedding_dim=LATENT,
        compress_dims=SIZE.hidden,
        decompress_dims=SIZE.hidden,
        loss_factor=LOSS_FACTOR,
        batch_size=SIZE.batch,
        epochs=math.ceil(SIZE.steps_at(effort) / math.ceil(len(leak) / SIZE.batch)),
        enable_gpu=False,
    )
    model.set_random_state(seed)
    discrete = list(dict.fromkeys([*common.discrete_columns(leak), *labels]))
    tails = [
        name for name in leak if name not in discrete and leak[name].min() >= 0 and leak[name].skew() > 3
    ]
    unit = leak[tails].where(leak[tails] > 0).median()
    model.fit(leak.assign(**np.log1p(leak[tails] / unit)), discrete)
    copy = model.sample(rows)
    return copy.assign(**np.expm1(copy[tails]) * unit)
