"""The pass over a whole table under `spread`. Engines run it on their batches and add the results."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from ramark_spark.profile.carriers import Carriers
from ramark_spark.profile.cells import CellMatrix, Floats
from ramark_spark.tracing.locator import Locator


@dataclass(frozen=True)
class SpreadKernel:
    """This kernel gives each carrier's sum, then the rows that went into each, then all. It holds no key."""

    locator: Locator
    carriers: Carriers
    features: Floats

    @property
    def columns(self) -> list[str]:
        return self.locator.names

    @property
    def size(self) -> int:
        return 2 * len(self.carriers) + 1

    def __call__(self, batch: pa.RecordBatch) -> Floats:
        return self.of_cells(self.locator(batch))

    def means(self, totals: Floats) -> tuple[Floats, Floats]:
        """From a result: each carrier's mean, and the share of the rows that went into it."""
        sums, pairs = np.split(totals[:-1], 2)
        return sums / np.maximum(pairs, 1), pairs / totals[-1]

    def of_cells(self, cells: CellMatrix) -> Floats:
        carriers = self.carriers
        return np.concatenate(
            [carriers.sums(cells, self.features), carriers.present(cells), [cells.shape[1]]]
        )
