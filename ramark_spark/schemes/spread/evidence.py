"""All that is known of a suspect before any key is looked at: each layer's evidence, and the views of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from ramark_spark.profile.cells import Floats
from ramark_spark.schemes.spread.layers import KeyLayout
from ramark_spark.schemes.spread.layers.layer import Layer, LayerEvidence, LinearEvidence, Weights
from ramark_spark.schemes.spread.layers.pairs.layer import PairsEvidence
from ramark_spark.tracing.matched import MatchedSuspect


class _Unread(LayerEvidence):
    """A layer has no evidence if it needs more rows or columns than the suspect has."""

    @property
    def signs(self) -> Sequence[Floats]:
        return []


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
            is_read = layer.in_rows or not matched.is_thin
            layers.append(layer.evidence(matched, tuple(layers)) if is_read else _Unread())
        return cls(matched, layout, layers)

    @property
    def pairs(self) -> PairsEvidence:
        assert isinstance(self.layers[0], PairsEvidence)
        return self.layers[0]

    @cached_property
    def parts(self) -> list[Mapping[Layer, Floats | Weights]]:
        """Each view's layers: each alone, the lasting ones after each treatment, and then all that show.

        Where a layer shows that a generator may have repeated, each treatment is tried with that one too.

        Expected signs share one scale, so the layers' evidence adds by standing side by side. Each layer is
        also tried alone, since a layer that was destroyed is not always seen to be.
        """
        layers = {layer: own for layer, own in zip(self.layout.spans, self.layers, strict=True) if own.signs}
        parts: list[Mapping[Layer, Floats | Weights]] = [
            {layer: signs} for layer, own in layers.items() for signs in own.signs
        ]
        lasting = {layer: own for layer, own in layers.items() if not layer.in_rows}
        treated = [
            {layer: own.after.get(treatment, own.signs[0]) for layer, own in lasting.items()}
            for treatment in ("none", *dict.fromkeys(name for own in lasting.values() for name in own.after))
        ]
        parts += treated if len(lasting) > 1 else []
        if repeated := {layer: own.signs[0] for layer, own in layers.items() if layer.is_repeated}:
            parts += [each | repeated for each in treated[1:]]
        shown = {layer: own.signs[0] for layer, own in layers.items() if not layer.in_rows or own.is_shown}
        return [*parts, shown] if len(shown) > max(1, len(lasting)) else parts

    @cached_property
    def views(self) -> list[Weights]:
        return list(map(self.layout.weights, self.parts))

    @cached_property
    def linear(self) -> LinearEvidence:
        layout = self.layout  # If `echoes` held `self`, the layers' matrices would wait for the collector.
        parts = [(layer.linear, span) for layer, span in zip(self.layers, layout.spans.values(), strict=True)]

        def echoes(codes: Floats) -> Floats:
            own = [part.echoes(codes[:, span]) if part else None for part, span in parts]
            return layout.placed(own, len(codes))

        return LinearEvidence(layout.placed([part.weights if part else None for part, _ in parts]), echoes)
