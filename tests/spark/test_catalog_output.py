"""Writing to a catalog. Sail stands in for Spark with Delta; classic Spark has Parquet and VARCHAR."""

import pickle
import uuid
from datetime import UTC, datetime
from pathlib import Path

import pyarrow as pa
import pytest

from ramark_spark import OutputExistsError, RamarkError, TableError, ledger, mark, release, sample, trace
from ramark_spark.registry import Registry
from ramark_spark.tables import storage
from ramark_spark.tables.catalog.writing import frame_of, save_table
from ramark_spark.tables.write import catalog_target
from ramark_spark.tables.write.catalog_target import CatalogTarget
from ramark_spark.tables.write.target import Target
from tests.copies.support import FEW_COLUMNS
from tests.release.support import new_registry
from tests.sharing import remembered_bases  # noqa: F401
from tests.simulated import simulated_table
from tests.tiers import full

pytestmark = pytest.mark.spark


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    """The working folder, which also takes the staged shards. Nothing may be left in it."""
    (folder := tmp_path / "scratch").mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setenv("RAMARK_STAGING_DIR", str(folder))
    return folder


def new_schema(spark, folder):
    name = f"s{uuid.uuid4().hex}"
    spark.sql(f"CREATE SCHEMA {name} LOCATION '{folder / name}'").collect()
    return name


def write(spark, name, table, mode="create"):
    target = Target(f"catalog:{name}", mode, spark=spark)
    target.check(table.schema, "job", rows=len(table))
    return target.commit("job", [target.write_shard("job", 0, table)], table.schema)


def test_a_release_goes_into_the_catalog_once(sail, small_model, tmp_path, scratch):
    table, registry = f"{new_schema(sail, tmp_path)}.for_acme", new_registry(tmp_path / "registry")

    def run(**options):
        return release(small_model, registry, "acme", 3000, f"catalog:{table}", spark=sail, **options)

    result = run()
    assert (result.format, result.rows_written, sail.table(table).count()) == ("delta", 3000, 3000)
    found = trace(f"catalog:{table}", registry, spark=sail)
    assert ([match.owner for match in found.matches], found.version) == (["acme"], result.version)
    assert ledger(registry)["target"].to_pylist() == [f"catalog:sail.{table}"]
    with pytest.raises(OutputExistsError):
        run()
    assert run(skip_finished=True).rows_written == run(mode="append").rows_written == 0

    sail.sql(f"DELETE FROM {table}").collect()
    assert run(mode="append").rows_written == sail.table(table).count() == 3000
    sail.table(table).limit(1000).write.insertInto(table, overwrite=True)
    with pytest.raises(TableError, match="holds 1,000 of the 3,000"):
        run(mode="append")
    assert not list(scratch.iterdir())


def test_an_unmarked_sample_goes_there_too(sail, small_model, tmp_path):
    out = f"catalog:{new_schema(sail, tmp_path)}.plain"
    written = [
        sample(small_model, 50, out, mode="append", seed=s, spark=sail).rows_written for s in (0, 0, 1)
    ]
    assert (written, sail.table(out.removeprefix("catalog:")).count()) == ([50, 0, 50], 100)


@pytest.mark.parametrize("server", ["sail", "classic"])
@pytest.mark.parametrize("reaches_shards", [True, False])
def test_every_mode_keeps_names_and_values(server, reaches_shards, request, tmp_path, monkeypatch):
    spark = request.getfixturevalue(server)
    if not reaches_shards:
        monkeypatch.setattr(storage, "for_spark", lambda path: f"file:{tmp_path}/on-another-machine")
    name, moment = f"{new_schema(spark, tmp_path)}.t", datetime(2024, 3, 10, 2, 30)
    table = pa.table({"a.b c": ["x"], "at": [moment], "instant": [moment.replace(tzinfo=UTC)], "n": [2**62]})
    write(spark, name, table)
    write(spark, name, table.select([3, 2, 1, 0]), "append")
    assert spark.table(name).toArrow().to_pylist() == table.to_pylist() * 2
    with pytest.raises(TableError, match="lack its column 'n'"):
        write(spark, name, table.drop_columns("n"), "append")
    for replacement in (table, pa.table({"other": [1.5]})):
        write(spark, name, replacement, "overwrite")
        assert spark.table(name).toArrow().to_pylist() == replacement.to_pylist()


def test_too_many_rows_to_send_name_the_remedy(sail, tmp_path, monkeypatch):
    monkeypatch.setattr(storage, "for_spark", lambda path: f"file:{tmp_path}/on-another-machine")
    monkeypatch.setattr(catalog_target, "MOST_SENT_BYTES", 8)
    with pytest.raises(TableError, match="RAMARK_STAGING_DIR"):
        write(sail, f"{new_schema(sail, tmp_path)}.t", pa.table({"x": [1, 2]}))


def test_a_varchar_limit_is_honoured(classic, tmp_path):
    name = f"{new_schema(classic, tmp_path)}.t"
    classic.sql(f"CREATE TABLE {name} (code VARCHAR(3)) USING parquet")
    write(classic, name, pa.table({"code": ["äöü"]}), "append")
    for mode in ("append", "overwrite"):
        with pytest.raises(TableError, match=r"'code' .* VARCHAR\(3\)"):
            write(classic, name, pa.table({"code": ["four"]}), mode)
    assert [row.code for row in classic.table(name).collect()] == ["äöü"]


