"""Cells that are parted by spaces and do not line up, as R's write.table and NumPy's savetxt write them."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import groupby
from statistics import median

from ramark_spark.tables.containers.layouts.reading import (
    MOST_TITLES,
    NUMBER,
    RULE,
    Lines,
    Reading,
    holds_value,
    is_table,
    numbers_in,
)

_CELL = re.compile(
    r"""("(?:[^"\\]++|\\.|"")*+"|'[^']*+')(?!\S)|(\d[\d/-]{7,9} \d\d:\d\d\S*+|\S++)"""
)  # R does not quote a date with its time.
_NULLS = ("NA", "NaN", "nan", "NULL")

_Cut = Callable[[str], list[str]]


def read_spaced(head: list[str], lines: Lines) -> Reading | None:
    return _read(head, lines, _words)


def read_unquoted(head: list[str], lines: Lines) -> Reading | None:
    """Cut at the numbers alone, for text that holds spaces and has no quotes. Adjacent texts become one."""
    middle = head[len(head) // 4 :][:20]
    if not middle or numbers_in(middle[0]) < 3:
        return None
    # In sentences, the same word leads up to a number in every row.
    columns = zip(*(cells for cells in map(_numbers_and_texts, middle) if cells), strict=False)
    ends = [{cell.rpartition(" ")[2] for cell in cells} for cells in columns]
    if sum(len(words) == 1 and not any(map(holds_value, words)) for words in ends) > 1:
        return None
    reading = _read(head, lines, _numbers_and_texts)
    return reading and Reading(None, reading.rows)  # Which name is whose is no longer known.


def _read(head: list[str], lines: Lines, cut: _Cut) -> Reading | None:
    head = [line for line in head if line.strip() and not RULE.fullmatch(line)]
    rows = list(map(cut, head))
    widths = Counter(map(len, rows))
    width = max(widths, key=widths.__getitem__, default=0)
    if widths[width] < 0.9 * (len(rows) - 3) or width < 2:
        return None
    numbers = median(map(numbers_in, head))
    first = next(
        (n for n, row in enumerate(rows) if len(row) == width and 2 * numbers_in(head[n]) >= numbers), 0
    )
    names = _words(head[first - 1].removeprefix("#")) if first else []
    has_heading = width - 1 <= len(names) <= width and not any(map(holds_value, names))
    if first > MOST_TITLES or not is_table(
        [r for r in rows[first:] if len(r) == width], has_heading=has_heading
    ):
        return None

    def found() -> Iterator[list[str] | str]:
        for line in lines():
            if not RULE.fullmatch(line) and not (has_heading and line == head[first - 1]):
                yield cells if len(cells := cut(line)) == width and line not in head[:first] else line

    # R writes no name above its row names.
    return Reading([""] * (width - len(names)) + names if has_heading else None, found())


def _words(line: str) -> list[str]:
    return [bare or _unquoted(quoted) for quoted, bare in _CELL.findall(line)]


def _unquoted(cell: str) -> str:
    return re.sub(r'\\(["\\])|"(")', r"\1\2", cell[1:-1]) if '"' in cell[1:-1] or "\\" in cell else cell[1:-1]


def _numbers_and_texts(line: str) -> list[str]:
    runs = groupby(
        _words(line), lambda word: word in _NULLS or bool(NUMBER.fullmatch(word.partition(" ")[0]))
    )
    return [cell for is_number, words in runs for cell in (words if is_number else [" ".join(words)])]
