"""Tables with labels, nulls and timestamps, as the attackers take them and give them back."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc


def _is_label(kind: pa.DataType) -> bool:
    return not (pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_timestamp(kind))


def conform(frame: pd.DataFrame, schema: pa.Schema) -> pa.Table:
    """A sampled frame with the leak's columns and types."""
    columns = []
    for field in schema:
        column = pa.array(frame[field.name], from_pandas=True)
        if pa.types.is_floating(column.type) and not pa.types.is_floating(field.type):
            column = pc.round(column).cast(pa.int64())
        columns.append(column.cast(field.type, safe=False))
    return pa.table(columns, schema=schema)


class Coded:
    """A table as finite floats. `labels` names the columns that hold codes.

    Null is one more label. A missing number is filled from its column, and flagged in a label beside it.
    """

    def __init__(self, table: pa.Table, seed: int) -> None:
        self._schema, self._levels = table.schema, {}
        self._flags: dict[str, str] = {}
        random, numbers = np.random.default_rng(seed), {}
        for name, column in zip(table.column_names, table.columns, strict=True):
            if _is_label(column.type) or column.null_count == len(column):
                encoded = column.combine_chunks().dictionary_encode(null_encoding="encode")
                self._levels[name] = encoded.dictionary
                numbers[name] = encoded.indices.to_numpy().astype(float)
                continue
            column = column.cast(pa.int64()) if pa.types.is_timestamp(column.type) else column
            values = numbers[name] = column.to_numpy().astype(float)
            if (missing := ~np.isfinite(values)).any():
                values[missing] = random.choice(values[~missing], missing.sum())
                self._flags[name] = f"{name}\0missing"
                numbers[self._flags[name]] = missing.astype(float)
        self.numbers = pd.DataFrame(numbers)
        self.labels = [*self._levels, *self._flags.values()]

    def restore(self, numbers: pd.DataFrame) -> pa.Table:
        frame = numbers.reset_index(drop=True)
        for name, levels in self._levels.items():
            codes = frame[name].round().clip(0, len(levels) - 1).to_numpy(int)
            frame[name] = levels.take(codes).to_pandas()
        for name, flag in self._flags.items():
            frame[name] = frame[name].mask(frame[flag] > 0.5)
        return conform(frame, self._schema)
