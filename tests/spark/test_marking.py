"""Spark marks the very rows that the local engine does, and returns no more than its limits allow."""

import uuid

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake

from ramark_spark import RamarkError, TableError, mark, owners, read_table, trace
from ramark_spark.copies import survey
from ramark_spark.engines.spark import results, split
from ramark_spark.engines.spark.copying import open_spark_original
from ramark_spark.tables.options import AUTOMATIC
from tests.copies.support import FEW_COLUMNS, awkward_table, multiset, shuffled
from tests.copies.text_tables import Style, random_rows, seeded
from tests.sharing import remembered_bases  # noqa: F401
from tests.simulated import simulated_table
from tests.tiers import full


@pytest.fixture
def registry(tmp_path, monkeypatch):
    monkeypatch.setattr(survey, "_SAMPLE_ROWS", (3000, 3000))
    owners.add(["acme"], tmp_path / "registry")
    return tmp_path / "registry"


@pytest.mark.parametrize("method", ["withhold", "nudge"])
def test_delta_to_delta_in_one_commit(method, spark, registry, tmp_path):
    table = awkward_table(6000)
    write_deltalake(tmp_path / "source", shuffled(table), partition_by=["region"])
    here = mark(table, registry, "acme", tmp_path / "local", method=method)
    there = mark(
        tmp_path / "source", registry, "acme", tmp_path / "spark", method=method, engine="spark", spark=spark
    )
    assert (there.engine, there.dataset_id, there.score) == ("spark", here.dataset_id, here.score)
    assert multiset(read_table(tmp_path / "spark")) == multiset(read_table(tmp_path / "local"))
    assert DeltaTable(tmp_path / "spark").version() == 0


def test_text_and_its_conversions_are_the_same_on_both_engines(spark, registry, tmp_path):
    Style(";", "\r\n").write(tmp_path / "source.csv", *random_rows(seeded(), ","))
    table = simulated_table(300).select(FEW_COLUMNS).append_column("sum", pa.array(["=1+1"] * 300))
    pq.write_table(table, tmp_path / "source.parquet")
    for name in ("source.csv", "source.parquet"):
        here, there = (
            mark(
                tmp_path / name,
                registry,
                "acme",
                tmp_path / f"{engine}-{name}.csv",
                engine=engine,
                spark=spark,
            )
            for engine in ("local", "spark")
        )
        assert (tmp_path / f"local-{name}.csv").read_bytes() == (tmp_path / f"spark-{name}.csv").read_bytes()
        assert (there.score, there.conversions) == (here.score, here.conversions)
    assert "apostrophe in 'sum'" in str(there)


def test_a_frame_gives_the_same_rows_in_any_partitions(classic, registry, tmp_path):
    write_deltalake(tmp_path / "source", awkward_table(4000))
    mark(tmp_path / "source", registry, "acme", tmp_path / "local")
    frame = classic.read.parquet(*DeltaTable(tmp_path / "source").file_uris())
    mark(frame.repartition(3), registry, "acme", tmp_path / "spark")
    copy, expected = read_table(tmp_path / "spark"), read_table(tmp_path / "local")
    assert (copy.schema, multiset(copy)) == (expected.schema, multiset(expected))

    with pytest.raises(TableError, match="cannot be copied unchanged"):
        mark(frame.selectExpr("*", "parse_json('1') AS v"), registry, "acme", tmp_path / "refused")


def test_from_catalog_to_catalog(sail, registry, tmp_path, monkeypatch):
    monkeypatch.setenv("RAMARK_STAGING_DIR", str(tmp_path))
    schema = f"s{uuid.uuid4().hex}"
    sail.sql(f"CREATE SCHEMA {schema} LOCATION '{tmp_path / schema}'").collect()
    frame = sail.createDataFrame(simulated_table(3000).select(FEW_COLUMNS))
    frame.write.format("delta").saveAsTable(f"{schema}.source")
    source, copy = f"catalog:{schema}.source", f"catalog:{schema}.copy"
    result = mark(source, registry, "acme", copy, spark=sail)
    assert sail.table(f"{schema}.copy").count() == result.rows == 2700
    assert [match.owner for match in trace(copy, registry, spark=sail).matches] == ["acme"]
    with pytest.raises(RamarkError, match="the table to be marked"):
        mark(
            source,
            registry,
            "acme",
            f"catalog:sail.{schema}.source",
            mode="overwrite",
            spark=sail,
        )


