"""A template that is learnt from some rows' texts, and takes the values out of any row of theirs."""

import math
import re
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from statistics import median

from ramark_spark.tables.columns import unique_names
from ramark_spark.tables.containers.worded.gaps import Gap, GapFinder, Slot
from ramark_spark.tables.containers.worded.phrases import Phrase, find_phrases
from ramark_spark.tables.containers.worded.tokens import Tokens, is_number, token_pattern

FEWEST_ROWS = 5
FEWEST_VALUES = 3
LONGEST_ROW = 1 << 16

_SAMPLE_ROWS, _SAMPLE_CHARACTERS = 400, 1 << 19
_MOST_WORDS = 5
_MOST_CATEGORIES = 50
_MOST_MERGED = 300
_FEWEST_COMPARED = 20
_SAME_DISTRIBUTION = 1.95
"""Kolmogorov and Smirnov's two-sample bound at one in a thousand."""

_Place = tuple[Slot, tuple[str, ...] | None, int]
"""A slot, a gap's shape or None for the whole gap, and a cell's place in that shape."""


@dataclass
class _Column:
    places: list[_Place]
    cells: dict[int, str] = field(default_factory=dict)
    """By the number of a row of the sample."""
    phrase: str = ""

    @property
    def is_numeric(self) -> bool:
        return sum(map(is_number, self.cells.values())) >= 0.6 * len(self.cells) and self._is_short

    @property
    def holds_values(self) -> bool:
        """Whether the cells are numbers or categories. Names and free text are kept, but show no table."""
        return self.is_numeric or (self._is_short and 2 * len(set(self.cells.values())) <= len(self.cells))

    @property
    def _is_short(self) -> bool:
        return sum(len(cell.split()) <= _MOST_WORDS for cell in self.cells.values()) >= 0.9 * len(self.cells)


@dataclass(frozen=True)
class Fit:
    """How much like a table's rows the sample proved to be."""

    is_regular: bool
    values: int
    """How many numbers and categories the usual row has."""
    numbers: int
    """How many columns are of numbers."""
    phrases: int
    """How many phrases of words stand beside a value."""
    fullness: float
    """The share of the columns that the usual row fills."""
    free_text: float
    """The share of the characters that lie in cells of other text."""


