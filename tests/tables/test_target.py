import pickle
import shutil
import stat
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime, time
from decimal import Decimal

import numpy as np
import openpyxl
import pyarrow as pa
import pytest
from deltalake import DeltaTable, write_deltalake
from hypothesis import given
from hypothesis import strategies as st

from ramark_spark.errors import RamarkError
from ramark_spark.tables import storage
from ramark_spark.tables.source import read_table, table_format
from ramark_spark.tables.text import formulas
from ramark_spark.tables.write.target import Target, write_table

SCHEMA = pa.schema({"x": pa.int64()})


def stage(target, job, values):
    worker = pickle.loads(pickle.dumps(target))
    return [worker.write_shard(job, index, pa.table({"x": [x]})) for index, x in enumerate(values)]


def run(target, job, values):
    target.check(SCHEMA, job)
    return target.commit(job, [] if target.committed(job) else stage(target, job, values), SCHEMA).version


def xs(path, **options):
    return sorted(read_table(path, **options)["x"].to_pylist())


@pytest.mark.parametrize("name", ["t", "odd 5% #é", "t.parquet", "t.csv"])
def test_shards_are_no_table_until_committed_and_can_be_resumed(tmp_path, name):
    path = tmp_path / name
    stage(Target(path), "job", [1, 2])
    assert table_format(path) is None
    for place in (path, tmp_path):
        with pytest.raises(RamarkError):
            read_table(place)
    target = Target(path)
    target.check(SCHEMA, "job")
    shards = target.finished_shards("job")
    assert target.read_shard(shards[1])["x"].to_pylist() == [2]
    assert target.finished_shards("other") == {}
    target.commit("job", [target.write_shard("job", 2, pa.table({"x": [3]})), *shards.values()], SCHEMA)
    assert read_table(path)["x"].to_pylist() == [1, 2, 3]
    assert [child.name for child in tmp_path.iterdir()] == [name]
    with pytest.raises(RamarkError, match="already exists"):
        target.check(SCHEMA, "other")


@pytest.mark.parametrize("name", ["t", "t.csv"])
def test_a_lost_shard_stops_the_commit_and_discard_leaves_nothing(tmp_path, name):
    target = Target(tmp_path / name)
    shards = stage(target, "job", [1, 2])
    next(tmp_path.rglob(shards[0].path)).write_bytes(b"cut")
    assert list(target.finished_shards("job")) == [1]
    with pytest.raises(RamarkError, match="Shard 0 is missing"):
        target.commit("job", shards, SCHEMA)
    target.discard("job")
    assert not list(tmp_path.iterdir())


def test_a_rerun_never_duplicates_rows(tmp_path):
    target = Target(tmp_path, "append")
    assert [run(target, job, [x]) for job, x in [("a", 1), ("b", 2), ("a", 1), ("b", 2)]] == [0, 1, 0, 1]
    DeltaTable(tmp_path).optimize.compact()
    run(target, "a", [1])
    target.discard("a")
    assert xs(tmp_path) == [1, 2]
    assert xs(tmp_path, version=0) == [1]


def test_a_job_runs_again_once_its_rows_are_replaced(tmp_path):
    overwrite, append = Target(tmp_path, "overwrite"), Target(tmp_path, "append")
    steps = [(overwrite, 1), (overwrite, 2), (overwrite, 1), (overwrite, 1), (append, 2), (overwrite, 1)]
    assert [run(target, f"job {x}", [x]) for target, x in steps] == [0, 1, 2, 2, 3, 4]
    assert [xs(tmp_path, version=version) for version in range(5)] == [[1], [2], [1], [1, 2], [1]]


def test_a_file_is_overwritten_again_too(tmp_path):
    for x in (1, 2, 1):
        run(Target(tmp_path / "t.csv", "overwrite"), f"job {x}", [x])
        assert xs(tmp_path / "t.csv") == [x]


def race(path, mode, jobs):
    barrier = threading.Barrier(len(jobs))

    def work(job):
        target = Target(path, mode)
        shards = stage(target, str(job), [job])
        barrier.wait(60)
        try:
            return target.commit(str(job), shards, SCHEMA).version
        except RamarkError as error:
            return error

    with ThreadPoolExecutor(len(jobs)) as pool:
        return list(pool.map(work, jobs))


def test_concurrent_appends_lose_nothing_and_repeat_nothing(tmp_path):
    assert set(race(tmp_path / "t", "append", [0, 1, 2, 3, 4, 4])) == set(range(5))
    assert xs(tmp_path / "t") == list(range(5))


@pytest.mark.parametrize("name", ["t", "t.parquet"])
def test_of_two_concurrent_creates_one_fails(tmp_path, name):
    results = race(tmp_path / name, "create", [0, 1])
    (loser,) = [job for job, result in enumerate(results) if isinstance(result, RamarkError)]
    assert "already exists" in str(results[loser])
    assert xs(tmp_path / name) == [1 - loser]
    assert [child.name for child in tmp_path.iterdir()] == [name]


