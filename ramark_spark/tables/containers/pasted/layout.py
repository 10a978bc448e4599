"""Which layout a short text has. The usual reader goes by what most rows do, and here there are too few."""

from dataclasses import replace

from ramark_spark.progress import notice
from ramark_spark.tables.containers.pasted.fields import read_fields
from ramark_spark.tables.containers.pasted.lines import (
    DELIMITERS,
    PastedTable,
    PastedText,
    are_row_numbers,
    are_values,
)
from ramark_spark.tables.containers.pasted.printed import read_printed
from ramark_spark.tables.containers.scratch import Spools
from ramark_spark.tables.formats import Part, first_bytes
from ramark_spark.tables.limits import MAX_COLUMNS, SHORT_BYTES, SHORT_ROWS
from ramark_spark.tables.options import ReadOptions
from ramark_spark.tables.text.decoding import TextFile
from ramark_spark.tables.text.header import HIVE_DELIMITER, filled, split_rows
from ramark_spark.tables.text.spellings import is_value

_MOST_LINES = 2000
"""A record has a line for each field, and a wide frame prints each row on several."""


def unpack_pasted(part: Part, options: ReadOptions, spools: Spools) -> ReadOptions:
    """Spool a short text's tables if the usual reader would miss them. Return the options for it."""
    if options.delimiter or part.size > SHORT_BYTES or len(first_bytes(part, SHORT_BYTES + 1)) > SHORT_BYTES:
        return options
    file = TextFile(part, options.encoding)
    lines = [line for line in file.lines() if not line.startswith("```")]
    options = replace(options, encoding=file.encoding)  # A guess is announced once.
    text = "\n".join(lines)
    if len(lines) > _MOST_LINES or not text.strip() or HIVE_DELIMITER in text or lines[0].startswith("sep="):
        return options
    lines = [line.replace("\u00a0", " ") for line in lines]  # A web page keeps its columns apart with these.
    cuts = {d: list(filter(filled, split_rows(text, d))) for d in DELIMITERS if d != options.decimal}
    even = {d: rows for d, rows in cuts.items() if rows and all(1 < len(r) == len(rows[0]) for r in rows)}
    pasted = None if options.header is False else read_fields(lines)
    if even and (pasted is None or pasted.notes):  # What would be a note above fields is then a heading.
        return _with_delimiter(options, even)
    if pasted is None and options.header is not False:
        pasted = _with_trimmed_tabs(cuts["\t"]) or read_printed(lines)
    if pasted and all(len(t.rows) <= SHORT_ROWS and len(t.names) <= MAX_COLUMNS for t in pasted.tables):
        _spool(pasted, spools)
    return options


def _with_delimiter(options: ReadOptions, cuts: dict[str, list[list[str]]]) -> ReadOptions:
    """Choose, among delimiters that cut every line alike, the one that frees the largest share of values."""
    if min(map(len, cuts.values())) > SHORT_ROWS + 1:
        return options

    def share_of_values(delimiter: str) -> float:
        cells = [cell.strip() for row in cuts[delimiter][-8:] for cell in row]
        return sum(map(is_value, cells)) / len(cells)

    delimiter = max(cuts, key=share_of_values)
    is_lone_row = options.header is None and len(cuts[delimiter]) == 1 and share_of_values(delimiter) > 0
    return replace(options, delimiter=delimiter, header=False if is_lone_row else options.header)


def _with_trimmed_tabs(rows: list[list[str]]) -> PastedText | None:
    """Mend cells from a sheet that lost the tab before the heading, or those after the last value."""
    if len(rows) < 2 or min(map(len, rows)) < 2 or any(are_values([name.strip()]) for name in rows[0]):
        return None
    names, *body = rows
    if len(body[0]) == len(names) + 1 and are_row_numbers([row[0] for row in body]):
        body = [row[1:] for row in body]
    if any(len(row) != len(names) for row in body[:-1]) or len(body[-1]) > len(names):
        return None
    body[-1] = body[-1] + [""] * (len(names) - len(body[-1]))
    return PastedText([PastedTable(names, body)], [])


def _spool(pasted: PastedText, spools: Spools) -> None:
    for number, table in enumerate(pasted.tables, 1):
        spools.add_rows(f"table {number}", table.rows, table.names)
    if notes := pasted.notes:
        notice(f"{spools.name}: lines such as {notes[0].strip()[:60]!r} are notes and are left out.")
        spools.leave("text", "\n".join(notes))
