"""Delimited rows that the usual reader refuses: with escaped separators, or among a report's other lines."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import islice, product

from ramark_spark.tables import limits
from ramark_spark.tables.containers.documents.sql_values import unescaped
from ramark_spark.tables.containers.layouts.reading import MOST_TITLES, RULE, Lines, Reading

_DELIMITERS = "\t|;,\x01"
_MOST_FOOTERS = 10
_FOOTER = re.compile(r"[^\W\d]{2}\W*+ | .*[^\W\d]{2}|^[A-Z]++\b|^#")

_Cut = Callable[[Iterable[str], str], Iterator[list[str]]]


def read_separated(head: list[str], lines: Lines, delimiter: str | None = None) -> Reading | None:
    """Read the text in the first way by which every row, to the last, has as many cells as the others."""
    tried = [mark for mark in delimiter or _DELIMITERS if 2 * sum(mark in line for line in head) > len(head)]
    for mark, cut in product(tried, (_quoted, _escaped)):
        try:
            widths = Counter(map(len, filter(any, islice(cut(head, mark), 200))))
            width = max(widths, key=widths.__getitem__, default=0)
            if width > 1 and _is_even(cut(lines(), mark), width, mark):
                return Reading(None, _rows(cut(lines(), mark), width, mark))
        except csv.Error:
            continue
    return None


def _quoted(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    return csv.reader((line + "\n" for line in lines), delimiter=delimiter, strict=True)


def _escaped(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """Cut rows as databases write them: a backslash makes text of a delimiter, a quote or a line's end."""
    mark = re.escape(delimiter)
    cell = re.compile(rf'(?s)(?:"((?:[^"\\]++|\\.)*+)"|((?:[^{mark}\\]++|\\.)*+)){mark}')
    pending: list[str] = []
    size = 0
    for line in lines:
        pending.append(line)
        if (size := size + len(line) + 64) > limits.MAX_CELL_BYTES:
            raise csv.Error
        if (len(line) - len(line.rstrip("\\"))) % 2:
            continue
        found = cell.findall("\n".join(pending) + delimiter)
        yield [
            "" if bare == "\\N" else unescaped(quoted or bare).replace("\\\n", "\n") for quoted, bare in found
        ]
        pending, size = [], 0
    if pending:
        raise csv.Error


def _is_blank(row: list[str], delimiter: str) -> bool:
    return not any(map(str.strip, row)) or (
        row[0].startswith("--") and bool(RULE.fullmatch(delimiter.join(row)))
    )


def _is_even(rows: Iterator[list[str]], width: int, delimiter: str) -> bool:
    """Say whether the only lines of another width are a few notes above the rows and below them."""
    count = titles = footers = 0
    for row in rows:
        if _is_blank(row, delimiter):
            continue
        if len(row) == width and not footers:
            count += 1
            continue
        titles, footers = titles + (not count), footers + bool(count)
        is_note = len(row) <= max(width / 2, min(width - 1, 3)) and (
            not count or _FOOTER.search(delimiter.join(row)[:200])
        )
        if not is_note or titles > MOST_TITLES or footers > _MOST_FOOTERS:
            return False
    return count > titles + footers


def _rows(rows: Iterator[list[str]], width: int, delimiter: str) -> Iterator[list[str] | str]:
    for row in rows:
        if not _is_blank(row, delimiter):
            yield list(map(str.strip, row)) if len(row) == width else delimiter.join(row)
