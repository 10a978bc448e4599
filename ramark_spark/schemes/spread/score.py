"""Every key's score, who is named and who is a lead. It needs only weights on a key's bits, and no table."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp

from ramark_spark.profile.basis import code_signs
from ramark_spark.profile.cells import Floats, Indices
from ramark_spark.profile.keys import Keys
from ramark_spark.schemes.spread import pools
from ramark_spark.schemes.spread.bound import CodeScorer, Tail, threshold_for, unit
from ramark_spark.schemes.spread.layers.layer import LinearEvidence, Weights
from ramark_spark.tracing.budget import Budget
from ramark_spark.tracing.scheme import Decision, histogram


@dataclass(frozen=True)
class Scores:
    decision: Decision
    """The decision has no doubt yet, and no forecast."""
    for_a_lead: float
    """The score that makes a recipient a lead."""
    log10_e: float
    """The recipients' e-value, against a table that owes them nothing."""
    of_the_sum: Floats
    """What each bit adds to the agreement of the recipients' summed codes with the linear evidence."""
    by_view: Floats
    """Shape (views and then the linear evidence, keys): the scores."""


def score_keys(
    views: Sequence[Floats | Weights], linear: LinearEvidence, keys: Keys, budget: Budget
) -> Scores:
    """Score every key. The bound holds for any `views` and `linear` that were computed without the keys."""
    recipients, weights = budget.among(keys.count), [unit(each) for each in (*views, linear.weights)]
    by_view, log10_e, summed = _by_view(weights, linear, keys.held(), recipients)
    decision = decided(by_view, budget)
    best = int(decision.scores.argmax()) if decision.named else None
    decision = replace(
        decision,
        pictures={} if best is None else _agreement(keys, best, weights[int(by_view[:, best].argmax())].bits),
        derived_log10_p=min(0.0, math.log10(budget.key_sets) - log10_e) if recipients else None,
    )
    for_a_lead = threshold_for(budget.lead_rate, len(by_view) * budget.tests_of_lead)
    return Scores(decision, for_a_lead, log10_e, summed * linear.weights, by_view)


def score_alone(weights: Weights, keys: Keys, budget: Budget) -> Decision:
    """Score every key in a single view, with no search for a pool."""
    return decided(Tail.of(unit(weights)).scores(keys.scores(CodeScorer.of(weights))), budget)


def decided(by_view: Floats, budget: Budget) -> Decision:
    """Name owners by scores of shape (views, keys). An owner's is their best, so each view is a test."""
    scores, count = by_view.max(axis=0), len(by_view)
    recipients = np.array(budget.among(len(scores)), np.intp)
    log10_p = -np.square(scores.clip(0)) / (2 * math.log(10)) + math.log10(count)
    corrected = log10_p + budget.log10_tests(len(scores))
    named = {int(i): float(corrected[i]) for i in np.flatnonzero(corrected <= math.log10(budget.false_alarm))}
    as_lead = log10_p + math.log10(budget.tests_of_lead)
    leads = recipients[as_lead[recipients] <= math.log10(budget.lead_rate)].tolist()
    return Decision(
        scores,
        named,
        threshold_for(budget.false_alarm, count * budget.tests_of_recipient),
        threshold_for(budget.false_alarm, count * budget.tests_of_other),
        leads={i: float(as_lead[i]) for i in leads if i not in named},
    )


def _by_view(
    weights: Sequence[Weights], linear: LinearEvidence, keys: Keys, recipients: list[int]
) -> tuple[Floats, float, Floats]:
    """Every key's score in each view; log10 of the recipients' e-value; and their codes' scaled sum."""
    bits, given = len(linear.weights), keys.fetch(recipients)
    of_recipients = CodeScorer.of(*weights)(given)
    log10_e, summed = 0.0, np.zeros(bits)
    if recipients:
        ones = np.zeros(bits)
        for start in range(0, len(given), 255):  # So many bits add up within a byte.
            block = np.unpackbits(given[start : start + 255], axis=1, count=bits, bitorder="little")
            ones += block.sum(axis=0, dtype=np.uint8)
        summed = (2 * ones - len(recipients)) / math.sqrt(len(recipients))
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

    tails = map(Tail.of, (*weights[:-1], joint.common))
    scores = np.stack([tail.scores(own) for tail, own in zip(tails, (*z[:-1], in_common), strict=True)])
    scores[-1, joint.members] = joint.scores
    return scores, log10_e, summed


@dataclass(frozen=True)
class _Joint:
    """The view in which the likely members' marks are subtracted from each other's evidence."""

    members: Indices
    scores: list[float]
    common: Weights
    """The evidence for any other owner."""

    @classmethod
    def of(cls, linear: LinearEvidence, keys: Keys, members: Indices, most: int) -> "_Joint":
        codes = code_signs(keys.fetch(members), len(linear.weights))
        *own, common = map(unit, pools.without_the_others(linear, codes, most))
        scores = [
            float(Tail.of(each).scores(code @ each.bits)) for code, each in zip(codes, own, strict=True)
        ]
        return cls(members, scores, common)


def _agreement(keys: Keys, owner: int, weights: Floats) -> dict[str, dict[str, list[float]]]:
    """A picture of how many bits agree by how much. Which bits they are is the key."""
    agreements = (code_signs(keys.fetch([owner])[0], len(weights)) * weights)[weights != 0]
    agreements *= len(agreements) ** 0.5
    return {"agreement": histogram(agreements, 20)}
