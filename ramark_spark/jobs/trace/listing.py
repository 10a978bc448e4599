"""Listing the rows of a suspect that are the named owners', in a table of their own."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ramark_spark.engines.suspect import RowFinder, Suspect, first_rows
from ramark_spark.errors import OutputExistsError
from ramark_spark.profile.cells import Floats
from ramark_spark.progress import notice
from ramark_spark.registry.places import refuse_inside
from ramark_spark.registry.reading import some
from ramark_spark.results import Match, TraceResult
from ramark_spark.tables import storage
from ramark_spark.tables.columns import unique_names
from ramark_spark.tables.containers.sources import StackedSource
from ramark_spark.tables.options import StorageOptions
from ramark_spark.tables.source import open_table
from ramark_spark.tables.write.target import Target
from ramark_spark.tracing.verdict import SchemeTest

MOST_ROWS = 100_000
"""At most so many rows are listed for one owner, since they pass through this process."""
_ADDED = pa.schema([("ramark_owner", pa.string()), ("ramark_chance", pa.float64())])


@dataclass(frozen=True, repr=False)
class _AnyOf:
    """This gives each row its best chance. A join may hold several of an owner's tables side by side."""

    finders: Sequence[RowFinder]

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for finder in self.finders for name in finder.columns))

    def __call__(self, batch: pa.RecordBatch) -> Floats:
        return np.asarray(np.max([finder(batch) for finder in self.finders], axis=0))


@dataclass(frozen=True, repr=False)
class Sought:
    """A named owner, and what finds their rows in one table."""

    owner: str
    suspect: Suspect
    finder: RowFinder
    in_stack: bool = False


def sought_in(tests: Sequence[SchemeTest], matches: Sequence[Match], owners: Sequence[str]) -> list[Sought]:
    """Go by the `matches`, since a test also finds inherited marks, which name nobody."""
    marks = {(match.owner, match.dataset_id, match.scheme) for match in matches}
    found: dict[tuple[str, int], tuple[Suspect, list[RowFinder]]] = {}
    for test in tests:
        suspect = test.matched.sampled.suspect
        for place, finder in test.decision.finders.items():
            if (owners[place], test.candidate.id, test.scheme.name) in marks:
                found.setdefault((owners[place], id(suspect)), (suspect, []))[1].append(finder)
    return [Sought(owner, suspect, _AnyOf(finders)) for (owner, _), (suspect, finders) in found.items()]


class RowListing:
    """A new table for the rows of `table`. Making one checks the place, and only `write` changes anything."""

    def __init__(
        self, out: storage.Location, table: Any, storage_options: StorageOptions, spark: Any
    ) -> None:
        self._target, self._job = Target(out, "create", storage_options, spark), secrets.token_hex(16)
        refuse_inside(self._target, table, "traced", spark)
        if self._target.exists():
            raise OutputExistsError(f"{self._target.name} already exists. Give --rows-out a new name.")
        self._target.check(_ADDED, self._job)

    def write(self, result: TraceResult, sought: Sequence[Sought]) -> TraceResult:
        """List the rows of the owners whom `result` names, and return it with what was written."""
        target, named = self._target, list(dict.fromkeys(match.owner for match in result.matches))
        found = {owner: _rows_of(owner, sought) for owner in named}
        unlisted = [owner for owner, batches in found.items() if not batches]
        why = f"no single row shows the mark of {some(unlisted)}, as only unedited last digits can"
        if len(unlisted) == len(named):
            notice(f"Nothing was written to {target.name}: {why if named else 'nobody is named'}.")
            return result
        rows = _as_one(found, target.name)
        write_whole(target, self._job, rows)
        if unlisted:
            notice(f"Not every named owner is in {target.name}: {why}.")
        return replace(result, rows_out=target.name, rows_listed=len(rows))


def write_whole(target: Target, job: str, rows: pa.Table) -> None:
    """Write a table that is held in memory, or leave nothing behind."""
    try:
        target.check(rows.schema, job, rows=len(rows))
        target.commit(job, [target.write_shard(job, 0, rows)], rows.schema)
    except BaseException:
        target.discard(job)
        raise


def _rows_of(owner: str, sought: Sequence[Sought]) -> list[pa.RecordBatch]:
    """Find an owner's rows. Those of a stack stand for those of its parts, which have the same columns."""
    found: list[pa.RecordBatch] = []
    stacked: set[frozenset[str]] = set()
    for each in sorted((each for each in sought if each.owner == owner), key=lambda each: not each.in_stack):
        batches = each.suspect.find_rows(each.finder, MOST_ROWS + 1)
        found += [batch for batch in batches if frozenset(batch.schema.names) not in stacked]
        if each.in_stack:
            stacked.update(frozenset(batch.schema.names) for batch in batches)
        if sum(map(len, found)) > MOST_ROWS:
            notice(f"The table has more than {MOST_ROWS:,} rows of {owner}, and only so many are listed.")
            break
    return list(first_rows(found, MOST_ROWS))


def _as_one(found: dict[str, list[pa.RecordBatch]], name: str) -> pa.Table:
    """Put all the rows in one table. A part's rows are null in the columns that only other parts have."""
    batches = [(owner, batch) for owner, own in found.items() for batch in own]
    names = list(dict.fromkeys(name for _, batch in batches for name in batch.schema.names[:-1]))
    # Delta and Spark do not tell names apart by their case.
    added = unique_names([*map(str.lower, names), *_ADDED.names])[len(names) :]
    tables = []
    for owner, batch in batches:
        *own, chances = batch.columns
        cells = dict(zip(batch.schema.names, own, strict=False))
        columns = [cells.get(name, pa.nulls(len(batch))) for name in names]
        columns += [pa.repeat(owner, len(batch)), pc.round(chances, 3)]
        tables.append(pa.table(columns, names=[*names, *added]))
    if all(table.schema == tables[0].schema for table in tables):
        return pa.concat_tables(tables)
    return StackedSource(name, list(map(open_table, tables))).read()
