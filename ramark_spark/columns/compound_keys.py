"""This module finds keys of several columns: those that no two source rows share, and not by chance."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from itertools import combinations

import numpy as np
import pyarrow as pa

from ramark_spark.columns.arrow_types import is_number, is_time, to_plain
from ramark_spark.columns.column import Coder, Numbers
from ramark_spark.columns.fresh import Fresh
from ramark_spark.columns.people.groups import RowGroups, as_key
from ramark_spark.columns.people.recurrence import Recurrence, Recurring
from ramark_spark.columns.people.stand_ins import Phrase
from ramark_spark.columns.recognise import named_identifier, named_measurement, role_option, some

UNLIKELY = 7.0  # ties that chance would give; it gives none once in e^7, or 1,100, times
MOST_COMBINED = 12  # of the columns that are tried two or three at a time
MOST_LEADS = 12
COMPARED_ROWS = 20_000


@dataclass(frozen=True)
class CompoundKey:
    """In this key, rows that share the made-up value of `group` differ in `others`."""

    group: str
    others: list[str]
    counts: list[int] | None = None  # the first number and the step, if `others` only counts a group's rows


def recurring_maker(coder: Coder) -> Recurring | None:
    return coder.maker if isinstance(coder, Fresh) and isinstance(coder.maker, Recurring) else None


def recurrence_of(coder: Coder) -> Recurrence | None:
    """How a made-up column repeats. A column that changes whenever another does has the other's."""
    if (maker := recurring_maker(coder)) is None:
        return None
    recurrence = maker.recurrence
    while recurrence.finer is not None and recurrence.sizes.max() == 1:
        recurrence = recurrence.finer
    return recurrence


def is_same(one: Recurrence | None, other: Recurrence | None) -> bool:
    if one is None or other is None:
        return one is other
    is_alike = one.shuffle == other.shuffle and np.array_equal(one.sizes, other.sizes)
    return is_alike and is_same(one.finer, other.finer)


def is_exact(column: pa.ChunkedArray) -> bool:
    """Whether it has no fractions, which are seldom part of a key."""
    array = to_plain(column)
    if not pa.types.is_floating(array.type):
        return True
    values = array.drop_null().to_numpy()
    return np.array_equal(values, np.rint(values), equal_nan=True)


