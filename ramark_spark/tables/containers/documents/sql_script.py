"""The rows that an SQL script would insert. The script is parsed, and never run.

It knows the dumps of SQLite, MySQL, PostgreSQL, SQL Server and Oracle: CREATE TABLE for the columns' names,
INSERT with VALUES or SET, and COPY ... FROM stdin. A general parser would build a tree for each of millions
of cells. All that lies between those statements joins the leftovers.
"""

import csv
import io
import re
from collections.abc import Iterator

from ramark_spark.errors import TableError
from ramark_spark.progress import notice
from ramark_spark.tables import limits
from ramark_spark.tables.containers.documents.sql_values import (
    NUMBER,
    RAW_BYTE,
    ExpressionError,
    Tokens,
    is_variable,
    unescaped,
    unquoted,
    value_of,
    without_names,
)
from ramark_spark.tables.containers.scratch import Spools
from ramark_spark.tables.text.decoding import TextFile

_NAME = r'(?:"(?:[^"]|"")*+"|`(?:[^`]|``)*+`|\[[^\]\n]{1,200}+\]|\'(?:[^\']|\'\')*+\'|[\w$#]++)'
_COMMENT = r"--[^\n]*+|#(?![\w#>-])[^\n]*+|/\*.*?(?:\*/|\Z)"
_GAP = rf"(?:\s++|{_COMMENT})*+"
_TABLE = rf"(?P<table>{_NAME}(?:\s*+\.\s*+{_NAME}){{0,3}})"
_COLUMNS = rf"(?:{_GAP}\({_GAP}(?P<columns>{_NAME}(?:{_GAP},{_GAP}{_NAME})*+){_GAP}\))?"
_PLAIN_STRING = r"'(?:[^']++|'')*+'"
_ESCAPED_STRING = r"'(?:[^'\\]++|\\.|'')*+'"
_FLAGS = re.IGNORECASE | re.DOTALL

_CREATE = re.compile(rf"create\s+(?:\w+\s+){{0,3}}?table\s+(?:if\s+not\s+exists\s+)?{_TABLE}{_GAP}\(", _FLAGS)
_ROUTINE = re.compile(r"create\s[^;(]{0,200}?\b(?:proc|procedure|function|trigger|event)\s", _FLAGS)
_END_OF_ROUTINE = re.compile(r"(?im)^(?:delimiter\s|(?:go|/)\s*?$)|\bend\s*+(?:\$\$|//|;;)")
_TRIGGER = re.compile(r"create\s+(?:temp\w*\s+)?trigger\s[^;]{0,2000}?\bbegin\b.{0,20000}?;\s*end\b", _FLAGS)
_ROW = rf"(?:row{_GAP})?(?=\()"
_INSERT = re.compile(
    rf"(?:insert|replace|upsert){_GAP}"
    rf"(?:(?:or\s+\w+|ignore|delayed|(?:low|high)_priority|into|overwrite|table)\b{_GAP}){{0,4}}{_TABLE}"
    rf"(?:{_GAP}(?:as\s+\w+|with\s*\([\w\s,]*+\)))?{_COLUMNS}{_GAP}(?:overriding\s+\w+\s+value{_GAP})?"
    rf"(?:values?{_GAP}{_ROW}|(?P<set>set)\b)",
    _FLAGS,
)
_COPY = re.compile(
    rf"copy{_GAP}{_TABLE}{_COLUMNS}{_GAP}from{_GAP}stdin"
    r"(?P<how>(?:\s++(?=with\b|\()(?:[^;']|'[^']*+'){0,300}+;)?[^\n]*+)\n",
    _FLAGS,
)
_UP_TO = r"(?:(?!\binsert\b)[^;]){0,2000}?"
_LITERAL = r"(?:[-+.]?\d|N?')"
_OTHER_ROWS = re.compile(
    rf"(?:insert|merge|upsert|replace(?!\s*+\()){_UP_TO}\b(?:values?{_GAP}{_ROW}\([^;)]{{0,200}}?(?<![\w.]){_LITERAL}"
    rf"|select\s++{_LITERAL}[^;,]{{0,200}}+,\s*+{_LITERAL}(?!{_UP_TO}\bfrom\s++(?!dual\b)))"
    rf"|copy{_GAP}{_TABLE}{_COLUMNS}{_GAP}from\s++(?:program\s++)?'|load\s++data\s|bulk\s++insert\s",
    _FLAGS,
)
"""A statement that brings rows in a way that is not read."""
_END_OF_COPY = re.compile(r"^\\\.\r?$", re.MULTILINE)
_NEXT_ROW = re.compile(rf"{_GAP},{_GAP}{_ROW}", _FLAGS)
_CONSTRAINT = re.compile(r"(?i)constraint|primary|foreign|unique|check|fulltext|spatial|exclude|like")
_SIGN_OF_BYTES = re.compile(rb"SET NAMES utf8|_binary ?'|[\0\x04-\x08\x0e-\x19]")
"""With one of these, what is not UTF-8 is a binary column's, and not text in a legacy code page."""
_MOST_ITEMS = 1 << 20
_LONGEST_ROUTINE = 100_000


