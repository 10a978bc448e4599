"""Numbers and times as a continuous slot, with a state slot if some cells hold no finite value."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ramark_spark.columns.arrow_types import from_numbers, to_numbers
from ramark_spark.columns.column import Coder, Codes, EncodedColumn, Floats, Numbers, Rows
from ramark_spark.columns.quantiles import Quantiles

FINITE, NULL, NAN, PLUS_INFINITY, MINUS_INFINITY = range(5)
FLOAT_OF_STATE = np.array([0, 0, np.nan, np.inf, -np.inf])


def split_states(array: pa.Array) -> tuple[Codes, Numbers]:
    """The state of every cell, and the values of the finite ones."""
    states = np.full(len(array), NULL)
    present = array.is_valid().to_numpy(zero_copy_only=False)
    numbers = to_numbers(array.drop_null())
    if numbers.dtype != np.float64:
        states[present] = FINITE
        return states, numbers
    unusual = [np.isnan(numbers), numbers == np.inf, numbers == -np.inf]
    states[present] = np.select(unusual, [NAN, PLUS_INFINITY, MINUS_INFINITY], FINITE)
    return states, numbers[np.isfinite(numbers)]


def with_nulls(array: pa.Array, is_null: Numbers) -> pa.Array:
    return pc.if_else(pa.array(is_null), pa.scalar(None, array.type), array) if is_null.any() else array


@dataclass(frozen=True)
class Numeric(Coder):
    continuous: ClassVar[bool] = True

    kind: pa.DataType
    states: Codes  # the state behind each code, ascending; FINITE is first
    quantiles: Quantiles

    @staticmethod
    def fit(array: pa.Array, owners: Codes | None = None) -> "Numeric":
        """Fit to an `array` with at least one finite value. `owners` are the rows' people, if they recur."""
        states, numbers = split_states(array)
        seen = np.flatnonzero(np.bincount(states))
        owners = None if owners is None else owners[states == FINITE]
        return Numeric(array.type, seen, Quantiles.fit(numbers, array.type, owners))

    @property
    def size(self) -> int:
        return len(self.states)

    def encode(self, array: pa.Array) -> EncodedColumn:
        states, numbers = split_states(array)
        low, high = np.zeros(len(array)), np.ones(len(array))
        low[states == FINITE], high[states == FINITE] = self.quantiles.intervals(numbers)
        code_of_state = np.zeros(len(FLOAT_OF_STATE), dtype=np.int64)
        code_of_state[self.states] = np.arange(self.size)
        return EncodedColumn((low, high), code_of_state[states])

    def decode(self, ranks: Floats, codes: Codes, rows: Rows) -> pa.Array:
        numbers = self.quantiles.values(ranks)
        if self.size == 1:
            return from_numbers(numbers, self.kind)
        states = self.states[codes]
        if self.states[-1] > NULL:
            numbers = np.where(states > NULL, FLOAT_OF_STATE[states], numbers)
        return with_nulls(from_numbers(numbers, self.kind), states == NULL)
