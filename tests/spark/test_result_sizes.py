"""What reaches the driver stays within Spark's limits, on a row and on a job, for any table."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from ramark_spark import mark, owners, read_table
from ramark_spark.engines.spark import results
from ramark_spark.engines.spark.copying import open_spark_original
from ramark_spark.tables.options import AUTOMATIC
from tests.copies.support import FEW_COLUMNS
from tests.sharing import remembered_bases  # noqa: F401
from tests.simulated import simulated_table
from tests.tiers import full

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
        full(2000, 0, 1000, MIB, id="1,000 partitions"),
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
