"""What earlier withheld data sets did with the rows of a table that is about to be marked."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ramark_spark.copies.hashing import Hashes, row_hashes
from ramark_spark.copies.reserve import Fate, Recogniser
from ramark_spark.copies.survey import Survey, flattened
from ramark_spark.engines.copying import Original

_Rows = tuple[pa.Table, Hashes]


@dataclass(frozen=True, repr=False)
class Lineage:
    datasets: Sequence[Recogniser]
    original: Original
    salt: bytes

    def fates(self, rows: pa.Table) -> NDArray[np.intp]:
        """`rows` are in the form of `flattened`."""
        return _fates(self.datasets, rows)

    def with_reserved_rows(self, survey: Survey) -> Survey:
        """The survey with every reserved row in its reference. A large table is read again to find them."""
        if survey.is_whole:
            return survey
        rows, hashes = self.original.reduce(partial(_reserved, self.datasets, self.salt), _merged)
        order = np.argsort(hashes, kind="stable")
        others = ~np.isin(survey.hashes, hashes)
        return replace(
            survey,
            sample=pa.concat_tables([survey.sample.filter(others), rows.take(order)]).combine_chunks(),
            hashes=np.concatenate([survey.hashes[others], hashes[order]]),
            is_spare=np.concatenate([survey.is_spare[others], np.zeros(len(rows), bool)]),
        )


def _fates(datasets: Sequence[Recogniser], rows: pa.Table) -> NDArray[np.intp]:
    return np.asarray(np.max([dataset.fates(rows) for dataset in datasets], axis=0))


def _reserved(datasets: Sequence[Recogniser], salt: bytes, batch: pa.RecordBatch) -> _Rows:
    rows = flattened(batch)
    is_reserved = _fates(datasets, rows) == Fate.RESERVED
    return rows.filter(is_reserved), row_hashes(batch, salt)[is_reserved]


def _merged(parts: Sequence[_Rows]) -> _Rows:
    return pa.concat_tables(rows for rows, _ in parts), np.concatenate([hashes for _, hashes in parts])
