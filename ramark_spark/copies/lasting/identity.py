"""What makes a row the same row in the next delivery: its key, or else its content."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from ramark_spark.copies.columns import key_column, personal_columns
from ramark_spark.copies.hashing import NULL_HASH, Hashes, mixed, row_hashes, value_hashes
from ramark_spark.copies.keys import exact_key_hashes
from ramark_spark.copies.survey import Survey, flattened
from ramark_spark.errors import TableError
from ramark_spark.printable import listed
from ramark_spark.profile.cells import count_distinct

_AS_DISTINCT = 0.99
"""Columns stand for the content if they tell this share of the distinct rows apart."""


def entries_of(identities: Hashes) -> Hashes:
    """Return the 48 bits by which the roll knows rows. Two rows that agree in them merely share a fate."""
    return mixed(identities, -2) >> np.uint64(16)


@dataclass(frozen=True)
class Identity:
    """This hashes rows by what lasts of them. It can be pickled."""

    columns: tuple[str, ...]
    is_key: bool
    salt: bytes = field(repr=False)
    unit: tuple[str, ...] = ()
    """Rows that agree in these columns share their fate."""

    @classmethod
    def of(
        cls,
        survey: Survey,
        key: Sequence[str],
        marked: Sequence[str],
        protected: Collection[str],
        salt: bytes,
    ) -> "Identity | None":
        """Take the given `key`, or one that is found, or else the content that may be stored."""
        if key and not cls(tuple(key), True, salt).tells_apart(survey):
            raise TableError(
                f"Different rows have the same {listed(list(key))}, so that is not the table's key. Give "
                "every column of the key (--key), or leave it out."
            )
        if named := key or list(filter(None, [key_column(survey, protected)])):
            return cls(tuple(named), True, salt)
        # A constant column, such as the date of the export, may well be another next time.
        sample, private = survey.sample, {*protected, *personal_columns(survey)}
        varied = [n for n in sample.column_names if n not in private and np.ptp(value_hashes(sample[n]))]
        choices = (cls(tuple(names), False, salt) for names in ([n for n in varied if n in marked], varied))
        return next(
            (each for each in choices if each.columns and each.tells_apart(survey, _AS_DISTINCT)), None
        )

    def tells_apart(self, survey: Survey, share: float = 1) -> bool:
        own = self._hashed(survey.sample, self.columns, self.is_key)
        return bool(count_distinct(own) >= share * count_distinct(survey.hashes))

    def __call__(self, rows: pa.Table | pa.RecordBatch) -> Hashes:
        """Hash what a fate belongs to: each row's unit, or else the row."""
        return self._hashed(rows, self.unit or self.columns, bool(self.unit) or self.is_key)

    def of_rows(self, rows: pa.Table | pa.RecordBatch, units: Hashes) -> Hashes:
        """Hash the rows themselves, given what the call gave. A row that changes its unit is another."""
        return mixed(units) + self._hashed(rows, self.columns, self.is_key) if self.unit else units

    def _hashed(self, rows: pa.Table | pa.RecordBatch, names: Sequence[str], is_key: bool) -> Hashes:
        plain = flattened(rows.select(names))
        hashes = {name: np.full(len(rows), NULL_HASH) for name in names if name not in plain.column_names}
        hashes |= {
            name: (exact_key_hashes if is_key else _content_hashes)(plain[name])
            for name in plain.column_names
        }
        return row_hashes(pa.table(hashes), self.salt)


def _content_hashes(column: pa.ChunkedArray) -> Hashes:
    """One missing value is enough to turn a file's whole numbers into fractions, so both hash alike."""
    return value_hashes(column.cast(pa.float64(), safe=False) if pa.types.is_integer(column.type) else column)
