"""The second layer behind the interface of a layer. `profile.marginals` has its functions."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ramark_spark.profile.basis import DELIVERED
from ramark_spark.profile.cells import Floats
from ramark_spark.profile.embedding import Embedding
from ramark_spark.profile.marginals import Marginals
from ramark_spark.profile.origin import OfModel, Origin
from ramark_spark.profile.profile import Profile
from ramark_spark.schemes.spread.layers.columns.evidence import SingleEvidence
from ramark_spark.schemes.spread.layers.generators import GeneratorKind, Retraining
from ramark_spark.schemes.spread.layers.layer import (
    Forecast,
    Layer,
    LayerEvidence,
    LinearEvidence,
)
from ramark_spark.schemes.spread.layers.pairs.layer import COPULA_OF_CURVES, PairsEvidence
from ramark_spark.tracing import limits
from ramark_spark.tracing.matched import MatchedSuspect

_LARGEST_RIPPLE = 2.5
_STEERING_ROUNDS = 24
"""After half as many, a bit in the shares of categories can still be half short."""
_ERRORS = {
    GeneratorKind.FAITHFUL: (0.012, 0.02),
    GeneratorKind.COPULA: (0.012, 0.004),
    GeneratorKind.SDV_COPULA: (math.inf, 0.004),
    GeneratorKind.SDV_TVAE: (0.25, 0.2),
    GeneratorKind.SDV_CTGAN: (1.0, 0.8),
    GeneratorKind.VAE: (0.25, 0.2),
    GeneratorKind.GAN: (1.0, 0.8),
}
"""Each kind of generator makes these errors in the ripples of numbers, and in the shares of categories."""


@dataclass(frozen=True)
class ColumnsEvidence(LayerEvidence):
    profile: Profile
    singles: SingleEvidence
    pairs: PairsEvidence

    @property
    def signs(self) -> Sequence[Floats]:
        return [self.singles.signs]

    @property
    def after(self) -> Mapping[str, Floats]:
        return {COPULA_OF_CURVES: self.singles.signs * self.singles.in_shares}

    @property
    def linear(self) -> LinearEvidence:
        """Weigh each bit's own mean, in which a mark's size is `response` times that in the pairs."""
        unit = DELIVERED * self.profile.default_strength
        response = _marginals(self.profile).amplitudes * self.pairs.views[0].scale / unit
        weighed = response * self.singles.precision
        return LinearEvidence(weighed * self.singles.residual, lambda codes: codes * (weighed * response))

    def forecast(self, strength: float) -> Forecast | None:
        is_edited = self.pairs.edits or self.pairs.detail < limits.INTACT_DETAIL
        if is_edited or not self.singles.disturbance < limits.INTACT_NOISE:
            return None
        amplitudes = _marginals(self.profile).amplitudes * _scale(self.profile, strength)
        ratios = np.square(limits.DELIVERED_IN_COLUMNS * amplitudes) * self.singles.precision
        return Forecast(math.sqrt((ratios / (1 + ratios)).sum()), math.sqrt(ratios.sum()))


class ColumnsLayer(Layer):
    name = "columns"

    def fitted(self, profile: Profile, origin: Origin) -> Profile:
        if not isinstance(origin, OfModel):
            return profile
        latent, rows = origin.latent, origin.rows
        rippled = [j for j, column in enumerate(latent) if column.bounds is not None]
        categories = [j for j, column in enumerate(latent) if column.joint is not None]
        cells = [column.cells for column in profile.columns]
        marginals = Marginals.fit(cells, rippled, categories, rows)
        return replace(profile, marginals=marginals, steering_rounds=_STEERING_ROUNDS)

    def bits(self, profile: Profile) -> int:
        return len(profile.marginals or ())

    def embed(self, embedding: Embedding, profile: Profile, code: bytes, strength: float) -> Embedding:
        log_tilt = _marginals(profile).log_tilt(code, len(profile.columns), _scale(profile, strength))
        return replace(embedding, log_tilt=log_tilt)

    def evidence(self, matched: MatchedSuspect, earlier: Sequence[LayerEvidence]) -> ColumnsEvidence:
        pairs, profile = earlier[0], matched.aligned.profile
        assert isinstance(pairs, PairsEvidence)
        keep = pairs.views[0].coefficients.edit_model.keep
        return ColumnsEvidence(profile, SingleEvidence.of(_marginals(profile), matched.aligned, keep), pairs)

    def after_retraining(self, profile: Profile, retraining: Retraining) -> float:
        marginals = _marginals(profile)
        counts = retraining.marked_columns(profile)
        if retraining.kind is GeneratorKind.SDV_COPULA:  # it fits a curve to numbers, however few they are
            counts &= [column.labels is not None for column in profile.columns]
        marks = marginals.amplitudes * _scale(profile, retraining.strength) * counts[marginals.columns]
        marks *= np.where(marginals.orders, 1.0, limits.DELIVERED_IN_COLUMNS)
        return retraining.revealed(marks, np.where(marginals.orders, *_ERRORS[retraining.kind]))


def _marginals(profile: Profile) -> Marginals:
    assert profile.marginals, "only a data set that has the layer is asked"
    return profile.marginals


def _scale(profile: Profile, strength: float) -> float:
    """Return the factor on the stored amplitudes, which grows with the strength and is 1 at the default."""
    return min(_LARGEST_RIPPLE, strength / profile.default_strength)
