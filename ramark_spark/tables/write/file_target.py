"""Many writers, one file: shards wait in a hidden folder beside it and are joined at the commit."""

import os
import tempfile
from collections.abc import Sequence
from contextlib import suppress

import pyarrow as pa

from ramark_spark.errors import OutputExistsError, TableError
from ramark_spark.tables import storage
from ramark_spark.tables.formats import SUFFIXES, split_suffix
from ramark_spark.tables.options import StorageOptions
from ramark_spark.tables.write import staging
from ramark_spark.tables.write.repeats import Earlier
from ramark_spark.tables.write.staging import Commit, DataFile, Shard
from ramark_spark.tables.write.writers import check_writable, write_file

_JOB_ATTRIBUTE = "user.ramark.job"
_COMPARED_BYTES = 8 << 20


class FileTarget:
    def __init__(self, uri: str, name: str, mode: str, storage_options: StorageOptions) -> None:
        self.uri, self.name, self.mode, self._options = uri, name, mode, storage_options
        suffix, self._compression = split_suffix(uri)
        self.format = SUFFIXES[suffix]
        if mode == "append":
            raise TableError(f"Only a Delta table can be appended to, not {name}. Use a path with no suffix.")
        if mode == "merge":
            raise TableError(f"Only a Delta table can be merged into, not {name}. Use a path with no suffix.")
        if self._compression and self.format not in ("csv", "tsv", "jsonl"):
            raise TableError(f"{name}: a .{suffix} file is compressed already. Drop the last suffix.")
        folder, file_name = storage.split(uri)
        self._staging = storage.join(folder, f".ramark-{staging.job_token(file_name)}")

    def _seal(self, job: str) -> bytes:
        entry = storage.stat(self.uri, self._options)
        return f"{job} {entry.size} {entry.modified_ns}".encode() if entry else b""

    def exists(self) -> bool:
        return storage.exists(self.uri, self._options)

    def committed(self, job: str) -> bool:
        """Whether the file is this job's and unchanged. Without extended attributes, `commit` tells."""
        with suppress(OSError, AttributeError):
            return storage.is_local(self.uri) and os.getxattr(self.uri, _JOB_ATTRIBUTE) == self._seal(job)
        return False

    def check(self, schema: pa.Schema, job: str, rows: int | None, earlier: Earlier) -> None:
        check_writable(self.format, schema, rows, self.name)
        entry = storage.stat(self.uri, self._options)
        if entry and entry.is_folder:
            raise TableError(f"{self.name} is a folder, so it is left alone. Choose another path.")
        if entry and self.mode == "create" and earlier == "none" and not self.committed(job):
            raise storage.already_exists(self.name)

    def write_shard(self, job: str, index: int, table: pa.Table) -> Shard:
        folder, name = storage.join(self._staging, job), f"{job}-{index:06d}.shard"
        with storage.atomic_output(storage.join(folder, name), self._options, overwrite=True) as stream:
            # Arrow's own format keeps every type exactly until the commit.
            with pa.ipc.new_stream(stream, table.schema) as writer:
                writer.write_table(table)
            size = stream.tell()
        shard = Shard(index, len(table), [DataFile(name, size)])
        staging.write_receipt(folder, shard, self._options)
        return shard

    def finished_shards(self, job: str) -> dict[int, Shard]:
        folder = storage.join(self._staging, job)
        return staging.read_receipts(folder, folder, self._options)

    def read_shard(self, shard: Shard) -> pa.Table:
        path = storage.join(self._staging, shard.path.partition("-")[0], shard.path)
        with storage.open_file(path, self._options) as file:
            return pa.ipc.open_stream(file.read_buffer()).read_all()

    def commit(self, job: str, shards: Sequence[Shard], schema: pa.Schema, earlier: Earlier) -> Commit:
        added = not self.committed(job)
        if added:
            staging.check_present(shards, storage.join(self._staging, job), self._options)
            check_writable(self.format, schema, sum(shard.rows for shard in shards), self.name)
            if self.mode == "create" and earlier != "none" and self.exists():
                added = not self._holds(shards, schema)
        if added:
            try:
                with storage.atomic_output(
                    self.uri, self._options, overwrite=self.mode == "overwrite"
                ) as stream:
                    write_file(stream, self.format, self._compression, schema, map(self.read_shard, shards))
            except OutputExistsError:
                # After a full disk the shards are worth keeping; after a lost race they are not.
                self.discard(job)
                raise
            with suppress(OSError, AttributeError):
                if storage.is_local(self.uri):
                    os.setxattr(self.uri, _JOB_ATTRIBUTE, self._seal(job))
        self.discard(job)
        return Commit(None, added)

    def _holds(self, shards: Sequence[Shard], schema: pa.Schema) -> bool:
        """Whether the file is, byte for byte, what the shards would make."""
        with tempfile.TemporaryDirectory() as folder:
            with pa.OSFile(again := f"{folder}/again", "wb") as stream:
                write_file(stream, self.format, self._compression, schema, map(self.read_shard, shards))
            with storage.open_file(again) as ours, storage.open_file(self.uri, self._options) as theirs:
                blocks = range(0, ours.size(), _COMPARED_BYTES)
                return ours.size() == theirs.size() and all(
                    ours.read(_COMPARED_BYTES) == theirs.read(_COMPARED_BYTES) for _ in blocks
                )

    def discard(self, job: str) -> None:
        with storage.tidying(self._staging, self._options):
            storage.remove(storage.join(self._staging, job), self._options)
            storage.remove_if_empty(self._staging)
