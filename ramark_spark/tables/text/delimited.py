"""CSV and its relatives, as batches of text cells.

The file is cut into blocks of whole rows and Arrow parses each. A block that Arrow refuses is parsed again
in Python, which can pass over notes and name the line of a real fault.
"""

import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from ramark_spark.errors import TableError
from ramark_spark.progress import notice
from ramark_spark.tables import limits
from ramark_spark.tables.columns import unique_names, without_blank_rows
from ramark_spark.tables.formats import Part, split_suffix
from ramark_spark.tables.options import ReadOptions
from ramark_spark.tables.text import formulas
from ramark_spark.tables.text.decoding import TextFile
from ramark_spark.tables.text.dialects import LINE_END, RECORD, DelimitedDialect
from ramark_spark.tables.text.header import (
    HEAD_ROWS,
    HIVE_DELIMITER,
    NO_DELIMITER,
    filled,
    find_delimiter,
    find_layout,
    split_rows,
)

_HEAD_BYTES = 1 << 18
_DECLARED_DELIMITER = re.compile(rb'"?sep=([^\r\n])"?[ \t,;]*(?:\r\n|\r|\n)')
_BACKSLASH_QUOTE = re.compile(rb'\\" *[^,;|\t\r\n" ]')
"""This finds Spark's backslash and quote within quotes. Standard CSV cannot go on like this."""


class _RowBlock(NamedTuple):
    """This is a block of whole rows."""

    rows: bytes
    """These are the rows with standard quoting."""
    offset: int
    is_last: bool
    as_typed: bytes
    has_backslashes: bool


