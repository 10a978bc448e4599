"""How each column of a DataFrame crosses into Arrow, and how many bytes that takes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ramark_spark.tables.catalog.types import nested_types
from ramark_spark.tables.columns import unique_names
from ramark_spark.tables.delta.types import delta_type

_FIXED = {"Numeric", "Boolean", "Date", "Time", "Timestamp", "TimestampNTZ", "DayTimeInterval"}
_VARIABLE = {"String", "Char", "Varchar", "Binary"}
_NESTED = {"Array", "Map", "Struct"}
_ONLY_AS_JSON = {"Variant", "VectorUDT", "Null", "YearMonthInterval"}
_VECTOR = "struct<type: tinyint, size: int, indices: array<int>, values: array<double>>"


class FrameColumn(NamedTuple):
    value: str
    """SQL for a cell."""
    size: str | None = None
    """SQL for about the bytes of a cell, if that varies."""
    is_vector: bool = False
    is_nested: bool = False
    """Whether it crosses as a struct, an array or a map."""


def frame_columns(fields: Sequence[Any]) -> dict[str, FrameColumn]:
    """Return by name the columns c0, c1 and so on of a frame, but for those with no Arrow form."""
    names = unique_names(field.name for field in fields)
    columns = (_column(f"c{place}", field.dataType) for place, field in enumerate(fields))
    return {name: column for name, column in zip(names, columns, strict=True) if column}


def _column(alias: str, kind: Any) -> FrameColumn | None:
    if _is(kind, _FIXED | {"Null"}):
        return FrameColumn(alias)
    if _is(kind, _VARIABLE):
        return FrameColumn(alias, f"octet_length({alias})")
    if _is(kind, {"VectorUDT"}):  # Only JSON shows SQL the fields of a vector. A dense one has no `size`.
        text = f"to_json(named_struct('v', {alias}))"
        length = f"coalesce(cast(get_json_object({text}, '$.v.size') AS bigint), 0)"
        value = f"from_json({text}, 'v {_VECTOR}').v AS {alias}"
        return FrameColumn(value, f"2L * octet_length({text}) + 8 * {length}", is_vector=True)
    text, parts = f"to_json({alias})", list(nested_types(kind))
    if all(_is(part, _FIXED | _VARIABLE | _NESTED) and _has_plain_fields(part) for part in parts):
        if _is(kind, {"Array"}) and _is(kind.elementType, _FIXED):
            return FrameColumn(alias, f"8L * greatest(size({alias}), 0)", is_nested=True)
        # A short number takes more room in Arrow than in JSON.
        return FrameColumn(alias, f"2L * octet_length({text})", is_nested=True)
    known = _FIXED | _VARIABLE | _NESTED | _ONLY_AS_JSON
    if _is(kind, _NESTED | {"Variant"}) and all(_is(part, known) for part in parts):
        return FrameColumn(f"{text} AS {alias}", f"octet_length({text})")
    return None


def _is(kind: Any, families: set[str]) -> bool:
    return any(base.__name__.removesuffix("Type") in families for base in type(kind).__mro__)


def _has_plain_fields(kind: Any) -> bool:
    """Say whether a type is fit for Arrow: pyspark refuses a struct with no field, or two of one name."""
    return not _is(kind, {"Struct"}) or 0 < len(kind.names) == len(set(kind.names))


def as_local(rows: Any, columns: dict[str, FrameColumn]) -> Any:
    """A table or batch as the local engine would have it. Spark labels instants with the session's zone."""
    rows = rows.select(range(len(columns))).rename_columns(list(columns)) if columns else rows.select([])
    for place, (name, column) in enumerate(columns.items()):
        cells = rows.column(place)
        if column.is_vector:
            chunks = [_dense(chunk) for chunk in getattr(cells, "chunks", [cells])]
            cells = (
                pa.chunked_array(chunks, pa.list_(pa.float64())) if hasattr(cells, "chunks") else chunks[0]
            )
        elif pa.types.is_nested(cells.type) or pa.types.is_timestamp(cells.type):
            cells = cells.cast(delta_type(cells.type))
        else:
            continue
        rows = rows.set_column(place, name, cells)
    return rows


def _dense(vectors: pa.StructArray) -> pa.ListArray:
    """Spark ML's vectors as lists. Type 0 is sparse: `values` at `indices`, among `size` zeros."""
    kind, size, indices, values = vectors.flatten()
    is_sparse = pc.equal(kind, 0).fill_null(False).to_numpy(zero_copy_only=False)
    counts = pc.list_value_length(values).fill_null(0).to_numpy()
    starts = np.cumsum([0, *np.where(is_sparse, size.fill_null(0).to_numpy(), counts)])
    rows = np.repeat(np.arange(len(vectors)), counts)
    places = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
    places[is_sparse[rows]] = indices.filter(pa.array(is_sparse)).flatten().to_numpy()
    cells = np.zeros(starts[-1])
    cells[starts[rows] + places] = values.flatten().to_numpy()
    return pa.ListArray.from_arrays(pa.array(starts, pa.int32()), pa.array(cells), mask=vectors.is_null())
