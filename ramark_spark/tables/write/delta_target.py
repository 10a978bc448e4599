"""Many writers, one Delta commit.

Workers put Parquet files straight into the table's folder, where no Delta reader sees them until the log
names them. An application transaction counts the commits of each job, and file names carry that count, so
a job that runs again after being overwritten never touches a file of an earlier version.
"""

import random
import re
import time
from collections.abc import Container, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import pyarrow as pa

from ramark_spark.errors import OutputExistsError, RamarkError, TableError
from ramark_spark.progress import notice
from ramark_spark.tables import storage
from ramark_spark.tables.delta.files import (
    LOG_FOLDER,
    commits,
    delta_uri,
    is_delta,
    load_delta,
    plan_delta_read,
    unremovable_file,
)
from ramark_spark.tables.delta.layout import TableLayout, can_partition
from ramark_spark.tables.delta.partitions import partitioned
from ramark_spark.tables.delta.types import delta_schema, file_statistics, to_delta
from ramark_spark.tables.formats import STAGING_FOLDER
from ramark_spark.tables.options import ReadOptions, StorageOptions
from ramark_spark.tables.pieces import read_piece
from ramark_spark.tables.stores.patience import Retries
from ramark_spark.tables.write import staging
from ramark_spark.tables.write.column_rules import check_appendable, check_values, difference
from ramark_spark.tables.write.delta_history import JOB_KEY, fate
from ramark_spark.tables.write.repeats import Earlier, TableMovedError, partly_held, rows_held
from ramark_spark.tables.write.staging import Commit, DataFile, Shard

if TYPE_CHECKING:
    from deltalake import DeltaTable

COMMIT_SECONDS = 300
_SHARD_NAME = re.compile(r"ramark-[0-9a-f]{24}-\d+-\d+(-\d+)?\.parquet")
_WRITER_FEATURES = {
    "appendOnly", "changeDataFeed", "checkConstraints", "columnMapping", "deletionVectors",
    "generatedColumns", "identityColumns", "invariants", "timestampNtz", "v2Checkpoint", "variantType",
}  # fmt: skip
_COLUMN_RULES = {
    b"delta.invariants": "invariants",
    b"delta.generationExpression": "generatedColumns",
    b"delta.identity.start": "identityColumns",
}


class FileChanges(NamedTuple):
    """What one commit does to a table's files."""

    mode: str
    """Under "overwrite" all of the table's files leave it."""
    entering: Sequence[DataFile]
    removals: Sequence[Any] = ()
    """These are delta-rs's remove actions, which it takes only under "append"."""


