"""Many writers, one table of a catalog: shards wait in a staging folder, and Spark writes them at once."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pyarrow as pa

from ramark_spark.errors import OutputExistsError, RamarkError, TableError
from ramark_spark.progress import notice
from ramark_spark.tables import storage
from ramark_spark.tables.catalog.comparing import rows_lacking
from ramark_spark.tables.catalog.description import describe, full_name, full_parts, table_exists
from ramark_spark.tables.catalog.names import CATALOG_PREFIX, name_parts, quoted
from ramark_spark.tables.catalog.session import find_spark, is_embedded, spark_errors
from ramark_spark.tables.catalog.versions import pin_version
from ramark_spark.tables.catalog.writing import arrow_schema, frame_of, in_order_of, save_table
from ramark_spark.tables.delta.layout import can_partition
from ramark_spark.tables.delta.types import delta_schema, to_delta
from ramark_spark.tables.options import ReadOptions, StorageOptions
from ramark_spark.tables.write import staging
from ramark_spark.tables.write.column_rules import check_appendable, check_values, difference
from ramark_spark.tables.write.repeats import Earlier, partly_held
from ramark_spark.tables.write.staging import Commit, DataFile, Shard

STAGING_VARIABLE = "RAMARK_STAGING_DIR"
MOST_SENT_BYTES = 256 << 20
"""At most so many bytes of shards that Spark cannot open go through the session, and the driver's memory."""


