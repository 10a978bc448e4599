"""A list of names from a file, each kept as the text that it is."""

import os
import re
from dataclasses import replace
from itertools import islice

import pyarrow as pa

from ramark_spark.errors import TableError
from ramark_spark.progress import notice
from ramark_spark.tables import storage
from ramark_spark.tables.delta.files import is_delta
from ramark_spark.tables.formats import CONTAINERS, Part, format_by_name, recognise
from ramark_spark.tables.options import AUTOMATIC, ReadOptions
from ramark_spark.tables.pieces import DAMAGED
from ramark_spark.tables.source import open_table, table_parts
from ramark_spark.tables.text import formulas
from ramark_spark.tables.text.decoding import TextFile
from ramark_spark.tables.text.header import NO_DELIMITER, filled, split_rows
from ramark_spark.tables.text.source import cell_reader
from ramark_spark.tables.text.workbook import Sheet

_PARTY = "owner|recipient|customer|client|company|partner|vendor|supplier|organi[sz]ation|licensee"
_HEADING = re.compile(rf"(?i)((({_PARTY})[ _]?)?name|owner|recipient)s?")
_LOOSE_HEADING = re.compile(rf"(?i)({_PARTY})s?")
_TITLE = re.compile(r"(?i):$|\blist of\b|\w list\b|\b(exported|generated|as of)\b| \d{4}-\d\d-\d\d\b")
_LOOSE_TITLE = re.compile(rf"(?i)\b(({_PARTY})s|report|export|table|confidential|20\d\d)\b")
_RULE = re.compile(r"\s*[-=_*]{3,}\s*")
_DELIMITERS = "\t;,|"
_COMMENT = re.compile(r"#+(\s|$)|```")
_TITLE_ROWS = 20
_PLAIN = "For `mark`, keep only the names, under the heading 'owner'."
"""There, the options of reading apply to the source."""


def read_names(path: storage.Location, options: ReadOptions = AUTOMATIC) -> list[str]:
    """Read one name from each line or row, trimmed, without blanks.

    A line is one name, commas and all, unless a delimiter is given or the file has a header. A header is a
    row with a heading such as "name" or "owner", which also picks the column out of several. What stands
    above it is a title.
    """
    uri = os.fspath(path)
    name = storage.display(uri)
    if is_delta(uri, options.storage_options):
        names = _from_table(uri, options)
    else:
        parts = table_parts(uri, options.storage_options)
        with storage.failures("read", uri, options.storage_options, DAMAGED):
            if (form := recognise(parts[0])) in CONTAINERS:
                raise TableError(
                    f"{parts[0].name} is {CONTAINERS[form]}, not a plain table. Export the table as CSV."
                )
            if form in ("parquet", "arrow"):
                names = _from_table(uri, options)
            else:
                names = [cell for part in parts for cell in _from_part(part, form, options)]
    if not (names := [cell.strip() for cell in names if cell.strip()]):
        raise TableError(f"{name} holds no names. Put one name on each line.")
    return names


def _from_table(uri: str, options: ReadOptions) -> list[str]:
    source = open_table(uri, options)
    column = source.schema.names[_name_column(source.schema.names, source.name)]
    return [
        str(cell) for batch in source.batches([column]) for cell in batch.column(0).drop_null().to_pylist()
    ]


def _from_part(part: Part, form: str, options: ReadOptions) -> list[str]:
    if form == "xlsx":
        return _from_rows(list(Sheet(part, options.sheet).rows()), part.name, options)
    if form == "jsonl":
        batches = list(cell_reader(part, form, options).cells())
        columns = batches[0].schema.names if batches else [""]
        column = columns[_name_column(columns, part.name)]
        return [cell for batch in batches for cell in batch[column].drop_null().to_pylist()]
    lines = _lines(part, options)
    if lines and (declared := re.fullmatch("sep=(.)", lines[0])):
        lines, options = lines[1:], replace(options, delimiter=declared[1])
    delimiter = options.delimiter or _delimiter(lines, format_by_name(part.uri) == "csv")
    rows = _rows(lines, delimiter, part.name)
    return list(formulas.unescape(pa.array(_from_rows(rows, part.name, options), pa.string())).to_pylist())


def _lines(part: Part, options: ReadOptions) -> list[str]:
    """The lines, with comments blanked. A registered name is kept for good, so doubt is an error."""
    lines = list(TextFile(part, options.encoding, wary=True).lines())
    for number, line in enumerate(lines, 1):
        if line.startswith('"') and line.count('"') % 2:
            raise TableError(
                f"{part.name}, line {number:,}: the quote in {line[:60]!r} does not close. "
                "Keep each name on one line."
            )
    if comment := next(filter(_COMMENT.match, lines), None):
        notice(f"{part.name}: lines such as {comment[:60]!r} are comments and are left out.")
    return ["" if _COMMENT.match(line) else line for line in lines]


