"""What a source's log tells of its changes, held to reading both versions whole."""

import shutil
from itertools import permutations

import pyarrow as pa
import pytest
from deltalake import DeltaTable, write_deltalake

from ramark_spark import TableError
from ramark_spark.tables.delta import changes as module
from ramark_spark.tables.delta.changes import delta_changes, delta_table_id
from ramark_spark.tables.options import AUTOMATIC
from ramark_spark.tables.source import open_table, read_table
from tests.merge.support import bag


def changes(path, earlier, version, table_id=None):
    return delta_changes(path, AUTOMATIC, table_id or delta_table_id(path, AUTOMATIC), earlier, version)


def assert_adds_up(path, earlier, version):
    found = changes(path, earlier, version)
    old, new = read_table(path, version=earlier), read_table(path, version=version)
    added, removed = found.added.read(), found.removed.read()
    assert added.schema == removed.schema == new.schema
    assert bag(removed) <= bag(old)
    assert bag(old) - bag(removed) + bag(added) == bag(new)
    assert found.source_rows in (None, len(new))
    return found


@pytest.fixture
def source(tmp_path):
    """Ten partitions of ten rows. Version 1 updates a row, 2 deletes a partition, and 3 adds two rows."""
    rows = pa.table({"part": [f"p/{x // 10}" for x in range(100)], "x": range(100)})
    write_deltalake(tmp_path, rows, partition_by=["part"])
    DeltaTable(tmp_path).update({"x": "500"}, predicate="x = 95")
    DeltaTable(tmp_path).delete("x < 10")
    write_deltalake(tmp_path, rows[20:22], mode="append")
    return tmp_path


def test_only_the_files_that_came_and_went_are_read(source):
    for earlier, version in permutations(range(4), 2):
        assert_adds_up(source, earlier, version)
    found = changes(source, 0, 3)
    assert (len(found.added.read()), len(found.removed.read()), found.source_rows) == (12, 20, 92)
    assert len({each.fingerprint() for each in (found.added, found.removed, open_table(source))}) == 3
    assert not len(assert_adds_up(source, 3, 3).added.read())


def test_a_comment_is_no_change_of_the_columns(source):
    DeltaTable(source).alter.set_column_metadata("x", {"comment": "a count"})
    assert_adds_up(source, 0, 4)


def vacuum(path):
    DeltaTable(path).vacuum(0, dry_run=False, enforce_retention_duration=False)


def clean_log(path):
    DeltaTable(path).create_checkpoint()
    for version in range(3):
        (path / f"_delta_log/{version:020d}.json").unlink()


def replace_table(path):
    rows = read_table(path)
    shutil.rmtree(path)
    write_deltalake(path, rows, partition_by=["part"])
    write_deltalake(path, rows[:1], mode="append")


def add_column(path):
    write_deltalake(path, pa.table({"part": ["a"], "x": [1], "y": [2]}), mode="append", schema_mode="merge")


def update_most(path):
    DeltaTable(path).update({"x": "x + 1000"}, predicate="x > 35")


@pytest.mark.parametrize("event", [vacuum, clean_log, replace_table, add_column, update_most])
def test_the_log_does_not_always_tell(source, event):
    table_id = delta_table_id(source, AUTOMATIC)
    event(source)
    assert changes(source, 0, DeltaTable(source).version(), table_id) is None


def test_a_version_that_cannot_be_read_is_an_error_only_if_it_is_the_pinned_one(source):
    assert changes(source, 9, 3) is None
    with pytest.raises(TableError, match="no version 9"):
        changes(source, 0, 9)


@pytest.mark.data
@pytest.mark.parametrize("name", ["dv-partitioned-with-checkpoint", "dv-with-columnmapping", "simple_table"])
def test_changes_that_spark_made_add_up(other_writers_tables, monkeypatch, name):
    monkeypatch.setattr(module, "_LARGEST_SHARE", 100)
    latest = DeltaTable(path := other_writers_tables / name).version()
    for earlier, version in [(0, latest), (latest, 0), (1, 3), (latest - 1, latest), (latest // 2, latest)]:
        assert_adds_up(path, earlier, version)


@pytest.mark.data
def test_of_a_file_with_a_new_deletion_vector_only_the_deleted_rows_count(other_writers_tables):
    found = assert_adds_up(other_writers_tables / "table-with-dv-small", 0, 1)
    assert (found.removed.read()["value"].to_pylist(), len(found.added.read())) == ([0, 9], 0)
