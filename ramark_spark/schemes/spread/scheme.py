"""`spread` behind the scheme interface."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ramark_spark.profile.embedding import Embedding
from ramark_spark.profile.guidance import ArrayGuide, LatentColumn
from ramark_spark.profile.keys import Keys
from ramark_spark.profile.mark import Mark, can_be_steered
from ramark_spark.profile.profile import Profile
from ramark_spark.schemes.spread.clearing import decide_spread
from ramark_spark.schemes.spread.evidence import Evidence
from ramark_spark.schemes.spread.guide import SpreadGuide
from ramark_spark.schemes.spread.layers import KeyLayout
from ramark_spark.schemes.spread.layers.layer import GeneratorKind
from ramark_spark.schemes.spread.steering import SteeredGuide
from ramark_spark.tracing.budget import Budget
from ramark_spark.tracing.matched import MatchedSuspect
from ramark_spark.tracing.scheme import Decision, Scheme

_AMPLE_ROWS = 65_536
"""Beyond this many rows, the reference's own sampling noise limits the score."""


@dataclass(frozen=True)
class Spread(Scheme):
    name = "spread"
    bound = "proved"
    reads_single_rows = True

    def key_bytes(self, profile: Profile) -> int:
        return KeyLayout.of(profile).key_bytes

    def embedding(self, profile: Profile, material: bytes, strength: float) -> Embedding:
        return KeyLayout.of(profile).embedding(profile, material, strength)

    def bits_a_row(self, profile: Profile) -> float:
        return sum(layer.bits_a_row(profile) for layer in KeyLayout.of(profile).spans)

    def layers(self, profile: Profile) -> tuple[str, ...]:
        return tuple(layer.name for layer in KeyLayout.of(profile).spans)

    def default_strength(self, profile: Profile) -> float:
        return profile.default_strength

    def guide(
        self, profile: Profile, latent: Sequence[LatentColumn], mark: Mark, one_hot_scale: float
    ) -> ArrayGuide:
        embedding = self.embedding(profile, mark.material, mark.strength)
        if embedding.log_tilt is None:
            return SpreadGuide(profile, latent, embedding.code, mark.strength, one_hot_scale)
        return SteeredGuide(profile, latent, embedding, mark.strength, one_hot_scale)

    def decide(
        self, matched: MatchedSuspect, keys: Keys, budget: Budget, weakest: float, *, exhaustive: bool = False
    ) -> Decision:
        return decide_spread(Evidence.of(matched), keys, budget, weakest)

    def scores_after(self, profile: Profile, strength: float, rows: int) -> dict[str, float]:
        """Forecast scores. A bit with a variance ratio s of mark to noise adds s / (1 + s) to the square."""
        # The release's own rows have as much luck as the generator's, unless it was steered out.
        luck = (1 if can_be_steered(profile, rows) else 2) / rows
        scores = {}
        for kind in GeneratorKind:
            kept = (layer.after_retraining(profile, strength, kind) for layer in KeyLayout.of(profile).spans)
            ratios = np.concatenate([marks**2 / (errors**2 + luck) for marks, errors in filter(None, kept)])
            scores[str(kind)] = math.sqrt((ratios / (1 + ratios)).sum())
        return scores

    def remedy(self, profile: Profile, rows: int, strength: float, threshold: float) -> str:
        ceiling = math.sqrt(np.count_nonzero(profile.basis.variances > 0.02))
        if ceiling < 1.5 * threshold:
            return (
                f"The model's {len(profile.columns)} usable columns allow a score of about {ceiling:.0f} at "
                "most, whatever the number of rows; fit a table with more columns, or more varied ones."
            )
        stronger = f"a higher --strength than {strength:g}, which distorts the table more"
        if rows >= _AMPLE_ROWS:
            return f"What helps is {stronger}."
        return f"What helps is more rows than {rows:,}, or {stronger}."
