"""Putting rows into a table of a catalog, in one Spark write."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import pyarrow as pa

from ramark_spark.errors import TableError
from ramark_spark.progress import notice
from ramark_spark.tables.catalog.names import quoted
from ramark_spark.tables.catalog.types import nested_types
from ramark_spark.tables.delta.types import delta_type

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

_NEEDS_COLUMN_MAPPING = re.compile(r"[ ,;{}()\n\t=]")


def arrow_schema(frame: "DataFrame") -> pa.Schema:
    """The frame's columns, with Spark's metadata, which is where a VARCHAR keeps its length."""
    kinds = frame.limit(0).toArrow().schema.types
    fields = []
    for column, kind in zip(frame.schema.fields, kinds, strict=True):
        metadata = {key: str(value) for key, value in column.metadata.items()}
        fields.append(pa.field(column.name, delta_type(kind), column.nullable, metadata))
    return pa.schema(fields)


def frame_of(spark: "SparkSession", rows: pa.Table) -> "DataFrame":
    """Make a frame of rows. Left alone, Spark takes a wall-clock time for an instant in its own zone."""
    from pyspark.sql.pandas.types import from_arrow_schema

    schema = from_arrow_schema(rows.schema, prefer_timestamp_ntz=True)
    return spark.createDataFrame(rows.combine_chunks() if len(rows) else [], schema)


def in_order_of(table: "DataFrame", frame: "DataFrame") -> "DataFrame":
    """Put the frame's columns in the table's order, since Spark inserts and compares by position."""
    places = {name: place for place, name in enumerate(frame.columns)}
    numbered = frame.toDF(*(f"c{place}" for place in places.values()))
    return numbered.select(*(f"c{places[name]}" for name in table.columns)).toDF(*table.columns)


def save_table(
    frame: "DataFrame",
    parts: list[str],
    provider: str | None = None,
    *,
    partitions: Sequence[str] = (),
    only_delta: bool = False,
) -> None:
    """Make the table, as Delta where Spark has that. With `provider`, replace one of that format."""
    table = quoted(*parts)
    options = {"overwriteSchema": "true", "partitionOverwriteMode": "static"} if provider else {}
    names = (name for kind in nested_types(frame.schema) for name in getattr(kind, "names", ()))
    if any(map(_NEEDS_COLUMN_MAPPING.search, names)):
        options["delta.columnMapping.mode"] = "name"
    mode = "overwrite" if provider else "error"
    writer = frame.write.partitionBy(*partitions) if partitions else frame.write
    try:
        writer.mode(mode).format(provider or "delta").options(**options).saveAsTable(table)
    except Exception as error:
        if provider or "DATA_SOURCE_NOT_FOUND" not in str(error):
            raise
        if only_delta:
            raise TableError(
                f"This Spark has no Delta, so {table} could not be kept up to date. Merge into a path."
            ) from None
        notice(f"This Spark has no Delta, so {table} is plain Parquet.")
        frame.write.mode(mode).format("parquet").saveAsTable(table)
