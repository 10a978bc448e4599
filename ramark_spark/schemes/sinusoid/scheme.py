"""`sinusoid` behind the scheme interface."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Literal

from ramark_spark.profile.guidance import ArrayGuide, LatentColumn
from ramark_spark.profile.keys import Keys
from ramark_spark.profile.mark import Mark
from ramark_spark.profile.profile import Profile
from ramark_spark.schemes.sinusoid.empirical import decide_empirically
from ramark_spark.schemes.sinusoid.guide import ShortGuide, SinusoidGuide
from ramark_spark.schemes.sinusoid.key import (
    DEFAULT_STRENGTH,
    NARROW_STRENGTH,
    SHORT_MAPPING,
    SHORT_STRENGTH,
    WIDE,
    Mapping,
)
from ramark_spark.schemes.sinusoid.verdict import WaveEvidence, decide_sinusoid
from ramark_spark.tracing.budget import Budget
from ramark_spark.tracing.matched import MatchedSuspect
from ramark_spark.tracing.scheme import Decision, Scheme

_AMPLE_COLUMNS = 10


@dataclass(frozen=True)
class Sinusoid(Scheme):
    mapping: Mapping = field(default_factory=Mapping)

    name = "sinusoid"
    bound: ClassVar[Literal["proved", "empirical"]] = "proved"

    @property
    def label(self) -> str:
        return "sinusoid/2"

    def key_bytes(self, profile: Profile) -> int:
        return profile.frame.key_bytes

    def default_strength(self, profile: Profile) -> float:
        return DEFAULT_STRENGTH if len(profile.frame.columns) >= WIDE else NARROW_STRENGTH

    def guide(
        self, profile: Profile, latent: Sequence[LatentColumn], mark: Mark, one_hot_scale: float
    ) -> ArrayGuide:
        spared = profile.place_of(mark.spared)
        return SinusoidGuide(profile, latent, mark.material, mark.strength, self.mapping, spared)

    def decide(
        self, matched: MatchedSuspect, keys: Keys, budget: Budget, weakest: float, *, exhaustive: bool = False
    ) -> Decision:
        return decide_sinusoid(WaveEvidence(matched, self.mapping, exhaustive), keys, budget, weakest)

    def is_blurred_by(self, profile: Profile, spared: str) -> bool:
        return profile.place_of(spared) in profile.frame.columns

    def remedy(self, profile: Profile, rows: int, strength: float, threshold: float) -> str:
        if (columns := len(profile.frame.columns)) < _AMPLE_COLUMNS:
            return (
                f"The model's {columns} continuous columns leave too few sinusoid keys that differ, whatever "
                f"the number of rows: it takes about {_AMPLE_COLUMNS}. --scheme spread needs fewer."
            )
        return (
            f"What helps is more rows than {rows:,}, a higher --strength than {strength:g}, which distorts "
            "the table more, or --scheme spread."
        )

    def refusal(self, profile: Profile) -> str | None:
        if profile.frame.columns:
            return None
        return (
            "the sinusoid scheme needs two continuous columns, and this model has fewer; "
            "the spread scheme can mark categories too"
        )


@dataclass(frozen=True)
class ShortSinusoid(Sinusoid):
    """The scheme at its first period, which no generator learns. It is traced, and no longer offered."""

    mapping: Mapping = SHORT_MAPPING

    bound = "empirical"
    rivals = 20_000

    @property
    def label(self) -> str:
        return "sinusoid"

    def default_strength(self, profile: Profile) -> float:
        return SHORT_STRENGTH

    def guide(
        self, profile: Profile, latent: Sequence[LatentColumn], mark: Mark, one_hot_scale: float
    ) -> ArrayGuide:
        return ShortGuide(profile, latent, mark.material, mark.strength, self.mapping)

    def decide(
        self, matched: MatchedSuspect, keys: Keys, budget: Budget, weakest: float, *, exhaustive: bool = False
    ) -> Decision:
        return decide_empirically(matched, keys, budget, weakest, mapping=self.mapping, exhaustive=exhaustive)
