"""The pass over a whole table under `sinusoid`. Engines run it on their batches and add the results."""

from collections.abc import Callable
from dataclasses import dataclass, field

import pyarrow as pa

from ramark_spark.profile.cells import CellMatrix, Floats, Singles
from ramark_spark.profile.frame import normal_scores
from ramark_spark.tracing.locator import Locator


@dataclass(frozen=True)
class SinusoidKernel:
    """This kernel flattens `sums` of a batch's normal scores, which have shape (columns, rows)."""

    locator: Locator
    score_tables: Floats
    sums: Callable[[Singles], Floats] = field(repr=False)
    size: int

    @property
    def columns(self) -> list[str]:
        return self.locator.names

    def __call__(self, batch: pa.RecordBatch) -> Floats:
        return self.of_cells(self.locator(batch))

    def of_cells(self, cells: CellMatrix) -> Floats:
        return self.sums(normal_scores(cells, self.score_tables)).ravel()
