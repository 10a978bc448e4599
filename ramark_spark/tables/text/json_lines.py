"""JSON Lines, or one JSON array of objects, as batches of text cells."""

import json
import re
import uuid
from collections.abc import Callable, Iterator
from typing import Any

import pyarrow as pa

from ramark_spark.errors import TableError
from ramark_spark.tables import limits
from ramark_spark.tables.formats import Part
from ramark_spark.tables.options import ReadOptions
from ramark_spark.tables.text.decoding import TextFile, character_bytes
from ramark_spark.tables.text.dialects import LINE_END, RECORD, JsonDialect

_BATCH_CELLS = 1 << 17
_BATCH_CHARACTERS = 4 << 20
_LONG_VALUE = 2 << 20
_OUTER_ARRAY = re.compile(r"\[\s*([\[{\]]|\Z)")
_LINE_BREAK = re.compile(r"[\r\n]\s*")
_KEY = re.compile(r'"[^"]*+"\s*+:')
_UNQUOTE = uuid.uuid4().hex
"""This marks a string that is to lose its quotes: the encoder cannot be given a number's text."""


class JsonReader:
    has_header = True
    delimiter: str | None = None
    dialect = JsonDialect()

    def __init__(self, part: Part, options: ReadOptions) -> None:
        self.text = TextFile(part, options.encoding)
        self.names: list[str] = []
        self.unnamed: set[str] = set()
        self.not_text: set[str] = set()

    def locate(self, text: str) -> str | None:
        return self.text.locate(text)

    def top(self) -> tuple[list[str], str]:
        """Return the records above the first row, of which JSON has none, and the file's line end."""
        end = LINE_END.search(next(self.text.blocks(), b"").decode(errors="ignore"))
        return [], end[0] if end else "\n"

    def cells(self, *, with_records: bool = False) -> Iterator[pa.RecordBatch]:
        names: dict[str, Any] = {}
        records, characters = [], 0
        for record, length in json_values(self.text, only_objects=True, with_records=with_records):
            names |= record
            limits.check_columns(len(names) - with_records, self.text.name)
            records.append(record)
            characters += length
            if len(records) * len(names) >= _BATCH_CELLS or characters >= _BATCH_CHARACTERS:
                batch = self._batch(records, list(names))
                records, characters, names = [], 0, dict.fromkeys(names)
                del record  # One may fill the memory that the next needs.
                yield batch
        if records:
            yield self._batch(records, list(names))

    def _batch(self, records: list[dict[str, Any]], names: list[str]) -> pa.RecordBatch:
        columns = []
        for name in names:
            values = [record.get(name) for record in records]
            if not set(map(type, values)) <= {str, type(None)}:
                self.not_text.add(name)
                values = [cell_text(value) for value in values]
            columns.append(pa.array(values, pa.string()))
        return pa.RecordBatch.from_arrays(columns, names=names)


class ParsedSize:
    """About the most memory that JSON text and its values take, counted before it is parsed."""

    def __init__(self) -> None:
        self._objects = self._characters = 0
        self._width = 1

    def add(self, text: str) -> None:
        for start in range(0, len(text), _LONG_VALUE):
            self._count(text[start : start + _LONG_VALUE])

    def _count(self, text: str) -> None:
        keys = _KEY.findall(text)
        strings = text.count('"') // 2 - len(keys)  # Equal keys are stored once.
        self._objects += 200 * text.count("{") + 100 * text.count("[") + 40 * text.count(",")
        self._objects += 24 * len(keys) + 160 * len(set(keys)) + 32 * strings
        self._characters += len(text)
        self._width = max(self._width, character_bytes(text), 4 * ("\\ud" in text or "\\uD" in text))

    @property
    def is_too_large(self) -> bool:
        return self._objects + 2 * self._width * self._characters > limits.MAX_PARSED_BYTES


class _Fraction(bytes):
    """A number as it was typed, since a float would make 250.1 of 250.10."""

    __slots__ = ()


def json_values(
    file: TextFile, *, only_objects: bool = False, with_records: bool = False, as_typed: bool = False
) -> Iterator[tuple[Any, int]]:
    """The objects and arrays at a file's top level, or in the array there, and the length of each's text.

    `with_records`, an object also holds its own text, on one line, under the key `RECORD`.
    `as_typed`, a fraction keeps its text, which `json_text` writes.
    """
    decoder = json.JSONDecoder(parse_float=(lambda text: _Fraction(text, "ascii")) if as_typed else None)
    pending, line, depth = "", 1, 0
    name, blocks = file.name, file.blocks()

    def fault(what: str) -> TableError:
        number = line + text.count("\n", 0, place)
        return TableError(f"{name}, line {number:,}: {text[place : place + 60].splitlines()[0]!r} {what}.")

    while True:
        # A value that outgrew a block is not parsed anew for each further one: it gets all that it may take.
        wanted = limits.MAX_DOCUMENT_BYTES if len(pending) > _LONG_VALUE else 0
        pieces, size, is_last = [pending], len(pending), True
        parsed = ParsedSize()
        if wanted:
            parsed.add(pending)
        for block in blocks:
            pieces.append(block.decode())
            if wanted:
                parsed.add(pieces[-1])
            if (size := size + len(block)) > wanted or parsed.is_too_large:
                is_last = False
                break
        text = pending = ""
        text, place = "".join(pieces), 0
        del pieces
        while place < len(text):
            character = text[place]
            if character == "[" and not depth and not is_last and not text[place + 1 : place + 4096].strip():
                break  # What follows it decides what it is.
            is_bracket = character == "]" if depth else _OUTER_ARRAY.match(text, place)
            if is_bracket or character in " \t\r\n,\x1e":
                depth ^= bool(is_bracket)
                place += 1
                continue
            if character != "{" and (only_objects or character != "["):
                raise fault("is not a JSON object. Each row must be one")
            try:
                value, end = decoder.raw_decode(text, place)
            except json.JSONDecodeError as error:
                # A value that the block's end cuts off fails on the last line.
                if not is_last and "\n" not in text[error.pos :]:
                    break
                raise fault(f"is not valid JSON ({error.msg}). Mend it, or export the file again") from None
            if with_records:
                value[RECORD] = _LINE_BREAK.sub("", text[place:end])
            yield value, end - place
            value, place = None, end
        if is_last:
            break
        pending, line = text[place:], line + text.count("\n", 0, place)
        if len(pending) > limits.MAX_DOCUMENT_BYTES:
            raise limits.document_too_long(name)
        if parsed.is_too_large and not place:
            raise limits.document_too_dense(name)
    if depth:
        raise TableError(f"{name} ends inside its JSON array. Copy or export it again.")


def cell_text(value: Any) -> str | None:
    if type(value) in (float, int):
        return repr(value)
    return value if value is None or isinstance(value, str) else json_text(value)


def json_text(value: Any, default: Callable[[Any], str] = str) -> str:
    def as_string(cell: Any) -> str:
        return f"{_UNQUOTE}{cell.decode()}{_UNQUOTE}" if isinstance(cell, _Fraction) else default(cell)

    text = json.dumps(value, ensure_ascii=False, default=as_string)
    return text.replace(f'"{_UNQUOTE}', "").replace(f'{_UNQUOTE}"', "")
