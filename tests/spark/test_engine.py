"""The engine brings every cell to a kernel exactly once, as the local readers would."""

import json
import os
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import write_deltalake
from pyspark.sql.pandas.types import from_arrow_schema

from ramark_spark.engines.spark import keys as spark_keys
from ramark_spark.engines.spark import open as spark_open
from ramark_spark.engines.spark import sample as spark_sample
from ramark_spark.engines.spark.open import FrameTable, frame_table
from ramark_spark.engines.spark.parcel import Parcels
from ramark_spark.engines.spark.run import run
from ramark_spark.engines.spark.sample import sample_frame
from ramark_spark.engines.spark.split import split
from ramark_spark.engines.spark.suspect import open_spark_suspect
from ramark_spark.errors import RamarkError
from ramark_spark.profile.keys import decoy_material
from ramark_spark.tables.catalog.description import catalog_aliases
from ramark_spark.tables.catalog.names import catalog_tables
from ramark_spark.tables.catalog.session import spark_errors
from ramark_spark.tables.options import ReadOptions
from ramark_spark.tables.source import open_table, read_table
from tests.spark.kernels import RowCensus, cells, first_bytes
from tests.tiers import full

pytestmark = pytest.mark.spark

EVERYTHING = 10**9


def assert_reads_as(suspect, table):
    sample, total = suspect.sample(EVERYTHING)
    assert (total, sample.column_names) == (len(table), table.column_names), suspect.name
    assert cells(sample) == cells(table), suspect.name
    census = RowCensus(table.column_names[::-1])
    assert np.array_equal(suspect.fold(census), census(table)), suspect.name


@pytest.fixture(scope="module")
def awkward():
    rows = range(300)
    night = datetime(2024, 3, 10, 1)  # Clocks in America jump an hour later.
    return pa.table(
        {
            "a.b": [row / 7 for row in rows],
            "back`tick": [2**62 + row if row % 5 else None for row in rows],
            "A.B": [Decimal(row).scaleb(-2) for row in rows],
            "'; -- ${x}": [f"é{row}" for row in rows],
            "instant": pa.array([night + timedelta(hours=row) for row in rows], pa.timestamp("us", "UTC")),
            "wall clock": [night + timedelta(minutes=row) for row in rows],
            "day": [date(2024, 1, 1) + timedelta(row) for row in rows],
            "c0": [row % 3 == 0 for row in rows],
        }
    )


def test_a_dataframe_with_odd_names_and_types_in_any_zone(spark, awkward):
    schema = from_arrow_schema(awkward.schema, prefer_timestamp_ntz=True)
    frame = (
        spark.createDataFrame(awkward, schema)
        .repartition(3)
        .selectExpr("interval '1' year AS unreadable", "*")
    )
    zone = spark.conf.get("spark.sql.session.timeZone")
    spark.conf.set("spark.sql.session.timeZone", "America/Los_Angeles")
    try:
        settings = spark.conf.getAll
        assert_reads_as(open_spark_suspect(frame), awkward)
        assert spark.conf.getAll == settings
    finally:
        spark.conf.set("spark.sql.session.timeZone", zone)


def test_repeated_names_and_no_rows(classic):
    frame = classic.range(3).selectExpr("id AS x", "-id AS x")
    assert_reads_as(open_spark_suspect(frame), pa.table({"x": [0, 1, 2], "x_2": [0, -1, -2]}))
    assert_reads_as(open_spark_suspect(frame.limit(0)), pa.table({"x": [], "x_2": []}))
    assert open_spark_suspect(classic.range(3).selectExpr("interval '1' year")).sample(100)[1] == 3


