"""The denoiser's trunk in 8-bit whole numbers, which is several times as fast on a processor.

A residual network's state is a sum of linear terms, so it need not be formed. With x for the inputs and h_k
for block k's activations,

    h_k = silu([x, h_1 .. h_(k-1)] M_k + b_k),    output = [x, h_1 .. h_n] M + b

where each M is a product of the network's matrices. That saves a third of the multiplications. At each
noise level, every feature is rounded to 255 steps of its own range, and every column of an M likewise.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from ramark_spark.generator.network import Denoiser, Level, waves
from ramark_spark.profile.cells import Singles
from ramark_spark.profile.compiled import compiled
from ramark_spark.profile.container import Arrays

Bytes = NDArray[np.int8]

_STEPS = 127
_MARGIN = 1.3
"""A range is widened so much, for rows beyond those that it was measured on."""
_DAMPING = 2.0
"""This many squared steps are added to each feature's variance, so chance correlations are not used."""
_REACH, _FINENESS = 6, 512
"""Waves are tabulated for z up to the reach, at so many points a unit. Stored models depend on both."""
_EXACT_TERMS = 2**24 // _STEPS**2
"""Single precision adds so many products without rounding, so it gives what whole numbers do."""


def is_worth_quantising(network: Denoiser) -> bool:
    """Say whether unrolling pays: with hundreds of labels or columns, its matrices outgrow the network's."""
    return network.entry.in_features + len(network.first) * network.hidden <= _EXACT_TERMS


@dataclass(frozen=True)
class _Layer:
    weights: Bytes
    """This is the layer's M in whole numbers, of shape (features so far, outputs)."""
    scale: Singles
    bias: Singles

    @cached_property
    def _matrix(self) -> Tensor:
        return torch.tensor(self.weights, dtype=torch.int8 if multiplies_bytes() else torch.float32)

    def sums(self, features: Bytes) -> NDArray[np.int32]:
        known = torch.from_numpy(features)[:, : len(self.weights)]
        if self._matrix.dtype == torch.int8:
            return torch._int_mm(known, self._matrix).numpy()
        return (known.float() @ self._matrix).int().numpy()


@dataclass(frozen=True)
class QuantisedTrunk:
    """`Denoiser.trunk` of `Denoiser.inputs`, at one noise level."""

    gain: Singles
    offset: Singles
    """A feature's whole number is its value * gain + offset."""
    waves: Bytes
    """This table of `waves`, of shape (values of z, waves), serves all numbers."""
    layers: list[_Layer]

    @classmethod
    def fit(cls, network: Denoiser, z: Tensor, level: Level) -> "QuantisedTrunk":
        """Quantise the network at one noise level, given some thousand rows `z` at that level."""
        layers, features = list(_unrolled(network, level)), network.inputs(z, level)
        for weights, bias in layers[:-1]:
            features = torch.cat([features, functional.silu(torch.addmm(bias, features, weights))], dim=1)
        low, high = features.aminmax(dim=0)
        middle, step = (low + high) / 2, (high - low) * (_MARGIN / 2 / _STEPS)
        grid = torch.linspace(-_REACH, _REACH, 2 * _REACH * _FINENESS + 1)
        table = torch.cat(list(waves(grid[:, None], level)), dim=1)
        wave_steps = (table.abs().amax(dim=0) / _STEPS).clamp(min=1e-6)
        of_waves = slice(network.layout.width, network.entry.in_features)
        middle[of_waves], step[of_waves] = 0, wave_steps.repeat_interleave(network.layout.numeric)
        step.clamp_(min=1e-6)

        mean = features.mean(dim=0)
        deviations = (features - mean) / step
        covariance = (deviations.T @ deviations).double() / len(z) + _DAMPING * torch.eye(len(step))
        rounded = []
        for weights, bias in layers:
            known = slice(len(weights))
            in_steps = weights * step[known, None]
            scale = (in_steps.abs().amax(dim=0) / _STEPS).clamp(min=1e-30)
            whole = _rounded_in_turn(in_steps / scale, covariance[known, known])
            # The bias makes up for the rounding at the features' mean, which is far from their middle.
            centred = bias + mean[known] @ weights - ((mean - middle) / step)[known] @ whole * scale
            rounded.append(_Layer(whole.to(torch.int8).numpy(), scale.numpy(), centred.numpy()))
        table = (table / wave_steps).round().to(torch.int8)
        return cls((1 / step).numpy(), (-middle / step).numpy(), table.numpy(), rounded)

    def __call__(self, z: Tensor) -> Tensor:
        features = np.empty((len(z), len(self.gain)), np.int8)
        numeric = (len(self.layers[0].weights) - z.shape[1]) // self.waves.shape[1]
        _store_inputs(z.numpy(), numeric, self.waves, self.gain, self.offset, features)
        *hidden, last = self.layers
        for layer in hidden:
            sums, start = layer.sums(features), len(layer.weights)
            _store_activations(sums, layer.scale, layer.bias, self.gain, self.offset, features, start)
        return torch.from_numpy(_scaled(last.sums(features), last.scale, last.bias))

    def to_arrays(self) -> Arrays:
        arrays: Arrays = {"gain": self.gain, "offset": self.offset, "waves": self.waves}
        for k, layer in enumerate(self.layers):
            arrays |= {f"weights.{k}": layer.weights, f"scale.{k}": layer.scale, f"bias.{k}": layer.bias}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "QuantisedTrunk":
        own = {name: array.copy() for name, array in arrays.items()}  # kernels are compiled for writable ones
        count = sum(name.startswith("weights.") for name in own)
        layers = [_Layer(own[f"weights.{k}"], own[f"scale.{k}"], own[f"bias.{k}"]) for k in range(count)]
        return cls(own["gain"], own["offset"], own["waves"], layers)


