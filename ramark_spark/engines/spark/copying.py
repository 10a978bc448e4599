"""Marking on Spark: tasks read, rewrite and write the rows, and only summaries and receipts come back."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any

import pyarrow as pa

from ramark_spark.engines.copying import (
    CopyJob,
    Original,
    Summary,
    WrittenShards,
    gathered,
    no_rows,
    unpacked,
)
from ramark_spark.engines.local_copying import LocalOriginal
from ramark_spark.engines.spark.columns import as_local
from ramark_spark.engines.spark.open import DriverTable, FileTable, SparkTable, open_on_spark
from ramark_spark.engines.spark.parcel import Parcels
from ramark_spark.engines.spark.results import PIECES, by_lane, cut, listed, reduced, task_number
from ramark_spark.engines.spark.run import run
from ramark_spark.engines.spark.split import Batches, count_and_join, split
from ramark_spark.errors import TableError
from ramark_spark.progress import notice
from ramark_spark.tables.catalog.session import spark_errors
from ramark_spark.tables.options import ReadOptions

_SHARDS_A_TASK = 1 << 16


class SparkOriginal:
    def __init__(self, table: SparkTable) -> None:
        self.table, self.name, self.version = table, table.name, table.version

    @cached_property
    def schema(self) -> pa.Schema:
        if isinstance(table := self.table, FileTable):
            return table.schema
        crossing = {column.value for column in table.columns.values()}
        with spark_errors(f"read {self.name}"):
            for place, field in enumerate(table.frame.schema.fields, 1):
                if field.name not in crossing:
                    raise TableError(
                        f"Column {place} of {self.name} is of the type {field.dataType.simpleString()}, "
                        "which cannot be copied unchanged. Cast it or leave it out."
                    )
            return as_local(table.frame.limit(0).toArrow(), table.columns).schema

    def count(self) -> int:
        if not isinstance(table := self.table, FileTable):
            with spark_errors(f"read {self.name}"):
                rows, self.table = count_and_join(table)  # Later passes take the joined partitions.
            return rows
        known = [piece.rows for piece in table.pieces if piece.rows is not None]
        if len(known) == len(table.pieces):
            return sum(known)
        return sum(self._collect(lambda batches: [sum(map(len, batches))], []))

    def reduce(
        self, summarise: Callable[[pa.RecordBatch], Summary], merge: Callable[[Sequence[Summary]], Summary]
    ) -> Summary:
        with spark_errors(f"mark {self.name}"), Parcels(self.table.spark) as parcels:
            merged = reduced(split(self.table, self.table.names), partial(map, summarise), merge, parcels)
        return merged[0] if merged else summarise(no_rows(self.schema))

    def write(self, job: CopyJob) -> list[WrittenShards]:
        if not job.blocks:
            return self._collect(partial(_write_runs, job), self.table.names)
        with spark_errors(f"mark {self.name}"), Parcels(self.table.spark) as parcels:
            rows = split(self.table, self.table.names)
            blocks = by_lane(run(rows, partial(_pack_blocks, job), PIECES, parcels), job.blocks)
            return listed(blocks, partial(_write_blocks, job), parcels)

    def _collect(self, task: Callable[[Batches], Iterable[Any]], columns: Sequence[str]) -> list[Any]:
        with spark_errors(f"mark {self.name}"), Parcels(self.table.spark) as parcels:
            return listed(split(self.table, columns), task, parcels)


def open_spark_original(table: Any, options: ReadOptions, spark: Any) -> Original:
    opened = open_on_spark(table, options, spark)
    if isinstance(opened, DriverTable):
        notice(f"Spark cannot cut {opened.source.name} into pieces, so the driver marks it.")
        return LocalOriginal(opened.source)
    return SparkOriginal(opened)


def _write_runs(job: CopyJob, batches: Batches) -> Iterator[WrittenShards]:
    first = task_number() * _SHARDS_A_TASK  # Two attempts at one task never share a file.
    return (job.write(first + i, rows) for i, rows in enumerate(gathered(batches)))


def _pack_blocks(job: CopyJob, batches: Batches) -> Batches:
    for rows in gathered(batches):
        for block, packed in job.packed_blocks(rows):
            yield from cut(block, packed)


def _write_blocks(job: CopyJob, blocks: Iterator[tuple[int, Iterator[bytes]]]) -> Iterator[WrittenShards]:
    return (job.write(block, unpacked(parts)) for block, parts in blocks)
