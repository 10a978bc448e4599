"""Tables that carry their own types: Parquet, ORC, Arrow files, and frames in memory."""

import hashlib
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import pyarrow as pa

from ramark_spark.errors import TableError
from ramark_spark.tables import storage
from ramark_spark.tables.base import FileSource, TableSource
from ramark_spark.tables.columns import decoded_type, make_batch, ordinary, ordinary_type, unique_names
from ramark_spark.tables.formats import Part
from ramark_spark.tables.limits import check_columns
from ramark_spark.tables.pieces import Piece, batch_rows, logical_schema, open_parquet, read_piece
from ramark_spark.tables.text.inference import typed_column


class ParquetSource(FileSource):
    """One file, or a folder whose files may differ in their columns and in the width of their types."""

    @cached_property
    def pieces(self) -> list[Piece]:
        """Return one piece for each file, in order."""
        footers = [_footer(part) for part in self.parts]
        schemas = list(dict.fromkeys(schema for schema, _ in footers))
        schema = schemas[0] if len(schemas) == 1 else self._common_schema(schemas)
        partitions = _partition_columns(self.parts, schema)
        schema = pa.schema([*schema, *((key, values.type) for key, values in partitions.items())])
        check_columns(len(schema), self.name)
        return [
            Piece(
                part.uri,
                schema,
                part.size,
                footers[index][1],
                {key: values[index].as_py() for key, values in partitions.items()},
                storage_options=part.storage_options,
            )
            for index, part in enumerate(self.parts)
        ]

    def _common_schema(self, schemas: list[pa.Schema]) -> pa.Schema:
        remedy = "They are not parts of one table; name one file."
        if not set.intersection(*(set(schema.names) for schema in schemas)):
            raise TableError(f"The files in {self.name} have no column in common. {remedy}")
        decoded = [pa.schema((c.name, decoded_type(c.type)) for c in schema) for schema in schemas]
        with storage.failures("combine the files in", self.name, remedy=remedy):
            return pa.unify_schemas(decoded, promote_options="permissive")

    @cached_property
    def schema(self) -> pa.Schema:
        return logical_schema(self.pieces[0].schema)

    def _batches(self, schema: pa.Schema) -> Iterator[pa.RecordBatch]:
        for piece in self.pieces:
            yield from read_piece(piece, schema.names)


def _partition_columns(parts: Sequence[Part], stored: pa.Schema) -> dict[str, pa.Array]:
    """For each key in the paths that is not a stored column, one value a file."""
    return {
        key: typed_column([part.partition.get(key) for part in parts])
        for key in dict.fromkeys(key for part in parts for key in part.partition)
        if key not in stored.names
    }


def _footer(part: Part) -> tuple[pa.Schema, int]:
    with part.reading(), part.open() as file:
        parquet = open_parquet(file)
        return _tidy(parquet.schema_arrow), parquet.metadata.num_rows


def _tidy(schema: pa.Schema) -> pa.Schema:
    """Unique names, ordinary types, and without the unnamed index that pandas stores."""
    return pa.schema(
        (name, ordinary_type(kind))
        for name, kind in zip(unique_names(schema.names), schema.types, strict=True)
        if not name.startswith("__index_level_")
    )


def _select(batch: pa.RecordBatch, schema: pa.Schema) -> Iterator[pa.RecordBatch]:
    batch = batch.rename_columns(unique_names(batch.schema.names))
    step = batch_rows(len(schema))
    for start in range(0, len(batch), step):
        rows = batch.slice(start, step)
        yield make_batch([ordinary(rows[c.name]).cast(c.type) for c in schema], schema, len(rows))


class BatchFileSource(FileSource):
    """Files that a library reads as Arrow batches, with the partition values in their paths."""

    @abstractmethod
    def _open(self, file: pa.NativeFile) -> tuple[pa.Schema, Iterable[pa.RecordBatch]]: ...

    @cached_property
    def _stored(self) -> pa.Schema:
        part = self.parts[0]
        with part.reading(), part.open() as file:
            return _tidy(self._open(file)[0])

    @cached_property
    def _partitions(self) -> dict[str, pa.Array]:
        return _partition_columns(self.parts, self._stored)

    @cached_property
    def schema(self) -> pa.Schema:
        schema = pa.schema([*self._stored, *((key, values.type) for key, values in self._partitions.items())])
        check_columns(len(schema), self.name)
        return schema

    def _batches(self, schema: pa.Schema) -> Iterator[pa.RecordBatch]:
        for index, part in enumerate(self.parts):
            with part.reading(), part.open() as file:
                stored, batches = self._open(file)
                self._check_same_columns(part, _tidy(stored).names, self._stored.names)
                for batch in batches:
                    batch.validate(full=True)
                    for key, values in self._partitions.items():
                        batch = batch.append_column(key, pa.repeat(values[index], len(batch)))
                    yield from _select(batch, schema)


class ArrowFileSource(BatchFileSource):
    """Arrow's file format, which is Feather, or its stream format."""

    def _open(self, file: pa.NativeFile) -> tuple[pa.Schema, Iterable[pa.RecordBatch]]:
        is_stream = file.read(6) != b"ARROW1"
        file.seek(0)
        if is_stream:
            stream = pa.ipc.open_stream(file)
            return stream.schema, stream
        reader = pa.ipc.open_file(file)
        return reader.schema, map(reader.get_batch, range(reader.num_record_batches))


