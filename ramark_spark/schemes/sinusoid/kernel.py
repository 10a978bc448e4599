"""The pass over a whole table under `sinusoid`. Engines run it on their batches and add the results."""

from dataclasses import dataclass, field

import pyarrow as pa

from ramark_spark.profile.cells import Floats
from ramark_spark.profile.frame import normal_scores
from ramark_spark.profile.keys import Material
from ramark_spark.schemes.sinusoid.binning import Binning
from ramark_spark.tracing.locator import Locator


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
