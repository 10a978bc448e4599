"""Registry tables in a folder or an object store, through delta-rs."""

import hashlib
import os
import random
import secrets
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Literal, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from deltalake import CommitProperties, DeltaTable, write_deltalake
from deltalake.exceptions import CommitFailedError, DeltaError, TableNotFoundError

from ramark_spark.errors import RegistryError, raised_as
from ramark_spark.progress import notice
from ramark_spark.registry.records import DATASETS
from ramark_spark.registry.stores.base import JOURNAL_TABLE, Parts
from ramark_spark.tables import storage
from ramark_spark.tables.delta.files import LOG_FOLDER, commits, delta_uri
from ramark_spark.tables.stores.base import FileEntry
from ramark_spark.tables.stores.patience import Retries, was_cut_off

_PLAIN_TYPES = {pa.string_view(): pa.string(), pa.binary_view(): pa.binary()}
_APPEND_ATTEMPTS = 5
_COMMIT_RETRIES = 200
# Each append leaves a tiny file, and reading pays for every file. A small target keeps compaction from
# rewriting the whole table each time.
_COMPACT_EVERY = 32
_COMPACT_BYTES = 1 << 18
_SMALL_BYTES = _COMPACT_BYTES // 8
_LARGEST_FILE = 1 << 34
_TOKEN_KEY = "ramarkWrite"
_DOWNLOADS = 16
# Opening a table lists its whole log and reads every tombstone, which Delta keeps for 30 days and for 7.
_LONG_LOG = 1024
_FILE_RETENTION = "delta.deletedFileRetentionDuration"
_SHORT_RETENTION = dict.fromkeys(("delta.logRetentionDuration", _FILE_RETENTION), "interval 1 hour")


class _Snapshot(NamedTuple):
    log: list[FileEntry]
    schema: str
    files: list[tuple[str, int]] | None
    """These are the names and sizes of the data files, if those alone are the table."""