def test_many_owners_get_the_rows_that_each_would_get_locally(classic, registry, tmp_path):
    owners.add("globex", registry)
    write_deltalake(tmp_path / "source", simulated_table(3000).select(FEW_COLUMNS))
    names = ["acme", "globex"]
    mark(tmp_path / "source", registry, names, tmp_path / "spark-{owner}", engine="spark", spark=classic)
    copies = [multiset(read_table(tmp_path / f"spark-{name}")) for name in names]
    assert copies[0] != copies[1]
    for name, copy in zip(names, copies, strict=True):
        assert copy == multiset(read_table(mark(tmp_path / "source", registry, name, tmp_path / name).table))


MIB = 1 << 20


@pytest.fixture
def returned(connect, monkeypatch):
    """For each query, the bytes of its largest cell and of all that it returns."""
    kind, sizes = type(connect.range(1)), []
    to_arrow = kind.toArrow

    def measured(frame):
        table = to_arrow(frame)
        cells = (len(cell.as_py() or b"") for c in table.columns if c.type == pa.binary() for cell in c)
        sizes.append((max(cells, default=0), table.nbytes))
        return table

    monkeypatch.setattr(kind, "toArrow", measured)
    return sizes


def with_texts(rows, columns):
    """Texts of random letters, which hardly compress."""
    table, random = simulated_table(rows).select(FEW_COLUMNS), np.random.default_rng(0)
    for place in range(columns):
        letters = random.integers(33, 127, (rows, 160), np.uint8)
        table = table.append_column(f"text {place}", pa.array(letters.view("S160")[:, 0]).cast(pa.string()))
    return table


@pytest.mark.parametrize(
    ("rows", "texts", "partitions", "most"),
    [
        pytest.param(1500, 1, 6, 300_000, id="scaled down"),
        full(40_000, 36, 1, 130 * MIB, id="long texts"),
        full(20_000, 1, 10_000, 8 * MIB, id="10,000 partitions"),
    ],
)
def test_a_mark_returns_little_and_gives_the_local_copy(
    connect, returned, rows, texts, partitions, most, tmp_path
):
    pq.write_table(with_texts(rows, texts), source := tmp_path / "source.parquet", row_group_size=1000)
    owners.add("acme", registry := tmp_path / "registry")
    there = mark(
        connect.read.parquet(str(source)).repartition(partitions), registry, "acme", tmp_path / "spark"
    )
    cell, job = np.max(returned, axis=0)
    print(f"largest cell {cell:,}, largest job {job:,}, all jobs {np.sum(returned, axis=0)[1]:,} bytes")
    assert 0 < cell <= MIB
    assert job <= most

    here = mark(source, registry, "acme", tmp_path / "local")
    assert (there.engine, there.dataset_id, there.score) == ("spark", here.dataset_id, here.score)
    order = [(name, "ascending") for name in FEW_COLUMNS]
    assert read_table(tmp_path / "spark").sort_by(order) == read_table(tmp_path / "local").sort_by(order)


@pytest.mark.parametrize("server", ["connect", "sail"])
def test_a_result_too_large_for_one_job_arrives_whole(server, request, monkeypatch):
    spark = request.getfixturevalue(server)
    sizes = request.getfixturevalue("returned") if server == "connect" else [(MIB, 0)]
    monkeypatch.setattr(results, "JOB_BYTES", 8 * MIB)

    def noise(batch):
        return {number: np.random.default_rng(number).bytes(5 * MIB) for number in batch["id"].to_pylist()}

    def united(parts):
        return {number: content for part in parts for number, content in part.items()}

    original = open_spark_original(spark.range(0, 2, 1, 2), AUTOMATIC, spark)
    assert original.reduce(noise, united) == noise(pa.record_batch({"id": [0, 1]}))
    cell, job = np.max(sizes, axis=0)
    assert (cell, job <= 8 * MIB) == (MIB, True)


@pytest.mark.parametrize(("letters", "tasks"), [(1, 8), (MIB // 100, 10), full(MIB // 50, 12)])
def test_only_tiny_partitions_are_joined(connect, letters, tasks, monkeypatch):
    monkeypatch.setattr(split, "_FEWEST_JOINED", 1)
    frame = connect.range(0, 960, 1, 12).selectExpr("id", f"repeat('x', {letters}) AS text")
    original = open_spark_original(frame, AUTOMATIC, connect)
    assert original.count() == 960
    found = original.reduce(lambda batch: np.array([1, len(batch)]), sum)
    assert found.tolist() == [tasks, 960]
