"""Arrow tables into one file of each format, a table at a time."""

import codecs
import json
import math
from collections.abc import Iterable, Iterator
from decimal import Decimal
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv
import pyarrow.parquet as pq

from ramark_spark.errors import TableError
from ramark_spark.tables.columns import inner_types, is_text, rebuilt, with_inner_types
from ramark_spark.tables.delta.types import in_nanoseconds, whole_microseconds
from ramark_spark.tables.text import formulas
from ramark_spark.tables.text.dialects import RECORD, Framing
from ramark_spark.tables.write.workbooks import SHEET_ROWS, check_sheet_cells, write_workbook

DELIMITERS = {"csv": ",", "tsv": "\t"}


def parquet_settings(schema: pa.Schema) -> dict[str, Any]:
    # Generated floats seldom repeat, so a dictionary of them only costs time.
    repeating = [column.name for column in schema if not pa.types.is_floating(column.type)]
    return {"compression": "snappy", "use_dictionary": repeating, "write_page_checksum": True}


def check_writable(form: str, schema: pa.Schema, rows: int | None, name: str) -> None:
    if form == "xlsx" and (rows or 0) > SHEET_ROWS:
        raise TableError(f"{name}: a sheet holds at most {SHEET_ROWS:,} rows. Write CSV, Parquet or Delta.")
    if form == "xlsx":
        check_sheet_cells(pa.array(schema.names, pa.string()), "the header", name)


def write_file(
    stream: pa.NativeFile, form: str, compression: str | None, schema: pa.Schema, tables: Iterable[pa.Table]
) -> None:
    if compression:
        with pa.CompressedOutputStream(stream, compression) as compressed:
            write_file(compressed, form, None, schema, tables)
    elif framing := Framing.of(schema):
        _write_records(stream, framing, tables)
    elif form == "parquet":
        # Spark cannot read timestamps in nanoseconds. Casting would round those before 1970 up.
        settings = parquet_settings(schema)
        if "timestamp[ns" in str(schema.types):  # for those nested in other types
            settings |= {"coerce_timestamps": "us", "allow_truncated_timestamps": True}
        stored = pa.schema(
            (column.with_type(_stored_type(column.type)) for column in schema), schema.metadata
        )
        with pq.ParquetWriter(stream, stored, **settings) as writer:
            for table in tables:
                columns = [whole_microseconds(column) for column in table.cast(schema).columns]
                writer.write_table(pa.table(columns, schema=schema).cast(stored))
    elif form == "arrow":
        # The file format allows one dictionary a column, and each shard has its own.
        plain = pa.schema((column.name, _decoded_type(column.type)) for column in schema)
        with pa.ipc.new_file(stream, plain) as writer:
            for table in tables:
                writer.write_table(table.cast(plain))
    elif form == "xlsx":
        write_workbook(stream, schema, _batches(tables))
    elif form == "jsonl":
        _write_json_lines(stream, schema, _batches(tables))
    else:
        _write_delimited(stream, schema, _batches(tables), DELIMITERS[form])


def _stored_type(kind: pa.DataType) -> pa.DataType:
    return pa.timestamp("us", kind.tz) if in_nanoseconds(kind) else kind


def _decoded_type(kind: pa.DataType) -> pa.DataType:
    if pa.types.is_dictionary(kind):
        return _decoded_type(kind.value_type)
    return pa.float32() if kind == pa.float16() else kind


def _batches(tables: Iterable[pa.Table]) -> Iterator[list[pa.Array]]:
    for table in tables:
        for batch in table.to_batches(16_384):
            yield list(map(_plain, batch.columns))


