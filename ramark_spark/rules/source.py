"""The private table, and what its encoding allows rules to do with each column."""

from dataclasses import dataclass, field

import numpy as np

from ramark_spark.columns.column import Codes
from ramark_spark.columns.rarity import count_holders
from ramark_spark.rules.sheet import RuleSheet


@dataclass(frozen=True)
class Source:
    sheet: RuleSheet
    columns: list[str]
    """Rules may read these columns: the modelled ones, without constants and stand-ins."""
    labels: frozenset[str]
    """These columns' values come from a list."""
    made_up: tuple[str, ...] = ()
    """The columns of stand-ins."""
    packed: frozenset[str] = frozenset()
    """These columns' numbers have a form, such as 20240131, that adding to them would spoil."""
    traits: frozenset[str] = frozenset()
    """These columns repeat in all of one person's rows."""
    people: Codes | None = field(default=None, repr=False)
    """Whose each row is, if people recur."""

    def support(self, codes: Codes) -> Codes:
        """How many people have each code from 0 up. Unless they recur, each row is one."""
        known = codes >= 0
        counts = count_holders(codes[known], None if self.people is None else self.people[known])
        return counts if len(counts) else np.zeros(1, np.int64)
