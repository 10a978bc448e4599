"""Which of a Delta table's files may hold certain rows, by their partition values and statistics."""

from datetime import timedelta
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyarrow import types

_COMPARED_CHARACTERS = 24
"""Writers cut the bounds of text, by default after 32 characters, so only their starts are compared."""


class _Range(NamedTuple):
    """One column's bounds in each file. A null stands for what the log does not tell."""

    low: pa.Array
    high: pa.Array
    has_nulls: pa.Array
    has_values: pa.Array


class FileRanges:
    def __init__(self, actions: pa.Table) -> None:
        """Take the table's add actions, as delta-rs gives them, with a row for each file."""
        self._files = len(actions)
        lows, highs, nulls = (_fields(actions, name) for name in ("min", "max", "null_count"))
        self._ranges = {
            name: _Range(low, highs[name], pc.greater(nulls[name], 0), pa.nulls(self._files, pa.bool_()))
            for name, low in lows.items()
            if name in highs and name in nulls and _has_sound_bounds(low.type)
        }
        for name, value in _fields(actions, "partition").items():
            if _has_sound_bounds(value.type) or types.is_boolean(value.type) or types.is_decimal(value.type):
                self._ranges[name] = _Range(value, value, value.is_null(), value.is_valid())

    def may_hold(self, rows: pa.Table) -> NDArray[np.bool_]:
        """Say for each file whether it may hold any of the rows. The closer those are, the fewer do."""
        possible = np.ones(self._files, np.bool_)
        for name, bounds in self._ranges.items():
            if name not in rows.schema.names or (values := rows[name]).type != bounds.low.type:
                continue
            by_null = _or_unknown(bounds.has_nulls) & (values.null_count > 0)
            by_value = _overlap(bounds, values) & (values.null_count < len(values))
            possible &= by_null | by_value
        return possible


def _fields(actions: pa.Table, name: str) -> dict[str, pa.Array]:
    if name not in actions.schema.names:
        return {}
    struct = actions[name].combine_chunks()
    return dict(zip(struct.type.names, struct.flatten(), strict=True))


def _has_sound_bounds(kind: pa.DataType) -> bool:
    """Return False for floats, whose bounds may ignore NaN, and for decimals, whose bounds may be rounded."""
    return bool(types.is_integer(kind) or types.is_temporal(kind) or types.is_string(kind))


def _overlap(bounds: _Range, values: pa.ChunkedArray) -> NDArray[np.bool_]:
    low, high = bounds.low, bounds.high
    least, most = pc.min_max(values).values()
    if types.is_string(values.type):
        low, high, least, most = (
            pc.utf8_slice_codeunits(each, 0, _COMPARED_CHARACTERS) for each in (low, high, least, most)
        )
    elif types.is_timestamp(values.type):  # The log keeps only milliseconds.
        low, high = pc.subtract(low, timedelta(milliseconds=1)), pc.add(high, timedelta(milliseconds=1))
    within = _or_unknown(pc.less_equal(low, most)) & _or_unknown(pc.greater_equal(high, least))
    return within & _or_unknown(bounds.has_values)


def _or_unknown(truths: pa.Array) -> NDArray[np.bool_]:
    return np.asarray(truths.fill_null(True).to_numpy(False), np.bool_)
