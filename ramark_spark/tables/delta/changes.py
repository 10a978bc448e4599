"""The rows that came and went between two versions of a Delta table, as far as its log tells."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import pyarrow.parquet as pq

from ramark_spark.errors import TableError
from ramark_spark.tables import storage
from ramark_spark.tables.delta.files import DeltaPlan, load_delta, plan_of
from ramark_spark.tables.delta.source import DeltaSource
from ramark_spark.tables.options import ReadOptions
from ramark_spark.tables.pieces import DAMAGED, Piece, pack_deleted, unpack_deleted

if TYPE_CHECKING:
    from deltalake import DeltaTable

_LARGEST_SHARE = 0.5
"""If more of a table came or went, reading all of it costs no more than reading the changes."""


@dataclass(frozen=True)
class Changes:
    """As multisets of rows, the later version is the earlier one, less `removed`, plus `added`.

    An updated row is in both, and so are the untouched rows of a file that was written again.
    """

    added: DeltaSource
    removed: DeltaSource
    source_rows: int | None
    """The later version has so many rows. This is None if the log lacks some file's count."""


def delta_table_id(uri: storage.Location, options: ReadOptions) -> str:
    """Return the id that a Delta table keeps for life. A table made anew in its place has another."""
    return str(load_delta(uri, options).metadata().id)


def delta_changes(
    uri: storage.Location, options: ReadOptions, table_id: str, earlier: int, version: int
) -> Changes | None:
    """Return what changed from `earlier` to `version`, or None if the whole table should be read instead.

    That is so if the earlier version or its files were cleaned away, if the table is no longer the one with
    `table_id`, if its columns or their mapping changed, or if over half of it came or went.

    Args:
        options: only the storage options count.
        table_id: what `delta_table_id` gave when the earlier version was read.

    Raises:
        TableError: `version` itself cannot be read.
    """
    table = load_delta(uri, options := ReadOptions(version=version, storage_options=options.storage_options))
    after = plan_of(table, uri, options)
    if after.table_id != table_id:
        return None
    try:
        former = load_delta(uri, replace(options, version=earlier))
        before = plan_of(former, uri, options)
        if before.table_id != table_id or _columns(former) != _columns(table):
            return None
        added, removed = _only_in(after, before), _only_in(before, after)
        if _is_large(added.pieces, after.pieces) or _is_large(removed.pieces, before.pieces):
            return None
        if not all(storage.exists(piece.uri, options.storage_options) for piece in removed.pieces):
            return None
    except TableError:
        return None
    name, between = storage.display(uri), f"{earlier}..{version}"
    return Changes(
        _Rows(name, added, f"added {between}"),
        _Rows(name, removed, f"removed {between}"),
        _known_rows(after.pieces),
    )


class _Rows(DeltaSource):
    """Some of a version's rows, which must not pass for the version itself."""

    def __init__(self, name: str, plan: DeltaPlan, which: str) -> None:
        super().__init__(name, plan)
        self._which = which

    def fingerprint(self) -> str:
        return f"{self.plan.fingerprint} {self._which}"

    def stamp(self) -> str:
        return self.fingerprint()


def _columns(table: "DeltaTable") -> tuple[Any, ...]:
    """Return all that decides how a file is read as rows. Comments and identity counters do not."""

    def essence(node: dict[str, Any]) -> dict[str, Any]:
        if not {"name", "type", "nullable", "metadata"} <= node.keys():
            return node
        mapping = {key: each for key, each in node["metadata"].items() if key.startswith("delta.columnMap")}
        return {"name": node["name"], "type": node["type"], **mapping}

    metadata = table.metadata()
    mode = metadata.configuration.get("delta.columnMapping.mode", "none").lower()
    return json.loads(table.schema().to_json(), object_hook=essence), metadata.partition_columns, mode


def _only_in(plan: DeltaPlan, other: DeltaPlan) -> DeltaPlan:
    """Return the part of `plan` that `other` lacks: whole files, and rows that it has deleted from others."""
    theirs = {piece.uri: piece for piece in other.pieces}
    pieces = {
        path: piece if piece.uri not in theirs else _deleted_from(piece, theirs[piece.uri].deleted)
        for path, piece in zip(plan.paths, plan.pieces, strict=True)
        if piece.uri not in theirs or theirs[piece.uri].deleted not in (None, piece.deleted)
    }
    paths = [path for path, piece in pieces.items() if piece.rows != 0]
    return replace(plan, pieces=[pieces[path] for path in paths], paths=paths)


def _deleted_from(piece: Piece, vector: bytes | None) -> Piece:
    """Return the piece's live rows that another deletion vector of the same file deletes."""
    with (
        storage.failures("read", piece.uri, piece.storage_options, DAMAGED),
        storage.open_file(piece.uri, piece.storage_options) as file,
    ):
        stored = pq.read_metadata(file).num_rows
    chosen = unpack_deleted(vector, stored) & ~unpack_deleted(piece.deleted, stored)
    return replace(piece, rows=int(chosen.sum()), deleted=pack_deleted(~chosen))


def _known_rows(pieces: Sequence[Piece]) -> int | None:
    counts = [piece.rows for piece in pieces if piece.rows is not None]
    return sum(counts) if len(counts) == len(pieces) else None


def _is_large(part: Sequence[Piece], whole: Sequence[Piece]) -> bool:
    rows, all_rows = _known_rows(part), _known_rows(whole)
    if rows is None or all_rows is None:
        return sum(piece.size for piece in part) > _LARGEST_SHARE * sum(piece.size for piece in whole)
    return rows > _LARGEST_SHARE * all_rows
