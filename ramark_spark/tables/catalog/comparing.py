"""Comparing the rows of two frames. Spark's set operations refuse a map, at any depth."""

from typing import TYPE_CHECKING, Any

from ramark_spark.tables.catalog.names import quoted
from ramark_spark.tables.catalog.types import nested_types

if TYPE_CHECKING:
    from pyspark.sql import DataFrame


def rows_lacking(table: "DataFrame", wanted: "DataFrame") -> int:
    """Count the wanted rows that the table lacks, repeats too. Both have the same columns, in one order."""
    return _without_maps(wanted).exceptAll(_without_maps(table)).count()


def _without_maps(frame: "DataFrame") -> "DataFrame":
    kinds = {f"c{place}": field.dataType for place, field in enumerate(frame.schema.fields)}
    values = (f"{_comparable(name, kind, 0)} AS {name}" for name, kind in kinds.items())
    return frame.toDF(*kinds).selectExpr(*values)


def _comparable(value: str, kind: Any, depth: int) -> str:
    """Return SQL for the value with each map as the sorted array of its entries."""
    if not any(hasattr(part, "keyType") for part in nested_types(kind)):
        return value
    item = f"item{depth}"
    if hasattr(kind, "elementType"):
        return f"transform({value}, {item} -> {_comparable(item, kind.elementType, depth + 1)})"
    if hasattr(kind, "keyType"):
        entry = _struct({f"{item}.key": kind.keyType, f"{item}.value": kind.valueType}, depth + 1)
        return f"sort_array(transform(map_entries({value}), {item} -> {entry}))"
    fields = {f"{value}.{quoted(field.name)}": field.dataType for field in kind.fields}
    return f"CASE WHEN {value} IS NOT NULL THEN {_struct(fields, depth)} END"


def _struct(fields: dict[str, Any], depth: int) -> str:
    parts = (f"'f{place}', {_comparable(*field, depth)}" for place, field in enumerate(fields.items()))
    return f"named_struct({', '.join(parts)})"