def _delimiter(lines: list[str], named_csv: bool) -> str:
    used = [line.rstrip(" ") for line in lines if line.strip()]
    head = used[: 2 * _TITLE_ROWS]
    for delimiter in _DELIMITERS:
        rows = [_cells(line, delimiter) for line in head]
        for place, row in enumerate(rows[:_TITLE_ROWS]):
            if len(row) > 1 and _has_heading(row):
                # "Ann Lee, owner" is a name, unless the lines below it are cut too.
                cut = sum(len(below) > 1 for below in rows[place + 1 :])
                if 2 * cut >= max(1, len(rows) - place - 1) or f"{delimiter} " not in head[place]:
                    return delimiter
        # A spreadsheet pads rows with delimiters; and no name holds a tab.
        if used and all(line.endswith(delimiter) or (named_csv and "\t" in line) for line in used):
            return delimiter
    return next((delimiter for delimiter in _DELIMITERS if _is_table(head, delimiter)), NO_DELIMITER)


def _is_table(lines: list[str], delimiter: str) -> bool:
    """Say whether most lines are cut by the delimiter, and not as "Lee, Ann" or "Acme, Inc." is."""
    cut = [
        line
        for line in lines
        if (cells := filled(_cells(line, delimiter))) > 1
        and (cells > 2 or "@" in line or f"{delimiter} " not in line)
    ]
    return len(cut) > 1 and 2 * len(cut) >= len(lines)


def _rows(lines: list[str], delimiter: str, name: str) -> list[list[str]]:
    if delimiter == NO_DELIMITER:
        return [_cells(line, delimiter) for line in lines]
    rows = list(split_rows("\n".join([*lines, "end"]), delimiter))  # Another column's cell may span lines.
    if rows.pop() != ["end"]:
        raise TableError(f"{name}, row {len(rows) + 1:,}: a quote does not close.")
    return rows


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == NO_DELIMITER and not re.fullmatch(r'\s*"([^"]|"")*"\s*', line):
        return [line] if line.strip(",; \t") else []
    return next(split_rows(line, delimiter), [])


def _has_heading(cells: list[str]) -> bool:
    """Say whether a row has a heading. Alone on its line, a word such as "partner" may well be a name."""
    headings = (_HEADING, _LOOSE_HEADING) if filled(cells) > 1 else (_HEADING,)
    return any(heading.fullmatch(cell.strip()) for heading in headings for cell in cells)


def _from_rows(rows: list[list[str]], name: str, options: ReadOptions) -> list[str]:
    top = None if options.header is False else _header_place(rows, name, insist=bool(options.header))
    header, start = ([], 0) if top is None else (rows[top], top + 1)
    if top is not None and options.header is None:
        shown = ", ".join(filter(str.strip, header))
        above = ", and what is above it as a title" if any(map(filled, rows[:top])) else ""
        notice(f"{name}: {shown!r} is taken as a header{above}. If it is a name, pass --no-header. {_PLAIN}")
    body = {
        number: row
        for number, row in enumerate(rows[start:], start + 1)
        if row != header and not all(_RULE.fullmatch(cell) for cell in row if cell.strip())
    }
    for number, row in body.items() if len(header) > 1 else ():
        if filled(row[len(header) :]):
            raise TableError(
                f"{name}, row {number:,} has more cells than the header. Put a name that holds the delimiter "
                "between double quotes."
            )
    used = sorted({column for row in body.values() for column, cell in enumerate(row) if cell.strip()}) or [0]
    column = used[_name_column([header[place] if place < len(header) else "" for place in used], name)]
    return [row[column] for row in body.values() if column < len(row)]


def _header_place(rows: list[list[str]], name: str, *, insist: bool) -> int | None:
    """The last row that is no name. A registered name is kept for good, so doubt is an error."""
    places = list(islice((place for place, row in enumerate(rows) if filled(row)), _TITLE_ROWS))
    if not places:
        return None
    if headed := [place for place in places if _has_heading(rows[place])]:
        top = max(headed, key=lambda place: filled(rows[place]))
        # Further down, a heading counts only after a gap or in a wider row, as it would under a title.
        if insist or top in places[:2] or top - 1 not in places or len(rows[top]) > 1:
            return top
        raise TableError(
            f"{name}, line {top + 1}: {rows[top][0]!r} looks like a heading. Pass --header if a title is "
            f"above it, or --no-header if these are all names. {_PLAIN}"
        )
    first, below = places[0], rows[places[0] + 1 : places[0] + 2]
    if insist or (below and _RULE.fullmatch("".join(below[0]))):
        return first
    text = "".join(rows[first]).strip()
    is_set_off = len(places) > 2 and first + 1 not in places and places[1] + 1 in places
    is_list = len(places) > 1 and all(filled(rows[place]) == 1 for place in places)
    if is_list and (_TITLE.search(text) or (is_set_off and _LOOSE_TITLE.search(text))):
        raise TableError(
            f"{name}, line {first + 1}: {text[:60]!r} looks like a title. Pass --header if it is one, or "
            f"--no-header if it is a name. {_PLAIN}"
        )
    return None


def _name_column(headings: list[str], name: str) -> int:
    if len(headings) == 1:
        return 0
    for pattern in (_HEADING, _LOOSE_HEADING):
        named = [place for place, heading in enumerate(headings) if pattern.fullmatch(heading.strip())]
        if len(named) > 1:
            named = [place for place in named if "owner" in headings[place].lower()]
            if len(named) != 1:
                break
        if named:
            return named[0]
    raise TableError(
        f"{name} has {len(headings)} columns. Keep one, or head the one with the names 'owner'. If each line "
        "is one name, put it between double quotes."
    )