class DeltaStore:
    keeps_remnants = True

    def __init__(self, uri: str, storage_options: Mapping[str, str] | None) -> None:
        self.name = storage.display(uri)
        with raised_as(RegistryError):
            self._uri = storage.absolute(uri)
            self._delta_options = storage.delta_options(self._uri, storage_options)
        self._options = dict(storage_options or {})
        self.place = os.path.realpath(self._uri) if storage.is_local(self._uri) else self._uri
        self._snapshots: dict[str, _Snapshot] = {}
        self._digests: dict[tuple[str, str, int], str] = {}
        """A command hashes a compacted file once."""

    def read(self, table: str, columns: list[str] | None = None, batch: int | None = None) -> pa.Table | None:
        with self._explained("read", table, ""):
            return None if (delta := self._open(table)) is None else _newest_rows(delta, columns, batch)

    def files(self, table: str, columns: list[str], known: Collection[str]) -> Parts | None:
        folder = storage.join(self._uri, table)
        with self._explained("read", table, ""):
            _, schema, files = self._snapshot(table)
            if files is None or not all(f'"name":"{column}"' in schema for column in columns):
                return None

            def part(file: tuple[str, int]) -> tuple[str, pa.Table | None]:
                uri, size = f"{folder}/{file[0]}", file[1]
                if (digest := self._digests.get((schema, uri, size), "")) in known:
                    return digest, None
                with storage.open_file(uri, self._options) as opened:
                    content = opened.read()
                if len(content) != size:
                    raise RegistryError(f"The file {file[0]} has another size than its table's log says.")
                digest = hashlib.sha256(hashlib.sha256(content).digest() + schema.encode()).hexdigest()
                if size >= _SMALL_BYTES:
                    self._digests[schema, uri, size] = digest
                return digest, None if digest in known else _decoded(pa.BufferReader(content), columns, None)

            try:
                if storage.is_local(folder):
                    return dict(map(part, files))
                with ThreadPoolExecutor(_DOWNLOADS) as pool:
                    return dict(pool.map(part, files))
            except KeyError:  # A file lacks a column.
                return None

    def remnants(self, table: str, columns: list[str], batch: int | None = None) -> Iterator[pa.Table]:
        with self._explained("read", table, ""):
            yield from filter(None, (self._remnant(file, columns, batch) for file in self._data_files(table)))

    def erase_remnants(self, table: str, columns: list[str], is_needless: Callable[[pa.Table], bool]) -> int:
        with self._explained("tidy", table):
            files, listed = self._data_files(table), set[str]()
            with suppress(DeltaError):  # A table without a sound log lists nothing.
                if (delta := self._open(table)) is not None:
                    listed = {storage.split(uri)[1] for uri in delta.file_uris()}
            old = [file for file in files if storage.split(file)[1] not in listed]
            needless = [f for f in old if (rows := self._remnant(f, columns, None)) and is_needless(rows)]
            for file in needless:
                storage.remove(file, self._options)
        return len(needless)

    def create(self, table: str, rows: pa.Table) -> None:
        with self._explained("make", table):
            try:
                # With no retry, only the writer of version 0 commits.
                self._write(table, None, rows, "error", 0)
            except DeltaError:
                if self._open(table) is None:
                    raise

    def append(self, table: str, rows: pa.Table) -> None:
        with self._explained("write", table):
            if self._open(table) is None:
                self.create(table, rows.schema.empty_table())
            for attempt in range(1, _APPEND_ATTEMPTS + 1):
                try:
                    self._write(table, delta := self._load(table), rows, "append", _COMMIT_RETRIES)
                    break
                except DeltaError:  # Should the commit have landed after all, readers drop the repeat.
                    if attempt == _APPEND_ATTEMPTS:
                        raise
                    time.sleep(random.uniform(0, 0.1 * attempt))
        if delta.version() % _COMPACT_EVERY == 0:
            with self._compacting(table):
                _compact(table, delta)

    def append_checked(
        self, table: str, rows: pa.Table, check: Callable[[pa.Table], None], columns: list[str] | None = None
    ) -> None:
        def checked(stored: pa.Table) -> pa.Table:
            check(stored)
            return rows

        if table != JOURNAL_TABLE:
            with self._explained("write", table):
                if self._open(table) is None:
                    self.create(table, rows.schema.empty_table())
        if not self._write_next_version(table, checked, "append", columns):
            raise RegistryError(f"The registry {self.name} has lost its {table} table.")

    def empty_cells(self, table: str, column: str, batches: Collection[int]) -> None:
        chosen = f"batch IN ({', '.join(f'{batch:d}' for batch in batches)}) AND {column} IS NOT NULL"
        with self._explained("tidy", table):
            for attempt in range(1, _APPEND_ATTEMPTS + 1):
                try:
                    (delta := self._load(table)).update({column: "NULL"}, predicate=chosen)
                    break
                except (DeltaError, OSError):
                    if attempt == _APPEND_ATTEMPTS:
                        raise
        with self._compacting(table):
            if len(small := [name for name, size in _sizes(delta) if size < _SMALL_BYTES]) >= _COMPACT_EVERY:
                _compact(table, delta)
                _newest_rows(delta, ["batch"])
                # Every delivery reads all the files that the table no longer lists, so emptied ones go.
                for name in set(small).difference(name for name, _ in _sizes(delta)):
                    rows = self._remnant(file := storage.join(self._uri, table, name), [column], None)
                    if rows and rows[column].null_count == len(rows):
                        storage.remove(file, self._options)

    def can_convert(self, table: str) -> bool:
        return True

    def convert(self, table: str, change: Callable[[pa.Table], pa.Table | None]) -> bool:
        return self._write_next_version(table, change, "overwrite")

    def replace(self, table: str, rows: pa.Table) -> None:
        uri = storage.join(self._uri, table)
        with self._explained("write", table):
            try:
                write_deltalake(
                    delta_uri(uri),
                    rows,
                    mode="overwrite",
                    schema_mode="overwrite",
                    storage_options=self._delta_options,
                )
                _newest_rows(self._load(table), ["batch"])
            except CommitFailedError:  # Another writer is at work, so the log is sound.
                raise
            except Exception as error:  # delta-rs reports a broken log in many ways.
                if was_cut_off(error):
                    raise
                self._set_log_aside(uri)
                self.create(table, rows)

    def occupants(self) -> list[str]:
        with raised_as(RegistryError):
            root = storage.stat(self._uri, self._options)
            if root is not None and not root.is_folder:
                return ["a file"]
            found = [name for name in self._entries(self._uri) if name != JOURNAL_TABLE]
            journal = self._entries(storage.join(self._uri, JOURNAL_TABLE))
        return found + [name for name in journal if not name.startswith((LOG_FOLDER, "part-"))]

    def _snapshot(self, table: str) -> _Snapshot:
        """Find the table's data files. Its log is replayed only if the log's own files have changed."""
        log = storage.listing(storage.join(self._uri, table, LOG_FOLDER), self._options)
        if (last := self._snapshots.get(table)) and last.log == log:
            return last
        snapshot = _Snapshot(log, "", None)
        # A later protocol may hide rows of a file, or rename its columns.
        if (delta := self._open(table)) is not None and delta.protocol().min_reader_version == 1:
            if pa.table(delta.get_add_actions())["num_records"].null_count:
                _rows(delta, ["batch"])  # Broken statistics show as absent ones, but make a scan fail.
            files = _sizes(delta)
            if not any("/" in name or "%" in name for name, _ in files):
                snapshot = _Snapshot(log, delta.schema().to_json(), files)
        self._snapshots[table] = snapshot
        return snapshot

    def _write_next_version(
        self,
        table: str,
        rows_for: Callable[[pa.Table], pa.Table | None],
        mode: Literal["append", "overwrite"],
        columns: list[str] | None = None,
    ) -> bool:
        """Commit on the very version that was read; if another writer came first, read again and retry."""
        with self._explained("write", table):
            for attempt in range(1, _COMMIT_RETRIES + 1):
                delta = self._open(table)
                if delta is None or (rows := rows_for(_newest_rows(delta, columns))) is None:
                    break
                version = delta.version()
                try:
                    self._write(table, delta, rows, mode, 0)
                    return True
                except DeltaError:
                    delta.update_incremental()
                    if attempt == _COMMIT_RETRIES or delta.version() == version:
                        raise
        return False

    def _write(
        self,
        table: str,
        delta: DeltaTable | None,
        rows: pa.Table,
        mode: Literal["error", "append", "overwrite"],
        races: int,
    ) -> None:
        """Commit rows, giving way to other writers at most `races` times.

        delta-rs also raises when a commit has landed: if the answer is lost, or if it then fails to write a
        checkpoint or to delete old commits. A token in the commit tells these from real failures.
        """
        uri, token, retries = storage.join(self._uri, table), secrets.token_hex(8), Retries(self._options)
        seen = -1 if delta is None else delta.version()
        properties = CommitProperties({_TOKEN_KEY: token}, max_commit_retries=races)
        while True:
            try:
                return write_deltalake(
                    delta_uri(uri) if delta is None else delta,
                    rows,
                    mode=mode,
                    storage_options=self._delta_options if delta is None else None,
                    commit_properties=properties,
                )
            except (DeltaError, OSError) as error:
                latest = -1 if (now := self._open(table)) is None else now.version()
                since = islice(commits(uri, latest, self._options), max(0, latest - seen))
                if any(commit.get(_TOKEN_KEY) == token for commit in since):
                    cause = storage.reason(error, self._options)
                    return notice(f"The {table} table of {self.name} is written, despite an error: {cause}.")
                if not retries.wait_after(error):
                    raise

    def _data_files(self, table: str) -> list[str]:
        folder = storage.join(self._uri, table)
        found = storage.stat(folder, self._options)
        names = self._entries(folder) if found and found.is_folder else []
        return [f"{folder}/{name}" for name in names if name.endswith(".parquet")]

    def _remnant(self, uri: str, columns: list[str], batch: int | None) -> pa.Table | None:
        """Read a data file, or give None if corrupt. One only out of reach is not lost, so is an error."""
        with suppress(Exception), storage.open_file(uri, self._options) as file:
            return _decoded(file, columns, batch)
        content = self._bytes(uri)
        with suppress(Exception):
            return _decoded(pa.BufferReader(content), columns, batch)
        return None

    def _set_log_aside(self, table_uri: str) -> None:
        """Move the log aside, as it may say who did the damage. VACUUM passes over a leading underscore."""
        log, aside = (
            storage.join(table_uri, LOG_FOLDER),
            storage.join(table_uri, f"_old_log_{time.time_ns()}"),
        )
        for entry in storage.listing(log, self._options):
            if not entry.is_folder:
                storage.write_bytes(
                    f"{aside}/{entry.path}", self._bytes(f"{log}/{entry.path}"), self._options
                )
        storage.remove(log, self._options)

    def _bytes(self, uri: str) -> bytes:
        return storage.read_bytes(uri, self._options, what="registry file", limit=_LARGEST_FILE)

    def _entries(self, uri: str) -> list[str]:
        return [entry.path for entry in storage.listing(uri, self._options) if not entry.path.startswith(".")]

    def _load(self, table: str) -> DeltaTable:
        return DeltaTable(delta_uri(storage.join(self._uri, table)), storage_options=self._delta_options)

    def _open(self, table: str) -> DeltaTable | None:
        uri = storage.join(self._uri, table)
        # delta-rs is not asked about a local path that is absent: some of its calls make the folder.
        if storage.is_local(uri) and not storage.exists(storage.join(uri, LOG_FOLDER)):
            return None
        try:
            return self._load(table)
        except TableNotFoundError:
            return None

    @contextmanager
    def _compacting(self, table: str) -> Iterator[None]:
        try:
            with self._explained("compact", table, "Nothing is lost, and a later write tries again."):
                yield
        except RegistryError as error:
            notice(str(error))

    @contextmanager
    def _explained(
        self, verb: str, table: str, remedy: str = "Check the location and your access."
    ) -> Iterator[None]:
        action = f"{verb} the {table} table of the registry"
        with raised_as(RegistryError), storage.failures(action, self._uri, self._options, remedy):
            yield


