"""The schemes of `ramark mark`: the code, evidence and bound of `spread`, on a table that already exists.

The ledger's strength is the one that `copies.method.Preview` measured on the copy.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ramark_spark.errors import RamarkError
from ramark_spark.profile.guidance import ArrayGuide, LatentColumn
from ramark_spark.profile.keys import Keys
from ramark_spark.profile.mark import Mark
from ramark_spark.profile.profile import Profile
from ramark_spark.schemes.spread.clearing import decide_spread
from ramark_spark.schemes.spread.deliveries import as_first_cut, narrowed
from ramark_spark.schemes.spread.evidence import Evidence
from ramark_spark.schemes.spread.reserve import find_reserve, log10_e_of_gaps
from ramark_spark.schemes.spread.scheme import Spread
from ramark_spark.tracing import limits
from ramark_spark.tracing.budget import Budget
from ramark_spark.tracing.matched import SAMPLE_CELLS, MatchedSuspect
from ramark_spark.tracing.scheme import Decision

_ROUNDING = 1e-6

_FRAGILE = (
    "the table was edited or resampled, or lacks many of the marked columns, and a nudged copy's mark may "
    "have gone that way; the table that it was made from would help"
)
_UNION = (
    "the table has the source's rows but lacks those that no recipient was given, so it was put together "
    "from recipients' copies; too many of them, or too few of their rows, are in it to name anyone"
)
_FILLED = (
    "the table has nearly all of the source's rows, and those that it lacks are like the gaps of a "
    "recipient's copy; it may be a copy that was filled in from an unmarked version"
)
_NOT_EXCLUDED = {
    "unknown": "a union of several recipients' copies carries no mark, and only rows that none of them was "
    "given would rule one out; none was found",
    "given": "copies of several versions of this table fill each other's gaps, and a union of them carries "
    "no mark; too few rows were kept back from all of them to rule one out",
}


@dataclass(frozen=True)
class _Existing(Spread):
    gives_source_rows = True

    def default_strength(self, profile: Profile) -> float:
        return limits.FAINTEST_COPY

    def refusal(self, profile: Profile) -> str | None:
        is_model = profile.frame.columns or profile.fitted_strength
        if profile.leader:
            return "this table's mark is that of a related table"
        return f"{self.name} marks a table, not a model's rows" if is_model else None

    def guide(
        self, profile: Profile, latent: Sequence[LatentColumn], mark: Mark, one_hot_scale: float
    ) -> ArrayGuide:
        raise RamarkError(f"{self.name} marks a table that exists. Use `ramark mark`.")

    def decide(
        self, matched: MatchedSuspect, keys: Keys, budget: Budget, weakest: float, *, exhaustive: bool = False
    ) -> Decision:
        own, deliveries = narrowed(matched, is_nudged=not self.has_reserve)
        others = [] if self.has_reserve else as_first_cut(matched, own.aligned.profile)
        decision = self._decided(own, others, keys, budget, weakest)
        measures = {owner: {**own, "deliveries": deliveries} for owner, own in decision.measures.items()}
        return replace(decision, measures=measures)

    def _decided(
        self,
        matched: MatchedSuspect,
        others: Sequence[MatchedSuspect],
        keys: Keys,
        budget: Budget,
        weakest: float,
    ) -> Decision:
        if matched.is_thin:
            return super().decide(matched, keys, budget, weakest)
        forms = [matched, *others, *([_with_repeats(matched)] if matched.deduplicated else [])]
        shared, keys = replace(budget, key_sets=budget.key_sets * len(forms)), keys.held()
        evidences = [Evidence.of(form) for form in forms]
        decisions = [
            decide_spread(each, keys, shared, limits.COPY_AS_GUIDANCE * weakest) for each in evidences
        ]
        for place, evidence in enumerate(evidences):
            if not decisions[place].named and _is_the_source(evidence):
                decisions[place] = _without_evidence(decisions[place])
        decision = max(decisions, key=lambda d: (len(d.named), len(d.leads), -(d.derived_log10_p or 0)))
        if decision.named or decision.leads:
            return decision
        doubts = (d.doubt for d in (decision, *decisions) if d.doubt)
        return self.doubted(replace(decision, doubt=next(doubts, None)), evidences[0])

    def remedy(self, profile: Profile, rows: int, strength: float, threshold: float) -> str:
        """Say why the mark is faint. What to try depends on the settings, so `Settings.remedy` adds it."""
        return "The table is too small or too narrow for a mark of this size."

    @abstractmethod
    def doubted(self, decision: Decision, evidence: Evidence) -> Decision:
        """A decision that names nobody, with the doubts that this method adds to those of `spread`."""


@dataclass(frozen=True)
class Withhold(_Existing):
    name = "withhold"
    has_reserve = True

    def doubted(self, decision: Decision, evidence: Evidence) -> Decision:
        is_whole = _is_the_source(evidence)
        reserve = find_reserve(evidence.matched, is_the_source=is_whole)
        doubt = _UNION if reserve == "lacked" else decision.doubt or _NOT_EXCLUDED.get(reserve)
        if not (doubt or is_whole):
            log10_e = log10_e_of_gaps(evidence.matched) - (decision.derived_log10_p or 0)
            doubt = _FILLED if log10_e >= limits.SUSPICIOUS_LOG10_E else None
        holds = outside = reserve in ("held", "given")
        if reserve == "given" and (fellows := evidence.matched.fellow_heirs):
            among_heirs = replace(evidence.matched, relatives=fellows)
            outside = find_reserve(among_heirs, is_the_source=is_whole) == "held"
        return replace(
            decision,
            doubt=doubt,
            holds_reserve=holds,
            outside_heirs=outside,
            is_source=is_whole and not doubt,
        )


@dataclass(frozen=True)
class Nudge(_Existing):
    name = "nudge"

    def doubted(self, decision: Decision, evidence: Evidence) -> Decision:
        """Doubt edited or narrow tables: nudging favours fast carriers and some columns, so may lose more."""
        if decision.doubt or _is_the_source(evidence):
            return decision
        aligned = evidence.matched.aligned
        is_narrow = len(aligned.kept) <= limits.NUDGED_COLUMNS * len(aligned.profile.columns)
        is_fragile = evidence.pairs.edits or is_narrow or evidence.pairs.detail < limits.NUDGED_DETAIL
        return replace(decision, doubt=_FRAGILE if is_fragile else None)


def _with_repeats(matched: MatchedSuspect) -> MatchedSuspect:
    """Put the repeated rows back: in stacked copies, a row's repeats say whose copies lacked it."""
    sample, rows = matched.suspect.sample(SAMPLE_CELLS)
    columns = [replace(c, values=c.reader(sample[c.name])) for c in matched.aligned.columns]
    return replace(matched, aligned=replace(matched.aligned, columns=columns), rows=rows, deduplicated=False)


def _is_the_source(evidence: Evidence) -> bool:
    """Say whether the table is the source, so that its residual is only rounding, and no evidence."""
    coefficients = evidence.pairs.views[0].coefficients
    is_whole = coefficients.rows % coefficients.aligned.profile.reference.shape[1] == 0
    return bool(is_whole and np.abs(coefficients.residual).max(initial=0) < _ROUNDING)


def _without_evidence(decision: Decision) -> Decision:
    derived = None if decision.derived_log10_p is None else 0.0
    scores = np.zeros_like(decision.scores)
    return replace(decision, scores=scores, doubt=None, leads={}, derived_log10_p=derived)
