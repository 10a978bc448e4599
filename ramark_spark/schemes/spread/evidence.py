"""All that is known of a suspect before any key is looked at: each layer's evidence, and the views of it."""

from dataclasses import dataclass
from functools import cached_property

from ramark_spark.profile.cells import Floats
from ramark_spark.schemes.spread.layers import KeyLayout
from ramark_spark.schemes.spread.layers.layer import LayerEvidence, LinearEvidence
from ramark_spark.schemes.spread.layers.pairs.layer import PairsEvidence
from ramark_spark.tracing.matched import MatchedSuspect


@dataclass(frozen=True)
class Evidence:
    matched: MatchedSuspect
    layout: KeyLayout
    layers: list[LayerEvidence]

    @classmethod
    def of(cls, matched: MatchedSuspect) -> "Evidence":
        layout = KeyLayout.of(matched.aligned.profile)
        layers: list[LayerEvidence] = []
        for layer in layout.spans:
            layers.append(layer.evidence(matched, tuple(layers)))
        return cls(matched, layout, layers)

    @property
    def pairs(self) -> PairsEvidence:
        assert isinstance(self.layers[0], PairsEvidence)
        return self.layers[0]

    @cached_property
    def views(self) -> list[Floats]:
        """Weights on a key's bits: each layer alone, and then all together after each treatment.

        Expected signs share one scale, so the layers' evidence adds by standing side by side. Each layer is
        also tried alone, since a layer that was destroyed is not always seen to be.
        """
        layers = self.layers
        parts = [
            [own if each is layer else None for each in layers] for layer in layers for own in layer.signs
        ]
        if len(layers) > 1:
            for treatment in ("none", *dict.fromkeys(name for layer in layers for name in layer.after)):
                parts.append([layer.after.get(treatment, layer.signs[0]) for layer in layers])
        return list(map(self.layout.placed, parts))

    @cached_property
    def linear(self) -> LinearEvidence:
        parts = [
            (layer.linear, span) for layer, span in zip(self.layers, self.layout.spans.values(), strict=True)
        ]

        def echoes(codes: Floats) -> Floats:
            return self.layout.placed([part.echoes(codes[:, span]) if part else None for part, span in parts])

        return LinearEvidence(
            self.layout.placed([part.weights if part else None for part, _ in parts]), echoes
        )
