"""The tables within JSON: pandas' layouts, a reply's envelope, and pages of either."""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, Literal

from ramark_spark.errors import TableError
from ramark_spark.tables import limits
from ramark_spark.tables.columns import unique_names
from ramark_spark.tables.containers.leftovers import LONG_TEXT, could_hold_rows
from ramark_spark.tables.containers.scratch import EMBEDDED, Spools
from ramark_spark.tables.formats import Part, as_text, first_bytes
from ramark_spark.tables.text.decoding import TextFile
from ramark_spark.tables.text.json_lines import ParsedSize, cell_text, json_values

TOP_LEVEL = "rows"

_DESCRIPTIONS = re.compile(
    r"(?i)(column|col|field|header|name)s?(_?names)?|feature_names|schema|meta(data)?|rowtype"
)
_NAME_KEYS = ("name", "Name", "fieldName", "label", "title", "id")
_NESTING = re.compile(rb'":\s*+(?:[\[{]|"(?:[^"\\]|\\.){%d})' % LONG_TEXT)
_LITERAL = re.compile(r'\[\s*+[\[{]|\{\s*+"')
_MOST_FAILURES = 200
_PEEKED_VALUES = 200
_FEWEST_NESTED_ROWS = 5
_FEWEST_LINES = 20
_MOST_DESCRIBED = 200
_WIDEST = 1 << 20
"""A table with more columns than the limit may be a transposed one, up to here."""


@dataclass(frozen=True)
class _Table:
    path: str
    rows: Any
    """The rows are objects, or arrays under `header`, or a file's text."""
    header: list[str] | Literal["objects"] | None = "objects"
    width: int = 0
    """This is the width of arrays that have no header."""


@dataclass(frozen=True)
class _Rest:
    """A value that is in no table."""

    value: Any
    is_cell: bool = False


_Found = Iterator[_Table | _Rest]


def json_shape(part: Part, encoding: str | None) -> Literal["rows", "nested", "document"]:
    """Plain rows; rows that hold further tables; or something that is not one object for each row."""
    text = as_text(first_bytes(part)).lstrip()
    if re.match(r"\[\s*[^\s{\]]", text):
        return "document"
    count, is_document, is_nested = 0, False, False
    try:
        for value, _ in islice(json_values(TextFile(part, encoding)), _PEEKED_VALUES):
            is_document = (
                not count and not text.startswith("[") and _has_table(_tables(value, "", is_cell=False))
            )
            is_nested = is_nested or _has_table(_within(value, ""))
            count += 1
            del value  # One may fill the memory that the next needs.
    except TableError:
        if not count:
            raise
    if count == 1 and not text.startswith("["):
        return "document" if is_document else "rows"
    return "nested" if is_nested else "rows"


def may_nest(part: Part, encoding: str | None) -> bool:
    """Whether any row, however late, has a list, an object or a long text. Nothing is parsed."""
    tail = b""
    for block in TextFile(part, encoding).blocks():
        if _NESTING.search(tail + block):
            return True
        tail = block[-4 * LONG_TEXT :]
    return False


def unpack_script(text: str, spools: Spools) -> None:
    """The tables in the JSON values within a program. The rest of it joins the leftovers."""
    decoder, done, place, failures = json.JSONDecoder(), 0, 0, 0
    _check_size(text, spools.name)
    while failures < _MOST_FAILURES and (found := _LITERAL.search(text, place)):
        try:
            value, place = decoder.raw_decode(text, found.start())
        except (json.JSONDecodeError, RecursionError) as error:
            place, failures = max(found.end(), getattr(error, "pos", 0)), failures + 1
            continue
        if could_hold_rows(text[found.start() : place]):
            spools.leave("scripts", text[done : found.start()])
            _spool(_tables(value, f"{EMBEDDED}script {len(spools.tables) + 1}", is_cell=False), spools)
            done = place
    spools.add_embedded("scripts", text[done:])


def unpack_json(file: TextFile, spools: Spools, *, is_document: bool) -> None:
    for value, _ in json_values(file, as_typed=True):
        _unpack_value(value, spools, is_document)
        del value


def _unpack_value(value: Any, spools: Spools, is_document: bool) -> None:
    tables: Iterable[_Table | _Rest]
    if isinstance(value, list):
        is_records = _all(value, dict) or _are_sentences(value)
        tables = _tables(value, "", is_cell=False) if is_records else [_Table("", [value], None, len(value))]
    else:
        tables = _tables(value, "", is_cell=False) if is_document else _within(value, "")
    _spool(tables, spools)


