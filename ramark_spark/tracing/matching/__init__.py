"""Which of a suspect's columns are which of a data set's: as the user says, by name, or by content.

No key takes part, so a wrong matching can lose a leak but cannot accuse anyone.
"""

from ramark_spark.tracing.matching.search import MOST_COPIES, Matching, matchings

__all__ = ["MOST_COPIES", "Matching", "matchings"]
