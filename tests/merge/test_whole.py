"""Merging a whole copy. An overwrite is the reference."""

import json
from datetime import date, datetime
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake

from ramark_spark import RamarkError, release, sample
from ramark_spark.tables.delta.layout import TableLayout
from ramark_spark.tables.source import read_table
from ramark_spark.tables.write.merge import target as merging
from ramark_spark.tables.write.target import Target, write_table
from tests.merge.support import bag, files, merge, numbers, staged, strays, writable_copy, xs
from tests.tables.test_target import PARTITION_VALUES

NAN = float("nan")
LOOKALIKES = {
    "float": pa.array([None, NAN, 0.0, -0.0, float("inf")]),
    "small": pa.array([None, NAN, 0.1, 0.0], pa.float32()),
    "whole": pa.array([None, 0, -1, 2**62, 2**62 + 1]),
    "unsigned": pa.array([None, 0, 2**64 - 1], pa.uint64()),
    "flag": pa.array([None, False, True]),
    "text": pa.array([None, "", "None", "nan", "a", "a\0", "a\0b", "é"]),
    "coded": pa.array([None, "", "a"]).dictionary_encode(),
    "bytes": pa.array([None, b"", b"\0", b"\xff"]),
    "decimal": pa.array([None, Decimal("0.00"), Decimal("0.01"), Decimal(10**30)]),
    "day": pa.array([None, date(1970, 1, 1), date(1, 1, 1)]),
    "moment": pa.array([None, 0, 1000, 2000], pa.timestamp("ns", "Asia/Tokyo")),
    "list": pa.array([None, [], [None], [0], [0, 0], [1, 2], [2, 1]]),
    "lists": pa.array([[[1], [2]], [[1, 2]], [[], [1, 2]], [[]], [None]]),
    "struct": pa.array([None, {"a": None, "b": None}, {"a": 1, "b": 2}, {"a": 2, "b": 1}]),
    "map": pa.array(
        [None, [], [("a", None)], [("a", [1])], [("b", [1])]], pa.map_(pa.string(), pa.list_(pa.int8()))
    ),
}


@pytest.mark.parametrize("values", LOOKALIKES.values(), ids=list(LOOKALIKES))
def test_rows_are_the_same_only_if_their_values_are(tmp_path, values):
    rows = pa.table({"v": values})
    merge(path := tmp_path / "t", "all", rows, shard_rows=1)
    merge(path, "reversed", rows.take(np.arange(len(rows))[::-1]))
    assert files(path) == files(path, 0)
    for place in range(len(rows)):
        merge(path, f"all {place}", rows, shard_rows=1)
        merge(path, f"only {place}", repeated := rows.take([place] * len(rows)))
        write_table(repeated, tmp_path / "reference", "overwrite")
        assert bag(read_table(path)) == bag(read_table(tmp_path / "reference"))


@pytest.mark.parametrize("partitions", [(), ("part",)])
def test_a_merge_leaves_what_an_overwrite_would(tmp_path, duck, partitions):
    random, path = np.random.default_rng(0), tmp_path / "t"
    for version, count in enumerate([20, 24, 24, 3, 0, 0, 9, 30]):
        rows = pa.table({"part": random.choice(["a", "b/c"], 30), "x": random.integers(4, size=30)})[:count]
        result = merge(path, str(version), rows, shard_rows=3, partitions=partitions)
        write_table(rows, tmp_path / "reference", "overwrite")
        assert result == (version, True, count)
        assert bag(read_table(path)) == bag(duck(path)) == bag(read_table(tmp_path / "reference"))
    assert tuple(DeltaTable(path).metadata().partition_columns) == partitions
    assert not strays(path)


def test_files_whose_rows_are_all_still_wanted_stay(tmp_path):
    merge(tmp_path, "a", numbers(*range(12)))
    merge(tmp_path, "b", numbers(99, *range(5), *range(6, 12), 11))
    assert len(files(tmp_path) & files(tmp_path, 0)) == 2
    assert xs(tmp_path) == [*range(5), *range(6, 12), 11, 99]


def test_a_copy_that_is_too_large_to_compare_replaces_every_file(tmp_path, monkeypatch):
    monkeypatch.setattr(merging, "MOST_COMPARED_ROWS", 4)
    merge(tmp_path, "a", numbers(1, 2, 3, 4))
    assert merge(tmp_path, "b", numbers(1, 2, 3, 4, 5)) == (1, True, 5)
    assert xs(tmp_path) == [1, 2, 3, 4, 5]
    assert not files(tmp_path) & files(tmp_path, 0)


def test_columns_come_go_and_widen_in_the_same_commit(tmp_path, duck):
    part, layout = ["a", "b"], TableLayout(("part",), comments={"x": "a count"})
    for version, columns in enumerate(
        [
            {"part": part, "x": pa.array([1, 2], pa.int32())},
            {"part": part, "x": pa.array([1, 2], pa.int32()), "new": [{"a": 1}, None]},
            {"part": part, "x": [1, 2**40], "new": [{"a": 1, "b": "c"}, None]},
            {"part": part, "x": [1, 2**40]},
        ]
    ):
        rows = pa.table(columns)
        assert merge(tmp_path, str(version), rows, layout=layout).version == version
        assert read_table(tmp_path).schema == rows.schema
        assert bag(read_table(tmp_path)) == bag(duck(tmp_path)) == bag(rows)
        assert TableLayout.of(DeltaTable(tmp_path)) == layout
    merge(tmp_path, "wall clock", rows := rows.append_column("at", [[datetime(2024, 1, 1)] * 2]))
    assert bag(duck(tmp_path)) == bag(rows)
    assert Target(tmp_path, "merge").last_origin() == "wall clock"


