"""The last digits behind the interface of a layer."""

from collections.abc import Sequence
from dataclasses import replace

from ramark_spark.profile.basis import DELIVERED
from ramark_spark.profile.embedding import Embedding
from ramark_spark.profile.origin import OfModel, OfNudging, Origin
from ramark_spark.profile.profile import Profile
from ramark_spark.schemes.spread.layers.digits import fitting
from ramark_spark.schemes.spread.layers.digits.code import BITS, Digits
from ramark_spark.schemes.spread.layers.digits.embedding import DigitWriter
from ramark_spark.schemes.spread.layers.digits.evidence import DigitsEvidence
from ramark_spark.schemes.spread.layers.layer import Layer, LayerEvidence
from ramark_spark.schemes.spread.layers.pairs.layer import PairsEvidence
from ramark_spark.tracing.face_values import face_values
from ramark_spark.tracing.matched import MatchedSuspect


class DigitsLayer(Layer):
    name = "digits"
    in_rows = True

    def fitted(self, profile: Profile, origin: Origin) -> Profile:
        digits = None
        if isinstance(origin, OfModel):
            digits = fitting.of_model(profile, origin)
        elif isinstance(origin, OfNudging):
            digits = fitting.of_nudging(profile)
        return (
            replace(profile, layers={**profile.layers, self.name: digits.to_arrays()}) if digits else profile
        )

    def bits(self, profile: Profile) -> int:
        return BITS * (self.name in profile.layers)

    def bits_a_row(self, profile: Profile) -> float:
        return Digits.from_arrays(profile.layers[self.name]).bits_a_row

    def embed(self, embedding: Embedding, profile: Profile, code: bytes, strength: float) -> Embedding:
        digits = Digits.from_arrays(profile.layers[self.name])
        writer = DigitWriter(digits, profile.columns, digits.code(code))
        rewrites, exchanges = (*embedding.rewrites, writer.rewrite), (*embedding.exchanges, writer.exchanges)
        return replace(embedding, rewrites=rewrites, exchanges=exchanges)

    def evidence(self, matched: MatchedSuspect, earlier: Sequence[LayerEvidence]) -> DigitsEvidence:
        profile, unit = matched.aligned.profile, 1.0
        if isinstance(pairs := earlier[0], PairsEvidence):
            unit = DELIVERED * profile.default_strength / (pairs.views[0].scale or 1)
        digits = Digits.from_arrays(profile.layers[self.name])
        found = (DigitsEvidence.of(digits, matched.sampled, each, unit) for each in face_values(matched))
        return max(found, key=lambda evidence: evidence.agreement)
