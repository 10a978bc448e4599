"""What the rest of the package asks of a scheme, and what a scheme answers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

import numpy as np

from ramark_spark.engines.suspect import RowFinder
from ramark_spark.errors import RamarkError
from ramark_spark.profile.cells import Floats
from ramark_spark.profile.embedding import Embedding
from ramark_spark.profile.guidance import ArrayGuide, LatentColumn
from ramark_spark.profile.keys import Keys, Secret
from ramark_spark.profile.mark import Mark
from ramark_spark.profile.profile import Profile
from ramark_spark.tracing.budget import Budget
from ramark_spark.tracing.matched import MatchedSuspect

STRONGEST = 20.0
NAMED_STRENGTHS = {"default": 1.0, "strong": 2.5, "extreme": 6.0}
"""These multiply the default. The higher two break the budget, to outlive poor neural generators."""


@dataclass(frozen=True)
class Decision:
    scores: Floats
    """Each key has a score, and a higher one is guiltier."""
    named: dict[int, float]
    """The keys that pass, with their log10 p, corrected for all tests."""
    threshold: float
    """The score that names a recipient."""
    threshold_for_others: float
    doubt: str | None = None
    """Why it would be wrong to clear the table if nobody is named, and what would help."""
    edits: list[str] = field(default_factory=list)
    pictures: dict[str, dict[str, list[float]]] = field(default_factory=dict, repr=False)
    leads: dict[int, float] = field(default_factory=dict)
    """The recipients who stand out without passing, with their log10 p, corrected for all such tests."""
    derived_log10_p: float | None = None
    """This is log10 p that the table owes nothing to any recipient's copy, corrected for all such tests."""
    expected_score: float | None = None
    """What the weakest release would score, had this very table been made from it."""
    measures: dict[int, dict[str, Any]] = field(default_factory=dict)
    """These are further fields of each named key's `Match`."""
    finders: dict[int, RowFinder] = field(default_factory=dict, repr=False)
    """For a named key whose rows are its own, this finds them in the matched suspect's `sampled.suspect`."""
    lasting: Floats | None = None
    """Each key's score without the layers that edits erase. It is None if the mark has no such layer."""
    holds_reserve: bool = False
    """This is set if the table has rows that none of this data set's copies has."""
    outside_heirs: bool = False
    """This is set if the table has rows that no copy of its `fellow_heirs` has either."""
    is_source: bool = False
    """This is set if the table is this data set's source, down to rows that nobody was ever given."""


def histogram(values: Floats, bins: int = 40) -> dict[str, list[float]]:
    counts, edges = np.histogram(values.round(6), bins)
    return {"edges": edges.round(3).tolist(), "counts": counts.tolist()}


class Scheme(ABC):
    """A kind of mark: its keys, its guidance, its statistic, and the rule that names an owner."""

    name: ClassVar[str]
    """What users write and read."""
    bound: ClassVar[Literal["proved", "empirical"]]
    rivals: ClassVar[int] = 0
    """How many other owners' keys can bear on whether one owner is named."""
    gives_source_rows: ClassVar[bool] = False
    """Whether its copies hold the source's own rows, in at least some columns."""
    has_reserve: ClassVar[bool] = False
    """This says whether the scheme keeps some of the source's rows from everyone."""
    reads_single_rows: ClassVar[bool] = False
    """This says whether the scheme can test a thin matching."""

    @property
    def label(self) -> str:
        """What ledgers and key files store: the name, or the name, a slash and more. Keys derive from it."""
        return self.name

    @abstractmethod
    def key_bytes(self, profile: Profile) -> int: ...

    @abstractmethod
    def default_strength(self, profile: Profile) -> float: ...

    @abstractmethod
    def guide(
        self, profile: Profile, latent: Sequence[LatentColumn], mark: Mark, one_hot_scale: float
    ) -> ArrayGuide: ...

    @abstractmethod
    def decide(
        self, matched: MatchedSuspect, keys: Keys, budget: Budget, weakest: float, *, exhaustive: bool = False
    ) -> Decision:
        """Compute the statistic, score every key, and apply the bound.

        `weakest` is the lowest strength that was released: the faintest mark that must not be missed.
        """

    @abstractmethod
    def remedy(self, profile: Profile, rows: int, strength: float, threshold: float) -> str:
        """What would make a faint release of so many rows traceable."""

    def embedding(self, profile: Profile, material: bytes, strength: float) -> Embedding:
        """What the layers of this key do to rows. A scheme without layers has only its guide."""
        return Embedding()

    def bits_a_row(self, profile: Profile) -> float:
        """Return how many of the key's bits every single row holds, until it is edited."""
        return 0.0

    def layers(self, profile: Profile) -> tuple[str, ...]:
        """Return the names of the layers that this data set's mark has."""
        return ()

    def cut_ends(self, profile: Profile, mark: Mark) -> list[dict[str, Any]]:
        """List the ends that a release cuts, and at most what share of each column. No value is given."""
        return []

    def is_blurred_by(self, profile: Profile, spared: str) -> bool:
        """Say whether a release that spared this column shows its mark better without it."""
        return False

    def scores_after(self, profile: Profile, mark: Mark) -> dict[str, float]:
        """What a release is expected to score after each kind of generator, where that is known."""
        return {}

    def refusal(self, profile: Profile) -> str | None:
        """Why this data set cannot carry the mark, if it cannot."""
        return None

    def keys(self, profile: Profile, secret: Secret, dataset_id: str, owners: Sequence[str]) -> Keys:
        return Keys.derived(secret.dataset_key(dataset_id, self.label), owners, self.key_bytes(profile))

    def mark(
        self,
        profile: Profile,
        secret: Secret,
        dataset_id: str,
        owner: str,
        strength: float | str | None = None,
    ) -> Mark:
        if strength is None or (isinstance(strength, str) and strength in NAMED_STRENGTHS):
            strength = round(self.default_strength(profile) * NAMED_STRENGTHS[strength or "default"], 6)
        is_number = isinstance(strength, int | float) and not isinstance(strength, bool)
        if isinstance(strength, str) or not (is_number and 0 < strength <= STRONGEST):
            raise RamarkError(
                f"the strength must be above 0 and at most {STRONGEST:g}, or 'strong' or 'extreme', "
                f"not {strength!r}"
            )
        if refusal := self.refusal(profile):
            raise RamarkError(refusal)
        material = self.keys(profile, secret, dataset_id, [owner]).fetch([0])
        return Mark(self, material.tobytes(), float(strength))
