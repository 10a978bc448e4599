"""A multiset of rows, held as a 64-bit hash of each.

The hashes are never stored, and serve only to compare rows that have the same Delta types. Two different
rows are taken for the same with a probability of 2^-64.
"""

from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyarrow import types

Hashes = NDArray[np.uint64]

_START = np.uint64(0x243F6A8885A308D3)
_NULL = np.uint64(0x13198A2E03707344)


class Tally:
    """Rows are taken out of a tally one by one, so a row that is in it twice can be taken twice."""

    def __init__(self, parts: Iterable[Hashes]) -> None:
        self._hashes = np.concatenate([np.empty(0, np.uint64), *parts])
        self._hashes.sort()
        self._taken = np.zeros(len(self._hashes) + 1, np.uint32)
        """At the first of each run of equal hashes stands how many of them were taken."""

    def holds(self, hashes: Hashes) -> bool:
        """Say whether all of these rows could be taken."""
        return bool(self._find(hashes)[0].all())

    def take_all(self, hashes: Hashes) -> bool:
        """Take out all of these rows, or else none, and say whether they were taken."""
        found, runs = self._find(hashes)
        if are_left := bool(found.all()):
            np.add.at(self._taken, runs, np.uint32(1))
        return are_left

    def take(self, hashes: Hashes) -> NDArray[np.bool_]:
        """Take out those of these rows that are left, and say which they are."""
        found, runs = self._find(hashes)
        np.add.at(self._taken, runs, np.uint32(1))
        return found

    def _find(self, hashes: Hashes) -> tuple[NDArray[np.bool_], NDArray[np.intp]]:
        """Return which rows are left to take, and where the runs of those start."""
        order = np.argsort(hashes)
        ordered = hashes[order]
        runs = np.searchsorted(self._hashes, ordered)
        earlier_twins = np.arange(len(ordered)) - np.searchsorted(ordered, ordered)
        places = runs + self._taken[runs] + earlier_twins
        is_left = places < len(self._hashes)
        is_left[is_left] = self._hashes[places[is_left]] == ordered[is_left]
        found = np.empty(len(hashes), np.bool_)
        found[order] = is_left
        return found, runs[is_left]


def row_hashes(rows: pa.Table | pa.RecordBatch, names: Sequence[str]) -> Hashes:
    """Hash each row's values in these columns. All NaNs are alike, and null differs from any value."""
    batches = rows.to_batches() if isinstance(rows, pa.Table) else [rows]
    parts = (_joined([_cells(batch[name]) for name in names], len(batch)) for batch in batches)
    return np.concatenate([np.empty(0, np.uint64), *parts])


def _joined(columns: Iterable[Hashes], rows: int) -> Hashes:
    total = np.full(rows, _START)
    for column in columns:
        total = _scrambled(total ^ column)
    return total


def _scrambled(values: NDArray[np.uint64] | NDArray[np.object_]) -> Hashes:
    """Mix numbers with SplitMix64's finaliser, or hash bytes with SipHash."""
    from pandas.util import hash_array

    return np.asarray(hash_array(values, categorize=False), np.uint64)


def _cells(column: pa.Array) -> Hashes:
    if column.null_count == len(column):
        return np.full(len(column), _NULL)
    present = _present(column)
    return np.where(column.is_null().to_numpy(False), _NULL, present) if column.null_count else present


def _present(column: pa.Array) -> Hashes:
    """Give each value 64 bits, which are a number's own. A null may get any."""
    kind = column.type
    if types.is_struct(kind):
        return _joined(map(_cells, column.flatten()), len(column))
    if types.is_map(kind):
        return _of_lists(column.cast(pa.list_(pa.struct([kind.key_field, kind.item_field]))))
    if types.is_list(kind):
        return _of_lists(column)
    if types.is_floating(kind):
        numbers = column.cast(pa.float64()).to_numpy(False)
        return np.where(np.isnan(numbers), np.nan, numbers).view(np.uint64)
    if types.is_integer(kind) or types.is_boolean(kind) or types.is_temporal(kind):
        whole = column.view(pa.int32()) if types.is_date32(kind) else column
        return np.asarray(whole.cast(pa.int64()).fill_null(0).to_numpy().view(np.uint64))
    raw = column.view(pa.binary(kind.byte_width)) if types.is_decimal(kind) else column.cast(pa.binary())
    coded = raw.dictionary_encode()
    return np.asarray(_scrambled(coded.dictionary.to_numpy(False))[coded.indices.fill_null(0).to_numpy()])


def _of_lists(column: pa.Array) -> Hashes:
    lengths = pc.list_value_length(column).fill_null(0).to_numpy().astype(np.intp)
    ends, items = np.cumsum(lengths), column.flatten()
    places = np.arange(len(items)) - np.repeat(ends - lengths, lengths)
    placed = _joined([places.astype(np.uint64), _cells(items)], len(items))
    sums = np.concatenate([np.zeros(1, np.uint64), np.cumsum(placed)])
    return np.asarray(sums[ends] - sums[ends - lengths])
