"""Small parts of a table, as they might turn up: cut out, saved again, joined or hidden."""

import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ramark_spark import read_table
from ramark_spark.auditing.columns import floats, is_ordered
from ramark_spark.columns.grid import decimal_places


def some(table: pa.Table, rows: int, seed: int = 0) -> pa.Table:
    return table.take(np.random.default_rng(seed).choice(len(table), rows, replace=False))


def half_of_the_columns(table: pa.Table, seed: int = 0) -> pa.Table:
    kept = np.random.default_rng(seed).permutation(table.num_columns)[: -(-table.num_columns // 2)]
    return table.select(sorted(kept.tolist()))


def _via(table: pa.Table, suffix: str, write: Callable[..., None]) -> pa.Table:
    frame = table.to_pandas()
    for name in frame.select_dtypes("datetimetz") if suffix == "xlsx" else ():
        frame[name] = frame[name].dt.tz_localize(None)
    with tempfile.TemporaryDirectory() as folder:
        write(frame, path := Path(folder) / f"leak.{suffix}", index=False)
        return read_table(path)


def via_csv(table: pa.Table) -> pa.Table:
    return _via(table, "csv", pd.DataFrame.to_csv)


def via_xlsx(table: pa.Table) -> pa.Table:
    return _via(table, "xlsx", pd.DataFrame.to_excel)


def as_float32(table: pa.Table) -> pa.Table:
    is_number = (pa.types.is_floating, pa.types.is_integer)
    columns = (
        c.cast(pa.float32(), safe=False) if any(f(c.type) for f in is_number) else c for c in table.columns
    )
    return pa.table(list(columns), names=table.column_names)


def filtered(table: pa.Table, rows: int, seed: int = 0) -> pa.Table:
    """Keep one value, or a narrow range, of one column after another, until few rows are left."""
    random = np.random.default_rng(seed)
    for name in random.permutation(table.column_names).tolist():
        counts = pc.value_counts(table[name].drop_null()).to_pylist()
        if common := [each["values"] for each in counts if each["counts"] >= rows]:
            table = table.filter(
                pc.equal(table[name], pa.scalar(common[random.integers(len(common))], table[name].type))
            )
        elif is_ordered(table[name].type):
            table = table.sort_by(name).slice(random.integers(len(table) - rows + 1), rows)
    return some(table, rows, seed)


def sorted_top(table: pa.Table, rows: int, seed: int = 0) -> pa.Table:
    name = table.column_names[np.random.default_rng(seed).integers(table.num_columns)]
    return table.sort_by([(name, ("descending", "ascending")[seed % 2])])[:rows]


def joined(table: pa.Table, rows: int, seed: int = 0) -> pa.Table:
    """Join some rows to another table, two of whose names clash with theirs, as pandas does."""
    random, own = np.random.default_rng(seed), some(table, rows, seed).to_pandas()
    names = [*random.choice(table.column_names, 2, replace=False), "segment", "budget"]
    other = pd.DataFrame(random.lognormal(size=(rows, 4)), columns=names)
    return pa.Table.from_pandas(own.merge(other, left_index=True, right_index=True), preserve_index=False)


def hidden(needle: pa.Table, haystack: pa.Table, seed: int = 0) -> pa.Table:
    both = pa.concat_tables([needle, haystack], promote_options="permissive")
    return some(both, len(both), seed)


def _units(like: pa.Table) -> dict[str, float]:
    """Return the unit of each ordered column's last digit: its usual decimal, or else its sixth digit."""
    units = {}
    for name in (name for name in like.column_names if is_ordered(like[name].type)):
        values = floats(like[name][:4096])
        values = values[np.isfinite(values)]
        places = np.quantile(decimal_places(values, 32 if like[name].type == pa.float32() else 64), 0.75)
        sixth = 10.0 ** (np.floor(np.log10(values.std() or 1)) - 6)
        units[name] = max(10.0 ** -np.ceil(places), sixth)
    return units


def with_last_digits(table: pa.Table, like: pa.Table) -> pa.Table:
    """Add each number's last digit, and its last two, as columns."""
    for name, unit in _units(like).items():
        for modulus in (10, 100):
            digits = np.rint(floats(table[name]) / unit) % modulus
            table = table.append_column(f"{name} mod {modulus}", pa.array(digits, from_pandas=True))
    return table


def with_constant_digits(table: pa.Table) -> pa.Table:
    """End every float in a 7."""
    for name, unit in _units(table).items():
        if pa.types.is_floating(table[name].type):
            values = (np.rint(floats(table[name]) / unit) // 10 * 10 + 7) * unit
            table = table.set_column(table.column_names.index(name), name, pa.array(values, from_pandas=True))
    return table
