"""The evidence for `sinusoid`: for any direction e_u, the e_v along which the table seems to carry a wave.

    m(e_u) = W (the suspect's mean of x f(e_u.x) - the edited reference's), made orthogonal to e_u
    f(t)   = sin(k t) + 0.1 t

The reference's curved part counts only as far as the suspect has kept such detail.
W is one matrix for the table. Nothing here sees an e_v, and every e_u is treated alike: that is all that
the bound in `chance` asks of m.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ramark_spark.profile.cells import Floats, Indices, Singles
from ramark_spark.profile.frame import normal_scores
from ramark_spark.profile.keys import Material
from ramark_spark.schemes.sinusoid.key import directions
from ramark_spark.schemes.sinusoid.moments import sine_moments, unweighted_moments
from ramark_spark.schemes.sinusoid.reference import edited_reference
from ramark_spark.schemes.sinusoid.view import SinusoidView

SAMPLE_ROWS = 65_536
ROUGH_ROWS = 3072
"""A first look at many directions uses this many rows of the suspect, and of the reference."""
_REFERENCE_ROWS = 32_768, 131_072
"""The reference has four times the suspect's rows, within these limits."""
_LINEAR = 0.1
"""More weight for the wave's straight part, which generators copy best."""
_FAVOUR = 3.0

Waves = Callable[[Floats], Floats]
"""This is the function m, from e_u, of shape (keys, frame), to the same shape."""


@dataclass(frozen=True)
class Contrast:
    """This computes m on rows it holds: the suspect's weigh positively, and the reference's negatively."""

    scores: Singles
    weights: Singles
    turns: Floats
    """Shape (frame, columns): from e_u to the wave's phase, in turns for each unit of a score."""
    straight: Floats
    """This matrix, of shape (frame, columns), takes e_u to the straight line that best fits the wave."""
    linear: Floats
    """Shape (frame, columns): from e_u to a term that is added to the rows' moments."""
    weighing: Floats
    """Shape (columns, frame): from the moments to the frame, and through W."""

    def __call__(self, e_u: Floats, added: Floats | float = 0.0) -> Floats:
        moments = sine_moments(self.scores, self.weights, self.turns_of(e_u)) + added
        m = (moments + e_u @ self.linear) @ self.weighing
        return np.asarray(m - np.einsum("kd,kd->k", m, e_u)[:, None] * e_u)

    def turns_of(self, e_u: Floats) -> Floats:
        return np.asarray(np.einsum("kd,dc->kc", e_u, self.turns))

    def agreement(self, material: Material) -> Floats:
        """S = e_v . m(e_u) for each key."""
        e_u, e_v = directions(material)
        return np.asarray(np.einsum("kd,kd->k", e_v, self(e_u)))

    def on_fewer_rows(self, most: int) -> "Contrast":
        """Thin the rows. The sine's part that is linear in e_u.x needs only covariances, so keeps all."""
        parts = [_evenly(np.flatnonzero(sign * self.weights > 0), most) for sign in (1, -1)]
        scores = self.scores.take(np.concatenate(parts), axis=1)
        totals = self.weights.clip(min=0).sum(), self.weights.clip(max=0).sum()
        weights = np.concatenate(
            [
                self.weights[p] * (total / self.weights[p].sum())
                for p, total in zip(parts, totals, strict=True)
            ]
        )
        lost = _second_moments(self.scores, self.weights) - _second_moments(scores, weights)
        return replace(self, scores=scores, weights=weights, linear=self.linear + self.straight @ lost)


def contrast_of(view: SinusoidView) -> Contrast:
    """Build the contrast on an even sample of the suspect's sorted rows, so that their order has no say."""
    own = normal_scores(view.located[:, _evenly(np.lexsort(view.located), SAMPLE_ROWS)], view.tables)
    reference = edited_reference(view, int(np.clip(4 * own.shape[1], *_REFERENCE_ROWS)))
    own_weights = np.full(own.shape[1], 1 / own.shape[1], np.float32)
    scores, weights = np.hstack([own, reference.scores]), np.concatenate([own_weights, -reference.weights])
    projection, change = reference.projection, _second_moments(scores, weights)

    # Guidance narrows the rows along e_v, so W favours the directions in which the suspect is narrow.
    widening, axes = np.linalg.eigh(projection @ change @ projection.T)
    favour = (axes * np.exp(-_FAVOUR * widening.clip(-0.5, 0.5))) @ axes.T
    turns = projection * view.mapping.wavenumber / (2 * np.pi)
    own_moments = _second_moments(own, own_weights)
    phase_variance = (2 * np.pi) ** 2 * np.trace(turns @ own_moments @ turns.T) / len(turns)
    straight = 2 * np.pi * np.exp(-0.5 * phase_variance) * turns
    # What a poor generator leaves of the wave is its straight part, and so of the reference's own shape.
    curved = [
        Contrast(rows, shares, turns, straight, -straight @ _second_moments(rows, shares), projection.T)
        for rows, shares in ((own, own_weights), (reference.scores, reference.weights))
    ]
    kept = _share_kept(*curved)
    weights[own.shape[1] :] *= kept
    linear = _LINEAR * projection @ change + (1 - kept) * curved[1].linear
    return Contrast(scores, weights, turns, straight, linear, projection.T @ favour)


def _share_kept(suspect: Contrast, reference: Contrast) -> float:
    """Regress the suspect's m on the reference's, over some directions that are nobody's."""
    probes = np.random.default_rng(0).normal(size=(128, len(suspect.turns)))
    probes /= np.linalg.norm(probes, axis=1, keepdims=True)
    seen, expected = suspect(probes), reference(probes)
    return float(np.clip(np.vdot(seen, expected) / (np.vdot(expected, expected) + 1e-30), 0.01, 1))


def on_every_row(view: SinusoidView, contrast: Contrast) -> Waves:
    """Return m as computed on every row. The engine passes over the whole suspect for each call."""
    is_reference = contrast.weights < 0
    rest = replace(contrast, scores=contrast.scores[:, is_reference], weights=contrast.weights[is_reference])

    def waves(e_u: Floats) -> Floats:
        turns = contrast.turns_of(e_u)
        sums = view.fold(partial(unweighted_moments, turns=turns), turns.shape)
        return rest(e_u, sums / view.matched.rows)

    return waves


def _second_moments(scores: Singles, weights: Singles) -> Floats:
    return np.asarray((scores * weights) @ scores.T, np.float64)


def _evenly(places: Indices, most: int) -> Indices:
    return places[np.linspace(0, len(places) - 1, min(most, len(places))).astype(np.intp)]
