"""`spread` behind the scheme interface."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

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
from ramark_spark.schemes.spread.layers.ends.layer import ends_of
from ramark_spark.schemes.spread.layers.generators import GeneratorKind, Retraining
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
        spared = profile.place_of(mark.spared)
        signs = profile.basis.signs(embedding.code, spared)
        if embedding.log_tilt is None:
            return SpreadGuide(profile, latent, signs, mark.strength, one_hot_scale)
        log_tilt = embedding.log_tilt * (np.arange(len(profile.columns)) != spared)[:, None]
        return SteeredGuide(profile, latent, signs, log_tilt, mark.strength, one_hot_scale)

    def decide(
        self, matched: MatchedSuspect, keys: Keys, budget: Budget, weakest: float, *, exhaustive: bool = False
    ) -> Decision:
        return decide_spread(Evidence.of(matched), keys, budget, weakest)

    def scores_after(self, profile: Profile, mark: Mark) -> dict[str, float]:
        # The release's own rows have as much luck as the generator's, unless it was steered out.
        luck = (1 if can_be_steered(profile, mark.rows) else 2) / (mark.rows or math.inf)
        layers, scores = KeyLayout.of(profile).spans, {}
        for kind in GeneratorKind:
            retraining = Retraining(kind, mark.strength, luck, mark.ends, mark.spared)
            scores[str(kind)] = math.sqrt(
                sum(layer.after_retraining(profile, retraining) for layer in layers)
            )
        return scores

    def cut_ends(self, profile: Profile, mark: Mark) -> list[dict[str, Any]]:
        return [
            {
                "column": profile.names[e.place],
                "end": ("lower", "upper")[e.side > 0],
                "share": round(e.share, 4),
            }
            for e in (ends_of(profile, mark.spared) if mark.ends else ())
        ]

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
