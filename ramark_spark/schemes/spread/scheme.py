"""`spread` behind the scheme interface."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ramark_spark.profile.guidance import ArrayGuide, LatentColumn
from ramark_spark.profile.keys import Keys
from ramark_spark.profile.mark import Mark
from ramark_spark.profile.profile import Profile
from ramark_spark.schemes.spread.guide import SpreadGuide
from ramark_spark.schemes.spread.steering import SteeredGuide
from ramark_spark.schemes.spread.survival import scores_after
from ramark_spark.schemes.spread.verdict import Evidence, decide_spread
from ramark_spark.tracing.budget import Budget
from ramark_spark.tracing.matched import MatchedSuspect
from ramark_spark.tracing.scheme import Decision, Scheme

_AMPLE_ROWS = 65_536
"""Beyond this, the reference's own sampling noise limits the score."""


@dataclass(frozen=True)
class Spread(Scheme):
    name = "spread"
    bound = "proved"

    def key_bytes(self, profile: Profile) -> int:
        return profile.code_bytes

    def default_strength(self, profile: Profile) -> float:
        return profile.default_strength

    def guide(
        self, profile: Profile, latent: Sequence[LatentColumn], mark: Mark, one_hot_scale: float
    ) -> ArrayGuide:
        if profile.marginals:
            return SteeredGuide(profile, profile.marginals, latent, mark, one_hot_scale)
        return SpreadGuide(profile, latent, mark.material, mark.strength, one_hot_scale)

    def decide(
        self, matched: MatchedSuspect, keys: Keys, budget: Budget, weakest: float, *, exhaustive: bool = False
    ) -> Decision:
        return decide_spread(Evidence.of(matched), keys, budget, weakest)

    def scores_after(self, profile: Profile, strength: float, rows: int) -> dict[str, float]:
        return scores_after(profile, strength, rows)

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
