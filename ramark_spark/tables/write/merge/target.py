"""The commit of a merge.

A merge is planned against one version and commits only as the next, so a lost race changes nothing, and is
planned again. Each run names its files in its own way and discards no others. Two runs of one job therefore
cannot spoil each other's commit. What a killed run left is swept up once the job is committed.
"""

import secrets
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import unquote

import pyarrow as pa

from ramark_spark.errors import RamarkError, TableError
from ramark_spark.tables import storage
from ramark_spark.tables.base import TableSource
from ramark_spark.tables.delta.files import DeltaPlan, commits, load_delta, plan_of
from ramark_spark.tables.delta.partitions import partition_values
from ramark_spark.tables.delta.types import delta_schema
from ramark_spark.tables.formats import STAGING_FOLDER
from ramark_spark.tables.options import ReadOptions, StorageOptions
from ramark_spark.tables.stores.patience import Retries
from ramark_spark.tables.write import staging
from ramark_spark.tables.write.column_rules import check_values, difference
from ramark_spark.tables.write.delta_history import JOB_KEY, ORIGIN_KEY, last_change
from ramark_spark.tables.write.delta_target import COMMIT_SECONDS, DeltaTarget, FileChanges
from ramark_spark.tables.write.merge.pruning import FileRanges
from ramark_spark.tables.write.merge.revision import Reviser
from ramark_spark.tables.write.repeats import TableMovedError
from ramark_spark.tables.write.staging import Shard

if TYPE_CHECKING:
    from deltalake import DeltaTable

MOST_COMPARED_ROWS = 20_000_000
"""A larger whole copy replaces every file, since comparing takes 20 bytes a row in one process."""


@dataclass(frozen=True)
class Increment:
    """This tells a merge that its shards hold only the rows to add to the table."""

    since: str
    """This is the origin that the table must still have, as `Target.last_origin` gave it."""
    removed: TableSource
    """These rows are taken out first, each once, where the table has them. None of them is ever written.

    They must have the shards' columns. Their values are compared exactly, as Delta would store them.
    """


class Merged(NamedTuple):
    version: int | None
    """This is the Delta version that holds the job's rows."""
    added: bool
    """This is False if the job had been committed already."""
    rows: int
    """The table holds so many rows at that version."""


