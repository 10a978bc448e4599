"""A model's rules, with the steps that meet them: what `fit` settles and the model file stores."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ramark_spark.columns.rarity import FEWEST_HOLDERS
from ramark_spark.errors import RamarkError, TableError
from ramark_spark.printable import counted
from ramark_spark.rules.learning import learn_rules
from ramark_spark.rules.lookup import Lookup
from ramark_spark.rules.planning import plan
from ramark_spark.rules.rule import Rule
from ramark_spark.rules.sheet import Grid, Mask, RuleSheet
from ramark_spark.rules.source import Source
from ramark_spark.rules.steps import (
    Bound,
    CalendarStep,
    Combination,
    Formula,
    OneHotStep,
    Order,
    Presence,
    Step,
)
from ramark_spark.rules.syntax import Node, shown


@dataclass(frozen=True)
class RuleEntry:
    rule: Rule
    origin: str
    """ "declared", "learned", or "guard" for what a step needs and `fit` does not print."""
    exceptions: int = 0
    """This counts the source's rows that break the rule."""
    lookup: Lookup | None = None

    def broken(self, sheet: RuleSheet) -> Mask:
        """Find the rows that break it, one by one, so a dependence is held to the source's combinations."""
        return self.rule.broken(sheet) if self.lookup is None else self.lookup.broken(sheet)


@dataclass(frozen=True)
class Rulebook:
    entries: tuple[RuleEntry, ...] = ()
    steps: tuple[Step, ...] = ()
    derived: tuple[str, ...] = ()
    """The columns that steps compute in every row."""

    @classmethod
    def of(cls, source: Source, declared: Sequence[str] = (), *, learn: bool = True) -> "Rulebook":
        entries = [_declared(text, source) for text in dict.fromkeys(declared)]
        stated = {entry.rule.tree for entry in entries}
        for rule in learn_rules(source) if learn else ():
            if rule.tree not in stated:
                entries.append(
                    RuleEntry(rule, "learned", int(rule.broken(source.sheet).sum()), _lookup(rule, source))
                )
        chosen = plan([entry.rule for entry in entries], [e.lookup for e in entries if e.lookup], source)
        entries += [RuleEntry(guard, "guard") for guard in chosen.guards]
        return cls(tuple(entries), tuple(chosen.steps), tuple(chosen.derived))


def require_real_values(rule: Rule, made_up: Sequence[str]) -> None:
    """Refuse a rule that asks more of a column of stand-ins than whether it is null."""
    for name in rule.tree.valued_columns:
        if name in made_up:
            raise RamarkError(
                f"Cannot use {shown(rule.text)}: {name!r} gets made-up values, so only IS NULL applies to "
                "it. If its real values may go out, give it another role with --role when you fit."
            )


def _declared(text: str, source: Source) -> RuleEntry:
    rule = Rule.parse(text, source.sheet)
    require_real_values(rule, source.made_up)
    lookup = _lookup(rule, source)
    if len(broken := np.flatnonzero(rule.broken(source.sheet))):
        raise TableError(
            f"The table breaks the rule {shown(rule.text)} in {counted(len(broken), 'row')} of the "
            f"{source.sheet.rows:,} that were read. Correct or remove those rows, or change the rule."
        )
    return RuleEntry(rule, "declared", 0, lookup)


def _lookup(rule: Rule, source: Source) -> Lookup | None:
    if not rule.is_dependence:
        return None
    for name in sorted(source.traits.intersection(rule.tree.columns) - source.labels):
        raise RamarkError(
            f"Cannot use {shown(rule.text)}: {name!r} is the same in all of a person's rows, so the model "
            "would hold a list of people. If it describes no person, say so with --role."
        )
    lookup = Lookup.of(rule.tree.args[0].columns, rule.tree.args[1].columns, source)
    if not len(lookup.weights):
        raise TableError(
            f"Cannot use {shown(rule.text)}: no value on its left is shared by {FEWEST_HOLDERS} people, "
            "and rarer ones are never released."
        )
    return lookup


# These names, and the names of the classes' fields, are part of the model format.
RULE_CLASSES: dict[str, type] = {
    "bound": Bound,
    "calendar": CalendarStep,
    "combination": Combination,
    "entry": RuleEntry,
    "formula": Formula,
    "grid": Grid,
    "lookup": Lookup,
    "node": Node,
    "one-hot": OneHotStep,
    "order": Order,
    "presence": Presence,
    "rule": Rule,
    "rulebook": Rulebook,
}