def unpack_sql(file: TextFile, spools: Spools) -> None:
    """Spool a script's tables. A string of raw bytes is read as their hexadecimal digits."""
    text = file.whole(keep_bytes=_SIGN_OF_BYTES)
    if RAW_BYTE.search(text):
        notice(f"{file.name} has strings that are not UTF-8. They are read as bytes, in hexadecimal.")
    _Script(text, file.name, spools).read()


class _Script:
    def __init__(self, text: str, name: str, spools: Spools) -> None:
        self._text, self._name, self._spools = text, name, spools
        self._place = self._read_to = self._routine_end = 0
        self._has_expression = False
        self._columns: dict[str, list[str]] = {}
        # Only MySQL and Spark take a backslash for an escape, and they quote names with backticks.
        self._backslashes = bool(
            re.search(
                r"(?im)^-- (mysql|mariadb|phpmyadmin)|^/\*!\d|^insert\s+(ignore\s+)?into\s+`", text[: 1 << 20]
            )
        )
        string = _ESCAPED_STRING if self._backslashes else _PLAIN_STRING
        quoted = rf"""\bE{_ESCAPED_STRING}|(?:\b[NXB])?{string}|"(?:[^"]|"")*+"|`[^`]*+`"""
        # MySQL has no dollar quotes, and often ends a procedure with $$.
        is_mysql = self._backslashes or re.search(r"(?im)^delimiter\s", text)
        opening = "(?!)" if is_mysql else r"(?<![\w$])\$"
        dollars = rf"{opening}(?P<tag>[a-z_]{{0,40}})\$.*?\$(?P=tag)\$"
        self._landmark = re.compile(
            rf"{_COMMENT}|^(?:#|rem\s|prompt\s)[^\n]*+|{quoted}|{dollars}"
            rf"|(?P<open>['\"`]|{opening}[a-z_]{{0,40}}\$)"
            r"|\b(?P<verb>create|insert|replace|upsert|merge|copy|load|bulk)\b",
            _FLAGS | re.MULTILINE,
        )
        self._token = re.compile(
            rf"{_GAP}({quoted}|{dollars}|\[[^\]\n']{{1,200}}+\]|(?:[\w.$#+]|-(?!-))++|::|.)", _FLAGS
        )
        # Most cells are one plain literal, and take one match.
        self._literal = re.compile(rf"\s*+({string}|{NUMBER.pattern}|NULL)\s*+([,)])", re.DOTALL)

    def read(self) -> None:
        while found := self._landmark.search(self._text, self._place):
            self._place = found.end()
            if found["open"]:
                raise self._fault("a quote opens and never closes")
            if found["verb"]:
                self._statement(found.start())
        self._leave(len(self._text))

    def _statement(self, start: int) -> None:
        for pattern, action in ((_INSERT, self._insert), (_COPY, self._copy), (_CREATE, self._create)):
            if statement := pattern.match(self._text, start):
                self._leave(start)
                self._place = statement.end()
                action(statement)
                self._read_to = self._place
                return
        if trigger := _TRIGGER.match(self._text, start):
            self._place = trigger.end()
        elif start >= self._routine_end and _ROUTINE.match(self._text, start):
            end = _END_OF_ROUTINE.search(self._text, start, start + _LONGEST_ROUTINE)
            self._routine_end = end.end() if end else 0
        elif start >= self._routine_end and not self._spools.faults and _OTHER_ROWS.match(self._text, start):
            self._spools.faults[f"line {self._line()}"] = (
                f"{self._name}, line {self._line():,}: this statement brings rows in a way that is not read. "
                "Load the script into its database, and export the table as CSV."
            )

    def _leave(self, end: int) -> None:
        if end - self._read_to > 3:  # Between most statements lies only a semicolon.
            self._spools.leave(
                "other statements and comments", without_names(self._text[self._read_to : end])
            )

    def _line(self) -> int:
        return 1 + self._text.count("\n", 0, self._place)

    def _fault(self, what: str) -> TableError:
        return TableError(
            f"{self._name}, line {self._line():,}: {what}. The script may be cut short; export it again."
        )

    def _item(self, ends: tuple[str, ...] = (")",)) -> tuple[Tokens, bool]:
        """The tokens up to the next comma of a list, and whether one of `ends` closes the list there."""
        tokens: Tokens = []
        depth = 0
        while found := self._token.match(self._text, self._place):
            if (token := found[1]) in ("'", '"', "`"):
                raise self._fault("a quote opens and never closes")
            self._place = found.end()
            if not depth and (token == "," or token.upper() in ends):
                return tokens, token != ","
            depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
            tokens.append(token)
            if len(tokens) > _MOST_ITEMS:
                raise limits.document_too_dense(self._name)
        if ";" in ends and not depth:
            return tokens, True
        raise self._fault("a bracket opens and never closes")

    def _create(self, statement: re.Match[str]) -> None:
        columns, is_last = [], False
        while not is_last:
            tokens, is_last = self._item()
            # MySQL's KEY name (column) is an index; key VARCHAR(20) is a column.
            is_index = (
                len(tokens) > 3
                and tokens[0].lower() in ("key", "index")
                and "(" in tokens[1:3]
                and not tokens[tokens.index("(") + 1][0].isdigit()
            )
            if tokens and not is_index and not _CONSTRAINT.fullmatch(tokens[0]):
                columns.append(unquoted(tokens[0]))
                limits.check_columns(len(columns), self._name)
        self._columns[_table_name(statement).casefold()] = columns

    def _header(self, statement: re.Match[str]) -> list[str]:
        if statement["columns"]:
            return [unquoted(n) for n in re.findall(rf"(?s){_COMMENT}|({_NAME})", statement["columns"]) if n]
        return self._columns.get(_table_name(statement).casefold(), [])

    def _add(self, statement: re.Match[str], rows: Iterator[list[str | None]]) -> None:
        table, header = _table_name(statement), self._header(statement)
        for row in rows:
            if statement["columns"] and len(row) != len(header):
                raise self._fault(f"a row of {table} has {len(row)} values for {len(header)} columns")
            # A table may have been altered since it was created.
            self._spools.add_rows(table, [row], header if len(header) == len(row) else False)

    def _insert(self, statement: re.Match[str]) -> None:
        if not statement["set"]:
            return self._add(statement, self._inserted_rows())
        cells, is_last = {}, False
        while not is_last:
            tokens, is_last = self._item((";", "ON"))
            if len(tokens) < 3 or tokens[1] != "=":
                raise self._fault("SET is not followed by a column, an equals sign and a value")
            cells[unquoted(tokens[0])] = tokens[2:]
        if row := self._row(list(cells.values())):
            self._spools.add_rows(_table_name(statement), [row], list(cells))
        return None

    def _inserted_rows(self) -> Iterator[list[str | None]]:
        while True:
            self._place += 1
            cells, is_last = [], False
            while not is_last:
                if literal := self._literal.match(self._text, self._place):
                    self._place, tokens, is_last = literal.end(), [literal[1]], literal[2] == ")"
                else:
                    tokens, is_last = self._item()
                cells.append(tokens)
                if len(cells) > _MOST_ITEMS:
                    raise limits.document_too_dense(self._name)
            if row := self._row(cells):
                yield row
            if not (following := _NEXT_ROW.match(self._text, self._place)):
                return
            self._place = following.end()

    def _row(self, cells: list[Tokens]) -> list[str | None] | None:
        """Return a row's values, or None for what a procedure would insert when it is called."""
        if self._place < self._routine_end and any(map(is_variable, cells)):
            self._spools.leave("procedures", without_names(" ".join(map(" ".join, cells))))
            return None
        return [self._value(tokens) if tokens else None for tokens in cells]

    def _value(self, tokens: Tokens) -> str | None:
        try:
            return value_of(tokens, backslashes=self._backslashes)
        except ExpressionError:
            if not self._has_expression:
                self._has_expression, line = True, self._line()
                reason = f"{self._name}, line {line:,}: a value is an expression, which is not computed."
                self._spools.doubt(f"line {line}", reason)
            return re.sub(r"(?<!\w)\0|\0(?!\w)", "", "\0".join(tokens)).replace("\0", " ")

    def _copy(self, statement: re.Match[str]) -> None:
        if re.search(r"(?i)\bbinary\b", statement["how"]):
            raise self._fault("the rows of COPY are binary")
        end = _END_OF_COPY.search(self._text, self._place)
        self._add(
            statement, _copied_rows(self._text[self._place : end.start() if end else None], statement["how"])
        )
        if not end:
            raise self._fault("the rows of COPY never end")
        self._place = end.end()


def _copied_rows(text: str, how: str) -> Iterator[list[str | None]]:
    given = re.search(r"(?i)\bdelimiter\s+(?:as\s+)?e?'(\\?.)'", how)
    delimiter = unescaped(given[1])[0] if given else None
    if re.search(r"(?i)\bcsv\b", how):
        rows = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter or ",")
        if re.search(r"(?i)\bheader\b(?!\s+(false|off))", how):
            next(rows, None)
        yield from ([cell or None for cell in row] for row in rows if row)
        return
    for line in re.finditer(r"[^\r\n]+", text):
        yield [None if cell == r"\N" else unescaped(cell) for cell in line[0].split(delimiter or "\t")]


def _table_name(statement: re.Match[str]) -> str:
    return ".".join(map(unquoted, re.findall(_NAME, statement["table"])))
