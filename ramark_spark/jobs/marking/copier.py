"""The part of `mark` that concerns formats: how the source's rows get into the output."""

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyarrow as pa

from ramark_spark.copies.hashing import Hashes, row_hashes
from ramark_spark.copies.method import Marker, Preview
from ramark_spark.copies.rewriting import Marking
from ramark_spark.copies.survey import Survey, changed
from ramark_spark.engines.copying import CopyJob, CopyOutput, Original
from ramark_spark.engines.local_copying import LocalOriginal
from ramark_spark.errors import RamarkError, TableError
from ramark_spark.progress import notice
from ramark_spark.tables.catalog.description import catalog_aliases
from ramark_spark.tables.copies.as_typed import apart, text_within
from ramark_spark.tables.copies.losses import Findings, Inspection
from ramark_spark.tables.copies.passage import Passage
from ramark_spark.tables.delta.changes import Changes, delta_changes
from ramark_spark.tables.delta.files import is_delta, load_delta
from ramark_spark.tables.delta.layout import TableLayout
from ramark_spark.tables.options import ReadOptions
from ramark_spark.tables.source import TableSource, open_table
from ramark_spark.tables.write.column_types import check_types
from ramark_spark.tables.write.target import Shard, Target

if TYPE_CHECKING:
    from deltalake import DeltaTable

_ATTEMPTS = 4


class Copy(NamedTuple):
    job_id: str
    target: Target
    marker: Callable[[float], Marker]
    """This gives the owner's marker at a share or a tolerance."""


