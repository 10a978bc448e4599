"""Rows that are written out in a table's text cells, such as prompts, answers and chat messages."""

import json
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

import pyarrow as pa

from ramark_spark.tables.base import TableSource
from ramark_spark.tables.containers.scratch import Spools, plain_text
from ramark_spark.tables.containers.worded.template import (
    FEWEST_ROWS,
    FEWEST_VALUES,
    LONGEST_ROW,
    Fit,
    Template,
    spread_sample,
)
from ramark_spark.tables.text.source import TextSource

WORDED = "rows in its text"
"""The label of the table that is taken out of another's cells."""

_MOST_COLUMNS = 12
_MOST_OTHER_FIELDS = 6
"""A table with more plain fields has a note in each row, and not a row in each note."""
_PEEKED_ROWS = 60
_KEPT_BYTES = 4 << 20
_SHORT = 24
_DEEPEST = 6

_Fields = list[tuple[str, str]]


def unpack_worded(source: TableSource, spools: Spools) -> None:
    """Spool the rows that a table's cells spell out. Add nothing if it is an ordinary table."""
    if source.width > _MOST_COLUMNS or not _may_be_text(source):
        return
    top = list(islice(_records(source), _PEEKED_ROWS))
    if len(top) < FEWEST_ROWS or 2 * sum(map(_is_mainly_text, top)) <= len(top):
        return
    sample = spread_sample(map(_text, top))
    if not sample or not _frees_values(Template(sample).fit, top):
        return
    template = Template(spread_sample(map(_text, _records(source))) or sample)
    if template.fit.is_regular:
        rows = (row for fields in _records(source) for row in template.read(_text(fields)))
        spools.add_found(WORDED, rows, template.header)


def _may_be_text(source: TableSource) -> bool:
    if not isinstance(source, TextSource):
        plain = sum(pa.types.is_primitive(kind) for kind in source.schema.types)
        return plain < source.width and plain <= _MOST_OTHER_FIELDS
    # A small table that is read to its end is kept, so that a look at its top costs nothing more.
    deque(source.cells() if sum(part.size for part in source.parts) <= _KEPT_BYTES else (), maxlen=0)
    return True


def _is_mainly_text(fields: _Fields) -> bool:
    plain = [text for _, text in fields if len(text) <= _SHORT and not text.isalpha()]
    return len(plain) <= _MOST_OTHER_FIELDS and any(len(text) > _SHORT for _, text in fields)


def _frees_values(fit: Fit, records: list[_Fields]) -> bool:
    varying = sum(len(set(own)) > 1 for own in zip(*records, strict=False))
    is_row = fit.phrases >= varying + 2 or fit.numbers >= FEWEST_VALUES
    return fit.is_regular and is_row and fit.values >= varying + 2


def _text(fields: _Fields) -> str:
    """Join a record's fields, so that a row may be split between them anywhere."""
    return "".join(f"{name}:{chr(10) if len(text) > _SHORT else ' '}{text}\n" for name, text in fields)


def _records(source: TableSource) -> Iterator[_Fields]:
    batch: pa.RecordBatch
    for batch in source.cells() if isinstance(source, TextSource) else source.batches():
        for start in range(0, len(batch), _PEEKED_ROWS):
            for record in _with_times_as_text(batch.slice(start, _PEEKED_ROWS)).to_pylist():
                yield [field for name, cell in record.items() for field in _fields(name, _parsed(cell))]


def _with_times_as_text(batch: pa.RecordBatch) -> pa.RecordBatch:
    """Spell out dates and times, since Python has none beyond the year 9999."""
    for place, column in enumerate(batch.schema):
        if pa.types.is_timestamp(column.type) or pa.types.is_date(column.type):
            batch = batch.set_column(place, column.name, batch[place].cast(pa.string()))
    return batch


def _parsed(cell: Any) -> Any:
    if isinstance(cell, str) and cell.startswith(("[", "{")) and len(cell) <= LONGEST_ROW:
        with suppress(ValueError, RecursionError):
            return json.loads(cell)
    return cell


def _fields(name: str, value: Any, depth: int = 0) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict | list) and depth < _DEEPEST:
        for key, inner in value.items() if isinstance(value, dict) else ((name, item) for item in value):
            yield from _fields(key, inner, depth + 1)
    elif value is not None:
        yield name, plain_text(value)
