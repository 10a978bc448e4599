"""How a job's rows are cut into shards, and how one shard is made. Both sampling engines run this code."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple, Protocol, TypeVar

import pyarrow as pa

if TYPE_CHECKING:
    from ramark_spark.generator.model import Model
    from ramark_spark.generator.numbering import Skips
    from ramark_spark.profile.mark import Mark
    from ramark_spark.rules import Rule
    from ramark_spark.tables.write.target import Shard, Target

Finding = TypeVar("Finding")

_SHARDS_WANTED = 64  # enough to keep a pool of actors busy until near the end
_SMALLEST_SHARD_ROWS = 8192  # no litter of tiny files
_LARGEST_SHARD_CELLS = 1 << 22  # bounds a worker's memory, and the work that a failure loses


class Span(NamedTuple):
    """The rows of one shard."""

    number: int
    first_row: int
    rows: int


@dataclass(frozen=True)
class ShardPlan:
    """A plan cuts rows into shards by the table's shape alone, so any engine can finish another's job."""

    rows: int
    shard_rows: int

    @classmethod
    def for_table(cls, rows: int, columns: int, block_rows: int) -> ShardPlan:
        """Plan a table's shards, each a whole number of the model's blocks."""
        wanted = max(-(-rows // _SHARDS_WANTED), _SMALLEST_SHARD_ROWS)
        blocks = min(-(-wanted // block_rows), _LARGEST_SHARD_CELLS // (columns * block_rows))
        return cls(rows, max(blocks, 1) * block_rows)

    def spans(self, leading_rows: int | None = None) -> list[Span]:
        """Every shard, or those that hold the first `leading_rows` rows."""
        starts = range(0, min(self.rows, leading_rows or self.rows), self.shard_rows)
        return [
            Span(number, start, min(self.shard_rows, self.rows - start))
            for number, start in enumerate(starts)
        ]


@dataclass(frozen=True)
class SamplingJob:
    """All that a worker needs besides the model. It holds one owner's key, and never the master secret."""

    id: str
    plan: ShardPlan
    target: Target = field(repr=False)
    noise: bytes = field(repr=False)
    mark: Mark | None = None
    segment: Rule | None = None
    skips: Mapping[str, Skips] = field(default_factory=dict, repr=False)
    """These skip, by column, the keys that the target holds already."""


@dataclass(frozen=True)
class ShardWorker:
    """A worker does a job's work in one process."""

    model: Model
    job: SamplingJob
    threads: int | None = None

    def write(self, span: Span) -> Shard:
        return self.job.target.write_shard(self.job.id, span.number, self._sample(span))

    def inspect(
        self, examine: Callable[[pa.Table, Model], Finding], rows: int, written: dict[int, Shard]
    ) -> Finding:
        """Examine the first `rows` rows as they were stored, or sampled again if their shards are gone."""
        spans = self.job.plan.spans(rows)
        if all(span.number in written for span in spans):
            table = pa.concat_tables(self.job.target.read_shard(written[span.number]) for span in spans)
        else:
            table = self._sample(Span(0, 0, min(rows, self.job.plan.rows)))
        return examine(table.slice(0, rows), self.model)

    def _sample(self, span: Span) -> pa.Table:
        job = self.job
        return self.model.sample(
            span.first_row,
            span.rows,
            seed=job.noise,
            mark=job.mark,
            threads=self.threads,
            segment=job.segment,
            skips=job.skips,
        )


class SamplingEngine(Protocol):
    """An engine is somewhere to run `ShardWorker`s."""

    def write(self, spans: Sequence[Span]) -> Iterator[tuple[Span, Shard]]:
        """Write these shards, and yield each as it is finished, in any order."""

    def inspect(
        self, examine: Callable[[pa.Table, Model], Finding], rows: int, written: dict[int, Shard]
    ) -> Finding:
        """`ShardWorker.inspect`, run where the rows are. `examine` must be picklable."""
