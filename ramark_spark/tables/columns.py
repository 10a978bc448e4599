"""Column names, and arrays made to fit a schema."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import reduce

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ramark_spark.errors import TableError


def unique_names(names: Iterable[str]) -> list[str]:
    """Make names unique. A blank one becomes column_<position>, and the second `x` becomes x_2."""
    given = list(names)
    taken = set(given)
    seen: set[str] = set()
    unique = []
    for position, name in enumerate(given, 1):
        if not name.strip() or name in seen:
            stem = name = name if name.strip() else f"column_{position}"
            copy = 1
            while name in taken:
                copy += 1
                name = f"{stem}_{copy}"
        taken.add(name)
        seen.add(name)
        unique.append(name)
    return unique


def selected(schema: pa.Schema, columns: Sequence[str] | None, table_name: str) -> pa.Schema:
    if columns is None:
        return schema
    for column in columns:
        if schema.get_field_index(column) < 0:
            raise TableError(f"{table_name} has no column {column!r}.")
    return pa.schema([schema.field(column) for column in columns])


def make_batch(arrays: Sequence[pa.Array], schema: pa.Schema, rows: int) -> pa.RecordBatch:
    """A batch that keeps its row count even with no columns."""
    if arrays:
        return pa.RecordBatch.from_arrays(list(arrays), schema=schema)
    return pa.RecordBatch.from_arrays([pa.nulls(rows)], names=["rows"]).select([])


def packed(rows: pa.Table | pa.RecordBatch) -> pa.Buffer:
    """Pack rows as Arrow IPC, which keeps every type."""
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, rows.schema) as writer:
        writer.write(rows)
    return sink.getvalue()


def is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def is_list(kind: pa.DataType) -> bool:
    return isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType) and not pa.types.is_map(
        kind
    )


def decoded_type(kind: pa.DataType) -> pa.DataType:
    """The type of a dictionary's values. Any other type is left as it is."""
    return kind.value_type if pa.types.is_dictionary(kind) else kind


def inner_types(kind: pa.DataType) -> list[pa.DataType]:
    """The types that this one nests, encodes or wraps."""
    if isinstance(kind, pa.BaseExtensionType):
        return [kind.storage_type]
    if pa.types.is_map(kind):
        return [kind.key_type, kind.item_type]
    if hasattr(kind, "value_type"):
        return [kind.value_type]
    return [kind.field(place).type for place in range(kind.num_fields)]


def leaf_types(kind: pa.DataType) -> list[pa.DataType]:
    """Return a type's innermost types. An extension type is a leaf, and so is what it stores."""
    leaves = [leaf for inner in inner_types(kind) for leaf in leaf_types(inner)]
    return [kind, *leaves] if not leaves or isinstance(kind, pa.BaseExtensionType) else leaves


def leaf_arrays(array: pa.Array) -> Iterator[pa.Array]:
    """The plain values within an array of an ordinary type."""
    kind = array.type
    if isinstance(kind, pa.BaseExtensionType):
        inner = [array.storage]
    elif pa.types.is_dictionary(kind):
        inner = [array.dictionary_decode()]
    elif pa.types.is_map(kind):
        inner = [array.keys, array.items]
    elif pa.types.is_struct(kind):
        inner = array.flatten()
    elif is_list(kind):
        inner = [array.flatten()]
    else:
        yield array
        return
    for each in inner:
        yield from leaf_arrays(each)


def with_inner_types(kind: pa.DataType, change: Callable[[pa.DataType], pa.DataType]) -> pa.DataType:
    """A struct, map or list whose inner types are changed. Any other type is left as it is."""
    if list(map(change, inner_types(kind))) == inner_types(kind):
        return kind
    if pa.types.is_struct(kind):
        return pa.struct([child.with_type(change(child.type)) for child in kind])
    if pa.types.is_map(kind):
        return pa.map_(change(kind.key_type), change(kind.item_type))
    return pa.large_list(change(kind.value_type)) if is_list(kind) else kind


def ordinary_type(kind: pa.DataType) -> pa.DataType:
    """Return the type with views and runs as their ordinary equivalents, since they lack most kernels."""
    if pa.types.is_dictionary(kind):
        return pa.dictionary(kind.index_type, ordinary_type(kind.value_type), kind.ordered)
    if pa.types.is_run_end_encoded(kind):
        return ordinary_type(kind.value_type)
    if pa.types.is_list_view(kind) or pa.types.is_large_list_view(kind):
        return pa.large_list(ordinary_type(kind.value_type))
    if pa.types.is_string_view(kind):
        return pa.large_string()
    return pa.large_binary() if pa.types.is_binary_view(kind) else with_inner_types(kind, ordinary_type)


def ordinary(array: pa.Array) -> pa.Array:
    return rebuilt(array, ordinary_type(array.type), ordinary)


def rebuilt(array: pa.Array, kind: pa.DataType, change: Callable[[pa.Array], pa.Array]) -> pa.Array:
    """The array as `kind`, with `change` applied to what it nests. Arrow's cast cannot do that for all."""
    own = array.type
    if own == kind:
        return array
    if pa.types.is_run_end_encoded(own):
        rows = np.arange(array.offset, array.offset + len(array))
        return change(array.values).take(np.searchsorted(array.run_ends.to_numpy(), rows, "right"))
    if pa.types.is_struct(own):
        children = list(map(change, array.flatten()))
        return pa.StructArray.from_arrays(children, fields=list(kind), mask=array.is_null())
    if pa.types.is_map(own):
        offsets = pa.array(array.offsets.to_numpy())
        return pa.MapArray.from_arrays(
            offsets, change(array.keys), change(array.items), kind, mask=array.is_null()
        )
    if pa.types.is_large_list(kind):
        ends = np.cumsum(pc.list_value_length(array).fill_null(0).to_numpy(), dtype=np.int64)
        return pa.LargeListArray.from_arrays(
            np.append(0, ends), change(array.flatten()), kind, mask=array.is_null()
        )
    return array.cast(kind)


def without_blank_rows(batch: pa.RecordBatch, width: int) -> pa.RecordBatch:
    """Drop the rows whose first `width` columns are all null."""
    columns = batch.columns[:width]
    if not all(column.null_count for column in columns):
        return batch
    return batch.filter(reduce(pc.or_, (column.is_valid() for column in columns)))
