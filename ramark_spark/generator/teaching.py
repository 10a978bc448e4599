"""Teaching a student for each noise level, by regression along the fitted network's own sampling paths.

Students see no private row. Each starts from the one before it, since neighbouring levels are much alike.
"""

import copy
from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ramark_spark.generator.blocks import tabled_noise
from ramark_spark.generator.diffusion import Diffusion
from ramark_spark.generator.layout import ONE_HOT_SCALE, LatentLayout
from ramark_spark.generator.network import Denoiser, Level, compute_dtype, waves
from ramark_spark.generator.quantised.rounding import quantised_layers, quantised_network, wave_grid
from ramark_spark.generator.quantised.trunk import QuantisedTrunk
from ramark_spark.generator.sampler import reverse_diffusion
from ramark_spark.generator.students.sampler import Students, to_estimate
from ramark_spark.generator.students.sizes import StudentSize
from ramark_spark.generator.students.student import BATCH_ROWS, Student
from ramark_spark.profile.compiled import threaded_map
from ramark_spark.progress import notice, progress

_STEP_OVERHEAD = 25_000
"""A student's step takes as long as a training step does for this many weights more than it has."""
_WHITENING = 2048
"""With so many features, whitening them doubles a step."""
_EFFORT = 1.5
"""Teaching gets so many times training's steps times weights, which takes about as long as training did."""
_FEWEST_STEPS = 20
_MOST_BATCHES, _MOST_CELLS = 96, 8_000_000
_UNSEEN = 4096
"""So many further paths fix a student's ranges, and then test it."""
_SHARPEST = 0.15
"""Waves are those of the fitted network up to this noise, and longer in proportion beyond it."""
MOST_ERROR = 0.008
"""The levels' mean error may be this large. On House-16H that adds 0.03 to the AUC against real rows."""


class _Taught(NamedTuple):
    trunk: QuantisedTrunk
    error: float
    unseen: Tensor


def distilled(network: Denoiser, sigmas: list[float], training_steps: int, seed: int) -> Students:
    """Return the students. Where one falls short, the fitted network keeps that level."""
    exact = copy.deepcopy(network).requires_grad_(False).cpu()
    teacher = Diffusion.quantised(exact, sigmas, torch.device("cpu"))
    sizes = [StudentSize.at(network.layout, sigma) for sigma in sigmas]
    # Two runs of levels, with half of the work each, go on two threads if there are two.
    shares = np.array([size.layers for size in sizes], np.float64)
    middle = int(np.searchsorted(shares.cumsum(), shares.sum() / 2))
    shares[middle] *= 2  # it has no earlier student to start from
    shares *= _EFFORT * training_steps * network.weights / shares.sum()
    costs = [_STEP_OVERHEAD + size.weights * (1 + (size.inputs + size.units) / _WHITENING) for size in sizes]
    steps = [max(_FEWEST_STEPS, int(share / cost)) for share, cost in zip(shares, costs, strict=True)]
    with progress("distil", sum(steps), "steps") as advance:
        teach = partial(_taught, teacher, steps, seed, advance)
        taught = list(chain(*threaded_map(teach, (range(middle), range(middle, len(sigmas))))))

    trunks, errors = [each.trunk for each in taught], np.array([each.error for each in taught])
    while not errors.mean() <= MOST_ERROR:
        index = int(errors.argmax())
        level = exact.level(torch.tensor([[sigmas[index]]]))
        own = (
            teacher.trunks[index] if teacher.trunks else quantised_network(exact, taught[index].unseen, level)
        )
        trunks[index], errors[index] = own, 0
    if kept := sum(own is not each.trunk for own, each in zip(trunks, taught, strict=True)):
        notice(
            f"The fitted network keeps {kept} of the {len(sigmas)} noise levels, where students fell short. "
            "Releases gain less speed for that."
        )
    return Students(network.layout, sigmas, trunks)


