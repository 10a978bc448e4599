"""A network's trunk in 8-bit whole numbers, which is several times as fast on a processor.

With x for the inputs and h_k for layer k's activations,

    h_k = silu([x, h_1 .. h_(k-1)] M_k + b_k),    output = [x, h_1 .. h_n] M + b

Every feature is rounded to 255 steps of its own range, and every column of an M likewise.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ramark_spark.generator.quantised.products import TILE_ROWS, tile_products
from ramark_spark.profile.cells import Indices, Singles
from ramark_spark.profile.compiled import compiled
from ramark_spark.profile.container import Arrays

Bytes = NDArray[np.int8]
Words = NDArray[np.int32]

STEPS = 127
REACH, FINENESS = 6, 512
"""Waves are tabulated for z up to the reach, at so many points a unit. Stored models depend on both."""
WAVES = 4
"""A number has so many waves, which fill one word."""
_UNSIGNED = 128
"""The kernel adds this to every feature, since the processor multiplies unsigned bytes by signed ones."""


@dataclass(frozen=True)
class Layer:
    weights: Bytes
    """This is the layer's M in whole numbers, of shape (features so far, outputs)."""
    scale: Singles
    bias: Singles


class _Packed(NamedTuple):
    """A trunk as its kernel reads it. Features, and then the outputs, come in fours."""

    waves: Words
    weights: Words
    """Shape (words, 4): for each four of units in turn, a row for each word of the features that it reads."""
    reads: Indices
    """For each four of units, how many words it reads."""
    excess: Words
    """For each unit, what unsigned features add to its sum."""
    scale: Singles
    bias: Singles
    gain: Singles
    offset: Singles


@dataclass(frozen=True)
class QuantisedTrunk:
    """Its inputs are z, and then each wave of all the numbers in turn, unless it takes no waves."""

    gain: Singles
    offset: Singles
    """A feature's whole number is its value * gain + offset."""
    waves: Bytes
    """This table, of shape (values of z, WAVES), serves all numbers."""
    layers: list[Layer]

    def __call__(self, z: Singles) -> Singles:
        """Take z and give the output, both of shape (width, rows), and in the same order in memory."""
        output = np.empty_like(z)
        _run(z, self._waved, *self._packed, output)
        return output

    @property
    def multiplications(self) -> int:
        return sum(layer.weights.size for layer in self.layers)

    def is_sound(self, width: int, numeric: int) -> bool:
        """Say whether the arrays fit each other and rows of this width. The kernel checks no index."""
        units = [layer.bias.size for layer in self.layers[:-1]] + [width]
        inputs = width + WAVES * numeric * (self._waved > 0)
        known = np.cumsum([inputs, *units[:-1]])
        whole = [(self.waves, (2 * REACH * FINENESS + 1, WAVES))]
        singles = [(self.gain, known[-1]), (self.offset, known[-1])]
        for layer, features, count in zip(self.layers, known, units, strict=True):
            whole.append((layer.weights, (features, count)))
            singles += [(layer.scale, count), (layer.bias, count)]
        return (
            all(units)
            and all(array.dtype == np.int8 and array.shape == shape for array, shape in whole)
            and all(a.dtype == np.float32 and a.shape == (n,) and np.isfinite(a).all() for a, n in singles)
        )

    @cached_property
    def _waved(self) -> int:
        return (len(self.layers[0].weights) - len(self.layers[-1].bias)) // WAVES

    @cached_property
    def _packed(self) -> _Packed:
        width = len(self.layers[-1].bias)
        # The feature at each of the kernel's places. Each part is filled up to whole words with -1.
        parts = [np.arange(width), width + np.arange(WAVES * self._waved).reshape(WAVES, -1).T.ravel()]
        parts += [len(layer.weights) + np.arange(len(layer.bias)) for layer in self.layers[:-1]]
        parts = [_in_fours(part, -1) for part in parts]
        weights, reads, excess = [], [], []
        for k, layer in enumerate(self.layers):
            places = np.concatenate(parts[: k + 2])
            own = _in_fours(layer.weights[places] * (places >= 0)[:, None])
            weights.append(own.reshape(len(own) // 4, 4, -1, 4).transpose(2, 0, 3, 1).ravel())
            reads += [len(own) // 4] * (own.shape[1] // 4)
            excess.append(_UNSIGNED * own.sum(axis=0, dtype=np.int32))
        places = np.concatenate(parts)
        return _Packed(
            (self.waves.astype(np.int16) + _UNSIGNED).astype(np.uint8).view(np.int32).ravel(),
            np.concatenate(weights).view(np.int32).reshape(-1, 4),
            np.array(reads),
            np.concatenate(excess),
            np.concatenate([_in_fours(layer.scale) for layer in self.layers]),
            np.concatenate([_in_fours(layer.bias) for layer in self.layers]),
            self.gain[places],
            self.offset[places],
        )

    def to_arrays(self) -> Arrays:
        arrays: Arrays = {"gain": self.gain, "offset": self.offset, "waves": self.waves}
        for k, layer in enumerate(self.layers):
            arrays |= {f"weights.{k}": layer.weights, f"scale.{k}": layer.scale, f"bias.{k}": layer.bias}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "QuantisedTrunk":
        count = sum(name.startswith("weights.") for name in arrays)
        layers = [
            Layer(arrays[f"weights.{k}"], arrays[f"scale.{k}"], arrays[f"bias.{k}"]) for k in range(count)
        ]
        return cls(arrays["gain"], arrays["offset"], arrays["waves"], layers)


def _in_fours(array: NDArray[Any], filler: int = 0) -> NDArray[Any]:
    """Fill up the last axis to a multiple of four."""
    return np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, -array.shape[-1] % 4)], constant_values=filler)