class Copier:
    """A copier opens the table to be marked, and writes its copies. Only `write` changes anything.

    All of the copies take the format of `target`.
    """

    def __init__(self, table: Any, target: Target, options: ReadOptions, engine: str, spark: Any) -> None:
        self.original, self._target, self._options = (
            open_original(table, options, engine, spark),
            target,
            options,
        )
        self._table, self._engine, self._spark = table, engine, spark
        self.version = self.original.version
        self._typed_sample: pa.Table | None = None

    @cached_property
    def _passage(self) -> Passage:
        original, form, name = self.original, self._target.stored_as, self._target.name
        text, origin = text_within(original.source) if isinstance(original, LocalOriginal) else (None, None)
        check_types(form, original.schema, name)

        def inspect(cells: TableSource | None, inspection: Inspection) -> Findings:
            return (LocalOriginal(cells) if cells else original).reduce(inspection, inspection.merged)

        if text is None:
            files = (
                original.source if isinstance(original, LocalOriginal) else getattr(original, "table", None)
            )
            return Passage.of_values(original.schema, form, name, inspect, getattr(files, "pieces", ()))
        passage = Passage.of_text(text, form, name, inspect)
        if origin:
            taken = (
                f"The rows were taken out of {origin}, so cells are spelt as they were read, not as typed."
            )
            return replace(passage, conversions=[taken, *passage.conversions])
        return passage

    @cached_property
    def _rows(self) -> Original:
        """The source's rows, with their text beside them if they have any."""
        return LocalOriginal(self._passage.source) if self._passage.source else self.original

    @property
    def schema(self) -> pa.Schema:
        """Return the shards' schema, for `check` and `commit`, or raise if the output cannot hold them."""
        return self._passage.schema

    @property
    def conversions(self) -> list[str]:
        """What the output's format makes of the source's cells, in sentences."""
        return self._passage.conversions

    @cached_property
    def _log(self) -> tuple[Any, "DeltaTable"] | None:
        """A Delta source's location and log. None if it has none, or if only Spark can read that."""
        table, options = self._table, self._options.storage_options
        if self.version is not None:
            with suppress(RamarkError):
                if isinstance(table, str) and not is_delta(table, options):
                    table = catalog_aliases(table, self._spark)[-1]
                return table, load_delta(table, ReadOptions(version=self.version, storage_options=options))
        return None

    @cached_property
    def _layout(self) -> TableLayout | None:
        """What the source declares. None if it is a Delta table whose log is out of reach."""
        return TableLayout.of(self._log[1]) if self._log else TableLayout() if self.version is None else None

    @property
    def table_id(self) -> str | None:
        return str(self._log[1].metadata().id) if self._log else None

    def changes_since(self, table_id: str, earlier: int) -> Changes | None:
        if not self._log or self.version is None:
            return None
        return delta_changes(self._log[0], self._options, table_id, earlier, self.version)

    def of_rows(self, rows: TableSource) -> "Copier":
        """Return a copier of some of the source's rows, whose copies declare what the source does."""
        options = ReadOptions(storage_options=self._options.storage_options)
        part = Copier(rows, self._target, options, self._engine, self._spark)
        part.version, part._log = self.version, self._log
        return part

    def lay_out(self, target: Target, moved: Collection[str] = ()) -> list[str]:
        """Have a copy declare what the source does, and say what it will not. Values move in `moved`."""
        if self._layout is None:
            return [
                "any partitioning, comments and constraints, since the source's Delta log is out of reach"
            ]
        if self._layout == TableLayout():
            return []
        return self._layout.lacking_in(
            target.lay_out(self._layout.without_constraints_on(moved), self.schema)
        )

    def as_written(
        self, survey: Survey, preview: Preview, marker: Marker, salt: bytes, names: Sequence[str]
    ) -> pa.Table:
        """These columns of the rows for the self-check, as a trace would read them from the copy."""
        rows = checked = preview.checked.select(names)
        if rendering := self._passage.rendering:
            wanted = survey.hashes if survey.is_whole else survey.hashes[survey.is_spare]
            if self._typed_sample is None:
                self._typed_sample = _fetched(self._rows, wanted, salt)
            rows = Marking(marker, salt, 0, rendering)(self._typed_sample)[0]
        try:
            rows = self._passage.read_back(rows, self._target.name, self._options)
        except TableError as error:
            notice(f"The copy may not be read or traced without an option. Of a sample of its rows: {error}")
            return checked
        return rows.select([name for name in names if name in rows.schema.names])

    def write(
        self, survey: Survey, setting: float, fewest: int, copies: Sequence[Copy], salt: bytes
    ) -> list[list[Shard]]:
        """Write each copy's shards, in one pass.

        The limit on withheld rows is hard, so a copy that the sample misled is written again with fewer.
        """
        original = self._rows
        blocks = -(-survey.rows // survey.block_rows) if copies[0].marker(setting).together else 0
        sizes, done = dict.fromkeys(range(len(copies)), setting), dict[int, list[Shard]]()
        try:
            for _ in range(_ATTEMPTS):
                outputs = []
                for place, size in sizes.items():
                    job_id, target, marker = copies[place]
                    target.discard(job_id)  # whatever an earlier run left, which may have been cut otherwise
                    marking = Marking(marker(size), salt, blocks, self._passage.rendering)
                    outputs.append(CopyOutput(job_id, target, marking))
                written = original.write(CopyJob(outputs))
                if sum(each.digest for each in written) % 2**64 != survey.digest:
                    raise changed(original.name)
                for turn, place in enumerate(list(sizes)):
                    shards = [shard for each in written if (shard := each.shards[turn])]
                    if (rows := sum(shard.rows for shard in shards)) >= fewest:
                        done[place] = shards
                        del sizes[place]
                    else:
                        sizes[place] *= 0.95 * setting * survey.rows / (survey.rows - rows)
                if not sizes:
                    return [done[place] for place in range(len(copies))]
            raise RamarkError(
                f"No copy of {original.name} stays within the share of {setting:g}: too many of its "
                "rows are repeats of a few. Nothing was written. Remove the repeats first."
            )
        except RamarkError:
            for copy in copies:
                copy.target.discard(copy.job_id)
            raise


def _fetched(original: Original, wanted: Hashes, salt: bytes) -> pa.Table:
    """A row for each of these hashes, in their order."""
    distinct, places = np.unique(wanted, return_inverse=True)

    def one_of_each(rows: pa.Table) -> tuple[pa.Table, Hashes]:
        hashes, first = np.unique(row_hashes(apart(rows)[0], salt), return_index=True)
        is_wanted = np.isin(hashes, distinct, assume_unique=True)
        return rows.take(first[is_wanted]), hashes[is_wanted]

    rows, hashes = original.reduce(
        lambda batch: one_of_each(pa.Table.from_batches([batch])),
        lambda parts: one_of_each(pa.concat_tables(rows for rows, _ in parts)),
    )
    if len(hashes) < len(distinct):
        raise changed(original.name)
    return rows.take(places)


def open_original(table: Any, options: ReadOptions, engine: str, spark: Any) -> Original:
    if engine == "spark":
        from ramark_spark.engines.spark.copying import open_spark_original

        return open_spark_original(table, options, spark)
    return LocalOriginal(open_table(table, options))
