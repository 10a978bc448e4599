"""Any column that holds numbers, however it stores them, as float64."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ramark_spark.tables.columns import decoded_type, is_text
from ramark_spark.tables.options import AUTOMATIC, ReadOptions
from ramark_spark.tables.text.spellings import LOOSE_SPELLINGS, Spelling, trimmed

NumberReader = Callable[[pa.Array | pa.ChunkedArray], NDArray[np.float64]]

_READABLE_SHARE = 0.6
_SAMPLE_CELLS = 20_000
TICKS_A_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def number_reader(
    sample: pa.Array | pa.ChunkedArray, options: ReadOptions = AUTOMATIC
) -> NumberReader | None:
    """A picklable reader for the column that `sample` comes from, or None if it does not hold numbers.

    Truth values read as 0 and 1, dates and timestamps as seconds since 1970, and a null or unreadable cell
    as NaN. Text counts if most of its cells are spelt in one way. Where the sample and the options leave
    a choice, the decimal mark is the point and the day comes first.
    """
    kind = decoded_type(sample.type)
    if not is_text(kind):
        numeric = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_boolean)
        temporal = pa.types.is_temporal(kind) and not pa.types.is_interval(kind)
        return _Reader(None) if temporal or any(test(kind) for test in numeric) else None
    cells = _plain(sample).drop_null()
    cells = trimmed(_spread(cells, _SAMPLE_CELLS)).drop_null()
    probes = _spread(cells, 32).to_pylist()
    best, most = None, _READABLE_SHARE * len(cells)
    for spelling in LOOSE_SPELLINGS:
        if spelling.suits(options) and any(map(spelling.matches, probes)):
            readable = len(cells) - spelling.read_some(cells).null_count
            if readable == len(cells):
                return _Reader(spelling)
            if readable > most:
                best, most = spelling, readable
    return _Reader(best) if best else None


def _spread(cells: pa.Array, count: int) -> pa.Array:
    return (
        cells if len(cells) <= count else cells.take(np.linspace(0, len(cells) - 1, count).astype(np.int64))
    )


def _plain(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if is_text(column.type):
        column = column.cast(pa.string())
    return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column


@dataclass(frozen=True)
class _Reader:
    spelling: Spelling | None

    def __call__(self, column: pa.Array | pa.ChunkedArray) -> NDArray[np.float64]:
        values = _plain(column)
        if is_text(values.type):
            values = (self.spelling or LOOSE_SPELLINGS[0]).read_some(values)
        if pa.types.is_decimal(values.type):
            # Arrow's direct cast can miss the nearest float, which would split ties with other copies.
            values = values.cast(pa.string())
        if pa.types.is_date(values.type):
            values = values.cast(pa.timestamp("ms"))
        ticks = TICKS_A_SECOND[values.type.unit] if pa.types.is_temporal(values.type) else None
        if ticks:
            values = values.view(pa.int64() if values.type.bit_width == 64 else pa.int32()).cast(pa.int64())
            # Whole seconds first: a float cannot hold nanoseconds since 1970.
            seconds = pc.divide(values, ticks)
            return _floats(seconds) + _floats(pc.subtract(values, pc.multiply(seconds, ticks))) / ticks
        return _floats(values)


def _floats(values: pa.Array) -> NDArray[np.float64]:
    if pa.types.is_floating(values.type) and not values.null_count:  # NumPy widens them sooner
        return np.asarray(values.to_numpy(), np.float64)
    return np.asarray(values.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False), np.float64)