def _taught(
    teacher: Diffusion,
    steps: Sequence[int],
    seed: int,
    advance: Callable[[int], object],
    levels: range,
) -> list[_Taught]:
    """Follow many paths down through the noise levels, and teach these levels' students on the way."""
    layout, bits = teacher.layout, np.random.SFC64([seed, levels.start])
    random = torch.Generator().manual_seed(bits.random_raw())
    batches = max(8, min(_MOST_BATCHES, _MOST_CELLS // (layout.width * BATCH_ROWS), max(steps) // 4))
    students: list[Student] = []
    taught = []

    def denoise(z: Tensor, index: int) -> Tensor:
        wanted = torch.cat([teacher.denoise(part, index) for part in torch.split(z, BATCH_ROWS)])
        if index in levels:
            sigma = teacher.sigmas[index]
            student = Student(StudentSize.at(layout, sigma), random)
            if students:
                student.take_over(students.pop())
            students.append(student)
            trunk = _learned(student, layout, sigma, z[_UNSEEN:], wanted[_UNSEEN:], steps[index])
            unseen = z[:_UNSEEN].clone()
            taught.append(_Taught(trunk, _error(trunk, layout, sigma, unseen, wanted[:_UNSEEN]), unseen))
            advance(steps[index])
        return wanted

    shape = (_UNSEEN + batches * BATCH_ROWS, layout.width)
    with torch.no_grad():
        reverse_diffusion(
            denoise, teacher.sigmas[: levels.stop], lambda: torch.from_numpy(tabled_noise(bits, shape))
        )
    return taught


def _learned(
    student: Student, layout: LatentLayout, sigma: float, z: Tensor, wanted: Tensor, steps: int
) -> QuantisedTrunk:
    """Teach a student to estimate what is `wanted`, by the loss that trained the fitted network."""
    noise = sigma / (1 + sigma**2) ** 0.5
    unfaded = Level(torch.ones(1, 1), torch.zeros(1, 1), torch.empty(0))

    def own_waves(numbers: Tensor) -> list[Tensor]:
        return list(waves(numbers * min(1, _SHARPEST / noise), unfaded))

    def inputs_of(rows: Tensor) -> Tensor:
        is_waved = student.size.inputs > layout.width
        return torch.cat([rows, *(own_waves(rows[:, : layout.numeric]) if is_waved else ())], dim=1)

    dtype = compute_dtype(torch.device("cpu"))
    inputs = [inputs_of(rows).T.contiguous().to(dtype) for rows in torch.split(z, BATCH_ROWS)]
    noisy, clean = ([rows.T.contiguous() for rows in torch.split(each, BATCH_ROWS)] for each in (z, wanted))
    # The slope of v's squared error, and that of the cross-entropy, are multiples of the estimate's error.
    factors = torch.where(torch.arange(layout.width) < layout.numeric, -2 / noise, 1 / ONE_HOT_SCALE)[:, None]

    def slope_of(batch: int, output: Tensor) -> Tensor:
        to_estimate(output.numpy(), noisy[batch].numpy(), sigma, layout.ends)
        return output.sub_(clean[batch]).mul_(factors)

    student.learn(lambda step: (inputs[step % len(inputs)], partial(slope_of, step % len(inputs))), steps)
    table = torch.cat(own_waves(wave_grid()), dim=1)
    return quantised_layers(list(student.layers()), inputs_of(z[:_UNSEEN]), table)


def _error(trunk: QuantisedTrunk, layout: LatentLayout, sigma: float, z: Tensor, wanted: Tensor) -> float:
    """Return a column's squared error over sigma^2, which is in proportion to the step's KL divergence."""
    noisy = z.T.contiguous().numpy()
    errors = to_estimate(trunk(noisy), noisy, sigma, layout.ends) - wanted.T.numpy()
    return float(np.square(errors).sum(axis=0).mean()) / layout.slots / sigma**2
