"""Parquet's variant columns as JSON text, shredded or not.

The layouts are those of VariantEncoding.md and VariantShredding.md in apache/parquet-format.
"""

import base64
import json
import struct
import uuid
from decimal import Decimal
from itertools import pairwise
from typing import Any

import pyarrow as pa

_NUMBERS = {3: "<b", 4: "<h", 5: "<i", 6: "<q", 7: "<d", 14: "<f"}
_DECIMAL_BYTES = {8: 4, 9: 8, 10: 16}
_TIMES = {
    11: pa.date32(),
    12: pa.timestamp("us", "UTC"),
    13: pa.timestamp("us"),
    17: pa.time64("us"),
    18: pa.timestamp("ns", "UTC"),
    19: pa.timestamp("ns"),
}


def is_variant(kind: pa.DataType) -> bool:
    kind = getattr(kind, "storage_type", kind)
    fields = {child.name: child.type for child in kind} if pa.types.is_struct(kind) else {}
    return "binary" in str(fields.pop("metadata", "")) and (
        bool(fields)
        and set(fields) <= {"value", "typed_value"}
        and "binary" in str(fields.get("value", "binary"))
    )


def variant_text(array: pa.Array) -> pa.Array:
    cells = getattr(array, "storage", array).to_pylist()
    return pa.array([cell and _json(_joined(cell, _keys(cell["metadata"]))) for cell in cells], pa.string())


def _joined(cell: dict[str, Any], keys: list[str]) -> Any:
    """Join a shredded variant: `typed_value` has what is of the expected type, and `value` the rest."""
    typed = cell.get("typed_value")
    rest = _decoded(memoryview(cell["value"]), keys) if cell.get("value") else None
    if isinstance(typed, dict):  # A field with neither part is absent from this object.
        present = {k: part for k, part in typed.items() if part and any(v is not None for v in part.values())}
        return dict(sorted(((rest or {}) | {k: _joined(part, keys) for k, part in present.items()}).items()))
    if isinstance(typed, list):
        return [_joined(part or {}, keys) for part in typed]
    return rest if typed is None else typed


def _integers(data: bytes | memoryview, start: int, width: int, count: int) -> list[int]:
    if start + width * count > len(data):
        raise ValueError("a variant is cut short")
    return [
        int.from_bytes(data[at : at + width], "little") for at in range(start, start + width * count, width)
    ]


def _keys(metadata: bytes) -> list[str]:
    width = (metadata[0] >> 6) + 1
    (count,) = _integers(metadata, 1, width, 1)
    text = metadata[1 + width * (count + 2) :]
    return [text[a:b].decode() for a, b in pairwise(_integers(metadata, 1 + width, width, count + 1))]


def _decoded(data: memoryview, keys: list[str]) -> Any:
    basic, header = data[0] & 3, data[0] >> 2
    if basic == 0:
        return _primitive(header, data[1:])
    if basic == 1:
        return str(data[1 : 1 + header], "utf-8")
    is_object, offset_width = basic == 2, (header & 3) + 1
    count_width = 4 if header & (16 if is_object else 4) else 1
    (count,) = _integers(data, 1, count_width, 1)
    id_width = (header >> 2 & 3) + 1 if is_object else 0
    at = 1 + count_width + id_width * count
    offsets, values = _integers(data, at, offset_width, count + 1), data[at + offset_width * (count + 1) :]
    # Each item ends where the next begins, so no byte is decoded twice.
    ends = dict(pairwise(sorted(offsets)))
    if len(set(offsets)) <= count:
        raise ValueError("a variant's items overlap")
    items = [_decoded(values[offset : ends[offset]], keys) for offset in offsets[:-1]]
    if not is_object:
        return items
    return {
        keys[key]: item
        for key, item in zip(_integers(data, 1 + count_width, id_width, count), items, strict=True)
    }


def _primitive(kind: int, data: memoryview) -> Any:
    if kind <= 2:
        return (None, True, False)[kind]
    if kind in _NUMBERS:
        return struct.unpack_from(_NUMBERS[kind], data)[0]
    if kind in _DECIMAL_BYTES:
        digits = int.from_bytes(data[1 : 1 + _DECIMAL_BYTES[kind]], "little", signed=True)
        return Decimal(f"{digits}e-{data[0]}")
    if kind in _TIMES:
        return pa.scalar(struct.unpack_from("<i" if kind == 11 else "<q", data)[0], _TIMES[kind]).as_py()
    if kind in (15, 16):
        content = bytes(data[4 : 4 + _integers(data, 0, 4, 1)[0]])
        return content if kind == 15 else content.decode()
    if kind == 20:
        return uuid.UUID(bytes=bytes(data[:16]))
    raise ValueError(f"a variant holds the unknown type {kind}")


def _json(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ",".join(f"{_json(key)}:{_json(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ",".join(map(_json, value)) + "]"
    if isinstance(value, Decimal):  # json would round it
        return f"{value:f}".rstrip("0").rstrip(".") if "." in f"{value:f}" else f"{value:f}"
    if isinstance(value, bytes):
        value = base64.b64encode(value).decode()
    return json.dumps(value, ensure_ascii=False, default=str)
