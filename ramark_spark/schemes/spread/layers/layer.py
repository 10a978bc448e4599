"""What a layer of the mark provides. It owns its part of the key, its embedding, evidence and forecast."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import ClassVar

from ramark_spark.profile.cells import Floats
from ramark_spark.profile.embedding import Embedding
from ramark_spark.profile.guidance import LatentColumn
from ramark_spark.profile.profile import Profile
from ramark_spark.tracing.matched import MatchedSuspect


class GeneratorKind(StrEnum):
    FAITHFUL = "a faithful generator (trees, diffusion)"
    COPULA = "a Gaussian copula"
    VAE = "a VAE"
    GAN = "a GAN"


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
class LinearEvidence:
    """Weights that are the sum of each owner's echo, times their share of the rows, and of noise."""

    weights: Floats
    echoes: Callable[[Floats], Floats]
    """This turns codes into what each mark adds to the weights, up to one factor. Both are (codes, bits)."""


class LayerEvidence(ABC):
    """What a suspect shows of one layer's bits. It must be computed without any key."""

    @property
    @abstractmethod
    def signs(self) -> Sequence[Floats]:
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


class Layer(ABC):
    name: ClassVar[str]
    """This names the layer. Profiles store it, so it never changes."""

    def fitted(self, profile: Profile, latent: Sequence[LatentColumn], rows: int) -> Profile:
        """A new model's profile, with whatever the layer keeps in it. The private table had `rows` rows."""
        return profile

    @abstractmethod
    def bits(self, profile: Profile) -> int:
        """How many of a key's bits it takes, which is 0 if the data set was made without the layer."""

    @abstractmethod
    def embed(self, embedding: Embedding, profile: Profile, code: bytes, strength: float) -> Embedding:
        """The embedding with this layer's part. `code` is its part of the owner's key."""

    @abstractmethod
    def evidence(self, matched: MatchedSuspect, earlier: Sequence[LayerEvidence]) -> LayerEvidence:
        """Find the layer's evidence, given the `earlier` layers', the first of which infers the edits."""

    def after_retraining(
        self, profile: Profile, strength: float, kind: GeneratorKind
    ) -> tuple[Floats, Floats] | None:
        """Each bit's mark, and the generator's error there over the share that it keeps.

        Both are in a mean of variance 1, and None says that nothing is kept.
        The errors are those that `benchmarks.survival` measured.
        """
        return None
