"""The tables of an SQLite or DuckDB file, and the foreign keys that it declares."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from itertools import groupby
from typing import Any

import pyarrow as pa

from ramark_spark.errors import TableError
from ramark_spark.jobs.linking.links import Link, spelt
from ramark_spark.tables import storage
from ramark_spark.tables.containers.binary import open_sqlite, stored_tables
from ramark_spark.tables.containers.opener import Opener
from ramark_spark.tables.containers.scratch import Scratch
from ramark_spark.tables.formats import Part
from ramark_spark.tables.options import ReadOptions

Database = tuple[dict[str, Any], list[Link]]
"""These are the tables by name, and the declared links."""

_SEALED_OFF = {
    "enable_external_access": False,
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
}


def kind_of(part: Part) -> str | None:
    with part.reading(), part.open() as file:
        start = file.read(min(part.size, 16))
    return "sqlite" if start == b"SQLite format 3\0" else "duckdb" if start[8:12] == b"DUCK" else None


def count_sqlite_tables(part: Part) -> int:
    with (
        closing(Scratch(part.name, part.size)) as scratch,
        part.reading(),
        open_sqlite(part, scratch) as database,
    ):
        return len(stored_tables(database))


def read_sqlite(part: Part, options: ReadOptions) -> Database:
    contents = Opener(part.name, [part], options, is_trace=False).open()
    if contents.unreadable:
        raise TableError(next(iter(contents.unreadable.values())))
    with part.reading(), open_sqlite(part, contents.scratch) as database:
        names = stored_tables(database)
        tables = {name: contents.tables.get(name) or _empty(database, name, part) for name in names}
        return tables, [link for name in names for link in _sqlite_links(database, name, names)]


def _empty(database: sqlite3.Connection, table: str, part: Part) -> pa.Table:
    """A table without rows is typed by its declaration, much as SQLite does it."""
    quoted = table.replace('"', '""')
    if database.execute(f'SELECT 1 FROM "{quoted}" LIMIT 1').fetchone():
        raise TableError(f"The rows of {part.name}!{table} cannot be read as a table.")

    def typed(declared: str) -> pa.DataType:
        is_real = any(word in declared for word in ("REAL", "FLOA", "DOUB", "NUMERIC", "DECIMAL"))
        return pa.int64() if "INT" in declared else pa.float64() if is_real else pa.string()

    columns = database.execute("SELECT name, upper(type) FROM pragma_table_info(?)", (table,))
    return pa.schema((name, typed(declared)) for name, declared in columns).empty_table()


def _sqlite_links(database: sqlite3.Connection, child: str, tables: list[str]) -> Iterator[Link]:
    query = 'SELECT id, "table", "from", "to" FROM pragma_foreign_key_list(?) ORDER BY id, seq'
    for (_, named), rows in groupby(database.execute(query, (child,)).fetchall(), lambda row: row[:2]):
        _, _, columns, key = zip(*rows, strict=True)
        if parent := spelt(named, tables):  # SQLite lets a key refer to a table that is not there.
            link = Link(child, columns, parent, key)
            primary = database.execute(
                "SELECT name FROM pragma_table_info(?) WHERE pk ORDER BY pk", (parent,)
            )
            yield replace(link, key=tuple(name for (name,) in primary)) if None in key else link


def read_duckdb(part: Part) -> Database:
    """Read the stored tables into memory. No view is run, no other file opened and no extension loaded."""
    try:
        import duckdb
    except ImportError:
        raise TableError(f"{part.name} is a DuckDB database. To read it, install duckdb.") from None
    if not storage.is_local(part.uri):
        raise TableError(f"{part.name} is a DuckDB database, which is read only from a local disk.")
    with (
        part.reading(),
        closing(duckdb.connect(part.uri, read_only=True, config={**_SEALED_OFF})) as database,
    ):
        stored = database.execute(
            "SELECT schema_name, table_name FROM duckdb_tables() WHERE NOT temporary ORDER BY ALL"
        ).fetchall()
        declared = database.execute(
            "SELECT schema_name, table_name, constraint_column_names, referenced_table, "
            "referenced_column_names FROM duckdb_constraints() WHERE constraint_type = 'FOREIGN KEY'"
        ).fetchall()

        def label(schema: str, table: str) -> str:
            return table if schema == "main" else f"{schema}.{table}"

        def rows(*names: str) -> pa.Table:
            quoted = ".".join('"' + name.replace('"', '""') + '"' for name in names)
            return pa.table(database.sql(f"SELECT * FROM {quoted}"))

        links = [
            Link(label(schema, child), tuple(columns), label(schema, parent), tuple(key))
            for schema, child, columns, parent, key in declared
        ]
        return {label(*names): rows(*names) for names in stored}, links