@compiled
def _byte(value: np.float32) -> np.int32:
    whole = np.int32(np.rint(min(max(value, np.float32(-STEPS)), np.float32(STEPS))))
    return np.int32((whole + _UNSIGNED) & 255)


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
def _run(
    z: Singles,
    waved: int,
    waves: Words,
    weights: Words,
    reads: Indices,
    excess: Words,
    scale: Singles,
    bias: Singles,
    gain: Singles,
    offset: Singles,
    output: Singles,
) -> None:
    """Take a tile of rows through all the layers, so that its features never leave the cache."""
    width, words, last = len(z), len(gain) // 4, np.float32(len(waves) - 1)
    memory = np.zeros((words + 4) * TILE_ROWS + 16, np.int32)
    aligned = memory[-np.int64(memory.ctypes.data) // 4 % 16 :]  # so that no vector spans two cache lines
    features = aligned[: words * TILE_ROWS].reshape(words, TILE_ROWS)
    sums = aligned[words * TILE_ROWS : (words + 4) * TILE_ROWS].reshape(4, TILE_ROWS)
    inputs = (width + 3) // 4 + waved
    for start in range(0, z.shape[1], TILE_ROWS):
        first, rows = np.uintp(start), np.uintp(min(TILE_ROWS, z.shape[1] - start))
        for j in range(width):
            g, o = gain[j], offset[j]
            for i in range(rows):
                features[j // 4, i] = _pushed(features[j // 4, i], _byte(z[j, first + i] * g + o))
        for _ in range(-width % 4):
            for i in range(rows):
                features[width // 4, i] = _pushed(features[width // 4, i], np.int32(0))
        for j in range(waved):
            for i in range(rows):
                place = (z[j, first + i] + np.float32(REACH)) * np.float32(FINENESS) + np.float32(0.5)
                features[inputs - waved + j, i] = waves[np.uint32(min(max(np.float32(0), place), last))]
        used = 0
        for four in range(len(reads)):
            tile_products(features, weights[used : used + reads[four]], sums)
            used, word = used + reads[four], inputs + four
            for k in range(4):
                unit, j = 4 * four + k, 4 * (word - words) + k
                e, s, b = excess[unit], scale[unit], bias[unit]
                if word < words:
                    g, o = gain[4 * word + k], offset[4 * word + k]
                    for i in range(rows):
                        value = _silu(np.float32(np.int32(sums[k, i] - e)) * s + b)
                        features[word, i] = _pushed(features[word, i], _byte(value * g + o))
                elif j < width:
                    for i in range(rows):
                        output[j, first + i] = np.float32(np.int32(sums[k, i] - e)) * s + b


@compiled
def _pushed(word: np.int32, byte: np.int32) -> np.int32:
    """Shift a byte into the top of a word. After four, the first is the lowest."""
    return np.int32(np.uint32(word) >> 8 | np.uint32(byte) << 24)