def test_data_files_copied_without_their_log_are_a_parquet_table(tmp_path):
    run(Target(tmp_path), "job", [1, 2])
    shutil.rmtree(tmp_path / "_delta_log")
    assert xs(tmp_path) == [1, 2]


def test_what_is_not_a_table_is_never_overwritten(tmp_path, saved):
    precious = saved("keep", "folder.csv/notes")
    for path in (tmp_path, precious, precious.parent, precious / "below"):
        with pytest.raises(RamarkError):
            write_table(pa.table({"x": [1]}), path, "overwrite")
    assert sorted(tmp_path.rglob("*")) == [precious.parent, precious]


def test_append_checks_the_schema_and_overwrite_replaces_it(tmp_path, duck):
    write_table(pa.table({"x": [1], "y": ["a"]}), tmp_path)
    write_table(pa.table({"y": ["b"], "x": [2]}), tmp_path, "append")
    assert duck(tmp_path).sort_by("x").to_pydict() == {"x": [1, 2], "y": ["a", "b"]}
    for columns in ({"x": [1]}, {"x": [1.5], "y": ["a"]}, {"x": [1], "y": ["a"], "z": [1]}):
        with pytest.raises(RamarkError, match="Cannot append"):
            write_table(pa.table(columns), tmp_path, "append")
    replacement = {"at": [datetime(2024, 1, 2)]}
    write_table(pa.table(replacement), tmp_path, "overwrite")
    assert read_table(tmp_path).to_pydict() == duck(tmp_path).to_pydict() == replacement


@pytest.mark.parametrize(
    ("settings", "mode", "feature"),
    [
        ({"configuration": {"delta.columnMapping.mode": "name"}}, "append", "columnMapping"),
        ({"configuration": {"delta.appendOnly": "true"}}, "overwrite", "appendOnly"),
    ],
)
def test_a_target_with_rules_of_its_own_is_refused_by_name(tmp_path, settings, mode, feature):
    table = pa.table({"x": [1], "y": [2]})
    write_deltalake(tmp_path, table, **settings)
    with pytest.raises(RamarkError, match=feature):
        write_table(table, tmp_path, mode)


def test_constraints_are_not_bypassed(tmp_path):
    write_deltalake(tmp_path, pa.table({"x": [1]}, pa.schema([pa.field("x", pa.int64(), nullable=False)])))
    with pytest.raises(RamarkError, match="NOT NULL"):
        write_table(pa.table({"x": [None, 2]}), tmp_path, "append")
    DeltaTable(tmp_path).alter.add_constraint({"positive": "x > 0"})
    with pytest.raises(RamarkError, match="checkConstraints"):
        write_table(pa.table({"x": [-1]}), tmp_path, "append")


def test_types_and_names_that_delta_lacks(tmp_path, duck):
    columns = {
        "a kind": (pa.array(["x"]).dictionary_encode(), "x"),
        "a.b": (pa.array([-1], pa.timestamp("ns")), datetime(1969, 12, 31, 23, 59, 59, 999999)),
        "`tick`": (pa.array([0], pa.timestamp("s", "Asia/Tokyo")), datetime(1970, 1, 1, tzinfo=UTC)),
        "数": (pa.array([2**64 - 1], pa.uint64()), Decimal(2**64 - 1)),
        "'; --": (pa.array([255], pa.uint8()), 255),
        "half": (pa.array(np.array([1.5], np.float16)), 1.5),
        "nothing": (pa.nulls(1), None),
        "large": (pa.array(["y"], pa.large_string()), "y"),
        "clock": (pa.array([time(1, 2, 3)], pa.time32("s")), "01:02:03"),
        "infinite": (pa.array([float("inf")]), float("inf")),
    }
    write_table(pa.table({name: array for name, (array, _) in columns.items()}), tmp_path)
    expected = pa.table({name: [value] for name, (_, value) in columns.items()})
    for table in (read_table(tmp_path), duck(tmp_path)):
        assert table.to_pylist() == expected.to_pylist()
    with pytest.raises(RamarkError, match="cannot tell"):
        write_table(pa.table({"a": [1], "A": [2]}), tmp_path / "cases")


def test_statistics_never_hide_a_row(tmp_path, duck):
    moment = datetime(2024, 1, 2, 3, 4, 5, 678901)
    table = pa.table({"n": [3, None, 9], "at": [moment] * 3, "d": [Decimal("0.10")] * 3, "f": [np.nan, 1, 2]})
    write_table(table, tmp_path)
    (file,) = pa.table(DeltaTable(tmp_path).get_add_actions()).to_pylist()
    assert (file["num_records"], file["min"]["n"], file["max"]["n"], file["null_count"]["n"]) == (3, 3, 9, 1)
    assert len(duck(tmp_path, f"\"at\" >= '{moment}' AND d = 0.1")) == 3
    assert file["max"]["f"] is None


