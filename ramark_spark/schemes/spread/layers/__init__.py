"""The layers of the mark. A new one is a file or folder here, and an entry at the end of `LAYERS`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ramark_spark.errors import RamarkError
from ramark_spark.profile.cells import Floats
from ramark_spark.profile.embedding import Embedding
from ramark_spark.profile.origin import Origin
from ramark_spark.profile.profile import Profile
from ramark_spark.schemes.spread.layers.columns.layer import ColumnsLayer
from ramark_spark.schemes.spread.layers.digits.layer import DigitsLayer
from ramark_spark.schemes.spread.layers.ends.layer import EndsLayer
from ramark_spark.schemes.spread.layers.layer import CHOICES, Layer, Weights
from ramark_spark.schemes.spread.layers.lots.layer import LotsLayer
from ramark_spark.schemes.spread.layers.pairs.layer import PairsLayer

LAYERS: list[Layer] = [PairsLayer(), ColumnsLayer(), DigitsLayer(), LotsLayer(), EndsLayer()]
"""The layers stand in the order of their bits in a key, on which every stored mark depends."""


def with_layers(profile: Profile, origin: Origin) -> Profile:
    """A new data set's profile, with what each layer keeps in it."""
    for layer in LAYERS:
        profile = layer.fitted(profile, origin)
    return profile


def following_rows(profile: Profile, origin: Origin) -> Profile:
    """Bring a lasting data set's layers up to date with its reference."""
    for layer in KeyLayout.of(profile).spans:
        profile = layer.following(profile, origin)
    return profile


@dataclass(frozen=True)
class KeyLayout:
    """A data set's layers, and the bits of a key that each takes. Every layer starts at a whole byte."""

    spans: dict[Layer, slice]

    @classmethod
    def of(cls, profile: Profile) -> "KeyLayout":
        if unknown := set(profile.layers) - {layer.name for layer in LAYERS}:
            raise RamarkError(
                f"Only a later version of ramark-spark knows the layer {min(unknown)!r}. Upgrade it."
            )
        spans, start = {}, 0
        for layer in LAYERS:
            if bits := layer.bits(profile):
                spans[layer] = slice(start, start + bits)
                start += bits + -bits % 8
        return cls(spans)

    @property
    def bits(self) -> int:
        return max(int(span.stop) for span in self.spans.values())

    @property
    def key_bytes(self) -> int:
        return -(-self.bits // 8)

    def part(self, layer: Layer, material: bytes) -> bytes:
        return material[self.spans[layer].start // 8 : -(-self.spans[layer].stop // 8)]

    def embedding(self, profile: Profile, material: bytes, strength: float) -> Embedding:
        embedding = Embedding()
        for layer in self.spans:
            embedding = layer.embed(embedding, profile, self.part(layer, material), strength)
        return embedding

    def weights(self, parts: Mapping[Layer, Floats | Weights]) -> Weights:
        """Return the weights on a whole key, from those of some of its layers."""
        bits, choices = np.zeros(self.bits), np.zeros((2 * self.key_bytes, CHOICES))
        for layer, part in parts.items():
            own, span = Weights.of(part), self.spans[layer]
            bits[span], choices[span.start // 4 :][: len(own.choices)] = own.bits, own.choices
        return Weights(bits, choices) if choices.any() else Weights(bits)

    def placed(self, parts: Sequence[Floats | None], *shape: int) -> Floats:
        """One part for each layer, side by side along the last axis as a key has them. None gives zeros."""
        whole = np.zeros((*shape, self.bits))
        for span, part in zip(self.spans.values(), parts, strict=True):
            whole[..., span] = 0 if part is None else part
        return whole
