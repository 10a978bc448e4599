"""What the layouts of a long text have in common."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

from ramark_spark.tables.text.spellings import MISSING, is_value

FEWEST_ROWS = 5
MOST_TITLES = 30
LONGEST_LINE = 1 << 20

NUMBER = re.compile(r"(?<![^\s,;|\"'=(\[])[-+$€£]*+\.?\d[\d.,:/+eE-]*+(?!\w)")
RULE = re.compile(r"[\s,;|+]*+[-=]{2}[-=\s,;|+]*+")

Lines = Callable[[], Iterator[str]]
"""This gives a text's lines afresh, since a layout may go through them more than once."""


@dataclass(frozen=True)
class Reading:
    header: list[str] | bool | None
    """The columns' names, or whether the first row holds them, or None if that is still to be judged."""
    rows: Iterable[Sequence[str | None] | str]
    """Each row's cells. A string is text that is in no row."""


Layout = Callable[[list[str], Lines], Reading | None]
"""A layout is given a text's first lines and all of them. It returns None unless the text is its own."""


def numbers_in(line: str) -> int:
    return len(NUMBER.findall(line))


def holds_value(cell: str | None) -> bool:
    return cell is not None and is_value(cell.strip())


def is_table(rows: Sequence[Sequence[str]], *, has_heading: bool) -> bool:
    """Say whether some rows that were cut at spaces are a table's, and not sentences or a log's lines."""
    rows = rows[:: len(rows) // 40 + 1]
    columns = [[cell for cell in cells if cell.lower() not in MISSING] for cells in zip(*rows, strict=True)]
    if len(rows) < FEWEST_ROWS or len(columns) < 3 - has_heading:
        return False
    others = [cells for cells in columns if cells and not all(map(is_value, cells[-3:]))]
    values = sum(map(bool, columns)) - len(others)
    locked = sum(all(map(NUMBER.search, cells[-3:])) for cells in others)
    if locked > values or sum(len(set(cells)) > 1 for cells in columns) < 3 - has_heading:
        return False
    if has_heading and values:
        return True
    wording = sum(len(set(cells)) == 1 for cells in others)
    are_categories = len(rows) >= 20 and all(3 * len(set(cells)) < len(cells) for cells in others)
    return 3 * wording < len(columns) and (values >= 3 or are_categories)
