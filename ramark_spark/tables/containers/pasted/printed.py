"""Tables whose cells are parted by spaces alone, as pandas and R print them or as a person types them."""

import re
from collections.abc import Sequence
from itertools import groupby, product

from ramark_spark.tables.containers.pasted.lines import (
    DELIMITERS,
    PastedTable,
    PastedText,
    are_row_numbers,
    are_values,
    is_note,
)
from ramark_spark.tables.text.spellings import is_value

_ELISION = re.compile(r"(\s*+(\.{2,3}+|[…⋮⋱]))+")
_MOST_NOTES = 3
"""So many lines may stand directly above a table, and so many below it."""

_Span = tuple[int, int]
_Columns = list[list[str]]
"""Each column is its heading and then its cells. The labels of the rows have a blank heading."""


def read_printed(lines: Sequence[str]) -> PastedText | None:
    """Read lines as printed tables, or return None. A blank line ends a table, unless rows follow it."""
    lines = [line.rstrip() for line in lines if not _ELISION.fullmatch(line.rstrip())]
    blocks = [list(block) for is_filled, block in groupby(lines, bool) if is_filled]
    return _read_blocks(blocks) or _read_blocks([list(filter(None, lines))])


def _read_blocks(blocks: list[list[str]]) -> PastedText | None:
    tables: list[_Columns] = []
    notes: list[str] = []
    for block in blocks:
        columns, others = _among_notes(block)
        if not all(map(is_note, others)):
            return None
        notes += others
        if columns and tables and _continues(tables[-1], columns):
            tables[-1] += columns[1:]
        elif columns:
            tables.append(columns)
    # One column beside its labels could as well be numbers in thousands, such as 1 200.
    if not tables or any(len(_names(columns)) < 2 for columns in tables):
        return None
    return PastedText(list(map(_table, tables)), notes)


def _names(columns: _Columns) -> list[str]:
    return [name for name, *_ in columns if name and not _ELISION.fullmatch(name)]


def _continues(earlier: _Columns, columns: _Columns) -> bool:
    """Whether these are more columns of the same rows. A wide frame is printed in several such blocks."""
    names = {column[0] for column in earlier}
    return columns[0] == earlier[0] and not any(column[0] in names for column in columns[1:])


def _table(columns: _Columns) -> PastedTable:
    kept = [
        (name, *cells)
        for name, *cells in columns
        if not _ELISION.fullmatch(name) and (name or not are_row_numbers(cells))
    ]
    names, *rows = map(list, zip(*kept, strict=True))
    return PastedTable(names, rows)


def _among_notes(block: list[str]) -> tuple[_Columns | None, list[str]]:
    """The table that takes up most of a block, if there is one, and the other lines."""
    for top, foot in sorted(product(range(_MOST_NOTES + 1), repeat=2), key=sum):
        end = len(block) - foot
        others = block[:top] + block[end:]
        if end - top > 1 and all(map(is_note, others)) and (columns := _columns(block[top:end])):
            return columns, others
    return None, block


def _columns(lines: list[str]) -> _Columns | None:
    if any("\t" in line for line in lines) or any(all(d in line for line in lines) for d in DELIMITERS):
        return None
    heading, *body = lines[0].removesuffix(" \\").rstrip(), *lines[1:]
    # A paste often loses the spaces before its first word. The heading then ends where the rows do.
    for indented in dict.fromkeys((heading, heading.rjust(max(map(len, body))))):
        if (columns := _by_position(indented, body)) and _is_table(columns):
            return columns
    columns = _by_word(heading, body)
    return columns if columns and _is_table(columns) and any(are_values(c[1:]) for c in columns) else None


def _is_table(columns: _Columns) -> bool:
    """Whether several columns have a heading. Numbers are none, unless they count up beside labelled rows."""
    numbers = list(filter(is_value, _names(columns)))
    counts_up = are_row_numbers(numbers) and numbers == sorted(set(numbers), key=int)
    return len(columns) > 1 and (not numbers or (counts_up and not columns[0][0]))


def _by_word(heading: str, body: list[str]) -> _Columns | None:
    names, rows = heading.split(), [line.split() for line in body]
    if len(rows[0]) == len(names) + 1 and are_row_numbers([row[0] for row in rows]):
        names.insert(0, "")
    if any(len(row) != len(names) for row in rows):
        return None
    return list(map(list, zip(names, *rows, strict=True)))