class OrcSource(BatchFileSource):
    def _open(self, file: pa.NativeFile) -> tuple[pa.Schema, Iterable[pa.RecordBatch]]:
        from pyarrow.orc import ORCFile

        reader = ORCFile(file)
        return reader.schema, map(reader.read_stripe, range(reader.nstripes))


class FrameSource(TableSource):
    """A pandas frame or series, records as dicts, or anything that Arrow can take as a table."""

    def __init__(self, frame: Any) -> None:
        self.name = "the table in memory"
        self._named = True
        if (records := _records(frame)) is not None:
            frame = _frame_of(records, self.name)
        elif hasattr(frame, "iloc") and hasattr(frame, "to_frame") and frame.ndim == 1:
            frame = frame.to_frame()
        if hasattr(frame, "iloc") and hasattr(frame, "columns"):
            check_columns(len(frame.columns), self.name)
            self._named = list(frame.columns) != list(range(len(frame.columns)))
            self._table = _from_pandas(frame, self._named)
        elif isinstance(frame, pa.Table | dict) or hasattr(frame, "__arrow_c_stream__"):
            with storage.failures("read", self.name):
                self._table = frame if isinstance(frame, pa.Table) else pa.table(frame)
            check_columns(self._table.num_columns, self.name)
        else:
            raise TableError(
                "A table is a path, a URI, a pandas DataFrame or Series, an Arrow table, a dict or a list of "
                f"dicts, not {type(frame).__name__}."
            )

    @property
    def has_header(self) -> bool:
        return self._named

    @cached_property
    def schema(self) -> pa.Schema:
        return _tidy(self._table.schema)

    def fingerprint(self) -> str:
        digest = hashlib.sha256()
        with pa.ipc.new_stream(_HashSink(digest), self._table.schema.remove_metadata()) as writer:
            writer.write_table(self._table, max_chunksize=1 << 16)
        return f"sha256:{digest.hexdigest()}"

    def stamp(self) -> str:
        return self.fingerprint()

    def _batches(self, schema: pa.Schema) -> Iterator[pa.RecordBatch]:
        for batch in self._table.to_batches():
            yield from _select(batch, schema)


class _HashSink:
    closed = False

    def __init__(self, digest: "hashlib._Hash") -> None:
        self.write = digest.update


def _records(table: Any) -> Sequence[Mapping[Any, Any]] | None:
    """Return the rows of a table that is given as records, or None for one of any other kind."""
    if isinstance(table, list | tuple):
        return table if all(isinstance(row, Mapping) for row in table) else None
    if hasattr(table, "iloc") and getattr(table, "ndim", None) == 1:
        # A row of a frame is labelled by the columns' names. A column has numbers, or a named index.
        labels = table.index
        is_row = labels.name is None and labels.inferred_type == "string" and labels.is_unique
        return [dict(table.items())] if is_row else None
    if not isinstance(table, Mapping):
        return None
    cells = list(table.values())
    if cells and all(isinstance(cell, Mapping) for cell in cells):
        if all(isinstance(label, int) for label in table):
            return cells
        labels = dict.fromkeys(label for column in cells for label in column)
        return [{name: column.get(label) for name, column in table.items()} for label in labels]
    are_columns = all(hasattr(c, "__iter__") and not isinstance(c, str | bytes | Mapping) for c in cells)
    return None if are_columns else [table]


def _frame_of(records: Sequence[Mapping[Any, Any]], name: str) -> Any:
    import pandas as pd

    keys = dict.fromkeys(key for record in records for key in record)
    check_columns(len(keys), name)
    # As objects, since pandas would make floats of whole numbers beside a missing one.
    return pd.DataFrame({key: pd.Series([row.get(key) for row in records], dtype=object) for key in keys})


def _from_pandas(frame: Any, named: bool) -> pa.Table:
    """Convert a pandas frame. A named index becomes columns; an unnamed one only numbers the rows."""
    columns = [
        (label, frame.index.get_level_values(level).to_series())
        for level, label in enumerate(frame.index.names)
        if label is not None and label not in list(frame.columns)
    ]
    columns += [(label if named else "", frame.iloc[:, place]) for place, label in enumerate(frame.columns)]
    names = [
        " ".join(map(str, label)).strip() if isinstance(label, tuple) else str(label) for label, _ in columns
    ]
    return pa.table([_from_series(series) for _, series in columns], names=unique_names(names))


def _from_series(series: Any) -> pa.Array:
    if hasattr(series, "sparse"):
        series = series.sparse.to_dense()
    try:
        array = pa.array(series, from_pandas=True)
        if not isinstance(getattr(array.type, "value_type", array.type), pa.BaseExtensionType):
            return array
    except (pa.ArrowException, OverflowError, TypeError):
        pass
    # Mixed objects, periods and intervals have no plain Arrow type; their text loses nothing.
    cells = [None if missing else str(cell) for cell, missing in zip(series, series.isna(), strict=True)]
    return pa.array(cells, pa.large_string())
