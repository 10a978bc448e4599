"""Marks that a later data set took over with its source, and that its copies therefore carry too.

The bound on false accusation assumes that a table owes nothing to an innocent owner's copy. Such a data set
does, be it only in which rows it has. So the earlier owner is named only where its copies are ruled out.
"""

from collections.abc import Sequence

from ramark_spark.tracing import limits
from ramark_spark.tracing.budget import Budget
from ramark_spark.tracing.scheme import Decision


def rules_out(tests: Sequence[tuple[Decision, Budget]]) -> bool:
    """Whether these tests, all of one data set, show that the table was not made from its copies."""
    recipients = {place for _, budget in tests for place in budget.recipients}

    def is_clear(decision: Decision) -> bool:
        if decision.named:
            return False
        if decision.doubt is None or decision.holds_reserve:
            return True
        # Several recipients' marks cancel in a union, while the one that they all inherited stays.
        best = max((decision.scores[place] for place in recipients), default=0.0)
        return len(recipients) == 1 and (decision.expected_score or 0) - best >= limits.HEIR_EXCLUDED_BY

    return bool(tests) and all(is_clear(decision) for decision, _ in tests)
