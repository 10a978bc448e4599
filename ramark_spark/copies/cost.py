"""How far a copy's means and correlations are from its source's."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from threadpoolctl import threadpool_limits

from ramark_spark.columns.arrow_types import is_number
from ramark_spark.profile.cells import Floats
from ramark_spark.tables.numbers import number_reader

_CHUNK_ROWS = 16_384


@dataclass(frozen=True)
class Cost:
    """These are a copy's largest changes in numbers and truth values, or None if no such column varies."""

    mean_change: float | None = None
    """This is the largest change to a mean, in the source's standard deviations."""
    mean_column: str | None = None
    correlation_change: float | None = None
    """This is the largest change to Pearson's correlation, over the rows that have both values."""
    correlation_columns: tuple[str, str] | None = None

    @classmethod
    def of(cls, source: pa.Table, copy: pa.Table) -> "Cost":
        names = [f.name for f in source.schema if is_number(f.type) or f.type == pa.bool_()]
        before = {name: _numbers(source[name]) for name in names}
        scales = {name: (np.nanmean(v), np.nanstd(v)) for name, v in before.items() if not np.isnan(v).all()}
        names = [name for name, (_, deviation) in scales.items() if deviation > 0]
        if not names:
            return cls()
        centres, deviations = np.array([scales[name] for name in names]).T[:, :, None]
        (means, old), (new_means, new) = (
            _moments((np.stack(values) - centres) / deviations)
            for values in ([before[name] for name in names], [_numbers(copy[name]) for name in names])
        )
        shifts, changes = (
            np.nan_to_num(np.abs(new_means - means)),
            np.triu(np.nan_to_num(np.abs(new - old)), 1),
        )
        if len(names) < 2:
            return cls(float(shifts[0]), names[0])
        rows, columns = np.triu_indices(len(names), 1)
        worst = int(changes[rows, columns].argmax())
        i, j = rows[worst], columns[worst]
        return cls(float(shifts.max()), names[shifts.argmax()], float(changes[i, j]), (names[i], names[j]))


def _numbers(column: pa.ChunkedArray) -> Floats:
    read = number_reader(column)
    assert read is not None
    values = read(column)
    return np.where(np.abs(values) < 1e150, values, np.nan)


def _moments(values: Floats) -> tuple[Floats, Floats]:
    """Return the means and the correlations of `values`, which has the shape (columns, rows)."""
    count, sums, squares, products = np.zeros((4, len(values), len(values)))
    with threadpool_limits(1, "blas"):
        for start in range(0, values.shape[1], _CHUNK_ROWS):
            chunk = values[:, start : start + _CHUNK_ROWS]
            present, x = ~np.isnan(chunk) + 0.0, np.nan_to_num(chunk)
            count += present @ present.T
            sums += x @ present.T
            squares += x**2 @ present.T
            products += x @ x.T
    with np.errstate(divide="ignore", invalid="ignore"):
        means = sums / count
        variances = squares / count - means**2
        variances[variances < 1e-12] = np.nan
        return means.diagonal(), (products / count - means * means.T) / np.sqrt(variances * variances.T)