class DeltaTarget:
    def __init__(self, uri: str, name: str, mode: str, storage_options: StorageOptions) -> None:
        self.uri, self.name, self.mode, self._options = uri, name, mode, storage_options
        self.format, self._delta_uri = "delta", delta_uri(uri)
        self._rounds: dict[str, int] = {}
        self._keys: list[str] = []
        self._keys_version = -1
        self._layout = TableLayout()
        self._partitions: Sequence[str] | None = None
        """The columns by which shards are cut. Remembered, so that workers need not read the log."""

    def _load(self) -> "DeltaTable | None":
        if not is_delta(self.uri, self._options):
            return None
        return load_delta(self.uri, ReadOptions(storage_options=self._options))

    def _round(self, job: str, table: "DeltaTable | None") -> int:
        """How often the job has been committed. Remembered, so that workers need not read the log."""
        self._rounds[job] = (table.transaction_version(f"ramark-{job}") or 0) if table else 0
        return self._rounds[job]

    def _prefix(self, job: str) -> str:
        count = self._rounds[job] if job in self._rounds else self._round(job, self._load())
        return f"ramark-{job}-{count}-"

    def _receipts(self, job: str) -> str:
        return storage.join(self.uri, STAGING_FOLDER, job)

    def _fate(self, job: str, table: "DeltaTable | None") -> int | Literal["gone", "unsure"]:
        if not self._round(job, table) or table is None:
            return "gone"
        return fate(job, self.mode, commits(self.uri, table.version(), self._options))

    def exists(self) -> bool:
        return storage.exists(self.uri, self._options)

    def lay_out(self, layout: TableLayout, schema: pa.Schema) -> TableLayout:
        self._layout, table = layout.for_columns(schema := delta_schema(schema)), self._load()
        if table is None:
            return self._layout
        if difference(pa.schema(table.schema().to_arrow()), schema):  # An overwrite declares new columns.
            return replace(
                TableLayout.of(table), comments=self._layout.comments, not_null=self._layout.not_null
            )
        return TableLayout.of(table)

    def _partitions_of(self, table: "DeltaTable | None") -> Sequence[str]:
        return tuple(table.metadata().partition_columns) if table else self._layout.partitions

    def read_keys(self, names: list[str]) -> pa.Table | None:
        table = self._load()
        self._keys, self._keys_version = names, table.version() if table else -1
        if table is None:
            return None
        plan = plan_delta_read(self.uri, ReadOptions(version=table.version(), storage_options=self._options))
        batches = [batch for piece in plan.pieces for batch in read_piece(piece, names)]
        return pa.Table.from_batches(batches) if batches else None

    def committed(self, job: str) -> bool:
        return isinstance(self._fate(job, self._load()), int)

    def check(self, schema: pa.Schema, job: str, rows: int | None, earlier: Earlier) -> None:
        table = self._load()
        found, self._partitions = self._fate(job, table), self._partitions_of(table)
        if found == "gone" or (found == "unsure" and (self.mode == "append" or earlier == "none")):
            self._check(table, delta_schema(schema))

    def _check(self, table: "DeltaTable | None", schema: pa.Schema) -> None:
        if table is None:
            return self._check_vacant()
        if self.mode == "create":
            raise OutputExistsError(
                f"{self.name} already exists. Choose another path, or the mode append or overwrite."
            )
        existing = pa.schema(table.schema().to_arrow())
        if obstacle := self._obstacle(table, existing, schema):
            raise TableError(
                f"{self.name} uses {obstacle}, which a direct write cannot honour. "
                "Write a new table, and insert from it with Spark."
            )
        if self.mode == "append":
            check_appendable(existing, schema, self.name)
        return None

    def _check_vacant(self) -> None:
        entry = storage.stat(self.uri, self._options)
        if entry is None:
            return
        if not entry.is_folder or not all(
            held.path in (STAGING_FOLDER, LOG_FOLDER)
            or held.path.startswith((".ramark-", ".DS_Store"))
            or _SHARD_NAME.fullmatch(held.path)
            for held in storage.listing(self.uri, self._options)
        ):
            raise TableError(
                f"{self.name} exists and is not a Delta table, so it is left alone. Choose another path."
            )

    def _obstacle(self, table: "DeltaTable", existing: pa.Schema, new: pa.Schema) -> str | None:
        settings, layout = table.metadata().configuration, TableLayout.of(table)
        if unfit := [name for name in layout.partitions if not can_partition(new, name)]:
            return f"partitioning (by {', '.join(unfit)})"
        if settings.get("delta.columnMapping.mode", "none").lower() != "none":
            return "column mapping (columnMapping)"
        features = set(table.protocol().writer_features or ()) - _WRITER_FEATURES
        features |= {
            rule for key, rule in _COLUMN_RULES.items() for c in existing if key in (c.metadata or {})
        }
        vouched = self._layout.constraints.values()
        if unchecked := [name for name, text in layout.constraints.items() if text not in vouched]:
            features.add(f"checkConstraints ({', '.join(unchecked)})")
        if self.mode in ("overwrite", "merge"):
            if path := unremovable_file(table):
                return f"another writer's spelling of a file's path ({path})"
            if settings.get("delta.appendOnly", "").lower() == "true":
                features.add("appendOnly")
        return f"the Delta feature {', '.join(sorted(features))}" if features else None

    def write_shard(self, job: str, index: int, table: pa.Table) -> Shard:
        if self._partitions is None:
            self._partitions = self._partitions_of(self._load())
        stem, table = f"{self._prefix(job)}{index:06d}", to_delta(table)
        parts = list(partitioned(table, self._partitions))
        # The staging folder comes first: it is what tells these files from a Parquet table.
        marker = storage.join(self._receipts(job), "started")
        if not storage.exists(marker, self._options):
            with suppress(OutputExistsError):  # Every worker may get this far at once.
                storage.write_bytes(marker, b"\n", self._options)
        files = []
        for place, (values, rows) in enumerate(parts):
            name = f"{stem}-{place}.parquet" if values else f"{stem}.parquet"
            size = staging.write_parquet(storage.join(self.uri, name), rows, self._options)
            files.append(DataFile(name, size, file_statistics(rows.drop_columns(list(values))), values))
        shard = Shard(index, len(table), files)
        staging.write_receipt(self._receipts(job), shard, self._options)
        return shard

    def finished_shards(self, job: str) -> dict[int, Shard]:
        self._round(job, table := self._load())
        shards = staging.read_receipts(self._receipts(job), self.uri, self._options)
        return {
            index: shard
            for index, shard in shards.items()
            if self._is_cut_for(table, shard) and shard.path.startswith(self._prefix(job))
        }

    def _is_cut_for(self, table: "DeltaTable | None", shard: Shard) -> bool:
        return all(tuple(file.partition) == self._partitions_of(table) for file in shard.files)

    def read_shard(self, shard: Shard) -> pa.Table:
        paths = (storage.join(self.uri, file.path) for file in shard.files)
        return pa.concat_tables(staging.read_parquet(path, self._options) for path in paths)

    def commit(self, job: str, shards: Sequence[Shard], schema: pa.Schema, earlier: Earlier) -> Commit:
        schema = delta_schema(schema)
        deadline = time.monotonic() + COMMIT_SECONDS
        table, added, retries = self._load(), False, Retries(self._options)
        changes = FileChanges(self.mode, [file for shard in shards for file in shard.files])
        while not isinstance(version := self._fate(job, table), int):
            staging.check_present(shards, self.uri, self._options)
            held = self._rows_held(job, table, shards, schema) if version == "unsure" and table else 0
            rows = sum(shard.rows for shard in shards)
            if table and held and held == rows:
                self.discard(job)
                return Commit(table.version(), False)
            try:
                self._check(table, schema)
                if not all(self._is_cut_for(table, shard) for shard in shards):
                    raise TableError(f"{self.name} was partitioned anew meanwhile. Run the command again.")
                if held:
                    raise partly_held(self.name, held, rows)
                if table and not difference(existing := pa.schema(table.schema().to_arrow()), schema):
                    check_values(existing, map(self.read_shard, shards), self.name)
            except RamarkError:
                self.discard(job)
                raise
            # An attempt that raises may have committed all the same, which the next round finds out.
            seen, added = table.version() if table else -1, True
            if self._keys and seen != self._keys_version:
                raise TableMovedError(f"Other writers keep changing {self.name}. Run the command again.")
            try:
                if self._attempt(table, job, changes, schema, {}):
                    version = seen + 1
                    self._rounds[job] += 1
                    break
                table = self._load()
            except Exception as error:
                table = self._load_again()
                if not self._is_worth_retrying(error, job, table, seen, deadline, retries):
                    raise
        with self._tidying():
            self._clear_receipts(job)
        if added and version == 0 and self._layout.constraints:
            self._constrain()
        return Commit(version, added)

    def _load_again(self) -> "DeltaTable | None":
        time.sleep(random.uniform(0, 0.1))  # Writers that have collided then fall out of step.
        return self._load()

    def _is_worth_retrying(
        self,
        error: Exception,
        job: str,
        table: "DeltaTable | None",
        seen: int,
        deadline: float,
        retries: Retries,
    ) -> bool:
        """Say whether a commit landed after all, lost a race, or was cut off on its way."""
        if table is None or table.version() == seen:
            return retries.wait_after(error)
        return time.monotonic() < deadline or isinstance(self._fate(job, table), int)

    def _constrain(self) -> None:
        """Declare a new table's constraints, in a second commit, since delta-rs makes no table with any."""
        from deltalake import CommitProperties

        try:
            with storage.failures("declare the CHECK constraints of", self.name, self._options):
                table = load_delta(self.uri, ReadOptions(version=0, storage_options=self._options))
                writer = {"delta.minWriterVersion": "3"} if table.protocol().min_writer_version < 3 else {}
                # With no retry it fails if another writer has added rows, for which nobody vouches.
                at_once = CommitProperties(max_commit_retries=0)
                table.alter.set_table_properties(
                    self._layout.settings | writer, False, commit_properties=at_once
                )
        except RamarkError as error:
            notice(f"The rows are written, without the source's constraints. {error}")

    def _rows_held(self, job: str, table: "DeltaTable", shards: Sequence[Shard], schema: pa.Schema) -> int:
        plan = plan_delta_read(self.uri, ReadOptions(version=table.version(), storage_options=self._options))
        if not shards or not set(schema.names) <= set(plan.schema.names):
            return 0
        # Another job's file holds none of this job's rows, though rows of few categories may look alike.
        names = [piece.uri.rpartition("/")[2] for piece in plan.pieces]
        pieces = [
            piece
            for piece, name in zip(plan.pieces, names, strict=True)
            if name.startswith(f"ramark-{job}-") or not _SHARD_NAME.fullmatch(name)
        ]
        compared = [name for name in schema.names if name not in self._keys]
        batches = (batch for piece in pieces for batch in read_piece(piece, compared))
        return rows_held((self.read_shard(shard).select(compared) for shard in shards), batches)

    def _attempt(
        self,
        table: "DeltaTable | None",
        job: str,
        changes: FileChanges,
        schema: pa.Schema,
        metadata: Mapping[str, str],
    ) -> bool:
        """Commit the next version. False if that went to a protocol upgrade that the new columns need."""
        from deltalake import CommitProperties, TableFeatures, Transaction
        from deltalake.transaction import AddAction, create_table_with_add_actions

        now = time.time_ns() // 10**6
        actions: list[Any] = [
            AddAction(file.path, file.size, file.partition, now, True, file.statistics)
            for file in changes.entering
        ]
        # delta-rs must not retry by itself: after a lost race every check has to run again.
        properties = CommitProperties(
            custom_metadata={JOB_KEY: job, **metadata},
            max_commit_retries=0,
            app_transactions=[Transaction(f"ramark-{job}", self._rounds[job] + 1)],
        )
        if table is None:
            create_table_with_add_actions(
                self._delta_uri,
                self._layout.declared(schema),
                actions,
                partition_by=list(self._layout.partitions),
                description=self._layout.description,
                storage_options=storage.delta_options(self.uri, self._options),
                commit_properties=properties,
            )
            return True
        same_columns = not difference(pa.schema(table.schema().to_arrow()), schema)
        written = table.schema() if same_columns else self._layout.declared(schema)
        if '"timestamp_ntz"' in written.to_json() and "timestampNtz" not in (
            table.protocol().reader_features or ()
        ):
            table.alter.add_feature(
                TableFeatures.TimestampWithoutTimezone, allow_protocol_versions_increase=True
            )
            return False
        partitions = list(self._partitions_of(table))
        table.create_write_transaction(
            [*actions, *changes.removals], changes.mode, written, partitions, commit_properties=properties
        )
        return True

    def discard(self, job: str) -> None:
        with self._tidying():
            self._round(job, self._load())
            self._sweep(self._prefix(job))
            self._clear_receipts(job)
            storage.remove_if_empty(self.uri)

    def _tidying(self) -> AbstractContextManager[None]:
        remedy = f"Delete only {STAGING_FOLDER} there, and leave data files to VACUUM: the table needs some."
        return storage.tidying(self.uri, self._options, remedy)

    def _sweep(self, prefix: str, kept: Container[str] = ()) -> None:
        for entry in storage.listing(self.uri, self._options):
            if entry.path.startswith(prefix) and entry.path not in kept:
                storage.remove(storage.join(self.uri, entry.path), self._options)

    def _clear_receipts(self, job: str) -> None:
        storage.remove(self._receipts(job), self._options)
        storage.remove_if_empty(storage.join(self.uri, STAGING_FOLDER))
