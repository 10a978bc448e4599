"""Arrow's many types, reduced to the few that the coders handle, and restored afterwards."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from ramark_spark.columns.column import Numbers

INT64_DIGITS = 18


def plain_type(kind: pa.DataType) -> pa.DataType:
    """The type without its storage tricks: one that every Arrow kernel takes."""
    if isinstance(kind, pa.BaseExtensionType):
        return plain_type(kind.storage_type)
    if types.is_dictionary(kind) or types.is_run_end_encoded(kind):
        return plain_type(kind.value_type)
    if types.is_string(kind) or types.is_string_view(kind):
        return pa.large_string()
    if types.is_binary(kind) or types.is_binary_view(kind):
        return pa.large_binary()
    if types.is_float16(kind):
        return pa.float32()
    if types.is_decimal(kind) and kind.bit_width < 128:
        return pa.decimal128(kind.precision, kind.scale)
    return kind


def to_plain(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """One array of the plain type, with one bit pattern for zero and one for NaN."""
    kind = column.type
    if isinstance(column, pa.ChunkedArray):
        chunks = [to_plain(chunk) for chunk in column.chunks] or [pa.nulls(0, plain_type(kind))]
        return chunks[0] if len(chunks) == 1 else pa.concat_arrays(chunks)
    if isinstance(kind, pa.BaseExtensionType):
        return to_plain(column.storage)
    if types.is_dictionary(kind):
        return to_plain(column.dictionary).take(column.indices)
    if types.is_run_end_encoded(kind):
        return to_plain(pc.run_end_decode(column))
    array = column if kind == plain_type(kind) else column.cast(plain_type(kind))
    if types.is_floating(kind):
        if not array.null_count:  # NumPy's calls cost a tenth of Arrow's, which tells in a block of rows
            numbers = array.to_numpy()
            return from_numbers(np.where(np.isnan(numbers), np.nan, numbers + 0), array.type)
        zero, nan = pa.scalar(0.0, array.type), pa.scalar(np.nan, array.type)
        return pc.if_else(pc.is_nan(array), nan, pc.add(array, zero))
    return array


def from_plain(array: pa.Array, kind: pa.DataType) -> pa.Array:
    if array.type == kind:
        return array
    if isinstance(kind, pa.BaseExtensionType):
        return pa.ExtensionArray.from_storage(kind, from_plain(array, kind.storage_type))
    if types.is_dictionary(kind):
        coded = array if types.is_dictionary(array.type) else array.dictionary_encode()
        indices, values = coded.indices.cast(kind.index_type), from_plain(coded.dictionary, kind.value_type)
        return pa.DictionaryArray.from_arrays(indices, values, ordered=kind.ordered)
    if types.is_dictionary(array.type):
        return from_plain(array.dictionary_decode(), kind)
    if types.is_run_end_encoded(kind):
        return pc.run_end_encode(from_plain(array, kind.value_type), run_end_type=kind.run_end_type)
    return array.cast(kind)


def is_bytes(kind: pa.DataType) -> bool:
    """Whether a plain type holds text or binary data."""
    return kind in (pa.large_string(), pa.large_binary()) or types.is_fixed_size_binary(kind)


def is_number(kind: pa.DataType) -> bool:
    return bool(types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind))


def is_time(kind: pa.DataType) -> bool:
    return bool(types.is_temporal(kind) and not types.is_interval(kind))


def to_numbers(array: pa.Array) -> Numbers:
    """Exact values of an array without nulls. Times count their unit, and decimals their last digit."""
    kind = array.type
    if types.is_decimal(kind):
        width = kind.byte_width
        data = memoryview(array.buffers()[1] or b"")[array.offset * width :][: len(array) * width]
        if kind.precision <= INT64_DIGITS:
            return np.frombuffer(data, np.int64)[:: width // 8].copy()
        return unpack_integers(bytes(data), width)
    if is_time(kind):
        array = array.view(pa.int32() if kind.bit_width == 32 else pa.int64())
    exact = np.float64 if types.is_floating(kind) else np.uint64 if kind == pa.uint64() else np.int64
    return np.asarray(array.to_numpy(zero_copy_only=False), dtype=exact)


def from_numbers(numbers: Numbers, kind: pa.DataType) -> pa.Array:
    """The inverse of `to_numbers`."""
    if types.is_decimal(kind):
        if numbers.dtype == object:
            data = pack_integers(numbers, kind.byte_width)
        else:
            words = np.repeat(numbers.astype(np.int64)[:, None], kind.byte_width // 8, axis=1)
            words[:, 1:] >>= 63  # two's complement: the upper words repeat the sign
            data = words.tobytes()
        return pa.Array.from_buffers(kind, len(numbers), [None, pa.py_buffer(data)])
    if types.is_boolean(kind):
        return pa.array(numbers != 0)
    letter = "f" if types.is_floating(kind) else "u" if types.is_unsigned_integer(kind) else "i"
    stored = np.ascontiguousarray(numbers, dtype=f"{letter}{kind.byte_width}")
    return pa.Array.from_buffers(kind, len(stored), [None, pa.py_buffer(stored)])


def pack_integers(numbers: Numbers, width: int) -> bytes:
    return b"".join(number.to_bytes(width, "little", signed=True) for number in numbers)


def unpack_integers(data: bytes, width: int) -> Numbers:
    starts = range(0, len(data), width)
    return np.array([int.from_bytes(data[i : i + width], "little", signed=True) for i in starts], object)


def whole_range(kind: pa.DataType) -> tuple[int, int]:
    """The least and greatest whole number up to which a numeric type skips none."""
    if types.is_integer(kind):
        limits = np.iinfo(f"{'u' if types.is_unsigned_integer(kind) else 'i'}{kind.byte_width}")
        return int(limits.min), int(limits.max)
    if types.is_decimal(kind):
        top = 10 ** max(kind.precision - kind.scale, 0) - 1
    else:
        top = 2 ** (np.finfo(f"f{kind.byte_width}").nmant + 1)
    return -top, top
