"""One suspect against every data set, scheme and owner that may apply."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ramark_spark.engines.local_suspect import LocalSuspect
from ramark_spark.engines.suspect import Suspect
from ramark_spark.errors import RamarkError
from ramark_spark.profile.keys import Keys
from ramark_spark.profile.profile import Profile
from ramark_spark.tables.options import AUTOMATIC, ReadOptions
from ramark_spark.tables.source import open_table
from ramark_spark.tracing.budget import Budget
from ramark_spark.tracing.candidate import Candidate, KeySet
from ramark_spark.tracing.catalogue import Catalogue
from ramark_spark.tracing.matched import MatchedSuspect, match_all, match_among
from ramark_spark.tracing.scheme import Decision, Scheme


@dataclass(frozen=True)
class SchemeTest:
    """The suspect against one data set, under one scheme."""

    candidate: Candidate
    scheme: Scheme
    matched: MatchedSuspect
    decision: Decision
    budget: Budget

    @property
    def doubt(self) -> str | None:
        return _doubt_of(self.matched, self.decision, self.budget)

    @property
    def shows_a_mark(self) -> bool:
        return _shows_a_mark(self.decision, self.budget)


def check_false_alarm(false_alarm: object) -> float:
    if isinstance(false_alarm, bool) or not isinstance(false_alarm, int | float) or not 0 < false_alarm < 1:
        raise RamarkError(f"the false-alarm rate must lie between 0 and 1, such as 1e-6, not {false_alarm!r}")
    return float(false_alarm)


def decide_table(
    table: Any, profile: Profile, scheme: Scheme, keys: Keys, budget: Budget, weakest: float | None = None
) -> Decision:
    """Trace a table without a registry, by the same rule. The budget may count more owners than keys."""
    key_set = KeySet(scheme, keys, budget.recipients, weakest)
    related, _ = match_all(LocalSuspect(open_table(table)), [profile], lambda profile: profile)
    if not related:
        return Decision(np.zeros(keys.count), {}, math.inf, math.inf, "too few rows or matching columns")
    matched = related[0][1]
    decision = _decide(matched, key_set, replace(budget, key_sets=budget.key_sets * len(related)))
    return replace(decision, doubt=_doubt_of(matched, decision, budget))


def run_tests(
    suspect: Suspect,
    candidates: Catalogue[Candidate],
    *,
    false_alarm: float,
    columns: Mapping[str, str] | None = None,
    exhaustive: bool = False,
    options: ReadOptions = AUTOMATIC,
    tables: int = 1,
) -> tuple[list[SchemeTest], int]:
    """A test for each key set of each data set that shares columns with the suspect; and its row count.

    `tables` is how many suspects share the false-alarm rate.
    """
    related, rows = match_among(suspect, candidates, options, columns)
    count = tables * sum(len(candidate.key_sets) for candidate, _ in related)
    tests = []
    for candidate, matched in related:
        if candidate.has_reserve:
            matched = _with_relatives(candidate, matched, related, candidates)
        for key_set in candidate.key_sets:
            budget = Budget(false_alarm, key_set.keys.count, key_set.recipients, count)
            decision = _decide(matched, key_set, budget, exhaustive)
            tests.append(SchemeTest(candidate, key_set.scheme, matched, decision, budget))
    return tests, rows


def _with_relatives(
    candidate: Candidate,
    matched: MatchedSuspect,
    related: Sequence[tuple[Candidate, MatchedSuspect]],
    candidates: Catalogue[Candidate],
) -> MatchedSuspect:
    """Add the other data sets that may have given out this one's reserve.

    A nudged one gave out every row, but in other cells. If its columns are here, its own test sees to that.
    """
    others = [(other, own) for other, own in related if other.id != candidate.id and not own.is_guessed]
    seen = {candidate.id, *(other.id for other, _ in others)}
    views = [
        (c.id, own.aligned if own.suspect is matched.suspect else None) for c, own in others if c.has_reserve
    ]
    unseen = any(c.gives_source_rows for c in candidates.alike(candidate.profile) if c.id not in seen)
    families = ({heir.id for heir in earlier.heirs} for earlier, _ in related)
    fellows = set[str]().union(*(family for family in families if candidate.id in family))
    return replace(
        matched,
        relatives=[view for _, view in views] + [None] * (unseen or candidate.has_unseen_relatives),
        fellow_heirs=[view for id_, view in views if id_ in fellows],
    )


def _decide(matched: MatchedSuspect, key_set: KeySet, budget: Budget, exhaustive: bool = False) -> Decision:
    weakest = key_set.weakest or key_set.scheme.default_strength(matched.aligned.profile)
    return key_set.scheme.decide(matched, key_set.keys, budget, weakest, exhaustive=exhaustive)


def _shows_a_mark(decision: Decision, budget: Budget) -> bool:
    """Say whether there is evidence short of a name. Its bound holds however the columns were matched."""
    return bool(decision.leads) or (decision.derived_log10_p or 0) <= math.log10(budget.false_alarm)


def _doubt_of(matched: MatchedSuspect, decision: Decision, budget: Budget) -> str | None:
    """Say why the table is not cleared. A guessed matching can find a mark, but clears nothing."""
    if _shows_a_mark(decision, budget):
        return decision.doubt
    if not matched.is_guessed:
        return matched.doubt or decision.doubt
    return "no matching columns: they could only be guessed; --column SUSPECT=ORIGINAL says which is which"
