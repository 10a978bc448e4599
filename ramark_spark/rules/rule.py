"""A rule, and the rows of a table that break it. As with SQL's CHECK, a null breaks no comparison."""

from dataclasses import dataclass

import numpy as np

from ramark_spark.columns.column import Codes
from ramark_spark.errors import RamarkError
from ramark_spark.rules.evaluation import evaluate, kind_of, rounding_error
from ramark_spark.rules.sheet import Mask, RuleSheet, joint_codes
from ramark_spark.rules.syntax import Node, parse, shown


@dataclass(frozen=True)
class Rule:
    text: str
    tree: Node

    @classmethod
    def parse(cls, text: str, sheet: RuleSheet) -> "Rule":
        """Parse a rule, or raise `RamarkError` if the text makes no sense on these columns."""
        tree = parse(text, sheet.names)
        try:
            if tree.op == "->":
                if set(tree.args[0].columns) & set(tree.args[1].columns):
                    raise RamarkError("a column stands on both sides of ->")
            elif kind_of(tree, sheet) != "truth":
                raise RamarkError("it is neither true nor false; compare it with something")
        except RamarkError as error:
            raise RamarkError(f"Cannot use {shown(text)}: {error}.") from None
        return cls(text.strip(), tree)

    @property
    def is_dependence(self) -> bool:
        """Whether it has the form `keys -> parts`: rows that agree in the keys agree in the parts."""
        return self.tree.op == "->"

    def broken(self, sheet: RuleSheet) -> Mask:
        return _broken(self.tree, sheet)


def _broken(node: Node, sheet: RuleSheet) -> Mask:
    if node.op == "->":
        keys = joint_codes([sheet.codes(name) for name in node.args[0].columns])
        parts = [sheet.codes(name) for name in node.args[1].columns]
        return np.asarray(
            np.any([(keys >= 0) & (p >= 0) & (p != usual_codes(keys, p)[keys]) for p in parts], 0)
        )
    if node.op == "and":
        return np.asarray(np.any([_broken(part, sheet) for part in node.args], axis=0))
    if node.op == "if":
        return np.asarray((evaluate(node.args[0], sheet) == 1) & _broken(node.args[1], sheet))
    if node.op == "=":
        for target, formula in (node.args, node.args[::-1]):
            if target.op == "column" and any(part.op in ("*", "/") for part in formula.walk()):
                # price * rate is stored rounded, so it holds to the column's last decimal, in either tie.
                places = sheet.grid(target.name).places
                leeway = rounding_error(node, sheet) + (0 if places is None else 0.5 * 10.0**-places)
                with np.errstate(invalid="ignore"):
                    return np.asarray(np.abs(evaluate(target, sheet) - evaluate(formula, sheet)) > leeway)
    return np.asarray(evaluate(node, sheet) == 0)


def usual_codes(keys: Codes, parts: Codes) -> Codes:
    """For each key, its commonest part other than null, or -1. The last entry, for the key -1, is -1."""
    usual, width = np.full(keys.max(initial=0) + 2, -1), parts.max(initial=0) + 1
    pairs, counts = np.unique((keys * width + parts)[(keys >= 0) & (parts >= 0)], return_counts=True)
    commonest_first = pairs[np.argsort(-counts, kind="stable")]
    listed, first = np.unique(commonest_first // width, return_index=True)
    usual[listed] = commonest_first[first] % width
    return usual
