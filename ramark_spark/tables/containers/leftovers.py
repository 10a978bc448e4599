"""Whether what a reader did not take for a table could hold rows. If so, the file is never cleared."""

import re
from collections.abc import Iterator
from itertools import groupby

from ramark_spark.tables.compression import Readable
from ramark_spark.tables.formats import GLANCE_BYTES, as_text, is_binary

FEWEST_VALUES = 60
"""Distinct numbers, codes or addresses within one window of words. Prose and programs have fewer."""
LONG_TEXT = 1000

_WINDOW = 500
_FEWEST_REPEATING = 150
"""Plain numbers in a window, however few of them differ."""
_FEWEST_SCATTERED = 1000
_FEWEST_LINES = 30
_SMALL_PICTURE = 32 << 10
"""A logo or an icon. A larger picture could show a table."""
_WORD = re.compile(r"\w++(?:[.@]\w++)*+")
_VALUE = re.compile(r"[\d@]")
_DELIMITER = re.compile(r"[,;\t|\x01]")
_PICTURE = re.compile(rb"\x89PNG\r\n|\xff\xd8\xff|GIF8[79]a|RIFF....WEBP|II\*\0|MM\0\*|\0\0\x01\0", re.DOTALL)
_INLINE_PICTURE = re.compile(rf"data:image/[\w+.-]++;base64,[\w+/=]{{0,{_SMALL_PICTURE}}}+(?![\w+/=])")
_CODE = re.compile(r"""[(\[{]\s*["']?-?\d|\d["']?\s*[)\]}]|[^\W\d]["']?\s*[:=]\s*["']?-?\d|<\w""")
_PROSE = re.compile(r"[^\W\d]{2}\s++[-$€£]?\d|\d\s++[^\W\d]{2}")


class Leftovers:
    """Pieces of text, judged together: rows may be scattered over many small elements or statements."""

    def __init__(self) -> None:
        self._words: list[str] = []
        self._values: set[str] = set()
        self._delimiters = self._like_lines = 0
        self._is_found = False

    def add(self, text: str) -> None:
        if self._is_found or not text or text.isspace():
            return
        text = _INLINE_PICTURE.sub("", text)
        for count, lines in groupby(len(_DELIMITER.findall(line[0])) for line in re.finditer(r".+", text)):
            self._like_lines = sum(1 for _ in lines) + self._like_lines * (count == self._delimiters)
            self._delimiters = count
            self._is_found |= count > 1 and self._like_lines >= _FEWEST_LINES
        for word in _WORD.finditer(text):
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
            or len(self._values) >= _FEWEST_SCATTERED
            or any(len(word) >= LONG_TEXT for word in self._words)  # encoded bytes
        )
        return self._is_found


def could_hold_rows(text: str) -> bool:
    if len(text) < 2 * FEWEST_VALUES:
        return False
    leftovers = Leftovers()
    leftovers.add(text)
    return leftovers.could_be_rows()


def file_could_hold_rows(stream: Readable) -> bool:
    """Bytes that are not text could hold anything, unless they are blank or a small picture."""
    leftovers = Leftovers()
    for number, block in enumerate(_blocks(stream)):
        if not number and _PICTURE.match(block):
            return len(block) > _SMALL_PICTURE
        if block.startswith(b"%PDF-") or is_binary(text := as_text(block)):
            return True
        leftovers.add(text)
        if leftovers.could_be_rows():
            return True
    return False


def wraps_numbers(text: str) -> bool:
    """Whether the numbers stand in brackets, tags or sentences, from which no delimiter frees them."""
    lines = text.splitlines()[:400]
    cells = [cell for line in lines for cell in _DELIMITER.split(line) if _VALUE.search(cell)]
    is_code = 2 * sum(bool(_CODE.search(line)) for line in lines) > len(lines)
    return is_code or 3 * sum(bool(_PROSE.search(cell)) for cell in cells) > len(cells)


def _blocks(stream: Readable) -> Iterator[bytes]:
    while block := stream.read(GLANCE_BYTES):
        yield block
