"""Whether what a reader did not take for a table could hold rows. If so, the file is never cleared."""

import base64
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import groupby

from ramark_spark.tables.compression import Readable
from ramark_spark.tables.formats import GLANCE_BYTES, as_text, is_binary

FEWEST_VALUES = 60
"""Rows need so many distinct numbers, codes or addresses in a window. Prose and programs have fewer."""
LONG_TEXT = 1000
NO_VALUE = "_"
"""A reader may put this in place of a word that cannot be a cell."""

_WINDOW = 500
_FEWEST_REPEATING = 150
"""So many plain numbers in a window could be rows, however few of them differ."""
_FEWEST_SCATTERED = 1000
_FEWEST_LINES = 30
_RUN = 2000
"""Words that are judged together for their vocabulary."""
_SMALL_PICTURE = 32 << 10
"""A picture of up to so many bytes is a logo or an icon. A larger one could show a table."""
_WORD = re.compile(r"\w++(?:[.@]\w++)*+")
_VALUE = re.compile(r"[\d@]")
_DELIMITER = re.compile(r"[,;\t|\x01]")
_PICTURE = re.compile(rb"\x89PNG\r\n|\xff\xd8\xff|GIF8[79]a|RIFF....WEBP|II\*\0|MM\0\*|\0\0\x01\0", re.DOTALL)
_INLINE_PICTURE = re.compile(rf"data:image/[\w+.-]++;base64,[\w+/=]{{0,{_SMALL_PICTURE}}}+(?![\w+/=])")
_CODE = re.compile(
    r"""[(\[{]\s*(?:["']|-?\d)|\d["']?\s*[)\]}]|[^\W\d]["']?\s*[:=]\s*(?:["']|-?\d)|\w=\w|<\w"""
)
_LISTED_STRING = re.compile(r"""["']\s*+,\s*+N?["']""")
_ENCODED = re.compile(r"[A-Za-z\d+/_-]{16,}+={0,2}")
_BEYOND_DIGEST = 129
"""A cell of this length is longer than any digest: SHA-512 has 128 hexadecimal digits."""
_SIGNS_OF_A_ROW = {
    re.compile(r"[,;\t|\x01](?! )|\w=|[\"']:"): 3,
    re.compile(r"(?<![\w.:])\d++[.,]\d++(?![.:])"): 3,
    re.compile(r"(?<![^\s,;|])-?\d"): 7,  # A telephone number or an address has fewer.
    re.compile(r"[,;|:] [^\s,;|:]++(?= ?[,;|]| \w++:)"): 5,
}
"""How often each has to occur in a cell: bare delimiters or keys, fractions, numbers, and listed words."""
STAMPED = re.compile(r"\W*+(?:\w++\W++){0,5}?(?:\d\dT)?\d\d:\d\d[\d:.,]*+")
"""The start of a log's line, up to the end of its time of day."""
_PLAIN_NUMBER = re.compile(r"(?<![^\s,;|:=\"'(\[])[-+$€£]*+\d++(?:[.,]\d++)?+(?![\w:~+-]|\.\w)")
_PROSE = re.compile(r"[^\W\d]{2}\s++[-$€£]?\d|\d\s++[^\W\d]{2}")


