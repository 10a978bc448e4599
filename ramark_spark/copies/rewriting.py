"""A marker as engines see it. It marks values, and a text table's own cells follow them."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from ramark_spark.copies.hashing import Hashes, digest_of, mixed, row_hashes, value_hashes
from ramark_spark.copies.method import Marker
from ramark_spark.copies.nudging.dealing import numbers_of
from ramark_spark.copies.remembered import remembered
from ramark_spark.profile.cells import Indices
from ramark_spark.tables.copies.as_typed import AS_TYPED, apart
from ramark_spark.tables.copies.renderings import Deal, Rendering
from ramark_spark.tables.copies.respelling import Respelling

_BLOCK_TURN = -1
"""Rows are dealt into blocks on this turn of `mixed`, on which no row's lot is drawn."""


@dataclass(frozen=True)
class Marking:
    marker: Marker
    salt: bytes = field(repr=False)
    blocks: int
    rendering: Rendering | None

    def block_of(self, rows: pa.Table) -> Indices:
        hashes = _hashes_of(rows, self.salt)
        return (mixed(hashes, _BLOCK_TURN) % np.uint64(self.blocks)).astype(np.intp)

    def __call__(self, rows: pa.Table) -> tuple[pa.Table, int]:
        values, text = apart(rows)
        hashes = _hashes_of(rows, self.salt)
        if text is None or self.rendering is None:
            return self.marker(values, hashes), digest_of(hashes)
        # In the text's place, each row takes its number through the marker.
        marked = self.marker(values.append_column(AS_TYPED, pa.array(np.arange(len(values)))), hashes)
        before, text = values.take(marked[AS_TYPED]), text.take(marked[AS_TYPED])
        moved = [name for name in before.column_names if not before[name].equals(marked[name])]
        donors = {name: _donors(before[name], marked[name]) for name in moved}
        return self.rendering(marked, text, donors), digest_of(hashes)


@remembered
def _hashes_of(rows: pa.Table, salt: bytes) -> Hashes:
    return row_hashes(apart(rows)[0], salt)


def _donors(before: pa.ChunkedArray, after: pa.ChunkedArray) -> Deal:
    """Find the row that each value came from. One that an earlier delivery dealt may have left since."""
    old, new = value_hashes(before), value_hashes(after)
    moved, donors = np.flatnonzero(old != new), np.arange(len(old))
    donors[moved[np.argsort(new[moved], kind="stable")]] = moved[np.argsort(old[moved], kind="stable")]
    return donors if np.array_equal(old[donors], new) else Respelling(numbers_of(before), numbers_of(after))
