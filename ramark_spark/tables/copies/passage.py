"""The way from one source to one output: what is read, what is written, and what is said about it."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import pyarrow as pa

from ramark_spark.tables.columns import inner_types, is_text, leaf_types
from ramark_spark.tables.copies.as_typed import AsTypedSource, dialect_of
from ramark_spark.tables.copies.losses import Change, Findings, Inspection, Risk, risks_of
from ramark_spark.tables.copies.renderings import Converted, Delimited, Rendering, Verbatim
from ramark_spark.tables.delta.types import delta_type
from ramark_spark.tables.formats import SUFFIXES, Part, split_suffix
from ramark_spark.tables.options import ReadOptions
from ramark_spark.tables.pieces import Piece
from ramark_spark.tables.text.delimited import DelimitedReader
from ramark_spark.tables.text.dialects import DelimitedDialect, Framing
from ramark_spark.tables.text.json_lines import JsonReader
from ramark_spark.tables.text.source import TextSource
from ramark_spark.tables.variant import is_variant
from ramark_spark.tables.write.writers import DELIMITERS, write_file

Inspect = Callable[[AsTypedSource | None, Inspection], Findings]
"""One pass over a text table's cells, or else over the table itself."""

_UNITS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}


@dataclass(frozen=True)
class Passage:
    form: str
    schema: pa.Schema
    """This is the schema of what is written."""
    conversions: list[str]
    """These sentences say how cells are converted. Without any, every cell goes out as it is."""
    source: AsTypedSource | None = None
    """What to read instead of the table, if that is text."""
    rendering: Rendering | None = None
    layout: Mapping[str, object] = field(default_factory=dict)
    """The read options that the written text's layout calls for."""

    @classmethod
    def of_values(
        cls, schema: pa.Schema, form: str, name: str, inspect: Inspect, pieces: Sequence[Piece]
    ) -> "Passage":
        """Plan the passage of a table with types of its own. `pieces` are its Parquet files, if any."""
        inspection = Inspection(form, name, {})
        found = inspect(None, inspection) if inspection.concerns(schema) else frozenset()
        said = [
            (change, c.name) for c in schema for leaf in leaf_types(c.type) for change in _retyped(leaf, form)
        ]
        stored = pieces[0].schema if pieces else ()
        said += [("A variant is written as JSON text in", c.name) for c in stored if _holds_variant(c.type)]
        return cls(form, schema, _sentences([*said, *_changes(found, schema.names)]))

    @classmethod
    def of_text(cls, source: TextSource, form: str, name: str, inspect: Inspect) -> "Passage":
        schema = source.schema
        if source.form == ("csv" if form in DELIMITERS else form) != "xlsx":
            return _verbatim(source, form)
        # JSON has no dates, so there they stay as they were typed.
        decimals = {
            column.name: spelling.decimal
            for column in schema
            if (spelling := source.spelling(column.name))
            and form not in DELIMITERS
            and not (form == "jsonl" and pa.types.is_temporal(column.type))
        }
        cells = AsTypedSource(source, as_records=False)
        found = inspect(cells, Inspection(form, name, decimals))
        risks = {column: own for column in decimals if (own := risks_of(found, column))}
        converted = [column for column in decimals if column not in risks]
        rendering: Rendering = Converted(schema, frozenset(schema.names) - set(converted))
        if form in DELIMITERS:
            rendering = Delimited(DelimitedDialect(DELIMITERS[form], schema.names))
        said = [
            *((f"Stored as {_kind_of(schema.field(c).type)}, no longer as typed:", c) for c in converted),
            *_changes(found, converted),
            *((Change.FORMULA.value, c) for c in schema.names if (c, Change.FORMULA) in found),
            *((_stays_text(own), column) for column, own in risks.items()),
        ]
        return cls(form, rendering.schema, [*_sentences(said), *_left_behind(source)], cells, rendering)

    def read_back(self, rows: pa.Table, name: str, options: ReadOptions) -> pa.Table:
        """Rows that are ready to be written, as a reader of the output would get them. No file is made."""
        if self.form not in (*DELIMITERS, "jsonl"):
            return rows
        write_file(stream := pa.BufferOutputStream(), self.form, None, rows.schema, [rows])
        part = _PartInMemory(f"copy.{self.form}", name, stream.tell(), 0, data=stream.getvalue())
        layout = {"encoding": "utf-8", "delimiter": DELIMITERS.get(self.form), "header": True, **self.layout}
        if self.source:  # Only a text table's own cells follow its conventions.
            layout |= {"decimal": options.decimal, "date_order": options.date_order}
        form = "jsonl" if self.form == "jsonl" else "csv"
        return TextSource(name, [part], form, ReadOptions.from_keywords(layout)).read()


@dataclass(frozen=True)
class _PartInMemory(Part):
    data: pa.Buffer = field(repr=False, kw_only=True)

    def open(self) -> pa.NativeFile:
        return pa.BufferReader(self.data)


