"""The first pass: a digest of the table, and a bounded sample that does not depend on the rows' order.

A row is sampled if its hash is low. Identical rows are then all in or all out, so a row that fills much of
the table would distort the sample. Counts by hash show where such rows are, and a second pass fetches them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ramark_spark.columns.arrow_types import is_bytes, to_plain
from ramark_spark.columns.roles.guess import is_supported
from ramark_spark.copies.hashing import Hashes, digest_of, mixed, occurrences, row_hashes
from ramark_spark.engines.copying import Original
from ramark_spark.errors import TableError
from ramark_spark.profile.cells import Indices

FEWEST_ROWS = 50
SAMPLE_CELLS = 7_000_000
_SAMPLE_ROWS = (32_768, 400_000)
SPARE_ONE_IN = 4
_LONGEST_CELL = 128
_BUCKETS = 1 << 14


@dataclass(frozen=True, eq=False)
class Survey:
    rows: int
    digest: int
    sample: pa.Table = field(repr=False)
    """The sample is `flattened` and in random order. It has every row of a table of at most `block_rows`."""
    hashes: Hashes = field(repr=False)
    is_spare: NDArray[np.bool_] = field(repr=False)
    """This flags a large table's sampled rows that stay out of the reference, to stand for the unsampled."""
    block_rows: int
    """About how many rows may be held in memory together."""
    of_columns: int = 0
    """This digest tells each column's values, but not which row has them. Data sets' ids come from it."""

    @classmethod
    def of(cls, original: Original, salt: bytes) -> "Survey":
        if not (rows := original.count()):
            require_rows(original.name, rows)
        most = int(np.clip(SAMPLE_CELLS // max(1, len(original.schema)), *_SAMPLE_ROWS))
        rate = min(1.0, most / rows)
        draw = _Draw(salt, np.uint64(min(int(rate * 2**64), 2**64 - 1)), np.zeros(_BUCKETS, bool))
        found = original.reduce(draw, _Part.merged)
        if found.buckets.sum() != rows:
            raise changed(original.name)
        if rate < 1 and (crowded := _crowded(found.buckets, most)).any():
            digest, draw = found.digest, replace(draw, crowded=crowded)
            if (found := original.reduce(draw, _Part.merged)).digest != digest:
                raise changed(original.name)

        # Rows of a crowded bucket were taken for certain, so they count at the others' rate.
        is_certain = draw.crowded[_bucket(found.hashes)]
        scaled = np.floor(found.copies * rate + mixed(found.hashes) / 2**64).astype(np.intp)
        places = np.repeat(np.arange(len(found.hashes)), np.where(is_certain, scaled, found.copies))
        hashes = found.hashes[places]
        before = occurrences(hashes)[0]
        is_spare = (mixed(mixed(hashes, before * is_certain[places])) % SPARE_ONE_IN == 0) & (rate < 1)
        order = np.argsort(mixed(hashes, before), kind="stable")
        sample = found.table.take(places[order]).combine_chunks()
        return cls(rows, found.digest, sample, hashes[order], is_spare[order], most, found.of_columns)

    @property
    def is_whole(self) -> bool:
        return self.rows <= self.block_rows


def require_rows(name: str, rows: int) -> None:
    """Refuse a table that is too small to start a data set."""
    if rows < FEWEST_ROWS:
        raise TableError(f"{name} has {rows} rows, and a mark needs at least {FEWEST_ROWS}.")


def flattened(rows: pa.Table | pa.RecordBatch) -> pa.Table:
    """The columns that are not nested, in plain types, with long text cut short."""
    columns = {}
    for name, column in zip(rows.schema.names, rows.columns, strict=True):
        if is_supported(column.type):
            plain = to_plain(pa.chunked_array([column]) if isinstance(column, pa.Array) else column)
            if is_bytes(plain.type):
                cut = pc.utf8_slice_codeunits if plain.type == pa.large_string() else pc.binary_slice
                plain = cut(plain, 0, _LONGEST_CELL)
            columns[name] = plain
    return pa.table(columns)


def changed(name: str) -> TableError:
    return TableError(
        f"{name} gave other rows when it was read again, so nothing was written. Mark a table that stays "
        "as it is, such as a version of a Delta table."
    )


@dataclass(frozen=True)
class _Part:
    """What some of the table's rows contribute."""

    buckets: NDArray[np.int64]
    digest: int
    of_columns: int
    table: pa.Table
    hashes: Hashes
    """These are the distinct hashes, one for each row of `table`."""
    copies: Indices

    @staticmethod
    def merged(parts: Sequence["_Part"]) -> "_Part":
        hashes, first, places = np.unique(np.concatenate([p.hashes for p in parts]), True, True)
        copies = np.bincount(places, np.concatenate([p.copies for p in parts]), len(hashes))
        table = pa.concat_tables(part.table for part in parts)
        return _Part(
            np.sum([part.buckets for part in parts], axis=0),
            sum(part.digest for part in parts) % 2**64,
            sum(part.of_columns for part in parts) % 2**64,
            table.take(first),
            hashes,
            copies.astype(np.intp),
        )


@dataclass(frozen=True)
class _Draw:
    salt: bytes = field(repr=False)
    highest: np.uint64
    crowded: NDArray[np.bool_]

    def __call__(self, batch: pa.RecordBatch) -> _Part:
        if not any(is_supported(kind) for kind in batch.schema.types):
            raise TableError("A mark needs at least two usable columns, and nested columns carry none.")
        hashes = row_hashes(batch, self.salt)
        buckets = _bucket(hashes)
        chosen = np.flatnonzero((hashes <= self.highest) | self.crowded[buckets])
        distinct, first, copies = np.unique(hashes[chosen], return_index=True, return_counts=True)
        counts = np.bincount(buckets, minlength=_BUCKETS)
        digests = digest_of(hashes), int(hashes.sum(dtype=np.uint64))
        return _Part(counts, *digests, flattened(batch.take(chosen[first])), distinct, copies)


def _bucket(hashes: Hashes) -> Indices:
    return (hashes & np.uint64(_BUCKETS - 1)).astype(np.intp)


def _crowded(counts: NDArray[np.int64], most: int) -> NDArray[np.bool_]:
    """The buckets that hold a much repeated row; only so many that their other rows fit in memory."""
    usual = max(1.0, float(np.median(counts)))
    crowded = counts > 1.5 * usual + 64
    crowded[np.argsort(-counts, kind="stable")[max(1, int(most / usual)) :]] = False
    return np.asarray(crowded)
