"""A share of one Parquet file, with all that is needed to read it as rows of its table."""

import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from ramark_spark.tables import storage
from ramark_spark.tables.columns import is_list, make_batch, ordinary, selected, unique_names
from ramark_spark.tables.options import StorageOptions
from ramark_spark.tables.variant import is_variant, variant_text

BATCH_CELLS = 1 << 21
DAMAGED = "The file is damaged or incomplete; copy or export it again."

_PHYSICAL_NAME = b"delta.columnMapping.physicalName"
_COLUMN_ID = b"delta.columnMapping.id"
_FIELD_ID = b"PARQUET:field_id"


@dataclass(frozen=True)
class Piece:
    uri: str
    schema: pa.Schema = field(repr=False)
    """The table's columns; under column mapping, with their physical names and ids as field metadata."""
    size: int = 0
    """Roughly the bytes to read."""
    rows: int | None = None
    """Live rows, where they are known without opening the file."""
    constants: Mapping[str, Any] = field(default_factory=dict)
    """Partition values by column."""
    share: tuple[int, int] = (0, 1)
    """(i, n): the i-th of n equal runs of row groups. Planning thus opens no data file."""
    deleted: bytes | None = field(default=None, repr=False)
    """These are the deleted rows, as `pack_deleted` gives them."""
    mapping: str = "none"
    storage_options: StorageOptions = field(default=None, repr=False)

    def split(self, piece_bytes: int) -> list["Piece"]:
        """A whole file as pieces of about that size. Some are empty if it has too few row groups."""
        count = -(-self.size // piece_bytes)
        if count <= 1:
            return [self]
        return [replace(self, size=self.size // count, rows=None, share=(i, count)) for i in range(count)]


def batch_rows(columns: int) -> int:
    return min(max(BATCH_CELLS // max(columns, 1), 256), 1 << 17)


def pack_deleted(deleted: NDArray[np.bool_]) -> bytes:
    return zlib.compress(np.packbits(deleted).tobytes(), 1)


def unpack_deleted(packed: bytes | None, rows: int) -> NDArray[np.bool_]:
    """Say for each of a file's rows whether it is deleted."""
    if packed is None:
        return np.zeros(rows, np.bool_)
    # A vector may stop at its last deleted row; unpackbits pads it with zeros.
    return np.unpackbits(np.frombuffer(zlib.decompress(packed), np.uint8), count=rows).astype(np.bool_)


def open_parquet(file: pa.NativeFile, *, remote: bool = False) -> pq.ParquetFile:
    # Spark's INT96 timestamps overflow nanoseconds outside the years 1677 to 2262.
    return pq.ParquetFile(
        file,
        coerce_int96_timestamp_unit="us",
        page_checksum_verification=True,
        pre_buffer=remote,
        buffer_size=0 if remote else 1 << 16,
    )


def logical_schema(schema: pa.Schema) -> pa.Schema:
    """The schema without metadata, every field nullable, and variants as JSON text."""
    return pa.schema([(column.name, _logical_type(column.type)) for column in schema])


def _logical_type(kind: pa.DataType) -> pa.DataType:
    if is_variant(kind):
        return pa.string()
    if pa.types.is_struct(kind):
        return pa.struct([(child.name, _logical_type(child.type)) for child in kind])
    if pa.types.is_map(kind):
        return pa.map_(_logical_type(kind.key_type), _logical_type(kind.item_type))
    return pa.list_(_logical_type(kind.value_type)) if pa.types.is_list(kind) else kind


def read_piece(piece: Piece, columns: Sequence[str] | None = None) -> Iterator[pa.RecordBatch]:
    """The piece's live rows under their logical names, partition columns included."""
    wanted = selected(piece.schema, columns, storage.display(piece.uri))
    schema = logical_schema(wanted)
    with (
        storage.failures("read", piece.uri, piece.storage_options, DAMAGED),
        storage.open_file(piece.uri, piece.storage_options) as file,
    ):
        parquet = open_parquet(file, remote=not storage.is_local(piece.uri))
        stored = parquet.schema_arrow
        every_place = dict(zip(piece.schema.names, _places(piece.schema, stored, piece.mapping), strict=True))
        places = [every_place[name] for name in wanted.names]
        needed = sorted({place for place in places if place is not None})
        slots = {place: slot for slot, place in enumerate(needed)}
        for batch in _live_rows(parquet, piece, needed):
            arrays = []
            for column, logical, place in zip(wanted, schema.types, places, strict=True):
                if column.name in piece.constants:
                    arrays.append(pa.repeat(pa.scalar(piece.constants[column.name], logical), len(batch)))
                elif place is None:
                    arrays.append(pa.nulls(len(batch), logical))
                else:
                    arrays.append(_conform(ordinary(batch.column(slots[place])), column.type, piece.mapping))
            yield make_batch(arrays, schema, len(batch))


def _live_rows(parquet: pq.ParquetFile, piece: Piece, places: list[int]) -> Iterator[pa.RecordBatch]:
    metadata = parquet.metadata
    keep = None if piece.deleted is None else ~unpack_deleted(piece.deleted, metadata.num_rows)
    # Columns go by leaf position: as a name, "a.b" would also select field b of struct a.
    ends = np.cumsum([0, *(_leaves(kind) for kind in parquet.schema_arrow.types)])
    leaves = [leaf for place in places for leaf in range(ends[place], ends[place + 1])]
    index, count = piece.share
    groups = metadata.num_row_groups
    first, last = groups * index // count, groups * (index + 1) // count
    row = sum(metadata.row_group(group).num_rows for group in range(first))
    for group in range(first, last):
        for batch in parquet.reader.iter_batches(batch_rows(len(leaves)), [group], column_indices=leaves):
            yield batch if keep is None else batch.filter(pa.array(keep[row : row + len(batch)]))
            row += len(batch)


def _leaves(kind: pa.DataType) -> int:
    kind = getattr(kind, "storage_type", kind)
    return sum(_leaves(kind.field(child).type) for child in range(kind.num_fields)) or 1


def _places(wanted: Iterable[pa.Field], stored: Iterable[pa.Field], mapping: str) -> list[int | None]:
    """Each wanted field's position among the stored ones; None if it was added after they were written."""
    fields = list(stored)
    ids = {(column.metadata or {}).get(_FIELD_ID): place for place, column in enumerate(fields)}
    if mapping == "id" and None not in ids:
        return [ids.get(column.metadata[_COLUMN_ID]) for column in wanted]
    exact = {name: place for place, name in enumerate(unique_names(column.name for column in fields))}
    if mapping != "none":
        return [exact.get(column.metadata[_PHYSICAL_NAME].decode()) for column in wanted]
    # Spark ignores case, so a file may spell a column differently from its table.
    names = {column.name for column in wanted}
    folded = {name.lower(): place for name, place in exact.items() if name not in names}
    return [exact.get(column.name, folded.get(column.name.lower())) for column in wanted]


def _conform(array: pa.Array, kind: pa.DataType, mapping: str) -> pa.Array:
    """Stored values as the table's type: nested fields renamed or added, narrower types widened."""
    logical = _logical_type(kind)
    if array.type == logical and not (mapping != "none" and pa.types.is_nested(kind)):
        return array
    if pa.types.is_null(array.type):
        return pa.nulls(len(array), logical)
    if is_variant(kind):
        return variant_text(array)
    if pa.types.is_struct(kind):
        children = [
            pa.nulls(len(array), _logical_type(child.type))
            if place is None
            else _conform(array.field(place), child.type, mapping)
            for child, place in zip(kind, _places(kind, array.type, mapping), strict=True)
        ]
        return pa.StructArray.from_arrays(children, fields=list(logical), mask=array.is_null())
    if pa.types.is_map(kind):
        keys = _conform(array.keys, kind.key_type, mapping)
        items = _conform(array.items, kind.item_type, mapping)
        return pa.MapArray.from_arrays(array.offsets, keys, items, type=logical, mask=array.is_null())
    if pa.types.is_list(kind) and is_list(array.type):
        array = array.cast(pa.list_(array.type.value_field))
        values = _conform(array.values, kind.value_type, mapping)
        return pa.ListArray.from_arrays(array.offsets, values, type=logical, mask=array.is_null())
    return array.cast(logical, safe=not pa.types.is_timestamp(array.type))
