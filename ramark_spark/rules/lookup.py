"""One column fixed by others: the combinations that the source has, and moving rows onto them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ramark_spark.columns.column import Codes, Floats
from ramark_spark.columns.rarity import FEWEST_HOLDERS
from ramark_spark.rules.rule import usual_codes
from ramark_spark.rules.sheet import Mask, RuleSheet, joint_codes
from ramark_spark.rules.source import Source


@dataclass(frozen=True)
class Lookup:
    """A row for each key that enough people share. A released row has one of these keys, and its parts."""

    keys: tuple[str, ...]
    parts: tuple[str, ...]
    columns: tuple[pa.Array, ...]
    """The keys' values, then the parts'."""
    weights: Codes

    @classmethod
    def of(cls, keys: list[str], parts: list[str], source: Source) -> "Lookup":
        sheet = source.sheet
        codes = joint_codes([sheet.codes(name) for name in keys])
        listed = np.flatnonzero(source.support(codes) >= FEWEST_HOLDERS)
        columns = [sheet.array(name).take(_first_rows(codes)[listed]) for name in keys]
        for name in parts:
            part = sheet.codes(name)
            usual = usual_codes(codes, part)[listed]
            withheld = (usual < 0) | (source.support(part)[usual] < FEWEST_HOLDERS)
            columns.append(sheet.array(name).take(pa.array(_first_rows(part)[usual], mask=withheld)))
        # Sorted, since the source's order of rows is no business of the model's.
        order = pc.sort_indices(pa.table(columns[: len(keys)], keys), [(name, "ascending") for name in keys])
        weights = np.bincount(codes[codes >= 0])[listed][order.to_numpy()]
        return cls(tuple(keys), tuple(parts), tuple(column.take(order) for column in columns), weights)

    @property
    def names(self) -> tuple[str, ...]:
        return self.keys + self.parts

    def broken(self, sheet: RuleSheet) -> Mask:
        entry = self._first_entries(self.keys, sheet)
        wrong = entry < 0
        for name in self.parts:
            listed, seen = self._codes(name, sheet)
            wrong |= ~sheet.is_null(name) & ((seen < 0) | (seen != listed[entry]))
        return np.asarray(wrong & ~np.any([sheet.is_null(name) for name in self.keys], axis=0))

    def move(self, sheet: RuleSheet, rows: Mask, kept: tuple[str, ...], near: bool, uniform: Floats) -> Mask:
        """Give `rows` an entry that agrees with them in the `kept` columns, and return those that have none.

        Among several it is the one whose key is nearest to the row's if `near`, and else one drawn by weight.
        """
        groups, wanted = self._groups(kept, sheet)
        order = np.argsort(groups, kind="stable")
        first, end = (np.searchsorted(groups[order], wanted, side) for side in ("left", "right"))
        moved = rows & (wanted >= 0) & (first < end)
        if not moved.any():
            return rows
        first, end = first[moved], end[moved]
        if near:
            listed = sheet.numbers_of(self.keys[0], self.columns[0])
            entries = nearest_in_group(groups, listed, wanted[moved], sheet.numbers(self.keys[0])[moved])
        else:
            ends = np.r_[0, np.cumsum(self.weights[order])]
            draws = ends[first] + uniform[moved] * (ends[end] - ends[first])
            entries = order[(np.searchsorted(ends, draws, "right") - 1).clip(first, end - 1)]
        for name, values in zip(self.names, self.columns, strict=True):
            if name not in kept:
                filled = ~sheet.is_null(name)
                sheet.put(name, moved & filled, values.take(entries[filled[moved]]))
        return rows & ~moved

    @cached_property
    def _distinct(self) -> dict[str, tuple[pa.Array, Codes]]:
        coded = {name: c.dictionary_encode() for name, c in zip(self.names, self.columns, strict=True)}
        return {
            n: (c.dictionary, c.indices.fill_null(-1).to_numpy().astype(np.int64)) for n, c in coded.items()
        }

    def _codes(self, name: str, sheet: RuleSheet) -> tuple[Codes, Codes]:
        """Code the entries' values and the rows' alike. A null or unlisted value has -1."""
        values, listed = self._distinct[name]
        return listed, pc.index_in(sheet.array(name), values).fill_null(-1).to_numpy().astype(np.int64)

    def _groups(self, names: tuple[str, ...], sheet: RuleSheet) -> tuple[Codes, Codes]:
        joint = joint_codes([np.concatenate(self._codes(name, sheet)) for name in names])
        return joint[: len(self.weights)], joint[len(self.weights) :]

    def _first_entries(self, names: tuple[str, ...], sheet: RuleSheet) -> Codes:
        groups, wanted = self._groups(names, sheet)
        entries = np.full(max(groups.max(), wanted.max(initial=0)) + 2, -1)
        entries[groups] = np.arange(len(groups))
        return np.asarray(entries[wanted])


def nearest_in_group(groups: Codes, values: Floats, wanted: Codes, targets: Floats) -> Codes:
    """For each target, the position of the nearest value in its wanted group. No such group is empty."""
    ordered = np.sort(values)
    places = groups * (len(values) + 1) + np.searchsorted(ordered, values)
    order = np.argsort(places, kind="stable")
    first, end = (np.searchsorted(groups[order], wanted, side) for side in ("left", "right"))
    after = np.searchsorted(places[order], wanted * (len(values) + 1) + np.searchsorted(ordered, targets))
    below, above = order[(after - 1).clip(first, end - 1)], order[after.clip(first, end - 1)]
    return np.asarray(
        np.where(np.abs(values[below] - targets) <= np.abs(values[above] - targets), below, above)
    )


def _first_rows(codes: Codes) -> Codes:
    rows = np.zeros(codes.max(initial=0) + 1, np.int64)
    seen, first = np.unique(codes, return_index=True)
    rows[seen[seen >= 0]] = first[seen >= 0]
    return rows
