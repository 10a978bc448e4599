"""What the layouts of a short text have in common."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from ramark_spark.tables.text.spellings import MISSING, is_value

DELIMITERS = "\t;|,"
"""These are in order of how seldom a cell holds them."""


@dataclass
class PastedTable:
    names: list[str]
    rows: list[list[str]]


@dataclass(frozen=True)
class PastedText:
    """A text in which every line is accounted for."""

    tables: list[PastedTable]
    notes: list[str]


def is_note(line: str) -> bool:
    """Whether a line that fits no table may be a title, a prompt or a count. One with a fraction may not."""
    words = line.split()
    return 2 * sum(map(is_value, words)) < len(words) and not re.search(r"\d[.,]\d", line)


def filled_cells(cells: Sequence[str]) -> list[str]:
    return [cell for cell in cells if cell.lower() not in MISSING]


def are_values(cells: Sequence[str]) -> bool:
    """Whether some of these cells are numbers, dates or truth values, and the others are missing."""
    return bool(filled := filled_cells(cells)) and all(map(is_value, filled))


def are_row_numbers(cells: Sequence[str]) -> bool:
    return all(map(str.isdecimal, cells))
