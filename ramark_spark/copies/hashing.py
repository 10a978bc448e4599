"""A salted 64-bit hash of each row's values, whichever way Arrow stores them and in whatever column order.

The ids of stored data sets, and which rows nobody gets, follow from it, so tests hold fixed vectors.
"""

import hashlib
from collections.abc import Iterable
from typing import TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyarrow import types

from ramark_spark.profile.cells import Indices
from ramark_spark.profile.compiled import compiled
from ramark_spark.tables.columns import is_list, is_text

Hashes = NDArray[np.uint64]
_Number = TypeVar("_Number", bound=np.generic)

NULL_HASH = np.uint64(0x6E756C6C6E756C6C)
_DIGEST_TURN = -4
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def row_hashes(rows: pa.Table | pa.RecordBatch, salt: bytes) -> Hashes:
    return _joined(zip(rows.schema.names, rows.columns, strict=True), rows.num_rows, salt)


def value_hashes(column: pa.Array | pa.ChunkedArray) -> Hashes:
    """Hash each value, equal ones alike. A number is its own bits, so the hashes are not yet uniform."""
    if isinstance(column, pa.ChunkedArray):
        parts = [value_hashes(chunk) for chunk in column.chunks]
        return parts[0] if len(parts) == 1 else np.concatenate([np.empty(0, np.uint64), *parts])
    if column.null_count == len(column):
        return np.full(len(column), NULL_HASH)
    hashes = _of_present(column)
    if column.null_count:
        hashes = np.where(column.is_null().to_numpy(zero_copy_only=False), NULL_HASH, hashes)
    return hashes


def mixed(hashes: Hashes, turn: int | Indices = 0) -> Hashes:
    """Fresh uniform numbers from old ones, and others for each `turn`."""
    result = np.zeros(len(hashes), np.uint64)
    _add_mixed(result, _frozen(hashes + np.atleast_1d(turn).astype(np.uint64) * _GOLDEN), _GOLDEN)
    return result


def digest_of(hashes: Hashes) -> int:
    """Return the digest of a multiset of rows. Those of a table's parts add up to its own, modulo 2^64.

    A row's hash is a sum over its cells, so the hashes' own sum would miss two rows that trade a value.
    """
    return int(mixed(hashes, _DIGEST_TURN).sum(dtype=np.uint64))


def occurrences(hashes: Hashes) -> tuple[Indices, Indices]:
    """For each row: how many identical ones come before it, and how many there are in all."""
    order = np.argsort(hashes, kind="stable")
    _, first, counts = np.unique(hashes[order], return_index=True, return_counts=True)
    before, copies = np.empty((2, len(hashes)), np.intp)
    before[order] = np.arange(len(hashes)) - np.repeat(first, counts)
    copies[order] = np.repeat(counts, counts)
    return before, copies


def is_among(hashes: Hashes, wanted: Hashes) -> NDArray[np.bool_]:
    """Do what `np.isin` does, through Arrow's hash table, which is several times as fast."""
    return np.asarray(pc.is_in(pa.array(hashes), pa.array(wanted)).to_numpy(zero_copy_only=False))


def _joined(columns: Iterable[tuple[str, pa.Array | pa.ChunkedArray]], rows: int, salt: bytes) -> Hashes:
    total = np.zeros(rows, np.uint64)
    for name, column in columns:
        own = hashlib.blake2b(name.encode(), digest_size=8, key=salt).digest()
        _add_mixed(total, _frozen(value_hashes(column)), np.uint64(int.from_bytes(own, "little")))
    return total


def _of_present(column: pa.Array) -> Hashes:
    """Hash the values that are present. A null cell may get anything at all."""
    kind = column.type
    if isinstance(kind, pa.BaseExtensionType):
        return value_hashes(column.storage)
    if types.is_dictionary(kind):
        return np.asarray(value_hashes(column.dictionary)[column.indices.fill_null(0).to_numpy()])
    if types.is_floating(kind):
        numbers = _stored(column.cast(pa.float64()), np.float64)
        is_nan = np.isnan(numbers)
        return (np.where(is_nan, np.nan, numbers) if is_nan.any() else numbers).view(np.uint64)
    if types.is_integer(kind) or types.is_boolean(kind):
        return _stored(column.cast(pa.int64(), safe=False), np.uint64)
    if types.is_timestamp(kind):
        return _stored(column.cast(pa.timestamp("us", kind.tz), safe=False), np.uint64)
    if types.is_date(kind):
        return value_hashes(column.cast(pa.date32(), safe=False).view(pa.int32()))
    if types.is_time(kind) or types.is_duration(kind):
        return value_hashes(column.view(pa.int64() if kind.bit_width == 64 else pa.int32()))
    if types.is_decimal(kind):
        wide = column.cast(pa.decimal128(kind.precision, kind.scale)) if kind.precision <= 38 else column
        return value_hashes(wide.view(pa.binary(wide.type.byte_width)))
    if types.is_struct(kind):
        return _joined(zip(kind.names, column.flatten(), strict=True), len(column), b"")
    if types.is_map(kind) or is_list(kind):
        return _of_lists(column)
    is_bytes = types.is_binary, types.is_large_binary, types.is_fixed_size_binary, types.is_binary_view
    if not (is_text(kind) or any(test(kind) for test in is_bytes)):
        column = pa.array(map(repr, column.to_pylist()), pa.large_string())
    column = column.cast(pa.large_binary())
    offsets = np.frombuffer(column.buffers()[1], np.int64, len(column) + 1, 8 * column.offset)
    hashes = np.empty(len(column), np.uint64)
    _hash_bytes(_frozen(offsets), _frozen(np.frombuffer(column.buffers()[2] or b"", np.uint8)), hashes)
    return hashes


def _of_lists(column: pa.Array) -> Hashes:
    if types.is_map(kind := column.type):
        column = column.cast(pa.list_(pa.struct([kind.key_field, kind.item_field])))
    lengths = pc.list_value_length(column).fill_null(0).to_numpy().astype(np.intp)
    items, ends = column.flatten(), np.cumsum(lengths)
    if types.is_map(kind):  # the names of a map's two fields differ from writer to writer
        items = pa.StructArray.from_arrays(items.flatten(), ["key", "value"])
    places = np.arange(len(items)) - np.repeat(ends - lengths, lengths)
    sums = np.concatenate([np.zeros(1, np.uint64), np.cumsum(mixed(mixed(value_hashes(items)), places))])
    return np.asarray(sums[ends] - sums[ends - lengths])


def _stored(column: pa.Array, kind: type[_Number]) -> NDArray[_Number]:
    return np.frombuffer(column.buffers()[1], kind, len(column), 8 * column.offset)


def _frozen(array: NDArray[_Number]) -> NDArray[_Number]:
    """Return a read-only view, so that one compiled form serves Arrow's buffers and ours."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


@compiled
def _add_mixed(total: Hashes, values: Hashes, salt: np.uint64) -> None:
    """Add each salted value to `total`, mixed as in SplitMix64 (Steele, Lea and Flood 2014)."""
    for i in range(len(total)):
        z = values[i] ^ salt
        z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        total[i] += z ^ (z >> np.uint64(31))


@compiled
def _hash_bytes(offsets: NDArray[np.int64], data: NDArray[np.uint8], hashes: Hashes) -> None:
    """Hash each run of bytes with FNV-1a."""
    for i in range(len(hashes)):
        z = np.uint64(0xCBF29CE484222325)
        for byte in data[offsets[i] : offsets[i + 1]]:
            z = (z ^ np.uint64(byte)) * np.uint64(0x100000001B3)
        hashes[i] = z