def _by_position(heading: str, body: list[str]) -> _Columns | None:
    """Cut the lines wherever all of them are blank, if each column then has a straight left or right edge."""
    label = ""
    if len(body) > 1 and len(body[0]) < len(heading) - len(heading.lstrip()) and not body[0][0].isspace():
        label, *body = body  # The name of the rows' labels has a line to itself.
    lines = [label + heading[len(label) :], *body]
    width = max(map(len, lines))
    lines = [line.ljust(width) for line in lines]
    inked = "".join(" " if set(characters) == {" "} else "x" for characters in zip(*lines, strict=True))
    spans = joined_spans([run.span() for run in re.finditer("x+", inked)], lines)
    columns = [_cells(span, lines) for span in spans]
    for place, ((start, end), column) in enumerate(zip(spans, columns, strict=True)):
        cells = [line[start:end] for line in lines if line[start:end].strip()]
        is_straight = any(all(cell[edge] != " " for cell in cells) for edge in (0, -1))
        has_gap = any("  " in cell for cell in column)
        if has_gap or not any(column[1:]) or (place and not (is_straight and column[0])):
            return None
    # A title or a prompt that happens to line up leaves most columns empty.
    is_full = all(2 * sum(map(bool, row)) >= len(row) for row in zip(*columns, strict=True))
    return columns if is_full and ("  " in inked or any(are_values(c[1:]) for c in columns)) else None


def _cells(span: _Span, lines: list[str]) -> list[str]:
    return [line[span[0] : span[1]].strip() for line in lines]


def joined_spans(spans: list[_Span], lines: list[str], *, has_heading: bool = True) -> list[_Span]:
    """Join the spans that are parted by a space within cells, as in New York or a date with its time."""
    # Printers align to the right, so a loose piece is offered first to the span that follows it.
    signs = (_leads_in, _trails, _are_phrases) if has_heading else (_runs_on,)
    for belong_together in (_are_day_and_time, *signs):
        joined = spans[:1]
        for span in spans[1:]:
            if span[0] == joined[-1][1] + 1 and belong_together(joined[-1], span, lines):
                joined[-1] = joined[-1][0], span[1]
            else:
                joined.append(span)
        spans = joined
    return spans


def _holds_values(span: _Span, lines: list[str]) -> bool:
    return are_values(_cells(span, lines[1:]))


def _is_loose(span: _Span, lines: list[str]) -> bool:
    """Whether a span lacks a name, or anything under its name."""
    name, *cells = _cells(span, lines)
    return not (name and any(cells))


def _are_day_and_time(left: _Span, right: _Span, lines: list[str]) -> bool:
    return _holds_values((left[0], right[1]), lines) and ":" in "".join(_cells(right, lines[1:]))


def _leads_in(left: _Span, right: _Span, lines: list[str]) -> bool:
    is_first = not any(line[: left[0]].strip() for line in lines)
    are_labels = is_first and not lines[0][: left[1]].strip()
    if are_labels and (_holds_values(left, lines) or _holds_values(right, lines)):
        return False
    return _is_loose(left, lines)


def _trails(_: _Span, right: _Span, lines: list[str]) -> bool:
    return _is_loose(right, lines)


def _runs_on(left: _Span, right: _Span, lines: list[str]) -> bool:
    """Whether a span has words only in some lines, and there just one space after other words."""
    filled = [line for line in lines if line[right[0] : right[1]].strip()]
    return (
        len(filled) < len(lines)
        and all(line[left[1] - 1] != " " for line in filled)
        and not (_holds_values(left, lines) or _holds_values(right, lines))
    )


def _are_phrases(left: _Span, right: _Span, lines: list[str]) -> bool:
    """Whether words have just one space between them in every line, though other columns have more."""
    gaps = [line[left[1] - 1 : right[0] + 1] for line in lines if line[left[0] : left[1]].strip()]
    return (
        "  " in lines[0].strip()
        and all(gap == gap.strip() for gap in gaps)
        and not (_holds_values(left, lines) or _holds_values(right, lines))
    )
