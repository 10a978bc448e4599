import numpy as np
import pyarrow as pa

from benchmarks.shop import KEYS
from ramark_spark import read_table, trace
from ramark_spark.jobs.linking.stored import Follower
from ramark_spark.registry import Registry

OWNERS = ["acme", "globex", "initech", "umbrella"]


def copies(result):
    return {result.unit_table: read_table(result.table)} | {
        i.name: read_table(i.table) for i in result.related
    }


def named(table, registry, **options):
    return [match.owner for match in trace(table, registry, **options).matches]


def bare(table):
    return table.drop_columns([name for name in table.column_names if name in KEYS])


def values(table, name):
    return set(table[name].to_pylist())


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def accounts(count=200):
    """A unit's table that is too small for lots, so that nothing else is enrolled and tests are quick."""
    random = np.random.default_rng(count)
    numbers = {name: random.normal(size=count).round(3) for name in ("balance", "risk")}
    return pa.table({"account_id": np.arange(count), **numbers})


def with_column(table, name, cells):
    return table.set_column(table.column_names.index(name), name, pa.array(cells))


def stored(registry, table):
    return Follower.from_bytes(Registry.open(registry).profile_bytes(table.dataset_id))
