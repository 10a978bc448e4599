"""A row's text as numbers, words and signs."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from ramark_spark.tables.text.spellings import is_value

SEPARATORS = frozenset(",;|.?!{}[]\n\t")
"""These end a clause."""

_CLOCK = r"(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d++)?)?Z?)?"
_NUMBER = r"(?<![\w.])[-+]?(?:[$€£]-?)?\.?\d++(?:[{}]\d++)*+(?:[eE][-+]?\d++)?" + _CLOCK
_OTHER = r"|\w++(?:[-'\u2019.]\w++)*+|[\n\t]|\S"
_WITH_COMMAS, _WITHOUT_COMMAS = (re.compile(_NUMBER.format(marks) + _OTHER) for marks in (",.:/-", ".:/-"))


@dataclass(frozen=True)
class Tokens:
    text: str
    words: list[str]
    """Each token in lower case, since a shuffled clause may start a sentence."""
    spans: list[tuple[int, int]]

    @classmethod
    def of(cls, text: str, pattern: re.Pattern[str]) -> "Tokens":
        spans = [found.span() for found in pattern.finditer(text)]
        return cls(text, [text[start:end].lower() for start, end in spans], spans)

    def spelt(self, start: int, end: int) -> str:
        return self.text[self.spans[start][0] : self.spans[end - 1][1]] if start < end else ""


def token_pattern(texts: Sequence[str]) -> re.Pattern[str]:
    """Choose whether a comma between digits is within a number, as in 1,200, or between two."""
    with_commas = [t for text in texts[:50] for t in _WITH_COMMAS.findall(text) if "," in t[1:]]
    return _WITH_COMMAS if all(map(is_value, with_commas)) else _WITHOUT_COMMAS


def is_number(word: str) -> bool:
    """Say whether a token is a number, a date or a time."""
    return word.lstrip("+-$€£.")[:1].isdecimal()
