"""The verdict under `spread`: who is named, who is a lead, and whether the table may be cleared."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np
from scipy.special import logsumexp

from ramark_spark.profile.basis import DELIVERED, code_signs
from ramark_spark.profile.cells import Floats, Indices
from ramark_spark.profile.keys import Keys
from ramark_spark.schemes.spread import pools
from ramark_spark.schemes.spread.layers.columns.evidence import SingleEvidence
from ramark_spark.schemes.spread.layers.pairs.correlations import correlation_weights
from ramark_spark.schemes.spread.layers.pairs.evidence import (
    LinearEvidence,
    View,
    compare,
    spread_kernel,
    views_of,
)
from ramark_spark.schemes.spread.layers.pairs.power import Forecast, forecast, with_single_columns
from ramark_spark.schemes.spread.scores import CodeScorer, Tail, log10_bound, threshold_for, unit
from ramark_spark.schemes.spread.steering import ripple_scale
from ramark_spark.tracing.budget import Budget
from ramark_spark.tracing.edits.strangers import without_strangers
from ramark_spark.tracing.matched import MatchedSuspect
from ramark_spark.tracing.scheme import ANY_RATE, Decision, histogram

_HEADROOM = 1.5
"""A table is cleared only if a guilty recipient would have passed the threshold by this much."""
_POOL, _EXCLUDED = 20, 2.0
"""Nor unless an equal pool of so many recipients is excluded by so many deviations."""
_AMPLE_ROWS = 2000
_INTACT_DETAIL, _INTACT_NOISE = 0.85, 1.5
_SUSPICIOUS = math.log10(20)
"""An e-value from which on the recipients agree too well with a table for it to be cleared."""

_DERIVED = (
    "the table derives from the recipients' copies, but nobody's share is large enough to name them; it may "
    "pool many copies, and more of its rows would help"
)
_HINT = "the table agrees with the recipients' marks more than is usual, though too little to name anyone"
_POOL_NOT_EXCLUDED = (
    "too few rows to rule out a pool: a mixture of many recipients' copies might not show; more of the table "
    "would help"
)


@dataclass(frozen=True)
class Evidence:
    """All that is known of a suspect before any key is looked at."""

    matched: MatchedSuspect
    views: list[View]
    strangers: Sequence[str] = ()
    """The columns that the first layer's evidence leaves out."""

    @classmethod
    def of(cls, matched: MatchedSuspect) -> "Evidence":
        aligned, strangers = without_strangers(matched.aligned)
        kernel = spread_kernel(aligned)
        totals = matched.fold(kernel, lambda: kernel.of_cells(aligned.located))
        views = views_of(compare(aligned, kernel, totals))
        return cls(matched, views, strangers)

    @cached_property
    def singles(self) -> SingleEvidence | None:
        aligned, keep = self.matched.aligned, self.views[0].coefficients.edit_model.keep
        return (
            SingleEvidence.of(marginals, aligned, keep) if (marginals := aligned.profile.marginals) else None
        )

    @cached_property
    def linear(self) -> LinearEvidence:
        profile, pairs = self.matched.aligned.profile, self.views[0].linear()
        if not (profile.marginals and self.singles):
            return pairs
        # In the first layer's units, where a mark at the default strength is this many times its response.
        response = profile.marginals.amplitudes * self.views[0].scale / (DELIVERED * profile.default_strength)
        weighed = response * self.singles.precision
        weights = self._side_by_side(pairs.weights, weighed * self.singles.residual)
        gains = self._side_by_side(pairs.weights, weighed * response)[len(pairs.weights) :]
        return replace(pairs, weights=weights, gains=gains)

    @cached_property
    def weights(self) -> list[Floats]:
        """Each of length 1, over a key's bits; the linear evidence is last.

        Expected signs share one scale, so the layers' evidence adds by standing side by side. Each layer is
        also tried alone, since a layer that was destroyed is not always seen to be.
        """
        weights = [view.bit_weights() for view in self.views]
        if self.singles:
            signs, correlations = self.singles.signs, correlation_weights(self.views[0])
            layers = [(each, second) for second in (0 * signs, signs) for each in weights]
            # A copula that fits curves to the numbers keeps the second layer only in categories.
            layers += [(correlations, signs * self.singles.in_shares), (correlations, signs)]
            weights = [self._side_by_side(*both) for both in (*layers, (0 * correlations, signs))]
        return [unit(each) for each in (*weights, self.linear.weights)]

    @staticmethod
    def _side_by_side(first: Floats, second: Floats) -> Floats:
        """As a key holds the layers: the second starts at a whole byte."""
        return np.concatenate([first, np.zeros(-len(first) % 8), second])

    @cached_property
    def tails(self) -> list[Tail]:
        return [Tail.of(each) for each in self.weights]

    @cached_property
    def forecast(self) -> Callable[[float], Forecast]:
        """By the strength."""
        return cache(partial(forecast, self.views))

    @cached_property
    def has_intact_columns(self) -> bool:
        """Whether nothing seems to have been done to the table that would remove the second layer."""
        edits = self.views[0].coefficients.edit_model.edits
        is_edited = edits or self.strangers or self.forecast(1.0).detail < _INTACT_DETAIL
        return self.singles is not None and not is_edited and self.singles.disturbance < _INTACT_NOISE

    def with_second_layer(
        self, first: Forecast, strength: float, together: Floats
    ) -> tuple[Forecast, Floats]:
        """The forecast for both layers; and from the recipients' z in each layer, that in both."""
        profile = self.matched.aligned.profile
        assert profile.marginals and self.singles
        amplitudes = profile.marginals.amplitudes * ripple_scale(profile, strength)
        both = with_single_columns(first, amplitudes, self.singles.precision)
        share = first.unsaturated / both.unsaturated
        return both, np.array([together @ [share, math.sqrt(1 - share**2)]])


