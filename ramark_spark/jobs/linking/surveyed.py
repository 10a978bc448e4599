"""One of several related tables, with its survey."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from ramark_spark.copies.survey import Survey, flattened
from ramark_spark.engines.copying import Original, Summary, no_rows


@dataclass(frozen=True, repr=False)
class Surveyed:
    original: Original
    survey: Survey

    @classmethod
    def of(cls, original: Original, salt: bytes) -> "Surveyed":
        """Unlike a table that is marked alone, this one may be empty."""
        if original.count():
            return cls(original, Survey.of(original, salt))
        nothing, most = flattened(no_rows(original.schema)), np.iinfo(np.int32).max
        return cls(original, Survey(0, 0, nothing, np.empty(0, np.uint64), np.empty(0, bool), most))

    def reduce(
        self,
        summarise: Callable[[pa.Table | pa.RecordBatch], Summary],
        merge: Callable[[Sequence[Summary]], Summary],
    ) -> Summary:
        """Summarise all the rows. The table is read again only if the sample lacks some."""
        if self.survey.is_whole:
            return merge([summarise(self.survey.sample)])
        return self.original.reduce(summarise, merge)
