"""Step 1: whatever names a table becomes a DataFrame or a list of Parquet pieces, pinned to one version."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from ramark_spark.engines.spark.columns import FrameColumn, frame_columns
from ramark_spark.errors import RamarkError, TableError
from ramark_spark.progress import notice
from ramark_spark.tables import storage
from ramark_spark.tables.catalog.description import describe
from ramark_spark.tables.catalog.names import CATALOG_PREFIX, name_parts, quoted
from ramark_spark.tables.catalog.session import find_spark, get_spark, is_spark_frame, spark_errors
from ramark_spark.tables.catalog.versions import Pin, pin_version
from ramark_spark.tables.delta.files import is_delta
from ramark_spark.tables.delta.source import DeltaSource
from ramark_spark.tables.limits import check_columns
from ramark_spark.tables.options import AUTOMATIC, ReadOptions
from ramark_spark.tables.pieces import Piece
from ramark_spark.tables.source import TableSource, open_table
from ramark_spark.tables.typed_sources import ParquetSource

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

FRAME_NAME = "the Spark DataFrame"
PIECE_BYTES = 16 << 20
_HIDDEN = "Whatever a row filter or column mask hides from you is not traced."
_MOST_HASHED = 1 << 30
"""Parquet of more bytes than this gets no fingerprint: the driver would have to read every one."""


@dataclass(frozen=True)
class FrameTable:
    """Rows that Spark reads. The frame's columns are c0, c1 and so on, so Spark parses no user's name."""

    spark: "SparkSession"
    name: str
    frame: "DataFrame"
    columns: dict[str, FrameColumn]
    """These are the columns that Arrow can hold, by the names that the local engine would give them."""
    version: int | None
    fingerprint: Callable[[], str | None]

    @property
    def names(self) -> list[str]:
        return list(self.columns)


@dataclass(frozen=True)
class FileTable:
    """Parquet that tasks open themselves, with the local engine's reader.

    No row passes through the JVM, and deletion vectors, column mapping and partitions need no connector.
    """

    spark: "SparkSession"
    name: str
    schema: pa.Schema
    pieces: list[Piece]
    version: int | None
    fingerprint: Callable[[], str | None]

    @property
    def names(self) -> list[str]:
        return list(self.schema.names)


@dataclass(frozen=True)
class DriverTable:
    """The driver reads this table, since it cannot be cut into pieces, as a CSV file cannot."""

    spark: "SparkSession"
    source: TableSource


SparkTable = FrameTable | FileTable


def open_on_spark(
    table: Any, options: ReadOptions = AUTOMATIC, spark: Any = None
) -> SparkTable | DriverTable:
    """Open a DataFrame, a catalog name, or anything that `open_table` takes."""
    if is_spark_frame(table):
        return frame_table(open_frame(table, options))
    # A local session is started only once the table has opened: a mistyped path should fail at once.
    is_in_catalog = isinstance(table, str) and table.startswith(CATALOG_PREFIX)
    session = get_spark(spark) if is_in_catalog else find_spark(spark)
    if session is not None and isinstance(table, str | os.PathLike):
        if isinstance(table, str) and (name := _catalog_name(session, table)):
            return frame_table(*_read_table(session, name, options), table)
        if native := _read_delta(session, os.fspath(table), options):
            return frame_table(*native, storage.display(table))
    source = open_table(table, options)
    session = get_spark(session)
    if isinstance(source, DeltaSource):
        files, is_known = source.plan.pieces, True
    elif isinstance(source, ParquetSource):
        files, is_known = source.pieces, sum(part.size for part in source.parts) <= _MOST_HASHED
    else:
        return DriverTable(session, source)
    pieces = [piece for file in files for piece in file.split(PIECE_BYTES)]
    fingerprint = source.fingerprint if is_known else lambda: None
    return FileTable(session, source.name, source.schema, pieces, source.version, fingerprint)


def open_frame(table: Any, options: ReadOptions = AUTOMATIC, spark: Any = None) -> "DataFrame":
    """A Spark frame, or a "catalog:" name at the version asked for, as a DataFrame."""
    if isinstance(table, str):
        name = quoted(*name_parts(table.removeprefix(CATALOG_PREFIX)))
        return _read_table(get_spark(spark), name, options)[0]
    if options.travels:
        raise TableError("A DataFrame has no versions. Pass the table's name or path instead.")
    frame: DataFrame = table.to_spark() if hasattr(type(table), "to_spark") else table  # pandas on Spark
    return frame


def frame_table(frame: "DataFrame", pin: Pin | None = None, name: str = FRAME_NAME) -> FrameTable:
    with spark_errors(f"read {name}"):
        if frame.isStreaming:
            raise TableError(f"Cannot read {name}: it is a stream. Pass one batch, or its table.")
        fields = frame.schema.fields
        check_columns(len(fields), name)
        numbered = frame.toDF(*(f"c{place}" for place in range(len(fields))))
        columns = frame_columns(fields)
        # pyspark makes no Arrow of a null struct unless its fields may be null too.
        kinds: dict[str, Any] = {f"c{place}": field.dataType for place, field in enumerate(fields)}
        nested = [column.value for column in columns.values() if column.is_nested]
        if nested:
            numbered = numbered.withColumns({c: numbered[c].cast(kinds[c].toNullable()) for c in nested})
    version, fingerprint = (pin.version, pin.fingerprint) if pin else (None, None)
    return FrameTable(frame.sparkSession, name, numbered, columns, version, lambda: fingerprint)


def _catalog_name(spark: "SparkSession", table: str) -> str | None:
    """The quoted name. Without its prefix, a name counts only if it is in the catalog and is no path."""
    if table.startswith(CATALOG_PREFIX):
        return quoted(*name_parts(table.removeprefix(CATALOG_PREFIX)))
    if not table or re.search(r"[/\\:]", table) or storage.exists(table):
        return None
    try:
        with spark_errors("look in the catalog"):
            name = quoted(*name_parts(table))
            if spark.catalog.tableExists(name):
                return name
    except RamarkError:
        pass
    raise TableError(f"{table} does not exist as a path or as a table of Spark's catalog. Check the name.")


def _read_table(spark: "SparkSession", table: str, options: ReadOptions) -> "tuple[DataFrame, Pin | None]":
    """A table or view of the catalog, by its quoted name. Only Delta tables have a version."""
    description = describe(spark, table)
    if description.provider != "delta":
        options.refuse_travel(table)
    elif pin := pin_version(spark, table, description.location, options):
        try:
            with spark_errors(f"read version {pin.version} of {table}"):
                frame = spark.read.option("versionAsOf", pin.version).table(table)
                _ = frame.schema  # Spark Connect would not ask the server until later.
                return frame, pin
        except RamarkError as error:
            if options.travels:
                raise
            # A table with a row filter or a column mask refuses time travel, even to its latest version.
            notice(f"{error} It is read as it stands, and the result records no version. {_HIDDEN}")
    elif options.travels:
        raise TableError(f"The history of {table} cannot be read, or does not reach back that far.")
    else:
        # A row filter or a column mask blocks the history too.
        notice(f"The history of {table} cannot be read, so the result records no version. {_HIDDEN}")
    with spark_errors(f"read the table {table}"):
        return spark.table(table), None


def _read_delta(spark: "SparkSession", uri: str, options: ReadOptions) -> "tuple[DataFrame, Pin] | None":
    """Read a path as Delta, or give None if the session cannot, or would lack the user's credentials."""
    on_this_machine = storage.is_local(uri) and not uri.startswith("dbfs:") and storage.exists(uri)
    if options.storage_options or (on_this_machine and not is_delta(uri)):
        return None
    location = storage.absolute(uri) if on_this_machine else uri
    try:
        with spark_errors("read Delta"):
            _ = spark.read.format("delta").load(location).schema
            table = quoted("delta", location)
    except RamarkError:
        return None
    if (pin := pin_version(spark, table, location, options)) is None:
        return None
    with spark_errors(f"read {storage.display(uri)}"):
        return spark.read.format("delta").option("versionAsOf", pin.version).load(location), pin
