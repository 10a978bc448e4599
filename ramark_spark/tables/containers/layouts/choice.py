"""Which layout a long text has, if the usual reader refuses it or leaves its values locked in text."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from statistics import median

from ramark_spark.errors import TableError
from ramark_spark.tables import limits
from ramark_spark.tables.containers.layouts.padded import read_padded
from ramark_spark.tables.containers.layouts.reading import (
    FEWEST_ROWS,
    LONGEST_LINE,
    Layout,
    Reading,
    holds_value,
    numbers_in,
)
from ramark_spark.tables.containers.layouts.sentences import read_sentences
from ramark_spark.tables.containers.layouts.separated import read_separated
from ramark_spark.tables.containers.layouts.spaced import read_spaced, read_unquoted
from ramark_spark.tables.containers.layouts.sparse import read_sparse
from ramark_spark.tables.containers.scratch import Spools
from ramark_spark.tables.containers.worded.cells import WORDED
from ramark_spark.tables.formats import GLANCE_BYTES, Part, as_text, first_bytes
from ramark_spark.tables.options import ReadOptions
from ramark_spark.tables.text.decoding import TextFile
from ramark_spark.tables.text.delimited import DelimitedReader
from ramark_spark.tables.text.source import TextSource

_LAYOUTS: tuple[Layout, ...] = (read_sparse, read_padded, read_spaced, read_unquoted, read_sentences)
_NAME = re.compile(r"[^\W\d][\w.-]*+(?: [^\W\d][\w.-]*+)?")
_STAMP = re.compile(r"(?:[\d/-]{8,10}[T ])?\d\d:\d\d[\d:.,+]*+")
_LONGEST_CODE = 24
"""A line of digits up to this length is one number of an account or a card."""
_HEAD_LINES = 1000
_JUDGED_ROWS = 20
_TRIED_BYTES = 32 << 20
"""A table of this size is kept once it is parsed, so that it costs nothing to try the usual reader first."""


@dataclass(frozen=True)
class _Usual:
    """How the usual reader fares with a text. By default, it is left to it."""

    is_refused: bool = False
    """Whether it fails, or has to pad short rows."""
    is_cut: bool = True
    values: int = 0
    """How many cells of a row are numbers, dates or truth values."""
    is_plain: bool = True
    is_tidy: bool = False
    """Whether a bare delimiter cuts every row alike. Then the text may be a table of worded categories."""


def unpack_layout(source: TextSource, options: ReadOptions, spools: Spools) -> None:
    """Spool a text's rows if a layout reads them better than the usual reader, which `source` is.

    They are called `WORDED` if the usual reading stands too.
    """
    if (usual := _usual_reading(source, options)).is_plain:
        return
    files = [TextFile(part, options.encoding) for part in source.parts]
    head, lines = _head(source.parts[0]), partial(_lines, files)
    layouts = (
        [] if options.delimiter else _fitting(head, usual.values + (usual.is_cut and not usual.is_refused))
    )
    if usual.is_refused:
        layouts.insert(0, partial(read_separated, delimiter=options.delimiter))
    if reading := next(filter(None, (layout(_top(lines()), lines) for layout in layouts)), None):
        spools.add_found(WORDED if usual.is_tidy else "rows", reading.rows, reading.header)
    elif not usual.is_cut and not usual.values and _is_mainly_numbers(head):
        spools.faults[""] = (
            f"{source.name} seems to hold rows, in a layout that is not read. Export it as CSV."
        )


def may_hold_rows(part: Part) -> bool:
    """Say whether a text begins with rows, whether or not they can be read."""
    head = _head(part)
    try:
        return _is_mainly_numbers(head) or bool(_fitting(head))
    except TableError:  # They are past a limit, which their reader will say.
        return True


def _usual_reading(source: TextSource, options: ReadOptions) -> _Usual:
    if len(source.parts) > 1:
        try:
            _ = source.readers
        except TableError:  # The parts are of different tables, unless their first lines are no headers.
            return _usual_reading(TextSource(source.name, source.parts[:1], "csv", options), options)
    try:
        is_tried = sum(part.size for part in source.parts) <= _TRIED_BYTES
        batches = source.cells()
        top = next(filter(len, batches), None)
        for _ in batches if is_tried or b"\\" in first_bytes(source.parts[0]) else ():
            pass
    except (limits.PastLimitsError, limits.TooWideError):
        return _Usual()
    except TableError:
        return _Usual(is_refused=True, is_plain=False)
    if top is None:
        return _Usual()
    rows = list(zip(*(column[:_JUDGED_ROWS].to_pylist() for column in top.columns[:100]), strict=True))
    names, values = source.readers[0].names, _values(rows)
    readers = [reader for reader in source.readers if isinstance(reader, DelimitedReader)]
    is_refused = any(reader.pads_rows for reader in readers)
    is_tidy = len(names) > 1 and not is_refused and not any(reader.is_padded for reader in readers)
    is_named = source.has_header and 2 * sum(bool(_NAME.fullmatch(name)) for name in names) > len(names)
    is_plain = not is_refused and len(names) > 1 and (is_named or 4 * values >= len(rows[0]))
    return _Usual(is_refused, len(names) > 1, values, is_plain, is_tidy)


def _values(rows: list[tuple[str | None, ...]]) -> int:
    return int(median(sum(map(holds_value, row[:100])) for row in rows)) if rows else 0


def _fitting(head: list[str], least: int = 0) -> list[Layout]:
    """List the layouts that fit a text's top, the surest first, unless it frees far fewer values."""
    found = {}
    for layout in _LAYOUTS:
        if reading := layout(head, partial(iter, head)):
            found[layout] = _freed(reading)
            if layout is read_sparse:
                break
    # Sentences with commas are cut evenly, so they win without any value.
    fitting = [layout for layout in found if found[layout] >= least - (layout is read_sentences)]
    return sorted(fitting, key=lambda layout: found[layout] < 0.7 * max(found.values()))


