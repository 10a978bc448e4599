"""Rules between columns: their language, learning them, checking a table, and mending generated rows.

Nothing here imports torch.
"""

from ramark_spark.rules.layer import RuledEncoding
from ramark_spark.rules.rule import Rule

__all__ = ["Rule", "RuledEncoding"]
