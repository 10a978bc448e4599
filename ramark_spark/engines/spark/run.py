"""Step 3: a task runs on every partition. Nothing else in the engine runs Python on the workers."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from ramark_spark.engines.spark.parcel import Parcels
from ramark_spark.engines.spark.split import Batches, Split
from ramark_spark.engines.suspect import Kernel

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

Task = Callable[[Iterator[Any]], Batches]


def run(split: Split, task: Task, output: str, parcels: Parcels) -> "DataFrame":
    """What `task` makes of each partition. It travels in a parcel, so it may hold keys."""
    parcel = parcels.send((task, split.read))

    def on_partition(batches: Batches) -> Batches:
        task, read = parcel.open()
        yield from task(read(batches))

    return split.partitions.mapInArrow(on_partition, output)


def run_kernel(split: Split, kernel: Kernel, parcels: Parcels) -> "DataFrame":
    """Each partition's sums, as columns slot and value. Zeros are left out: most bins are empty."""

    def partial_sums(batches: Batches) -> Batches:
        sums = np.zeros(kernel.size)
        for batch in batches:
            sums += kernel(batch)
        slots = np.flatnonzero(sums).astype(np.int64)
        if len(slots):
            yield pa.record_batch({"slot": slots, "value": sums[slots]})

    return run(split, partial_sums, "slot long, value double", parcels)
