"""Columns that are padded so that they line up, as database consoles, R and pandas print them."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice, pairwise
from statistics import median

from ramark_spark.tables import limits
from ramark_spark.tables.containers.layouts.reading import (
    MOST_TITLES,
    RULE,
    Lines,
    Reading,
    is_table,
    numbers_in,
)
from ramark_spark.tables.containers.pasted.printed import joined_spans

_JUDGED_ROWS = 60
_MOST_WRAPPED_BYTES = 16 << 20
"""Blocks that are joined side by side are held in memory. R prints far less."""
_INK = bytes(byte != ord(" ") for byte in range(256))


def read_padded(head: list[str], lines: Lines) -> Reading | None:
    head = list(_tidy(head))
    if widths := _folded_widths(head):
        head, tidy = list(_unfolded(head, widths)), lambda: _unfolded(_tidy(lines()), widths)
    else:
        tidy = lambda: _tidy(lines())  # noqa: E731
    blocks = _wrapped_blocks(tidy) if head and head[0].startswith(" ") else []
    if len(blocks) < 2:
        return _block(head, tidy)
    readings = [_block(block[:200], partial(iter, block), is_sure=bool(n)) for n, block in enumerate(blocks)]
    return _side_by_side(readings)


def _tidy(lines: Iterable[str]) -> Iterator[str]:
    return (line.lstrip("\f").expandtabs().rstrip().removesuffix("  \\") for line in lines)


def _folded_widths(head: list[str]) -> list[int]:
    """Return the width of each line of a row, where SQL*Plus has folded rows that are too long for one."""
    top = next((n for n, line in enumerate(head[:MOST_TITLES]) if n and RULE.fullmatch(line)), len(head))
    widths = []
    while top < len(head) and RULE.fullmatch(head[top]) and head[top - 1] and not numbers_in(head[top - 1]):
        widths.append(len(head[top]))
        top += 2
    return widths if len(widths) > 1 else []


def _unfolded(lines: Iterable[str], widths: list[int]) -> Iterator[str]:
    def joined(pieces: list[str]) -> str:
        return " ".join(map(str.ljust, pieces, widths)).rstrip()

    group: list[str] = []
    rules: list[str] = []
    for line in lines:
        if RULE.fullmatch(line):
            if not rules:  # What came before the heading is a title.
                yield from group[:-1]
                group = group[-1:]
            rules.append(line)
        elif line or group:
            group.append(line)
        if len(group) == len(widths) and len(rules) in (0, len(widths)):
            yield from (joined(group), joined(rules))
            group, rules = [], []
    yield from group


def _wrapped_blocks(lines: Lines) -> list[list[str]]:
    """Cut a wide frame into the blocks in which it was printed. Each starts with the same row's label."""
    label = next(islice(lines(), 1, None), "").partition(" ")[0] + " "
    pairs = enumerate(pairwise(lines()) if label != " " else ())
    starts = (n for n, (above, line) in pairs if line.startswith(label) and above.startswith(" "))
    if len(found := list(islice(starts, limits.MAX_COLUMNS))) < 2:
        return []
    if sum(len(line) + 64 for line in lines()) > _MOST_WRAPPED_BYTES:
        return []
    whole = list(lines())
    return [whole[start:end] for start, end in pairwise([*found, len(whole)])]


def _side_by_side(readings: list[Reading | None]) -> Reading | None:
    names: list[str] = []
    rows: dict[str | None, list[str | None]] = {}
    notes = []
    for reading in readings:
        if reading is None or not isinstance(reading.header, list):
            return None
        limits.check_columns(len(names) + len(reading.header), "A printed table")
        for row in reading.rows:
            if isinstance(row, str) or (names and row[0] not in rows):
                notes.append(row if isinstance(row, str) else " ".join(filter(None, row)))
            else:
                cells = rows.setdefault(row[0], [])
                cells += [*[None] * (len(names) - len(cells)), *row[1:]]
        names += reading.header[1:]
    return Reading(names, [*(row + [None] * (len(names) - len(row)) for row in rows.values()), *notes])


def _row_test(head: list[str]) -> Callable[[str], bool]:
    """Tell rows from titles, headings and counts by how many words and numbers most lines have."""
    filled = [line for line in head if line and not RULE.fullmatch(line)] or [""]
    words, numbers = median(len(line.split()) for line in filled), median(map(numbers_in, filled))

    def is_row(line: str) -> bool:
        if not line or RULE.fullmatch(line):
            return False
        own = numbers_in(line)
        if "  " in line:
            return own > 0 or not numbers
        count = len(line.split())
        if not numbers:
            return not own and 2 * count >= words
        return own >= numbers or (own > 0 and count == words)

    return is_row


def _ink(line: str) -> int:
    """Return a number with a bit for each place of a line that is not blank."""
    return int.from_bytes(line.encode("ascii", "replace").translate(_INK), "little")


def _spans(ink: int) -> list[tuple[int, int]]:
    return [run.span() for run in re.finditer(b"\1+", ink.to_bytes((ink.bit_length() + 7) // 8, "little"))]


def _telling(rows: Iterable[str]) -> tuple[list[str], int]:
    """Return the first rows and each that reaches where none before it did; and the ink of all."""
    kept: list[str] = []
    ink = 0
    for row in rows:
        if (wider := ink | _ink(row)) != ink or len(kept) < _JUDGED_ROWS:
            kept.append(row)
            ink = wider
    return kept, ink


def _block(head: list[str], lines: Lines, *, is_sure: bool = False) -> Reading | None:
    looks_like_row = _row_test(head)
    ruled = (n for n, line in enumerate(head[:MOST_TITLES]) if n and head[n - 1] and RULE.fullmatch(line))
    top = next((n for n in ruled if " " in head[n].strip()), 0)
    rule = head[top] if top else ""
    top = top or next((n for n, line in enumerate(head[:MOST_TITLES]) if looks_like_row(line)), 0)
    above = [line for line in head[:top] if line and not RULE.fullmatch(line)]
    heading = above[-1] if above else ""

    def is_row(line: str) -> bool:
        return line not in above and looks_like_row(line)

    rows = list(filter(is_row, head))
    others = {line for line in head[top:] if line and not is_row(line)}
    if len(others) > 5 + len(rows) / 10 or len(_spans(_telling(rows)[1])) < 2:
        return None
    rows, ink = _telling(filter(is_row, lines()))
    spans = _spans(ink | _ink(rule))
    if not rule or len(spans) < len(rule.split()):
        if min(len(_spans(ink | _ink(heading))), len(heading.split()) + 1) < 0.6 * len(_spans(ink)):
            heading = ""
        spans = _spans(ink | _ink(heading))
        spans = joined_spans(spans, [heading or rows[0], *rows], has_heading=bool(heading))
    cut = partial(_cells, spans)
    if not is_sure and not is_table(list(map(cut, rows)), has_heading=bool(heading)):
        return None
    gaps = ~(ink | _ink(heading) | _ink(rule))

    def found() -> Iterator[list[str] | str]:
        for line in lines():
            if line != heading and not RULE.fullmatch(line):
                is_sparse = "  " in line and line not in above and not _ink(line) & gaps
                yield cut(line) if is_sparse or is_row(line) else line

    return Reading(cut(heading) if heading else None, found())


def _cells(spans: Sequence[tuple[int, int]], line: str) -> list[str]:
    return [line[start:end].strip() for start, end in spans]
