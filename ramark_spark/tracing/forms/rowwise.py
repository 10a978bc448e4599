"""The forms that can be undone one row at a time, and so in any batch of the table on any engine."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import pyarrow as pa

from ramark_spark.tables.base import sampled_rows
from ramark_spark.tables.columns import unique_names
from ramark_spark.tables.options import ReadOptions
from ramark_spark.tracing.forms.one_hot import OneHot, find_one_hots
from ramark_spark.tracing.forms.packed import Path, leaves, unpack
from ramark_spark.tracing.sample import Sample

_MOST_UNPACKED = 10_000
_MOST_ROWS = 131_072
"""A sample that has to be unpacked is cut to this many rows, since unpacking text is slow."""


@dataclass(frozen=True)
class Recipe:
    """A recipe makes further columns from a table's own, and names each. It can be pickled."""

    unpacked: Mapping[str, Path]
    one_hots: Mapping[str, OneHot]

    def sources(self, names: Sequence[str]) -> list[str]:
        """The table's own columns that these need."""
        parts = self._parts(names)
        return list(dict.fromkeys(self.unpacked[n][0] if n in self.unpacked else n for n in parts))

    def make(self, rows: pa.RecordBatch | pa.Table, names: Sequence[str]) -> list[pa.Array | pa.ChunkedArray]:
        parts, packed = self._parts(names), defaultdict(list)
        for name in parts:
            if name in self.unpacked:
                packed[self.unpacked[name][0]].append(self.unpacked[name][1:])
        found = {source: unpack(rows.column(source), paths) for source, paths in packed.items()}
        columns = {
            name: found[path[0]][path[1:]] if (path := self.unpacked.get(name)) else rows.column(name)
            for name in parts
        }
        return [self.one_hots[name](columns) if name in self.one_hots else columns[name] for name in names]

    def extended(self, table: pa.Table) -> pa.Table:
        if not (names := [*self.unpacked, *self.one_hots]):
            return table
        return pa.table([*table.columns, *self.make(table, names)], names=[*table.column_names, *names])

    def forms(self, names: Sequence[str]) -> list[str]:
        """Say in a steward's words what had been done to these columns."""
        packed = dict.fromkeys(self.unpacked[n][0] for n in self._parts(names) if n in self.unpacked)
        one_hot = ["one-hot columns"] if any(name in self.one_hots for name in names) else []
        return [*(f"rows packed in {source}" for source in packed), *one_hot]

    def _parts(self, names: Sequence[str]) -> list[str]:
        groups = ([f.name for f in self.one_hots[n].flags] if n in self.one_hots else [n] for n in names)
        return list(dict.fromkeys(name for group in groups for name in group))


def prepare(table: pa.Table, options: ReadOptions, cells: int) -> tuple[Sample, Recipe]:
    """The sample with every column that it hides beside its own, in about `cells` cells at most."""
    own = table.column_names
    paths = [path for name in own for path in leaves((name,), table[name]) if len(path) > 1][:_MOST_UNPACKED]
    if paths and table.num_rows > (rows := min(cells // (len(own) + len(paths)), _MOST_ROWS)):
        table = table.take(sampled_rows(table.num_rows, rows))
    recipe = Recipe(dict(zip(_new_names(table, [".".join(path) for path in paths]), paths, strict=True)), {})
    table = recipe.extended(table)

    found = find_one_hots(table, options)
    one_hots = dict(zip(_new_names(table, [one_hot.name for one_hot in found]), found, strict=True))
    table = Recipe({}, one_hots).extended(table)
    groups = {name: [flag.name for flag in one_hot.flags] for name, one_hot in one_hots.items()}
    return Sample(table, options, groups), replace(recipe, one_hots=one_hots)


def _new_names(table: pa.Table, wanted: list[str]) -> list[str]:
    return unique_names([*table.column_names, *wanted])[table.num_columns :]
