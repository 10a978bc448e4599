"""Making a `QuantisedTrunk` of a network in single precision.

A residual network's state is a sum of linear terms, so it need not be formed: each of the trunk's M is a
product of the network's matrices. That saves a third of the multiplications.
"""

from collections.abc import Iterator, Sequence
from typing import cast

import torch
from torch import Tensor
from torch.nn import functional

from ramark_spark.generator.network import Denoiser, Level, waves
from ramark_spark.generator.quantised.trunk import FINENESS, REACH, STEPS, Layer, QuantisedTrunk

Layers = Sequence[tuple[Tensor, Tensor]]
"""Each M, of shape (features so far, outputs), with its b. The output's are last."""

_MARGIN = 1.3
"""A range is widened so much, for rows beyond those that it was measured on."""
_DAMPING = 2.0
"""This many squared steps are added to each feature's variance, so chance correlations are not used."""
_MOST_FEATURES = 1040


def is_worth_quantising(network: Denoiser) -> bool:
    """Say whether unrolling pays: with hundreds of labels or columns, its matrices outgrow the network's."""
    return network.entry.in_features + len(network.first) * network.hidden <= _MOST_FEATURES


def quantised_network(network: Denoiser, z: Tensor, level: Level) -> QuantisedTrunk:
    """Quantise `Denoiser.trunk` at one noise level, given some thousand rows `z` at that level."""
    table = torch.cat(list(waves(wave_grid(), level)), dim=1)
    return quantised_layers(list(_unrolled(network, level)), network.inputs(z, level), table)


def wave_grid() -> Tensor:
    """Return the values of z at which a trunk's waves are tabulated, as a column."""
    return torch.linspace(-REACH, REACH, 2 * REACH * FINENESS + 1)[:, None]


def with_activations(layers: Layers, features: Tensor) -> Tensor:
    """Return the inputs and then every layer's activations."""
    for weights, bias in layers[:-1]:
        features = torch.cat([features, functional.silu(torch.addmm(bias, features, weights))], dim=1)
    return features


def quantised_layers(layers: Layers, inputs: Tensor, table: Tensor) -> QuantisedTrunk:
    """Quantise layers, given some thousand rows of their `inputs`, whose waves are those of the `table`."""
    features = with_activations(layers, inputs)
    low, high = features.aminmax(dim=0)
    middle, step = (low + high) / 2, (high - low) * (_MARGIN / 2 / STEPS)
    wave_steps = (table.abs().amax(dim=0) / STEPS).clamp(min=1e-6)
    of_waves = slice(len(layers[-1][1]), inputs.shape[1])
    waved = (of_waves.stop - of_waves.start) // len(wave_steps)
    middle[of_waves], step[of_waves] = 0, wave_steps.repeat_interleave(waved)
    step.clamp_(min=1e-6)

    mean = features.mean(dim=0)
    deviations = (features - mean) / step
    covariance = (deviations.T @ deviations).double() / len(inputs) + _DAMPING * torch.eye(len(step))
    rounded = []
    for weights, bias in layers:
        known = slice(len(weights))
        in_steps = weights * step[known, None]
        scale = (in_steps.abs().amax(dim=0) / STEPS).clamp(min=1e-30)
        whole = _rounded_in_turn(in_steps / scale, covariance[known, known])
        # The bias makes up for the rounding at the features' mean, which is far from their middle.
        centred = bias + mean[known] @ weights - ((mean - middle) / step)[known] @ whole * scale
        rounded.append(Layer(whole.to(torch.int8).numpy(), scale.numpy(), centred.numpy()))
    table = (table / wave_steps).round().to(torch.int8)
    return QuantisedTrunk((1 / step).numpy(), (-middle / step).numpy(), table.numpy(), rounded)


def _unrolled(network: Denoiser, level: Level) -> Iterator[tuple[Tensor, Tensor]]:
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
        errors[i] = (own - shares[i, :i] @ errors[:i]).round_().clamp_(-STEPS, STEPS) - own
    return (weights + errors).round()
