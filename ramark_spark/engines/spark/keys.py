"""The key-broadcast job: every task gets the scorer and the keys, and scores its own blocks of them."""

from collections.abc import Iterator
from math import ceil
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ramark_spark.engines.spark.parcel import Parcel, Parcels
from ramark_spark.engines.spark.run import run
from ramark_spark.engines.spark.split import split_numbers
from ramark_spark.engines.suspect import KeyScorer
from ramark_spark.profile.keys import Material
from ramark_spark.tables.catalog.session import parallelism, spark_errors

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

BLOCK_KEYS = 2048
"""Keys in one call of the scorer, which bounds its working memory."""
PARCEL_BYTES = 64 << 20
"""Key material in one broadcast, which bounds what a task holds."""


def score_keys(spark: "SparkSession", scorer: KeyScorer, material: Material) -> NDArray[np.float64]:
    scores = np.empty(len(material))
    step = max(1, PARCEL_BYTES // max(1, material.shape[1]))
    with spark_errors("score the keys"), Parcels(spark) as job:
        sent_scorer = job.send(scorer)
        for first in range(0, len(material), step):
            with Parcels(spark) as parcels:
                scored = _scored(spark, sent_scorer, material[first : first + step], parcels).toArrow()
            scores[first + scored["key"].to_numpy()] = scored["score"].to_numpy()
    return scores


def _scored(
    spark: "SparkSession", scorer: Parcel[KeyScorer], keys: Material, parcels: Parcels
) -> "DataFrame":
    """Score the keys into a frame with the columns key (its place in `keys`) and score."""
    slots = parallelism(spark)
    # A few keys on many rows are heavy work too, so they are spread over the cores.
    block = min(BLOCK_KEYS, max(1, ceil(len(keys) / slots)))
    blocks = ceil(len(keys) / block)

    def score_blocks(numbers: Iterator[int]) -> Iterator[pa.RecordBatch]:
        score = scorer.open()
        for number in numbers:
            first, last = number * block, min((number + 1) * block, len(keys))
            places = np.arange(first, last, dtype=np.int64)
            yield pa.record_batch({"key": places, "score": np.asarray(score(keys[first:last]), np.float64)})

    tasks = min(blocks, slots * ceil(blocks / slots / 32))
    return run(split_numbers(spark, blocks, tasks), score_blocks, "key long, score double", parcels)
