"""Hashes of a table's key column."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ramark_spark.copies.hashing import NULL_HASH, Hashes, mixed, value_hashes
from ramark_spark.copies.survey import flattened

_WHOLE = r"^(?:\+|(-))?0*([0-9]{1,38})(?:\.0*)?$"
_FRACTION = r"^-?(?:[0-9]{0,38}\.[0-9]+|[0-9]{1,38}(?:\.[0-9]*)?e[+-]?[0-9]{1,2})$"


def key_hashes(column: pa.Array | pa.ChunkedArray) -> Hashes:
    """Cut the hashes to 40 bits, so that none gives back a long key. A short one can be guessed."""
    return mixed(plain_key_hashes(column)) >> np.uint64(24)


def plain_key_hashes(column: pa.Array | pa.ChunkedArray) -> Hashes:
    """Hash keys alike however they were saved: 42, 42.0, "042" and " 42" are one, and case does not count."""
    plain = flattened(pa.table([column], names=["key"]))
    if not plain.num_columns:
        return np.full(len(column), NULL_HASH)
    keys = plain[0]
    if pa.types.is_floating(keys.type):
        keys = pc.if_else(pc.less(pc.abs(keys), 2.0**63), keys, None).cast(pa.int64(), safe=False)
    if pa.types.is_integer(keys.type) or not (
        pa.types.is_large_string(keys.type) or pa.types.is_decimal(keys.type)
    ):
        return value_hashes(keys)
    text = pc.utf8_lower(pc.utf8_trim_whitespace(keys.cast(pa.string())))
    whole = pc.struct_field(pc.extract_regex(text, r"^(?P<whole>-?\d{1,18})(?:\.0*)?$"), "whole").cast(
        pa.int64()
    )
    return np.where(np.asarray(whole.is_valid()), value_hashes(whole), value_hashes(text))


def joining_hashes(column: pa.ChunkedArray) -> Hashes:
    """Hash a `flattened` column so that keys which a database might join are one. None is ever stored.

    A number is the same whatever its type or spelling. In text, case and outer spaces do not count.
    """
    if pa.types.is_float32(column.type):  # Its 0.1 is not that of a double, but is written alike.
        written = column.cast(pa.string()).cast(pa.float64())
        column = pc.if_else(pc.equal(column, pc.floor(column)), column.cast(pa.float64()), written)
    if not (pa.types.is_large_string(column.type) or pa.types.is_decimal(column.type)):
        return exact_key_hashes(column)
    text = pc.utf8_lower(pc.utf8_trim_whitespace(column.cast(pa.large_string())))
    hashes = value_hashes(text).copy()
    if (is_fraction := _matches(text, _FRACTION)).any():
        hashes[is_fraction] = exact_key_hashes(text.filter(is_fraction).cast(pa.float64()))
    if (is_whole := _matches(text, _WHOLE)).any():
        digits = pc.replace_substring_regex(text.filter(is_whole), _WHOLE, r"\1\2")
        wide = digits.cast(pa.decimal128(38)).combine_chunks()
        low, high = (
            np.frombuffer(wide.buffers()[1], np.uint64, 2 * len(wide), 16 * wide.offset).reshape(-1, 2).T
        )
        hashes[is_whole] = np.where((high == 0) | (~high == 0), low, low ^ mixed(high))
    return hashes


def _matches(text: pa.ChunkedArray, pattern: str) -> np.typing.NDArray[np.bool_]:
    return np.asarray(pc.match_substring_regex(text, pattern).fill_null(False), bool)


def exact_key_hashes(column: pa.ChunkedArray) -> Hashes:
    """Hash a `flattened` column so that different keys stay apart. Only 42, 42.0 and "42" are one."""
    if pa.types.is_floating(column.type):
        is_whole = pc.and_(pc.equal(column, pc.floor(column)), pc.less(pc.abs(column), 2.0**63))
    elif pa.types.is_large_string(column.type):
        is_whole = pc.match_substring_regex(column, r"^(0|-?[1-9][0-9]{0,17})$")
    else:
        return value_hashes(column)
    whole = pc.if_else(is_whole, column, None).cast(pa.int64(), safe=False)
    return np.where(np.asarray(whole.is_valid()), value_hashes(whole), value_hashes(column))
