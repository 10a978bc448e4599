"""Sampling in this process, on its threads."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import pyarrow as pa

from ramark_spark.engines.shards import Finding, SamplingJob, ShardWorker, Span
from ramark_spark.generator.blocks import torch_threads
from ramark_spark.generator.model import Model
from ramark_spark.profile.compiled import available_threads, threaded_map
from ramark_spark.tables.write.target import Shard


class LocalSampling:
    def __init__(self, model: Model, job: SamplingJob) -> None:
        self._worker = ShardWorker(model, job)

    def write(self, spans: Sequence[Span]) -> Iterator[tuple[Span, Shard]]:
        """Write a shard on each thread, so that no core waits for another; spare threads share a shard."""
        threads = available_threads()
        worker = replace(self._worker, threads=max(1, threads // max(1, len(spans))))
        with torch_threads(1):
            if spans:  # no rows, but a mark's pilot runs now, once and on every thread
                worker.model.sample(0, 0, seed=worker.job.noise, mark=worker.job.mark)
            yield from zip(spans, threaded_map(worker.write, spans, threads), strict=True)

    def inspect(
        self, examine: Callable[[pa.Table, Model], Finding], rows: int, written: dict[int, Shard]
    ) -> Finding:
        return self._worker.inspect(examine, rows, written)