class DelimitedReader:
    not_text: set[str] | None = None

    def __init__(self, part: Part, options: ReadOptions, first: "DelimitedReader | None" = None) -> None:
        self._name = part.name
        self.text = TextFile(part, options.encoding)
        self._noticed: set[str] = set()
        head = self._head()
        declared = _DECLARED_DELIMITER.match(head)
        text = _doubled_quotes(head[declared.end() if declared else 0 :]).decode(errors="ignore")
        customary = "\t" if split_suffix(part.uri)[0] in ("tsv", "tab") else ","
        self.delimiter: str = (
            (first.delimiter if first else options.delimiter)
            or (declared[1].decode() if declared else None)
            or find_delimiter(text, part.name, options.decimal, customary)
        )
        self._quotes = self.delimiter != HIVE_DELIMITER
        reader = split_rows(text, self.delimiter)
        rows, ends = [], [0]
        for row in reader:
            rows.append(row)
            ends.append(reader.line_num)
            if len(rows) >= HEAD_ROWS and filled(row):
                break
        header = first.has_header if first else options.header
        layout = find_layout(rows, header, part.name)
        if first and header and options.header is None and _names(layout.header, layout.width) != first.names:
            layout = find_layout(rows, None, part.name)  # `split` leaves the header in the first part only
        self.has_header: bool = layout.header is not None
        self._header = layout.header
        self.names: list[str] = _names(layout.header, layout.width)
        if first and not self.has_header and layout.width == len(first.names):
            self.names = first.names
        given = layout.header or ["x"] * (layout.width - 1) + [""]
        self.unnamed = {name for name, cell in zip(self.names, given, strict=True) if not cell.strip()}
        self._skipped_lines = ends[layout.first_row] + bool(declared)
        self._records_above = layout.first_row + bool(declared)
        self.header_record = None if layout.header_row is None else layout.header_row + bool(declared)
        self.declares_delimiter = bool(declared)
        self.dialect = DelimitedDialect(self.delimiter, self.names)
        body = [row for row in rows[layout.first_row :] if filled(row)]
        # A writer that drops trailing empty cells leaves many short rows, and never a trailing delimiter.
        short = sum(1 < len(row) < layout.width for row in body)
        self._drops_empty_tails = short > 1 and all(row[-1] for row in body)
        first_line = text.splitlines()[ends[max(layout.first_row - 1, 0)]]
        self.is_padded = self.delimiter == " " or bool(
            re.search(
                rf" {re.escape(self.delimiter)}|{re.escape(self.delimiter)} ",
                re.sub('"[^"]*"', "", first_line),
            )
        )

    def _head(self) -> bytes:
        """Whole lines from the top: enough to judge the layout, even of a very wide table."""
        head = b""
        for block in self.text.blocks():
            head += block
            enough = next(islice(re.finditer(rb"[\r\n]+", head), 40, None), None)
            if enough and len(head) > _HEAD_BYTES:
                head = head[: max(enough.end(), _HEAD_BYTES)]
                return head[: _last_line_end(head, len(head))]
            if len(head) > limits.MAX_ROW_BYTES:
                if not (end := _last_line_end(head, len(head))):
                    raise limits.row_too_long(self._name, 1)
                return head[:end]
        return head

    @property
    def pads_rows(self) -> bool:
        """Whether a short row has been met, and was taken to end in empty cells."""
        return "short" in self._noticed

    def locate(self, text: str) -> str | None:
        return self.text.locate(text)

    def top(self) -> tuple[list[str], str]:
        """The records above the first row, and the file's line end."""
        head = self._head()
        escapes = bool(_BACKSLASH_QUOTE.search(head))
        text = self.dialect.hidden(head.decode(errors="ignore"), padded=True, backslashes=escapes)
        count = self._records_above
        line_ends = [end[0] for end in islice(LINE_END.finditer(text), count + 1)]
        return LINE_END.split(text, count + 1)[:count], line_ends[-1] if line_ends else "\n"

    def cells(self, *, with_records: bool = False) -> Iterator[pa.RecordBatch]:
        for block, offset, last, typed, backslashes in self._row_blocks():
            table = (
                None if self.is_padded and (b' "' in block or self.delimiter == " ") else self._parse(block)
            )
            places = None
            if table is None:
                table, places = self._parse_slowly(block, offset, last)
            if with_records:
                text = self.dialect.hidden(typed.decode(), padded=places is not None, backslashes=backslashes)
                lines = LINE_END.split(text)
                records = list(filter(None, lines)) if places is None else [lines[place] for place in places]
                table = table.append_column(RECORD, pa.array(records, pa.string()))
            for batch in table.combine_chunks().to_batches():
                yield self._tidy(batch, block)

    def _row_blocks(self) -> Iterator[_RowBlock]:
        pending, offset, skip, backslashes = b"", 0, self._skipped_lines, False
        blocks = self.text.blocks()
        block = next(blocks, b"")
        for following in chain(blocks, [None]):
            pending += block
            block, last = following or b"", following is None
            while skip and (
                line := re.match(rb"[^\r\n]*+(?:\r\n|\n|\r(?!\Z)%b)" % (b"|\r?\\Z" * last), pending)
            ):
                pending, offset, skip = pending[line.end() :], offset + line.end(), skip - 1
            if skip:
                continue
            if last:
                pending = pending.removesuffix(b"\x1a")  # the end-of-file mark of DOS
            backslashes = backslashes or (
                self._quotes and b"\\" in pending and bool(_BACKSLASH_QUOTE.search(pending))
            )
            end = len(pending) if last else _last_line_end(pending, len(pending))
            rows = _doubled_quotes(pending[:end], backslashes)
            while self._quotes and (opening := self._unclosed_quote(rows)) is not None:
                if last:
                    raise TableError(
                        f"{self._name}, line {self._line_at(offset + opening):,}: a quote opens and never "
                        "closes. The file may be cut short; copy or export it again."
                    )
                end = _last_line_end(pending, opening)
                rows = rows[:end]
            if rows:
                yield _RowBlock(rows.replace(b"\0", b""), offset, last, pending[:end], backslashes)
            pending, offset = pending[end:], offset + end
            if len(pending) > limits.MAX_ROW_BYTES:
                raise limits.row_too_long(self._name, self._line_at(offset))

    def _unclosed_quote(self, rows: bytes) -> int | None:
        """Where the quoted cell that runs past the end of `rows` begins. A quote within a cell is text."""
        last = rows.rfind(b'"')
        starts = self.delimiter.encode() + b"\r\n" + b" " * self.is_padded
        # A lone quote that cannot open a cell either closes one or is text.
        if last < 0 or (last and rows[last - 1] not in starts + b'"\0'):
            return None
        inside = rb"[^%b]" % re.escape(starts)
        closed = re.match(rb'(?:[^"]++|(?<=%b)"|"(?:[^"]++|"")*+")*+' % inside, rows)
        return closed.end() if closed and closed.end() < len(rows) else None

    def _line_at(self, offset: int) -> int:
        feeds = returns = 0
        for block in self.text.blocks():
            feeds, returns = feeds + block.count(b"\n", 0, offset), returns + block.count(b"\r", 0, offset)
            if (offset := offset - len(block)) <= 0:
                break
        return 1 + (feeds or returns)

    def _parse(self, block: bytes) -> pa.Table | None:
        try:
            return arrow_csv.read_csv(
                pa.BufferReader(block),
                arrow_csv.ReadOptions(column_names=self.names, block_size=len(block) + 1, use_threads=False),
                arrow_csv.ParseOptions(
                    delimiter=self.delimiter, quote_char=self._quotes and '"', newlines_in_values=True
                ),
                arrow_csv.ConvertOptions(
                    column_types=dict.fromkeys(self.names, pa.string()),
                    null_values=[""],
                    strings_can_be_null=True,
                    check_utf8=False,
                ),
            )
        except pa.ArrowInvalid:
            return None

    def _parse_slowly(self, block: bytes, offset: int, last: bool) -> tuple[pa.Table, list[int]]:
        """The rows, and each one's place among the block's records."""
        width = len(self.names)
        reader = split_rows(block.decode(), self.delimiter)
        numbered = [(i, reader.line_num, row) for i, row in enumerate(reader) if any(map(str.strip, row))]
        rows = {}
        for place, (record, line, row) in enumerate(numbered):
            if len(row) >= width and not filled(row[width:]):
                rows[record] = row[:width]
                continue
            text = self.delimiter.join(row)
            at_foot = (
                last and len(numbered) - place <= 5 and all(len(r) < width for *_, r in numbered[place:])
            )
            unfinished = last and place == len(numbered) - 1 and not block.endswith((b"\n", b"\r"))
            if text.startswith(("#", "```")) or (
                at_foot and len(row) == 1 and re.search(r"[^\W\d]{2}.* | .*[^\W\d]{2}", text)
            ):
                self._notice_once(
                    "note", f"{self._name}: lines such as {text[:60]!r} are notes and are left out."
                )
            elif len(row) < width and self._drops_empty_tails:
                self._notice_once("short", f"{self._name}: short rows are taken to end in empty cells.")
                rows[record] = row + [""] * (width - len(row))
            else:
                remedy = "Mend that line, or pass --delimiter if the columns are split wrongly."
                if unfinished and len(row) < width:
                    remedy = "The file seems cut short; copy or export it again."
                raise TableError(
                    f"{self._name}, line {self._line_at(offset) + line - 1:,}: {text[:60]!r} has {len(row)} "
                    f"cells where the table has {width}. {remedy}"
                )
        columns = zip(*rows.values(), strict=True) if rows else [()] * width
        arrays = [pa.array([cell or None for cell in cells], pa.string()) for cells in columns]
        return pa.table(arrays, self.names), list(rows)

    def _notice_once(self, kind: str, message: str) -> None:
        if kind not in self._noticed:
            self._noticed.add(kind)
            notice(message)

    def _tidy(self, batch: pa.RecordBatch, block: bytes) -> pa.RecordBatch:
        width = len(self.names)
        columns, records = batch.columns[:width], batch.columns[width:]
        if self.is_padded:
            columns = [pc.utf8_trim_whitespace(column) for column in columns]
            columns = [pc.if_else(pc.equal(column, ""), None, column) for column in columns]
        repeats = _header_repeats(columns, self._header) if self._header and width > 1 else None
        if b"\\N" in block and self.delimiter in (HIVE_DELIMITER, "\t"):  # the null of Hive and databases
            columns = [pc.if_else(pc.equal(column, "\\N"), None, column) for column in columns]
        if b"'" in block:
            columns = [formulas.unescape(column) for column in columns]
        batch = pa.RecordBatch.from_arrays([*columns, *records], names=batch.schema.names)
        if repeats is not None:
            batch = batch.filter(pc.invert(repeats))
        # With one column, "" is the only way to write a null, and blank lines are gone already.
        return batch if self.delimiter == NO_DELIMITER else without_blank_rows(batch, width)


