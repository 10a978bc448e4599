"""Tables that are delivered again and again, and what a registry holds of them."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from deltalake import DeltaTable, write_deltalake

from benchmarks.months import KEY, monthly
from ramark_spark import mark, read_table, trace
from ramark_spark.copies.lasting.roll import unpacked
from ramark_spark.registry import Registry
from ramark_spark.registry.encryption import decrypted
from tests.simulated import simulated_table

COLUMNS = ["income", "balance", "score", "spend", "region"]


def plain(rows, seed=0):
    return simulated_table(rows, seed).select(COLUMNS)


def snapshots(months, rows=5000):
    return list(monthly(plain(rows), months, seed=1))


def batch(number, rows):
    table = plain(rows, seed=number).add_column(0, KEY, pa.array(number * 10**5 + np.arange(rows)))
    return table.append_column("month", pa.repeat(number, rows))


def change(source):
    table = DeltaTable(source)
    table.update({"income": "income * 2"}, predicate=f"month = 5 AND {KEY} % 10 = 0")
    table.delete(f"month = 5 AND {KEY} % 50 = 1")
    write_deltalake(source, batch(6, 200), mode="append")


def deliver(table, registry, owner="acme", **options):
    """Mark a table into a new file beside the registry, and return the result and the copy."""
    out = registry.parent / f"copy {len(list(registry.parent.glob('copy *')))}.parquet"
    return mark(table, registry, owner, out, **{"name": "loans", **options}), read_table(out)


def keys(table, name=KEY):
    return set(table[name].to_pylist())


def named(table, registry, **options):
    return [match.owner for match in trace(table, registry, **options).matches]


def stored(registry, dataset_id):
    return unpacked(Registry.open(registry).profile_bytes(dataset_id))


def in_any_file(registry, **options):
    """Return every profile and roll that some file holds, listed or not, under any of its secrets."""
    secrets = Registry.open(registry, **options).tables.read().journal.keyring
    files = (pq.read_table(file)["profile"] for file in (registry / "datasets").glob("*.parquet"))
    cells = [cell for column in files for cell in column.to_pylist() if cell]
    return [unpacked(content) for cell in cells for each in secrets if (content := decrypted(cell, each))]
