"""What marking asks of an engine: to read a table more than once, and to write it through a function."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ramark_spark.tables.columns import packed
from ramark_spark.tables.write.target import Shard, Target

Summary = TypeVar("Summary")

SHARD_BYTES = 32 << 20
_MERGED_AT_ONCE = 16


class Rewriting(Protocol):
    """This rewrites rows. It can be pickled, but may hold keys: keep it out of query plans and logs."""

    @property
    def blocks(self) -> int:
        """How many blocks the rows must be dealt into, each to be rewritten whole. 0 if any cut will do."""

    def block_of(self, rows: pa.Table) -> NDArray[np.intp]: ...

    def __call__(self, rows: pa.Table) -> tuple[pa.Table, int]:
        """The rows to write, and a digest of those that were read."""


class WrittenShards(NamedTuple):
    shards: list[Shard | None]
    """There is one for each of the job's outputs, or None where no row was left."""
    digest: int


class CopyOutput(NamedTuple):
    job_id: str
    target: Target
    rewriting: Rewriting


@dataclass(frozen=True)
class CopyJob:
    """One pass that writes several copies. All of them deal the rows into the same blocks."""

    outputs: Sequence[CopyOutput]

    @property
    def blocks(self) -> int:
        return self.outputs[0].rewriting.blocks

    def write(self, index: int, rows: pa.Table) -> WrittenShards:
        shards, digest = [], 0
        for job_id, target, rewriting in self.outputs:
            table, digest = rewriting(rows)
            shards.append(target.write_shard(job_id, index, table) if len(table) else None)
        return WrittenShards(shards, digest)

    def packed_blocks(self, rows: pa.Table) -> Iterator[tuple[int, pa.Buffer]]:
        """The rows of each block that has any, as Arrow IPC, which keeps every type."""
        blocks = self.outputs[0].rewriting.block_of(rows)
        order = np.argsort(blocks, kind="stable")
        numbers, starts = np.unique(blocks[order], return_index=True)
        for number, places in zip(numbers, np.split(order, starts[1:]), strict=True):
            yield int(number), packed(rows.take(places))


class Original(Protocol):
    """The table to be marked, pinned to one version where it has versions."""

    @property
    def name(self) -> str: ...

    @property
    def version(self) -> int | None: ...

    @property
    def schema(self) -> pa.Schema: ...

    def count(self) -> int: ...

    def reduce(
        self, summarise: Callable[[pa.RecordBatch], Summary], merge: Callable[[Sequence[Summary]], Summary]
    ) -> Summary:
        """The merged summaries of all batches. Both functions are picklable, and order does not matter."""

    def write(self, job: CopyJob) -> list[WrittenShards]:
        """Write the job's shards, which no table lists yet."""


def no_rows(schema: pa.Schema) -> pa.RecordBatch:
    """Return an empty batch of this schema. Arrow's own empty table cannot hold a union."""
    return pa.record_batch([pa.nulls(0, kind) for kind in schema.types], schema)


def merge_all(summaries: Iterable[Summary], merge: Callable[[Sequence[Summary]], Summary]) -> list[Summary]:
    """Merge the summaries into a list of one, or of none. Only a few are held at a time."""
    held: list[Summary] = []
    for summary in summaries:
        held.append(summary)
        if len(held) > _MERGED_AT_ONCE:
            held = [merge(held)]
    return [merge(held)] if held else []


def gathered(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    """Runs of batches, each of about a shard's size."""
    held, size = [], 0
    for batch in batches:
        held.append(batch)
        size += batch.nbytes
        if size >= SHARD_BYTES:
            yield pa.Table.from_batches(held)
            held, size = [], 0
    if held:
        yield pa.Table.from_batches(held)


def unpacked(parts: Iterable[pa.Buffer | bytes]) -> pa.Table:
    return pa.concat_tables(pa.ipc.open_stream(part).read_all() for part in parts)