@pytest.mark.parametrize(
    "suffix", ["", ".csv", ".tsv", ".csv.gz", ".jsonl", ".jsonl.zst", ".parquet", ".arrow", ".xlsx"]
)
def test_every_format_reads_back(tmp_path, suffix):
    table = pa.table(
        {
            "=1+1": ["=1+1", "'=2", '@SUM(1), "x"\ny'],
            "zip, code": ["007", None, "-5"],
            "big": [2**63 - 1, None, -1],
            "real": [0.1 + 0.2, 1e-300, float("inf")],
            "round": [1.0, None, -20.0],
            "flag": [True, None, False],
            "day": [date(2024, 1, 2), None, date(1850, 1, 1)],
            "at": [datetime(2024, 1, 2, 3, 4, 5, 678901), None, datetime(2024, 1, 2)],
            "zoned": pa.array([0, None, 1], pa.timestamp("us", "UTC")),
        }
    )
    write_table(table, path := tmp_path / f"t{suffix}")
    assert read_table(path).equals(table)
    write_table(table[:0], path, "overwrite")
    if "jsonl" not in suffix:
        assert read_table(path).shape == (0, table.num_columns)


def test_a_spreadsheet_finds_no_formula(tmp_path):
    table = pa.table({"=A1": ["=1+1", "+44 20", "-cmd|x"]})
    write_table(table, tmp_path / "t.xlsx")
    assert {cell.data_type for (cell,) in openpyxl.load_workbook(tmp_path / "t.xlsx").active} == {"s"}
    write_table(table, tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text().replace('"', "").splitlines() == [
        "'=A1",
        "'=1+1",
        "+44 20",
        "'-cmd|x",
    ]


@given(st.lists(st.text("'=+-@(| a\n", max_size=6), min_size=1))
def test_escaping_formulas_loses_nothing(texts):
    assert formulas.unescape(formulas.escape(pa.array(texts))).to_pylist() == texts


@pytest.mark.parametrize(
    ("name", "mode"),
    [
        ("t.xls", "create"),
        ("t.csv", "append"),
        ("t.csv", "merge"),
        ("t", "upsert"),
        ("t.gz", "create"),
        ("a%41", "create"),
        ("a[1]", "create"),
    ],
)
def test_impossible_targets_are_refused(tmp_path, name, mode):
    with pytest.raises(RamarkError):
        Target(tmp_path / name, mode)


def test_files_are_written_whole_and_never_clobbered(tmp_path):
    storage.write_bytes(path := tmp_path / "new/key", b"one", private=True)
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    with pytest.raises(RamarkError, match="already exists"):
        storage.write_bytes(path, b"two")
    with pytest.raises(KeyboardInterrupt), storage.atomic_output(path, overwrite=True) as stream:
        stream.write(b"half")
        raise KeyboardInterrupt
    assert storage.read_bytes(path.as_uri(), what="key", limit=3) == b"one"
    assert list(path.parent.iterdir()) == [path]
    with pytest.raises(RamarkError, match="key limit"):
        storage.read_bytes(path, what="key", limit=2)


PARTITION_VALUES = {
    "text": ["a/b=c", "100% ü", None],
    "whole": [-1, 2**62, None],
    "flag": [True, False, None],
    "day": [date(1969, 12, 31), date(2026, 1, 31), None],
    "instant": [datetime(2026, 1, 1, 12, 0, 0, 123456, tzinfo=UTC), datetime(1960, 1, 1, tzinfo=UTC), None],
    "wall": [datetime(2026, 1, 1, 12, 0, 0, 123456), datetime(1960, 1, 1), None],
    "decimal": [Decimal("0.00000001"), Decimal("12.50000000"), None],
    "float": [0.1, 1e300, None],
}


@pytest.mark.parametrize("values", PARTITION_VALUES.values(), ids=list(PARTITION_VALUES))
def test_rows_are_added_to_a_partitioned_table_in_its_partitions(tmp_path, duck, values):
    rows = pa.table({"part": values * 2, "n": range(6)})
    DeltaTable.create(tmp_path, rows.schema, partition_by=["part"])
    write_table(rows, tmp_path, "append")
    assert len(DeltaTable(tmp_path).file_uris()) == 3
    for read in (read_table(tmp_path), duck(tmp_path), pa.table(DeltaTable(tmp_path).scan())):
        assert sorted(read.to_pylist(), key=lambda row: row["n"]) == rows.to_pylist()
    write_table(rows[:1], tmp_path, "overwrite")
    assert read_table(tmp_path).to_pylist() == rows[:1].to_pylist()


def test_what_a_partitioned_table_cannot_hold_is_refused(tmp_path):
    write_deltalake(tmp_path, pa.table({"x": [1], "y": ["a"]}), partition_by=["y"])
    with pytest.raises(RamarkError, match="empty text"):
        write_table(pa.table({"x": [1], "y": [""]}), tmp_path, "append")
    with pytest.raises(RamarkError, match=r"partitioning \(by y\)"):
        write_table(pa.table({"x": [1]}), tmp_path, "overwrite")
    assert DeltaTable(tmp_path).version() == 0