class MergeTarget(DeltaTarget):
    def __init__(self, uri: str, name: str, mode: str, storage_options: StorageOptions) -> None:
        super().__init__(uri, name, mode, storage_options)
        self._run = f"{secrets.randbelow(10**18):018d}"

    def _prefix(self, job: str) -> str:
        return super()._prefix(job) + self._run

    def _receipts(self, job: str) -> str:
        return storage.join(super()._receipts(job), self._run)

    def _clear_receipts(self, job: str) -> None:
        storage.remove(self._receipts(job), self._options)
        storage.remove_if_empty(super()._receipts(job))
        storage.remove_if_empty(storage.join(self.uri, STAGING_FOLDER))

    def last_origin(self) -> str | None:
        return self._origin(self._load())

    def _origin(self, table: "DeltaTable | None") -> str | None:
        change = last_change(commits(self.uri, table.version(), self._options)) if table else {}
        return str(change[ORIGIN_KEY]) if JOB_KEY in change and ORIGIN_KEY in change else None

    def merge(
        self,
        job: str,
        shards: Sequence[Shard],
        schema: pa.Schema,
        origin: str | None,
        increment: Increment | None,
    ) -> Merged:
        schema, deadline = delta_schema(schema), time.monotonic() + COMMIT_SECONDS
        metadata = {} if origin is None else {ORIGIN_KEY: origin}
        indices = count(max((shard.index for shard in shards), default=0) + 1)
        table, added, retries = self._load(), False, Retries(self._options)
        while not isinstance(version := self._fate(job, table), int):
            seen = table.version() if table else -1
            try:
                self._check_merge(table, job, shards, schema, increment)
                changes = self._changes(table, job, shards, schema, increment, indices)
                added = True  # An attempt that raises may have committed all the same.
                if self._attempt(table, job, changes, schema, metadata):
                    version = seen + 1
                    self._rounds[job] += 1
                    break
                table = self._load()
            except Exception as error:
                table = self._load_again()
                if not self._is_worth_retrying(error, job, table, seen, deadline, retries):
                    if isinstance(error, RamarkError):
                        self.discard(job)
                    raise
        return Merged(version, added, self._finish(job, version))

    def _check_merge(
        self,
        table: "DeltaTable | None",
        job: str,
        shards: Sequence[Shard],
        schema: pa.Schema,
        increment: Increment | None,
    ) -> None:
        self._check(table, schema)
        if increment and ((origin := self._origin(table)) is None or origin != increment.since):
            raise self._moved()
        # Shards of an earlier round may be swept up at any moment, by the run that committed that round.
        if not all(s.path.startswith(self._prefix(job)) and self._is_cut_for(table, s) for s in shards):
            raise self._moved()
        staging.check_present(shards, self.uri, self._options)
        if table is None:
            return
        differs = difference(existing := pa.schema(table.schema().to_arrow()), schema)
        if increment and (differs := differs or difference(existing, delta_schema(increment.removed.schema))):
            raise TableError(f"Cannot merge only the changes into {self.name}: {differs}. Merge all rows.")
        if not differs:
            check_values(existing, map(self.read_shard, shards), self.name)

    def _moved(self) -> TableMovedError:
        return TableMovedError(
            f"Another writer changed {self.name} meanwhile, so nothing was merged. Run the command again."
        )

    def _changes(
        self,
        table: "DeltaTable | None",
        job: str,
        shards: Sequence[Shard],
        schema: pa.Schema,
        increment: Increment | None,
        indices: Iterator[int],
    ) -> FileChanges:
        staged = [file for shard in shards if shard.rows for file in shard.files]
        if table is None or difference(pa.schema(table.schema().to_arrow()), schema):
            return FileChanges("overwrite", staged)
        plan, self._partitions = self._plan(table), self._partitions_of(table)
        # delta-rs cannot name a deletion vector when it removes single files. Only other writers make one.
        has_vectors = any(piece.deleted is not None for piece in plan.pieces)
        if increment and has_vectors:
            raise self._moved()
        if has_vectors or (not increment and sum(shard.rows for shard in shards) > MOST_COMPARED_ROWS):
            return FileChanges("overwrite", staged)
        reviser = Reviser(
            plan,
            staged,
            lambda file: staging.read_parquet(storage.join(self.uri, file.path), self._options),
            lambda rows: self.write_shard(job, next(indices), rows).files,
        )
        actions = _add_actions(table, plan)
        leaving, entering = (
            reviser.taking_out(increment.removed, FileRanges(actions))
            if increment
            else reviser.replacing_all()
        )
        return FileChanges("append", entering, _removals(actions.take(pa.array(leaving, pa.int64()))))

    def _plan(self, table: "DeltaTable") -> DeltaPlan:
        return plan_of(table, self.uri, ReadOptions(storage_options=self._options))

    def _finish(self, job: str, version: int) -> int:
        """Do what follows the commit, which can be done again, and count the rows."""
        table = load_delta(self.uri, ReadOptions(version=version, storage_options=self._options))
        plan = self._plan(table)
        # A round is committed once, so those of its files that the commit lacks will never be in the table.
        with self._tidying():
            self._sweep(f"ramark-{job}-{self._rounds[job] - 1}-", set(plan.paths))
        with suppress(TableError):  # Another run of the job may be writing there, or clearing it too.
            storage.remove(super()._receipts(job), self._options)
        self.discard(job)
        if version == 0 and self._layout.constraints and (latest := self._load()) and latest.version() == 0:
            self._constrain()
        return plan.count()


def _add_actions(table: "DeltaTable", plan: DeltaPlan) -> pa.Table:
    """Return the add actions of the plan's pieces, in their order."""
    actions = pa.table(table.get_add_actions())
    places = {path: place for place, path in enumerate(actions["path"].to_pylist())}
    return actions.take(pa.array([places[path] for path in plan.paths], pa.int64()))


def _removals(actions: pa.Table) -> list[Any]:
    """Make the remove actions. Readers of a change feed need their sizes and partition values."""
    from deltalake.transaction import RemoveAction

    now, values = time.time_ns() // 10**6, [dict[str, str | None]() for _ in range(len(actions))]
    if "partition" in actions.schema.names and len(actions):
        values = partition_values(pa.Table.from_struct_array(actions["partition"]))
    files = zip(actions["path"].to_pylist(), actions["size_bytes"].to_pylist(), values, strict=True)
    return [RemoveAction(unquote(path), True, now, size, partition) for path, size, partition in files]
