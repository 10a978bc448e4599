"""One student in single precision, and how it learns.

It has the form of a `QuantisedTrunk`, where each layer reads all features before it. So its weights are one
matrix, with a row for each unit and output, and zeros where a unit may not read. Batches have the shape
(features, rows). Gradients are written out, since autograd would take longer than the products.
"""

from collections.abc import Callable, Iterator

import torch
from torch import Tensor
from torch.nn import functional

from ramark_spark.generator.muon import orthogonalised
from ramark_spark.generator.network import compute_dtype
from ramark_spark.generator.students.sizes import UNITS, StudentSize

BATCH_ROWS = 1024
_RATE, _OUTPUT_RATE = 0.05, 0.2
_MOMENTUM = 0.9
_DAMPING = 0.1
_WHITENED_EVERY = 50

Lesson = Callable[[int], tuple[Tensor, Callable[[Tensor], Tensor]]]
"""Given a step's number, this returns a batch of inputs, and what turns outputs into the loss's slopes."""


class Student:
    def __init__(self, size: StudentSize, random: torch.Generator) -> None:
        """The features are a constant 1, the inputs, and the units."""
        self.size, self.inputs, self.units, self.outputs = size, size.inputs, size.units, size.outputs
        rows = self.units + -(-self.outputs // UNITS) * UNITS
        reads = 1 + self.inputs + (torch.arange(rows) // UNITS * UNITS).clamp(max=self.units)
        self._allowed = torch.arange(1 + self.inputs + self.units) < reads[:, None]
        self.weights = (
            torch.randn(self._allowed.shape, generator=random) * self._allowed / reads[:, None].sqrt()
        )
        self.weights[self.units :] = 0

    def take_over(self, other: "Student") -> None:
        """Start from the inputs and layers that a neighbouring level's student also has."""
        inputs, units = 1 + min(self.inputs, other.inputs), min(self.units, other.units)
        for own, theirs in (
            (self.weights[:units], other.weights[:units]),
            (self.weights[self.units :], other.weights[other.units :]),
        ):
            own.zero_()
            own[:, :inputs] = theirs[:, :inputs]
            own[:, 1 + self.inputs :][:, :units] = theirs[:, 1 + other.inputs :][:, :units]

    def layers(self) -> Iterator[tuple[Tensor, Tensor]]:
        """Yield each M, of shape (features so far, outputs), with its b."""
        for first in range(0, self.units + 1, UNITS):
            own = self.weights[first : first + (UNITS if first < self.units else self.outputs)]
            yield own[:, 1 : 1 + self.inputs + first].T, own[:, 0]

    def learn(self, lesson: Lesson, steps: int) -> None:
        """Take steps of Muon on whitened features. Unwhitened, they are so alike that learning is slow."""
        dtype = compute_dtype(torch.device("cpu"))
        features = torch.ones(self.weights.shape[1], BATCH_ROWS, dtype=dtype)
        slopes = torch.zeros(len(self.weights), BATCH_ROWS, dtype=dtype)
        velocity, allowed = torch.zeros_like(self.weights), self._allowed.to(dtype)
        moments = torch.zeros(len(features), len(features))
        rates = torch.where(torch.arange(len(slopes)) < self.units, _RATE, _RATE * _OUTPUT_RATE)[:, None]
        for step in range(steps):
            features[1 : 1 + self.inputs], slope_of = lesson(step)
            gradient = self.gradient(features, slopes, slope_of)
            if step % _WHITENED_EVERY == 0:
                moments.lerp_(features.float() @ features.float().T / BATCH_ROWS, 0.3 if step else 1)
                whitener = _whitener(moments).to(dtype)
            velocity.lerp_(gradient, 1 - _MOMENTUM)
            # The whitener is triangular, so its corner is that of the features which a layer reads.
            whitened = gradient.lerp_(velocity, _MOMENTUM).to(dtype) @ whitener.T * allowed
            update = orthogonalised(whitened.view(-1, UNITS, len(features)), dtype).flatten(0, 1) @ whitener
            self.weights.addcmul_(update, rates, value=-min((step + 1) / 15, (steps - step) / steps))

    def gradient(self, features: Tensor, slopes: Tensor, slope_of: Callable[[Tensor], Tensor]) -> Tensor:
        """Fill in the units' `features` and the loss's `slopes` at every sum, and return the gradient."""
        weights, start, sums = self.weights.to(features.dtype), 1 + self.inputs, []
        for first in range(0, self.units, UNITS):
            known = start + first
            sums.append(weights[first : first + UNITS, :known] @ features[:known])
            features[known : known + UNITS] = functional.silu(sums[-1])
        slopes[self.units :][: self.outputs] = slope_of(
            (weights[self.units :] @ features)[: self.outputs].float()
        )
        for first in reversed(range(0, self.units, UNITS)):
            later = first + UNITS
            at_units = weights[later:, start + first : start + later].T @ slopes[later:]
            slopes[first:later] = torch.ops.aten.silu_backward(at_units, sums.pop())
        return (slopes @ features.T).float()


def _whitener(moments: Tensor) -> Tensor:
    identity = torch.eye(len(moments), dtype=torch.float64)
    lower = torch.linalg.cholesky(moments * (1 + 1e-4 * identity) + _DAMPING * identity)
    whitener: Tensor = torch.linalg.solve_triangular(lower, identity, upper=False)
    return whitener
