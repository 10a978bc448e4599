"""Merges that are killed, or that race. A reader must see the old table or the new one."""

import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import pyarrow as pa
import pytest
from deltalake import DeltaTable, transaction, write_deltalake

from ramark_spark import RamarkError
from ramark_spark.tables import storage
from ramark_spark.tables.delta.files import is_delta
from ramark_spark.tables.delta.layout import TableLayout
from ramark_spark.tables.source import open_table, read_table
from ramark_spark.tables.write.target import Increment, TableMovedError
from tests.merge.support import bag, merge, numbers, staged, strays, xs

OLD, NEW = numbers(*range(8)), numbers(0, 1, 2, 3, 4, 6, 7, 8)
WIDER = NEW.append_column("y", pa.repeat("a", len(NEW)))
CHECKED = TableLayout(constraints={"small": "x < 100"})
STEPS = [
    (storage, "_publish"),
    (storage, "remove"),
    (DeltaTable, "create_write_transaction"),
    (transaction, "create_table_with_add_actions"),
]


class Killed(BaseException):
    pass


def kill_at(patch, moment):
    """Die just before or after one of the steps that change what is stored. No later step is taken."""
    moments = count()

    def mortal(step):
        def take(*args, **keywords):
            if next(moments) >= moment:
                raise Killed
            step(*args, **keywords)
            if next(moments) >= moment:
                raise Killed

        return take

    for owner, name in STEPS:
        patch.setattr(owner, name, mortal(getattr(owner, name)))


@pytest.mark.parametrize(
    ("old", "new", "run"),
    [
        (None, NEW, lambda path: merge(path, "new", NEW, shard_rows=8, layout=CHECKED)),
        (OLD, NEW, lambda path: merge(path, "new", NEW, shard_rows=8)),
        (OLD, WIDER, lambda path: merge(path, "new", WIDER, shard_rows=8)),
        (OLD, NEW, lambda path: merge(path, "new", numbers(8), since="old", removed=numbers(5))),
    ],
    ids=["first", "whole", "new column", "increment"],
)
def test_a_merge_that_is_killed_at_any_step_is_finished_by_a_rerun(tmp_path, old, new, run):
    (start := tmp_path / "start").mkdir()
    if old:
        merge(start, "old", old)
    outcomes = set()
    for moment in count():
        path = shutil.copytree(start, tmp_path / str(moment))
        with pytest.MonkeyPatch.context() as patch:
            kill_at(patch, moment)
            try:
                run(path)
                break
            except Killed:
                pass
        left = bag(read_table(path)) if is_delta(path) else None
        assert left in (old and bag(old), bag(new))
        outcomes.add(is_new := left == bag(new))
        assert run(path) == (1 if old else 0, not is_new, len(new))
        assert (bag(read_table(path)), strays(path)) == (bag(new), set())
        assert old or TableLayout.of(DeltaTable(path)) == CHECKED
    assert outcomes == {False, True}


def just_before_the_commit(monkeypatch, rival):
    commit = DeltaTable.create_write_transaction

    def overtaken(*args, **keywords):
        monkeypatch.undo()
        rival()
        commit(*args, **keywords)

    monkeypatch.setattr(DeltaTable, "create_write_transaction", overtaken)


RIVALS = {
    "merge": lambda path: merge(path, "rival", numbers(0, 1, 2, 3, 8, 8)),
    "append": lambda path: write_deltalake(path, numbers(8), mode="append"),
    "delete": lambda path: DeltaTable(path).delete("x = 0"),
    "compaction": lambda path: DeltaTable(path).optimize.compact(),
    "same job": lambda path: merge(path, "new", NEW, shard_rows=3),
}


@pytest.mark.parametrize("rival", RIVALS)
def test_a_whole_copy_that_loses_a_race_is_planned_again(tmp_path, monkeypatch, rival):
    merge(tmp_path, "old", OLD)
    just_before_the_commit(monkeypatch, lambda: RIVALS[rival](tmp_path))
    assert merge(tmp_path, "new", NEW).version == (1 if rival == "same job" else 2)
    assert (bag(read_table(tmp_path)), strays(tmp_path)) == (bag(NEW), set())


@pytest.mark.parametrize("rival", RIVALS)
def test_an_increment_that_loses_a_race_is_refused_if_the_rows_changed(tmp_path, monkeypatch, rival):
    merge(tmp_path, "old", OLD)
    just_before_the_commit(monkeypatch, lambda: RIVALS[rival](tmp_path))
    if rival in ("compaction", "same job"):
        merge(tmp_path, "new", numbers(8), since="old", removed=numbers(5))
        assert bag(read_table(tmp_path)) == bag(NEW)
    else:
        with pytest.raises(TableMovedError):
            merge(tmp_path, "new", numbers(8), since="old", removed=numbers(5))
        assert DeltaTable(tmp_path).version() == 1
    assert not strays(tmp_path)


def test_a_second_run_of_the_job_does_not_discard_the_files_of_the_first(tmp_path, monkeypatch):
    merge(tmp_path, "old", OLD)
    just_before_the_commit(monkeypatch, lambda: staged(tmp_path, "new", numbers(8)))
    merge(tmp_path, "new", NEW)
    assert (bag(read_table(tmp_path)), strays(tmp_path)) == (bag(NEW), set())


def test_a_commit_whose_answer_is_lost_is_not_made_again(tmp_path, monkeypatch):
    merge(tmp_path, "old", OLD)
    commit = DeltaTable.create_write_transaction

    def unanswered(*args, **keywords):
        commit(*args, **keywords)
        raise OSError("timed out")

    monkeypatch.setattr(DeltaTable, "create_write_transaction", unanswered)
    assert merge(tmp_path, "new", numbers(8), since="old", removed=numbers(5)) == (1, True, 8)
    assert bag(read_table(tmp_path)) == bag(NEW)


def at_once(path, copies, increment=None):
    barrier = threading.Barrier(len(copies))

    def work(job):
        target, shards = staged(path, job, copies[job])
        barrier.wait(60)
        try:
            return target.merge(job, shards, OLD.schema, origin=job, increment=increment).version
        except RamarkError:
            return None

    with ThreadPoolExecutor(len(copies)) as pool:
        return dict(zip(copies, pool.map(work, copies), strict=True))


def test_of_merges_at_once_each_version_is_one_copy(tmp_path):
    copies = {str(n): numbers(*range(4 + n), 10 + n) for n in range(4)}
    versions = at_once(tmp_path, copies)
    assert set(versions.values()) == set(range(4))
    for job, version in versions.items():
        assert bag(read_table(tmp_path, version=version)) == bag(copies[job])


def test_of_increments_at_once_only_one_is_committed(tmp_path):
    merge(tmp_path, "old", OLD)
    versions = at_once(tmp_path, {job: numbers(8) for job in "abc"}, Increment("old", open_table(numbers(5))))
    assert [version for version in versions.values() if version] == [1]
    assert xs(tmp_path) == NEW["x"].to_pylist()
