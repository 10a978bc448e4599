"""Rows of text as they were typed, called records, and how a file of each kind spells the cells within one.

A delimiter or line break that belongs to a cell is hidden behind a NUL, which no text file that is read can
hold. Records and cells can then be split at the rest.
"""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import pyarrow as pa

from ramark_spark.tables.text.header import HIVE_DELIMITER

RECORD = "\0record"
"""The name of a column of records."""
LINE_END = re.compile(r"\r\n|\n|\r")

_DELIMITER, _FEED, _RETURN = "\0\ufdd0", "\0\ufdd1", "\0\ufdd2"
_JSON_STRING = r'"(?:[^"\\]++|\\.)*+"'
_JSON_KEY = re.compile(rf"\s*[{{,]\s*({_JSON_STRING})\s*:\s*")
_JSON_NUMBER = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?")
_DECODER = json.JSONDecoder()

Cut = tuple[list[str], Mapping[str, int]]
"""A record's pieces, and the place among them of each column's cell."""


@dataclass(frozen=True)
class DelimitedDialect:
    delimiter: str
    names: Sequence[str]

    def hidden(self, text: str, *, padded: bool, backslashes: bool = False) -> str:
        """Hide quoted breaks. If `padded`, spaces may precede a quote; `backslashes` may escape one."""

        def hide(cell: re.Match[str]) -> str:
            return cell[0].replace(self.delimiter, _DELIMITER).replace("\n", _FEED).replace("\r", _RETURN)

        if self.delimiter == HIVE_DELIMITER or ('"' not in text and self.delimiter != " "):
            return text
        inside = r'[^"\\]++|\\[\\"]?+|""' if backslashes else '[^"]++|""'
        quoted = f'"(?:{inside})*+"'
        cell = f" *+{quoted}{'| +' * (self.delimiter == ' ')}" if padded else quoted
        return re.sub(rf"(?<![^{re.escape(self.delimiter)}\r\n])(?:{cell})", hide, text)

    def shown(self, text: str) -> str:
        return text.replace(_DELIMITER, self.delimiter).replace(_FEED, "\n").replace(_RETURN, "\r")

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.names)}

    def cut(self, record: str) -> Cut:
        return record.split(self.delimiter), self._places

    def joined(self, pieces: Sequence[str]) -> str:
        return self.delimiter.join(pieces)

    def text_of(self, cell: str) -> str | None:
        text = self.shown(cell).strip()
        return text[1:-1].replace('""', '"') if self._is_quoted(cell) else text

    def cell_of(self, text: str | None, like: str = "") -> str:
        """Spell text as a cell, between quotes if it needs them or if the cell `like` has them."""
        text = text or ""
        needs_quotes = self.delimiter != HIVE_DELIMITER and any(c in text for c in self.delimiter + '"\r\n')
        if needs_quotes or self._is_quoted(like):
            return self.hidden('"' + text.replace('"', '""') + '"', padded=False)
        return text

    def _is_quoted(self, cell: str) -> bool:
        return self.delimiter != HIVE_DELIMITER and self.shown(cell).lstrip(" ").startswith('"')

    def conformed(self, record: str, names: Sequence[str], constants: Mapping[str, str | None]) -> str:
        """Fit to the table a record of a part that has these columns, and these values in its path."""
        cells = {name: self.cell_of(value) for name, value in constants.items() if name not in names}
        cells |= zip(names, record.split(self.delimiter), strict=False)
        return self.joined([cells.get(name, "") for name in self.names])

    def recut(self, record: str, delimiter: str) -> str:
        """The record, no longer hidden, with another delimiter. A cell gains quotes only if it needs them."""
        other = replace(self, delimiter=delimiter)
        return delimiter.join(
            self.shown(cell) if self._is_quoted(cell) else other.shown(other.cell_of(self.shown(cell)))
            for cell in record.split(self.delimiter)
        )


@dataclass(frozen=True)
class JsonDialect:
    def shown(self, text: str) -> str:
        return text

    def cut(self, record: str) -> Cut:
        pieces, places, end = [], {}, 0
        while key := _JSON_KEY.match(record, end):
            end = _DECODER.raw_decode(record, key.end())[1]
            pieces += [key[0], record[key.end() : end]]
            places[json.loads(key[1]) if "\\" in key[1] else key[1][1:-1]] = len(pieces) - 1
        return [*pieces, record[end:]], places

    def joined(self, pieces: Sequence[str]) -> str:
        return "".join(pieces)

    def text_of(self, cell: str) -> str | None:
        return json.loads(cell) if cell == "null" or cell.startswith('"') else cell

    def cell_of(self, text: str | None, like: str = "") -> str:
        is_number = text is not None and _JSON_NUMBER.fullmatch(text) and not like.startswith('"')
        return str(text) if is_number else json.dumps(text)

    def conformed(self, record: str, names: Sequence[str], constants: Mapping[str, str | None]) -> str:
        """Fit to the table a record of a part that has these columns, and these values in its path."""
        added = [f"{json.dumps(k)}:{self.cell_of(value)}" for k, value in constants.items() if k not in names]
        return "{" + ",".join(filter(str.strip, [record[1:-1], *added])) + "}"


Dialect = DelimitedDialect | JsonDialect


@dataclass(frozen=True)
class Framing:
    """What a text file has besides its records. It travels to the writer in the schema of the records."""

    start: str = ""
    """All that comes before the first record: a byte-order mark, titles, the header."""
    line_end: str = "\n"
    encoding: str = "utf-8"

    @property
    def schema(self) -> pa.Schema:
        return pa.schema({RECORD: pa.large_string()}, vars(self))

    @classmethod
    def of(cls, schema: pa.Schema) -> "Framing | None":
        if schema.names != [RECORD] or not schema.metadata:
            return None
        return cls(**{key.decode(): value.decode() for key, value in schema.metadata.items()})
