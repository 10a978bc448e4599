"""The steps of tracing as Spark DataFrames, for those who want more than the verdict.

`table` is whatever `trace` takes. The session is the DataFrame's own, else `spark`, else the active one.
"""

from ramark_spark.arguments import for_python
from ramark_spark.jobs.trace.spark_frames import bin_means, owner_scores

__all__ = ["bin_means", "owner_scores"]

bin_means, owner_scores = for_python(bin_means, __name__), for_python(owner_scores, __name__)
