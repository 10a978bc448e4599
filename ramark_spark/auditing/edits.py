"""Edits that a leaker makes, as seeded functions from one Arrow table to another.

Edits of values touch number columns only, and leave nulls null. An edit with `keep` spares those columns.
"""

import math
from collections.abc import Callable, Collection, Sequence

import numpy as np
import pyarrow as pa

from ramark_spark.auditing.columns import (
    Floats,
    finite,
    floats,
    is_ordered,
    labels,
    number_columns,
    with_values,
)
from ramark_spark.errors import RamarkError


def uniform_noise(table: pa.Table, rho: float, *, seed: int = 0, keep: Collection[str] = ()) -> pa.Table:
    """Add the paper's noise: U[-rho, rho] in each column's deviations."""
    _require("rho", rho)
    rng = np.random.default_rng(seed)
    return _map_numbers(table, lambda x: x + finite(x).std() * rng.uniform(-rho, rho, len(x)), keep)


def gaussian_noise(table: pa.Table, sigma: float, *, seed: int = 0) -> pa.Table:
    """Add noise of N(0, sigma^2), in each column's deviations."""
    _require("sigma", sigma)
    rng = np.random.default_rng(seed)
    return _map_numbers(table, lambda x: x + finite(x).std() * rng.normal(0, sigma, len(x)))


def round_values(table: pa.Table, decimals: int) -> pa.Table:
    return _map_numbers(table, lambda x: np.round(x, decimals))


def clip_tails(table: pa.Table, share: float) -> pa.Table:
    """Winsorise: pull `share` of the values at each end in to that quantile."""
    _require("share", share, most=0.5)
    return _map_numbers(table, lambda x: np.clip(x, *np.quantile(finite(x), [share, 1 - share])))


def change_units(table: pa.Table, *, seed: int = 0) -> pa.Table:
    """Give each column a factor between 0.01 and 100 and an offset of up to three deviations."""
    rng = np.random.default_rng(seed)

    def convert(x: Floats) -> Floats:
        return np.asarray((x + finite(x).std() * rng.uniform(-3, 3)) * 10 ** rng.uniform(-2, 2))

    return _map_numbers(table, convert, keep_integers=False)


def delete_rows(table: pa.Table, share: float, *, seed: int = 0) -> pa.Table:
    _require("share", share, most=1)
    return _some_rows(table, len(table) - round(share * len(table)), np.random.default_rng(seed))


def insert_rows(table: pa.Table, share: float, *, seed: int = 0) -> pa.Table:
    """The paper's insertion: new numbers are U[mean - deviation, mean + deviation].

    Other columns draw each new cell from the column's own values.
    """
    _require("share", share)
    rng = np.random.default_rng(seed)
    count = round(share * len(table))
    if not count:
        return table
    drawn = [column.take(rng.integers(len(table), size=count)) for column in table.columns]
    grown = pa.concat_tables([table, pa.table(drawn, schema=table.schema)])

    def invent(x: Floats) -> Floats:
        old = finite(x[: len(table)])
        x[len(table) :] = old.mean() + old.std() * rng.uniform(-1, 1, count)
        return x

    return _map_numbers(grown, invent).take(rng.permutation(len(grown)))


def delete_columns(table: pa.Table, share: float, *, seed: int = 0, keep: Collection[str] = ()) -> pa.Table:
    """Delete `share` of the columns outside `keep`, rounded down."""
    _require("share", share, most=1)
    names = [name for name in table.column_names if name not in keep]
    doomed = np.random.default_rng(seed).permutation(len(names))[: int(share * len(names) + 1e-9)]
    return table.drop_columns([names[position] for position in doomed])