def _names(header: list[str] | None, width: int) -> list[str]:
    cells = pa.array([cell.strip() for cell in header or [""] * width], pa.string())
    return unique_names(formulas.unescape(cells).to_pylist())


def _last_line_end(data: bytes, before: int) -> int:
    feed = data.rfind(b"\n", 0, before)
    return max(feed, data.rfind(b"\r", feed + 1, before)) + 1


def _doubled_quotes(rows: bytes, backslashes: bool | None = None) -> bytes:
    """Backslash escapes as standard CSV. A NUL, removed later, keeps the offsets as they were."""
    if not (_BACKSLASH_QUOTE.search(rows) if backslashes is None else backslashes):
        return rows
    rows = re.sub(rb'\\[\\"]', lambda escape: b'""' if escape[0] == b'\\"' else b"\\\0", rows)
    return rows.replace(b"\0", b"") if backslashes is None else rows


def _header_repeats(columns: list[pa.Array], header: list[str]) -> pa.Array | None:
    """The rows that repeat the header, as in files joined with `cat`. None if no row does."""
    repeats = None
    for column, name in zip(columns, header, strict=True):
        if name.strip():
            same = pc.fill_null(pc.equal(column, name), False)
            repeats = same if repeats is None else pc.and_(repeats, same)
            if not repeats.true_count:
                return None
    return repeats
