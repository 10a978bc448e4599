"""Tables whose cells are text until their columns' types are inferred: CSV, JSON Lines and xlsx."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property

import pyarrow as pa
import pyarrow.compute as pc

from ramark_spark.errors import TableError
from ramark_spark.progress import notice
from ramark_spark.tables.base import Consumer, FileSource, Result
from ramark_spark.tables.columns import make_batch
from ramark_spark.tables.formats import Part
from ramark_spark.tables.limits import SHORT_BYTES, SHORT_ROWS, check_cells, check_columns
from ramark_spark.tables.options import ReadOptions
from ramark_spark.tables.text.delimited import DelimitedReader
from ramark_spark.tables.text.dialects import RECORD
from ramark_spark.tables.text.inference import PossibleTypes, settle
from ramark_spark.tables.text.json_lines import JsonReader
from ramark_spark.tables.text.spellings import Spelling, is_value
from ramark_spark.tables.text.workbook import SheetReader

_KEPT_BYTES = 64 << 20
"""A table up to this size is parsed once, however often it is read."""

_TOTALS = re.compile(r"(?i)(grand )?(totals?|sum|summe|gesamt|totale|totaal|suma|合计|合計):?")

CellReader = DelimitedReader | JsonReader | SheetReader
"""A reader's `cells` are one file as batches of text, null where empty.

`names` are the columns known before any row is read, and `unnamed` those to drop if they prove empty, such as
the one after a trailing delimiter. Where the format marks strings, `not_text` has the columns that have held
anything else. `locate` says where a cell with some text first occurs, as in "line 12".
"""


def cell_reader(part: Part, form: str, options: ReadOptions, first: CellReader | None = None) -> CellReader:
    """Open a part's reader. `first` is that of the table's first part, whose layout the others follow."""
    with part.reading():
        if form == "xlsx":
            return SheetReader(part, options)
        if form == "jsonl":
            return JsonReader(part, options)
        return DelimitedReader(part, options, first if isinstance(first, DelimitedReader) else None)


class TextSource(FileSource):
    def __init__(self, name: str, parts: Sequence[Part], form: str, options: ReadOptions) -> None:
        super().__init__(name, parts)
        self.form, self._options = form, options
        self._spellings: dict[str, Spelling | None] | None = None
        self._kept: list[pa.RecordBatch] | None = None
        self._guess_held = self._may_stay_ambiguous = False
        self._questions: dict[str, str] = {}
        self._noticed: set[str] = set()

    @cached_property
    def readers(self) -> list[CellReader]:
        first = cell_reader(self.parts[0], self.form, self._options)
        readers = [first, *(cell_reader(part, self.form, self._options, first) for part in self.parts[1:])]
        for part, reader in zip(self.parts, readers, strict=True):
            self._check_same_columns(part, reader.names, first.names)
        return readers

    @property
    def has_header(self) -> bool:
        return self.readers[0].has_header

    @property
    def width(self) -> int:
        return len(self.readers[0].names) or len(self.schema)

    @property
    def schema(self) -> pa.Schema:
        if self._spellings is None:
            for _ in self._survey():
                pass
        return _schema(self._spellings or {})

    def settle_if_short(self) -> dict[str, str]:
        """Let a short table keep its ambiguous columns as text. Return the open question for each of them."""
        with suppress(TableError):  # Whoever reads the table meets the fault again.
            if (
                sum(part.size for part in self.parts) <= SHORT_BYTES
                and sum(map(len, self.cells())) <= SHORT_ROWS
            ):
                self._may_stay_ambiguous = True
                _ = self.schema
        return self._questions

    def cells(self) -> Iterator[pa.RecordBatch]:
        if self._kept is not None:
            yield from self._kept
            return
        kept: list[pa.RecordBatch] = []
        size = 0
        for part, reader in zip(self.parts, self.readers, strict=True):
            for batch in self.rows_among(reader.cells(), part):
                size += batch.get_total_buffer_size()
                kept = [*kept, batch] if size <= _KEPT_BYTES else []
                yield batch
        if size <= _KEPT_BYTES:
            self._kept = kept

    def rows_among(self, batches: Iterator[pa.RecordBatch], part: Part) -> Iterator[pa.RecordBatch]:
        """The table's rows among what a part's reader gives, with the values in the part's path."""
        with part.reading():
            for batch in batches if self.form == "jsonl" else _without_totals(batches, part, self._notice):
                check_cells(_without_records(batch), part.name)
                for key, value in part.partition.items():
                    if key not in batch.schema.names:
                        batch = batch.append_column(key, pa.repeat(pa.scalar(value, pa.string()), len(batch)))
                yield batch

    def _notice(self, message: str) -> None:
        if message not in self._noticed:
            self._noticed.add(message)
            notice(message)

    def _survey(self) -> Iterator[pa.RecordBatch]:
        """Settle the schema in one pass, yielding typed rows for as long as the first batch's types hold."""
        columns = {name: PossibleTypes(self._options) for name in self.readers[0].names}
        guess, held = None, True
        for batch in self.cells():
            cells = dict(zip(batch.schema.names, batch.columns, strict=True))
            columns |= {name: PossibleTypes(self._options) for name in cells if name not in columns}
            check_columns(len(columns), self.name)
            values = {name: columns[name].observe(column) for name, column in cells.items()}
            leading = {name: column.leading for name, column in columns.items()}
            guess = leading if guess is None else guess
            held = held and leading == guess and len(cells) == len(columns)
            if held:
                arrays = [cells[name] if values[name] is None else values[name] for name in columns]
                yield make_batch(arrays, _schema(leading), len(batch))
        self._spellings = self._settle(columns)
        self._guess_held = held and self._spellings == guess

    def _settle(self, columns: dict[str, PossibleTypes]) -> dict[str, Spelling | None]:
        first = self.readers[0]
        columns = {
            name: column for name, column in columns.items() if column.filled or name not in first.unnamed
        }
        if not columns:
            raise TableError(f"{self.name} is empty: it has no columns.")
        if first.not_text is not None:
            not_text = {name for reader in self.readers for name in reader.not_text or ()}
            not_text |= {key for part in self.parts for key in part.partition}
            for name, column in columns.items():
                if name not in not_text:
                    column.keep_only_dates()
        for name, column in columns.items():
            if column.misfit is not None and not column.leading and first.not_text is None:
                notice(
                    f"{self.name}: column {name!r} is read as text because it holds {column.misfit[:40]!r}."
                )
        spellings, questions = settle(columns, first.delimiter, self._locate)
        if questions and not self._may_stay_ambiguous:
            raise TableError(next(iter(questions.values())))
        self._questions = questions
        return spellings

    def _locate(self, text: str) -> str:
        for part, reader in zip(self.parts, self.readers, strict=True):
            if place := reader.locate(text):
                return f"{part.name}, {place}"
        return self.name

    def _consume(self, consumer: Consumer[Result]) -> Result:
        if self._spellings is None:
            result = consumer(self._survey())
            if self._guess_held:
                return result
            del result
        return consumer(self.batches())

    def _batches(self, schema: pa.Schema) -> Iterator[pa.RecordBatch]:
        return (self.values(batch, schema) for batch in self.cells())

    def values(self, batch: pa.RecordBatch, schema: pa.Schema) -> pa.RecordBatch:
        """What a batch of cells stands for, in a selection from `self.schema`."""
        arrays = []
        for column in schema:
            cells, spelling = cells_of(batch, column.name), self.spelling(column.name)
            values = spelling.read_all(cells) if spelling else cells
            if values is None:
                raise TableError(
                    f"{self.name} changed while it was being read. Try again when it is complete."
                )
            arrays.append(values)
        return make_batch(arrays, schema, len(batch))

    def spelling(self, name: str) -> Spelling | None:
        """How a column of `self.schema` is read; None for text."""
        return (self._spellings or {})[name]


