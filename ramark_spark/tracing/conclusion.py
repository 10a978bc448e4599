"""This module reaches a verdict from the tests of one suspect."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ramark_spark.engines.suspect import Suspect
from ramark_spark.printable import listed
from ramark_spark.results import Finding, InheritedMark, Lead, Match, TraceResult, Verdict
from ramark_spark.tracing.candidate import Candidate
from ramark_spark.tracing.catalogue import Catalogue
from ramark_spark.tracing.inheritance import possible_heir
from ramark_spark.tracing.matched import FEWEST_ROWS, too_few_rows
from ramark_spark.tracing.scheme import Decision, histogram
from ramark_spark.tracing.verdict import SchemeTest


@dataclass(frozen=True)
class _Signal:
    """One owner's mark, as the test that shows it best has it."""

    test: SchemeTest
    place: int
    owner: str
    log10_p: float

    @property
    def mark(self) -> tuple[str, str, str, str]:
        return self.owner, self.test.candidate.name, self.test.candidate.id, self.test.scheme.name

    @property
    def fields(self) -> tuple[str, str, str, str, float, float]:
        """Return the fields that a match and a lead share."""
        return *self.mark, float(self.test.decision.scores[self.place]), self.log10_p

    def match(self) -> Match:
        measures: dict[str, Any] = self.test.decision.measures.get(self.place, {})
        in_ledger = self.place in self.test.budget.recipients
        return Match(*self.fields, self.test.scheme.bound, **measures, in_ledger=in_ledger)


def conclude(
    suspect: Suspect, tests: list[SchemeTest], rows: int, owners: Sequence[str], false_alarm: float
) -> TraceResult:
    named, leading = _signals(tests, owners, lambda d: d.named), _signals(tests, owners, lambda d: d.leads)
    inherited = {signal.mark: mark for signal in (*named, *leading) if (mark := _inherited(signal, tests))}
    named = [signal for signal in named if signal.mark not in inherited]
    guilty = {signal.owner for signal in named}
    leading = [signal for signal in leading if signal.mark not in inherited and signal.owner not in guilty]

    reason, grounds = None, [signal.test for signal in named]
    if inherited and not named:
        mark = next(iter(inherited.values()))
        reason = (
            f"the table carries a mark of the data set {mark.dataset}, but so do other owners' copies of "
            f"{mark.through}, which cannot be ruled out; unedited rows, traced with the registry, may tell"
        )
    elif not named:
        reason, grounds = _doubt(tests, rows)
    verdict: Verdict = "match" if named else "inconclusive" if reason else "no_match"
    decisive = {id(test) for test in (*grounds, *(signal.test for signal in leading))}
    derived = [p for test in tests if (p := test.decision.derived_log10_p) is not None]
    return TraceResult(
        verdict, rows, len(owners), [signal.match() for signal in named], reason, false_alarm, suspect.name,
        suspect.version, suspect.fingerprint(), [_finding(test, id(test) in decisive) for test in tests],
        [Lead(*signal.fields) for signal in leading], min(derived, default=None),
        inherited=list(inherited.values()),
    )  # fmt: skip


def with_forgotten(
    result: TraceResult, suspect: Suspect, tests: Sequence[SchemeTest], datasets: Catalogue[Candidate]
) -> TraceResult:
    """Clear no table that has the columns of a forgotten data set, by their names or through another's."""
    if result.matches or not datasets.forgotten:
        return result
    sure = (test.matched for test in tests if not test.matched.is_guessed)
    paired = (pairing.original for matched in sure for pairing in matched.pairings)
    if not (names := datasets.forgotten_among([*suspect.sample(1)[0].column_names, *paired])):
        return result
    reason = forgotten_reason(names)
    if result.leads or result.derived or result.inherited:
        reason = result.reason or reason
    return replace(result, verdict="inconclusive", reason=reason, forgotten=names)


def forgotten_reason(names: Sequence[str]) -> str:
    return f"it has columns of the data set {listed(names)}, which was forgotten and can name nobody"


