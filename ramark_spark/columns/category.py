"""Columns whose values come from a list: constants, categories, and categories with a long tail."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ramark_spark.columns.arrow_types import is_bytes
from ramark_spark.columns.column import Coder, Codes, EncodedColumn, Floats, Rows
from ramark_spark.columns.rarity import FEWEST_HOLDERS, count_holders

MAX_CODES = 256
MAX_VALUES = 100_000
MAX_BYTES = 16 * 2**20


def count_values(array: pa.Array) -> tuple[pa.Array, Codes]:
    """The distinct values other than null, and how often each occurs."""
    counted = array.drop_null().value_counts()
    return counted.field("values"), counted.field("counts").to_numpy()


def holders_of(array: pa.Array, values: pa.Array, owners: Codes | None) -> Codes:
    """How many people have each of `values`, which are the array's distinct ones."""
    present = np.asarray(array.is_valid())
    codes = pc.index_in(array.drop_null(), values).to_numpy()
    return count_holders(codes, None if owners is None else owners[present])


def common_values(array: pa.Array, owners: Codes | None, most: int) -> pa.Array:
    """Up to `most` values that enough people have to be released, commonest first."""
    values, counts = count_values(array)
    commonest = np.argsort(-counts, kind="stable")
    return values.take(commonest[holders_of(array, values, owners)[commonest] >= FEWEST_HOLDERS][:most])


@dataclass(frozen=True)
class Category(Coder):
    """This coder has codes for the commonest values, then for null if there is any, then for all others."""

    holds_values: ClassVar[bool] = True

    values: pa.Array
    coded: Codes  # positions in `values`; -1 is null
    tail: Codes  # positions that the last code draws from, if there is such a code
    tail_rows: Codes

    @staticmethod
    def fit(array: pa.Array, order: pa.Array | None = None, allowed: pa.Array | None = None) -> "Category":
        """Fit the coder. `order` is a dictionary type's order. If given, only the `allowed` are kept."""
        if array.null_count == len(array):
            nothing = np.zeros(0, dtype=np.int64)
            return Category(pa.nulls(0, array.type), np.array([-1]), nothing, nothing)
        values, counts = count_values(array)
        by_value = pc.sort_indices(values if order is None else pc.index_in(values, order))
        values, counts = values.take(by_value), counts[by_value.to_numpy()]

        commonest = np.argsort(-counts, kind="stable")
        if allowed is not None:
            commonest = commonest[np.asarray(pc.is_in(values, allowed))[commonest]]
        commonest = commonest[:MAX_VALUES]
        if is_bytes(array.type):
            sizes = np.cumsum(pc.binary_length(values).to_numpy()[commonest])
            commonest = commonest[sizes <= MAX_BYTES]
        kept = np.sort(commonest)
        null = np.full(min(array.null_count, 1), -1)
        room = MAX_CODES - len(null)
        has_tail = len(kept) < len(values) or len(kept) > room
        coded = np.sort(commonest[: room - has_tail])
        tail = np.setdiff1d(kept, coded)
        if has_tail and counts[tail].sum() * 20 < counts.sum() - counts[coded].sum():
            tail = kept  # too little of the tail is kept to stand for the rest of it
        positions = np.r_[np.searchsorted(kept, coded), null]
        return Category(values.take(kept), positions, np.searchsorted(kept, tail), counts[tail])

    @property
    def size(self) -> int:
        return len(self.coded) + (len(self.tail) > 0)

    def encode(self, array: pa.Array) -> EncodedColumn:
        if self.size == 1:
            return EncodedColumn()
        listed = self.values.take(pa.array(self.coded, mask=self.coded < 0))
        codes = pc.index_in(array, listed).fill_null(self.size - 1)
        return EncodedColumn(codes=codes.to_numpy().astype(np.int64))

    def decode(self, ranks: Floats, codes: Codes, rows: Rows) -> pa.Array:
        positions = self.coded.take(codes, mode="clip")
        if len(self.tail):
            in_tail = codes == len(self.coded)
            draws = rows.uniform()[in_tail] * self._tail_ends[-1]
            positions[in_tail] = self.tail[np.searchsorted(self._tail_ends[:-1], draws, side="right")]
        return pa.DictionaryArray.from_arrays(pa.array(positions, mask=positions < 0), self.values)

    @cached_property
    def _tail_ends(self) -> Codes:
        return np.cumsum(self.tail_rows)