def _verbatim(source: TextSource, form: str) -> Passage:
    first, dialect, said = source.readers[0], dialect_of(source), []
    assert isinstance(first, DelimitedReader | JsonReader)
    top, line_end = first.top()
    rendering = Verbatim(dialect, Framing())
    if isinstance(first, DelimitedReader) and isinstance(dialect, DelimitedDialect):
        if (place := first.header_record) is not None and dialect != first.dialect:
            names = {name: name for name in dialect.names}
            if len(first.dialect.cut(top[place])[0]) >= len(first.names):
                top[place] = dialect.conformed(top[place], first.names, names)
            else:
                top[place] = dialect.joined([dialect.cell_of(name) for name in names])
        is_named_alike = SUFFIXES.get(split_suffix(source.parts[0].uri)[0]) == form
        if not is_named_alike and (dialect.delimiter == "\t") != (form == "tsv"):
            rendering, top = replace(rendering, delimiter=DELIMITERS[form]), top[first.declares_delimiter :]
    start = "\ufeff" * first.text.has_mark + "".join(rendering.written(line) + line_end for line in top)
    framing = Framing(start, line_end, _common_encoding(source) or "utf-8")
    if not _common_encoding(source):
        said.append("The parts have no encoding in common, so the copy is in UTF-8.")
    layout = {
        "encoding": framing.encoding,
        "delimiter": rendering.delimiter or first.delimiter,
        "header": first.has_header,
    }
    records = AsTypedSource(source, as_records=True)
    return Passage(form, framing.schema, said, records, replace(rendering, framing=framing), layout)


def _common_encoding(source: TextSource) -> str | None:
    own = {r.text.encoding for r in source.readers if isinstance(r, DelimitedReader | JsonReader)} - {None}
    if not all(f"{k}{value}".isascii() for part in source.parts for k, value in part.partition.items()):
        own.add("utf-8")
    return None if len(own) > 1 else next(iter(own), "utf-8")


def _left_behind(source: TextSource) -> Iterator[str]:
    if source.form == "xlsx":
        yield (
            "Only the values of the sheet's table are copied: no title, no formula, and no format of a cell, "
            "such as a currency, a per cent sign or padding zeros."
        )
    if isinstance(first := source.readers[0], DelimitedReader):
        dialect, top = first.dialect, dict(enumerate(first.top()[0]))
        if first.header_record is not None:
            typed = set(map(dialect.text_of, dialect.cut(top.pop(first.header_record))[0]))
            renamed = [name for name in source.schema.names if name in first.names and name not in typed]
            yield from _sentences([("Blank, padded or repeated headings become", name) for name in renamed])
        lines = map(dialect.shown, list(top.values())[first.declares_delimiter :])
        if line := next((line for line in lines if line.strip(f' "{first.delimiter}')), None):
            yield f"Titles and units above the rows, such as {line[:60]!r}, are left out."


def _retyped(kind: pa.DataType, form: str) -> Iterator[str]:
    if pa.types.is_duration(kind) and form not in ("parquet", "arrow", "xlsx"):
        yield f"A duration is written as a count of {_UNITS[kind.unit]} in"
    elif form == "delta":
        if (own := str(kind).replace("large_", "")) != str(stored := delta_type(kind)):
            yield f"Delta has no type {own}, so {stored} stands for it in"
    elif form in DELIMITERS:
        yield from ["Written as text, since the format has no types:"] * (not is_text(kind))
    elif form in ("jsonl", "xlsx") and pa.types.is_decimal(kind):
        yield "Exact decimals are written in full, but most readers of this format round those in"
    elif form == "jsonl" and pa.types.is_temporal(kind):
        yield "Written as text, since the format has no such dates or times:"


def _holds_variant(kind: pa.DataType) -> bool:
    return is_variant(kind) or any(map(_holds_variant, inner_types(kind)))


def _kind_of(kind: pa.DataType) -> str:
    if pa.types.is_temporal(kind):
        return "dates" if pa.types.is_date(kind) else "times"
    return "truth values" if pa.types.is_boolean(kind) else "numbers"


def _stays_text(risks: Sequence[Risk]) -> str:
    return f"Kept as text, since a number or a time would lose {' and '.join(risk.value for risk in risks)}:"


def _changes(found: Findings, names: Sequence[str]) -> list[tuple[str, str]]:
    return [(change.value, name) for change in Change for name in names if (name, change) in found]


def _sentences(said: Sequence[tuple[str, str]]) -> list[str]:
    """Make sentences from openings, each given with a column of which it is true."""
    columns: dict[str, list[str]] = defaultdict(list)
    for opening, name in dict.fromkeys(said):
        columns[opening].append(repr(name))
    return [f"{opening} {', '.join(names)}." for opening, names in columns.items()]
