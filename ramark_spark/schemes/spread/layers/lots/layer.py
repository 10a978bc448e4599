"""Lots behind the interface of a layer."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from ramark_spark.profile.embedding import Embedding
from ramark_spark.profile.origin import OfWithholding, Origin
from ramark_spark.profile.profile import Profile
from ramark_spark.schemes.spread.layers.layer import Layer, LayerEvidence
from ramark_spark.schemes.spread.layers.lots.draw import Lots
from ramark_spark.schemes.spread.layers.lots.evidence import LotsEvidence
from ramark_spark.tracing.matched import MatchedSuspect


class LotsLayer(Layer):
    name = "lots"
    in_rows = True

    def fitted(self, profile: Profile, origin: Origin) -> Profile:
        lots = Lots.fit(origin, origin.units) if isinstance(origin, OfWithholding) else None
        return replace(profile, layers={**profile.layers, self.name: lots.to_arrays()}) if lots else profile

    def following(self, profile: Profile, origin: Origin) -> Profile:
        assert isinstance(origin, OfWithholding)
        lots = Lots(**profile.layers[self.name]).following(origin)
        return replace(profile, layers={**profile.layers, self.name: lots.to_arrays()})

    def bits(self, profile: Profile) -> int:
        if self.name not in profile.layers:
            return 0
        lots = Lots(**profile.layers[self.name])
        return 4 * (lots.first_nibble + lots.groups)

    def embed(self, embedding: Embedding, profile: Profile, code: bytes, strength: float) -> Embedding:
        return replace(embedding, by_lot=partial(Lots(**profile.layers[self.name]).withheld, code))

    def evidence(self, matched: MatchedSuspect, earlier: Sequence[LayerEvidence]) -> LotsEvidence:
        return LotsEvidence.of(Lots(**matched.aligned.profile.layers[self.name]), matched)
