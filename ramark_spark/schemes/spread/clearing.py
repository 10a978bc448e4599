"""Whether a table in which nobody is named may be cleared: only if a mark would have shown in it."""

import math
from dataclasses import replace

import numpy as np

from ramark_spark.profile.keys import Keys
from ramark_spark.schemes.spread.attribution import attributed
from ramark_spark.schemes.spread.evidence import Evidence
from ramark_spark.schemes.spread.layers.layer import Forecast
from ramark_spark.schemes.spread.score import Scores, score_keys
from ramark_spark.tracing import limits
from ramark_spark.tracing.budget import Budget
from ramark_spark.tracing.matched import MatchedSuspect
from ramark_spark.tracing.scheme import Decision

_AMPLE_ROWS = 2000

_DERIVED = (
    "the table derives from the recipients' copies, but nobody's share is large enough to name them; it may "
    "pool many copies, and more of its rows would help"
)
_HINT = "the table agrees with the recipients' marks more than is usual, though too little to name anyone"
_POOL_NOT_EXCLUDED = (
    "too few rows to rule out a pool: a mixture of many recipients' copies might not show; more of the table "
    "would help"
)


def decide_spread(evidence: Evidence, keys: Keys, budget: Budget, weakest: float) -> Decision:
    keys = keys.held()
    scores = score_keys(evidence.views, evidence.linear, keys, budget)
    decision, matched = attributed(evidence, scores, keys), evidence.matched
    if matched.is_thin:
        is_derived = (decision.derived_log10_p or 0) <= math.log10(budget.false_alarm)
        return replace(decision, doubt=_DERIVED if is_derived else matched.doubt, edits=matched.row_edits)
    decision = replace(decision, edits=[*matched.row_edits, *evidence.pairs.edits])
    if decision.named:
        return decision
    outlook, together = _forecast(evidence, scores, weakest)
    pool, doubt = min(len(budget.among(keys.count)), limits.POOL), None
    if outlook.score < decision.threshold + limits.HEADROOM:
        doubt = _shortfall(evidence.matched, outlook, weakest, decision.threshold)
    elif pool and outlook.unsaturated / pool**0.5 < together + limits.POOL_EXCLUDED_BY:
        doubt = _POOL_NOT_EXCLUDED
    if (decision.derived_log10_p or 0) <= math.log10(budget.false_alarm):
        doubt = _DERIVED
    elif decision.leads or scores.log10_e >= limits.SUSPICIOUS_LOG10_E:
        doubt = f"{_HINT}; {doubt or 'more of its rows or columns would settle it'}"
    return replace(decision, doubt=doubt, expected_score=outlook.score)


def _forecast(evidence: Evidence, scores: Scores, strength: float) -> tuple[Forecast, float]:
    """The forecast of the layers that count, and the z of the recipients' summed codes in those layers.

    Later layers may have been erased, so they count only if the first alone would give a lead.
    """
    first, spans = evidence.pairs.forecast(strength), evidence.layout.spans.values()
    layers = evidence.layers if first.score >= scores.for_a_lead + limits.HEADROOM else evidence.layers[:1]
    forecasts = (each.forecast(strength) if each.linear else None for each in layers)  # a pool shows there
    counted = [(own, span) for own, span in zip(forecasts, spans, strict=False) if own]
    score, size = np.linalg.norm([(own.score, own.unsaturated) for own, _ in counted], axis=0)
    together = sum(
        own.unsaturated * scores.of_the_sum[span].sum() / (np.linalg.norm(evidence.linear.weights[span]) or 1)
        for own, span in counted
    )
    return replace(first, score=float(score), unsaturated=float(size)), float(together / (size or 1))


def _shortfall(matched: MatchedSuspect, outlook: Forecast, weakest: float, threshold: float) -> str:
    """The likeliest cause of a low forecast, in a steward's words."""
    profile, columns = matched.aligned.profile, len(matched.aligned.kept)
    rows = f"{matched.rows:,} {'distinct ' * matched.deduplicated}rows"
    size = f"{rows} and {columns} of the {len(profile.columns)} marked columns"
    would = f"would score about {outlook.score:.1f}, and {threshold:.1f} names a recipient"
    is_ample = matched.rows >= _AMPLE_ROWS and 2 * columns > len(profile.columns)
    # A faint release goes first only where it costs far more of the mark than the table's treatment.
    is_fainter = weakest / profile.default_strength < min(outlook.detail, 1 / max(outlook.noise, 1.0)) / 2
    if is_ample and not is_fainter and (outlook.detail < 0.7 or outlook.noise > 2):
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
