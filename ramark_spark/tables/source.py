"""The way in for every table: a path, a URI or a frame becomes a TableSource."""

import os
from typing import Any

import pyarrow as pa

from ramark_spark.tables import storage
from ramark_spark.tables.base import TableSource
from ramark_spark.tables.containers.contents import Contents, only_table
from ramark_spark.tables.containers.opener import Opener
from ramark_spark.tables.delta.files import is_delta
from ramark_spark.tables.delta.source import DeltaSource
from ramark_spark.tables.folders import table_format, table_parts
from ramark_spark.tables.formats import Part
from ramark_spark.tables.options import AUTOMATIC, ReadOptions
from ramark_spark.tables.typed_sources import FrameSource

__all__ = [
    "TableSource",
    "open_contents",
    "open_table",
    "open_worded",
    "read_table",
    "table_format",
    "table_parts",
]


def open_table(table: Any, options: ReadOptions = AUTOMATIC) -> TableSource:
    """Open a file, a folder of parts, a Delta table, or a frame or records in memory."""
    if isinstance(table, TableSource):
        return table
    if not isinstance(table, str | os.PathLike | Part):
        options.refuse_travel("A table in memory")
        return FrameSource(table)
    if not isinstance(table, Part) and is_delta(os.fspath(table), options.storage_options):
        return DeltaSource.at(os.fspath(table), options)
    return only_table(*_named_parts(table, options), options)


def open_contents(uri: storage.Location | Part, options: ReadOptions = AUTOMATIC) -> Contents:
    """Every table of a file, or of a folder of parts that is not Delta. At least one, or else an error.

    Closing the contents' `scratch` removes what was unpacked.
    """
    return Opener(*_named_parts(uri, options), options, is_trace=True).open()


def open_worded(source: TableSource, options: ReadOptions) -> Contents:
    """The rows, if any, that are written out in the cells of a table that is not a plain file."""
    return Opener(source.name, [], options, is_trace=True).open_worded(source)


def _named_parts(uri: storage.Location | Part, options: ReadOptions) -> tuple[str, list[Part]]:
    if isinstance(uri, Part):
        name, parts = uri.name, [uri]
    else:
        name, parts = storage.display(uri), table_parts(os.fspath(uri), options.storage_options)
    options.refuse_travel(name)
    return name, parts


def read_table(path: Any, **options: Any) -> pa.Table:
    """Read a whole table into memory.

    The options are `encoding`, `delimiter`, `decimal`, `header` and `date_order` for files, `sheet` to choose
    among the sheets, members or tables of one, `version` or `timestamp` for Delta, and `storage_options` for
    object stores.

    Returns:
        An Arrow table.

    Raises:
        TableError: the table cannot be read, or the file holds several and `sheet` does not say which.

    Example:
        >>> ramark.read_table("for_acme").num_rows
        4000
    """
    return open_table(path, ReadOptions.from_keywords(options)).read()
