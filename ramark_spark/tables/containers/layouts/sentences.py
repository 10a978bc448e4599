"""A text in which each row is written out in words, on one line or on several."""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice

from ramark_spark.tables.containers.layouts.reading import Lines, Reading, numbers_in
from ramark_spark.tables.containers.leftovers import STAMPED
from ramark_spark.tables.containers.worded.template import FEWEST_ROWS, LONGEST_ROW, Template, spread_sample

_JUDGED_RECORDS, _MANY_RECORDS = 100, 25
_WORD = re.compile(r"[^\W\d]\w*+")
_OPENING = re.compile(r"[^\w\n]*+(?:[^\W\d]++[^\w\n]*+)?")

_Records = Callable[[Iterable[str]], Iterator[str]]


def read_sentences(head: list[str], lines: Lines) -> Reading | None:
    """Cut the text into records in the way that gives the most values a record, and learn their template."""
    values = {}
    for records in _ways(head):
        if template := _template(spread_sample(islice(records(head), _JUDGED_RECORDS))):
            values[records] = template.fit.values
    best = max(values, key=values.__getitem__, default=None)
    if best is None or not (template := _template(spread_sample(best(lines())))):
        return None
    return Reading(template.header, (row for record in best(lines()) for row in template.read(record)))


def _template(sample: list[str]) -> Template | None:
    """Learn a template if the records are rows, and not prose, a program or a log."""
    words = [set(_WORD.findall(record.lower())) for record in sample]
    counts = Counter(word for own in words for word in own)
    recurring = sum(count for count in counts.values() if count > max(2, len(sample) / 5))
    # A row may hold free text, but a paragraph that is much of it is just a paragraph.
    has_lines = 2 * sum("\n" in record for record in sample) > len(sample)
    if len(sample) < FEWEST_ROWS or recurring <= (0.6 if has_lines else 0.3) * counts.total():
        return None
    fit = (template := Template(sample)).fit
    if not fit.is_regular or fit.phrases < max(2, fit.values / 4) or (has_lines and fit.free_text > 0.3):
        return None
    # A log's lines are in many wordings, and a few records may be alike by chance.
    is_log = 2 * sum(bool(STAMPED.match(record)) for record in sample) > len(sample)
    if is_log or len(sample) < _MANY_RECORDS:
        return template if fit.fullness > 0.8 and fit.numbers > 2 else None
    return template


def _ways(head: list[str]) -> Iterator[_Records]:
    """A record is a line, a paragraph, or what runs from a line that opens as the first did to the next."""
    yield lambda lines: map(_unquoted, filter(str.strip, lines))
    if sum(not line.strip() for line in head) >= FEWEST_ROWS - 1:
        yield partial(_records, lambda line: not line.strip())
    openings = Counter(_opening(line) for line in head if line.strip())
    first = next((opening for opening, count in openings.items() if count >= FEWEST_ROWS), None)
    # Lines that all have equally many numbers are rows themselves, though their openings take turns.
    counts = Counter(numbers_in(line) for line in head if line.strip())
    are_rows = any(numbers > 1 and count >= 0.9 * counts.total() for numbers, count in counts.items())
    if first is not None and 2 * openings[first] <= openings.total() and not are_rows:
        yield partial(_records, lambda line: bool(line.strip()) and _opening(line) == first)


def _unquoted(line: str) -> str:
    """Return the text of a line that is one JSON string, and any other line as it is."""
    with suppress(ValueError):
        return str(json.loads(line)) if line.startswith('"') else line
    return line


def _opening(line: str) -> str:
    found = _OPENING.match(line)
    return found[0].strip() if found else ""


def _records(starts_one: Callable[[str], bool], lines: Iterable[str]) -> Iterator[str]:
    record: list[str] = []
    size = 0
    for line in lines:
        if starts_one(line) or size > LONGEST_ROW:
            yield from filter(None, ["\n".join(record).strip()])
            record, size = [], 0
        record.append(line)
        size += len(line) + 1
    yield from filter(None, ["\n".join(record).strip()])