def decide_spread(evidence: Evidence, keys: Keys, budget: Budget, weakest: float) -> Decision:
    recipients = budget.among(keys.count)
    by_view, log10_e, together = _score(evidence, keys.held(), recipients)

    # An owner's score is the best of the views, so each view is a test.
    scores, count = by_view.max(axis=0), len(by_view)
    log10_p = -np.square(scores.clip(0)) / (2 * math.log(10)) + math.log10(count)
    # How far log10 of the rate would have to rise for each owner to be named, or to be a lead.
    to_name = log10_p + budget.log10_tests(keys.count) - math.log10(budget.false_alarm)
    named = {int(i): float(to_name[i] + math.log10(budget.false_alarm)) for i in np.flatnonzero(to_name <= 0)}
    as_lead = {i: float(log10_p[i]) + math.log10(budget.tests_of_lead) for i in recipients if i not in named}
    leads = {i: chance for i, chance in as_lead.items() if chance <= math.log10(budget.lead_rate)}
    to_lead = [chance - math.log10(budget.lead_rate) for chance in as_lead.values()]
    derived = min(0.0, math.log10(budget.key_sets) - log10_e) if recipients else None
    threshold = threshold_for(budget.false_alarm, count * budget.tests_of_recipient)

    doubt, expected, turns, pictures = None, None, [], {}
    if named:
        best = int(scores.argmax())
        pictures["agreement"] = _agreement(keys, best, evidence.weights[int(by_view[:, best].argmax())])
    else:
        outlook, for_a_lead = (
            evidence.forecast(weakest),
            threshold_for(budget.lead_rate, count * budget.tests_of_lead),
        )
        # The second layer may have been erased, so it counts only if the first alone would give a lead.
        turns = [log10_bound(outlook.score - _HEADROOM, 1) - log10_bound(for_a_lead, 1)] * bool(
            evidence.singles
        )
        if evidence.has_intact_columns and outlook.score >= for_a_lead + _HEADROOM:
            outlook, together = evidence.with_second_layer(outlook, weakest, together)
        expected = outlook.score
        turns.append(log10_bound(expected - _HEADROOM, 1) - log10_bound(threshold, 1))
        if expected < threshold + _HEADROOM:
            doubt = _shortfall(evidence.matched, outlook, weakest, threshold)
        elif (
            recipients and outlook.unsaturated / min(len(recipients), _POOL) ** 0.5 < together[0] + _EXCLUDED
        ):
            doubt = _POOL_NOT_EXCLUDED
        if derived is not None and derived <= math.log10(budget.false_alarm):
            doubt = _DERIVED
        elif leads or log10_e >= _SUSPICIOUS:
            doubt = f"{_HINT}; {doubt or 'more of its rows or columns would settle it'}"
    if derived is not None:
        to_lead.append(derived - math.log10(budget.false_alarm))
    edits = [*evidence.matched.row_edits, *evidence.views[0].coefficients.edit_model.edits]
    edits += [f"{name}: shuffled or made up" for name in evidence.strangers]
    return Decision(
        scores, named, threshold, threshold_for(budget.false_alarm, count * budget.tests_of_other), doubt,
        edits, pictures, leads, derived, expected,
        headroom=float(to_name[to_name > 0].min(initial=ANY_RATE)),
        doubt_range=_nearest([*turns, *to_lead]), lead_range=_nearest(to_lead),
    )  # fmt: skip


