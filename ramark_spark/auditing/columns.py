"""Arrow columns as the NumPy arrays that edits and measures work on."""

from collections.abc import Collection

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ramark_spark.columns.arrow_types import is_number, is_time

Floats = NDArray[np.float64]


def is_ordered(kind: pa.DataType) -> bool:
    """Say whether the type is a number, or a time, date or duration that Arrow stores as a whole number."""
    return is_number(kind) or is_time(kind)


def number_columns(table: pa.Table, keep: Collection[str] = ()) -> list[str]:
    return [field.name for field in table.schema if is_number(field.type) and field.name not in keep]


def floats(column: pa.ChunkedArray) -> Floats:
    """A fresh array of an ordered column's values, with NaN for nulls."""
    if pa.types.is_temporal(column.type):
        column = column.cast(pa.int32() if column.type.bit_width == 32 else pa.int64())
    return np.array(pc.cast(column, pa.float64(), safe=False).to_numpy(), dtype=np.float64)


def finite(values: Floats) -> Floats:
    """The finite values, or a lone zero if there are none, so that statistics always exist."""
    kept = values[np.isfinite(values)]
    return kept if len(kept) else np.zeros(1)


def labels(column: pa.ChunkedArray) -> NDArray[np.object_]:
    """Any column as text, with a null distinct from every value."""
    return np.array(["null" if cell is None else f"={cell}" for cell in column.to_pylist()], dtype=object)


def with_values(table: pa.Table, name: str, values: Floats, *, keep_integers: bool = True) -> pa.Table:
    """Replace a number column. Nulls stay null; integers are rounded back unless told otherwise."""
    column = table[name]
    kind = column.type if column.type == pa.float32() else pa.float64()
    nulls = column.is_null().to_numpy()
    if keep_integers and pa.types.is_integer(column.type) and np.abs(finite(values)).max() < 2.0**63:
        values, kind = np.rint(np.where(nulls, 0.0, values)), pa.int64()
    replaced = pa.array(values, mask=nulls).cast(kind, safe=False)
    return table.set_column(table.schema.get_field_index(name), name, replaced)
