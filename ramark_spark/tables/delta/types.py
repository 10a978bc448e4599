"""Arrow tables as Delta can hold them, and the statistics of a data file."""

import json
import math
from datetime import timedelta

import pyarrow as pa
import pyarrow.compute as pc

from ramark_spark.errors import TableError
from ramark_spark.tables.columns import is_list, is_text

_INDEXED_COLUMNS = 32
_LONGEST_BOUND = 64
_WIDER = {
    pa.uint8(): pa.int16(),
    pa.uint16(): pa.int32(),
    pa.uint32(): pa.int64(),
    pa.uint64(): pa.decimal128(20, 0),
    pa.float16(): pa.float32(),
    pa.date64(): pa.date32(),
    pa.null(): pa.string(),
    pa.large_binary(): pa.binary(),
    pa.binary_view(): pa.binary(),
}


def delta_type(kind: pa.DataType) -> pa.DataType:
    if isinstance(kind, pa.BaseExtensionType):
        return delta_type(kind.storage_type)
    if pa.types.is_dictionary(kind):
        return delta_type(kind.value_type)
    if pa.types.is_timestamp(kind):
        return pa.timestamp("us", "UTC" if kind.tz else None)
    if pa.types.is_duration(kind):
        return pa.int64()
    if is_text(kind) or pa.types.is_time(kind):
        return pa.string()
    if pa.types.is_fixed_size_binary(kind):
        return pa.binary()
    if pa.types.is_decimal(kind):
        fits = 0 <= kind.scale <= kind.precision <= 38
        return pa.decimal128(kind.precision, kind.scale) if fits else pa.string()
    if pa.types.is_struct(kind):
        return pa.struct([(child.name, delta_type(child.type)) for child in kind])
    if pa.types.is_map(kind):
        return pa.map_(delta_type(kind.key_type), delta_type(kind.item_type))
    return pa.list_(delta_type(kind.value_type)) if is_list(kind) else _WIDER.get(kind, kind)


def delta_schema(schema: pa.Schema) -> pa.Schema:
    spelt: dict[str, str] = {}
    for name in schema.names:
        if name.lower() in spelt:
            raise TableError(
                f"Delta cannot tell the columns {spelt[name.lower()]!r} and {name!r} apart. "
                "Rename one, or write a .parquet file."
            )
        spelt[name.lower()] = name
    return pa.schema([(column.name, delta_type(column.type)) for column in schema])


def in_nanoseconds(kind: pa.DataType) -> bool:
    return bool(pa.types.is_timestamp(kind) and kind.unit == "ns")


def whole_microseconds(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Timestamps rounded down to what Spark can hold, under the same type. Other columns as they are."""
    if not in_nanoseconds(column.type):
        return column
    return pc.floor_temporal(column.cast(pa.timestamp("ns")), unit="microsecond").cast(column.type)


def to_delta(table: pa.Table) -> pa.Table:
    schema = delta_schema(table.schema)
    columns = []
    for column, kind in zip(table.columns, schema.types, strict=True):
        if pa.types.is_dictionary(column.type):
            column = column.cast(column.type.value_type)
        columns.append(whole_microseconds(column).cast(kind, safe=not pa.types.is_nested(kind)))
    return pa.table(columns, schema=schema)


def file_statistics(table: pa.Table) -> str:
    """The `stats` of an add action. A bound that a reader could misjudge is left out."""
    lows, highs, nulls = [], [], {}
    for position, (name, column) in enumerate(zip(table.column_names, table.columns, strict=True)):
        if pa.types.is_nested(column.type) or position >= _INDEXED_COLUMNS:
            continue
        nulls[name] = column.null_count
        if bounds := _bounds(column):
            lows.append(f"{json.dumps(name)}:{bounds[0]}")
            highs.append(f"{json.dumps(name)}:{bounds[1]}")
    # Assembled as text because json cannot write a decimal exactly.
    return (
        f'{{"numRecords":{len(table)},"minValues":{{{",".join(lows)}}},'
        f'"maxValues":{{{",".join(highs)}}},"nullCount":{json.dumps(nulls)}}}'
    )


def _bounds(column: pa.ChunkedArray) -> tuple[str, str] | None:
    """The least and greatest value as JSON."""
    kind = column.type
    if column.null_count == len(column) or kind in (pa.binary(), pa.bool_()):
        return None
    try:
        low, high = pc.min_max(column).as_py().values()
        if pa.types.is_timestamp(kind):
            # The log keeps milliseconds, so the upper bound is rounded up.
            zone = "Z" if kind.tz else ""
            low, high = (
                moment.replace(tzinfo=None).isoformat(timespec="milliseconds") + zone
                for moment in (low, high + timedelta(microseconds=999))
            )
    except (OverflowError, ValueError):  # beyond Python's years 1 to 9999
        return None
    if pa.types.is_decimal(kind):
        return f"{low:f}", f"{high:f}"
    if pa.types.is_floating(kind) and (
        pc.any(pc.is_nan(column)).as_py() or math.isinf(low) or math.isinf(high)
    ):
        return None
    if is_text(kind) and max(len(low), len(high)) > _LONGEST_BOUND:
        return None
    return json.dumps(low, default=str), json.dumps(high, default=str)