def _has_table(found: _Found) -> bool:
    return any(isinstance(table, _Table) for table in found)


def _spool(tables: Iterable[_Table | _Rest], spools: Spools) -> None:
    for table in tables:
        if isinstance(table, _Rest):
            # The cells of a table's rows are judged one by one, or every column of short lists would count.
            text = cell_text(table.value) or ""
            if not table.is_cell or could_hold_rows(text):
                spools.leave("other entries", text)
            continue
        name = table.path or TOP_LEVEL
        if table.width > _WIDEST:
            limits.check_columns(table.width, spools.name)
        if isinstance(table.rows, str):
            spools.add_text(name, table.rows)
        elif table.header == "objects":
            spools.add_records(name, table.rows)
        elif table.header:
            spools.add_records(name, (dict(zip(table.header, row, strict=False)) for row in table.rows))
        else:
            padded = (row + [None] * (table.width - len(row)) for row in table.rows)
            spools.add_rows(name, (list(map(cell_text, row)) for row in padded), None)


def _tables(value: Any, path: str, *, is_cell: bool, holders: tuple[Any, ...] = ()) -> _Found:
    """Yield a value's tables. A cell must hold more to count as one. `holders` are the objects around it."""
    fewest = _FEWEST_NESTED_ROWS if is_cell else 1
    if isinstance(value, str) and not is_cell:
        yield from _in_text(value, path)
    elif isinstance(value, list) and _all(value, dict):
        records = [record for record in value if record]
        if len(records) >= fewest:
            yield _Table(path, records)
        else:
            yield _Rest(records, is_cell)
        for record in records:
            yield from _within(record, path)
    elif isinstance(value, list) and _all(value, list):
        rows = [row for row in value if row]
        if rows and all(_all(row, dict) for row in rows):
            for page in rows:
                yield from _tables(page, path, is_cell=is_cell)
            return
        width = max(map(len, rows), default=0)
        header = next(filter(None, (_header(holder, width) for holder in reversed(holders))), None)
        is_table = len(rows) >= fewest and width > 1 and (header or not is_cell)
        yield _Table(path, rows, header, width) if is_table else _Rest(rows, is_cell)
        for row in rows if is_table and header else ():
            yield from (_Rest(cell, is_cell=True) for cell in row if isinstance(cell, list | dict))
    elif isinstance(value, list) and not is_cell and _are_sentences(value):
        yield _Table(f"{EMBEDDED}{path or 'texts'}", zip(value), ["text"])
    elif isinstance(value, list) and not is_cell:
        for item in value:
            is_nested = isinstance(item, list | dict)
            yield from _tables(item, path, is_cell=False, holders=holders) if is_nested else [_Rest(item)]
    elif isinstance(value, dict):
        yield from _in_object(value, path, is_cell, holders)
    else:
        yield _Rest(value, is_cell)


def _within(record: Any, path: str) -> _Found:
    for key, cell in record.items() if isinstance(record, dict) else ():
        if isinstance(cell, list | dict) and not _describes_columns(key, cell):
            has_table = False
            for found in _tables(cell, _joined(path, key), is_cell=True, holders=(record,)):
                has_table = has_table or isinstance(found, _Table)
                yield found
            if isinstance(cell, dict) and not has_table:  # Its entries may add up to rows.
                yield _Rest(cell, is_cell=True)
        elif isinstance(cell, list) or (isinstance(cell, str) and len(cell) > LONG_TEXT):
            yield _Rest(cell, is_cell=True)


def _in_object(value: dict[str, Any], path: str, is_cell: bool, holders: tuple[Any, ...]) -> _Found:
    fewest = _FEWEST_NESTED_ROWS if is_cell else 1
    if (records := _labelled_rows(value, fewest)) is not None:
        yield _Table(path, records())
        for record in records():
            yield from _within(record, path)
        return
    columns = _columns(value, fewest if not is_cell else _FEWEST_LINES)
    if columns:
        yield _Table(path, zip(*columns.values(), strict=True), list(columns))
    data = value.get("data")
    for key, item in value.items():
        if key == "index" and isinstance(item, list) and isinstance(data, list) and len(item) == len(data):
            continue  # pandas' labels for the rows of "data"
        if key not in columns and not _describes_columns(key, item):
            yield from _tables(item, _joined(path, key), is_cell=is_cell, holders=(*holders[-2:], value))
        elif key not in columns and not any(_is_as_wide(other, len(item)) for other in value.values()):
            yield _Rest([_column_name(entry) for entry in item], is_cell=True)


