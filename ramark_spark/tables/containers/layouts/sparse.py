"""The rows of libsvm and SVMlight: a label, then `index:value` for each value that is not zero."""

import re
from collections.abc import Iterator

from ramark_spark.tables import limits
from ramark_spark.tables.containers.layouts.reading import Lines, Reading

_VALUE = r"(?:[-+]?+[\d.]++(?:e[-+]?\d++)?+|nan|[-+]?inf)"
_ROW = re.compile(
    rf"(?i)\s*+(?:(?P<label>{_VALUE}(?:,{_VALUE})*+)(?!:))?+(?:\s++qid:\d++)?+"
    rf"(?P<pairs>(?:\s*+\d{{1,18}}+:{_VALUE})*+)\s*+(?P<comment>#.*+)?+"
)
_PAIR = re.compile(r"(\d++):(\S++)")


def read_sparse(head: list[str], lines: Lines) -> Reading | None:
    rows = [_ROW.fullmatch(line) for line in head if line.strip() and not line.startswith("#")]
    if not rows or sum(bool(row and row["pairs"].count(":") > 1) for row in rows) <= len(rows) / 2:
        return None
    indices: set[str] = set()
    count = size = 0
    for row in filter(None, map(_ROW.fullmatch, lines())):
        indices.update(index for index, _ in _PAIR.findall(row["pairs"]))
        count, size = count + 1, size + row.end()
        limits.check_columns(len(indices) + 1, "A libsvm table")
    limits.check_expansion(2 * count * len(indices), size, "A libsvm table, with its zeros,")
    places = {index: n for n, index in enumerate(sorted(indices, key=int))}
    # The names keep the parts of an export in line, since each lacks the columns that are all zero in it.
    return Reading(["libsvm_label", *(f"libsvm_{index}" for index in places)], _dense(lines, places))


def _dense(lines: Lines, places: dict[str, int]) -> Iterator[list[str | None] | str]:
    for line in lines():
        if not (row := _ROW.fullmatch(line)) or not (row["label"] or row["pairs"]):
            yield line
            continue
        cells = ["0"] * len(places)
        for index, value in _PAIR.findall(row["pairs"]):
            cells[places[index]] = value
        yield [row["label"], *cells]
