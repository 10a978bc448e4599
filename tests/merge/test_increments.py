"""Merging only what changed."""

# ruff: noqa: F811
from datetime import UTC, datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake

from ramark_spark import TableError
from ramark_spark.tables.delta.changes import delta_changes, delta_table_id
from ramark_spark.tables.options import AUTOMATIC
from ramark_spark.tables.source import read_table
from ramark_spark.tables.write.merge import revision
from ramark_spark.tables.write.target import TableMovedError, Target, write_table
from tests.merge.support import bag, files, merge, numbers, strays, xs
from tests.merge.test_whole import LOOKALIKES
from tests.stores.servers import s3  # noqa: F401
from tests.tables.test_target import PARTITION_VALUES


@pytest.fixture
def opened(monkeypatch):
    """This collects the table's files that a merge reads."""
    uris, read_piece = set(), revision.read_piece
    monkeypatch.setattr(revision, "read_piece", lambda piece: uris.add(piece.uri) or read_piece(piece))
    return uris


def test_a_copy_follows_its_source_and_never_holds_a_withheld_row(tmp_path, duck):
    source, out, random = tmp_path / "source", tmp_path / "out", np.random.default_rng(0)

    def month(number):
        ids = 100 * number + random.integers(60, size=80)  # Some rows come twice.
        notes = [f"secret {i}" if i % 7 == 0 else None if i % 5 == 0 else f"open {i}" for i in ids]
        return pa.table({"month": [number] * 80, "id": ids, "note": notes, "tags": [[i % 3] for i in ids]})

    def given(rows):
        return rows.filter(rows["id"].to_numpy() % 7 != 0)

    write_deltalake(source, pa.concat_tables(map(month, range(8))), partition_by=["month"])
    merge(out, "0", given(read_table(source)), shard_rows=50, partitions=["month"])
    for number in range(8, 12):
        write_deltalake(source, month(number), mode="append")
        DeltaTable(source).update({"id": "id + 1"}, predicate=f"month = {number - 1} AND note IS NULL")
        DeltaTable(source).delete(f"month = {number - 5} AND id % 4 = 0")
        if number == 10:
            DeltaTable(out).optimize.compact()
        since, version = Target(out, "merge").last_origin(), DeltaTable(source).version()
        found = delta_changes(source, AUTOMATIC, delta_table_id(source, AUTOMATIC), int(since), version)
        added = given(found.added.read())
        result = merge(out, str(version), added, since=since, removed=found.removed, shard_rows=50)
        write_table(wanted := given(read_table(source)), tmp_path / "reference", "overwrite")
        assert bag(read_table(out)) == bag(duck(out)) == bag(read_table(tmp_path / "reference"))
        assert result.rows == len(wanted)
    for file in filter(lambda path: path.is_file(), out.rglob("*")):
        content = str(pq.read_table(file).to_pydict()) if file.suffix == ".parquet" else file.read_text()
        assert "secret" not in content


def test_a_row_is_taken_out_as_often_as_it_is_given_and_before_any_is_added(tmp_path):
    merge(tmp_path, "a", numbers(1, 1, 2, 3, 1, 1, 2, 4))
    result = merge(tmp_path, "b", numbers(2, 9), since="a", removed=numbers(1, 1, 1, 2, 2, 2, 9))
    assert (xs(tmp_path), result) == ([1, 2, 3, 4, 9], (1, True, 5))
    assert merge(tmp_path, "c", numbers(), since="b", removed=numbers()) == (2, True, 5)
    assert merge(tmp_path, "d", numbers(), since="c", removed=numbers(1, 2, 3, 4, 9)) == (3, True, 0)
    assert merge(tmp_path, "e", numbers(7), since="d", removed=numbers(7)) == (4, True, 1)
    assert not strays(tmp_path)


def test_a_file_stays_if_all_that_it_would_lose_comes_back(tmp_path):
    merge(tmp_path, "a", numbers(*range(8)))
    merge(tmp_path, "b", numbers(2, 3, 4, 50), since="a", removed=numbers(2, 3, 4, 5))
    assert xs(tmp_path) == [0, 1, 2, 3, 4, 6, 7, 50]
    assert len(files(tmp_path) & files(tmp_path, 0)) == 1


def test_a_large_file_is_written_again_in_parts(tmp_path, monkeypatch):
    monkeypatch.setattr(revision, "_FILE_BYTES", 1 << 19)
    merge(tmp_path, "a", pa.table({"x": np.arange(300_000)}), shard_rows=300_000)
    merge(tmp_path, "b", numbers(), since="a", removed=numbers(0, 200_000))
    assert xs(tmp_path) == [*range(1, 200_000), *range(200_001, 300_000)]
    assert len(files(tmp_path)) > 1


MOMENT = datetime(2026, 1, 1, 0, 0, 0, 123456, tzinfo=UTC)
ORDERED = {
    "whole": [2**62 + step for step in range(8)],
    "text": [f"{step}é" + "z" * 40 for step in range(8)],
    "day": [MOMENT.date() + timedelta(step) for step in range(8)],
    "moment": [MOMENT + timedelta(seconds=step) for step in range(8)],
    "wall": [MOMENT.replace(tzinfo=None) + timedelta(seconds=step) for step in range(8)],
}


