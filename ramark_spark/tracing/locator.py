"""The first step of every kernel: from a batch's values to their cells."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from ramark_spark.profile.cells import CellMatrix, Cells
from ramark_spark.tracing.sample import ReadColumn, Reader


@dataclass(frozen=True)
class Locator:
    """Puts a batch's values into the cells that were cut from the sample."""

    names: list[str]
    readers: list[Reader]
    cells: list[Cells]

    @classmethod
    def of(cls, columns: list[ReadColumn], cells: list[Cells] | None = None) -> "Locator":
        """Make a locator for the columns' own cells, or for these."""
        own = [column.cells for column in columns] if cells is None else cells
        return cls([c.name for c in columns], [c.reader for c in columns], own)

    def __call__(self, batch: pa.RecordBatch | pa.Table) -> CellMatrix:
        parts = zip(self.names, self.readers, self.cells, strict=True)
        return np.stack([cells.locate(read(batch.column(name))) for name, read, cells in parts])
