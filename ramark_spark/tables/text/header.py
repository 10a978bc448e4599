"""Where the table is among the first rows of a file or sheet: its titles, its header, its width."""

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING

from ramark_spark.errors import TableError
from ramark_spark.tables.limits import MAX_ROW_BYTES, check_columns
from ramark_spark.tables.text.spellings import MISSING, is_value

if TYPE_CHECKING:
    from _csv import Reader

HEAD_ROWS = 200
NO_DELIMITER = "\x1f"
HIVE_DELIMITER = "\x01"

_DELIMITERS = "\t;|,"
_TITLE_ROWS = 30
_JUDGED_COLUMNS = 40

Row = Sequence[str]


@dataclass(frozen=True)
class TablePosition:
    header: list[str] | None
    first_row: int
    """This is the first row of the data, counting blank rows."""
    width: int
    header_row: int | None = None


def split_rows(text: str, delimiter: str) -> "Reader":
    if csv.field_size_limit() < MAX_ROW_BYTES:
        csv.field_size_limit(MAX_ROW_BYTES)
    if delimiter == HIVE_DELIMITER:  # Hive quotes nothing.
        return csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, quoting=csv.QUOTE_NONE)
    return csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)


def filled(row: Row) -> int:
    return sum(map(bool, map(str.strip, row)))


def find_delimiter(head: str, name: str, decimal: str | None, customary: str) -> str:
    """The delimiter that cuts the rows into equally many cells, and those into the most values."""
    lines = head.split("\n", HEAD_ROWS)[:HEAD_ROWS]
    if 2 * sum(HIVE_DELIMITER in line for line in lines) >= len(lines) and HIVE_DELIMITER in lines[0]:
        return HIVE_DELIMITER
    scores: dict[str, tuple[float, ...]] = {}
    for delimiter in (*_DELIMITERS, " "):
        if delimiter not in head or (delimiter == " " and scores):
            continue
        rows = [row for row in islice(split_rows(head, delimiter), HEAD_ROWS) if filled(row)]
        widths = [len(row) for row in rows]
        if not rows or (width := _commonest(widths)) < 2:
            continue
        cells = [cell.strip() for row in rows[-8:] for cell in row[:_JUDGED_COLUMNS] if cell.strip()]
        values = sum(map(is_value, cells)) / len(cells)
        if delimiter == "," and _commas_are_in_numbers(rows, decimal):
            continue
        if delimiter == " " and (values < 0.8 or all(is_value(" ".join(row)) for row in rows[-8:])):
            continue
        below_titles = widths[widths.index(width) :]
        regular = below_titles.count(width) / len(below_titles)
        if delimiter == "," and scores and _only_decimal_commas(head):
            values = 0.0
        scores[delimiter] = (
            regular > 0.9,
            round(values, 1),
            widths.count(width) / len(widths),
            delimiter == customary,
        )
    if not scores:
        return NO_DELIMITER
    best = max(scores, key=scores.__getitem__)
    if rival := next((other for other in scores if other != best and scores[other] == scores[best]), None):
        raise TableError(
            f"{name}, line 1: {head.splitlines()[0][:60]!r} splits as well at {best!r} as at {rival!r}. "
            "Pass --delimiter."
        )
    return best


def _only_decimal_commas(head: str) -> bool:
    return not re.search(r"(?<!\d),|,(?!\d)|,\d+,", head[-2000:].partition("\n")[2])


def _commas_are_in_numbers(rows: list[list[str]], decimal: str | None) -> bool:
    """Whether this is one column of numbers such as 1,5, under a header with no comma."""
    return (len(rows[0]) == 1 or decimal == ",") and all(is_value(",".join(row).strip()) for row in rows[1:])


def _commonest(widths: list[int]) -> int:
    counts = Counter(widths)
    return max(counts, key=lambda width: (counts[width], width))


def find_layout(rows: Sequence[Row], header: bool | None, name: str) -> TablePosition:
    """Find the header, first row and width. `header` is the user's word on whether there is one."""
    places = [place for place, row in enumerate(rows) if filled(row)]
    if not places:
        raise TableError(f"{name} is empty: it has no rows.")
    table = [rows[place] for place in places]
    check_columns(max(map(len, table)), name)
    judge = _Judge(table)
    top = judge.top(header)
    row = table[top]
    if header is False or (header is None and not judge.is_header(top)):
        # Sparse rows above the first full one are data too, if they hold values where the rest do.
        while top and len(table[top - 1]) == judge.width and judge.holds_values(table[top - 1]):
            top -= 1
        return TablePosition(None, places[top], judge.width)
    names = list(row)
    if len(names) == judge.width - 1 and any(
        len(body) == judge.width and body[-1] for body in table[top + 1 :]
    ):
        if not judge.first_column_names_rows(top):
            # The first long row will be refused.
            return TablePosition(names, places[top] + 1, len(names), places[top])
        names.insert(0, "")  # R writes no name above its row names.
    elif len(names) == judge.width - 1:
        names.append("")
    while len(names) > judge.width and not names[-1].strip():
        names.pop()
    return TablePosition(names, places[top + judge.has_units(top)] + 1, len(names), places[top])


