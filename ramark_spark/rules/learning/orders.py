"""Order between two dates or two numbers."""

import numpy as np

from ramark_spark.columns.column import Floats
from ramark_spark.rules.learning.evidence import CONTRAST, EXCEPTIONS, RuleJudge
from ramark_spark.rules.rule import Rule
from ramark_spark.rules.syntax import quote_name

MOST_ORDERS = 100
_LEAST_OVERLAP = 0.02
"""Columns that shuffling crosses less often than this are on different scales, as age and income are."""
_FIRST_ROWS = 128


def learn_orders(evidence: RuleJudge, equations: list[Rule]) -> list[Rule]:
    related = [set(rule.tree.columns) for rule in equations]
    rules: list[Rule] = []
    for kinds in (("date",), ("time of day",), ("duration",), ("number", "truth")):
        if len(names := evidence.of_kind(*kinds)) < 2:
            continue
        # Two numbers may be in order by the accident of their units, and then exceptions are real rows.
        exceptions = EXCEPTIONS / 2 if "number" in kinds else EXCEPTIONS
        for low, high in _candidates(evidence.finite(names), exceptions)[: 2 * MOST_ORDERS]:
            pair = names[low], names[high]
            if len(rules) == MOST_ORDERS or ("number" in kinds and any(set(pair) <= r for r in related)):
                continue
            first, second = map(evidence.source.sheet.numbers, pair)
            sign = "<=" if (first == second).any() else "<"
            if rule := evidence.accept(
                f"{quote_name(pair[0])} {sign} {quote_name(pair[1])}", exceptions=exceptions
            ):
                rules.append(rule)
    return rules


def _candidates(values: Floats, exceptions: float) -> list[tuple[int, int]]:
    """Pairs (lesser, greater) that no third column stands between, the most overlapping first."""
    head, present = values[:_FIRST_ROWS], ~np.isnan(values)
    columns = np.ascontiguousarray(values.T)
    ordered = [np.sort(column[~np.isnan(column)]) for column in columns]
    overlap = np.zeros((len(columns), len(columns)))
    for low, column in enumerate(columns):
        near = (head[:, low, None] > head).sum(axis=0) <= 5
        near &= (
            [len(o) > 0 and len(ordered[low]) > 0 and o[0] < ordered[low][-1] for o in ordered]
            if near.sum() > 1
            else False
        )
        probes = ordered[low][:: max(1, len(ordered[low]) // 200)]
        for high in np.flatnonzero(near):
            by_chance = np.searchsorted(ordered[high], probes).mean() / len(ordered[high])
            if by_chance < _LEAST_OVERLAP:
                continue
            broken = (column > columns[high]).sum() / max(1, (present[:, low] & present[:, high]).sum())
            if (
                broken <= min(1.5 * exceptions, by_chance / CONTRAST)
                and (column < columns[high]).mean() > 0.01
            ):
                overlap[low, high] = by_chance
    below = (overlap > 0).astype(np.float32)
    implied = (below * present.all(axis=0)) @ below > 0  # through a column without nulls
    pairs = np.argwhere((overlap > 0) & ~implied & (overlap.T == 0))
    return [
        (int(low), int(high)) for low, high in sorted(pairs, key=lambda p: -round(overlap[p[0], p[1]], 1))
    ]