def with_damage(result: TraceResult, damage: Sequence[str]) -> TraceResult:
    """Add `damage`, what could not be read of the registry. While there is any, nothing is cleared."""
    if not damage:
        return result
    parts = {label: "inconclusive" if v == "no_match" else v for label, v in result.parts.items()}
    result = replace(result, registry_damage=list(damage), parts=parts)
    return result if result.matches else replace(result, verdict="inconclusive", reason=damaged(damage))


def damaged(damage: Sequence[str]) -> str:
    return f"the registry is damaged, so the owner may be missing from it: {damage[0]}"


def _signals(
    tests: Sequence[SchemeTest], owners: Sequence[str], chances: Callable[[Decision], Mapping[int, float]]
) -> list[_Signal]:
    """List the marks found, best first and each once, though several matchings or secrets may show one."""
    found = [_Signal(test, i, owners[i], p) for test in tests for i, p in chances(test.decision).items()]
    first: dict[tuple[str, ...], _Signal] = {}
    for signal in sorted(found, key=lambda signal: (signal.log10_p, signal.owner)):
        first.setdefault(signal.mark, signal)
    return list(first.values())


def _inherited(signal: _Signal, tests: Sequence[SchemeTest]) -> InheritedMark | None:
    """Return the mark as inherited, or None if it can only have come from its owner's own copy."""
    heir = possible_heir(signal.test, signal.place, signal.owner, tests)
    return InheritedMark(*signal.mark, heir.name, heir.id) if heir else None


def _doubt(tests: list[SchemeTest], rows: int) -> tuple[str | None, list[SchemeTest]]:
    """Why the table is not cleared, if it is not; and the tests whose reading of it that answer rests on.

    A table is cleared only if it is cleared against every data set and scheme that it may come from.
    """
    if not tests:
        if rows < FEWEST_ROWS:
            return too_few_rows(rows), []
        return (
            "no matching columns: no released data set shares two usable columns with the table, by name or "
            "by content; --column SUSPECT=ORIGINAL says which is which"
        ), []
    sure = [test for test in tests if not test.matched.is_guessed]
    known, of_a_source = _columns(*sure), _columns(*(test for test in sure if test.decision.is_source))
    cleared = {test.candidate.id for test in sure if not test.doubt}

    def is_moot(test: SchemeTest) -> bool:
        """Say if a test is a loose guess at known columns, or another version of a known source."""
        if test.scheme.has_reserve:
            is_legible = test.decision.holds_reserve
        else:  # A nudged copy's unmoved columns are the source's too, so its moved ones must be here.
            is_legible = not test.scheme.gives_source_rows or test.candidate.id in cleared
        settled = known if test.matched.is_guessed else of_a_source if is_legible else set()
        return not test.shows_a_mark and _columns(test) <= settled

    def urgency(test: SchemeTest) -> tuple[float, bool, int]:
        chance = min([test.decision.derived_log10_p or 0, *test.decision.leads.values()])
        return chance if test.shows_a_mark else 0, test.matched.is_guessed, -len(test.matched.pairings)

    for test in sorted(tests, key=urgency):
        if test.doubt and not is_moot(test):
            reason = f"{test.doubt} (data set {test.candidate.name}, {test.scheme.name})"
            return reason, [] if test.matched.is_guessed and not test.shows_a_mark else [test]
    return None, [test for test in sure if not test.doubt]


def _columns(*tests: SchemeTest) -> set[str]:
    return {pairing.suspect for test in tests for pairing in test.matched.pairings}


def _finding(test: SchemeTest, is_decisive: bool) -> Finding:
    decision, candidate = test.decision, test.candidate
    unnamed = np.delete(decision.scores, list(decision.named))
    found = {pairing.original for pairing in test.matched.pairings}
    return Finding(
        candidate.name,
        candidate.id,
        test.scheme.name,
        test.matched.pairings,
        [name for name in candidate.profile.names if name not in found],
        decision.edits,
        decision.threshold,
        float(unnamed.max()) if len(unnamed) else None,
        test.doubt,
        {**decision.pictures, **({"other_owners": histogram(unnamed)} if len(unnamed) else {})},
        recipients=len(test.budget.recipients),
        threshold_for_others=decision.threshold_for_others,
        expected_score=decision.expected_score,
        decisive=is_decisive,
        thin=test.matched.is_thin,
        key_column=key if (key := candidate.profile.key_column) in found else None,
    )
