"""Merging into a catalog. Sail stands in for Spark with Delta; classic Spark has none."""

import pyarrow as pa
import pytest
from deltalake import DeltaTable

from ramark_spark import TableError
from ramark_spark.engines.spark.copying import SparkOriginal, open_spark_original
from ramark_spark.tables.catalog.description import describe
from ramark_spark.tables.delta.changes import delta_changes, delta_table_id
from ramark_spark.tables.options import AUTOMATIC
from ramark_spark.tables.source import open_table, read_table
from ramark_spark.tables.write.target import Increment, Target
from tests.merge.support import bag, numbers
from tests.spark.test_catalog_output import new_schema, scratch  # noqa: F401

pytestmark = pytest.mark.spark


def merge(spark, name, rows, **options):
    target = Target(f"catalog:{name}", "merge", spark=spark)
    target.check(rows.schema, "job", earlier="committed")
    shards = [target.write_shard("job", 0, rows)] if len(rows) else []
    return target.merge("job", shards, rows.schema, origin="a version", **options)


def test_each_merge_is_one_commit_that_leaves_just_the_copy(sail, tmp_path):
    name, versions = f"{new_schema(sail, tmp_path)}.t", []
    for rows in (numbers(1, 1, 2), numbers(1, 3), numbers(), numbers(4)):
        result = merge(sail, name, rows)
        assert (bag(sail.table(name).toArrow()), result.rows) == (bag(rows), len(rows))
        versions.append(result.version)
    assert versions == list(range(versions[0], versions[0] + 4))
    assert Target(f"catalog:{name}", "merge", spark=sail).last_origin() is None
    with pytest.raises(TableError, match="only whole copies"):
        merge(sail, name, numbers(5), increment=Increment("a version", open_table(numbers(4))))
    assert not list((tmp_path / "scratch").iterdir())


def test_the_columns_change_and_the_partitioning_stays(sail, tmp_path):
    name = f"{new_schema(sail, tmp_path)}.t"
    sail.sql(f"CREATE TABLE {name} (x INT, part STRING) USING delta PARTITIONED BY (part)").collect()
    first = merge(sail, name, pa.table({"x": pa.array([1, 2], pa.int32()), "part": ["a", "b"]}))
    rows = pa.table({"x": [2**40], "new": [1.5], "part": ["a"]})
    assert merge(sail, name, rows).version == first.version + 1
    location = describe(sail, name).location
    assert bag(read_table(location)) == bag(sail.table(name).toArrow()) == bag(rows)
    assert DeltaTable(location).metadata().partition_columns == ["part"]


def test_a_table_that_would_not_change_in_one_step_is_refused(classic, tmp_path):
    name = f"{new_schema(classic, tmp_path)}.t"
    with pytest.raises(TableError, match="has no Delta"):
        merge(classic, name, numbers(1))
    classic.sql(f"CREATE TABLE {name} (x LONG, part STRING) USING parquet PARTITIONED BY (part)")
    assert describe(classic, name).partitions == ("part",)
    with pytest.raises(TableError, match="is a parquet table"):
        merge(classic, name, numbers(1))


@pytest.mark.data
def test_spark_tasks_read_the_changes_of_a_source(classic, other_writers_tables):
    path = other_writers_tables / "table-with-dv-small"
    removed = delta_changes(path, AUTOMATIC, delta_table_id(path, AUTOMATIC), 0, 1).removed
    original = open_spark_original(removed, AUTOMATIC, classic)
    assert isinstance(original, SparkOriginal)
    values = original.reduce(
        lambda batch: batch["value"].to_pylist(), lambda parts: [v for p in parts for v in p]
    )
    assert sorted(values) == [0, 9]