def _is_as_wide(rows: Any, width: int) -> bool:
    first = rows[0] if isinstance(rows, list) and rows else None
    return isinstance(first, list | dict) and len(first) == width


def _check_size(text: str, name: str) -> None:
    parsed = ParsedSize()
    parsed.add(text)
    if parsed.is_too_large:
        raise limits.document_too_dense(name)


def _in_text(text: str, path: str) -> _Found:
    """Yield the tables in a string, since an envelope may hold its body as one."""
    if text.startswith(("[", "{")):
        _check_size(text, "A string in the file")
        try:
            value = json.loads(text)
        except ValueError:
            pass
        else:
            yield from _tables(value, path, is_cell=False)
            return
    yield _Table(path, text) if text.count("\n") >= _FEWEST_LINES else _Rest(text)


def _labelled_rows(value: dict[str, Any], fewest: int) -> Callable[[], Iterator[dict[str, Any]]] | None:
    """Return what makes the rows of {column: {label: cell}} or {label: {column: cell}}, one at a time."""
    if len(value) < 2 or not all(isinstance(inner, dict) for inner in value.values()):
        return None
    keys = list(dict.fromkeys(key for inner in value.values() for key in inner))
    cells = sum(map(len, value.values()))
    nested = sum(isinstance(cell, list | dict) for inner in value.values() for cell in inner.values())
    if not keys or 2 * cells <= len(keys) * len(value) or 2 * nested > cells:
        return None
    # Rows are what is numbered or, failing that, the more numerous.
    by_column = len(keys) > len(value) if _numbered(keys) == _numbered(value) else _numbered(keys)
    labels = keys if by_column else list(value)
    if len(labels) < fewest:
        return None
    is_numbered = _numbered(labels)

    def row(label: str) -> dict[str, Any]:
        cells = {column: inner.get(label) for column, inner in value.items()} if by_column else value[label]
        return cells if is_numbered else {"index": label, **cells}

    return lambda: map(row, labels)


def _columns(value: dict[str, Any], fewest: int) -> dict[str, list[Any]]:
    """The columns of {column: [cell, ...]}. Beside other entries, they have to be long."""
    lists = {
        key: item
        for key, item in value.items()
        if isinstance(item, list) and item and not isinstance(item[0], list | dict)
    }
    length, count = next(iter(Counter(map(len, lists.values())).most_common(1)), (0, 0))
    if count < 2 or length < (fewest if count == len(value) else _FEWEST_LINES):
        return {}
    if {"columns", "data"} <= set(value) and "data" not in lists:
        return {}  # the labels of a square table's rows and columns
    return {key: item for key, item in lists.items() if len(item) == length}


def _header(holder: dict[str, Any], width: int, depth: int = 3) -> list[str] | None:
    """The names, for rows that are arrays, that stand somewhere beside them."""
    for key, item in holder.items():
        if isinstance(item, list) and len(item) == width and _describes_columns(key, item):
            return unique_names(map(_column_name, item))
        if isinstance(item, dict) and depth and (names := _header(item, width, depth - 1)):
            return names
    return None


def _describes_columns(key: str, value: Any) -> bool:
    if not (isinstance(value, list) and value and _DESCRIPTIONS.fullmatch(key)):
        return False
    if len(value) > _MOST_DESCRIBED and isinstance(value[0], dict):
        return False
    return all(
        isinstance(item, str | int)
        or (isinstance(item, dict) and any(name in item for name in _NAME_KEYS) and _has_type(item))
        for item in value
    )


def _has_type(item: dict[str, Any]) -> bool:
    """Say whether an object has a type, which tells a column's description from a row that has a name."""
    return len(item) < 2 or any("type" in key.lower() for key in item)


def _column_name(item: Any) -> str:
    return str(next(item[key] for key in _NAME_KEYS if key in item) if isinstance(item, dict) else item)


def _all(items: list[Any], kind: type) -> bool:
    """Whether every item that is not null is of this kind, and one is."""
    return any(isinstance(item, kind) for item in items) and all(
        item is None or isinstance(item, kind) for item in items
    )


def _are_sentences(items: list[Any]) -> bool:
    """Whether a list is of texts that could each spell out a row."""
    return len(items) >= _FEWEST_LINES and all(isinstance(i, str) and i.count(" ") > 2 for i in items)


def _numbered(keys: Iterable[str]) -> bool:
    return all(key.isdigit() for key in keys)


def _joined(path: str, key: str) -> str:
    # Numbered pages are one table.
    return path if key.isdigit() else f"{path}.{key}" if path else key
