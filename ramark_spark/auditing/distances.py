"""How near rows lie to each other. Tables are in the form that `comparable` gives."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.spatial.distance import cdist

from ramark_spark.auditing.columns import Floats, floats, number_columns

_SIDES: tuple[Literal["left", "right"], ...] = ("left", "right")
_DISTANCES_AT_ONCE = 4_000_000


def share_copied(rows: pa.Table | None, private: pa.Table) -> float:
    """Return the share of `rows` among the private ones, or without any, of private ones that recur."""
    from pandas.util import hash_pandas_object

    known = hash_pandas_object(private.to_pandas(), index=False)
    if rows is None:
        return float(known.duplicated(keep=False).mean())
    return float(hash_pandas_object(rows.to_pandas(), index=False).isin(known).mean())


def label_codes(tables: list[pa.Table], name: str) -> list[Floats]:
    """A text column of each table, numbered alike."""
    cells = pa.chunked_array([chunk for table in tables for chunk in table[name].chunks]).combine_chunks()
    codes = pc.dictionary_encode(cells, null_encoding="encode").indices.to_numpy()
    return np.split(codes.astype(np.float64), np.cumsum([len(table) for table in tables])[:-1])


def points(tables: list[pa.Table]) -> list[Floats]:
    """Each table's numbers as mid-ranks among the first table's, then its categories' codes."""
    numbers, columns = number_columns(tables[0]), []
    for name in numbers:
        ordered = np.sort(floats(tables[0][name]))  # NaN sorts last, so nulls share the highest rank
        places = [[np.searchsorted(ordered, floats(t[name]), side) for side in _SIDES] for t in tables]
        columns.append([(below + above) / (2 * len(ordered)) for below, above in places])
    columns += [label_codes(tables, name) for name in tables[0].column_names if name not in numbers]
    return [np.stack(parts, axis=1) for parts in zip(*columns, strict=True)]


def distances(queries: Floats, rows: Floats, numeric: int) -> Iterator[tuple[int, Floats]]:
    """Gower's distances, some queries at a time: the first one's place, and a matrix (queries, rows)."""
    width = rows.shape[1]
    numbers, codes = np.ascontiguousarray(rows[:, :numeric]), np.ascontiguousarray(rows[:, numeric:])
    step = max(1, _DISTANCES_AT_ONCE // len(rows))
    for start in range(0, len(queries), step):
        part = queries[start : start + step]
        total = (
            cdist(part[:, :numeric], numbers, "cityblock") if numeric else np.zeros((len(part), len(rows)))
        )
        if numeric < width:
            total += (width - numeric) * cdist(part[:, numeric:], codes, "hamming")
        yield start, total / width


def nearest(queries: Floats, rows: Floats, numeric: int, *, skip_self: bool = False) -> Floats:
    """The distance to the nearest row. With `skip_self`, the queries are the first of the rows."""
    found = np.empty(len(queries))
    for start, matrix in distances(queries, rows, numeric):
        if skip_self:
            np.fill_diagonal(matrix[:, start:], np.inf)
        found[start : start + len(matrix)] = matrix.min(axis=1)
    return found