class CatalogTarget:
    def __init__(self, name: str, mode: str, storage_options: StorageOptions, spark: Any) -> None:
        name_parts(name.removeprefix(CATALOG_PREFIX))
        session = find_spark(spark)
        if session is None or (spark is None and is_embedded(session)):
            raise TableError(
                f"Writing {name} needs a Spark session with a lasting catalog. Start that session first, "
                "set SPARK_REMOTE, or write to a path."
            )
        self._spark, self._options = session, storage_options
        self._parts = full_parts(session, name)
        self.uri, self.name, self.mode, self.format = full_name(self._parts), name, mode, "delta"
        self._table = quoted(*self._parts)
        self._keys: list[str] = []
        shared = os.environ.get(STAGING_VARIABLE)
        self._staging, self._is_private = storage.absolute(shared or tempfile.gettempdir()), not shared
        self._leased: set[str] = set()

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the session, since workers only write shards, which takes none."""
        return self.__dict__ | {"_spark": None}

    def _folder(self, job: str) -> str:
        return storage.join(self._staging, f"ramark-staging-{staging.job_token(self.uri + job)}")

    @contextmanager
    def lease(self, job: str) -> Iterator[None]:
        """Let the job stage shards until the block ends, and then delete them.

        A file beside the job's folder tells the workers. One that outlives a failed job finds it gone, and
        one on another machine's disk never sees it. Nobody would delete the rows that those left.
        """
        try:
            storage.write_bytes(self._lease_file(job), b"\n", self._options, overwrite=True, private=True)
            self._leased.add(job)
            yield
        finally:
            with storage.tidying(self._staging, self._options):
                storage.remove(self._lease_file(job), self._options)
            self._leased.discard(job)
            self.discard(job)

    def _lease_file(self, job: str) -> str:
        return self._folder(job) + ".lease"

    def _check_lease(self, job: str) -> None:
        if job in self._leased and not storage.exists(self._lease_file(job), self._options):
            self.discard(job)
            raise TableError(
                f"A worker does not see the job's staging folder in {storage.display(self._staging)}. Set "
                f"{STAGING_VARIABLE} to a private folder or URI that all workers and this process share."
            )

    def exists(self) -> bool:
        return table_exists(self._spark, self._parts)

    def read_keys(self, names: list[str]) -> pa.Table | None:
        self._keys = names
        if not self.exists():
            return None
        with spark_errors(f"read {self.name}"):
            return self._spark.table(self._table).select(*map(quoted, names)).toArrow()

    def committed(self, job: str) -> bool:
        """Return False: a catalog keeps no record of jobs, so only the rows themselves can tell."""
        return False

    def check(self, schema: pa.Schema, job: str, rows: int | None, earlier: Earlier) -> None:
        schema = delta_schema(schema)
        if not self.exists():
            return
        self.format = describe(self._spark, self._table).provider
        if not self.format:
            raise TableError(f"{self.name} is a view, so it is left alone. Choose another name.")
        if self.mode == "merge" and self.format != "delta":
            raise TableError(
                f"{self.name} is a {self.format} table, which cannot be replaced in one step. "
                "Merge into a Delta table, or overwrite."
            )
        with spark_errors(f"read {self.name}"):
            table = self._spark.table(self._table)
            if self.mode == "append":
                check_appendable(arrow_schema(table), schema, self.name)
            if self.mode == "create" and (
                earlier == "none" or difference(arrow_schema(table), schema) or table.count() < (rows or 0)
            ):
                raise self._already_exists()

    def _already_exists(self) -> OutputExistsError:
        return OutputExistsError(
            f"{self.name} already exists. Choose another name, or the mode append or overwrite."
        )

    def write_shard(self, job: str, index: int, table: pa.Table) -> Shard:
        folder, name = self._folder(job), f"{job}-{index:06d}.parquet"
        self._check_lease(job)
        try:
            if self._is_private:
                Path(folder).mkdir(0o700, parents=True, exist_ok=True)
            size = staging.write_parquet(storage.join(folder, name), to_delta(table), self._options)
            shard = Shard(index, len(table), [DataFile(name, size)])
            staging.write_receipt(folder, shard, self._options)
        finally:
            self._check_lease(job)
        return shard

    def finished_shards(self, job: str) -> dict[int, Shard]:
        return staging.read_receipts(self._folder(job), self._folder(job), self._options)

    def read_shard(self, shard: Shard) -> pa.Table:
        return staging.read_parquet(self._path(shard), self._options)

    def _path(self, shard: Shard) -> str:
        return storage.join(self._folder(shard.path.partition("-")[0]), shard.path)

    def commit(self, job: str, shards: Sequence[Shard], schema: pa.Schema, earlier: Earlier) -> Commit:
        rows = sum(shard.rows for shard in shards)
        try:
            staging.check_present(shards, self._folder(job), self._options)
            with spark_errors(f"write {self.name}"):
                frame = self._frame(shards, delta_schema(schema), rows)
                self.check(schema, job, rows, earlier)
                added = self._write(frame, shards, delta_schema(schema), rows, earlier)
        finally:
            self.discard(job)
        try:
            return Commit(self._version(), added)
        except RamarkError as error:
            notice(f"The rows are in {self.name}, but its version is not recorded. {error}")
            return Commit(None, added)

    def _version(self) -> int | None:
        description = describe(self._spark, self._table)
        self.format, pin = description.provider, None
        if self.format == "delta":
            options = ReadOptions(storage_options=self._options)
            pin = pin_version(self._spark, self._table, description.location, options)
        return pin.version if pin else None

    def _frame(self, shards: Sequence[Shard], schema: pa.Schema, rows: int) -> Any:
        with suppress(RamarkError), spark_errors("read the shards"):
            frame = self._spark.read.parquet(*(storage.for_spark(self._path(shard)) for shard in shards))
            if frame.count() == rows and not difference(arrow_schema(frame), schema):
                return frame
        tables, size = [schema.empty_table()], 0
        for shard in shards:
            tables.append(self.read_shard(shard))
            if (size := size + tables[-1].nbytes) > MOST_SENT_BYTES:
                raise TableError(
                    f"Spark cannot read the rows for {self.name} in {self._staging}, and they are too many "
                    f"to send. Set {STAGING_VARIABLE} to a private folder or URI that Spark can read."
                )
        return frame_of(self._spark, pa.concat_tables(tables))

    def _write(
        self, frame: Any, shards: Sequence[Shard], schema: pa.Schema, rows: int, earlier: Earlier
    ) -> bool:
        """Write the rows, and return False if the table held them already."""
        if not self.exists():
            save_table(frame, self._parts, only_delta=self.mode == "merge")
            return True
        table = self._spark.table(self._table)
        if difference(existing := arrow_schema(table), schema):
            # `check` allows this only to an overwrite or a merge.
            save_table(frame, self._parts, self.format, partitions=self._kept_partitions(schema))
            return True
        frame = in_order_of(table, frame)
        replaces = self.mode in ("overwrite", "merge")
        if not replaces and earlier != "none":
            held = rows - rows_lacking(table.drop(*self._keys), frame.drop(*self._keys))
            if held == rows:
                return False
            if self.mode == "create":
                raise self._already_exists()
            if held and earlier == "committed":
                raise partly_held(self.name, held, rows)
        check_values(existing, map(self.read_shard, shards), self.name)
        # Under the session's "dynamic" setting, an overwrite would keep the partitions that get no new row.
        writer = frame.write.option("partitionOverwriteMode", "static")
        writer.insertInto(self._table, overwrite=replaces)
        return True

    def _kept_partitions(self, schema: pa.Schema) -> list[str]:
        """Return the partition columns that a merge keeps. An overwrite with new columns keeps none."""
        partitions = describe(self._spark, self._table).partitions if self.mode == "merge" else ()
        return [name for name in partitions if can_partition(schema, name)]

    def discard(self, job: str) -> None:
        with storage.tidying(self._folder(job), self._options):
            storage.remove(self._folder(job), self._options)
