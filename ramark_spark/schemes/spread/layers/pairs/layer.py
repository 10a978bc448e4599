"""The first layer behind the interface of a layer. Every data set has it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ramark_spark.profile.basis import DELIVERED
from ramark_spark.profile.cells import Floats
from ramark_spark.profile.embedding import Embedding
from ramark_spark.profile.profile import Profile
from ramark_spark.schemes.spread.layers.generators import GeneratorKind, Retraining
from ramark_spark.schemes.spread.layers.layer import (
    Forecast,
    Layer,
    LayerEvidence,
    LinearEvidence,
)
from ramark_spark.schemes.spread.layers.pairs.correlations import correlation_weights
from ramark_spark.schemes.spread.layers.pairs.evidence import View, compare, spread_kernel, views_of
from ramark_spark.schemes.spread.layers.pairs.power import detail, forecast
from ramark_spark.tracing.edits.strangers import without_strangers
from ramark_spark.tracing.matched import MatchedSuspect

COPULA_OF_CURVES = "a copula that fits a curve to each column of numbers"

_ERRORS = {
    GeneratorKind.FAITHFUL: (0.03, 0.05),
    GeneratorKind.COPULA: (0.022, math.inf),
    GeneratorKind.SDV_COPULA: (0.03, math.inf),
    GeneratorKind.SDV_TVAE: (0.075, 0.15),
    GeneratorKind.SDV_CTGAN: (0.3, 0.6),
    GeneratorKind.VAE: (0.075, 0.15),
    GeneratorKind.GAN: (0.3, 0.6),  # CTGAN, which keeps less than CTAB-GAN+
}
"""Each kind of generator makes these errors in the slowest carriers, and in the others."""


@dataclass(frozen=True)
class PairsEvidence(LayerEvidence):
    views: list[View]
    strangers: Sequence[str]
    """The columns that were shuffled or made up, and that this evidence leaves out."""
    _forecasts: dict[float, Forecast] = field(default_factory=dict)

    @property
    def edits(self) -> list[str]:
        inferred = self.views[0].coefficients.edit_model.edits
        return [*inferred, *(f"{name}: shuffled or made up" for name in self.strangers)]

    @cached_property
    def signs(self) -> Sequence[Floats]:
        return [view.bit_weights() for view in self.views]

    @cached_property
    def after(self) -> Mapping[str, Floats]:
        correlations = correlation_weights(self.views[0])
        blurred = {"a model that keeps only the slowest carriers": self.signs[1]} if self.signs[1:] else {}
        return blurred | {"a copula": correlations, COPULA_OF_CURVES: correlations}

    @cached_property
    def linear(self) -> LinearEvidence:
        return self.views[0].linear()

    @cached_property
    def detail(self) -> float:
        return detail(self.views[0].coefficients)

    def forecast(self, strength: float) -> Forecast:
        if strength not in self._forecasts:
            self._forecasts[strength] = forecast(self.views, strength)
        return self._forecasts[strength]


class PairsLayer(Layer):
    name = "pairs"

    def bits(self, profile: Profile) -> int:
        return len(profile.basis.carriers)

    def embed(self, embedding: Embedding, profile: Profile, code: bytes, strength: float) -> Embedding:
        return replace(embedding, code=code)

    def evidence(self, matched: MatchedSuspect, earlier: Sequence[LayerEvidence]) -> PairsEvidence:
        aligned, strangers = without_strangers(matched.aligned)
        kernel = spread_kernel(aligned)
        # The kernel has the suspect's own ranks, and of the data set only which carriers it has.
        sums, reading = matched.sampled.sums, (*aligned.columns, kernel.carriers.factors.tobytes())
        if reading not in sums:
            sums[reading] = matched.fold(kernel, lambda: kernel.of_cells(aligned.located))
        return PairsEvidence(views_of(compare(aligned, kernel, sums[reading])), strangers)

    def after_retraining(self, profile: Profile, retraining: Retraining) -> float:
        basis = profile.basis
        # The part of a bit that lies where the data hardly vary is not in the rows at all.
        marks = DELIVERED * retraining.strength * basis.emphasis * basis.reach()
        counts = retraining.marked_columns(profile)
        marks *= counts[basis.carriers.factors[:, [0, 2]]].all(axis=1)
        return retraining.revealed(
            marks, np.where(basis.carriers.order_products == 1, *_ERRORS[retraining.kind])
        )
