"""The Arrow types that each format can hold."""

import pyarrow as pa
from pyarrow import types

from ramark_spark.errors import TableError
from ramark_spark.tables.columns import inner_types

_BYTES = (types.is_binary, types.is_large_binary, types.is_binary_view, types.is_fixed_size_binary)


def check_types(form: str, schema: pa.Schema, name: str) -> None:
    for column in schema:
        if not _holds(form, column.type):
            others = [label for label in ("Parquet", "Delta") if _holds(label.lower(), column.type)]
            raise TableError(
                f"{name} cannot hold column {column.name!r} ({column.type}). "
                f"Write {' or '.join(others) or 'an .arrow file'}, or convert the column first."
            )


def _holds(form: str, kind: pa.DataType) -> bool:
    is_text = form not in ("parquet", "delta")
    if form == "arrow" or (is_text and isinstance(kind, pa.UuidType)):
        return True
    if types.is_interval(kind) or types.is_union(kind):
        return False
    if is_text and (any(test(kind) for test in _BYTES) or (types.is_nested(kind) and form != "jsonl")):
        return False
    if form == "parquet" and types.is_decimal(kind):
        return bool(0 <= kind.scale <= kind.precision)
    if types.is_struct(kind):
        distinct = {name.lower() if form == "delta" else name for name in kind.names}
        if (len(distinct) < kind.num_fields and form != "parquet") or not (distinct or is_text):
            return False
    return all(_holds(form, inner) for inner in inner_types(kind))
