import pickle
import shutil
from collections import Counter
from pathlib import Path

import pyarrow as pa
from deltalake import DeltaTable

from ramark_spark.tables.delta.layout import TableLayout
from ramark_spark.tables.source import open_table, read_table
from ramark_spark.tables.write.target import Increment, Target


def staged(path, job, rows, *, shard_rows=4, partitions=(), layout=None, storage_options=None):
    """Return a target and the shards that its workers wrote, after the steps that `mark` takes."""
    target = Target(path, "merge", storage_options)
    target.lay_out(layout or TableLayout(tuple(partitions)), rows.schema)
    target.check(rows.schema, job)
    target.discard(job)
    worker, starts = pickle.loads(pickle.dumps(target)), range(0, len(rows), shard_rows)
    return target, [worker.write_shard(job, i, rows.slice(at, shard_rows)) for i, at in enumerate(starts)]


def merge(path, job, rows, *, since=None, removed=None, **options):
    """Merge the rows, with the job's id as their origin."""
    target, shards = staged(path, job, rows, **options)
    increment = Increment(since, open_table(removed)) if since else None
    return target.merge(job, shards, rows.schema, origin=job, increment=increment)


def numbers(*values):
    return pa.table({"x": pa.array(values, pa.int64())})


def xs(path, **options):
    return sorted(read_table(path, **options)["x"].to_pylist())


def bag(table):
    """Count the rows by their Python spelling, which tells null from NaN and 0.0 from -0.0."""
    return Counter(map(repr, table.select(sorted(table.column_names)).to_pylist()))


def files(path, version=None):
    return {uri.rpartition("/")[2] for uri in DeltaTable(path, version=version).file_uris()}


def strays(path):
    """Return what lies in the table's folder and is in none of its versions."""
    listed = {name for version in range(DeltaTable(path).version() + 1) for name in files(path, version)}
    return {child.name for child in Path(path).iterdir()} - listed - {"_delta_log"}


def writable_copy(table, path):
    shutil.copytree(table, path, copy_function=shutil.copyfile)
    for folder in (path, *filter(Path.is_dir, path.rglob("*"))):
        folder.chmod(0o700)
    return path
