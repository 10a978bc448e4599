"""Rows packed into one column: a struct, a map, a vector, or any of these written as text."""

import ast
import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ramark_spark.tables.columns import is_list, is_text

Path = tuple[str, ...]
"""A column's name, then a field, key or position at each depth."""

MOST_MEMBERS = 2048
_DEEPEST = 6
_FEW_RECORDS = 2
_PROBE_ROWS = 2048
_PROBE_CELLS = 1 << 18
_VECTOR_FIELDS = {"size", "indices", "values"}
_SPARSE_TEXT = re.compile(r"\((\d+),\s*(\[[^\]]*\]),\s*(\[[^\]]*\])\)")
_PYTHON_ONLY = re.compile(r"(?<=[:,\[] )(?:nan|<NA>|NaT)(?=[,\]}])|\bnp\.\w+\(([^()]*)\)")


def leaves(path: Path, column: pa.Array | pa.ChunkedArray) -> Iterator[Path]:
    """The plain values in a column, as far as some of its rows show them; itself if it is plain."""
    if len(path) == 1:
        if not (pa.types.is_nested(column.type) or _holds_text(column.type)):
            yield path
            return
        step = max(1, len(column) // _PROBE_ROWS)
        column = column.take(np.arange(0, len(column), step))
    array = _single(column)
    keys = _keys(array) if len(path) <= _DEEPEST else []
    if not keys and not pa.types.is_nested(array.type):
        yield path
    if keys and (len(path) == 1 or len(keys) > _FEW_RECORDS) and records_in(array[:16]) is not None:
        return  # these are rows, not members
    for key, member in zip(keys, _members(array, keys), strict=True):
        yield from leaves((*path, key), member)


def unpack(column: pa.Array | pa.ChunkedArray, paths: Sequence[Path]) -> dict[Path, pa.Array]:
    """What lies at each path below the column. A row that has nothing there gives null."""
    array = _single(column)
    found: dict[Path, pa.Array] = {}
    keys = list(dict.fromkeys(path[0] for path in paths if path))
    for key, member in zip(keys, _members(array, keys), strict=True):
        below = unpack(member, [path[1:] for path in paths if path[:1] == (key,)])
        found |= {(key, *path): values for path, values in below.items()}
    return found | ({(): array} if () in paths else {})


def records_in(column: pa.Array | pa.ChunkedArray) -> pa.Array | None:
    """Return all the records in order if each cell lists several, and otherwise None."""
    array = _single(column)
    if is_list(array.type):
        kind = array.type.value_type
        holds_records = (pa.types.is_struct(kind) and not _is_entry(kind)) or is_list(kind)
        return array.flatten() if holds_records or pa.types.is_map(kind) else None
    if _holds_text(array.type):
        first = next(iter(_parsed(array.drop_null()[:1])), None)
        if isinstance(first, list) and first and isinstance(first[0], dict | list):
            cells = (cell for cell in _parsed(array) if isinstance(cell, list))
            return pa.array([_as_text(record) for cell in cells for record in cell], pa.large_string())
    return None


def _single(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    array = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    if isinstance(array, pa.ExtensionArray):
        array = array.storage
    if pa.types.is_map(array.type):
        entry = pa.struct([array.type.key_field, array.type.item_field])
        return array.cast(pa.list_(entry))
    return array.dictionary_decode() if pa.types.is_dictionary(array.type) else array


def _holds_text(kind: pa.DataType) -> bool:
    if isinstance(kind, pa.BaseExtensionType):
        return True  # whatever it stores is looked at
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    return bool(is_text(kind) or pa.types.is_binary(kind) or pa.types.is_large_binary(kind))


def _is_entry(kind: pa.DataType) -> bool:
    """Say whether this is the entry of a map, or of a list of names and values that serves as one."""
    is_pair = pa.types.is_struct(kind) and kind.num_fields == 2
    return (
        is_pair and kind[0].name.lower() in ("key", "keys", "name") and not pa.types.is_nested(kind[0].type)
    )


def _is_vector(kind: pa.DataType) -> bool:
    """Say whether this is a vector as Spark's machine learning library stores one, dense or sparse."""
    if not pa.types.is_struct(kind) or not {field.name for field in kind} >= _VECTOR_FIELDS:
        return False
    return is_list(kind["indices"].type) and is_list(kind["values"].type)


def _keys(array: pa.Array) -> list[str]:
    kind = array.type
    if _is_vector(kind):
        lengths = pc.coalesce(
            pc.struct_field(array, "size").cast(pa.int64()),
            pc.list_value_length(pc.struct_field(array, "values")).cast(pa.int64()),
        )
        return _positions(lengths.drop_null().to_pylist())
    if pa.types.is_struct(kind):
        return [name for name, count in Counter(field.name for field in kind).items() if count == 1]
    if is_list(kind) and _is_entry(kind.value_type):
        return _commonest(pc.struct_field(array.flatten(), 0).cast(pa.string()).drop_null().to_pylist())
    if is_list(kind):
        return _positions(pc.list_value_length(array).drop_null().to_pylist())
    if not _holds_text(kind):
        return []
    present = array.drop_null()
    if 2 * sum(cell is not None for cell in _parsed(present[:16])) <= len(present[:16]):
        return []
    cells = _parsed(present[: max(16, 16 * _PROBE_CELLS * len(present) // max(present.nbytes, 1))])
    named = _commonest([_encodable(str(key)) for cell in cells if isinstance(cell, dict) for key in cell])
    return named or _positions([len(cell) for cell in cells if isinstance(cell, list)])


def _commonest(keys: list[str]) -> list[str]:
    """Return the commonest keys in the order in which they came, which keeps one-hot columns together."""
    counts = Counter(keys)
    kept = {key for key, count in counts.most_common(MOST_MEMBERS) if count > 1}
    return [key for key in counts if key in kept]


def _positions(lengths: list[int]) -> list[str]:
    """Name the positions if most lists are equally long. In a list of tags, a position means nothing."""
    if not lengths:
        return []
    ((length, count),) = Counter(lengths).most_common(1)
    return (
        [str(place) for place in range(length)] if 2 * count > len(lengths) and length <= MOST_MEMBERS else []
    )


def _members(array: pa.Array, keys: list[str]) -> list[pa.Array]:
    kind = array.type
    if not keys:
        return []
    if _is_vector(kind):
        return _of_vectors(array, [int(key) for key in keys])
    if pa.types.is_struct(kind):
        return [pc.struct_field(array, [kind.get_field_index(key)]) for key in keys]
    if is_list(kind):
        rows, places = _layout(array)
        values = array.flatten()
        if _is_entry(kind.value_type):
            own = pc.index_in(pc.struct_field(values, 0).cast(pa.string()), value_set=pa.array(keys))
            places, values = own.fill_null(-1).to_numpy(), pc.struct_field(values, 1)
            wanted = list(range(len(keys)))
        else:
            wanted = [int(key) for key in keys]
        sources = _scattered(len(array), wanted, rows, places, np.arange(len(values)), -1)
        return [values.take(pa.array(source, mask=source < 0)) for source in sources]
    cells = _parsed(array) if _holds_text(kind) else [None] * len(array)
    records = [
        {str(k): v for k, v in (enumerate(cell) if isinstance(cell, list) else (cell or {}).items())}
        for cell in cells
    ]
    return [pa.array([_as_text(record.get(key)) for record in records], pa.string()) for key in keys]


def _layout(lists: pa.Array) -> tuple[Any, Any]:
    """Return the row of each value of the flattened lists, and its position in that row."""
    lengths = pc.list_value_length(lists).fill_null(0).to_numpy().astype(np.intp)
    rows = np.repeat(np.arange(len(lists)), lengths)
    return rows, np.arange(len(rows)) - (np.cumsum(lengths) - lengths)[rows]


def _scattered(count: int, wanted: list[int], rows: Any, places: Any, values: Any, blank: float) -> Any:
    """Shape (wanted, count): each value at its place and row."""
    slots = np.full(max(wanted) + 2, -1)
    slots[wanted] = np.arange(len(wanted))
    slot = slots[places.clip(-1, len(slots) - 1)]
    result = np.full((len(wanted), count), blank, values.dtype)
    result[slot[slot >= 0], rows[slot >= 0]] = values[slot >= 0]
    return result


def _of_vectors(array: pa.Array, wanted: list[int]) -> list[pa.Array]:
    indices, values = (pc.struct_field(array, name) for name in ("indices", "values"))
    (rows, places), (sparse_rows, positions) = _layout(values), _layout(indices)
    starts = np.searchsorted(rows, sparse_rows) + positions
    has_value = starts < np.searchsorted(rows, sparse_rows, "right")
    places[starts[has_value]] = indices.flatten().fill_null(-1).to_numpy()[has_value]
    numbers = values.flatten().cast(pa.float64()).to_numpy(zero_copy_only=False)
    is_null = values.is_null().to_numpy(zero_copy_only=False)
    return [pa.array(row, mask=is_null) for row in _scattered(len(array), wanted, rows, places, numbers, 0)]


def _parsed(texts: pa.Array) -> list[dict[Any, Any] | list[Any] | None]:
    return [_parse(text) for text in texts.to_pylist()]


def _parse(cell: str | bytes | None) -> dict[Any, Any] | list[Any] | None:
    """Parse JSON, or a row as Python, NumPy or Spark prints it. Return None for anything else."""
    text = (cell.decode(errors="replace") if isinstance(cell, bytes) else cell or "").strip()
    if text[:1] + text[-1:] not in ("{}", "[]", "()"):
        return None
    for read in (json.loads, _read_numbers, _read_python):
        with suppress(
            ValueError, SyntaxError, TypeError, IndexError, OverflowError, RecursionError, MemoryError
        ):
            value = read(text)
            if isinstance(value, dict | list):
                return value
            return list(value) if isinstance(value, tuple) else None
    return None


def _read_numbers(text: str) -> list[float]:
    if (sparse := _SPARSE_TEXT.fullmatch(text)) and int(sparse[1]) <= MOST_MEMBERS:
        dense = [0.0] * int(sparse[1])
        for place, value in zip(_read_numbers(sparse[2]), _read_numbers(sparse[3]), strict=True):
            dense[int(place)] = value
        return dense
    return [float(word) for word in text[1:-1].replace(",", " ").split()]


def _read_python(text: str) -> Any:
    return ast.literal_eval(_PYTHON_ONLY.sub(lambda found: (found[1] or "nan").replace("nan", "None"), text))


def _encodable(text: str) -> str:
    """Replace any half of a surrogate pair, which JSON may hold."""
    return text.encode(errors="replace").decode()


def _as_text(value: Any) -> str | None:
    if value is None:
        return None
    if isinstance(value, str):
        return value if value.isascii() else _encodable(value)
    if isinstance(value, dict | list | tuple):
        return json.dumps(value, default=str, skipkeys=True)
    return str(value) if value == value else None
