"""A table read and rewritten by this process, a few shards at a time, on its threads."""

import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

import pyarrow as pa
from threadpoolctl import threadpool_limits

from ramark_spark.engines.copying import (
    CopyJob,
    Summary,
    WrittenShards,
    gathered,
    merge_all,
    no_rows,
    unpacked,
)
from ramark_spark.profile.compiled import threaded_map
from ramark_spark.progress import progress
from ramark_spark.tables import storage
from ramark_spark.tables.source import TableSource


class LocalOriginal:
    def __init__(self, source: TableSource) -> None:
        self.source, self.name, self.version = source, source.name, source.version
        self._rows: int | None = None

    @property
    def schema(self) -> pa.Schema:
        return self.source.schema

    def count(self) -> int:
        self._rows = sum(map(len, self.source.batches([])))
        return self._rows

    def reduce(
        self, summarise: Callable[[pa.RecordBatch], Summary], merge: Callable[[Sequence[Summary]], Summary]
    ) -> Summary:
        found = merge_all(threaded_map(summarise, self._batches("Reading")), merge)
        return found[0] if found else summarise(no_rows(self.schema))

    def write(self, job: CopyJob) -> list[WrittenShards]:
        # The threads are ours; BLAS's own on top of them would only fight for the same cores.
        with threadpool_limits(1, "blas"):
            return list(threaded_map(lambda part: job.write(*part), enumerate(self._parts(job))))

    def _batches(self, label: str) -> Iterator[pa.RecordBatch]:
        with progress(label, self._rows) as advance:
            for batch in self.source.batches():
                yield batch
                advance(len(batch))

    def _parts(self, job: CopyJob) -> Iterator[pa.Table]:
        runs = gathered(self._batches("Marking"))
        if job.blocks == 0:
            yield from runs
        elif job.blocks == 1:
            yield pa.concat_tables([pa.Table.from_batches([], self.schema), *runs])
        else:
            yield from _in_blocks(runs, job)


def _in_blocks(runs: Iterator[pa.Table], job: CopyJob) -> Iterator[pa.Table]:
    """Regroup rows into blocks, through a nameless file, so that even a killed process leaves none."""
    places: dict[int, list[tuple[int, int]]] = defaultdict(list)
    with (
        storage.failures("use", f"the temporary folder {tempfile.gettempdir()}"),
        tempfile.TemporaryFile() as file,
    ):
        for rows in runs:
            for block, packed in job.packed_blocks(rows):
                places[block].append((file.tell(), file.write(packed)))

        def read(start: int, size: int) -> bytes:
            file.seek(start)
            return file.read(size)

        for block in sorted(places):
            yield unpacked(read(*place) for place in places[block])
