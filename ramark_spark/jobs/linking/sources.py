"""Finding the tables of a folder, a database file, a catalog schema or a mapping."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

from ramark_spark.errors import RamarkError, TableError
from ramark_spark.jobs.linking.databases import (
    Database,
    count_sqlite_tables,
    kind_of,
    read_duckdb,
    read_sqlite,
)
from ramark_spark.printable import listed
from ramark_spark.progress import notice
from ramark_spark.tables import storage
from ramark_spark.tables.catalog.names import CATALOG_PREFIX, catalog_tables, name_parts
from ramark_spark.tables.folders import is_hidden, table_format, table_parts
from ramark_spark.tables.formats import Part, format_by_name, split_suffix
from ramark_spark.tables.options import ReadOptions


def is_database(source: Any, options: ReadOptions) -> bool:
    """Say whether the source is a database file that is meant as a whole."""
    with suppress(RamarkError):  # Opening it as one table will say what is wrong.
        if options.sheet is None and (part := _file(source, options)):
            kind = kind_of(part)
            return kind == "duckdb" or (kind == "sqlite" and count_sqlite_tables(part) > 1)
    return False


def tables_in(source: Any, options: ReadOptions, spark: Any) -> Database:
    """Return what opens each table, by name and in the order of the names, and the declared links."""
    if options.sheet is not None or options.version is not None:
        raise RamarkError(
            "Related tables are marked together, so no sheet or version can be chosen. For Delta tables, "
            "give a timestamp."
        )
    if isinstance(source, Mapping):
        if not all(isinstance(name, str) and name.strip() for name in source):
            raise RamarkError("In a mapping of related tables, each key is a table's name.")
        return _by_name(source.items()), []
    if not isinstance(source, str | os.PathLike):
        raise _not_several("A table in memory")
    if (location := os.fspath(source)).startswith(CATALOG_PREFIX):
        found = catalog_tables(location, spark)
        return _by_name((name_parts(each.removeprefix(CATALOG_PREFIX))[-1], each) for each in found), []
    if not storage.exists(location, options.storage_options):
        raise TableError(f"{storage.display(location)} does not exist. Check the path.")
    if part := _file(location, options):
        if not (kind := kind_of(part)):
            raise _not_several(part.name)
        options.refuse_travel(part.name)
        tables, links = read_sqlite(part, options) if kind == "sqlite" else read_duckdb(part)
        return _by_name(tables.items()), links
    if table_format(location, options.storage_options):
        raise _not_several(storage.display(location))
    return _by_name(_in_folder(location, options)), []


def _file(source: Any, options: ReadOptions) -> Part | None:
    if not isinstance(source, str | os.PathLike) or os.fspath(source).startswith(CATALOG_PREFIX):
        return None
    entry = storage.stat(source, options.storage_options)
    return (
        table_parts(os.fspath(source), options.storage_options)[0] if entry and not entry.is_folder else None
    )


def _in_folder(folder: str, options: ReadOptions) -> Iterator[tuple[str, str]]:
    others = []
    for entry in storage.listing(folder, options.storage_options):
        if is_hidden(entry):
            continue
        if entry.is_folder:
            yield entry.path, storage.join(folder, entry.path)
        elif format_by_name(entry.path):
            suffixes = sum(map(bool, split_suffix(entry.path)))
            yield entry.path.rsplit(".", suffixes)[0], storage.join(folder, entry.path)
        else:
            others.append(entry.path)
    if others:
        notice(f"These files are not named as tables, and are not copied: {listed(others)}.")


def _by_name(tables: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, table in tables:
        if name.casefold() in map(str.casefold, found):
            raise TableError(f"Two tables are called {name!r}, and their copies would be one. Rename one.")
        found[name] = table
    if not found:
        raise TableError("The source holds no table.")
    return dict(sorted(found.items()))


def _not_several(name: str) -> TableError:
    return TableError(
        f"{name} is one table, and link (--link) is for several: a folder, an SQLite or DuckDB file, a "
        "catalog schema, or in Python a mapping of names to tables."
    )
