"""When a rule counts as learned: it holds in nearly all rows, and would not if its columns were unrelated."""

import math
from functools import cached_property

import numpy as np
import pyarrow as pa

from ramark_spark.columns.column import Floats
from ramark_spark.errors import RamarkError
from ramark_spark.rules.rule import Rule
from ramark_spark.rules.sheet import RuleSheet
from ramark_spark.rules.source import Source

EXCEPTIONS = 0.01
"""The share of rows that may break a learned rule."""
CONTRAST = 20
"""Shuffled columns must break a learned rule this many times as often."""
SCREEN_ROWS = 4096
_SURPRISE = 15
"""A rule needs these nats beyond the search's own: chance passes for one in under one table in e^15."""


class RuleJudge:
    """This judges rules. Searches run on a `sample` of the source, and proposals are judged on all of it."""

    def __init__(self, source: Source) -> None:
        self.source, self.random = source, np.random.default_rng(0)
        whole = source.sheet
        self.sample = whole.take(self.random.permutation(whole.rows)[:SCREEN_ROWS], source.columns)

    def of_kind(self, *kinds: str) -> list[str]:
        return [name for name in self.source.columns if self.sample.kind(name) in kinds]

    def finite(self, names: list[str]) -> Floats:
        """The sample's numbers, of shape (rows, columns), with NaN for infinities too."""
        values = np.stack([self.sample.numbers(name) for name in names], axis=1)
        return np.where(np.isfinite(values), values, np.nan)

    @cached_property
    def flags(self) -> list[str]:
        """The columns of 0 and 1, or of true and false."""
        names = [name for name in self.of_kind("number", "truth") if name in self.source.labels]
        return [n for n in names if np.isin(np.nan_to_num(self.source.sheet.numbers(n)), (0, 1)).all()]

    def accept(self, text: str, *, chosen: int = 0, exceptions: float = EXCEPTIONS) -> Rule | None:
        """The rule, if the source bears it out. The search chose `chosen` things besides its columns."""
        try:
            rule = Rule.parse(text, self.sample)
        except RamarkError:  # as between a date and a number
            return None
        names = rule.tree.columns
        if rule.broken(self.sample).mean() > 2 * exceptions + 3 / self.sample.rows:
            return None
        whole = self.source.sheet
        about_nulls = any(node.op == "null" for node in rule.tree.walk())
        applies = np.ones(whole.rows, bool)
        if not (about_nulls or rule.is_dependence):
            applies = ~np.any([whole.is_null(name) for name in names], axis=0)
        broken = int(rule.broken(whole).sum())
        if broken > exceptions * applies.sum():
            return None
        rows = self.random.permutation(np.flatnonzero(applies))[: 8 * SCREEN_ROWS]
        by_chance = (
            rule.broken(self._shuffled(whole.take(rows, names))).sum() * applies.sum() / max(len(rows), 1)
        )
        return rule if self.is_convincing(broken, by_chance, names, chosen) else None

    def is_convincing(self, broken: float, by_chance: float, names: list[str], chosen: int = 0) -> bool:
        """Judge the breaks: chance leaves at most m / 20 of m expected with a p under exp(-0.8 m)."""
        return by_chance >= CONTRAST * broken and self.is_surprising(0.8 * by_chance, names, chosen)

    def is_surprising(self, nats: float, names: list[str], chosen: int = 0) -> bool:
        """Whether a chance of exp(-nats) is small, given how many such rules could have been tried."""
        source = self.source
        # What repeats for one person is one observation, however many rows the person has.
        weight = self._people / source.sheet.rows if len(source.traits & set(names)) >= 2 else 1.0
        searched = (len(names) + chosen) * math.log(len(source.columns) + 1)
        return weight * nats >= _SURPRISE + searched

    @cached_property
    def _people(self) -> int:
        return self.source.sheet.rows if self.source.people is None else len(np.unique(self.source.people))

    def _shuffled(self, sheet: RuleSheet) -> RuleSheet:
        every = np.ones(sheet.rows, bool)
        for name in sheet.names:
            sheet.put(name, every, sheet.array(name).take(pa.array(self.random.permutation(sheet.rows))))
        return sheet
