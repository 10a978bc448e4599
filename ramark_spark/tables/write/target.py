"""Where a job's rows go. Workers write shards in any order, and one commit makes them a table."""

import os
import secrets
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

import pyarrow as pa

from ramark_spark.errors import TableError
from ramark_spark.tables import storage
from ramark_spark.tables.catalog.names import CATALOG_PREFIX
from ramark_spark.tables.columns import ordinary, ordinary_type
from ramark_spark.tables.delta.layout import TableLayout
from ramark_spark.tables.formats import SUFFIXES, split_suffix
from ramark_spark.tables.options import StorageOptions
from ramark_spark.tables.source import open_table
from ramark_spark.tables.write.catalog_target import CatalogTarget
from ramark_spark.tables.write.column_types import check_types
from ramark_spark.tables.write.delta_target import DeltaTarget
from ramark_spark.tables.write.file_target import FileTarget
from ramark_spark.tables.write.merge.target import Increment, Merged, MergeTarget
from ramark_spark.tables.write.repeats import Earlier, TableMovedError
from ramark_spark.tables.write.staging import Commit, Shard, job_token

__all__ = [
    "MARK_MODES",
    "MODES",
    "Commit",
    "Earlier",
    "Increment",
    "Merged",
    "Shard",
    "TableMovedError",
    "Target",
    "write_table",
]

MODES = ("create", "append", "overwrite")
MARK_MODES = (*MODES, "merge")
"""Only a copy of a source can be brought up to date."""

_SHARD_ROWS = 1 << 20
_OTHER_FORMATS = (
    "avro", "db", "h5", "html", "json", "npy", "ods", "orc", "pdf", "pickle", "pkl", "sqlite", "txt", "xls",
    "xml", "xz", "zip",
)  # fmt: skip