def _fit(columns: list[_Column], phrases: list[Phrase], sample: Sequence[str]) -> Fit:
    valued = [column for column in columns if column.holds_values]
    counts = Counter(row for column in valued for row in column.cells)
    filled = sorted(counts[row] for row in range(len(sample)))
    values = filled[len(sample) // 2]
    fullness = sum(len(column.cells) for column in columns) / max(len(columns) * len(sample), 1)
    slots = {slot for column in valued for slot, *_ in column.places if slot.phrase >= 0}
    free = (cell for column in columns if not column.holds_values for cell in column.cells.values())
    is_even = 2 * filled[len(sample) // 10] >= values - 1
    return Fit(
        len(sample) >= FEWEST_ROWS and values >= FEWEST_VALUES and fullness >= 0.2 and is_even,
        values,
        sum(column.is_numeric for column in valued),
        sum(any(map(str.isalpha, phrases[slot.phrase].text)) for slot in slots),
        fullness,
        sum(map(len, free)) / max(sum(map(len, sample)), 1),
    )


def spread_sample(texts: Iterable[str]) -> list[str]:
    """Take texts at even steps. The top of a sorted file would show a value as if it were wording."""
    kept: list[str] = []
    step = size = 1
    for number, text in enumerate(texts):
        if not number % step and len(text) <= LONGEST_ROW:
            kept.append(text)
            size += len(text)
            if len(kept) > 2 * _SAMPLE_ROWS or size > _SAMPLE_CHARACTERS:
                kept, step = kept[::2], step * 2 + (step == 2)  # An odd step meets both of alternating kinds.
                size = sum(map(len, kept))
    return kept


class Template:
    def __init__(self, sample: Sequence[str]) -> None:
        self._pattern = token_pattern(sample)
        rows = [Tokens.of(text, self._pattern) for text in sample]
        phrases = find_phrases(rows)
        self._finder = GapFinder(phrases)
        self._whole: set[Slot] = set()
        self._affixes: dict[_Place, tuple[str, str]] = {}
        found = [list(self._finder.gaps(row)) for row in rows]
        self._shared: set[Slot] = set()
        self._shared = {slot for slot, gaps in self._by_slot(found).items() if _is_shared(gaps.values())}
        columns = []
        for slot, gaps in self._by_slot(found).items():
            own = list(self._columns(slot, gaps))
            if 0 < len(own) < FEWEST_VALUES and 2 * sum(gap.is_clause for gap in gaps.values()) > len(gaps):
                first = max(own, key=lambda column: (not column.places[0][2], len(column.cells)))
                first.phrase = phrases[slot.phrase].text
            columns += own
        columns = _merged(columns)
        self._places = {place: number for number, column in enumerate(columns) for place in column.places}
        names = _names([column.phrase for column in columns])
        self.header = unique_names(names) if any(names) else False
        self._width = len(columns)
        self.fit = _fit(columns, phrases, sample)

    def _slot(self, gap: Gap) -> Slot:
        return gap.slot._replace(following=gap.following) if gap.slot in self._shared else gap.slot

    def _by_slot(self, rows: list[list[Gap]]) -> dict[Slot, dict[int, Gap]]:
        """Return each slot's gaps by their rows' numbers, with the slots in their usual order."""
        slots: dict[Slot, dict[int, Gap]] = defaultdict(dict)
        for number, gaps in enumerate(rows):
            for gap in gaps:
                slots[self._slot(gap)].setdefault(number, gap)
        return dict(sorted(slots.items(), key=lambda slot: median(gap.start for gap in slot[1].values())))

    def _columns(self, slot: Slot, gaps: dict[int, Gap]) -> Iterator[_Column]:
        shapes = Counter(gap.shape for gap in gaps.values())
        usual = {shape for shape, count in shapes.items() if count >= max(2, len(gaps) / 50)}
        is_free = sum(shapes[shape] for shape in usual) < 0.7 * len(gaps)
        different = len({gap.text for gap in gaps.values()})
        if is_free or (len(shapes) > 1 and different <= min(_MOST_CATEGORIES, len(gaps) / 4)):
            self._whole.add(slot)
        columns: dict[_Place, _Column] = {}
        for row, gap in gaps.items():
            for place, cell in self._cells(gap) if slot in self._whole or gap.shape in usual else ():
                if cell:
                    columns.setdefault(place, _Column([place])).cells[row] = cell
        for place, column in columns.items():
            if len(values := set(column.cells.values())) > 1:
                self._affixes[place] = _affixes(values)
                column.cells = {row: self._bare(place, cell) for row, cell in column.cells.items()}
                yield column

    def _cells(self, gap: Gap) -> list[tuple[_Place, str]]:
        if (slot := self._slot(gap)) in self._whole:
            return [((slot, None, 0), gap.text)]
        return [((slot, gap.shape, number), cell) for number, cell in enumerate(gap.cells)]

    def _bare(self, place: _Place, cell: str) -> str:
        prefix, suffix = self._affixes[place]
        return cell.removeprefix(prefix).removesuffix(suffix)

    def read(self, text: str) -> Iterator[list[str | None] | str]:
        """Yield a row's cells if it fits the template, and whatever of its text has no place among them."""
        row: list[str | None] = [None] * self._width
        rest = []
        for gap in self._finder.gaps(Tokens.of(text, self._pattern)) if len(text) <= LONGEST_ROW else ():
            cells = [(place, cell) for place, cell in self._cells(gap) if place in self._places]
            is_known = cells or len(gap.cells) == 1 or not any(map(is_number, gap.cells))
            if not is_known or any(row[self._places[place]] is not None for place, _ in cells):
                rest.append(gap.text)
                continue
            for place, cell in cells:
                row[self._places[place]] = self._bare(place, cell)
        if 3 * sum(cell is not None for cell in row) < self.fit.values:
            yield text
        else:
            yield row
            yield from rest


def _is_shared(gaps: Iterable[Gap]) -> bool:
    """Say whether several wordings use one phrase for different values, as "salary of" and "age of" do."""
    groups = defaultdict(list)
    for gap in gaps:
        groups[gap.following].append(gap.text)
    large = sorted((texts for texts in groups.values() if len(texts) >= _FEWEST_COMPARED), key=len)
    return any(_distance(texts, large[-1]) == math.inf for texts in large[:-1])


def _affixes(values: set[str]) -> tuple[str, str]:
    """Return the words with which all values start, and those with which they end."""

    def common(texts: Iterable[list[str]]) -> list[str]:
        return [words[0] for words in takewhile(lambda own: len(set(own)) == 1, zip(*texts, strict=False))]

    words = [value.split(" ") for value in values]
    start, end = common(own[:-1] for own in words), common(own[:0:-1] for own in words)
    return "".join(f"{word} " for word in start), "".join(f" {word}" for word in reversed(end))


def _merged(columns: list[_Column]) -> list[_Column]:
    """Join columns that no row has both of and whose values are alike: one column in several wordings."""
    if len(columns) > _MOST_MERGED:
        return columns
    kept: list[_Column] = []
    for column in sorted(columns, key=lambda column: -len(column.cells)):
        apart = [other for other in kept if other.cells.keys().isdisjoint(column.cells)]
        distances = [_distance(other.cells.values(), column.cells.values()) for other in apart]
        if distances and min(distances) < _SAME_DISTRIBUTION:
            same = apart[distances.index(min(distances))]
            same.places += column.places
            same.cells |= column.cells
        else:
            kept.append(column)
    joined = set(map(id, kept))
    return [column for column in columns if id(column) in joined]


def _distance(one: Iterable[str], other: Iterable[str]) -> float:
    """Return Kolmogorov and Smirnov's statistic, or infinity for values that hardly overlap."""
    first, second = (sorted(map(_rank, cells)) for cells in (one, other))
    gap = max(
        abs(bisect_right(first, value) / len(first) - bisect_right(second, value) / len(second))
        for value in {*first, *second}
    )
    return math.inf if gap > 0.5 else gap / math.sqrt(1 / len(first) + 1 / len(second))


def _rank(cell: str) -> tuple[float, str]:
    try:
        number = float(re.sub("[,$€£]", "", cell))
    except ValueError:
        number = math.inf
    return (number, "") if math.isfinite(number) else (math.inf, cell)


def _names(phrases: list[str]) -> list[str]:
    """Name each column by its phrase, without the words that most phrases have, such as "the" and "is"."""
    words = [re.findall(r"\w[\w.'-]*", re.split(r":(?=.*\w)", phrase)[-1]) for phrase in phrases]
    counts = Counter(word for own in words for word in set(map(str.lower, own)))
    common = {word for word, count in counts.items() if count > max(sum(map(bool, words)) / 2, 1)}
    names = [" ".join(word for word in own if word.lower() not in common) for own in words]
    return [name if any(map(str.isalpha, name)) else "" for name in names]