def _score(evidence: Evidence, keys: Keys, recipients: list[int]) -> tuple[Floats, float, Floats]:
    """Every key's score in each view; log10 of the recipients' e-value; and each layer's z of their sum."""
    linear, weights, bits = evidence.linear, evidence.weights, len(evidence.linear.weights)
    given = keys.fetch(recipients)
    of_recipients = CodeScorer.of(*weights)(given)
    log10_e, together = 0.0, np.zeros(2)
    if recipients:
        in_pairs = np.arange(bits) < linear.response.shape[1]
        by_layer = CodeScorer.of(linear.weights * in_pairs, linear.weights * ~in_pairs)
        together = by_layer(given).sum(axis=1) / math.sqrt(len(recipients))
        e_values = list(map(pools.log10_e_value, weights, of_recipients))
        log10_e = float(logsumexp(math.log(10) * np.array(e_values), b=1 / len(e_values))) / math.log(10)

    # A pool's members are nearly always recipients. On that guess, one pass over the keys serves all views.
    guessed = np.full(keys.count, -np.inf)
    guessed[recipients] = of_recipients[-1]
    joint = _Joint.of(linear, keys, *pools.likely_members(guessed, recipients, bits))
    *z, in_common = keys.scores(CodeScorer.of(*weights, joint.common))
    members, most = pools.likely_members(z[-1], recipients, bits)
    if not np.array_equal(members, joint.members):
        joint = _Joint.of(linear, keys, members, most)
        (in_common,) = keys.scores(CodeScorer.of(joint.common))

    tails = [*evidence.tails[:-1], Tail.of(joint.common)]
    scores = np.stack([tail.scores(own) for tail, own in zip(tails, (*z[:-1], in_common), strict=True)])
    scores[-1, joint.members] = joint.scores
    return scores, log10_e, together


@dataclass(frozen=True)
class _Joint:
    """The view in which the likely members' marks are subtracted from each other's evidence."""

    members: Indices
    scores: list[float]
    common: Floats
    """The evidence for any other owner."""

    @classmethod
    def of(cls, linear: LinearEvidence, keys: Keys, members: Indices, most: int) -> "_Joint":
        codes = code_signs(keys.fetch(members), len(linear.weights))
        *own, common = map(unit, pools.without_the_others(linear, codes, most))
        scores = [float(Tail.of(each).scores(code @ each)) for code, each in zip(codes, own, strict=True)]
        return cls(members, scores, common)


def _shortfall(matched: MatchedSuspect, outlook: Forecast, weakest: float, threshold: float) -> str:
    """The likeliest cause of a low forecast, in a steward's words."""
    profile, columns = matched.aligned.profile, len(matched.aligned.kept)
    rows = f"{matched.rows:,} {'distinct ' * matched.deduplicated}rows"
    size = f"{rows} and {columns} of the {len(profile.columns)} marked columns"
    would = f"would score about {outlook.score:.1f}, and {threshold:.1f} names a recipient"
    is_ample = matched.rows >= _AMPLE_ROWS and 2 * columns > len(profile.columns)
    if is_ample and (outlook.detail < 0.7 or outlook.noise > 2):
        return (
            "the table lacks the data set's fine detail, as after resampling by a model or heavy editing, "
            f"and a mark may have gone with it: a leak {would}; the table that it was made from would help"
        )
    if is_ample and weakest < profile.default_strength:
        return (
            f"a release of this data set has the faint strength of {weakest:g}: with {size}, its leak "
            f"{would}; more of the table's rows may help"
        )
    return f"too few rows or columns: with {size}, a leak {would}; more of the table would help"


def _agreement(keys: Keys, owner: int, weights: Floats) -> dict[str, list[float]]:
    """Only how many bits agree by how much. Which bits they are is the key."""
    return histogram(code_signs(keys.fetch([owner])[0], len(weights)) * weights * len(weights) ** 0.5, 20)


def _nearest(turns: list[float]) -> tuple[float, float]:
    """Of the shifts at which something changes, the nearest at or below zero, and the nearest above."""
    return max((t for t in turns if t <= 0), default=-ANY_RATE), min(
        (t for t in turns if t > 0), default=ANY_RATE
    )
