"""Nested columns in a catalog, and the staging folder after every kind of failure."""

import pickle

import pyarrow as pa
import pytest

from ramark_spark import RamarkError, TableError, mark, release
from ramark_spark.registry import Registry
from ramark_spark.tables.catalog.writing import frame_of, save_table
from ramark_spark.tables.write.catalog_target import CatalogTarget
from ramark_spark.tables.write.target import Target
from tests.copies.support import FEW_COLUMNS
from tests.release.support import new_registry
from tests.sharing import remembered_bases  # noqa: F401
from tests.simulated import simulated_table
from tests.spark.test_catalog_output import new_schema, scratch  # noqa: F401
from tests.tiers import full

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
def test_a_table_with_a_map_is_marked_twice(sail, mode, tmp_path, scratch):  # noqa: F811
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
def test_no_copy_stays_staged_when_one_fails(sail, kind, step, error, tmp_path, scratch, monkeypatch):  # noqa: F811
    def fail(*arguments, **options):
        assert list(scratch.glob("*/*.parquet"))
        raise error("stopped")

    registry, out = new_registry(tmp_path / "registry"), f"catalog:{new_schema(sail, tmp_path)}.{{owner}}"
    monkeypatch.setattr(kind, step, fail)
    with pytest.raises(error, match="stopped"):
        mark(source(), registry, ["acme", "globex"], out, spark=sail)
    assert not list(scratch.iterdir())


def test_a_release_that_stops_leaves_nothing_staged(sail, small_model, tmp_path, scratch, monkeypatch):  # noqa: F811
    def fail(*arguments):
        assert list(scratch.glob("*/*.parquet"))
        raise KeyboardInterrupt

    monkeypatch.setattr(Target, "commit", fail)
    out = f"catalog:{new_schema(sail, tmp_path)}.t"
    with pytest.raises(KeyboardInterrupt):
        release(small_model, new_registry(tmp_path / "registry"), "acme", 1000, out, spark=sail)
    assert not list(scratch.iterdir())


def test_a_task_that_outlives_its_job_stages_nothing(sail, tmp_path, scratch):  # noqa: F811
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