def _compact(table: str, delta: DeltaTable) -> None:
    delta.optimize.compact(target_size=_COMPACT_BYTES)
    unset = _SHORT_RETENTION.keys() - delta.metadata().configuration.keys()
    if table == DATASETS.name:  # The journal has no copy of a profile, so a repair may need the old files.
        unset.discard(_FILE_RETENTION)
    if unset and delta.version() >= _LONG_LOG:
        delta.alter.set_table_properties({name: _SHORT_RETENTION[name] for name in unset})


def _sizes(delta: DeltaTable) -> list[tuple[str, int]]:
    added = pa.table(delta.get_add_actions())
    return list(zip(added["path"].to_pylist(), added["size_bytes"].to_pylist(), strict=True))


def _newest_rows(delta: DeltaTable, columns: list[str] | None, batch: int | None = None) -> pa.Table:
    """Read the rows. A delivery deletes the files that it outdates, so on failure try a newer version."""
    while True:
        try:
            return _rows(delta, columns, batch)
        except (DeltaError, OSError, pa.ArrowException):
            version = delta.version()
            delta.update_incremental()
            if delta.version() == version:
                raise


def _rows(delta: DeltaTable, columns: list[str] | None = None, batch: int | None = None) -> pa.Table:
    predicate = None if batch is None else f"batch = {batch:d}"
    rows = pa.RecordBatchReader.from_stream(delta.scan(columns, predicate))
    # delta-rs gives text as views, which take 16 bytes a cell and keep whole pages in memory.
    plain = _plain(rows.schema)
    return pa.Table.from_batches((part.cast(plain) for part in rows), plain)


def _plain(schema: pa.Schema) -> pa.Schema:
    return pa.schema((field.name, _PLAIN_TYPES.get(field.type, field.type)) for field in schema)


def _decoded(file: pa.NativeFile, columns: list[str], batch: int | None) -> pa.Table | None:
    parquet = pq.ParquetFile(file)
    wanted = None if batch is None else pc.equal(parquet.read(["batch"], use_threads=False)["batch"], batch)
    if wanted is not None and not pc.any(wanted).as_py():
        return None
    rows = parquet.read(columns, use_threads=False).select(columns)
    rows.validate(full=True)
    rows = rows.cast(_plain(rows.schema))  # A file that an update wrote has views too.
    return rows if wanted is None else rows.filter(wanted)
