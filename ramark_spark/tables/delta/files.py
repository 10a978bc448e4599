"""A Delta table as a list of Parquet pieces, pinned to one version. delta-rs reads the log."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote, unquote

import pyarrow as pa

from ramark_spark.errors import TableError
from ramark_spark.tables import storage
from ramark_spark.tables.limits import check_columns
from ramark_spark.tables.options import AUTOMATIC, ReadOptions, StorageOptions
from ramark_spark.tables.pieces import Piece, logical_schema, pack_deleted, read_piece

if TYPE_CHECKING:
    from deltalake import DeltaTable

LOG_FOLDER = "_delta_log"

_READER_FEATURES = {
    "columnMapping", "deletionVectors", "timestampNtz", "typeWidening", "typeWidening-preview",
    "v2Checkpoint", "vacuumProtocolCheck", "variantType", "variantType-preview", "variantShredding",
    "variantShredding-preview",
}  # fmt: skip
_DAMAGED_LOG = "Its Delta log is damaged or out of reach."


@dataclass(frozen=True)
class DeltaPlan:
    version: int
    schema: pa.Schema
    pieces: list[Piece]
    paths: list[str]
    """These are the pieces' files, in the same order, as the log spells them."""
    table_id: str

    @property
    def fingerprint(self) -> str:
        return f"delta:{self.table_id}@{self.version}"

    def count(self) -> int:
        """Count the rows. Only a file for which the log has no count is opened."""
        return sum(
            sum(map(len, read_piece(piece, []))) if piece.rows is None else piece.rows
            for piece in self.pieces
        )


def is_delta(uri: storage.Location, storage_options: StorageOptions = None) -> bool:
    log = storage.join(uri, LOG_FOLDER)
    entry = storage.stat(log, storage_options)
    if entry is None or not entry.is_folder:
        return False
    return any(file.path.endswith((".json", ".parquet")) for file in storage.listing(log, storage_options))


def delta_uri(uri: storage.Location) -> str:
    """The location as delta-rs wants it."""
    location = storage.absolute(uri)
    is_local = storage.is_local(location)
    path = Path(location).resolve().as_posix() if is_local else location
    # It decodes a path twice, and so would look for "a%20b" at "a b".
    if found := re.search(r"%[0-9A-Fa-f]{2}" + (r"|[][\\^|]" if is_local else ""), path):
        raise TableError(
            f"The Delta library cannot handle {found[0]!r} in the path {path}. Use a path without it."
        )
    if is_local:
        return Path(path).as_uri()
    scheme, _, bucket, *folders = location.split("/")
    return "/".join([f"{scheme}//{bucket}", *(quote(folder, safe="=") for folder in folders)])


def commits(uri: storage.Location, latest: int, storage_options: StorageOptions) -> Iterator[dict[str, Any]]:
    """Each commit's `commitInfo` with its "version", from `latest` back to the oldest in the log.

    "removesRows" is added too: whether the commit dropped a file other than to compact it.
    `DeltaTable.history` misnumbers its entries when another writer commits meanwhile.
    """
    for version in range(latest, -1, -1):
        file = storage.join(uri, LOG_FOLDER, f"{version:020d}.json")
        if not storage.exists(file, storage_options):
            return
        actions = storage.read_bytes(file, storage_options, what="commit", limit=1 << 32)
        line = re.search(rb'(?m)^\s*\{\s*"commitInfo".*', actions)
        removals = re.finditer(rb'(?m)^\s*\{\s*"remove".*', actions)
        removes = any(json.loads(removal[0])["remove"].get("dataChange", True) for removal in removals)
        yield {
            **(json.loads(line[0])["commitInfo"] if line else {}),
            "version": version,
            "removesRows": removes,
        }


def load_delta(uri: storage.Location, options: ReadOptions = AUTOMATIC) -> "DeltaTable":
    """The table at the version or time asked for, by default the latest."""
    from deltalake import DeltaTable

    name = storage.display(uri)
    if not is_delta(uri, options.storage_options):
        raise TableError(f"There is no Delta table at {name}. Check the path.")
    with storage.failures("read", uri, options.storage_options, _DAMAGED_LOG):
        settings = storage.delta_options(uri, options.storage_options)
        table = DeltaTable(delta_uri(uri), storage_options=settings)
        version = options.version
        if options.moment is not None:
            version = _version_at(
                commits(uri, table.version(), options.storage_options), options.moment, name
            )
    if version is not None and version != table.version():
        if version > table.version():
            raise TableError(f"{name} has no version {version}; its latest is {table.version()}.")
        remedy = "That version may have been cleaned from the log."
        with storage.failures(f"read version {version} of", uri, options.storage_options, remedy):
            table.load_as_version(version)
    return table


