"""This module gives finished rows their keys.

A made-up key is a one-to-one function of a unit: the row's number, or its group's. A key of several columns
is kept by choosing each row's group, so no learnt value changes. A table's own keys are avoided by
skipping the units that would give them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ramark_spark.columns.arrow_types import from_plain, to_plain
from ramark_spark.columns.column import Codes, Rows, Words
from ramark_spark.columns.compound_keys import CompoundKey, is_same, recurrence_of, recurring_maker
from ramark_spark.columns.fresh import Fresh, Maker
from ramark_spark.columns.numeric import with_nulls
from ramark_spark.columns.people.entities import group_rows
from ramark_spark.columns.people.recurrence import SHUFFLED_BITS, Recurrence, Recurring
from ramark_spark.columns.table import Encoding

_FEWEST_TRIED = 1 << 20
_SHUFFLED = 1 << SHUFFLED_BITS


@dataclass(frozen=True)
class Skips:
    """Skips pass taken units, a point for each run: units from points[k] on move up by shifts[k + 1]."""

    points: Words
    shifts: Words

    @staticmethod
    def over(taken: Codes) -> "Skips":
        points, counts = np.unique(taken - np.arange(len(taken)), return_counts=True)
        return Skips(points.astype(np.uint64), np.r_[0, np.cumsum(counts)].astype(np.uint64))

    def equals(self, other: "Skips") -> bool:
        return np.array_equal(self.points, other.points) and np.array_equal(self.shifts, other.shifts)

    def __call__(self, units: Words) -> Words:
        return units + self.shifts[np.searchsorted(self.points, units, "right")]


NO_SKIPS = Skips.over(np.zeros(0, np.int64))


@dataclass(frozen=True)
class Numbering:
    encoding: Encoding
    stream: int
    block_rows: int
    """Rows are dealt into groups within blocks of this many, which every shard holds whole."""
    pinned: frozenset[str]
    """The columns that must stay as drawn, for a mark, a rule or a segment reads them."""
    skips: Mapping[str, Skips] = field(default_factory=dict)

    @cached_property
    def room(self) -> dict[str, int]:
        """How many values each made-up column has, unless they are too many to meet by chance."""
        rooms = {name: getattr(maker, "capacity", None) for name, maker in self._makers.items()}
        return {name: room for name, room in rooms.items() if room is not None}

    def must_be_unique(self, name: str) -> bool:
        """Say whether a column is a source's key, or part of one. An earlier format's model cannot say."""
        keys = self.encoding.compound_keys
        is_alone = self.encoding.roles[name] == "identifier" and self._recurrence(name) is None
        return keys is not None and (is_alone or name in self._keys)

    def needed(self, name: str, rows: int) -> int:
        """Return the most values of the column that go to the first `rows` rows."""
        return self._needed(self._recurrence(name), rows)

    def avoiding(self, name: str, held: pa.Array, rows: int) -> Skips | None:
        """What keeps the column's values in `rows` rows clear of `held`. None if too few are left."""
        wanted, tried, taken = self.needed(name, rows), 0, np.zeros(0, np.int64)
        while tried < wanted + len(taken):
            count = min(wanted + len(held) - tried, max(len(held), _FEWEST_TRIED), self.room[name] - tried)
            if count == 0:
                return None
            made = to_plain(self._made(name, np.arange(tried, tried + count, dtype=np.uint64)))
            is_held = pc.is_in(made.cast(held.type), held).to_numpy(zero_copy_only=False)
            taken, tried = np.r_[taken, tried + np.flatnonzero(is_held)], tried + count
        return Skips.over(taken)

    def keyed(self, table: pa.Table, first_row: int) -> pa.Table:
        """The rows from `first_row`, which starts a block, with their keys. A second call changes nothing."""
        numbers = np.arange(first_row, first_row + len(table), dtype=np.uint64)
        dealt: list[tuple[Recurrence, Words]] = []

        def units(recurrence: Recurrence | None) -> Words:
            if recurrence is None:
                return numbers
            own = next((groups for other, groups in dealt if is_same(recurrence, other)), None)
            return replace(recurrence, finer=None).groups(units(recurrence.finer)) if own is None else own

        def remade(table: pa.Table, name: str) -> pa.Table:
            made = self._made(name, self.skips.get(name, NO_SKIPS)(units(self._recurrence(name))))
            is_null = np.asarray(to_plain(table[name]).is_null())
            return self._with(table, name, with_nulls(to_plain(made), is_null))

        if not len(table):
            return table
        for name in self.skips:
            table = remade(table, name)
        for group, keys in self._keys.items():
            recurrence = self._finest(group)
            if apart := self._dealt_apart(keys):
                dealt.append((recurrence, self._deal(table, apart, recurrence, first_row)))
                for name in self._makers:
                    if is_same(_root(self._recurrence(name)), recurrence):
                        table = remade(table, name)
                places = _places(dealt[-1][1])
            else:  # a group may have begun before these rows
                earlier = min(first_row, int(recurrence.sizes.max()) + 2 * _SHUFFLED)
                before = np.arange(first_row - earlier, first_row, dtype=np.uint64)
                places = _places(recurrence.groups(np.r_[before, numbers]))[earlier:]
            for key in keys:
                if key.counts and key.others not in apart:
                    table = self._with(table, key.others[0], pa.array(key.counts[0] + key.counts[1] * places))
        return table

    @cached_property
    def _makers(self) -> dict[str, Maker]:
        makers = {name: c.maker for name, c in self.encoding.coders.items() if isinstance(c, Fresh)}
        return {name: m.maker if isinstance(m, Recurring) else m for name, m in makers.items()}

    @cached_property
    def _keys(self) -> dict[str, list[CompoundKey]]:
        keys = self.encoding.compound_keys or []
        return {key.group: [other for other in keys if other.group == key.group] for key in keys}

    def _dealt_apart(self, keys: list[CompoundKey]) -> list[list[str]]:
        return [key.others for key in keys if not key.counts or key.others[0] in self.pinned]

    def _recurrence(self, name: str) -> Recurrence | None:
        maker = recurring_maker(self.encoding.coders[name])
        return maker.recurrence if maker else None

    def _finest(self, group: str) -> Recurrence:
        recurrence = recurrence_of(self.encoding.coders[group])
        assert recurrence is not None
        return recurrence

    def _needed(self, recurrence: Recurrence | None, rows: int) -> int:
        dealt = (self._finest(group) for group, keys in self._keys.items() if self._dealt_apart(keys))
        if recurrence is None or any(is_same(recurrence, other) for other in dealt):
            return rows
        last = self._needed(recurrence.finer, rows) - 1 | (_SHUFFLED - 1 if recurrence.shuffle else 0)
        return int(replace(recurrence, finer=None, shuffle=0).groups(np.array([last], np.uint64))[0]) + 1

    def _made(self, name: str, units: Words) -> pa.Array:
        column = self.encoding.schema.get_field_index(name)
        made = self._makers[name].make(Rows(0, len(units), self.stream, self.stream, column, units))
        return from_plain(made, self.encoding.schema.field(name).type)

    def _with(self, table: pa.Table, name: str, values: pa.Array) -> pa.Table:
        column = self.encoding.schema.field(name)
        return table.set_column(table.schema.get_field_index(name), column, from_plain(values, column.type))

    def _deal(self, table: pa.Table, apart: list[list[str]], recurrence: Recurrence, first_row: int) -> Words:
        """Put each row in the first group of its block that has room, and no row with the same values."""
        joint = [group_rows([to_plain(table[name]) for name in names], has_id=False) for names in apart]
        values = np.stack([g.of_row * len(apart) + k for k, g in enumerate(joint)], axis=1).tolist()
        groups = np.empty(len(table), np.uint64)
        for start in range(0, len(table), self.block_rows):
            unfilled: dict[int, set[int]] = {}
            number = first_row + start  # a block has no more groups than rows
            for row in range(start, min(start + self.block_rows, len(table))):
                group = next((g for g, held in unfilled.items() if held.isdisjoint(values[row])), number)
                number += group == number
                groups[row] = group
                unfilled.setdefault(group, set()).update(values[row])
                if len(unfilled[group]) == len(apart) * recurrence.sizes[group % len(recurrence.sizes)]:
                    del unfilled[group]
        return groups


def _root(recurrence: Recurrence | None) -> Recurrence | None:
    return recurrence if recurrence is None or recurrence.finer is None else _root(recurrence.finer)


def _places(groups: Words) -> Codes:
    """For each row, how many earlier ones are in its group."""
    order = np.argsort(groups, kind="stable")
    places = np.empty(len(groups), np.int64)
    places[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return places
