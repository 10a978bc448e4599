"""The tables of a web page, and what its reader shares with that of XML."""

import re
import sys
from collections.abc import Iterator
from html.parser import HTMLParser

from ramark_spark.tables import limits
from ramark_spark.tables.containers.documents.json_documents import unpack_script
from ramark_spark.tables.containers.scratch import Spools
from ramark_spark.tables.text.decoding import TextFile, character_bytes

_LAYOUT_ATTRIBUTE = re.compile(
    r"class|style|id|for|lang|href|src(set)?|integrity|(row|col)span|width|height|tabindex|aria-.*|xmlns.*"
    r"|schemaLocation|d|points|viewbox|transform|fill|stroke.*|[cdr]?[xy][12]?|r",
    re.IGNORECASE,
)
_HIDDEN = ("script", "style")
_WIDEST_SPAN = 1000
_FED_CHARACTERS = 1 << 20
LIST_BYTES, _STRING_BYTES, ELEMENT_BYTES, DICT_BYTES, NAME_BYTES = 100, 64, 112, 250, 400
"""About how many bytes each takes. A name is a tag's or an attribute's, which the parser keeps too."""


class MemoryAccount:
    """The account of what one document has been parsed into."""

    def __init__(self, name: str) -> None:
        self.name, self._spent = name, 0

    def expect(self, size: int) -> None:
        if self._spent + size > limits.MAX_PARSED_BYTES:
            raise limits.document_too_dense(self.name)

    def spend(self, size: int) -> None:
        self.expect(size)
        self._spent += size

    def hold(self, text: str) -> str:
        self.spend(_STRING_BYTES + len(text) * character_bytes(text))
        return text


def fed_pieces(file: TextFile) -> Iterator[str]:
    for text in file.document():
        yield from (text[start : start + _FED_CHARACTERS] for start in range(0, len(text), _FED_CHARACTERS))


def unpack_html(file: TextFile, spools: Spools) -> None:
    memory = MemoryAccount(file.name)
    parser = _HtmlTables(spools, memory)
    for piece in fed_pieces(file):
        parser.feed(piece)
        rest = parser.rawdata
        memory.expect(3 * sys.getsizeof(rest))
        if rest[:1] == "<" and rest[1:2].isalpha():  # A tag's attributes are all parsed at once.
            memory.expect(2 * NAME_BYTES * sum(map(rest.count, " \t\r\n\f/=")))
    parser.finish()


class _Grid:
    """A table's rows. A cell that spans rows is repeated in each, and one that spans columns is padded."""

    def __init__(self, memory: MemoryAccount) -> None:
        self._memory = memory
        self.rows: list[list[str]] = []
        self.column: int | None = None
        """This is the column of the cell that is open."""
        self._spans: dict[int, tuple[list[str], int]] = {}
        """By column, the row in which a cell began and the number of the last row that it covers."""

    def start_row(self) -> None:
        self.end_row()
        self._memory.spend(2 * LIST_BYTES)
        self.rows.append([])

    def start_cell(self, columns: int, rows: int) -> None:
        if not self.rows:
            self.start_row()
        row = self.rows[-1]
        while len(row) in self._spans:
            self._extend(len(row) + 1)
        self.column = len(row)
        self._extend(len(row) + columns)
        if rows > 1:
            self._spans |= dict.fromkeys(range(self.column, len(row)), (row, len(self.rows) + rows - 1))

    def end_row(self, *, ends_section: bool = False) -> None:
        self.column = None
        if self._spans:
            self._extend(max(self._spans) + 1)
            last = sys.maxsize if ends_section else len(self.rows)
            self._spans = {column: span for column, span in self._spans.items() if span[1] > last}

    def _extend(self, width: int) -> None:
        limits.check_columns(width, "A table")
        row, spans = self.rows[-1], self._spans
        self._memory.spend(10 * max(width - len(row), 0))
        row += [spans[n][0][n] if n in spans else "" for n in range(len(row), width)]


class _HtmlTables(HTMLParser):
    def __init__(self, spools: Spools, memory: MemoryAccount) -> None:
        super().__init__()
        self._memory = memory
        self._spools, self._count = spools, 0
        self._grids: list[_Grid] = []
        self._tag = ""
        self._text: list[str] = []
        """This is the text since the last tag, outside any cell."""

    def finish(self) -> None:
        self.handle_data(self.rawdata)  # what an unclosed script, comment or tag has kept back
        self._flush()
        while self._grids:
            self.handle_endtag("table")

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self._flush()
        self._tag, given = tag, dict(attrs)
        for name, value in attrs:
            if value and (not _LAYOUT_ATTRIBUTE.fullmatch(name) or value.startswith("data:")):
                self._spools.add_embedded("attributes", value)
        if tag == "table":
            self._memory.spend(LIST_BYTES)
            self._grids.append(_Grid(self._memory))
        elif tag == "br":
            self.handle_data(" ")
        elif tag == "tr" and self._grids:
            self._grids[-1].start_row()
        elif tag in ("td", "th") and self._grids:
            rows = sys.maxsize // 2 if given.get("rowspan") == "0" else count_in(given.get("rowspan"))
            self._grids[-1].start_cell(min(count_in(given.get("colspan")), _WIDEST_SPAN), rows)
        elif tag in ("tbody", "tfoot") and self._grids:
            self._grids[-1].end_row(ends_section=True)

    def handle_endtag(self, tag: str) -> None:
        self._flush()
        self._tag = ""
        if tag in ("td", "th", "tr") and self._grids:
            self._grids[-1].column = None
        elif tag in ("thead", "tbody", "table") and self._grids:
            self._grids[-1].end_row(ends_section=True)
            if tag == "table":
                self._count += 1
                add_grid(self._spools, f"table {self._count}", [(row, 1) for row in self._grids.pop().rows])

    def handle_data(self, data: str) -> None:
        if self._grids and (column := self._grids[-1].column) is not None and self._tag not in _HIDDEN:
            self._grids[-1].rows[-1][column] += self._memory.hold(data)
        else:
            self._text.append(self._memory.hold(data) if self._text else data)

    def handle_comment(self, data: str) -> None:
        self._spools.add_embedded("comments", data)

    handle_pi = unknown_decl = handle_comment

    def _flush(self) -> None:
        text, self._text = "".join(self._text), []
        if self._tag == "script":
            unpack_script(text, self._spools)
        elif self._tag == "style":  # Its rules are full of numbers, but only its comments could be rows.
            for comment in re.finditer(r"(?s)/\*.*?(\*/|\Z)", text):
                self.handle_comment(comment[0])
        else:
            self._spools.add_embedded("text", text)


def add_grid(spools: Spools, name: str, rows: list[tuple[list[str], int]]) -> None:
    for cells, _ in rows:
        cells[:] = map(str.strip, cells)
    filled = [row for row in rows if any(row[0])]
    width = max((len(cells) for cells, _ in filled), default=0)
    if width > 1 and len(filled) > 1:
        spools.expect_rows(sum(repeats - 1 for _, repeats in filled), width)
        padded = (cells + [""] * (width - len(cells)) for cells, repeats in filled for _ in range(repeats))
        spools.add_rows(name, padded, None)
    else:
        spools.leave("text", "\n".join(cell for cells, _ in filled for cell in cells))


def count_in(text: str | None) -> int:
    return max(int(text), 1) if text and text.isascii() and text.isdigit() and len(text) < 10 else 1