class _Judge:
    """This compares a table's top rows with the rows below them."""

    def __init__(self, rows: list[Row]) -> None:
        self.rows = rows
        self.width = _commonest([len(row) for row in rows])
        body = [row for row in rows[1:][-24:] if len(row) == self.width]
        body = body[len(body) // 3 :] or rows
        self.usual_cells = sorted(map(filled, body))[len(body) // 2]
        self.typed = []
        for column in range(min(self.width, 10 * _JUDGED_COLUMNS)) if len(rows) > 1 else ():
            cells = self._cells([row[column] for row in body if column < len(row)])
            if cells and sum(map(is_value, cells)) > 0.6 * len(cells):
                self.typed.append(column)
            if len(self.typed) == _JUDGED_COLUMNS:
                break

    @staticmethod
    def _cells(cells: Row) -> list[str]:
        return [cell.strip() for cell in cells if cell.strip().lower() not in MISSING]

    def _over_values(self, row: Row) -> list[str]:
        return self._cells([row[column] for column in self.typed if column < len(row)])

    def holds_values(self, row: Row) -> bool:
        cells = self._over_values(row)
        return bool(cells) and all(map(is_value, cells))

    def _holds_names(self, row: Row) -> bool:
        cells = self._over_values(row)
        return bool(cells) and not any(map(is_value, cells))

    def top(self, header: bool | None) -> int:
        """The first row that is no title."""
        for place, row in enumerate(self.rows[: min(_TITLE_ROWS, len(self.rows) - 1)]):
            below = self.rows[place + 1]
            if (
                self.width > 1
                and filled(row) * 2 <= self.usual_cells
                and (row[0].strip() or filled(row) == 1)
            ):
                under_index = len(row) == self.width and not row[0].strip() and not self._holds_names(below)
                if not (under_index and self.width == 2):
                    continue
            if len(row) < self.width - 1:
                continue
            if len(below) == self.width and (len(row) != self.width or filled(row) < filled(below)):
                if self._holds_names(below) and header is not False:
                    continue
                if not self.typed and len(row) < self.width and all(body[-1] for body in self.rows[-3:]):
                    continue
            if self.width == 1 and self._holds_names(row) and self._holds_names(below):
                continue
            return place
        return len(self.rows) - 1 if len(self.rows[0]) < self.width else 0

    def is_header(self, place: int) -> bool:
        row, body = self.rows[place], self.rows[place + 1 :]
        if not self.typed:
            cells = [cell.strip() for cell in row if cell.strip()]
            if not body:
                return not all(map(is_value, cells))
            recurring = sum(
                any(other != row and other[column : column + 1] == row[column : column + 1] for other in body)
                for column in range(len(row))
            )
            return recurring * 2 <= len(row)
        cells = self._over_values(row)
        return not all(map(is_value, cells)) or _counts_columns(
            cells, [self._over_values(other) for other in body[:20]]
        )

    def has_units(self, header: int) -> bool:
        """Whether the row under the header has words, and no value, over columns that hold only values."""
        if len(self.rows) < header + 5 or not self._holds_names(units := self.rows[header + 1]):
            return False
        # One word could be a stray cell in a row of data, unless the row holds nothing else.
        words = len(self._over_values(units))
        return (words > 1 or words == len(self._cells(units))) and all(
            all(map(is_value, self._over_values(row))) for row in self.rows[header + 2 : header + 22]
        )

    def first_column_names_rows(self, place: int) -> bool:
        firsts = [row[0] for row in self.rows[place + 1 :]]
        return len(set(firsts)) == len(firsts) > 1 and all(
            len(row) == self.width for row in self.rows[place + 1 :]
        )


def _counts_columns(cells: list[str], body: list[list[str]]) -> bool:
    """Whether a row is 0, 1, 2, ... or consecutive years, unlike the rows below it."""

    def counts(row: list[str]) -> bool:
        whole = len(row) > 1 and all(cell.isascii() and cell.isdigit() for cell in row)
        return whole and [int(cell) for cell in row] == list(range(int(row[0]), int(row[0]) + len(row)))

    if not counts(cells) or any(map(counts, body)):
        return False
    if (len(cells) > 3 and int(cells[0]) < 2) or 1900 <= int(cells[0]) <= 2100:
        return True
    return cells[0] == "0" and not any(cell.isdigit() for row in body for cell in row)
