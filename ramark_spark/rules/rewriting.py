"""Giving finished rows slightly other numbers, so that every rule and every gap between columns stays."""

from collections.abc import Mapping, Sequence

import numpy as np

from ramark_spark.columns.column import Floats
from ramark_spark.rules.evaluation import evaluate
from ramark_spark.rules.rule import Rule
from ramark_spark.rules.rulebook import Rulebook
from ramark_spark.rules.sheet import RuleSheet
from ramark_spark.rules.steps import Draws, Formula, Order, Step


def rewrite(sheet: RuleSheet, book: Rulebook, numbers: Mapping[str, Floats], segment: Rule | None) -> None:
    """Put `numbers` into the sheet, a column at a time. NaN leaves a cell as it is.

    What is computed from a column, or keeps a gap to it, follows it and takes no numbers of its own. A row
    keeps its values if it would break a rule, leave the segment, or stop sitting on a bound.
    """
    following = [s for s in book.steps if isinstance(s, Formula) or (isinstance(s, Order) and s.way == "gap")]
    for name, new in numbers.items():
        if any(step.column == name and not getattr(step, "when", None) for step in following):
            continue
        touched, followers = {name}, []
        for step in following:
            if touched & _inputs(step):
                touched.add(step.column)
                followers.append(step)
        moves = ~np.isnan(new)
        for order in _orders(book.steps):
            if order.way == "clamped" and touched & {order.column, *_inputs(order)}:
                moves &= order.gaps(sheet) != 0
        before = {column: sheet.array(column) for column in touched}
        draws = Draws(
            np.random.default_rng(0), {step.column: step.gaps(sheet) for step in _orders(followers)}
        )

        sheet.put_numbers(name, moves, new)
        for step in followers:
            step.mend(sheet, draws)
        stays = ~moves if followers else np.zeros(sheet.rows, bool)
        for entry in book.entries:
            if touched.intersection(entry.rule.tree.columns):
                stays |= entry.broken(sheet)
        if segment is not None and touched.intersection(segment.tree.columns):
            stays |= evaluate(segment.tree, sheet) != 1
        for column, cells in before.items():
            sheet.put(column, stays, cells.filter(stays))


def _orders(steps: Sequence[Step]) -> list[Order]:
    return [step for step in steps if isinstance(step, Order)]


def _inputs(step: Formula | Order) -> set[str]:
    trees = [step.formula, step.when] if isinstance(step, Formula) else [bound.limit for bound in step.bounds]
    return {name for tree in trees if tree for name in tree.columns}