def test_a_dataframe_is_sampled_uniformly_and_repeatably(spark):
    frame = spark.range(0, 100_000, 1, 3).selectExpr("id", "struct(id) AS nested")
    sample, total = sample_frame(frame, 2000, seed=1)
    assert (len(sample), total, sample.column_names) == (2000, 100_000, ["id", "nested"])
    assert np.all(np.abs(np.bincount(sample["id"].to_numpy() // 10_000) - 200) < 60)
    assert sample.equals(sample_frame(frame, 2000, seed=1)[0])
    assert not sample.equals(sample_frame(frame, 2000, seed=2)[0])


def test_parquet_pieces_give_the_local_sample(spark, awkward, tmp_path, monkeypatch):
    monkeypatch.setattr(spark_open, "PIECE_BYTES", 4000)
    pq.write_to_dataset(awkward, tmp_path, partition_cols=["c0"], row_group_size=40)
    suspect, local = open_spark_suspect(tmp_path, spark=spark), open_table(tmp_path)
    assert suspect.sample(50 * awkward.num_columns) == local.sample(50)
    census = RowCensus(local.schema.names)
    assert np.array_equal(suspect.fold(census), census(local.read()))
    assert suspect.fingerprint() == local.fingerprint()


@pytest.mark.parametrize("server", ["classic", "sail"])
def test_delta_is_pinned_and_travels_in_time(server, request, tmp_path):
    spark = request.getfixturevalue(server)
    first = pa.table({"x": [1.5, 2.5]})
    write_deltalake(tmp_path, first)
    pinned, between = open_spark_suspect(tmp_path, spark=spark), datetime.now(UTC)
    write_deltalake(tmp_path, pa.table({"x": [9.0]}), mode="overwrite")

    assert isinstance(pinned.table, FrameTable) == (server == "sail")
    assert_reads_as(pinned, first)
    assert pinned.fingerprint() == open_table(tmp_path, ReadOptions(version=0)).fingerprint()
    for options, version in [({}, 1), ({"version": 0}, 0), ({"timestamp": between}, 0)]:
        assert open_spark_suspect(tmp_path, ReadOptions(**options), spark).version == version
    with pytest.raises(RamarkError, match="no version 7"):
        open_spark_suspect(tmp_path, ReadOptions(version=7), spark)


@pytest.mark.data
@pytest.mark.parametrize("server", [full("classic"), "sail"])
def test_delta_tables_of_other_writers_read_cell_by_cell(server, request, other_writers_tables):
    spark = request.getfixturevalue(server)
    paths = sorted(other_writers_tables.iterdir())
    assert paths
    for path in paths:
        suspect, table = open_spark_suspect(path, spark=spark), read_table(path)
        if (server, path.name) == ("sail", "basic-decimal-table"):
            # Sail reads one 20-digit decimal of this table with a double's precision.
            column = table.column_names[-1]
            found, expected = (sorted(rows[column].to_pylist()) for rows in (suspect.sample(99)[0], table))
            assert found == pytest.approx(expected, rel=Decimal("1e-15"))
        else:
            assert_reads_as(suspect, table)
        assert suspect.version == open_table(path).version


def test_a_catalog_table_by_name_and_version(sail, tmp_path):
    sail.sql(f"CREATE SCHEMA lake LOCATION '{tmp_path}'").collect()
    sail.range(2).write.format("delta").saveAsTable("lake.leak")
    sail.range(2, 3).write.insertInto("lake.leak")
    assert catalog_tables("catalog:lake", sail) == ["catalog:lake.leak"]
    latest = open_spark_suspect("lake.leak", spark=sail)
    earlier = open_spark_suspect("catalog:lake.leak", ReadOptions(version=latest.version - 1), sail)
    assert_reads_as(latest, pa.table({"id": [0, 1, 2]}))
    assert_reads_as(earlier, pa.table({"id": [0, 1]}))


def test_a_name_and_a_path_agree_on_the_version_at_a_time(sail, tmp_path, monkeypatch):
    write_deltalake(tmp_path, pa.table({"x": [1]}))
    between = datetime.now(UTC)
    write_deltalake(tmp_path, pa.table({"x": [2]}), mode="overwrite")
    sail.sql(f"CREATE TABLE copied USING delta LOCATION '{tmp_path}'").collect()
    sql = sail.sql

    def with_history(query):
        """Sail lacks these two statements. Delta's history dates a commit by its file, here a later copy's.

        https://docs.delta.io/latest/delta-batch.html#query-an-older-snapshot-of-a-table-time-travel
        """
        if query.startswith("DESCRIBE DETAIL"):
            return sql("SELECT 'an id' AS id")
        if query.startswith("DESCRIBE HISTORY"):
            return sql("SELECT id AS version, timestamp'2001-01-01' AS timestamp FROM range(2)")
        return sql(query)

    monkeypatch.setattr(sail, "sql", with_history)
    for table in ("catalog:copied", tmp_path):
        assert open_spark_suspect(table, ReadOptions(timestamp=between), sail).version == 0
    assert open_table(tmp_path, ReadOptions(timestamp=between)).version == 0
    assert [os.path.normpath(alias) for alias in catalog_aliases("catalog:copied", sail)] == [
        "catalog:sail.default.copied",
        str(tmp_path),
    ]


@pytest.mark.parametrize("reaches_log", [True, False])
def test_a_table_that_refuses_time_travel_is_read_as_it_stands(
    sail, tmp_path, monkeypatch, caplog, reaches_log
):
    """A row filter or a column mask also blocks DESCRIBE HISTORY, which Sail lacks anyway.

    https://docs.databricks.com/aws/en/error-messages/row-level-security-column-mask-feature-not-supported-error-class
    """
    write_deltalake(tmp_path, table := pa.table({"x": [1]}))
    name = f"filtered_{reaches_log}".lower()
    sail.sql(f"CREATE TABLE {name} USING delta LOCATION '{tmp_path}'").collect()
    if not reaches_log:
        monkeypatch.setattr("ramark_spark.tables.catalog.versions.is_delta", lambda *_: False)
    reader = type(sail.read)
    read = reader.table
    monkeypatch.setattr(
        reader, "table", lambda self, name: read(self, "refused" if "versionAsOf" in self._options else name)
    )
    suspect = open_spark_suspect(f"catalog:{name}", spark=sail)
    assert_reads_as(suspect, table)
    assert (suspect.version, suspect.fingerprint()) == (None, None)
    assert "row filter" in caplog.text
    with pytest.raises(RamarkError, match="version 0" if reaches_log else "history"):
        open_spark_suspect(f"catalog:{name}", ReadOptions(version=0), sail)


def test_nested_columns_reach_the_sample_and_the_kernels(spark):
    from pyspark.ml.linalg import Vectors, VectorUDT
    from pyspark.sql.types import StructType

    vectors = [Vectors.dense([1, 2]), None, Vectors.sparse(3, {2: 5.0})]
    frame = spark.createDataFrame(
        [(v,) for v in vectors], StructType().add("vector", VectorUDT())
    ).selectExpr(
        "vector",
        "named_struct('a', 1, 'at', timestamp'2024-01-01 00:00:00Z') AS struct",
        "array(1.5D, null) AS array",
        "if(vector IS NULL, null, named_struct('a', 1)) AS sometimes",
        "map('k', array('v')) AS map",
        """parse_json('{"a": [1, "b"]}') AS variant""",
        "named_struct('a', 1, 'a', parse_json('2')) AS awkward",
    )
    constants = {
        "struct": {"a": 1, "at": datetime(2024, 1, 1, tzinfo=UTC)},
        "array": [1.5, None],
        "map": [("k", ["v"])],
        "variant": '{"a":[1,"b"]}',
        "awkward": '{"a":1,"a":2}',
    }
    suspect = open_spark_suspect(frame)
    sample, _ = suspect.sample(EVERYTHING)
    assert sample.to_pylist() == [
        {"vector": v, "sometimes": v and {"a": 1}, **constants} for v in ([1, 2], None, [0, 0, 5])
    ]
    census = RowCensus(sample.column_names)
    assert np.array_equal(suspect.fold(census), census(sample))


@pytest.mark.parametrize("form", ["frame", "files"])
def test_the_sample_is_bounded_in_bytes(classic, form, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(spark_sample, "SAMPLE_BYTES", 200_000)
    monkeypatch.setattr(spark_sample, "FEWEST_ROWS", 200)
    rows = range(2000)
    table = pa.table({"id": rows, "note": ["n" * 200] * 2000, "blob": [["b" * 5000]] * 2000})
    pq.write_table(table, path := tmp_path / "t.parquet")
    sample, total = open_spark_suspect(classic.read.parquet(str(path)) if form == "frame" else path).sample(
        EVERYTHING
    )
    assert (sample.column_names, total) == (["id", "note"], 2000)
    assert 500 < len(sample) <= 1000
    assert abs(np.mean(sample["id"].to_numpy()) - 1000) < 100
    assert "'blob'" in caplog.text


@pytest.mark.parametrize("shredded", [False, True])
def test_variants_in_files_read_as_spark_spells_them(classic, tmp_path, shredded):
    """https://github.com/delta-io/delta/blob/master/protocol_rfcs/accepted/variant-shredding.md"""
    cells = [
        '{"a":1,"b":[2.5,"x",null],"c":{"d":true}}',
        '{"a":"%s","e":-70000}' % ("é" * 99),
        "[]",
        "7",
        None,
    ]
    frame = classic.createDataFrame(pa.table({"v": cells})).coalesce(1).selectExpr("parse_json(v) AS v")
    settings = {
        "spark.sql.variant.writeShredding.enabled": str(shredded),
        "spark.sql.variant.forceShreddingSchemaForTest": "a long, b array<string>, c struct<d: boolean>",
    }
    for name, value in settings.items():
        classic.conf.set(name, value)
    try:
        frame.write.parquet(str(folder := tmp_path / "t"))
    finally:
        for name in settings:
            classic.conf.unset(name)
    (file,) = folder.glob("*.parquet")
    assert ("typed_value" in str(pq.read_schema(file))) == shredded
    assert read_table(file)["v"].to_pylist() == cells

    features = ["variantType", *["variantShredding"] * shredded]
    schema = {
        "type": "struct",
        "fields": [{"name": "v", "type": "variant", "nullable": True, "metadata": {}}],
    }
    actions = {
        "protocol": {
            "minReaderVersion": 3,
            "minWriterVersion": 7,
            "readerFeatures": features,
            "writerFeatures": features,
        },
        "metaData": {
            "id": "t",
            "format": {"provider": "parquet", "options": {}},
            "schemaString": json.dumps(schema),
            "partitionColumns": [],
            "configuration": {},
        },
        "add": {
            "path": file.name,
            "size": file.stat().st_size,
            "partitionValues": {},
            "modificationTime": 0,
            "dataChange": True,
        },
    }
    (folder / "_delta_log").mkdir()
    log = "".join(json.dumps({name: action}) + "\n" for name, action in actions.items())
    (folder / "_delta_log" / f"{0:020d}.json").write_text(log)
    assert read_table(folder)["v"].to_pylist() == cells


def test_sail_hands_over_nested_columns_too(sail):
    frame = sail.sql("SELECT named_struct('a', 1) AS s, array(1.5D) AS a, array('x') AS t, map('k', 2) AS m")
    sample, _ = open_spark_suspect(frame).sample(EVERYTHING)
    assert sample.to_pylist() == [{"s": {"a": 1}, "a": [1.5], "t": ["x"], "m": [("k", 2)]}]


def test_a_failure_gives_its_java_cause():
    from py4j.protocol import Py4JError

    wrapped = (
        "An error occurred while calling o9.getResult.\n: SparkException: Exception thrown in awaitResult:"
    )
    for cause in ("java.lang.OutOfMemoryError: Java heap space", "java.io.IOException: No space left"):
        with pytest.raises(RamarkError, match=cause), spark_errors("read"):
            raise Py4JError(
                f"{wrapped}\n\tat a.b\nCaused by: SparkException: Job aborted\nCaused by: {cause}"
            )


def test_a_view_has_no_versions(classic):
    classic.range(3).createOrReplaceTempView("`odd view`")
    suspect = open_spark_suspect("odd view")
    assert (suspect.sample(100)[1], suspect.version) == (3, None)
    with pytest.raises(RamarkError, match="no versions"):
        open_spark_suspect("odd view", ReadOptions(version=0))
    for missing in ["no.such_table", "catalog:no_such_table", "missing.csv", "missing/leak.parquet"]:
        with pytest.raises(RamarkError, match=r"does not exist|cannot be found"):
            open_spark_suspect(missing)


def test_text_files_read_as_they_do_locally(classic, tmp_path):
    path = tmp_path / "leak.csv"
    path.write_text("Sales\n\nprice;größe\n1,5;2\n2,5;3\n", encoding="utf-16")
    assert_reads_as(open_spark_suspect(path), read_table(path))


def test_a_file_lost_during_the_read_is_one_clear_error(spark, tmp_path):
    write_deltalake(tmp_path, pa.table({"x": [1.0]}))
    suspect = open_spark_suspect(tmp_path, spark=spark)
    next(tmp_path.glob("*.parquet")).unlink()
    with pytest.raises(RamarkError, match=r"^A Spark worker finds no file .*share\.$"):
        suspect.fold(RowCensus(["x"]))


def test_keys_are_scored_in_order_across_blocks_and_parcels(spark, monkeypatch):
    monkeypatch.setattr(spark_keys, "BLOCK_KEYS", 64)
    monkeypatch.setattr(spark_keys, "PARCEL_BYTES", 8 * 999)
    material = decoy_material(1001, 8)
    assert np.array_equal(spark_keys.score_keys(spark, first_bytes, material), first_bytes(material))
    assert len(spark_keys.score_keys(spark, first_bytes, material[:0])) == 0


def test_on_connect_keys_travel_as_artifacts_and_not_in_the_plan(connect):
    key = b"not for the query history"

    def task(batches):
        yield pa.record_batch({"length": [len(key) * len(list(batches))]})

    with Parcels(connect) as parcels:
        frame = run(split(frame_table(connect.range(0, 1, 1, 1)), ["id"]), task, "length long", parcels)
    # The local file is gone by now, so the task can only have the artifact.
    assert frame.collect()[0].length == len(key)
    assert key not in frame._plan.to_proto(connect.client).SerializeToString()