def _version_at(history: Iterator[dict[str, Any]], moment: datetime, name: str) -> int:
    # The times in the commits survive copying a table; the times of its files do not.
    earliest = None
    for commit in history:
        if milliseconds := commit.get("inCommitTimestamp") or commit.get("timestamp"):
            earliest = datetime.fromtimestamp(milliseconds / 1000, UTC)
            if earliest <= moment:
                return int(commit["version"])
    known = f"its history starts at {earliest.isoformat()}" if earliest else "its log records no times"
    raise TableError(f"{name} has no version at {moment.isoformat()}: {known}.")


def plan_delta_read(uri: storage.Location, options: ReadOptions = AUTOMATIC) -> DeltaPlan:
    """Pin a version, with a piece for each of its files, which `read_piece` can read anywhere."""
    return plan_of(load_delta(uri, options), uri, options)


def plan_of(table: "DeltaTable", uri: storage.Location, options: ReadOptions) -> DeltaPlan:
    """Plan the reading of a table that is already loaded from `uri`, at the version that it has."""
    name, root = storage.display(uri), storage.absolute(uri)
    if unknown := sorted(set(table.protocol().reader_features or ()) - _READER_FEATURES):
        raise TableError(
            f"{name} uses the Delta feature {', '.join(unknown)}, which cannot be read here. "
            "Read it through a Spark session that has Delta, or export it as Parquet."
        )
    with storage.failures("read", uri, options.storage_options, _DAMAGED_LOG):
        schema = pa.schema(table.schema().to_arrow())
        check_columns(len(schema), name)
        mapping = table.metadata().configuration.get("delta.columnMapping.mode", "none").lower()
        actions = pa.table(table.get_add_actions())
        needed = ("path", "size_bytes", "modification_time", "num_records", "partition", "deletion_vector")
        files = actions.select([column for column in needed if column in actions.column_names]).to_pylist()
        vectors = _deletion_vectors(table) if any(file.get("deletion_vector") for file in files) else {}
    pieces: list[Piece] = []
    files.sort(key=lambda file: (file["modification_time"], file["path"]))
    for file in files:
        path = unquote(file["path"])
        deleted = None
        if file.get("deletion_vector"):
            deleted = vectors.get(_file_key(path, table.table_uri))
            if deleted is None:
                raise TableError(f"The deletion vector of {path} in {name} cannot be found.")
        rows = file.get("num_records")
        if rows is not None and deleted is not None:
            rows -= file["deletion_vector"]["cardinality"]
        piece = Piece(
            uri=_resolve(path, root),
            schema=schema,
            size=file["size_bytes"],
            rows=rows,
            constants=file.get("partition") or {},
            deleted=deleted,
            mapping=mapping,
            storage_options=options.storage_options,
        )
        pieces.append(piece)
    paths = [file["path"] for file in files]
    return DeltaPlan(table.version(), logical_schema(schema), pieces, paths, str(table.metadata().id))


def unremovable_file(table: "DeltaTable") -> str | None:
    """Return a file that delta-rs would fail to remove, without an error, if the table has one.

    It decodes a path and encodes it in its own way. Spark's may differ, as for "é", and readers compare the
    two as they are spelt.
    """
    paths = pa.table(table.get_add_actions())["path"].to_pylist()
    return min((path for path in paths if quote(unquote(path), safe="!$&'()+,/:;=@") != path), default=None)


def _resolve(path: str, root: str) -> str:
    """A decoded path from the log as a location. A shallow clone's paths are absolute."""
    if path.startswith("file:/"):
        return "/" + path.removeprefix("file:").lstrip("/")
    return (
        path if path.startswith(("/", "dbfs:/")) or not storage.is_local(path) else storage.join(root, path)
    )


def _file_key(path: str, table_uri: str) -> str:
    return _resolve(path, _resolve(unquote(table_uri), ""))


def _deletion_vectors(table: "DeltaTable") -> dict[str, bytes]:
    vectors = {}
    for batch in pa.RecordBatchReader.from_stream(table.deletion_vectors()):
        for path, keep in zip(batch["filepath"].to_pylist(), batch["selection_vector"], strict=True):
            deleted = ~keep.values.to_numpy(zero_copy_only=False)
            vectors[_file_key(unquote(path), table.table_uri)] = pack_deleted(deleted)
    return vectors