def cells_of(batch: pa.RecordBatch, name: str) -> pa.Array:
    """Return a batch's column, or nulls where the batch lacks it."""
    place = batch.schema.get_field_index(name)
    return batch.column(place) if place >= 0 else pa.nulls(len(batch), pa.string())


def _without_records(batch: pa.RecordBatch) -> pa.RecordBatch:
    return batch.drop_columns(RECORD) if RECORD in batch.schema.names else batch


def _without_totals(
    batches: Iterator[pa.RecordBatch], part: Part, tell: Callable[[str], None]
) -> Iterator[pa.RecordBatch]:
    """The batches, less a last row that is labelled as a total and holds only numbers."""
    last = None
    for batch in filter(len, batches):
        if last is not None:
            yield last
        last = batch
    if last is None:
        return
    columns = _without_records(last).columns
    row = [(column, text) for column in columns if (text := (column[-1].as_py() or "").strip())]
    if (
        row
        and _TOTALS.fullmatch(row[0][1])
        and len(columns) > 1
        and all(is_value(text) for _, text in row[1:])
    ):
        column, label = row[0]
        # Among other words, Total may be just one more category.
        above = column[:-1].drop_null()[-20:].to_pylist()
        labels_a_gap = len(row) < len(columns) or all(map(is_value, above))
        if labels_a_gap and pc.equal(column, label).true_count <= 1:
            tell(f"{part.name}: the last row, {label!r}, is taken for totals and left out.")
            last = last[:-1]
    yield last


def _schema(spellings: dict[str, Spelling | None]) -> pa.Schema:
    return pa.schema(
        [(name, spelling.type if spelling else pa.string()) for name, spelling in spellings.items()]
    )