class Target:
    """A target is a Delta table, a "catalog:" table, or a file that a suffix names. It can be pickled.

    A job id stands for the rows: whatever runs under the same id must produce the same ones.
    """

    def __init__(
        self,
        uri: storage.Location,
        mode: str = "create",
        storage_options: StorageOptions = None,
        spark: Any = None,
    ) -> None:
        if mode not in MARK_MODES:
            raise TableError(f"The mode must be create, append, overwrite or merge, not {mode!r}.")
        if not isinstance(uri, str | os.PathLike) or not isinstance(os.fspath(uri), str):
            raise TableError(f"An output is a path, a URI or a catalog: name, not {type(uri).__name__}.")
        self.name, self.mode = storage.display(uri), mode
        self.storage_options = dict(storage_options) if storage_options else None
        self.in_catalog = os.fspath(uri).startswith(CATALOG_PREFIX)
        self._store = (
            CatalogTarget(os.fspath(uri), mode, self.storage_options, spark)
            if self.in_catalog
            else self._at_path(storage.absolute(uri))
        )
        self.uri = self._store.uri
        self._earlier: dict[str, Earlier] = {}

    def _at_path(self, uri: str) -> FileTarget | DeltaTarget:
        suffix, compression = split_suffix(uri)
        if suffix in _OTHER_FORMATS or (compression and suffix not in SUFFIXES):
            raise TableError(
                f"{self.name} names a format that cannot be written. "
                "Use .csv, .tsv, .jsonl, .parquet, .arrow or .xlsx, or no suffix for Delta."
            )
        kind = FileTarget if suffix in SUFFIXES else MergeTarget if self.mode == "merge" else DeltaTarget
        return kind(uri, self.name, self.mode, self.storage_options)

    @property
    def format(self) -> str:
        return self._store.format

    @property
    def stored_as(self) -> str:
        """The format whose types the rows take. A catalog's table may have another, and takes Delta's."""
        return "delta" if self.in_catalog else self.format

    def __repr__(self) -> str:
        return f"Target({self.name!r}, {self.mode!r})"

    def _failures(self, verb: str = "write") -> AbstractContextManager[None]:
        return storage.failures(verb, self.name, self.storage_options)

    def exists(self) -> bool:
        return self._store.exists()

    def lay_out(self, layout: TableLayout, schema: pa.Schema) -> TableLayout:
        """Ask for a layout, before `check`. Return the table's own, which stays if the table exists."""
        if not isinstance(self._store, DeltaTarget):
            return TableLayout()
        with self._failures("read"):
            return self._store.lay_out(layout, _ordinary_schema(schema))

    def check(
        self, schema: pa.Schema, job_id: str, *, rows: int | None = None, earlier: Earlier = "none"
    ) -> None:
        """Raise now what would make the commit fail. Changes nothing.

        After an `earlier` run, a table that exists may be this job's own. If the table cannot say so, it is
        let pass, and the commit compares the rows.
        """
        self._earlier[job_id], schema = earlier, _ordinary_schema(schema)
        check_types(self.stored_as, schema, self.name)
        with self._failures():
            if not self.in_catalog:
                storage.check_permission(self.uri, self.name)
            self._store.check(schema, job_token(job_id), rows, earlier)

    def committed(self, job_id: str) -> bool:
        """Whether the job's rows are known to stand in the target, so that it need not run again."""
        with self._failures("read"):
            return self._store.committed(job_token(job_id))

    def read_keys(self, names: list[str]) -> pa.Table | None:
        """These columns of the table that is to be appended to, if it has rows.

        The job's values in them then depend on the table. So `commit` knows the job's earlier rows by their
        other columns, and raises `TableMovedError` if a Delta table at a path has changed meanwhile.
        """
        with self._failures("read"):
            return None if isinstance(self._store, FileTarget) else self._store.read_keys(names)

    def write_shard(self, job_id: str, index: int, table: pa.Table) -> Shard:
        with self._failures():
            if (schema := _ordinary_schema(table.schema)) != table.schema:
                batches = (
                    pa.record_batch(list(map(ordinary, b.columns)), schema) for b in table.to_batches()
                )
                table = pa.Table.from_batches(batches, schema)
            return self._store.write_shard(job_token(job_id), index, table)

    def finished_shards(self, job_id: str) -> dict[int, Shard]:
        """The shards that an interrupted run left, by index."""
        with self._failures("read"):
            return self._store.finished_shards(job_token(job_id))

    def read_shard(self, shard: Shard) -> pa.Table:
        with self._failures("read a shard of"):
            return self._store.read_shard(shard)

    def commit(self, job_id: str, shards: Iterable[Shard] | Mapping[int, Shard], schema: pa.Schema) -> Commit:
        """Publish the shards in one step, unless the table holds their rows already."""
        if self.mode == "merge":
            version, added, _ = self.merge(job_id, shards, schema)
            return Commit(version, added)
        with self._failures():
            return self._store.commit(
                job_token(job_id),
                _in_order(shards),
                _ordinary_schema(schema),
                self._earlier.get(job_id, "none"),
            )

    def merge(
        self,
        job_id: str,
        shards: Iterable[Shard] | Mapping[int, Shard],
        schema: pa.Schema,
        *,
        origin: str | None = None,
        increment: Increment | None = None,
    ) -> Merged:
        """Commit under the mode "merge": make the table hold exactly the shards' rows, in their columns.

        The shards must have been written through this target, or a pickled copy of it. If the table's latest
        change is this job's, nothing is committed, whatever the shards hold.

        Args:
            origin: what `last_origin` is to return. It goes into the log, which the recipient can read.
            increment: with this, the shards are added to the table's rows, once its `removed` are taken out.

        Raises:
            TableMovedError: the table's origin is not `increment.since`, or another writer made the shards
                unfit. They are discarded, and a merge of the whole copy can follow.
        """
        if self.mode != "merge":
            raise TableError(f"{self.name} was opened in the mode {self.mode}, so nothing can be merged.")
        job, ordered, schema = job_token(job_id), _in_order(shards), _ordinary_schema(schema)
        with self._failures():
            if isinstance(self._store, MergeTarget):
                return self._store.merge(job, ordered, schema, origin, increment)
            if increment:
                self._store.discard(job)
                raise TableError(f"{self.name} is in a catalog, which takes only whole copies.")
            commit = self._store.commit(job, ordered, schema, "none")
        return Merged(commit.version, commit.added, sum(shard.rows for shard in ordered))

    def last_origin(self) -> str | None:
        """Return the `origin` of the last merge, if the table still holds just what that merge left.

        Compaction, vacuuming and new table properties do not count as changes. The answer is None for a
        catalog's table, in other modes, and once the commit has aged out of the log.
        """
        with self._failures("read"):
            return self._store.last_origin() if isinstance(self._store, MergeTarget) else None

    def discard(self, job_id: str) -> None:
        """Delete the job's uncommitted shards. If that fails there is a notice, and no error."""
        self._store.discard(job_token(job_id))

    @contextmanager
    def staging(self, job_id: str, *, resumable: bool) -> Iterator[None]:
        """Write and commit the job's shards in this block. If it fails, none stays in a staging folder.

        Those of a `resumable` job stay beside a file. Those in a Delta table's own folder always do, since
        a commit whose answer was lost may yet name them.
        """
        with ExitStack() as stack:
            if isinstance(self._store, CatalogTarget):
                stack.enter_context(self._store.lease(job_token(job_id)))
            elif isinstance(self._store, FileTarget) and not resumable:
                stack.callback(self.discard, job_id)
            yield


def _in_order(shards: Iterable[Shard] | Mapping[int, Shard]) -> list[Shard]:
    given = shards.values() if isinstance(shards, Mapping) else shards
    return [shard for _, shard in sorted({shard.index: shard for shard in given}.items())]


def _ordinary_schema(schema: pa.Schema) -> pa.Schema:
    return pa.schema((column.with_type(ordinary_type(column.type)) for column in schema), schema.metadata)


def write_table(
    table: Any, uri: storage.Location, mode: str = "create", storage_options: StorageOptions = None
) -> int | None:
    """Write a table from memory. Returns the Delta version, if the target has one."""
    if mode not in MODES:
        raise TableError(f"The mode must be create, append or overwrite, not {mode!r}.")
    rows = open_table(table).read()
    target, job_id = Target(uri, mode, storage_options), secrets.token_hex(16)
    target.check(rows.schema, job_id, rows=len(rows))
    try:
        starts = range(0, len(rows), _SHARD_ROWS)
        shards = [
            target.write_shard(job_id, i, rows.slice(start, _SHARD_ROWS)) for i, start in enumerate(starts)
        ]
        return target.commit(job_id, shards, rows.schema).version
    except BaseException:
        target.discard(job_id)
        raise
