"""The ends of ranges behind the interface of a layer."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ramark_spark.profile.embedding import Embedding
from ramark_spark.profile.origin import OfModel, Origin
from ramark_spark.profile.profile import Profile
from ramark_spark.results import ENDS
from ramark_spark.schemes.spread.layers.ends import fitting
from ramark_spark.schemes.spread.layers.ends.code import End, cut_rows, cuts_of, from_arrays, to_arrays
from ramark_spark.schemes.spread.layers.ends.evidence import EndsEvidence
from ramark_spark.schemes.spread.layers.generators import GeneratorKind, Retraining
from ramark_spark.schemes.spread.layers.layer import Layer, LayerEvidence
from ramark_spark.tracing.face_values import face_values
from ramark_spark.tracing.matched import MatchedSuspect

_REPEATED = {
    GeneratorKind.SDV_COPULA: (0.5, 0.15),
    GeneratorKind.SDV_TVAE: (0.8, 0.75),
    GeneratorKind.SDV_CTGAN: (0.85, 0.85),
}
"""Each generator that clips repeats a cut so often: near the bulk of its column, and far from it."""
_FAR = 4.0


class EndsLayer(Layer):
    name = ENDS
    in_rows = True
    is_repeated = True

    def fitted(self, profile: Profile, origin: Origin) -> Profile:
        ends = fitting.of_model(profile, origin) if isinstance(origin, OfModel) else []
        return replace(profile, layers={**profile.layers, ENDS: to_arrays(ends)}) if ends else profile

    def bits(self, profile: Profile) -> int:
        return sum(end.bits for end in ends_of(profile))

    def embed(self, embedding: Embedding, profile: Profile, code: bytes, strength: float) -> Embedding:
        return replace(embedding, cut=partial(cut_rows, cuts_of(ends_of(profile), code), profile.columns))

    def evidence(self, matched: MatchedSuspect, earlier: Sequence[LayerEvidence]) -> EndsEvidence:
        readings = (each.aligned for each in face_values(matched))
        values = ({j: c.values for j, c in zip(own.kept, own.columns, strict=True)} for own in readings)
        found = (EndsEvidence.of(ends_of(matched.aligned.profile), each) for each in values)
        return max(found, key=lambda evidence: float(evidence.expected @ evidence.expected))

    def after_retraining(self, profile: Profile, retraining: Retraining) -> float:
        """Count on one deviation less than the usual number of bits, since whole ends go missing."""
        if not (retraining.is_cut and retraining.kind in _REPEATED):
            return 0.0
        ends = ends_of(profile, retraining.spared)
        bits = np.array([end.bits for end in ends])
        chances = np.array([_REPEATED[retraining.kind][end.remoteness > _FAR] for end in ends])
        return math.log(4) * max(0.0, float(bits @ chances - math.sqrt(bits**2 @ (chances * (1 - chances)))))


def ends_of(profile: Profile, spared: str | None = None) -> list[End]:
    ends = from_arrays(profile.layers[ENDS]) if ENDS in profile.layers else []
    return [end for end in ends if profile.names[end.place] != spared]
