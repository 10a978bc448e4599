"""The tables of SQLite databases and NumPy arrays."""

import math
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ramark_spark.errors import TableError
from ramark_spark.tables import limits, storage
from ramark_spark.tables.containers.documents.sql_values import without_names
from ramark_spark.tables.containers.leftovers import FEWEST_VALUES
from ramark_spark.tables.containers.scratch import Scratch, Spools
from ramark_spark.tables.formats import Part

WRITE_AHEAD_LOG = "-wal"


def unpack_sqlite(part: Part, spools: Spools, scratch: Scratch) -> None:
    """Spool a database's stored rows. No view, trigger, virtual table or computed column is run."""
    with open_sqlite(part, scratch) as database:
        for table in stored_tables(database):
            try:
                spools.add_records(table, _stored_rows(database, table))
            except sqlite3.Error as error:
                reason = f"Cannot read {part.name}!{table}: {storage.reason(error)}."
                spools.faults[f"{table} (the rest)"] = reason
        for (sql,) in database.execute("SELECT sql FROM sqlite_master WHERE type IN ('view', 'trigger')"):
            spools.leave("views and triggers", without_names(str(sql)))


@contextmanager
def open_sqlite(part: Part, scratch: Scratch) -> Iterator[sqlite3.Connection]:
    with closing(sqlite3.connect(_database_uri(part, scratch), uri=True)) as database:
        database.text_factory = lambda text: text.decode(errors="replace")
        database.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, limits.MAX_ROW_BYTES)
        database.execute("PRAGMA trusted_schema = OFF")
        database.execute("PRAGMA cell_size_check = ON")
        yield database


def stored_tables(database: sqlite3.Connection) -> list[str]:
    stored = "type = 'table' AND rootpage > 0 AND substr(name, 1, 7) != 'sqlite_'"
    return [str(table) for (table,) in database.execute(f"SELECT name FROM sqlite_master WHERE {stored}")]


def _database_uri(part: Part, scratch: Scratch) -> str:
    """Return a local file for SQLite. Recent rows may be in a log beside it, applied only to a copy."""
    has_log = storage.exists(part.uri + WRITE_AHEAD_LOG, part.storage_options)
    if storage.is_local(part.uri) and not has_log:
        return f"{Path(part.uri).as_uri()}?mode=ro&immutable=1"
    copy = scratch.folder(part.name) / "database"
    for suffix in ("", WRITE_AHEAD_LOG) if has_log else ("",):
        with storage.open_file(part.uri + suffix, part.storage_options) as file:
            scratch.copy(file, copy.with_name(copy.name + suffix))
    return copy.as_uri()


def _stored_rows(database: sqlite3.Connection, table: str) -> Iterator[dict[str, Any]]:
    def quoted(name: str) -> str:
        return '"' + name.replace('"', '""') + '"'

    # The last field is 0 for an ordinary column, and 3 for a computed one that is stored.
    columns = [row[1] for row in database.execute(f"PRAGMA table_xinfo({quoted(table)})") if row[6] in (0, 3)]
    for row in database.execute(f"SELECT {', '.join(map(quoted, columns))} FROM {quoted(table)} NOT INDEXED"):
        yield dict(zip(columns, row, strict=True))


def unpack_npy(part: Part, spools: Spools) -> None:
    with part.open() as file:
        major, _ = np.lib.format.read_magic(file)
        read = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
        shape, by_column, kind = read(file)
        if kind.hasobject:
            raise TableError(f"{part.name} holds a Python pickle, which is never opened; export it as CSV.")
        if len(shape) != (1 if kind.names else 2) or not all(shape) or not kind.itemsize:
            if math.prod(shape) >= FEWEST_VALUES:
                spools.doubt("", f"{part.name} is an array of shape {shape}, which could hold rows.")
            return
        if part.size > limits.MAX_UNPACKED_BYTES:
            raise limits.past_limits(
                f"{part.name} is above the limit of {limits.MAX_UNPACKED_BYTES >> 20:,} MiB"
            )
        array = np.frombuffer(file.read(part.size - file.tell()), kind)
    array = array.reshape(shape, order="F" if by_column else "C")
    if kind.names:
        spools.add_records("rows", (dict(zip(kind.names, row.tolist(), strict=True)) for row in array))
    else:
        spools.add_rows("rows", (row.tolist() for row in array), header=False)
