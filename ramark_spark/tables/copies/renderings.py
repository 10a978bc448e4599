"""This module turns the rows that go out of a text table into the rows that are written."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ramark_spark.tables.copies.respelling import DIGITS, Respelling
from ramark_spark.tables.text import formulas
from ramark_spark.tables.text.dialects import RECORD, DelimitedDialect, Dialect, Framing
from ramark_spark.tables.text.spellings import CURRENCY

Deal = NDArray[np.intp] | Respelling
"""This gives the row whose value each row got. If some got a value that none had, it has the numbers."""
Donors = Mapping[str, Deal]
"""There is a deal for each column in which values moved."""

_CURRENCY = re.compile(CURRENCY)
_BEYOND_NUMBERS = re.compile(r'[^-+0-9.,e" ]')


@dataclass(frozen=True)
class Verbatim:
    """The source's own records."""

    dialect: Dialect
    framing: Framing
    delimiter: str | None = None
    """This is the output's delimiter, if it has another."""

    @property
    def schema(self) -> pa.Schema:
        return self.framing.schema

    def __call__(self, values: pa.Table, text: pa.Table, donors: Donors) -> pa.Table:
        records, dialect = text[RECORD].to_pylist(), self.dialect
        if donors:
            cuts = [dialect.cut(record) for record in records]
            for name, givers in donors.items():
                cells = {row: cuts[row][0][cuts[row][1][name]] for row in _moved(givers)}
                for row, cell in self._dealt(cells, givers).items():
                    cuts[row][0][cuts[row][1][name]] = cell
            records = [dialect.joined(pieces) for pieces, _ in cuts]
        return pa.table([list(map(self.written, records))], schema=self.schema)

    def written(self, record: str) -> str:
        if self.delimiter and isinstance(self.dialect, DelimitedDialect):
            return self.dialect.recut(record, self.delimiter)
        return self.dialect.shown(record)

    def _dealt(self, cells: dict[int, str], deal: Deal) -> dict[int, str]:
        if not isinstance(deal, Respelling):
            return _dealt(cells, deal, self._in_own_currency)
        texts = deal({row: self.dialect.text_of(cell) or "" for row, cell in cells.items()})
        return {row: self.dialect.cell_of(text, like=cells[row]) for row, text in texts.items()}

    def _in_own_currency(self, own: str, given: str) -> str:
        text = self.dialect.text_of(given) or ""
        kept = _in_own_currency(self.dialect.text_of(own) or "", text)
        return given if kept == text else self.dialect.cell_of(kept, like=own)


@dataclass(frozen=True)
class Converted:
    """The values that the cells stand for, except in the columns that stay text."""

    values: pa.Schema
    stay_text: Collection[str]

    @property
    def schema(self) -> pa.Schema:
        return pa.schema(c.with_type(pa.string()) if c.name in self.stay_text else c for c in self.values)

    def __call__(self, values: pa.Table, text: pa.Table, donors: Donors) -> pa.Table:
        columns = [
            _cells(text, name, donors) if name in self.stay_text else values[name]
            for name in self.values.names
        ]
        return pa.table(columns, schema=self.schema)


@dataclass(frozen=True)
class Delimited:
    """Each cell's text, in the plainest dialect, with formulas guarded."""

    dialect: DelimitedDialect

    @property
    def schema(self) -> pa.Schema:
        header = self.dialect.joined(self._written(pa.array(self.dialect.names, pa.string())))
        return Framing(header + "\n").schema

    def __call__(self, values: pa.Table, text: pa.Table, donors: Donors) -> pa.Table:
        columns = [self._written(_cells(text, name, donors).combine_chunks()) for name in self.dialect.names]
        return pa.table([list(map(self.dialect.joined, zip(*columns, strict=True)))], schema=self.schema)

    def _written(self, cells: pa.Array) -> list[str]:
        return [self.dialect.shown(self.dialect.cell_of(cell)) for cell in formulas.escape(cells).to_pylist()]


Rendering = Verbatim | Converted | Delimited
"""A rendering makes the rows to write from `values` that have moved and `text` that has not. It pickles."""


def _cells(text: pa.Table, name: str, donors: Donors) -> pa.ChunkedArray:
    if (givers := donors.get(name)) is None:
        return text[name]
    cells = dict(enumerate(text[name].to_pylist()))
    moved = {row: cells[row] for row in _moved(givers)}
    return pa.chunked_array([list((cells | _dealt(moved, givers, _in_own_currency)).values())], pa.string())


def _moved(deal: Deal) -> list[int]:
    return (
        deal.rows if isinstance(deal, Respelling) else np.flatnonzero(deal != np.arange(len(deal))).tolist()
    )


def _dealt(cells: dict[int, str], donors: Deal, mend: Callable[[str, str], str]) -> dict[int, str]:
    """Move each value's text along with it. `cells` are those of the rows whose values moved."""
    if isinstance(donors, Respelling):
        return donors(cells)
    givers = donors.tolist()
    if not _BEYOND_NUMBERS.search("".join(cells.values())):
        return {row: cells[givers[row]] for row in cells}
    return {row: mend(own, cells[givers[row]]) for row, own in cells.items()}


def _in_own_currency(own: str, given: str) -> str:
    """Put a given amount in the row's own currency: a row that paid dollars has still paid dollars."""
    ours, theirs = _CURRENCY.search(own), _CURRENCY.search(given)
    if ours and theirs:
        return given.replace(theirs[0], ours[0])
    if theirs:
        return re.sub(rf"\s*{CURRENCY}\s*", "", given)
    if not ours or "%" in given or not (digits := DIGITS.search(own)):
        return given
    if ours.start() < digits.start():
        before, after = re.sub(r"[-+(]", "", own[ours.start() : digits.start()]), ""
    else:
        before, after = "", own[digits.end() : ours.end()]
    return DIGITS.sub(lambda number: before + number[0] + after, given)
