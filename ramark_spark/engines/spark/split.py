"""Step 2: an opened table becomes partitions, each of which one task will read."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from math import ceil
from typing import TYPE_CHECKING, Any, NamedTuple

import pyarrow as pa

from ramark_spark.engines.spark.columns import FrameColumn, as_local
from ramark_spark.engines.spark.open import FileTable, FrameTable, SparkTable
from ramark_spark.errors import TableError
from ramark_spark.tables import storage
from ramark_spark.tables.catalog.session import parallelism
from ramark_spark.tables.columns import selected
from ramark_spark.tables.limits import check_cells
from ramark_spark.tables.pieces import Piece, read_piece

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

Batches = Iterator[pa.RecordBatch]

_TASK_BYTES = 128 << 20
_SMALLEST_TASK_BYTES = 1 << 20
_FILE_COST_BYTES = 1 << 18
"""Opening a file takes about as long as reading this much."""
_FEWEST_JOINED = 200
"""Joining partitions also narrows the query behind them, so it leaves as many as Spark's shuffles make."""


class Split(NamedTuple):
    partitions: "DataFrame"
    """What Spark hands to the tasks: rows, or the numbers of things that they fetch themselves."""
    read: Callable[[Batches], Iterator[Any]]
    """This turns one partition into what a task works on. It may hold credentials."""
    tasks: int | None = None
    """How many partitions there are. Spark Connect does not say that of a user's frame."""


def split(table: SparkTable, columns: Sequence[str]) -> Split:
    """Split a table so that tasks get batches of these columns."""
    if isinstance(table, FrameTable):
        return _split_frame(table, columns)
    pieces, names = split_pieces(table), selected(table.schema, columns, table.name).names
    return pieces._replace(read=partial(_rows_of_pieces, pieces.read, names))


def count_and_join(table: FrameTable) -> tuple[int, FrameTable]:
    """Count a frame's rows, and join its partitions if they are many and tiny. No row is shuffled.

    A Python task takes about 0.1 s however little it gets. Other frames stay as they are, since a
    `coalesce` that joins nothing may still reorder the partitions.
    """
    fewest = max(_FEWEST_JOINED, parallelism(table.spark))
    places = table.frame.selectExpr("spark_partition_id() AS place").coalesce(fewest)
    ((rows, last),) = places.selectExpr("count(*) AS n", "max(place) AS last").collect()
    size = 8 * rows * len(table.columns)
    tasks = max(fewest, ceil(size / _SMALLEST_TASK_BYTES))
    if not rows or last < tasks:
        return rows, table
    if sizes := [f"sum({column.size})" for column in table.columns.values() if column.size]:
        size += sum(filter(None, table.frame.coalesce(tasks).selectExpr(*sizes).collect()[0]))
        tasks = max(tasks, ceil(size / _SMALLEST_TASK_BYTES))
    return rows, table if last < tasks else replace(table, frame=table.frame.coalesce(tasks))


def split_pieces(table: FileTable) -> Split:
    """Deal (number, piece) pairs to whole waves of tasks, none so small that starting is its cost."""
    work = sum(piece.size + _FILE_COST_BYTES for piece in table.pieces)
    slots = parallelism(table.spark)
    waves = ceil(work / _TASK_BYTES / slots)
    tasks = max(1, min(waves * slots, len(table.pieces), ceil(work / _SMALLEST_TASK_BYTES)))
    numbers = split_numbers(table.spark, len(table.pieces), tasks)
    return numbers._replace(read=partial(_numbered_pieces, table.pieces))


def split_numbers(spark: "SparkSession", count: int, tasks: int) -> Split:
    """Deal the numbers below `count` to tasks."""
    return Split(spark.range(0, count, 1, tasks), _numbers, tasks)


def piece_batches(piece: Piece, columns: Sequence[str]) -> Batches:
    name = storage.display(piece.uri)
    if storage.is_local(piece.uri) and not storage.exists(piece.uri):
        raise TableError(
            f"A Spark worker finds no file {name}. The table is incomplete, or is not on storage that all "
            "workers share."
        )
    for batch in read_piece(piece, columns):
        if batch.num_rows:
            check_cells(batch, name)
            yield batch


def _split_frame(table: FrameTable, names: Sequence[str]) -> Split:
    for name in names:
        if name not in table.columns:
            raise TableError(f"{table.name} has no column {name!r} that Arrow can hold.")
    columns = {name: table.columns[name] for name in names}
    values = [column.value for column in columns.values()] or ["0 AS nothing"]  # No column, no rows.
    return Split(table.frame.selectExpr(*values), partial(_rows_of_frame, columns))


def _rows_of_frame(columns: dict[str, FrameColumn], batches: Batches) -> Batches:
    return (as_local(batch, columns) for batch in batches if batch.num_rows)


def _numbers(batches: Batches) -> Iterator[int]:
    return (number for batch in batches for number in batch[0].to_pylist())


def _numbered_pieces(pieces: list[Piece], batches: Batches) -> Iterator[tuple[int, Piece]]:
    return ((number, pieces[number]) for number in _numbers(batches))


def _rows_of_pieces(read: Callable[[Batches], Iterator[Any]], names: list[str], batches: Batches) -> Batches:
    return (batch for _, piece in read(batches) for batch in piece_batches(piece, names))
