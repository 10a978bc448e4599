"""A suspect read by this process, a batch at a time, on its threads."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from ramark_spark.engines.suspect import Kernel, KeyScorer, RowFinder, first_rows, likely_rows
from ramark_spark.profile.cells import Floats
from ramark_spark.profile.compiled import threaded_map
from ramark_spark.progress import progress
from ramark_spark.tables.source import TableSource

_KEYS_A_TASK = 4096
_ROWS_A_TASK = 65_536


class LocalSuspect:
    def __init__(self, source: TableSource) -> None:
        self.source, self.name, self.version = source, source.name, source.version
        self._whole: pa.Table | None = None
        self._rows: int | None = None

    def fingerprint(self) -> str:
        return self.source.fingerprint()

    def sample(self, cells: int) -> tuple[pa.Table, int]:
        table, self._rows = self.source.sample(max(1, cells // max(1, self.source.width)))
        self._whole = table if table.num_rows == self._rows else None
        return table, self._rows

    def fold(self, kernel: Kernel) -> Floats:
        pieces, total = self._pieces(kernel.columns), np.zeros(kernel.size)
        # The threads are ours; BLAS's own on top of them would only fight for the same cores.
        with progress("trace", self._rows) as advance, threadpool_limits(1, "blas"):
            for rows, sums in threaded_map(lambda piece: (len(piece), kernel(piece)), pieces):
                total += sums
                advance(rows)
        return total

    def score_keys(self, scorer: KeyScorer, material: NDArray[np.uint8]) -> Floats:
        blocks = (material[start : start + _KEYS_A_TASK] for start in range(0, len(material), _KEYS_A_TASK))
        scores = [np.empty(0)]
        with progress("score", len(material), "keys") as advance:
            for block in threaded_map(scorer, blocks):
                scores.append(block)
                advance(len(block))
        return np.concatenate(scores)

    def find_rows(self, finder: RowFinder, most: int) -> list[pa.RecordBatch]:
        with threadpool_limits(1, "blas"):
            return list(first_rows(threaded_map(partial(likely_rows, finder), self._pieces(None)), most))

    def _pieces(self, columns: list[str] | None) -> Iterator[pa.RecordBatch]:
        batches = self.source.batches(columns) if self._whole is None else self._whole.to_batches()
        return (b.slice(start, _ROWS_A_TASK) for b in batches for start in range(0, len(b), _ROWS_A_TASK))
