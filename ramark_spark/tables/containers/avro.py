"""Avro's container. Its blocks are unpacked here, because fastavro would let one swell without bound."""

import io
import json
import zlib
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

import pyarrow as pa

from ramark_spark.errors import TableError
from ramark_spark.tables import limits
from ramark_spark.tables.compression import codec_of, inflated
from ramark_spark.tables.containers.scratch import Spools
from ramark_spark.tables.formats import Part

_MOST_BLOCK_BYTES = limits.MAX_ROW_BYTES
_MARK_BYTES = 16
_HEADER = {
    "type": "record",
    "name": "header",
    "fields": [
        {"name": "magic", "type": {"type": "fixed", "name": "magic", "size": 4}},
        {"name": "meta", "type": {"type": "map", "values": "bytes"}},
        {"name": "sync", "type": {"type": "fixed", "name": "sync", "size": _MARK_BYTES}},
    ],
}


def unpack_avro(part: Part, spools: Spools) -> None:
    def record(row: Any) -> dict[str, Any]:
        cells = row if isinstance(row, dict) else {"value": row}
        numbers = {name: float(cell) for name, cell in cells.items() if isinstance(cell, Decimal)}
        return {**part.partition, **cells, **numbers}

    with part.open() as file:
        spools.add_records("rows", map(record, _rows(_Remainder(file), part, spools)))


class _Remainder:
    """This file refuses a read beyond its end, before any memory is taken for it."""

    def __init__(self, file: pa.NativeFile) -> None:
        self._file, self.left = file, file.size()

    def read(self, size: int, /) -> bytes:
        if not 0 <= size <= self.left:
            raise ValueError("it ends within a block")
        self.left -= size
        return bytes(self._file.read(size))


def _rows(file: Any, part: Part, spools: Spools) -> Iterator[Any]:
    import fastavro

    header: Any = fastavro.schemaless_reader(file, _HEADER, None)
    if header["magic"] != b"Obj\x01":
        raise ValueError("it does not begin as an Avro file does")
    codec = header["meta"].pop("avro.codec", b"null").decode()
    _is_empty(json.loads(header["meta"].get("avro.schema", "0")), {"null"})
    unpacked = 0
    while file.left:
        count: Any = fastavro.schemaless_reader(file, "long", None)
        packed: Any = fastavro.schemaless_reader(file, "bytes", None)
        if file.read(_MARK_BYTES) != header["sync"]:
            raise ValueError("a block lacks its end mark")
        block = _unpacked(packed, codec, part.name)
        limits.check_expansion(unpacked := unpacked + len(block), part.size, part.name)
        if not 0 <= count <= len(block):
            raise ValueError("a block declares more rows than it has bytes")
        spools.expect_rows(count)
        plain = io.BytesIO()
        for schema, value in ((_HEADER, header), ("long", count), ("bytes", block)):
            fastavro.schemaless_writer(plain, schema, value)
        yield from fastavro.reader(io.BytesIO(plain.getvalue() + header["sync"]))


def _is_empty(schema: Any, empty: set[str]) -> bool:
    """Say whether a type takes no bytes. An array of such a type could be endless, and is refused."""
    if isinstance(schema, list):
        return not [_is_empty(branch, empty) for branch in schema]
    if not isinstance(schema, dict):
        return str(schema).rpartition(".")[2] in empty
    if _is_empty(schema.get("items"), empty):
        raise ValueError("it has an array whose items take no bytes")
    _is_empty(schema.get("values"), empty)
    fields = [_is_empty(field, empty) for field in schema.get("fields", ())]
    if ("fields" in schema and all(fields)) or schema.get("size") == 0:
        empty.add(str(schema.get("name")).rpartition(".")[2])
        return True
    return _is_empty(schema.get("type"), empty)


def _unpacked(packed: bytes, codec: str, name: str) -> bytes:
    if codec == "null":
        return packed
    if codec == "deflate":
        block = zlib.decompressobj(-zlib.MAX_WBITS).decompress(packed, _MOST_BLOCK_BYTES + 1)
    elif codec == "snappy":
        _check_size(size := _snappy_size(packed), name)
        block = pa.decompress(packed[:-4], size, "snappy", asbytes=True)
        if zlib.crc32(block) != int.from_bytes(packed[-4:]):
            raise ValueError("a block fails its checksum")
    elif codec_of(packed):  # Zstandard, bzip2 and xz say what they are.
        with inflated(pa.BufferReader(packed), name) as stream:
            block = b"".join(_pieces(stream, name))
    else:
        raise TableError(f"{name} is compressed with {codec[:20]!r}, which is not read. Export it again.")
    _check_size(len(block), name)
    return block


def _pieces(stream: Any, name: str) -> Iterator[bytes]:
    size = 0
    while piece := stream.read(1 << 20):
        _check_size(size := size + len(piece), name)
        yield piece


def _snappy_size(packed: bytes) -> int:
    """Read the length with which Snappy's data starts: seven bits a byte, lowest first."""
    size = 0
    for place, byte in enumerate(packed[:5]):
        size |= (byte & 0x7F) << 7 * place
        if byte < 0x80:
            break
    return size


def _check_size(size: int, name: str) -> None:
    if size > _MOST_BLOCK_BYTES:
        raise limits.past_limits(f"{name} has a block above the limit of {_MOST_BLOCK_BYTES >> 20} MiB")
