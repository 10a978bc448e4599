"""A trained denoiser made ready to draw blocks of latent rows."""

import copy
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from ramark_spark.generator.blocks import BlockSampler, tabled_noise, torch_threads
from ramark_spark.generator.layout import LatentLayout
from ramark_spark.generator.network import Denoiser, compute_dtype
from ramark_spark.generator.quantised.rounding import is_worth_quantising, quantised_network
from ramark_spark.generator.quantised.trunk import QuantisedTrunk
from ramark_spark.generator.sampler import reverse_diffusion
from ramark_spark.generator.students.sizes import can_be_distilled, estimated_speedup
from ramark_spark.profile.cells import Singles
from ramark_spark.profile.compiled import threaded_map
from ramark_spark.profile.container import Arrays
from ramark_spark.profile.guidance import ArrayGuide

_PATHS = 4096


def choose_device(device: str | torch.device | None = None) -> torch.device:
    return torch.device(device or ("cuda" if torch.cuda.is_available() else "cpu"))


def stored_network(layout: LatentLayout, hidden: int, blocks: int, arrays: Arrays) -> Denoiser:
    with torch.random.fork_rng(devices=[]):  # building a network draws weights, which are then replaced
        network = Denoiser(layout, hidden, blocks)
    network.load_state_dict({name: torch.tensor(array) for name, array in arrays.items()})
    return network.requires_grad_(False)


class Diffusion(BlockSampler):
    def __init__(
        self,
        network: Denoiser,
        sigmas: list[float],
        device: torch.device,
        trunks: Sequence[QuantisedTrunk] = (),
    ) -> None:
        """Prepare to draw. A processor runs any `trunks`, one for each of the sigmas. A GPU never does."""
        super().__init__(network.layout, sigmas, trunks)
        self._device = device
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
            return quantised_network(exact, paths[index], exact.level(torch.tensor([[sigmas[index]]])))

        exact = copy.deepcopy(network).requires_grad_(False).cpu()
        with torch_threads(1):
            reverse_diffusion(recorded, sigmas, plain.noise(np.random.SFC64(0), _PATHS))
            return cls(network, sigmas, device, list(threaded_map(trunk, range(len(sigmas)))))

    def denoise(self, z: Tensor, index: int) -> Tensor:
        network, level = self._network, self._levels[index]
        if not self.trunks or self._device.type != "cpu":
            return network.denoise(z.to(self._device), level).cpu()
        output = torch.from_numpy(self.trunks[index](z.numpy().T).T)
        return network.estimate(network.with_evidence(output, z, level), z, level)

    def distilling_speedup(self) -> float | None:
        if not can_be_distilled(self.layout, weights := self._network.weights):
            return None
        # A product in bfloat16 takes twice as long as one of bytes.
        multiplications = self.trunks[0].multiplications if self.trunks else 2 * weights
        return estimated_speedup(self.layout, self.sigmas, multiplications)

    def noise(self, bits: np.random.SFC64, rows: int) -> Callable[[], Tensor]:
        shape, random = (rows, self.layout.width), np.random.Generator(bits)
        if self.trunks:
            return lambda: torch.from_numpy(tabled_noise(bits, shape))
        return lambda: torch.from_numpy(random.standard_normal(shape, np.float32))

    def draw(self, bits: np.random.SFC64, rows: int, guide: ArrayGuide | None) -> Singles:
        def shift(mean: Tensor, variance: float, sigma: float) -> None:
            if guide is not None:
                guide(mean.numpy(), variance, sigma)

        with torch.inference_mode():
            return reverse_diffusion(self.denoise, self.sigmas, self.noise(bits, rows), shift).numpy()
