"""What earlier withheld data sets did with the rows of a table that is about to be marked."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ramark_spark.copies.hashing import NULL_HASH, Hashes, value_hashes
from ramark_spark.copies.reserve import Fate, Recogniser
from ramark_spark.copies.survey import Survey, flattened
from ramark_spark.engines.copying import Original
from ramark_spark.rules.sheet import Mask

_Rows = tuple[pa.Table, Hashes]
_FEWEST_LACKED, _MOST_PARTS = 3.0, 4


@dataclass(frozen=True, repr=False)
class Lineage:
    datasets: Sequence[Recogniser]
    original: Original
    hashed: Callable[[pa.RecordBatch], Hashes]
    """This gives rows the hashes that they have in the survey."""

    def fates(self, rows: pa.Table) -> NDArray[np.intp]:
        """Return the `Fate` of each of the `flattened` rows in each data set: shape (data sets, rows)."""
        return _fates(self.datasets, rows)

    def with_reserved_rows(self, survey: Survey) -> Survey:
        """The survey with every reserved row in its reference. A large table is read again to find them."""
        if survey.is_whole:
            return survey
        rows, hashes = self.original.reduce(partial(_reserved, self.datasets, self.hashed), _merged)
        order = np.argsort(hashes, kind="stable")
        others = ~np.isin(survey.hashes, hashes)
        return replace(
            survey,
            sample=pa.concat_tables([survey.sample.filter(others), rows.take(order)]).combine_chunks(),
            hashes=np.concatenate([survey.hashes[others], hashes[order]]),
            is_spare=np.concatenate([survey.is_spare[others], np.zeros(len(rows), bool)]),
        )


def parts_like_a_copy(rows: pa.Table, datasets: Sequence[Recogniser]) -> list[Mask]:
    """Sets of rows that a column tells from the others, and that may be those of somebody's copy.

    A left join of returned ids leaves such a set, as the rows with a value, or with one value of a flag. Like
    every copy it has none of the reserve, which chance seldom gives.
    """
    fates = _fates(datasets, rows)
    is_reserved, is_known = fates == Fate.RESERVED, fates != Fate.ABSENT
    rate = is_reserved.sum(axis=1) / is_known.sum(axis=1).clip(1)

    def lacked(part: Mask) -> float:
        expected = (rate * (is_known & part).sum(axis=1) * ~(is_reserved & part).any(axis=1)).max()
        return float(expected) if expected >= _FEWEST_LACKED else 0.0

    return likeliest_parts(rows, lacked, _MOST_PARTS)


def likeliest_parts(rows: pa.Table, merit: Callable[[Mask], float], most: int) -> list[Mask]:
    """Of the sets of rows that one column singles out, return those of the highest merit above 0."""
    found = {np.packbits(part).tobytes(): (own, part) for part in _parts(rows) if (own := merit(part))}
    return [part for _, part in sorted(found.values(), key=lambda entry: -entry[0])[:most]]


def _parts(rows: pa.Table) -> Iterator[Mask]:
    for column in rows.columns:
        values = value_hashes(column)
        distinct, counts = np.unique(values, return_counts=True)
        is_usual = values == distinct[counts.argmax()]
        yield from (values != NULL_HASH, is_usual, ~is_usual)


def _fates(datasets: Sequence[Recogniser], rows: pa.Table) -> NDArray[np.intp]:
    return np.stack([dataset.fates(rows) for dataset in datasets])


def _reserved(
    datasets: Sequence[Recogniser], hashed: Callable[[pa.RecordBatch], Hashes], batch: pa.RecordBatch
) -> _Rows:
    rows = flattened(batch)
    is_reserved = (_fates(datasets, rows) == Fate.RESERVED).any(axis=0)
    return rows.filter(is_reserved), hashed(batch)[is_reserved]


def _merged(parts: Sequence[_Rows]) -> _Rows:
    return pa.concat_tables(rows for rows, _ in parts), np.concatenate([hashes for _, hashes in parts])
