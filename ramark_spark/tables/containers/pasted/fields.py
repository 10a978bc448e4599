"""Records that are written one field to a line, as `name: value` or as pandas prints a row."""

import re
from collections.abc import Sequence

from ramark_spark.tables.containers.pasted.lines import PastedTable, PastedText, filled_cells, is_note
from ramark_spark.tables.text.spellings import is_value

_MOST_WORDS = 10
_WORD = r"[^\s:=,;|]++"
_NAME = rf"({_WORD}(?: {_WORD})*+)"
# A colon between digits belongs to a time of day.
_AFTER_A_SIGN = re.compile(rf"{_NAME} *+(?:=|(?<!\d):|:(?!\d))\s*+([^\t]*)")
_AFTER_A_GAP = re.compile(rf"{_NAME}  ++(\S++(?: \S++)*+)")


def read_fields(lines: Sequence[str]) -> PastedText | None:
    """Read lines as fields, or return None. A name that comes again starts the next record."""
    for pattern in (_AFTER_A_SIGN, _AFTER_A_GAP):
        fields, notes = [], []
        for line in filter(None, map(str.strip, lines)):
            if (found := pattern.fullmatch(line)) and not is_value(found[1]):
                fields.append((found[1], found[2]))
            else:
                notes.append(line)
        if len(fields) <= len(notes) or not all(map(is_note, notes)):
            continue
        if 2 * sum(len(name.split()) > _MOST_WORDS for name, _ in fields) > len(fields):
            continue  # Each line is a row, with a sign in one of its cells.
        if pattern is _AFTER_A_GAP and _has_heading([value for _, value in fields]):
            continue
        records: list[dict[str, str]] = [{}]
        for name, value in fields:
            if name in records[-1]:
                records.append({})
            records[-1][name] = value
        if min(map(len, records)) > 1:
            names = list(dict.fromkeys(name for name, _ in fields))
            rows = [[record.get(name, "") for name in names] for record in records]
            return PastedText([PastedTable(names, rows)], notes)
    return None


def _has_heading(cells: list[str]) -> bool:
    """Whether cells are a word above others of one kind, which makes them a column."""
    return not is_value(cells[0]) and len(set(map(is_value, filled_cells(cells[1:])))) < 2