def _plain_type(kind: pa.DataType, *, is_nested: bool = False) -> pa.DataType:
    """Return the type without dictionaries and extensions. Dates and times within other types become text."""
    if isinstance(kind, pa.UuidType | pa.Bool8Type):
        return pa.string() if isinstance(kind, pa.UuidType) else pa.bool_()
    if isinstance(kind, pa.BaseExtensionType | pa.DictionaryType):
        return _plain_type(inner_types(kind)[0], is_nested=is_nested)
    if is_nested and pa.types.is_temporal(kind):
        return pa.string()
    return with_inner_types(_decoded_type(kind), partial(_plain_type, is_nested=True))


def _plain(column: pa.Array, *, is_nested: bool = False) -> pa.Array:
    kind = _plain_type(column.type, is_nested=is_nested)
    if isinstance(column.type, pa.UuidType):
        return pa.array([value and str(value) for value in column.to_pylist()], kind)
    if isinstance(column.type, pa.BaseExtensionType):
        return _plain(column.storage, is_nested=is_nested).cast(kind)
    if pa.types.is_dictionary(column.type):
        return _plain(column.dictionary_decode(), is_nested=is_nested)
    return rebuilt(column, kind, partial(_plain, is_nested=True))


def _write_records(stream: pa.NativeFile, framing: Framing, tables: Iterable[pa.Table]) -> None:
    encoder = codecs.getincrementalencoder(framing.encoding)()
    stream.write(encoder.encode(framing.start))
    for table in tables:
        stream.write(encoder.encode(framing.line_end.join([*table[RECORD].to_pylist(), ""])))


def _write_delimited(
    stream: pa.NativeFile, schema: pa.Schema, batches: Iterable[list[pa.Array]], delimiter: str
) -> None:
    names = formulas.escape(pa.array(schema.names, pa.string())).to_pylist()
    stream.write((delimiter.join(_quoted(name) for name in names) + "\n").encode())
    options = arrow_csv.WriteOptions(include_header=False, delimiter=delimiter)
    for columns in batches:
        cells = [_delimited_cells(column) for column in columns]
        if len(cells) == 1:
            # A lone empty cell would be a blank line, which readers skip.
            cells = [pc.fill_null(cells[0].cast(pa.string()), "")] if cells[0].null_count else cells
        arrow_csv.write_csv(pa.table(cells, names=names), stream, options)


def _quoted(name: str) -> str:
    plain = name.replace("_", "").isalnum()
    return name if plain else '"' + name.replace('"', '""') + '"'


def _delimited_cells(column: pa.Array) -> pa.Array:
    if is_text(column.type):
        return formulas.escape(column.cast(pa.string()))
    if pa.types.is_floating(column.type) and pc.all(pc.equal(pc.floor(column), column)).as_py():
        # Arrow writes 2.0 as 2, and a column of nothing else would come back as integers.
        text = column.cast(pa.string())
        if (digits := pc.max(pc.binary_length(text)).as_py()) < 16 and not pc.any(
            pc.match_substring_regex(text, "[en]")
        ).as_py():
            return column.cast(pa.decimal128(digits + 1, 1))
    return column


def _write_json_lines(stream: pa.NativeFile, schema: pa.Schema, batches: Iterable[list[pa.Array]]) -> None:
    keys = [json.dumps(name, ensure_ascii=False) + ":" for name in schema.names]
    for columns in batches:
        cells = [
            [key + _json(value) for value in _python_values(column)]
            for key, column in zip(keys, columns, strict=True)
        ]
        stream.write("".join("{" + ",".join(row) + "}\n" for row in zip(*cells, strict=True)).encode())


def _python_values(column: pa.Array) -> list[Any]:
    return list((column.cast(pa.string()) if pa.types.is_temporal(column.type) else column).to_pylist())


def _json(value: Any) -> str:
    if isinstance(value, float):
        # JSON has no infinity, but every parser overflows to it.
        return "null" if math.isnan(value) else repr(value).replace("inf", "1e999")
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_json(key)}: {_json(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_json, value)) + "]"
    return f"{value:f}" if isinstance(value, Decimal) else json.dumps(value, ensure_ascii=False)