def _freed(reading: Reading) -> int:
    return _values(
        [tuple(row) for row in islice(reading.rows, 5 * _JUDGED_ROWS) if not isinstance(row, str)][
            :_JUDGED_ROWS
        ]
    )


def _head(part: Part) -> list[str]:
    """Return whole lines from a text's top. The encoding is not settled, so that no guess is announced."""
    size = GLANCE_BYTES
    start = first_bytes(part, size)
    if len(start) == size and start.count(b"\n") < 4 * FEWEST_ROWS:
        start = first_bytes(part, size := 8 * size)
    lines = as_text(start).replace("\r\n", "\n").replace("\r", "\n").split("\n")
    return _top(iter(lines[:-1] if len(start) == size else lines))


def _top(lines: Iterator[str]) -> list[str]:
    top, size = [], 0
    for line in islice(lines, _HEAD_LINES):
        top.append(line)
        if (size := size + len(line)) > GLANCE_BYTES * (1 if len(top) > 4 * FEWEST_ROWS else 8):
            break
    return top


def _lines(files: list[TextFile]) -> Iterator[str]:
    for file in files:
        for number, line in enumerate(file.lines(), 1):
            if len(line) > LONGEST_LINE:
                raise TableError(
                    f"Line {number:,} of {file.name} is above the limit of {LONGEST_LINE >> 20} MiB for a "
                    "table that is not plain CSV. Export it as CSV."
                )
            yield line


def _is_mainly_numbers(head: list[str]) -> bool:
    """Say whether nearly all lines are mainly numbers, or equally long with varying digits in line."""
    lines = [line for line in head if line.strip()]
    if len(lines) < _JUDGED_ROWS:
        return False
    numeric = sum(numbers_in(line) >= max(4, len(line.split()) / 2) for line in lines)
    lines = [_STAMP.sub("", line) for line in lines]
    length = median(map(len, lines))
    even = [line for line in lines if len(line) == length]
    digits = sum("".join(column).isdecimal() and len(set(column)) > 1 for column in zip(*even, strict=True))
    return numeric >= 0.8 * len(lines) or (
        len(even) >= 0.9 * len(lines) and digits >= max(8, length / 4) and length > _LONGEST_CODE
    )