@pytest.mark.parametrize("values", PARTITION_VALUES.values(), ids=list(PARTITION_VALUES))
def test_files_that_another_writer_put_in_awkward_partitions_stay_or_go(tmp_path, duck, values):
    rows = pa.table({"part": values * 2, "n": range(6)})
    DeltaTable.create(tmp_path, rows.schema, partition_by=["part"])
    for half in (rows[:3], rows[3:]):
        write_table(half, tmp_path, "append")
    if rows["part"].type in (pa.string(), pa.date32(), pa.timestamp("us", "UTC")):
        DeltaTable(tmp_path).optimize.compact()  # This moves the rows into folders named after the values.
    before = files(tmp_path)
    merge(tmp_path, "a", wanted := rows[1:])
    assert bag(read_table(tmp_path)) == bag(wanted)
    assert len(duck(tmp_path)) == 5
    assert len(before - files(tmp_path)) == 1
    merge(tmp_path, "b", rows[:1])
    assert (bag(read_table(tmp_path)), len(duck(tmp_path))) == (bag(rows[:1]), 1)


def test_a_change_feed_shows_only_the_files_that_changed(tmp_path):
    rows = pa.table({"part": ["a b", "c", None], "x": [1, 2, 3]})
    write_deltalake(
        tmp_path, rows, partition_by=["part"], configuration={"delta.enableChangeDataFeed": "true"}
    )
    merge(tmp_path, "a", pa.table({"part": ["c", "d"], "x": [2, 4]}))
    feed = pa.table(DeltaTable(tmp_path).load_cdf(1)).select(["x", "part", "_change_type"])
    found = sorted(tuple(row.values()) for row in feed.to_pylist())
    assert found == [(1, "a b", "delete"), (3, None, "delete"), (4, "d", "insert")]


@pytest.mark.data
@pytest.mark.parametrize("name", ["table-with-dv-small", "dv-partitioned-with-checkpoint", "simple_table"])
def test_a_table_that_spark_changed_is_brought_up_to_date(other_writers_tables, tmp_path, duck, name):
    rows = read_table(path := writable_copy(other_writers_tables / name, tmp_path / "t"))[1:]
    assert merge(path, "a", rows, shard_rows=100).rows == len(rows)
    assert bag(read_table(path)) == bag(duck(path)) == bag(rows)


def test_a_job_is_committed_once_unless_the_table_has_changed_since(tmp_path):
    def run(job):
        target, shards = staged(tmp_path, job, rows := numbers(ord(job), 0))
        was_committed = target.committed(job)
        commit = target.commit(job, shards, rows.schema)
        assert (xs(tmp_path), commit.added) == ([0, ord(job)], not was_committed)
        return commit.version

    assert [run(job) for job in "aabba"] == [0, 0, 1, 1, 2]
    write_deltalake(tmp_path, numbers(5), mode="append")
    assert run("a") == 4
    DeltaTable(tmp_path).restore(1)
    assert run("a") == 6
    assert not strays(tmp_path)


def test_what_a_table_forbids_is_refused_and_changes_nothing(tmp_path):
    rows = pa.table({"part": ["a"], "x": [1]})
    strict = pa.schema([("part", pa.string()), pa.field("x", pa.int64(), nullable=False)])
    for cause, old, settings, new in [
        ("appendOnly", rows, {"configuration": {"delta.appendOnly": "true"}}, rows),
        ("partitioning", rows, {"partition_by": ["part"]}, rows.select(["x"])),
        ("NOT NULL", rows.cast(strict), {}, numbers(None).add_column(0, "part", rows["part"])),
    ]:
        write_deltalake(path := tmp_path / cause, old, **settings)
        before = set(path.rglob("*"))
        with pytest.raises(RamarkError, match=cause):
            merge(path, "a", new)
        assert set(path.rglob("*")) == before


@pytest.mark.parametrize("mode", ["merge", "overwrite"])
def test_a_file_that_could_not_be_removed_is_not_left_beside_its_replacement(tmp_path, mode):
    DeltaTable.create(tmp_path, numbers().schema)
    pq.write_table(numbers(1), file := tmp_path / "é.parquet")
    add = {"path": file.name, "size": file.stat().st_size, "partitionValues": {}, "dataChange": True}
    (tmp_path / f"_delta_log/{1:020d}.json").write_text(json.dumps({"add": add | {"modificationTime": 1}}))
    with pytest.raises(RamarkError, match=r"spelling .*é\.parquet"):
        Target(tmp_path, mode).check(numbers().schema, "a")


def test_only_a_marked_copy_can_be_merged_and_only_into_delta(tmp_path):
    for refused in (
        lambda: release("model", tmp_path / "registry", "acme", 10, tmp_path / "t", mode="merge"),
        lambda: sample("model", 10, tmp_path / "t", mode="merge"),
        lambda: write_table(numbers(1), tmp_path / "t", "merge"),
        lambda: Target(tmp_path / "t.parquet", "merge"),
        lambda: Target(tmp_path / "t", "append").merge("a", [], numbers().schema),
    ):
        with pytest.raises(RamarkError, match="merge"):
            refused()
    assert not list(tmp_path.iterdir())
