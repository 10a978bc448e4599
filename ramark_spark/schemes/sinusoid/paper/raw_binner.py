"""Algorithm 1's bins for the batches of a table."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from ramark_spark.errors import (
    TableError,
)
from ramark_spark.profile.cells import Floats
from ramark_spark.schemes.sinusoid.paper.algorithm1 import SinusoidKey
from ramark_spark.tables.numbers import NumberReader, number_reader
from ramark_spark.tables.options import ReadOptions


@dataclass(frozen=True)
class RawBinner:
    """`SinusoidKey.bin_sums` of a batch."""

    key: SinusoidKey = field(repr=False)
    readers: list[NumberReader]

    @classmethod
    def of(cls, key: SinusoidKey, sample: pa.Table, options: ReadOptions, table: str) -> "RawBinner":
        readers = []
        for name in key.columns:
            if name not in sample.column_names:
                raise TableError(f"{table} has no column {name!r}, which the key needs")
            if (reader := number_reader(sample[name], options)) is None:
                raise TableError(f"the column {name!r} of {table} does not hold numbers")
            readers.append(reader)
        return cls(key, readers)

    def __call__(self, batch: pa.RecordBatch) -> Floats:
        values = [read(batch.column(name)) for name, read in zip(self.key.columns, self.readers, strict=True)]
        return self.key.bin_sums(np.column_stack(values))
