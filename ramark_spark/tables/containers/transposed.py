"""A table that is too wide to read because it lies on its side, turned upright."""

from collections.abc import Sequence
from itertools import islice

import pyarrow as pa

from ramark_spark.tables.containers.scratch import Spools
from ramark_spark.tables.formats import Part
from ramark_spark.tables.options import ReadOptions
from ramark_spark.tables.pieces import open_parquet
from ramark_spark.tables.text.decoding import TextFile
from ramark_spark.tables.text.header import filled, find_delimiter, split_rows
from ramark_spark.tables.text.spellings import is_value
from ramark_spark.tables.text.workbook import Sheet

_MOST_LINES = 500
_MOST_CELLS = 10_000_000
_MOST_PARQUET_COLUMNS = 50_000


def turn_upright(part: Part, form: str, options: ReadOptions, spools: Spools) -> None:
    """Spool a transposed table upright. Add nothing if the file is simply a very wide table."""
    lines = _lines(part, form, options)
    if not 2 <= len(lines) <= _MOST_LINES or len(lines) * (width := max(map(len, lines))) > _MOST_CELLS:
        return
    lines = [[*line, *[""] * (width - len(line))] for line in lines]
    # The rows' labels, as pandas writes them.
    if all(cell.isdigit() for cell in lines[0][1:]) and len(set(lines[0][1:])) == width - 1:
        lines = lines[1:]
    names = [line[0] for line in lines]
    is_named = len(set(names)) == len(names) and not any(map(is_value, names))
    # Names along the top belong to columns.
    if is_named or len(set(lines[0])) < width or any(map(is_value, lines[0][1:20])):
        spools.add_rows("transposed", zip(*lines, strict=True), is_named)


def _lines(part: Part, form: str, options: ReadOptions) -> Sequence[Sequence[str]]:
    if form == "xlsx":
        return list(islice(filter(filled, Sheet(part, options.sheet).rows()), _MOST_LINES + 1))
    if form == "parquet":
        return _parquet_lines(part)
    text = TextFile(part, options.encoding).whole()
    top = "\n".join(line[:2000] for line in text[: 1 << 24].splitlines()[:20])
    delimiter = options.delimiter or max(",\t;|", key=top.count)
    if delimiter not in top:
        delimiter = find_delimiter(top, part.name, options.decimal, ",")
    if text.count(delimiter) > _MOST_CELLS:
        return []
    return list(islice(filter(filled, split_rows(text, delimiter)), _MOST_LINES + 1))


def _parquet_lines(part: Part) -> list[list[str]]:
    with part.open() as file:
        parquet = open_parquet(file)
        rows, columns = parquet.metadata.num_rows, parquet.metadata.num_columns
        if rows > _MOST_LINES or columns > _MOST_PARQUET_COLUMNS or rows * columns > _MOST_CELLS:
            return []
        table: pa.Table = parquet.read(use_threads=False)
    cells = [["" if cell is None else str(cell) for cell in column.to_pylist()] for column in table.columns]
    if not table.column_names[-1].isdigit():  # pandas stores the index last
        cells.insert(0, cells.pop())
    return [list(line) for line in zip(*cells, strict=True)]
