"""A text table's values, with the text that they were read from beside them."""

from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc

from ramark_spark.tables.base import FileSource, TableSource
from ramark_spark.tables.containers.sources import MemberSource
from ramark_spark.tables.formats import CONTAINERS, recognise
from ramark_spark.tables.text.delimited import DelimitedReader
from ramark_spark.tables.text.dialects import RECORD, DelimitedDialect, Dialect, JsonDialect
from ramark_spark.tables.text.json_lines import JsonReader
from ramark_spark.tables.text.source import TextSource, cells_of

AS_TYPED = "\0as typed"
"""The name of the last column: a struct of each row's record, or of each of its cells."""


class AsTypedSource(FileSource):
    def __init__(self, source: TextSource, *, as_records: bool) -> None:
        super().__init__(source.name, source.parts)
        self._source, self._as_records = source, as_records

    @property
    def schema(self) -> pa.Schema:
        names = [RECORD] if self._as_records else self._source.schema.names
        return self._source.schema.append(pa.field(AS_TYPED, pa.struct(dict.fromkeys(names, pa.string()))))

    def _batches(self, schema: pa.Schema) -> Iterator[pa.RecordBatch]:
        source, kind = self._source, self.schema.field(AS_TYPED).type
        for cells in self._with_records() if self._as_records or source.form == "jsonl" else source.cells():
            if self._as_records:
                text = [cells[RECORD]]
            elif source.form == "jsonl":
                text = _json_cells(cells[RECORD], kind.names)
            else:
                text = [cells_of(cells, name) for name in kind.names]
                text = list(map(_sheet_cells, text)) if source.form == "xlsx" else text
            beside = pa.StructArray.from_arrays(text, kind.names)
            yield source.values(cells, source.schema).append_column(AS_TYPED, beside).select(schema.names)

    def _with_records(self) -> Iterator[pa.RecordBatch]:
        """Yield the cells and records. Every part's records have the whole table's columns, in its order."""
        dialect = dialect_of(self._source)
        for part, reader in zip(self.parts, self._source.readers, strict=True):
            assert isinstance(reader, DelimitedReader | JsonReader)
            for batch in self._source.rows_among(reader.cells(with_records=True), part):
                if part.partition or reader.dialect != dialect:
                    typed = batch[RECORD].to_pylist()
                    records = [dialect.conformed(record, reader.names, part.partition) for record in typed]
                    batch = batch.drop_columns(RECORD).append_column(RECORD, pa.array(records, pa.string()))
                yield batch


def dialect_of(source: TextSource) -> Dialect:
    first = source.readers[0]
    if not isinstance(first, DelimitedReader):
        return JsonDialect()
    return DelimitedDialect(first.dialect.delimiter, list(dict.fromkeys(first.names + source.schema.names)))


def apart(rows: pa.Table) -> tuple[pa.Table, pa.Table | None]:
    """The values, and their text if the rows have it."""
    if AS_TYPED not in rows.schema.names:
        return rows, None
    text = rows[AS_TYPED]
    return rows.drop_columns(AS_TYPED), pa.table(text.flatten(), text.type.names)


def text_within(source: TableSource) -> tuple[TextSource | None, str | None]:
    """The text table that a source is or wraps; and what it was taken out of, unless that is an archive."""
    origin = None
    if isinstance(source, MemberSource):
        if (form := recognise(source.outer[0])) not in ("zip", "tar", "packed", "xlsx"):
            origin = CONTAINERS.get(form, "a document")
        source = source.inner
    return source if isinstance(source, TextSource) else None, origin


def _json_cells(records: pa.Array, names: list[str]) -> list[pa.Array]:
    """Cut JSON records into cells of text. A number keeps its own digits, which a parser would round."""
    dialect = JsonDialect()
    cuts = [dialect.cut(record) for record in records.to_pylist()]
    return [
        pa.array([dialect.text_of(cut[at[name]]) if name in at else None for cut, at in cuts], pa.string())
        for name in names
    ]


def _sheet_cells(cells: pa.Array) -> pa.Array:
    """Drop the exponent that the reader adds to a sheet's 1.234 lest it be taken for a thousand."""
    return pc.replace_substring_regex(cells, r"^(-?\d+[.,]\d{3})e0$", r"\1")
