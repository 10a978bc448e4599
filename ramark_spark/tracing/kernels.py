"""The passes over a whole table. Every engine runs these on its batches and adds up the results."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from ramark_spark.marks.binning import Binning
from ramark_spark.marks.carriers import Carriers
from ramark_spark.marks.cells import CellMatrix, Cells, Floats
from ramark_spark.marks.keys import Material
from ramark_spark.marks.sinusoid import normal_scores
from ramark_spark.tracing.sample import ReadColumn, Reader


@dataclass(frozen=True)
class Locator:
    """Puts a batch's values into the cells that were cut from the sample."""

    names: list[str]
    readers: list[Reader]
    cells: list[Cells]

    @classmethod
    def of(cls, columns: list[ReadColumn]) -> "Locator":
        return cls([c.name for c in columns], [c.reader for c in columns], [c.cells for c in columns])

    def __call__(self, batch: pa.RecordBatch) -> CellMatrix:
        parts = zip(self.names, self.readers, self.cells, strict=True)
        return np.stack([cells.locate(read(batch.column(name))) for name, read, cells in parts])


@dataclass(frozen=True)
class SpreadKernel:
    """Each carrier's sum, then the rows that went into each, then all rows. It holds no key."""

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


@dataclass(frozen=True)
class SinusoidKernel:
    """For each key, the rows in each bin and their sum of v: `Binning.sums`, flattened."""

    locator: Locator
    score_tables: Floats
    binning: Binning
    material: Material = field(repr=False)

    @property
    def columns(self) -> list[str]:
        return self.locator.names

    @property
    def size(self) -> int:
        return len(self.material) * 2 * self.binning.bins

    def __call__(self, batch: pa.RecordBatch) -> Floats:
        return self.binning.sums(normal_scores(self.locator(batch), self.score_tables), self.material).ravel()
