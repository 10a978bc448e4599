"""Which rows have left a source. One owner's extract lacks rows too, and must not erase those of others."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ramark_spark.copies.lasting.roll import UNSETTLED, Roll
from ramark_spark.rules.sheet import Mask

_NEARLY_ALL, _MOST, _SOME = 0.85, 0.5, 0.1


@dataclass(frozen=True, repr=False)
class Departures:
    covered: Mask
    """The source speaks for these of the roll's entries: any row of theirs that it lacks is erased."""
    narrowed: Sequence[str]
    """The source is now all that these owners have."""
    kept: int
    """The source lacks so many entries that one of its owners had, and they are not erased."""

    @classmethod
    def of(
        cls, roll: Roll, is_here: Mask, owners: Sequence[str], *, is_namesake: bool, replaces: bool
    ) -> "Departures":
        """Judge a source that has the entries `is_here`, and that may replace its owners' earlier tables."""
        covered, lacking, alone = np.zeros((3, len(is_here)), bool)
        narrowed = []
        for owner in owners:
            had = roll.fates(owner) != UNSETTLED
            held = np.count_nonzero(had & is_here) / (np.count_nonzero(had) or 1)
            if held >= _NEARLY_ALL:
                covered |= had | (is_here.mean() >= _NEARLY_ALL)
            elif held > (_SOME if replaces else _MOST if is_namesake else 1):
                alone |= had
                narrowed.append(owner)
            lacking |= had & ~is_here & (held > _SOME or replaces)
        for other in roll.shares.keys() - set(owners) if narrowed else ():
            alone &= is_here | (roll.fates(other) == UNSETTLED)
        return cls(covered | alone, narrowed, int(np.count_nonzero(lacking & ~covered & ~alone)))
