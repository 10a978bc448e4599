"""What draws blocks of latent rows: a fitted network or its students. Nothing here needs torch."""

import hashlib
import sys
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from ramark_spark.errors import ModelError
from ramark_spark.generator.layout import LatentLayout
from ramark_spark.generator.quantised.trunk import QuantisedTrunk
from ramark_spark.profile.cells import Singles
from ramark_spark.profile.compiled import compiled
from ramark_spark.profile.guidance import ArrayGuide

BLOCK_ROWS = 1024
"""Rows are drawn in blocks of this size, each on one thread and from its own noise. So a row never depends
on how the work was shared out, and a block's activations stay in the processor's cache."""
_QUANTILES = ndtri((np.arange(2**16) + 0.5) / 2**16).astype(np.float32)


@contextmanager
def torch_threads(count: int) -> Iterator[None]:
    """Hold torch to so many threads, if anything has imported it."""
    if (torch := sys.modules.get("torch")) is None:
        yield
        return
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def derived_seed(seed: bytes, *labels: object) -> int:
    """Derive a seed of 128 bits for one purpose."""
    return int.from_bytes(hashlib.sha256(repr(labels).encode() + seed).digest()[:16], "big")


class BlockSampler(ABC):
    is_distilled: ClassVar[bool] = False

    def __init__(self, layout: LatentLayout, sigmas: list[float], trunks: Sequence[QuantisedTrunk]) -> None:
        self.layout, self.sigmas, self.trunks = layout, sigmas, trunks

    @abstractmethod
    def draw(self, bits: np.random.SFC64, rows: int, guide: ArrayGuide | None) -> Singles:
        """Run the reverse diffusion on noise from `bits`."""

    def distilling_speedup(self) -> float | None:
        """Estimate how many times as fast students would release rows, if there could be any."""
        return None

    def block(
        self, seed: bytes, index: int, guide: ArrayGuide | None = None, rows: int = BLOCK_ROWS
    ) -> Singles:
        """Draw one block of latent rows, of shape (rows, layout.width)."""
        # torch's generator keeps 32 bits of a seed, so among a billion rows whole blocks would repeat.
        latent = self.draw(np.random.SFC64(derived_seed(seed, "noise", index)), rows, guide)
        if not np.isfinite(latent).all():
            raise ModelError("the model gives values that are not numbers; fit it again with another --seed")
        return latent

    def categories(self, latent: Singles) -> NDArray[np.int64]:
        """Return the category in each row's one-hot blocks: shape (rows, categorical slots)."""
        codes = np.empty((len(latent), len(self.layout.sizes)), np.int64)
        for span, slots in self.layout.groups:
            codes[:, slots] = latent[:, span].reshape(len(latent), len(slots), -1).argmax(axis=2)
        return codes


def tabled_noise(bits: np.random.SFC64, shape: tuple[int, int]) -> Singles:
    """Draw noise from 65,536 normal quantiles. A row sums many, so it shows neither grid nor limit."""
    count = shape[0] * shape[1]
    places = bits.random_raw(count // 4 + 1).view(np.uint16)[:count]
    return _looked_up(_QUANTILES, places).reshape(shape)


@compiled
def _looked_up(table: Singles, places: NDArray[np.uint16]) -> Singles:
    """Return table[places], several times as fast as `take`, which first widens the places."""
    result = np.empty(len(places), np.float32)
    for i in range(len(places)):
        result[i] = table[places[i]]
    return result
