"""How well a column's values alone fit one of a data set's columns."""

from collections.abc import Sequence

import numpy as np

from ramark_spark.profile.cells import Floats
from ramark_spark.profile.profile import Column
from ramark_spark.tracing.sample import ReadColumn

_TAILS = (10, 50)
"""Units are lined up at the outer tenths, or at the outer fiftieths if those coincide."""


class SuspectCdfs:
    """The CDFs of many columns side by side, so that an original is compared with all of them at once."""

    def __init__(self, columns: Sequence[ReadColumn]) -> None:
        self.cells = np.array([len(column.cells.mass) for column in columns])
        self.chance = np.array([chance_gap(column) for column in columns])
        self._edges = np.concatenate([column.cells.edges for column in columns])
        self._ranks = np.concatenate([column.cells.bounds[1:-1] for column in columns])
        self._owner = np.repeat(np.arange(len(columns)), self.cells - 1)
        self._starts = np.cumsum(self.cells - 1) - (self.cells - 1)
        self._ends = np.stack([tail_ends(column.ordered) for column in columns], axis=-1)

    def gaps(self, original: Column) -> tuple[Floats, Floats]:
        """The largest gap between the two CDFs: in the same units, and in the units that line them up."""
        quantiles = original.quantiles

        def gap(edges: Floats) -> Floats:
            apart = np.abs(np.searchsorted(quantiles, edges) / len(quantiles) - self._ranks)
            return np.maximum.reduceat(apart, self._starts)

        lined_up, pending = np.ones(len(self.cells)), np.full(len(self.cells), not original.labels)
        for (low, high), (own_low, own_high) in zip(tail_ends(quantiles), self._ends, strict=True):
            with np.errstate(all="ignore"):
                scale = (high - low) / (own_high - own_low)
                if (usable := pending & (scale > 0) & (scale < np.inf)).any():
                    moved = low + (self._edges - own_low[self._owner]) * scale[self._owner]
                    lined_up, pending = np.where(usable, gap(moved), lined_up), pending & ~usable
        return gap(self._edges), lined_up

    def gains(self, original: Column) -> Floats:
        """The evidence, in rough nats, that each column's values are the original's."""
        cells = len(original.cells.mass)
        return gains_of_gaps(*self.gaps(original), self.chance, self.cells, cells, bool(original.labels))


def gains_of_gaps(
    same_units: Floats,
    lined_up: Floats,
    chance: Floats,
    cells: Floats,
    original_cells: Floats | int,
    has_labels: bool = False,
) -> Floats:
    # A coarse column, such as a flag, fits many distributions by luck. Labels that agree never do.
    detail = (1.0 if has_labels else _detail(cells)) / (1 + (original_cells < cells / 2))
    best = np.maximum(_gain(same_units, chance), 5 * np.log(0.07 / (lined_up + chance)))
    return np.asarray(np.maximum(detail * best, -4.0))


def chance_gap(column: ReadColumn) -> float:
    """The gap between two CDFs that a mark and the luck of the rows explain."""
    return float(0.003 + 0.5 / np.sqrt(len(column.ordered)))


def gaps(original: Column, column: ReadColumn) -> tuple[float, float]:
    same_units, lined_up = SuspectCdfs([column]).gaps(original)
    return float(same_units[0]), float(lined_up[0])


def gap_of_shares(original: Column, null_share: float, levels: ReadColumn) -> float:
    """The largest gap between the categories' shares, added up from the commonest, whatever their codes."""
    mass = original.cells.mass
    own = np.cumsum(np.sort(levels.cells.mass)[::-1])
    found = []
    for shares in (mass, np.append(mass * (1 - null_share), null_share)):  # null may have a code
        total = np.cumsum(np.sort(shares)[::-1])
        count = min(len(own), len(total))
        found.append(float(np.abs(own[:count] - total[:count]).max()))
    return min(found)


def gain_of_codes(gap: Floats, levels: ReadColumn) -> Floats:
    """The evidence, in rough nats, that the column's values are codes for an original's."""
    return np.asarray(np.maximum(_detail(np.array(len(levels.codes))) * _gain(gap, chance_gap(levels)), -4.0))


def _gain(gap: Floats, chance: Floats | float) -> Floats:
    return np.asarray(8 * np.log(0.15 / (gap + chance)))


def _detail(cells: Floats) -> Floats:
    return np.asarray(np.minimum(1.0, np.log2(cells) / 5))


def tail_ends(ordered: Floats) -> Floats:
    """Return the low and the high value at each of the tails: shape (tails, 2)."""
    return np.array([(ordered[len(ordered) // n], ordered[-1 - len(ordered) // n]) for n in _TAILS])
