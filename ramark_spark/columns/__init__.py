"""Arrow tables as the continuous and categorical slots that the generator learns, and back."""

from ramark_spark.columns.column import Slot
from ramark_spark.columns.rarity import FEWEST_HOLDERS
from ramark_spark.columns.table import Encoded, Encoding

__all__ = ["FEWEST_HOLDERS", "Encoded", "Encoding", "Slot"]
