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
from ramark_spark.tracing.matched import FEWEST_ROWS, MatchedSuspect, match_all, match_among
from ramark_spark.tracing.sample import Aligned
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
    table: Any,
    profile: Profile,
    scheme: Scheme,
    keys: Keys,
    budget: Budget,
    weakest: float | None = None,
    spared: str | None = None,
) -> Decision:
    """Trace a table without a registry, by the same rule. The budget may count more owners than keys."""
    key_set = KeySet(scheme, keys, budget.recipients, weakest, () if spared is None else (spared,))
    related, _ = match_all(LocalSuspect(open_table(table)), [profile], lambda profile: profile)
    related = [entry for entry in related if _can_test(scheme, entry[1])]
    if not related:
        return Decision(np.zeros(keys.count), {}, math.inf, math.inf, "too few rows or matching columns")
    matched = related[0][1]
    shared = replace(budget, key_sets=budget.key_sets * len(related))
    decision = _decide(matched, key_set, shared)
    if not decision.named and related[-1][1].is_thin and not matched.is_thin:
        decision = max(decision, _decide(related[-1][1], key_set, shared), key=lambda each: len(each.named))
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
    tests = tests_of(related, candidates, false_alarm, tables, exhaustive)
    return [test for test in tests if _is_telling(test, rows)], rows


def tests_of(
    related: Sequence[tuple[Candidate, MatchedSuspect]],
    candidates: Catalogue[Candidate],
    false_alarm: float,
    tables: int = 1,
    exhaustive: bool = False,
) -> list[SchemeTest]:
    """Test these matchings of one suspect, which share the false-alarm rate."""
    count = tables * sum(
        _can_test(each.scheme, own) for candidate, own in related for each in candidate.key_sets
    )
    whole = [(candidate, matched) for candidate, matched in related if not matched.is_thin]
    tests = []
    for candidate, matched in related:
        if candidate.has_reserve and not matched.is_thin:
            matched = _with_relatives(candidate, matched, whole, candidates)
        for key_set in (each for each in candidate.key_sets if _can_test(each.scheme, matched)):
            budget = Budget(false_alarm, key_set.keys.count, key_set.recipients, count)
            decision = _decide(matched, key_set, budget, exhaustive)
            tests.append(SchemeTest(candidate, key_set.scheme, matched, decision, budget))
    return tests


def _is_telling(test: SchemeTest, rows: int) -> bool:
    """Say if a test bears on the verdict. A column with the key's name does not make a table related."""
    return not test.matched.is_thin or rows < FEWEST_ROWS or bool(test.decision.named) or test.shows_a_mark


def _can_test(scheme: Scheme, matched: MatchedSuspect) -> bool:
    return scheme.reads_single_rows or not matched.is_thin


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
    """Test the table, and if that names nobody, test it without each column that a release spared.

    Such a column shows no mark, so the others must be enough to clear the table. Where it also blurs their
    mark, that test may name an owner, and so it shares the false-alarm rate.
    """
    scheme, aligned = key_set.scheme, matched.aligned
    weakest = key_set.weakest or scheme.default_strength(aligned.profile)
    spared = [c.name for c in aligned.originals if c.name in key_set.spared and not matched.is_thin]
    blurring = [name for name in spared if scheme.is_blurred_by(aligned.profile, name)]
    budget = replace(budget, key_sets=budget.key_sets * (1 + len(blurring)))
    decision = scheme.decide(matched, key_set.keys, budget, weakest, exhaustive=exhaustive)
    for name in () if decision.named else spared:
        doubt, expected = "too few columns are left; more of the table's columns would help", 0.0
        if len(aligned.kept) > 2:
            rest = replace(matched, aligned=_without(aligned, name))
            without = scheme.decide(rest, key_set.keys, budget, weakest, exhaustive=exhaustive)
            if without.named and name in blurring:
                return without
            doubt = "the table agrees with an owner's mark" if without.named else without.doubt or ""
            expected = without.expected_score or 0.0
        doubt = doubt and f"a release spared the column {name!r}, and without it: {doubt}"
        expected = min(expected, decision.expected_score or 0.0)
        decision = replace(decision, doubt=decision.doubt or doubt or None, expected_score=expected)
    return decision


def _without(aligned: Aligned, name: str) -> Aligned:
    places = [k for k, column in enumerate(aligned.originals) if column.name != name]
    return Aligned(aligned.profile, [aligned.kept[k] for k in places], [aligned.columns[k] for k in places])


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
