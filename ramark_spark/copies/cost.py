"""How far a copy's means and correlations are from its source's."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from threadpoolctl import threadpool_limits

from ramark_spark.columns.arrow_types import is_number
from ramark_spark.copies.remembered import remembered
from ramark_spark.profile.cells import Floats
from ramark_spark.tables.numbers import number_reader

_CHUNK_ROWS = 16_384

_Scales = dict[str, tuple[float, float]]
"""These are the mean and the deviation of each of the source's columns of numbers that varies."""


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
        scales, sums = _summed(source)
        return cls._between(list(scales), sums, _sums(copy, scales))

    @classmethod
    def without(cls, source: pa.Table, withheld: pa.Table) -> "Cost":
        """Return the cost of the copy that has all of the source's rows but these."""
        scales, sums = _summed(source)
        return cls._between(list(scales), sums, sums - _sums(withheld, scales))

    @classmethod
    def _between(cls, names: list[str], source: Floats, copy: Floats) -> "Cost":
        if not names:
            return cls()
        (means, old), (new_means, new) = _moments(source), _moments(copy)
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


@remembered
def _summed(source: pa.Table) -> tuple[_Scales, Floats]:
    scales = {}
    for name in (f.name for f in source.schema if is_number(f.type) or f.type == pa.bool_()):
        values = _numbers(source[name])
        if not np.isnan(values).all() and (deviation := float(np.nanstd(values))) > 0:
            scales[name] = float(np.nanmean(values)), deviation
    return scales, _sums(source, scales)


def _sums(rows: pa.Table, scales: _Scales) -> Floats:
    """Shape (4, columns, columns): the sums of 1, x, x^2 and x y over the rows that have both x and y."""
    sums = np.zeros((4, len(scales), len(scales)))
    with threadpool_limits(1, "blas"):
        for start in range(0, len(rows) if scales else 0, _CHUNK_ROWS):
            part = rows.slice(start, _CHUNK_ROWS)
            chunk = np.stack([(_numbers(part[name]) - mean) / unit for name, (mean, unit) in scales.items()])
            present, x = ~np.isnan(chunk) + 0.0, np.where(np.isnan(chunk), 0, chunk)
            sums += [present @ present.T, x @ present.T, x**2 @ present.T, x @ x.T]
    return sums


def _moments(summed: Floats) -> tuple[Floats, Floats]:
    """Return the means and the correlations that follow from `_sums`."""
    count, sums, squares, products = summed
    with np.errstate(divide="ignore", invalid="ignore"):
        means = np.where(count > 0, sums / count, np.nan)
        variances = squares / count - means**2
        variances[variances < 1e-12] = np.nan
        return means.diagonal(), (products / count - means * means.T) / np.sqrt(variances * variances.T)