def multiplies_bytes() -> bool:
    """Say whether the processor has VNNI. Without it, torch multiplies bytes in a plain loop."""
    return hasattr(torch, "_int_mm") and getattr(torch.cpu, "_is_vnni_supported", lambda: False)()


def _unrolled(network: Denoiser, level: Level) -> Iterator[tuple[Tensor, Tensor]]:
    """Each M, of shape (features so far, outputs), with its b. The output's are last."""
    shifts, state = level.shifts[0], network.entry.weight.T
    for first, second, shift in zip(network.first, network.second, shifts[1:], strict=True):
        weights = cast(Tensor, first.weight).T
        yield state @ weights, shifts[0] @ weights + shift
        state = torch.cat([state, cast(Tensor, second.weight).T])
    yield state @ network.exit.weight.T, network.exit(shifts[0])


def _rounded_in_turn(weights: Tensor, covariance: Tensor) -> Tensor:
    """Whole weights, in which later features make up for earlier ones' rounding, as in GPTQ.

    Plain rounding bends the rows' correlations enough for a classifier to see. With covariance = U U' for an
    upper triangular U, errors e cost |U' e|^2, and term i of that holds only the first i of them.
    """
    upper = torch.linalg.cholesky(covariance.flip(0, 1)).flip(0, 1)
    shares = (upper / upper.diagonal()).T.float().contiguous()
    errors = torch.zeros_like(weights)
    for i, own in enumerate(weights):
        errors[i] = (own - shares[i, :i] @ errors[:i]).round_().clamp_(-_STEPS, _STEPS) - own
    return (weights + errors).round()


@compiled
def _rounded(value: np.float32) -> np.int8:
    return np.int8(np.int32(np.rint(min(max(value, np.float32(-_STEPS)), np.float32(_STEPS)))))


@compiled
def _silu(x: np.float32) -> np.float32:
    """x (1 + tanh(x / 2)) / 2, by Lambert's continued fraction: within 0.001, and free of calls."""
    half = np.float32(0.5) * x
    y = min(max(half, np.float32(-4.97)), np.float32(4.97))
    s = y * y
    above = y * (np.float32(135135) + s * (np.float32(17325) + s * (np.float32(378) + s)))
    below = np.float32(135135) + s * (np.float32(62370) + s * (np.float32(3150) + s * np.float32(28)))
    return np.float32(half + half * above / below)


@compiled
def _store_inputs(
    z: Singles,
    numeric: int,
    table: Bytes,
    gain: Singles,
    offset: Singles,
    features: Bytes,
) -> None:
    width, last = z.shape[1], np.float32(len(table) - 1)
    for row in range(len(z)):
        source, target = z[row], features[row]
        for i in range(width):
            target[i] = _rounded(source[i] * gain[i] + offset[i])
        for i in range(numeric):
            place = (source[i] + np.float32(_REACH)) * np.float32(_FINENESS) + np.float32(0.5)
            point = np.uint32(min(max(np.float32(0), place), last))
            for wave in range(table.shape[1]):
                target[np.uintp(width + wave * numeric + i)] = table[point, wave]


@compiled
def _scaled(sums: NDArray[np.int32], scale: Singles, bias: Singles) -> Singles:
    result = np.empty(sums.shape, np.float32)
    for row in range(len(sums)):
        for i in range(len(scale)):
            result[row, i] = np.float32(sums[row, i]) * scale[i] + bias[i]
    return result


@compiled
def _store_activations(
    sums: NDArray[np.int32],
    scale: Singles,
    bias: Singles,
    gain: Singles,
    offset: Singles,
    features: Bytes,
    start: int,
) -> None:
    gain, offset = gain[start:], offset[start:]
    for row in range(len(sums)):
        source, target = sums[row], features[row, start:]
        for i in range(len(source)):
            target[i] = _rounded(_silu(np.float32(source[i]) * scale[i] + bias[i]) * gain[i] + offset[i])
