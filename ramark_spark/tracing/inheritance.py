"""Marks that a later data set took over with its source, and that its copies therefore carry too.

The bound on false accusation assumes that a table owes nothing to an innocent owner's copy. Such a data set
does, be it only in which rows it has. So the earlier owner is named only where its copies are ruled out.
"""

from collections.abc import Sequence

from ramark_spark.profile.profile import name_hashes
from ramark_spark.tracing import limits
from ramark_spark.tracing.candidate import Heir
from ramark_spark.tracing.verdict import SchemeTest


def possible_heir(marked: SchemeTest, place: int, owner: str, tests: Sequence[SchemeTest]) -> Heir | None:
    """The likeliest later data set through which the owner's mark, as `marked` shows it, may have come."""
    heirs = [h for h in marked.candidate.heirs if (h.owner, h.scheme) == (owner, marked.scheme.name)]
    possible = []
    for heir in heirs:
        own = [test for test in tests if test.candidate.id == heir.id]
        sure = [test for test in own if not (test.matched.is_guessed or test.matched.is_thin)]
        is_alone, is_named = len(heirs) == len(sure) == 1, any(test.decision.named for test in own)
        is_out = _lacks(heir, marked)
        if sure:
            is_out = not _is_needle(marked, place) and all(_rules_out(test, is_alone) for test in sure)
        if is_named or not is_out:
            possible.append((is_named, heir))
    return max(possible, key=lambda entry: entry[0])[1] if possible else None


def _is_needle(marked: SchemeTest, place: int) -> bool:
    """Whether an owner is named by only some of the rows, of which a test of the whole table says nothing."""
    decision = marked.decision
    if place not in decision.named or decision.lasting is None:
        return False
    if (rows := decision.measures[place]["rows"]) is None:
        return bool(decision.lasting[place] < decision.threshold)
    return bool(rows < limits.NEARLY_ALL_ROWS * marked.matched.sampled.rows)


def _rules_out(test: SchemeTest, is_alone: bool) -> bool:
    """Whether a test that names nobody excludes its data set, which may be alone in passing the mark on."""
    decision, recipients = test.decision, test.budget.recipients
    if decision.doubt is None or decision.outside_heirs:
        return True
    # The marks of several copies cancel in a union, while the one that they all inherited stays.
    if not is_alone or len(recipients) != 1:
        return False
    return bool((decision.expected_score or 0) - decision.scores[recipients[0]] >= limits.HEIR_EXCLUDED_BY)


def _lacks(heir: Heir, marked: SchemeTest) -> bool:
    """Whether the heir's copies lack most of the columns in which the mark was found."""
    names = (name_hashes([pairing.suspect, pairing.original]) for pairing in marked.matched.pairings)
    shared = sum(not own.isdisjoint(heir.columns) for own in names)
    return bool(heir.columns) and 2 * shared < len(marked.matched.pairings)