def filter_rows(
    table: pa.Table,
    quantile: float = 0.5,
    *,
    column: str | None = None,
    seed: int = 0,
    keep: Collection[str] = (),
    hide: bool = False,
) -> pa.Table:
    """Keep the rows above a quantile of one number column, by default a random one that has such rows.

    With `hide`, that column is then deleted.
    """
    _require("quantile", quantile, most=1)
    names = number_columns(table, keep)
    if column is not None:
        names = [column] if column in number_columns(table) else []
    for position in np.random.default_rng(seed).permutation(len(names)):
        values = floats(table[names[position]])
        above = values > np.quantile(finite(values), quantile)
        if above.any():
            return table.filter(above).drop_columns([names[position]] if hide else [])
    raise RamarkError(f"A row filter needs a number column with values above its {quantile:g} quantile.")


def dilute(table: pa.Table, others: pa.Table, share: float, *, seed: int = 0) -> pa.Table:
    """Mix in rows of `others` until `table` is `share` of the result. Too few of them: `table` is cut."""
    _require("share", share, least=1e-9, most=1)
    rng = np.random.default_rng(seed)
    added = min(len(others), round(len(table) * (1 - share) / share))
    kept = len(table) if added < len(others) or share == 1 else round(added * share / (1 - share))
    return _shuffled([_some_rows(table, kept, rng), _some_rows(others, added, rng)], rng)


def pool(tables: Sequence[pa.Table], *, rows: int | None = None, seed: int = 0) -> pa.Table:
    """Several owners shuffle their tables together, and keep `rows` of the rows (by default all)."""
    rng = np.random.default_rng(seed)
    pooled = _shuffled(tables, rng)
    return pooled if rows is None else pooled[:rows]


def swap_cells(table: pa.Table, share: float, *, seed: int = 0) -> pa.Table:
    """In each column by itself, `share` of the cells change places. Every column keeps its values."""
    _require("share", share, most=1)
    rng, columns = np.random.default_rng(seed), []
    for column in table.columns:
        source = np.arange(len(table))
        moved = np.flatnonzero(rng.random(len(table)) < share)
        source[moved] = rng.permutation(moved)
        columns.append(column.take(source))
    return pa.table(columns, schema=table.schema)


def gaussian_copula(table: pa.Table, *, seed: int = 0) -> pa.Table:
    """New rows from the simplest model: each column's values, and the correlation of normal scores."""
    from scipy.special import ndtr, ndtri
    from scipy.stats import rankdata

    if not len(table):
        return table
    keys = [
        floats(c) if is_ordered(c.type) else np.unique(labels(c), return_inverse=True)[1]
        for c in table.columns
    ]
    scores = np.array([ndtri(rankdata(np.nan_to_num(key, nan=np.inf)) / (len(table) + 1)) for key in keys])
    scores -= scores.mean(axis=1, keepdims=True)
    scores /= np.maximum(np.linalg.norm(scores, axis=1, keepdims=True), 1e-9)
    drawn = np.random.default_rng(seed).multivariate_normal(
        np.zeros(len(keys)), scores @ scores.T, len(table)
    )
    places = (ndtr(drawn.T) * len(table)).astype(np.intp).clip(max=len(table) - 1)
    columns = [
        c.take(np.argsort(key)[place]) for c, key, place in zip(table.columns, keys, places, strict=True)
    ]
    return pa.table(columns, schema=table.schema)


def _map_numbers(
    table: pa.Table,
    edit: Callable[[Floats], Floats],
    keep: Collection[str] = (),
    *,
    keep_integers: bool = True,
) -> pa.Table:
    for name in number_columns(table, keep):
        table = with_values(table, name, edit(floats(table[name])), keep_integers=keep_integers)
    return table


def _some_rows(table: pa.Table, count: int, rng: np.random.Generator) -> pa.Table:
    return table.take(np.sort(rng.permutation(len(table))[:count]))


def _shuffled(tables: Sequence[pa.Table], rng: np.random.Generator) -> pa.Table:
    joined = pa.concat_tables(tables, promote_options="permissive")
    return joined.take(rng.permutation(len(joined)))


def _require(name: str, value: float, *, least: float = 0, most: float = math.inf) -> None:
    if not (least <= value <= most and math.isfinite(value)):
        raise RamarkError(f"{name} must be a number from {least:g} to {most:g}, not {value}.")
