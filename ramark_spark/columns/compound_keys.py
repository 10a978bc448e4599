"""Finds the keys of several columns: those that no two rows of the source share, and not by chance."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from itertools import combinations

import numpy as np
import pyarrow as pa

from ramark_spark.columns.arrow_types import is_number, is_time, to_plain
from ramark_spark.columns.column import Coder
from ramark_spark.columns.fresh import Fresh
from ramark_spark.columns.people.groups import RowGroups
from ramark_spark.columns.people.recurrence import Recurrence, Recurring
from ramark_spark.columns.people.stand_ins import Phrase
from ramark_spark.columns.recognise import role_option, some

UNLIKELY = 7.0  # ties that chance would give; it gives none once in e^7, or 1,100, times
MOST_COMBINED = 12  # of the columns that are tried two at a time
MOST_LEADS = 12


@dataclass(frozen=True)
class CompoundKey:
    """Rows that share the made-up value of `group` differ in `others`."""

    group: str
    others: list[str]
    counts: list[int] | None = None  # the first number and the step, if `others` only counts a group's rows


def recurrence_of(coder: Coder) -> Recurrence | None:
    """How a made-up column repeats. A column that changes whenever another does has the other's."""
    if not (isinstance(coder, Fresh) and isinstance(coder.maker, Recurring)):
        return None
    recurrence = coder.maker.recurrence
    while recurrence.finer is not None and recurrence.sizes.max() == 1:
        recurrence = recurrence.finer
    return recurrence


def is_same(one: Recurrence | None, other: Recurrence | None) -> bool:
    if one is None or other is None:
        return one is other
    is_alike = one.shuffle == other.shuffle and np.array_equal(one.sizes, other.sizes)
    return is_alike and is_same(one.finer, other.finer)


def is_exact(column: pa.ChunkedArray) -> bool:
    """Fractions are measurements, and no part of a key."""
    array = to_plain(column)
    if not pa.types.is_floating(array.type):
        return True
    values = array.drop_null().to_numpy()
    return np.array_equal(values, np.rint(values), equal_nan=True)


class KeySearch:
    def __init__(self, table: pa.Table, coders: Mapping[str, Coder], roles: Mapping[str, str]) -> None:
        self._table, self._coders = table, coders
        self._recurrences = {name: r for name, coder in coders.items() if (r := recurrence_of(coder))}
        learnt = [name for name in coders if roles[name] in ("numeric", "category") and is_exact(table[name])]
        self._groups = {name: RowGroups.of(to_plain(table[name])) for name in [*learnt, *self._recurrences]}
        self._learnt = learnt

    def kept(self) -> list[CompoundKey]:
        """The keys that a release can keep. Each reads only such groups as come before its own."""
        finest: list[str] = []
        for name in sorted(self._recurrences, key=lambda name: -self._groups[name].count):
            recurrence = self._recurrences[name]
            is_known = any(is_same(recurrence, self._recurrences[other]) for other in finest)
            is_whole = not self._table[name].null_count and not self._holds_names(name)
            if recurrence.finer is None and is_whole and not is_known:
                finest.insert(0, name)
        keys = [
            CompoundKey(name, others)
            for place, name in enumerate(finest)
            for others in self._completions(name, self._learnt + finest[:place], trust_times=True)
        ]
        used = [name for key in keys for name in key.others]
        return [
            replace(key, counts=self._counts(key)) if used.count(key.others[0]) == 1 else key for key in keys
        ]

    def notices(self, kept: list[CompoundKey]) -> list[str]:
        lines = [
            f"No two rows share {some([key.group, *key.others])}, and no two will in a release."
            for key in kept
            if not self._is_time(key.others[0]) or self._expected(key.group, key.others) >= UNLIKELY
        ]
        leads = [name for name in self._groups if name not in {key.group for key in kept}]
        leads = [name for name in leads if self._groups[name].recurring > 0.5]
        for lead in sorted(leads, key=lambda name: -self._groups[name].count)[:MOST_LEADS]:
            for others in self._completions(lead, [name for name in self._learnt if name != lead]):
                return [
                    *lines,
                    f"No two rows share {some([lead, *others])}, but some will in a release. If these are "
                    f"the table's key, give one of them made-up values, as with "
                    f"{role_option(lead if lead in self._learnt else others[0], 'identifier')}.",
                ]
        return lines

    def _completions(self, lead: str, names: list[str], *, trust_times: bool = False) -> Iterator[list[str]]:
        """The single columns, or else the first two, that tell apart the rows which share `lead`."""
        groups = self._groups[lead]
        ties = {name: groups.agreement(self._groups[name]) for name in names}
        apart = [name for name in names if ties[name] == 0 and self._is_unique(lead, [name])]
        singles = [name for name in apart if self._expected(lead, [name]) >= UNLIKELY]
        if trust_times and not singles:  # times seldom tie by chance, yet with an id they are a usual key
            singles = [name for name in apart if self._is_time(name)][:1]
        yield from ([name] for name in singles)
        first, second = groups.pairs
        tying = [] if singles else sorted((n for n in names if 0 < ties[n] < 1), key=ties.__getitem__)
        for pair in map(list, combinations(tying[:MOST_COMBINED], 2)):
            one, other = (self._groups[name].of_row for name in pair)
            if ((one[first] == one[second]) & (other[first] == other[second])).any():
                continue
            if self._is_unique(lead, pair) and self._expected(lead, pair) >= UNLIKELY:
                yield pair
                return

    def _joint(self, names: list[str]) -> RowGroups:
        return reduce(RowGroups.split_by, (self._groups[name] for name in names))

    def _is_unique(self, lead: str, others: list[str]) -> bool:
        return self._joint([lead, *others]).count == len(self._table)

    def _expected(self, lead: str, others: list[str]) -> float:
        """The pairs of rows that would share all these columns if `others` were shuffled."""
        sizes = self._groups[lead].sizes
        return float(sizes @ (sizes - 1.0)) / 2 * self._joint(others).chance

    def _holds_names(self, name: str) -> bool:
        """Made-up people, like real ones, may share a name."""
        coder = self._coders[name]
        maker = coder.maker if isinstance(coder, Fresh) else None
        return isinstance(maker, Recurring) and isinstance(maker.maker, Phrase)

    def _is_time(self, name: str) -> bool:
        return is_time(self._coders[name].read(to_plain(self._table[name][:1000])).type)

    def _counts(self, key: CompoundKey) -> list[int] | None:
        column = self._table[key.others[0]]
        if len(key.others) > 1 or key.others[0] not in self._learnt:
            return None
        if not is_number(column.type) or column.null_count:
            return None
        of_row, values = self._groups[key.group].of_row, column.cast(pa.float64(), safe=False).to_numpy()
        order = np.lexsort((values, of_row))
        places = np.arange(len(order)) - np.searchsorted(of_row[order], of_row[order])
        start = float(np.median(values[order][places == 0]))
        step = float(np.median(values[order][places == 1])) - start
        is_counter = np.mean(values[order] == start + step * places) >= 0.99 and start % 1 == step % 1 == 0
        return [int(start), int(step)] if is_counter and step > 0 else None
