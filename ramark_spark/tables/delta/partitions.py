"""Cutting rows by the values of a Delta table's partition columns, as its log spells them."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ramark_spark.errors import TableError

PartitionValues = dict[str, str | None]

_FLOATS = {"inf": "Infinity", "-inf": "-Infinity", "nan": "NaN"}


def partitioned(rows: pa.Table, names: Sequence[str]) -> Iterator[tuple[PartitionValues, pa.Table]]:
    """Yield each partition's values and rows, which keep their order and all of their columns."""
    if not names:
        yield {}, rows
        return
    keys = [f"key {place}" for place in range(len(names))]
    spelt = [_spelt(rows[name], name) for name in names]
    numbered = pa.table([*spelt, np.arange(len(rows))], [*keys, "row"])
    groups = numbered.group_by(keys, use_threads=False).aggregate([("row", "list")])
    for values, places in zip(groups.select(keys).to_pylist(), groups["row_list"], strict=True):
        yield dict(zip(names, values.values(), strict=True)), rows.take(places.values)


def partition_values(columns: pa.Table) -> list[PartitionValues]:
    """Spell each row of a table's partition columns."""
    return list(pa.table({name: _spelt(columns[name], name) for name in columns.schema.names}).to_pylist())


def _spelt(column: pa.ChunkedArray, name: str) -> pa.ChunkedArray | pa.Array:
    """Spell values as under "Partition Value Serialization" in the Delta protocol."""
    kind = column.type
    if pa.types.is_timestamp(kind):  # Arrow's %S has the microseconds.
        return pc.strftime(column, "%Y-%m-%dT%H:%M:%SZ" if kind.tz else "%Y-%m-%d %H:%M:%S")
    if pa.types.is_decimal(kind):
        return pa.array([None if each is None else f"{each:f}" for each in column.to_pylist()], pa.string())
    text = column.cast(pa.string())
    if pa.types.is_floating(kind):
        return pa.array([_FLOATS.get(each, each) for each in text.to_pylist()], pa.string())
    if pc.any(pc.equal(text, "")).as_py():
        raise TableError(
            f"The column {name!r} partitions the table and holds empty text, which Delta would read as null. "
            "Write a table that is not partitioned by it."
        )
    return text