class Leftovers:
    """Pieces of text, judged together: rows may be scattered over many small elements or statements."""

    def __init__(self) -> None:
        self._words: list[str] = []
        self._values: set[str] = set()
        self._run: list[str] = []
        self._delimiters = self._like_lines = self._strings = 0
        self._is_found = False

    def add(self, text: str) -> None:
        if self._is_found or not text or text.isspace():
            return
        text = _INLINE_PICTURE.sub("", text)
        for count, lines in groupby(len(_DELIMITER.findall(line[0])) for line in re.finditer(r".+", text)):
            self._like_lines = sum(1 for _ in lines) + self._like_lines * (count == self._delimiters)
            self._delimiters = count
            self._is_found |= count > 1 and self._like_lines >= _FEWEST_LINES
        self._strings += sum(1 for _ in _LISTED_STRING.finditer(text))
        for word in _WORD.finditer(text):
            if word[0] != NO_VALUE:
                self._run.append(word[0])
            if len(self._run) == _RUN:
                self._is_found |= _are_categories(self._run)
                del self._run[: _RUN // 2]
            self._words.append(word[0])
            if len(self._words) == _WINDOW:
                if self.could_be_rows():
                    return
                del self._words[: _WINDOW // 2]

    def could_be_rows(self) -> bool:
        values = [word for word in self._words if _VALUE.search(word)]
        self._values.update(values)
        self._is_found |= (
            len(set(values)) >= FEWEST_VALUES
            or sum(value.replace(".", "").isdigit() for value in values) >= _FEWEST_REPEATING
            or max(len(self._values), self._strings) >= _FEWEST_SCATTERED
            or any(len(word) >= LONG_TEXT for word in self._words)  # encoded bytes
        )
        return self._is_found


def _are_categories(words: list[str]) -> bool:
    """Whether few words recur in ever new orders. Prose has more words, and a template has one order."""
    counts = Counter(words)
    common = [word for word in words if counts[word] >= 4]
    orders = {tuple(common[start : start + 30]) for start in range(len(common))}
    return len(common) >= 0.8 * len(words) and 2 * len(orders) > len(common)


def could_hold_rows(text: str) -> bool:
    if len(text) < 2 * FEWEST_VALUES:
        return False
    leftovers = Leftovers()
    leftovers.add(text)
    return leftovers.could_be_rows()


def lines_could_be_rows(text: str) -> bool:
    """Judge a text that lies alone. Times, versions, digests and names with digits in them make no rows.

    This fails a job, so it asks for more than `could_hold_rows`, which only withholds a clearing.
    """
    if not could_hold_rows(text):
        return False
    lines = [line for line in text.splitlines() if line.strip()]
    rows, numbered = [], []
    for line in lines:
        stamp = STAMPED.match(line)
        # A log's messages have numbers too, so there only the signs of a row count.
        numbers = 0 if stamp else len(_PLAIN_NUMBER.findall(line))
        if numbers > 2 or _ENCODED.fullmatch(line) or _is_like_a_row(line[stamp.end() if stamp else 0 :]):
            rows.append(line)
        elif numbers:
            numbered.append(line)
    rows += numbered if 3 * len(numbered) > len(lines) else []
    are_many = len(rows) >= _FEWEST_LINES or sum(map(len, rows)) > len(text) / 2
    return are_many and could_hold_rows("\n".join(rows))


def cells_could_hold_rows(cells: Sequence[str]) -> bool:
    """Whether a column has rows in one long cell, or a row in each of many. A code or a note is no row."""
    if any(len(cell) > LONG_TEXT and could_hold_rows(cell) for cell in cells):
        return True
    return sum(map(_is_like_a_row, cells)) >= max(_FEWEST_LINES, len(cells) / 5)


def _is_like_a_row(cell: str) -> bool:
    if _ENCODED.fullmatch(cell):
        if len(cell) >= _BEYOND_DIGEST:
            return True
        for decode in (bytes.fromhex, base64.urlsafe_b64decode):
            with suppress(ValueError):
                cell = decode(cell).decode()
                break
    return any(len(sign.findall(cell)) >= fewest for sign, fewest in _SIGNS_OF_A_ROW.items())


def file_could_hold_rows(stream: Readable) -> bool:
    """Say if a file could hold rows. Bytes that are not text could, unless blank or a small picture."""
    leftovers = Leftovers()
    for number, block in enumerate(iter(lambda: stream.read(GLANCE_BYTES), b"")):
        if not number and _PICTURE.match(block):
            return len(block) > _SMALL_PICTURE
        if block.startswith(b"%PDF-") or is_binary(text := as_text(block)):
            return True
        leftovers.add(text)
        if leftovers.could_be_rows():
            return True
    return False


def wraps_numbers(text: str) -> bool:
    """Whether the values stand in brackets, tags or sentences, from which no delimiter frees them."""
    lines = text.splitlines()[:400]
    cells = [cell for line in lines for cell in _DELIMITER.split(line) if _VALUE.search(cell)]
    is_code = 2 * sum(bool(_CODE.search(line)) for line in lines) > len(lines)
    return is_code or 3 * sum(bool(_PROSE.search(cell)) for cell in cells) > len(cells)
