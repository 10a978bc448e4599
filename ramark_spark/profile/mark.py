"""What a sampler needs to mark rows for one owner."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

from ramark_spark.profile.embedding import Embedding
from ramark_spark.profile.guidance import ArrayGuide, LatentColumn
from ramark_spark.profile.profile import Profile

_STEERED_ROWS = range(1000, 50_000 + 1)
"""Only these sizes are steered. Larger have far less noise than mark; smaller, too few rows to pick."""


def can_be_steered(profile: Profile, rows: int | None) -> bool:
    return bool(profile.marginals) and (rows or 0) in _STEERED_ROWS


class Embedder(Protocol):
    """The half of a scheme that a sampler sees."""

    @property
    def name(self) -> str: ...

    def layers(self, profile: Profile) -> tuple[str, ...]: ...

    def embedding(self, profile: Profile, material: bytes, strength: float) -> Embedding: ...

    def guide(
        self, profile: Profile, latent: Sequence[LatentColumn], mark: "Mark", one_hot_scale: float
    ) -> ArrayGuide: ...


@dataclass(frozen=True)
class Mark:
    """A mark is one owner's key and strength under a scheme. It reveals no other owner's key."""

    scheme: Embedder
    material: bytes = field(repr=False)
    strength: float
    rows: int | None = None
    """This is the size of the whole release, if its sampling noise is to be steered out."""
    digits: bool = True
    """This says whether the rows' last digits are rewritten, where the data set has any to spare."""
    ends: bool = True
    """This says whether the ends of ranges are cut, where the data set has the layer."""
    spared: str | None = None
    """Recipients will predict this column, so only its last digits take part in the mark."""

    def for_rows(self, is_segment: bool) -> "Mark":
        """Leave the ends whole where a cut would move a mean: in a segment, and among very few rows."""
        has_tails = not is_segment and (self.rows is None or self.rows >= _STEERED_ROWS.start)
        return replace(self, ends=self.ends and has_tails)
