"""The only rows that reach the driver: a uniform sample, bounded in rows and in bytes."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from math import sqrt
from operator import itemgetter
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ramark_spark.engines.spark.columns import as_local
from ramark_spark.engines.spark.open import FileTable, FrameTable, SparkTable, frame_table, open_frame
from ramark_spark.engines.spark.parcel import Parcels
from ramark_spark.engines.spark.results import listed
from ramark_spark.engines.spark.split import piece_batches, split_pieces
from ramark_spark.errors import TableError
from ramark_spark.progress import notice
from ramark_spark.tables import storage
from ramark_spark.tables.base import sampled_rows
from ramark_spark.tables.catalog.session import spark_errors
from ramark_spark.tables.columns import make_batch, selected
from ramark_spark.tables.pieces import Piece

SAMPLE_BYTES = 256 << 20
"""A sample has at most so many bytes of text, binary and nested cells. A cell count bounds the others."""
FEWEST_ROWS = 4096
"""Tracing leaves its longest columns out rather than let them cut the sample below this."""
_MOST_LOTS = 1 << 31
"""The local sample draws a lot for every row. The driver repeats that draw for tables up to this long."""

_Pieces = Iterator[tuple[int, Piece]]


def sample(table: SparkTable, rows: int, seed: int = 0, fewest: int = 0) -> tuple[pa.Table, int]:
    """Up to `rows` rows, and the table's row count. They are measured on the workers before they move."""
    with spark_errors(f"read {table.name}"):
        draw = _FrameDraw(table, seed) if isinstance(table, FrameTable) else _FileDraw(table, seed)
        names, rows = table.names, min(rows, draw.total)
        sizes = draw.sizes(rows, names)
        while (size := sum(sizes.values())) > SAMPLE_BYTES:
            fitting, longest = int(0.9 * rows * SAMPLE_BYTES / size), max(sizes, key=sizes.__getitem__)
            if fitting < min(rows, fewest):
                notice(f"Column {longest!r} of {table.name} has cells too long to sample, and is not traced.")
                names.remove(longest)
                del sizes[longest]
            elif fitting:
                rows, sizes = fitting, draw.sizes(fitting, names)
            else:
                raise TableError(
                    f"Column {longest!r} of {table.name} has cells too long to read. Leave it out."
                )
        if not names:
            return pa.Table.from_batches([make_batch([], pa.schema([]), rows)]), draw.total
        return draw.collect(rows, names), draw.total


def sample_frame(frame: Any, rows: int, seed: int = 0) -> tuple[pa.Table, int]:
    """Up to `rows` rows of a DataFrame with all its columns, drawn uniformly; and its row count.

    The same seed gives the same rows as long as the DataFrame has the same partitions.
    """
    table = frame_table(open_frame(frame))
    if lost := len(table.frame.columns) - len(table.columns):
        notice(f"Arrow cannot hold the types of {lost} of the DataFrame's columns, so they are left out.")
    return sample(table, rows, seed)


class _FrameDraw:
    def __init__(self, table: FrameTable, seed: int) -> None:
        self._table, self._seed = table, seed
        self.total = table.frame.count()

    def _drawn(self, rows: int) -> Any:
        """Draw rows by chance, as Spark does: six deviations too many, which are thinned later."""
        asked, frame = rows + 6 * sqrt(rows) + 20, self._table.frame
        return (
            frame.sample(fraction=asked / self.total, seed=self._seed % 2**31)
            if asked < self.total
            else frame
        )

    def sizes(self, rows: int, names: Sequence[str]) -> dict[str, int]:
        sized = {name: size for name in names if (size := self._table.columns[name].size)}
        if not sized:
            return {}
        sums = (f"sum({size}) AS s{place}" for place, size in enumerate(sized.values()))
        (found,) = self._drawn(rows).selectExpr(*sums).collect()
        return {name: size or 0 for name, size in zip(sized, found, strict=True)}

    def collect(self, rows: int, names: Sequence[str]) -> pa.Table:
        columns = {name: self._table.columns[name] for name in names}
        table = self._drawn(rows).selectExpr(*(column.value for column in columns.values())).toArrow()
        if table.num_rows > rows:
            table = table.take(sampled_rows(table.num_rows, rows, self._seed))
        return as_local(table, columns)


class _FileDraw:
    """This draws from Parquet pieces the very rows that the local engine draws."""

    def __init__(self, table: FileTable, seed: int) -> None:
        self._table, self._seed = table, seed
        counts = [piece.rows for piece in table.pieces if piece.rows is not None]
        if len(counts) < len(table.pieces):
            counts = [rows for _, rows in sorted(self._run(_count))]
        self._starts = np.cumsum([0, *counts])
        self.total = int(self._starts[-1])
        self._chosen = np.empty(0, np.int64)

    def _run(self, task: Callable[[_Pieces], Iterable[Any]]) -> list[Any]:
        with Parcels(self._table.spark) as parcels:
            return listed(split_pieces(self._table), task, parcels)

    def _taking(self, rows: int, names: Sequence[str]) -> Any:
        if len(self._chosen) != rows and self.total <= _MOST_LOTS:
            self._chosen = sampled_rows(self.total, rows, self._seed)
        elif len(self._chosen) != rows:
            random = np.random.default_rng(self._seed % 2**64)
            self._chosen = np.sort(random.choice(self.total, rows, replace=False))
        return partial(_take, self._chosen, self._starts, names)

    def sizes(self, rows: int, names: Sequence[str]) -> dict[str, int]:
        sized = [name for name in names if not pa.types.is_primitive(self._table.schema.field(name).type)]
        if not sized:
            return {}
        found = self._run(partial(_measure, self._taking(rows, sized), len(sized)))
        totals = sum(found, np.zeros(len(sized), np.int64))
        return dict(zip(sized, map(int, totals), strict=True))

    def collect(self, rows: int, names: Sequence[str]) -> pa.Table:
        batches = [batch for _, batch in sorted(self._run(self._taking(rows, names)), key=itemgetter(0))]
        return pa.Table.from_batches(batches, selected(self._table.schema, names, self._table.name))


def _count(pieces: _Pieces) -> Iterator[tuple[int, int]]:
    return ((number, sum(map(len, piece_batches(piece, [])))) for number, piece in pieces)


def _take(
    chosen: NDArray[np.int64],
    starts: NDArray[np.int64],
    names: Sequence[str],
    pieces: _Pieces,
) -> Iterator[tuple[int, pa.RecordBatch]]:
    """The chosen rows of each batch, with the number of the batch's first row."""
    for number, piece in pieces:
        row = int(starts[number])
        for batch in piece_batches(piece, names):
            first, last = np.searchsorted(chosen, [row, row + batch.num_rows])
            if last > first:
                yield row, batch.take(chosen[first:last] - row)
            row += batch.num_rows
        if row != starts[number + 1]:
            raise TableError(
                f"{storage.display(piece.uri)} does not have the rows that its table lists. It is damaged, "
                "or was changed while it was being read."
            )


def _measure(take: Any, columns: int, pieces: _Pieces) -> list[NDArray[np.int64]]:
    sizes = np.zeros(columns, np.int64)
    for _, batch in take(pieces):
        sizes += [column.nbytes for column in batch.columns]
    return [sizes]
