"""What lies between the phrases of one row."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import NamedTuple

from ramark_spark.tables.containers.worded.phrases import Phrase
from ramark_spark.tables.containers.worded.tokens import SEPARATORS, Tokens, is_number

_QUOTES = frozenset("\"'`*“”")


class Slot(NamedTuple):
    phrase: int
    """The phrase's number, or -1 for the row's start."""
    is_before: bool = False
    following: int | None = None
    """The next phrase, where it tells apart the values that stand beside this one."""


@dataclass(frozen=True)
class Gap:
    slot: Slot
    following: int
    start: int
    text: str
    shape: tuple[str, ...]
    """For each piece between separators, its numbers and runs of words, such as "#w"."""
    cells: list[str]
    is_clause: bool
    """Whether the phrase and the gap make up a whole clause, so that the phrase names the value."""


class GapFinder:
    def __init__(self, phrases: Sequence[Phrase]) -> None:
        forms = [(form, number) for number, phrase in enumerate(phrases) for form in phrase.forms()]
        counts = Counter(form for form, _ in forms)
        self._numbers = {form: n for form, n in forms if counts[form] == 1 or form == phrases[n].words}
        lengths: dict[str, set[int]] = {}
        for form in self._numbers:
            lengths.setdefault(form[0], set()).add(len(form))
        self._lengths = {word: sorted(own, reverse=True) for word, own in lengths.items()}

    def _phrases_in(self, words: list[str]) -> Iterator[tuple[int, int, int]]:
        """Yield each phrase's number, start and end, between two that stand for the row's own ends."""
        yield -1, 0, 0
        end = 0
        for at, word in enumerate(words):
            for length in self._lengths.get(word, ()) if at >= end else ():
                if (number := self._numbers.get(tuple(words[at : at + length]))) is not None:
                    end = min(at + length, len(words))
                    yield number, at, end
                    break
        yield -1, len(words), len(words)

    def gaps(self, row: Tokens) -> Iterator[Gap]:
        words = row.words
        for (number, start, end), (following, stop, _) in pairwise(self._phrases_in(words)):
            cuts = [at for at in range(end, stop) if words[at] in SEPARATORS]
            if len(cuts) == stop - end:
                continue
            bounds = [(left + 1, right) for left, right in pairwise([end - 1, *cuts, stop])]
            # In "..., 3 visits" the number goes with the words after it, wherever the clause stands.
            if following >= 0 and (cuts or number < 0):
                yield from _gap(row, Slot(following, True), following, [bounds.pop()], is_clause=False)
            starts_clause = number >= 0 and (not start or words[start - 1] in SEPARATORS)
            is_clause = starts_clause and (bool(cuts) or following < 0)
            yield from _gap(row, Slot(number), following, bounds, is_clause=is_clause)


def _gap(
    row: Tokens, slot: Slot, following: int, bounds: list[tuple[int, int]], *, is_clause: bool
) -> Iterator[Gap]:
    words, pieces = row.words, []
    for start, end in bounds:
        is_null = start == end and 0 < start < len(words) and words[start - 1] == words[end] in ",;|"
        while start < end and words[start] in _QUOTES:
            start += 1
        while start < end and words[end - 1] in _QUOTES:
            end -= 1
        if start < end or is_null:
            pieces.append((start, end))
    if not pieces:
        return
    runs = [_runs(row, *piece) for piece in pieces]
    # In a list, a null may be any word.
    shape = tuple("".join(kind for kind, _ in own) if len(own) > 1 or len(runs) == 1 else "" for own in runs)
    cells = [cell for own in runs for _, cell in own]
    is_attached = pieces[0][1] <= bounds[0][1] or words[bounds[0][0]] in "|\t"
    text = row.spelt(pieces[0][0], pieces[-1][1])
    yield Gap(slot, following, pieces[0][0], text, shape, cells, is_clause and is_attached)


def _runs(row: Tokens, start: int, end: int) -> list[tuple[str, str]]:
    """Cut a piece into its numbers and the runs of words between them."""
    if end - start < 2:
        return [("#" if start < end and is_number(row.words[start]) else "w", row.spelt(start, end))]

    def number_at(at: int) -> int | None:
        is_glued = (
            at + 1 < end and row.spans[at][1] == row.spans[at + 1][0] and row.words[at + 1][0].isalpha()
        )
        return at if is_number(row.words[at]) and not is_glued else None  # 11th is a word.

    runs = [(number, list(places)) for number, places in groupby(range(start, end), number_at)]
    return [("w" if number is None else "#", row.spelt(own[0], own[-1] + 1)) for number, own in runs]
