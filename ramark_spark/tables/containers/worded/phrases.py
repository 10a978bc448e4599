"""Which words of some rows are the template's, and not values.

A phrase grows from a seed: a few tokens that no row has twice. One that every row has is wording. One that
only some rows have is wording if it brings a value of its own, as a clause that is left out for a null does,
and is otherwise a category.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

from ramark_spark.tables.containers.worded.tokens import SEPARATORS, Tokens, is_number

_ALWAYS = 0.99
_MOSTLY = 0.8
_LONGEST_SEED = 3
_FEWEST_ROWS = 3
_FEW_NUMBERS = 5

_Words = tuple[str, ...]
_Places = list[tuple[int, int]]
"""A row's number and a token's place in it, for each occurrence."""


@dataclass(frozen=True)
class Phrase:
    words: _Words
    text: str

    def forms(self) -> list[_Words]:
        """List what counts as the phrase. A value that nearly every row has may have been taken into it."""
        return [self.words, self.words[:-1], self.words[1:]] if len(self.words) > 2 else [self.words]


def find_phrases(rows: Sequence[Tokens]) -> list[Phrase]:
    return _Search(rows).run()


class _Search:
    def __init__(self, rows: Sequence[Tokens]) -> None:
        self._rows = rows
        self._is_taken = [bytearray(len(row.words)) for row in rows]
        self._phrases: list[Phrase] = []

    def run(self) -> list[Phrase]:
        seeds = self._seeds()
        # The clauses of numbers are the surer, and show how a clause of words is put.
        for is_wording in (self._is_everywhere, self._brings_a_number, self._brings_a_word):
            for size, places in seeds:
                if sum(any(self._is_taken[row][at : at + size]) for row, at in places) > len(places) / 2:
                    continue
                start, end = self._grown(places, size)
                if is_wording(places, start, end) and not self._ends_a_code(places, start):
                    self._take(places, start, end)
        return self._phrases

    def _seeds(self) -> list[tuple[int, _Places]]:
        """Return each seed's length and places, the commonest and then the shortest first."""
        found: dict[_Words, _Places] = defaultdict(list)
        for number, row in enumerate(self._rows):
            for at in range(len(row.words)):
                for end in range(at + 1, min(at + _LONGEST_SEED, len(row.words)) + 1):
                    if row.words[end - 1] in SEPARATORS:
                        break
                    found[tuple(row.words[at:end])].append((number, at))
        seeds = [
            (len(words), places)
            for words, places in found.items()
            if len(places) >= _FEWEST_ROWS
            and len({row for row, _ in places}) >= _ALWAYS * len(places)
            and not is_number(words[0])
        ]
        return sorted(seeds, key=lambda seed: (-len(seed[1]), seed[0]))

    def _beside(self, places: _Places, offset: int) -> list[str | None]:
        """Return the token at an offset from each place: "" where the clause has ended, None for wording."""
        beside: list[str | None] = []
        for row, at in places:
            words = self._rows[row].words
            if not 0 <= at + offset < len(words) or words[at + offset] in SEPARATORS:
                beside.append("")
            else:
                beside.append(None if self._is_taken[row][at + offset] else words[at + offset])
        return beside

    def _grown(self, places: _Places, size: int) -> tuple[int, int]:
        """Return the offsets between which the seed's neighbours are always the same."""

        def is_constant(offset: int) -> bool:
            ((word, count),) = Counter(self._beside(places, offset)).most_common(1)
            return word is not None and word != "" and not is_number(word) and count >= _ALWAYS * len(places)

        start, end = 0, size
        while is_constant(start - 1):
            start -= 1
        while is_constant(end):
            end += 1
        return start, end

    def _ends_a_code(self, places: _Places, start: int) -> bool:
        """Tell the end of 11th or 50K from a unit, which follows many different numbers."""
        row, at = places[0]
        spans, at = self._rows[row].spans, at + start
        is_glued = 0 < at < len(spans) and spans[at - 1][1] == spans[at][0]
        numbers = _numbers(self._beside(places, start - 1)) if is_glued else 0
        return 0 < numbers < min(2 * _FEW_NUMBERS, len(places) / 2) and self._rows[row].words[at][0].isalpha()

    def _is_everywhere(self, places: _Places, *_: int) -> bool:
        return len(places) >= _ALWAYS * len(self._rows)

    def _brings_a_number(self, places: _Places, start: int, end: int) -> bool:
        before = self._beside(places, start - 1)
        if numbers := _numbers(self._beside(places, end)):
            # Directly after other wording, "tier 1" and "tier 2" are two values.
            return numbers >= _FEW_NUMBERS or (numbers > 1 and not _mostly(before, None))
        return _numbers(before) > 1 and not _mostly(self._beside(places, start - 2), None)

    def _brings_a_word(self, places: _Places, start: int, end: int) -> bool:
        after = list(filter(None, self._beside(places, end)))
        if len(after) < _MOSTLY * len(places) or len(set(after)) < 2:
            return False
        row, at = places[0]
        last = self._rows[row].words[at + end - 1]
        if end - start > 1 and any(phrase.words[-1] == last for phrase in self._phrases):
            return True
        # A category stands in place of another, but a clause makes its row longer.
        holders = {row for row, _ in places}
        lengths = [
            fmean(len(r.words) for n, r in enumerate(self._rows) if (n in holders) == holds)
            for holds in (True, False)
        ]
        is_clause = len(holders) > len(self._rows) / 5 and not _mostly(self._beside(places, start - 1), None)
        return is_clause and lengths[0] - lengths[1] >= end - start + 1

    def _take(self, places: _Places, start: int, end: int) -> None:
        forms: dict[_Words, list[str]] = defaultdict(list)
        for row, at in places:
            tokens = self._rows[row]
            if at + start >= 0 and at + end <= len(tokens.words):
                self._is_taken[row][at + start : at + end] = b"\1" * (end - start)
                forms[tuple(tokens.words[at + start : at + end])].append(tokens.spelt(at + start, at + end))
        if forms:
            words = max(forms, key=lambda form: len(forms[form]))
            self._phrases.append(Phrase(words, forms[words][0]))


def _mostly(words: list[str | None], word: str | None) -> bool:
    return words.count(word) >= _MOSTLY * len(words)


def _numbers(words: list[str | None]) -> int:
    """Count the different numbers among some tokens, if most of them are numbers."""
    numbers = [word for word in words if word and is_number(word)]
    return len(set(numbers)) if 2 * len(numbers) > len(words) else 0