def test_what_cannot_go_into_a_catalog_makes_no_local_folder(sail, small_model, tmp_path, scratch):
    registry, schema = new_registry(tmp_path / "registry"), new_schema(sail, tmp_path)
    for out, spark, cause in [
        ("catalog:a.b.c", None, "lasting catalog"),
        ("catalog:a.b.c", sail, "no schema 'a.b'"),
        ("catalog:a..c", sail, "not a catalog name"),
        (f"catalog:{schema}.RAMARK_journal", sail, "inside the registry"),
    ]:
        with pytest.raises(RamarkError, match=cause):
            release(small_model, registry, "acme", 100, out, spark=spark)
    with pytest.raises(RamarkError, match="is a file"):
        storage.write_bytes("catalog:a.b.c", Path(small_model).read_bytes())
    assert not list(scratch.iterdir())


COUNTS = pa.map_(pa.string(), pa.int64())
NESTED = pa.schema(
    {
        "counts": COUNTS,
        "listed": pa.list_(COUNTS),
        "within": pa.struct({"a.b": COUNTS, "n": pa.int64()}),
        "deep": pa.map_(pa.int64(), pa.list_(pa.struct({"value": COUNTS}))),
    }
)


def nested(*maps):
    rows = [
        {"counts": m, "listed": [m], "within": {"a.b": m, "n": 1}, "deep": [(1, [{"value": m}])]}
        for m in maps
    ]
    return pa.Table.from_pylist([*rows, {}], NESTED)


def source():
    table = simulated_table(1500).select(FEW_COLUMNS)
    return table.append_column("counts", pa.array([[("k", n % 4)] for n in range(len(table))], COUNTS))


@pytest.mark.parametrize("server", ["sail", full("classic")])
def test_rows_with_maps_are_compared_at_any_depth(server, request, tmp_path):
    spark = request.getfixturevalue(server)
    name, both = f"{new_schema(spark, tmp_path)}.t", [("a", 1), ("b", None)]

    def append(rows):
        target = Target(f"catalog:{name}", "append", spark=spark)
        target.check(rows.schema, "job", earlier="committed")
        return target.commit("job", [target.write_shard("job", 0, rows)], rows.schema).added

    assert append(nested(both, [], None))
    assert not append(nested(None, both[::-1], []))
    other = nested([("a", 2), ("b", None)], [], None)
    for place, column in enumerate(NESTED.names):
        with pytest.raises(TableError, match="holds 3 of the 4"):
            append(nested(both, [], None).set_column(place, column, other[column]))


@pytest.mark.parametrize("mode", ["append", full("merge")])
def test_a_table_with_a_map_is_marked_twice(sail, mode, tmp_path, scratch):
    name, registry = f"{new_schema(sail, tmp_path)}.copy", new_registry(tmp_path / "registry")
    for _ in range(2):
        result = mark(source(), registry, "acme", f"catalog:{name}", mode=mode, spark=sail)
        assert sail.table(name).count() == result.rows > 1000
    assert not list(scratch.iterdir())


@pytest.mark.parametrize(
    ("kind", "step", "error"),
    [
        (CatalogTarget, "_write", RamarkError),
        (CatalogTarget, "_frame", KeyboardInterrupt),
        (Registry, "finish_release", MemoryError),
    ],
)
def test_no_copy_stays_staged_when_one_fails(sail, kind, step, error, tmp_path, scratch, monkeypatch):
    def fail(*arguments, **options):
        assert list(scratch.glob("*/*.parquet"))
        raise error("stopped")

    registry, out = new_registry(tmp_path / "registry"), f"catalog:{new_schema(sail, tmp_path)}.{{owner}}"
    monkeypatch.setattr(kind, step, fail)
    with pytest.raises(error, match="stopped"):
        mark(source(), registry, ["acme", "globex"], out, spark=sail)
    assert not list(scratch.iterdir())


def test_a_release_that_stops_leaves_nothing_staged(sail, small_model, tmp_path, scratch, monkeypatch):
    def fail(*arguments):
        assert list(scratch.glob("*/*.parquet"))
        raise KeyboardInterrupt

    monkeypatch.setattr(Target, "commit", fail)
    out = f"catalog:{new_schema(sail, tmp_path)}.t"
    with pytest.raises(KeyboardInterrupt):
        release(small_model, new_registry(tmp_path / "registry"), "acme", 1000, out, spark=sail)
    assert not list(scratch.iterdir())


def test_a_task_that_outlives_its_job_stages_nothing(sail, tmp_path, scratch):
    target = Target(f"catalog:{new_schema(sail, tmp_path)}.t", spark=sail)
    with target.staging("job", resumable=False):
        in_a_task = pickle.loads(pickle.dumps(target))
        in_a_task.write_shard("job", 0, nested())
    with pytest.raises(TableError, match="RAMARK_STAGING_DIR"):
        in_a_task.write_shard("job", 1, nested())
    assert not list(scratch.iterdir())


@pytest.mark.parametrize("field", ["plain", "a b"])
def test_a_nested_name_can_call_for_column_mapping(sail, field, monkeypatch):
    """Sail does not check names as Delta's own connector does, so this looks at what is asked for."""
    kind = pa.map_(pa.string(), pa.list_(pa.struct({field: pa.int64()})))
    frame, asked = frame_of(sail, pa.table({"x": pa.array([[("k", [{field: 1}])]], kind)})), []
    monkeypatch.setattr(
        type(frame.write), "saveAsTable", lambda writer, _: asked.append(writer._write.options)
    )
    save_table(frame, ["t"])
    assert asked == [{} if field == "plain" else {"delta.columnMapping.mode": "name"}]
