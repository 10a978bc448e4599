"""Fitting the denoiser."""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial, reduce

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from ramark_spark.columns import Encoded
from ramark_spark.errors import RamarkError
from ramark_spark.generator.blocks import torch_threads
from ramark_spark.generator.layout import ONE_HOT_SCALE, LatentLayout
from ramark_spark.generator.muon import Muon
from ramark_spark.generator.network import Denoiser, compute_dtype
from ramark_spark.profile.compiled import available_threads
from ramark_spark.progress import progress

HIDDEN, BLOCKS = 256, 3
BATCH_ROWS = 1024
LEARNING_RATE = 0.03
DECAY = 0.05
_LOG_SIGMA_MEAN, _LOG_SIGMA_SPREAD = -1.0, 1.25
_PARTS = 2
"""A batch has so many parts. Each has its own noise and one thread, and they add in order, so the number of
cores cannot change the model. Smaller parts would spend their time waiting for Python's lock."""
_RUN = 8
"""So many rows share a noise level."""


def default_steps(rows: int) -> int:
    """Return the steps for at most about 240 passes. More lower the loss only on rows that were seen."""
    return max(100, min(5000, 240 * rows // BATCH_ROWS))


def train(encoded: Encoded, layout: LatentLayout, *, steps: int, seed: int, device: torch.device) -> Denoiser:
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        network = Denoiser(layout, HIDDEN, BLOCKS).to(device)
    part_seeds = np.random.SeedSequence(seed).generate_state(_PARTS).tolist()
    randoms = [torch.Generator(device).manual_seed(each) for each in part_seeds]
    low, high, codes = (torch.tensor(a, device=device) for a in (encoded.low, encoded.high, encoded.codes))

    dtype, parameters = compute_dtype(device), list(network.parameters())
    muons = [Muon(list(layers.parameters()), dtype) for layers in (network.first, network.second)]
    others = [p for p in parameters if all(p is not q for muon in muons for q in muon.matrices)]
    adam = torch.optim.Adam(others, betas=(0.9, 0.99), fused=True)

    def gradients(random: torch.Generator) -> tuple[float, dict[Tensor, Tensor]]:
        rows = torch.randint(len(low), (BATCH_ROWS // _PARTS,), generator=random, device=device)
        with torch.autocast(device.type, dtype=torch.bfloat16, enabled=dtype == torch.bfloat16):
            loss = denoising_loss(network, low[rows], high[rows], codes[rows], random) / _PARTS
        return loss.item(), dict(zip(parameters, torch.autograd.grad(loss, parameters), strict=True))

    def update(parts: Sequence[dict[Tensor, Tensor]], rate: float, muon: Muon) -> None:
        is_first = muon is muons[0]
        for parameter in muon.matrices + others * is_first:
            parameter.grad = reduce(Tensor.add_, (part[parameter] for part in parts))
        muon.step(rate, DECAY)
        if is_first:
            torch.nn.utils.clip_grad_norm_(others, 1.0, foreach=True)
            adam.param_groups[0]["lr"] = 0.4 * rate
            adam.step()

    threads = min(_PARTS, available_threads())
    with progress("fit", steps, "steps") as advance, torch_threads(1), ThreadPoolExecutor(threads) as pool:
        for step in range(steps):
            losses, parts = zip(*pool.map(gradients, randoms), strict=True)
            if not math.isfinite(sum(losses)):
                raise RamarkError(f"training diverged at step {step + 1}; try another --seed")
            rate = LEARNING_RATE * min((step + 1) / 30, (steps - step) / steps)
            list(pool.map(partial(update, parts, rate), muons))
            advance(1)
    network.zero_grad()
    return network.requires_grad_(False)


def denoising_loss(
    network: Denoiser, low: Tensor, high: Tensor, codes: Tensor, random: torch.Generator
) -> Tensor:
    """Squared error of v plus cross-entropy of the categories, per column."""
    layout, rows, device = network.layout, len(low), low.device
    # Ties are broken afresh in every batch, so there is no order within a point mass to memorise.
    ranks = torch.lerp(low, high, torch.rand(low.shape, generator=random, device=device))
    clean = torch.zeros(rows, layout.width, device=device)
    clean[:, : layout.numeric] = torch.special.ndtri(ranks.clamp(1e-6, 1 - 1e-6))
    clean.scatter_(1, codes + torch.tensor(layout.starts, dtype=torch.long, device=device), ONE_HOT_SCALE)

    # One level from each of as many equally likely intervals, which varies less than a level for each row.
    runs = rows // _RUN
    shares = (torch.arange(runs, device=device) + torch.rand(runs, generator=random, device=device)) / runs
    log_sigma = torch.special.ndtri(shares.clamp(1e-6, 1 - 1e-6)) * _LOG_SIGMA_SPREAD + _LOG_SIGMA_MEAN
    level = network.level(log_sigma.exp()[:, None], _RUN)
    epsilon = torch.randn(clean.shape, generator=random, device=device)
    output = network(level.signal * clean + level.noise * epsilon, level)

    velocity = level.signal * epsilon - level.noise * clean
    loss: Tensor = (output - velocity)[:, : layout.numeric].square().sum()
    for span, slots in layout.groups:
        logits = output[:, span].reshape(rows * len(slots), -1)
        loss = loss + functional.cross_entropy(logits, codes[:, slots].flatten(), reduction="sum")
    return loss / (rows * (layout.numeric + len(layout.sizes)))
