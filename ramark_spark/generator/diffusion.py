"""A trained denoiser made ready to draw blocks of latent rows."""

import copy
import hashlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.special import ndtri
from torch import Tensor

from ramark_spark.errors import ModelError
from ramark_spark.generator.network import Denoiser, compute_dtype
from ramark_spark.generator.quantised import QuantisedTrunk, is_worth_quantising
from ramark_spark.generator.sampler import reverse_diffusion
from ramark_spark.profile.cells import Singles
from ramark_spark.profile.compiled import compiled, threaded_map
from ramark_spark.profile.guidance import ArrayGuide

BLOCK_ROWS = 1024
"""Rows are drawn in blocks of this size, each on one thread and from its own noise. So a row never depends
on how the work was shared out, and a block's activations stay in the processor's cache."""
_PATHS = 4096
_QUANTILES = ndtri((np.arange(2**16) + 0.5) / 2**16).astype(np.float32)


def choose_device(device: str | torch.device | None = None) -> torch.device:
    return torch.device(device or ("cuda" if torch.cuda.is_available() else "cpu"))


@contextmanager
def torch_threads(count: int) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def derived_seed(seed: bytes, *labels: object) -> int:
    """Derive a seed of 128 bits for one purpose."""
    return int.from_bytes(hashlib.sha256(repr(labels).encode() + seed).digest()[:16], "big")


class Diffusion:
    def __init__(
        self,
        network: Denoiser,
        sigmas: list[float],
        device: torch.device,
        trunks: Sequence[QuantisedTrunk] = (),
    ) -> None:
        """Prepare to draw. A processor runs any `trunks`, one for each of the sigmas. A GPU never does."""
        self.layout, self.sigmas, self.trunks, self._device = network.layout, sigmas, trunks, device
        self._network = copy.deepcopy(network).requires_grad_(False).to(device, compute_dtype(device))
        self._levels = [self._network.level(torch.tensor([[sigma]], device=device)) for sigma in sigmas]

    @classmethod
    def quantised(cls, network: Denoiser, sigmas: list[float], device: torch.device) -> "Diffusion":
        """Make a diffusion whose trunks are fitted along the paths of some rows, if it is then faster."""
        if not is_worth_quantising(network):
            return cls(network, sigmas, device)
        plain, paths = Diffusion(network, sigmas, device), []

        def recorded(z: Tensor, index: int) -> Tensor:
            paths.append(z.clone())
            return plain.denoise(z, index)

        def trunk(index: int) -> QuantisedTrunk:
            return QuantisedTrunk.fit(exact, paths[index], exact.level(torch.tensor([[sigmas[index]]])))

        exact = copy.deepcopy(network).requires_grad_(False).cpu()
        with torch_threads(1):
            reverse_diffusion(
                recorded, sigmas, _exact_noise(np.random.SFC64(0), _PATHS, network.layout.width)
            )
            return cls(network, sigmas, device, list(threaded_map(trunk, range(len(sigmas)))))

    def denoise(self, z: Tensor, index: int) -> Tensor:
        network, level = self._network, self._levels[index]
        if not self.trunks or self._device.type != "cpu":
            return network.denoise(z.to(self._device), level).cpu()
        return network.estimate(network.with_evidence(self.trunks[index](z), z, level), z, level)

    def block(
        self, seed: bytes, index: int, guide: ArrayGuide | None = None, rows: int = BLOCK_ROWS
    ) -> NDArray[np.float32]:
        """Draw one block of latent rows, of shape (rows, layout.width)."""
        # torch's generator keeps 32 bits of a seed, so among a billion rows whole blocks would repeat.
        bits = np.random.SFC64(derived_seed(seed, "noise", index))
        draw_noise = (_tabled_noise if self.trunks else _exact_noise)(bits, rows, self.layout.width)

        def shift(mean: Tensor, variance: float, sigma: float) -> None:
            if guide is not None:
                guide(mean.numpy(), variance, sigma)

        with torch.inference_mode():
            latent = reverse_diffusion(self.denoise, self.sigmas, draw_noise, shift).numpy()
        if not np.isfinite(latent).all():
            raise ModelError("the model gives values that are not numbers; fit it again with another --seed")
        return latent

    def categories(self, latent: NDArray[np.float32]) -> NDArray[np.int64]:
        """Return the category in each row's one-hot blocks: shape (rows, categorical slots)."""
        codes = np.empty((len(latent), len(self.layout.sizes)), np.int64)
        for span, slots in self.layout.groups:
            codes[:, slots] = latent[:, span].reshape(len(latent), len(slots), -1).argmax(axis=2)
        return codes


def _exact_noise(bits: np.random.SFC64, rows: int, width: int) -> Callable[[], Tensor]:
    random = np.random.Generator(bits)
    return lambda: torch.from_numpy(random.standard_normal((rows, width), np.float32))


def _tabled_noise(bits: np.random.SFC64, rows: int, width: int) -> Callable[[], Tensor]:
    """Draw noise from 65,536 normal quantiles. A row sums many, so it shows neither grid nor limit."""
    count = rows * width

    def draw() -> Tensor:
        places = bits.random_raw(count // 4 + 1).view(np.uint16)[:count]
        return torch.from_numpy(_looked_up(_QUANTILES, places).reshape(rows, width))

    return draw


@compiled
def _looked_up(table: Singles, places: NDArray[np.uint16]) -> Singles:
    """Return table[places], several times as fast as `take`, which first widens the places."""
    result = np.empty(len(places), np.float32)
    for i in range(len(places)):
        result[i] = table[places[i]]
    return result
