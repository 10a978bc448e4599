"""The Spark engine: kernels go to the rows, and only their sums come back, or the rows that are sought."""

from collections.abc import Sequence
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ramark_spark.engines.local_suspect import LocalSuspect
from ramark_spark.engines.spark import keys, sample
from ramark_spark.engines.spark.add import add
from ramark_spark.engines.spark.open import DriverTable, SparkTable, open_on_spark
from ramark_spark.engines.spark.parcel import Parcels
from ramark_spark.engines.spark.results import reduced
from ramark_spark.engines.spark.run import run_kernel
from ramark_spark.engines.spark.split import Batches, split
from ramark_spark.engines.suspect import Kernel, KeyScorer, RowFinder, first_rows, likely_rows
from ramark_spark.profile.keys import Material
from ramark_spark.tables.catalog.session import spark_errors
from ramark_spark.tables.options import AUTOMATIC, ReadOptions
from ramark_spark.tables.source import TableSource

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


class SparkSuspect:
    """A `Suspect` on Spark."""

    def __init__(self, table: SparkTable) -> None:
        self.table, self.spark, self.name, self.version = table, table.spark, table.name, table.version
        self._samples: dict[int, tuple[pa.Table, int]] = {}

    def fingerprint(self) -> str | None:
        return self.table.fingerprint()

    def sample(self, cells: int) -> tuple[pa.Table, int]:
        rows = max(1, cells // max(1, len(self.table.names)))
        if rows not in self._samples:  # The last one is kept, since each takes several jobs.
            self._samples = {rows: sample.sample(self.table, rows, fewest=sample.FEWEST_ROWS)}
        return self._samples[rows]

    def fold(self, kernel: Kernel) -> NDArray[np.float64]:
        with spark_errors(f"read {self.name}"), Parcels(self.spark) as parcels:
            partitions = split(self.table, kernel.columns)
            partial_sums = run_kernel(partitions, kernel, parcels)
            return add(partial_sums, kernel.size)

    def score_keys(self, scorer: KeyScorer, material: Material) -> NDArray[np.float64]:
        return keys.score_keys(self.spark, scorer, material)

    def find_rows(self, finder: RowFinder, most: int) -> list[pa.RecordBatch]:
        def own_rows(batches: Batches) -> list[list[pa.RecordBatch]]:
            return [list(first_rows((likely_rows(finder, batch) for batch in batches), most))]

        def first(found: Sequence[list[pa.RecordBatch]]) -> list[pa.RecordBatch]:
            return list(first_rows(chain.from_iterable(found), most))

        with spark_errors(f"read {self.name}"), Parcels(self.spark) as parcels:
            return first(reduced(split(self.table, self.table.names), own_rows, first, parcels))


class DriverSuspect(LocalSuspect):
    """A table that cannot be cut into pieces, such as a CSV file. The driver reads it; Spark scores keys."""

    def __init__(self, spark: "SparkSession", source: TableSource) -> None:
        super().__init__(source)
        self.spark = spark

    def score_keys(self, scorer: KeyScorer, material: Material) -> NDArray[np.float64]:
        return keys.score_keys(self.spark, scorer, material)


def open_spark_suspect(
    table: Any, options: ReadOptions = AUTOMATIC, spark: Any = None
) -> SparkSuspect | DriverSuspect:
    """Open a DataFrame, a catalog name, or anything that `open_table` takes."""
    opened = open_on_spark(table, options, spark)
    return (
        DriverSuspect(opened.spark, opened.source)
        if isinstance(opened, DriverTable)
        else SparkSuspect(opened)
    )
