"""Made-up keys that repeat as the real ones did. A row's group follows from the row's number alone."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import pyarrow as pa

from ramark_spark.columns.column import Codes, Rows, Words, scramble
from ramark_spark.columns.fresh import Maker
from ramark_spark.columns.people.groups import RowGroups
from ramark_spark.columns.rarity import FEWEST_HOLDERS

MOST_SIZES = 256
SHUFFLED_BITS = 10
RECURRING = 0.05  # with fewer rows in repeated values, a key is unique but for accidents
GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Recurrence:
    """Consecutive units form groups of `sizes`, over and over. A unit is a row, or a group of `finer`."""

    sizes: Codes
    finer: "Recurrence | None"
    shuffle: int  # unless 0, units are first shuffled in blocks, so that unrelated keys do not move in step

    def groups(self, numbers: Words) -> Words:
        units = numbers if self.finer is None else self.finer.groups(numbers)
        if self.shuffle:
            block = units >> np.uint64(SHUFFLED_BITS)
            place = scramble(units + scramble(block, "block"), f"shuffle {self.shuffle}", SHUFFLED_BITS)
            units = block << np.uint64(SHUFFLED_BITS) | place
        ends = np.cumsum(self.sizes).astype(np.uint64)
        cycle, place = np.divmod(units, ends[-1])
        groups: Words = cycle * np.uint64(len(ends)) + np.searchsorted(ends, place, "right").astype(np.uint64)
        return groups


@dataclass(frozen=True)
class Recurring(Maker):
    maker: Maker
    recurrence: Recurrence

    def make(self, rows: Rows) -> pa.Array:
        return self.maker.make(replace(rows, groups=self.recurrence.groups(rows.numbers())))


def fit_recurrences(keys: dict[str, pa.Array], partial: set[str], unseen: float) -> dict[str, Recurrence]:
    """A recurrence for each key that repeats. One that another fixes, as an order its customer, follows it.

    The keys in `partial`, such as surnames, are shared by strangers. Together they may still name a person.
    """
    repeating = {
        name: RowGroups.of(array)
        for name, array in keys.items()
        if RowGroups.of(array, nulls_apart=True).recurring * len(array) * unseen
        >= RECURRING * (len(array) - array.null_count)
    }
    present = {name: np.asarray(keys[name].is_valid()) for name in repeating}
    ordered: list[tuple[str | None, RowGroups]] = sorted(repeating.items(), key=lambda pair: -pair[1].count)
    if len(parts := [groups for name, groups in ordered if name in partial]) > 1:
        whole = reduce(RowGroups.split_by, parts)
        if whole.recurring > 0.5:
            ordered = sorted([(None, whole), *ordered], key=lambda pair: -pair[1].count)
    placed: list[tuple[RowGroups, Recurrence]] = []
    recurrences = {}
    for name, groups in ordered:
        finer, parent = next(((g, r) for g, r in reversed(placed) if g.fixes(groups)), (None, None))
        has_value = np.ones(len(groups.of_row), bool) if name is None else present[name]
        codes = groups.of_row
        if finer is not None:
            one_of_each = np.unique(finer.of_row, return_index=True)[1]
            codes, has_value = codes[one_of_each], has_value[one_of_each]
        if not has_value.any():
            continue
        sizes = _typical_sizes(codes[has_value], float(has_value.mean()), unseen if finer is None else 1.0)
        is_second = any(other.finer is parent and other.sizes.max() > 1 for _, other in placed)
        is_shuffled = sizes.max() > 1 and (is_second or (name in partial and parent is not None))
        placed.append((groups, Recurrence(sizes, parent, (len(placed) + 1) * int(is_shuffled))))
        if name is not None:
            recurrences[name] = placed[-1][1]
    return recurrences


def _typical_sizes(codes: Codes, present: float, unseen: float) -> Codes:
    """Means of several groups each, so that no one person's count is kept, with large and small mixed."""
    sizes = np.sort(np.unique(codes, return_counts=True)[1])
    # A sample keeps each of a row's companions with probability 1 / unseen, and nulls will take their share.
    own = float(sizes @ sizes / sizes.sum())
    scale = (1 + (own - 1) * unseen) / own / present
    chunks = np.array_split(sizes, int(np.clip(len(sizes) // FEWEST_HOLDERS, 1, MOST_SIZES)))
    means = np.array([chunk.mean() for chunk in chunks]) * scale
    whole = np.maximum(np.diff(np.rint(np.r_[0, np.cumsum(means)])), 1).astype(np.int64)
    mixed: Codes = whole[np.argsort(np.argsort((0.5 + GOLDEN * np.arange(len(whole))) % 1))]
    return mixed