def _are_related(one: Numbers, other: Numbers, parts: int) -> bool:
    """Pearson's test on parts of about equal size. The effect must match a correlation of 0.05 too."""
    rows, columns = (np.searchsorted(np.sort(values), values) * parts // len(one) for values in (one, other))
    seen = np.bincount(rows * parts + columns, minlength=parts**2).reshape(parts, parts)
    expected = np.outer(seen.sum(1), seen.sum(0)) / len(one)
    freedom = (seen.any(1).sum() - 1) * (seen.any(0).sum() - 1)
    excess = ((seen - expected) ** 2 / np.maximum(expected, 5)).sum() - freedom
    return bool(excess > max(10 + 5 * np.sqrt(2 * freedom), 0.05**2 * len(one)))


class KeySearch:
    def __init__(self, table: pa.Table, coders: Mapping[str, Coder], roles: Mapping[str, str]) -> None:
        self._table, self._coders = table, coders
        self._recurrences = {name: r for name, coder in coders.items() if (r := recurrence_of(coder))}
        learnt = [name for name in coders if roles[name] in ("numeric", "category")]
        self._fractions = {name for name in learnt if not is_exact(table[name])}
        self._groups = {
            name: groups
            for name in learnt
            if (groups := RowGroups.of(to_plain(table[name]))).recurring > 0.5 or name not in self._fractions
        }
        self._learnt = list(self._groups)
        for name in self._recurrences:
            self._groups[name] = RowGroups.of(as_key(to_plain(table[name])), nulls_apart=True)

    def kept(self) -> list[CompoundKey]:
        """The keys that a release can keep. Each reads only such groups as come before its own."""
        finest: list[str] = []
        for name in sorted(self._recurrences, key=lambda name: -self._groups[name].count):
            recurrence = self._recurrences[name]
            is_known = any(is_same(recurrence, self._recurrences[other]) for other in finest)
            if recurrence.finer is None and not self._holds_names(name) and not is_known:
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
        leads = [
            name for name in self._groups if name not in {*self._fractions, *(key.group for key in kept)}
        ]
        leads = [name for name in leads if self._groups[name].recurring > 0.5]
        for lead in sorted(leads, key=lambda name: -self._groups[name].count)[:MOST_LEADS]:
            for others in self._completions(lead, [name for name in self._learnt if name != lead]):
                return [*lines, self._warning([lead, *others])]
        return lines

    def _warning(self, key: list[str]) -> str:
        """Warn of a lost key. Advise made-up values only for what names something, as a date does not."""
        if self._joint(key).count < len(self._table):
            return f"Only namesakes share {some(key)}, but other rows will in a release."
        names = [
            name
            for name in key
            if (name in self._learnt or self._holds_names(name))
            and not (self._is_time(name) or named_measurement(name) or name in self._fractions)
        ]
        warning = f"No two rows share {some(key)}, but some will in a release."
        if not names:
            return warning
        option = role_option(max(names, key=named_identifier), "identifier")
        return f"{warning} If these are the table's key, give one of them made-up values, as with {option}."

    def _completions(self, lead: str, names: list[str], *, trust_times: bool = False) -> Iterator[list[str]]:
        """The single columns, or else the first two or three, that tell apart the rows which share `lead`."""
        groups = self._groups[lead]
        ties = {name: groups.agreement(self._groups[name]) for name in names}
        slack = 0.01 * self._holds_names(lead)
        apart = [name for name in names if ties[name] <= slack and self._is_unique(lead, [name])]
        singles = [name for name in apart if self._expected(lead, [name]) >= UNLIKELY]
        if trust_times and not singles:  # times seldom tie by chance, yet with an id they are a usual key
            singles = [name for name in apart if self._is_time(name)][:1]
        yield from ([name] for name in singles)
        first, second = groups.pairs
        tying = [] if singles else [n for n in names if 0 < ties[n] < 1 and n not in self._fractions]
        tying = sorted(tying, key=ties.__getitem__)[:MOST_COMBINED]
        agree = {n: self._groups[n].of_row[first] == self._groups[n].of_row[second] for n in tying}
        # Threes are many, so only those are tried that chance would have tied in the sampled pairs.
        threes = (c for c in combinations(tying, 3) if len(first) * np.prod([ties[n] for n in c]) >= 1)
        for others in map(list, (*combinations(tying, 2), *threes)):
            if np.all([agree[name] for name in others], axis=0).any():
                continue
            if self._is_unique(lead, others) and self._expected(lead, others) >= UNLIKELY * (len(others) - 1):
                yield others
                return

    def _joint(self, names: list[str]) -> RowGroups:
        return reduce(RowGroups.split_by, (self._groups[name] for name in names))

    def _is_unique(self, lead: str, others: list[str]) -> bool:
        """Say if no rows tie in these columns. Namesakes may, if ten times as many would by chance."""
        rows = len(self._table)
        allowed = min(self._expected(lead, others), rows) / 10 if self._holds_names(lead) else 0
        return rows - self._joint([lead, *others]).count <= allowed

    def _expected(self, lead: str, others: list[str]) -> float:
        """The pairs of rows that would share all these columns if `others` were shuffled."""
        sizes = self._groups[lead].sizes
        return float(sizes @ (sizes - 1.0)) / 2 * self._joint(others).chance

    def _holds_names(self, name: str) -> bool:
        """Say whether a column holds made-up names, which people, like real ones, may share."""
        maker = recurring_maker(self._coders[name])
        return maker is not None and isinstance(maker.maker, Phrase)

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
        is_free = is_counter and step > 0 and self._is_independent(key.others[0])
        return [int(start), int(step)] if is_free else None

    def _is_independent(self, counter: str) -> bool:
        """Say if a counter has no ties to its row, as a year has to its sales, for recounting to cut."""
        rows = np.random.default_rng(0).permutation(len(self._table))[:COMPARED_ROWS]
        counts = self._table[counter].take(rows).cast(pa.float64(), safe=False).to_numpy()
        for name in self._coders.keys() - {counter}:
            cells = self._coders[name].encode(to_plain(self._table[name]).take(rows))
            slots: list[Numbers] = [] if cells.codes is None else [cells.codes]
            slots += [] if cells.interval is None else [cells.interval[0]]
            if any(_are_related(counts, slot, parts) for slot in slots for parts in (4, 32)):
                return False
        return True