@pytest.mark.parametrize("values", ORDERED.values(), ids=list(ORDERED))
def test_statistics_spare_the_files_that_cannot_hold_a_removed_row(tmp_path, opened, values):
    rows = pa.table({"v": [*values, None]})
    merge(tmp_path, "a", rows, shard_rows=2)
    merge(tmp_path, "b", rows[:0], since="a", removed=rows[3:4])
    assert len(opened) <= 2  # The file that has only a null has no bounds.
    opened.clear()
    merge(tmp_path, "c", rows[:0], since="b", removed=rows[8:])
    assert len(opened) == 1
    DeltaTable(tmp_path).optimize.compact()  # Its bounds are cut short, unlike ours.
    merge(tmp_path, "d", rows[:0], since="c", removed=rows[7:8])
    assert bag(read_table(tmp_path)) == bag(rows.take([0, 1, 2, 4, 5, 6]))


@pytest.mark.parametrize("values", PARTITION_VALUES.values(), ids=list(PARTITION_VALUES))
def test_partition_values_spare_files_too(tmp_path, opened, values):
    rows = pa.table({"part": values * 2, "f": np.arange(6.0)})
    merge(tmp_path, "0", rows, shard_rows=6, partitions=["part"])
    for place in range(3):
        opened.clear()
        merge(tmp_path, str(place + 1), rows[:0], since=str(place), removed=rows[place : place + 1])
        assert bag(read_table(tmp_path)) == bag(rows[place + 1 :])
        assert len(opened) == (3 if pa.types.is_floating(rows["part"].type) else 1)


@pytest.mark.parametrize("values", LOOKALIKES.values(), ids=list(LOOKALIKES))
def test_removed_rows_are_compared_as_the_copy_stores_them(tmp_path, values):
    rows, path = pa.table({"v": values}), tmp_path / "t"
    merge(path, "0", rows, shard_rows=2)
    for place in range(len(rows)):
        merge(path, str(place + 1), rows[:0], since=str(place), removed=rows.take([place] * 2))
        write_table(rows[place + 1 :], tmp_path / "reference", "overwrite")
        assert bag(read_table(path)) == bag(read_table(tmp_path / "reference"))


def test_the_origin_outlasts_upkeep(tmp_path):
    assert Target(tmp_path / "t", "merge").last_origin() is None
    merge(tmp_path, origin := "'\"\n é", numbers(*range(8)))
    DeltaTable(tmp_path).optimize.compact()
    DeltaTable(tmp_path).vacuum(0, dry_run=False, enforce_retention_duration=False)
    DeltaTable(tmp_path).alter.set_table_properties({"delta.checkpointInterval": "50"})
    assert Target(tmp_path, "merge").last_origin() == origin
    assert merge(tmp_path, origin, numbers(*range(8))) == (0, False, 8)


def age_out(path):
    DeltaTable(path).optimize.compact()
    DeltaTable(path).create_checkpoint()
    for version in range(2):
        (path / f"_delta_log/{version:020d}.json").unlink()


OTHER_WRITERS = {
    "append": lambda path: write_deltalake(path, numbers(9), mode="append"),
    "our own append": lambda path: write_table(numbers(9), path, "append"),
    "delete": lambda path: DeltaTable(path).delete("x = 1"),
    "restore": lambda path: DeltaTable(path).restore(0),
    "log cleaned": age_out,
}


@pytest.mark.parametrize("event", OTHER_WRITERS.values(), ids=list(OTHER_WRITERS))
def test_a_table_that_may_have_changed_takes_only_a_whole_copy(tmp_path, event):
    merge(tmp_path, "a", numbers(0))
    merge(tmp_path, "b", numbers(0, 1))
    event(tmp_path)
    assert Target(tmp_path, "merge").last_origin() is None
    before = set(tmp_path.rglob("*"))
    with pytest.raises(TableMovedError):
        merge(tmp_path, "c", numbers(2), since="b", removed=numbers(0))
    assert set(tmp_path.rglob("*")) == before
    merge(tmp_path, "c", numbers(1, 2))
    assert xs(tmp_path) == [1, 2]


def test_changes_of_other_columns_are_refused(tmp_path):
    merge(tmp_path, "a", numbers(1))
    narrow = pa.table({"x": pc.cast([1], pa.int32())})
    for added, removed in [(narrow, numbers(1)), (numbers(2), narrow)]:
        with pytest.raises(TableError, match="only the changes"):
            merge(tmp_path, "b", added, since="a", removed=removed)
    assert (DeltaTable(tmp_path).version(), strays(tmp_path)) == (0, set())


def test_a_table_on_s3_is_merged_into(s3):
    uri = "s3://lake/merged"
    merge(uri, "a", numbers(*range(8)), storage_options=s3)
    merge(uri, "b", numbers(*range(1, 9)), storage_options=s3)
    assert merge(uri, "c", numbers(9), since="b", removed=numbers(5), storage_options=s3) == (2, True, 8)
    assert xs(uri, storage_options=s3) == [1, 2, 3, 4, 6, 7, 8, 9]
