"""TabularARGN (Tiwald et al. 2025), through mostlyai-engine, with default settings."""

import atexit
import gc
import sys
import tempfile
from collections.abc import Iterator
from functools import partial, partialmethod
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

MOST_EPOCHS = 100  # The default. Training stops sooner, once the validation loss stops falling.


class FrameBatches:
    """The engine's batches, cut from one tensor and not collated row by row."""

    def __init__(self, dataset: pd.DataFrame, shuffle: bool, batch_size: int, **_: Any) -> None:
        self._names, self._codes = list(dataset), torch.tensor(dataset.to_numpy("int64").T).contiguous()
        self._order, self._batch_size = torch.randperm if shuffle else torch.arange, batch_size

    def __iter__(self) -> Iterator[dict[str, Tensor]]:
        for rows in self._order(self._codes.shape[1]).split(self._batch_size):
            yield dict(zip(self._names, self._codes[:, rows, None], strict=True))


def dropout(layer: torch.nn.Dropout, x: Tensor, random: np.random.SFC64) -> Tensor:
    """From one random byte a cell, which is exact for the engine's rate of 1/4."""
    if not layer.training:
        return x
    kept = random.random_raw(x.numel() // 8 + 1).view(np.uint8)[: x.numel()] >= round(256 * layer.p)
    return x * torch.from_numpy(kept.view(np.uint8)).view(x.shape).float().div_(1 - layer.p)


def load(_: str, data_files: list[str]) -> dict[str, pd.DataFrame]:
    frame = pd.concat(map(pd.read_parquet, data_files))
    return {"train": frame[[name for name in frame if name.startswith("tgt:")]]}


def engine() -> tuple[Any, Any]:
    """The model's class and the training module."""
    # Only its language models would load these, and PyPI's builds fail beside a CPU build of torch.
    sys.modules.update(torchvision=None, torchaudio=None)
    from mostlyai.engine import TabularARGN
    from mostlyai.engine._tabular import training

    return TabularARGN, training


def retrain(_: str, leak: pd.DataFrame, seed: int, effort: float) -> pd.DataFrame:
    TabularARGN, training = engine()
    training.load_dataset, training.DataLoader = load, FrameBatches
    torch.optim.AdamW = partial(torch.optim.AdamW, fused=True)
    torch.nn.Dropout.forward = partialmethod(dropout, random=np.random.SFC64(seed))
    gc.freeze()  # The engine collects often, and would walk every imported module each time.
    atexit.register(gc.unfreeze)
    with tempfile.TemporaryDirectory() as folder:
        model = TabularARGN(max_epochs=MOST_EPOCHS * effort, random_state=seed, workspace_dir=folder)
        model.fit(leak)
        return model.sample(len(leak))
