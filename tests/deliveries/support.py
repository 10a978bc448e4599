"""Tables that are delivered again and again, and what a registry holds of them."""

import pyarrow.parquet as pq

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
