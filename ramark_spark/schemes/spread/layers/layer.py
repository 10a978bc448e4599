"""What a layer of the mark provides. It owns its part of the key, its embedding, evidence and forecast."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from ramark_spark.engines.suspect import RowFinder
from ramark_spark.profile.cells import Floats
from ramark_spark.profile.embedding import Embedding
from ramark_spark.profile.origin import Origin
from ramark_spark.profile.profile import Profile
from ramark_spark.schemes.spread.layers.generators import Retraining
from ramark_spark.tracing.matched import MatchedSuspect

CHOICES = 16
"""Half a byte of a key chooses among so many."""


@dataclass(frozen=True)
class Forecast:
    """What a guilty owner would score on this very table."""

    score: float
    unsaturated: float
    """The mark's size over the noise's, which unlike a score has no ceiling. A pool dilutes this."""
    detail: float = 1.0
    """The share of a mark's amplitude that the table's treatment would have left."""
    noise: float = 1.0
    """The residual's size, over what the luck of the rows explains."""


@dataclass(frozen=True)
class Weights:
    """What each independent part of a key adds to its agreement with a suspect. The mean is 0."""

    bits: Floats
    """A bit adds its weight if it is set, and takes it away if not."""
    choices: Floats = field(default_factory=lambda: np.zeros((0, CHOICES)))
    """Shape (half bytes from the first on, CHOICES): what each value adds. Those bits have no weight."""

    @classmethod
    def of(cls, weights: "Floats | Weights") -> "Weights":
        return weights if isinstance(weights, Weights) else cls(weights)

    @property
    def length(self) -> float:
        """Return the agreement's standard deviation over keys."""
        return math.hypot(np.linalg.norm(self.bits), np.linalg.norm(self.choices) / CHOICES**0.5)


@dataclass(frozen=True)
class Holding:
    """About how many of a suspect's rows are one owner's, and what finds them if no one else has them."""

    rows: float
    finder: RowFinder | None


@dataclass(frozen=True)
class LinearEvidence:
    """Weights that are the sum of each owner's echo, times their share of the rows, and of noise."""

    weights: Floats
    echoes: Callable[[Floats], Floats]
    """This turns codes into what each mark adds to the weights, up to one factor. Both are (codes, bits)."""


class LayerEvidence(ABC):
    """What a suspect shows of one layer's bits. It must be computed without any key."""

    @property
    @abstractmethod
    def signs(self) -> Sequence[Floats | Weights]:
        """Each bit's expected sign, in every way that the layer is tried alone. The usual way is first."""

    @property
    def after(self) -> Mapping[str, Floats]:
        """Return the signs after each named treatment of the table. Each is tried beside the other layers."""
        return {}

    @property
    def linear(self) -> LinearEvidence | None:
        """Return evidence, in the first layer's units, from which a pool's members can be subtracted."""
        return None

    def forecast(self, strength: float) -> Forecast | None:
        """Forecast the score. If the layer may have been erased, return None: it cannot help to clear."""
        return None

    @property
    def is_shown(self) -> bool:
        """Say whether a layer that lies `in_rows` seems to be there, so that it is added to the others."""
        return True

    def holding(self, code: bytes, is_alone: bool) -> Holding | None:
        """Count the rows of an owner who has been named, and who may be the only one."""
        return None


class Layer(ABC):
    name: ClassVar[str]
    """This names the layer. Profiles store it, so it never changes."""
    in_rows: ClassVar[bool] = False
    """This is set if the layer lies in rows as they were given. It needs few of them, and edits erase it."""
    is_repeated: ClassVar[bool] = False
    """This is set if some generators repeat such a layer, which adds to what they leave of the others."""

    def fitted(self, profile: Profile, origin: Origin) -> Profile:
        """A new data set's profile, with whatever the layer keeps in it."""
        return profile

    def following(self, profile: Profile, origin: Origin) -> Profile:
        """Return a lasting data set's profile after it gained or lost rows. Bits keep their places."""
        return profile

    def bits_a_row(self, profile: Profile) -> float:
        """Return how many of the key's bits every single row holds."""
        return 0.0

    @abstractmethod
    def bits(self, profile: Profile) -> int:
        """How many of a key's bits it takes, which is 0 if the data set was made without the layer."""

    @abstractmethod
    def embed(self, embedding: Embedding, profile: Profile, code: bytes, strength: float) -> Embedding:
        """The embedding with this layer's part. `code` is its part of the owner's key."""

    @abstractmethod
    def evidence(self, matched: MatchedSuspect, earlier: Sequence[LayerEvidence]) -> LayerEvidence:
        """Find the layer's evidence, given the `earlier` layers', the first of which infers the edits."""

    def after_retraining(self, profile: Profile, retraining: Retraining) -> float:
        """Forecast what the layer adds to the square of a release's score, after this kind of generator."""
        return 0.0
