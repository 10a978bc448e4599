"""One sheet of an xlsx workbook, as batches of text cells."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, time
from itertools import islice
from typing import Any

import pyarrow as pa

from ramark_spark.errors import TableError
from ramark_spark.tables.columns import unique_names
from ramark_spark.tables.formats import Part
from ramark_spark.tables.options import ReadOptions
from ramark_spark.tables.text.header import HEAD_ROWS, filled, find_layout

_BATCH_CELLS = 1 << 17
_MOST_NOTES = 20


class Sheet:
    """The sheet that the user named, or the only one that holds a table.

    With `decimal`, its numbers are spelt so that no inference can take them for anything else.
    """

    def __init__(self, part: Part, wanted: str | int | None, decimal: str | None = None) -> None:
        self._part, self._decimal = part, decimal
        with self._book() as book:
            self.title = self._choose(book, wanted)

    @contextmanager
    def _book(self) -> Iterator[Any]:
        from openpyxl import load_workbook

        with self._part.open() as file:
            with warnings.catch_warnings(action="ignore"):  # about styles and extensions
                book = load_workbook(file, read_only=True, data_only=True, keep_links=False)
            try:
                yield book
            finally:
                book.close()

    def _choose(self, book: Any, wanted: str | int | None) -> str:
        titles: list[str] = [sheet.title for sheet in book.worksheets]
        listed = ", ".join(map(repr, titles))
        if wanted is not None:
            numbered = {str(number): title for number, title in enumerate(titles, 1)}
            known = numbered | {title.casefold(): title for title in titles}
            if str(wanted).casefold() not in known:
                raise TableError(
                    f"{self._part.name} has no sheet {wanted!r}. Pass --sheet with one of {listed}."
                )
            return known[str(wanted).casefold()]
        sizes = {}
        for sheet in book.worksheets:
            if sheet.sheet_state == "visible":
                cells = [count for row in islice(self._rows(sheet), HEAD_ROWS) if (count := filled(row))]
                # A cover or a page of notes has no rows of several cells to speak of.
                sizes[sheet.title] = (sum(count > 1 for count in cells) > 2, len(cells) > 2, bool(cells))
        tables = [title for title in sizes if sizes[title] == max(sizes.values())] or titles
        if len(tables) > 1 and any(sizes.get(tables[0], ())):
            raise TableError(f"{self._part.name} has tables on several sheets: {listed}. Pass --sheet.")
        return tables[0]

    def titles(self) -> dict[str, bool]:
        """Every sheet of the workbook, hidden or not, and whether it holds anything."""
        with self._book() as book:
            return {sheet.title: any(self._rows(sheet)) for sheet in book.worksheets}

    def _rows(self, sheet: Any) -> Iterator[list[str]]:
        sheet.reset_dimensions()  # Some writers declare too small a range.
        for values in sheet.iter_rows(values_only=True):
            row = [self._text(value) for value in values]
            while row and not row[-1].strip():
                row.pop()
            yield row

    def rows(self) -> Iterator[list[str]]:
        """Every row from the first, without its trailing empty cells."""
        with self._book() as book:
            yield from self._rows(book[self.title])

    def _text(self, value: Any) -> str:
        if isinstance(value, float) and self._decimal:
            # The exponent shows that the mark in 1.234 is a decimal one.
            text = repr(value)
            return (text + "e0" * (text[-4:-3] == ".") * ("e" not in text)).replace(".", self._decimal)
        if isinstance(value, datetime):
            return value.date().isoformat() if value.time() == time() else value.isoformat()
        return "" if value is None else str(value)


class SheetReader:
    delimiter: str | None = None
    not_text: set[str] | None = None

    def __init__(self, part: Part, options: ReadOptions) -> None:
        self._name = part.name
        self._sheet = Sheet(part, options.sheet, options.decimal or ".")
        rows = self._sheet.rows()
        blank, top = next(((place, row) for place, row in enumerate(rows) if row), (0, []))
        head = [top, *islice(rows, HEAD_ROWS - 1)]
        del rows
        width = max(map(len, head), default=0)
        margin = next(
            (column for column in range(width) if any(filled(row[column : column + 1]) for row in head)), 0
        )
        layout = find_layout([(row + [""] * width)[margin:width] for row in head], options.header, part.name)
        self.has_header = layout.header is not None
        self._margin, self._first_row = margin, blank + layout.first_row
        header = [cell.strip() for cell in layout.header or [""] * layout.width]
        self.names = unique_names(header)
        self.unnamed = {
            name for name, cell in zip(self.names, header, strict=True) if self.has_header and not cell
        }

    def locate(self, text: str) -> str | None:
        rows = enumerate(self._sheet.rows(), 1)
        return next((f"row {number:,}" for number, row in rows if text in map(str.strip, row)), None)

    def _body(self) -> Iterator[list[str]]:
        """Yield the table's rows. A few notes may stand left of it, but not another table."""
        beside = 0
        for number, row in islice(enumerate(self._sheet.rows(), 1), self._first_row, None):
            if (beside := beside + filled(row[: self._margin])) > _MOST_NOTES:
                raise TableError(
                    f"{self._name}, row {number:,}: cells stand left of the table that starts above. "
                    "Give each table a sheet of its own."
                )
            if row:
                yield row[self._margin :]

    def cells(self) -> Iterator[pa.RecordBatch]:
        rows = self._body()
        while chunk := list(islice(rows, max(_BATCH_CELLS // len(self.names), 1))):
            width = max(len(self.names), *map(len, chunk))
            names = unique_names(self.names + [""] * (width - len(self.names)))
            columns = zip(*(row + [""] * (width - len(row)) for row in chunk), strict=True)
            arrays = [pa.array([cell or None for cell in cells], pa.string()) for cells in columns]
            yield pa.RecordBatch.from_arrays(arrays, names=names)
