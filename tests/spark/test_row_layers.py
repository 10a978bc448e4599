"""Digits and lots give the same scores and rows on Spark as locally, in a table larger than its sample."""

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from ramark_spark import mark, owners, read_table, release, trace
from ramark_spark.auditing import edits
from ramark_spark.jobs.trace import listing
from ramark_spark.tracing import matched
from tests.copies.support import multiset
from tests.simulated import keyed_table, simulated_table
from tests.spark.test_tracing import assert_same


@pytest.fixture(autouse=True)
def small_sample(monkeypatch):
    monkeypatch.setattr(matched, "SAMPLE_CELLS", 40_000)


def write_in_parts(table, folder):
    folder.mkdir()
    for number, start in enumerate(range(0, len(table), 4000)):
        pq.write_table(table.slice(start, 4000), folder / f"part-{number}.parquet")
    return folder


def said(result):
    return [(match.owner, match.layers, match.rows) for match in result.matches]


@pytest.fixture(scope="module")
def needle(small_model, tmp_path_factory):
    """A folder with a registry, and a haystack that holds 200 of acme's rows."""
    folder = tmp_path_factory.mktemp("needle")
    owners.add(["acme", "globex"], folder / "registry")
    release(small_model, folder / "registry", "acme", 200, folder / "given.parquet")
    given = read_table(folder / "given.parquet")
    write_in_parts(
        edits.pool([given, simulated_table(11_800, seed=3).cast(given.schema)]), folder / "haystack"
    )
    return folder


def test_digits(classic, needle, tmp_path):
    here, there = (
        trace(needle / "haystack", needle / "registry", engine=engine, rows_out=tmp_path / engine)
        for engine in ("local", "spark")
    )
    assert said(here) == [("acme", ("digits",), pytest.approx(200, abs=10))]
    assert_same(there, here)
    assert said(there) == said(here)
    assert here.rows_listed >= 190
    assert multiset(read_table(tmp_path / "spark")) == multiset(read_table(tmp_path / "local"))


def test_a_dataframes_rows_are_listed_up_to_the_cap(connect, needle, tmp_path, monkeypatch):
    monkeypatch.setattr(listing, "MOST_ROWS", 120)
    frame = connect.read.parquet(str(needle / "haystack")).repartition(3)
    trace(frame, needle / "registry", rows_out=tmp_path / "found.parquet")
    rows, given = read_table(tmp_path / "found.parquet"), read_table(needle / "given.parquet")
    assert len(rows) == 120
    assert (multiset(rows.select(given.column_names)) & multiset(given)).total() >= 116


def test_rows_are_listed_in_a_catalog(sail, needle, tmp_path):
    sail.sql(f"CREATE SCHEMA listed LOCATION '{tmp_path}/schema'").collect()
    frame = sail.read.parquet(str(needle / "haystack"))
    result = trace(frame, needle / "registry", spark=sail, rows_out="catalog:listed.found")
    assert sail.table("listed.found").where("ramark_owner = 'acme'").count() == result.rows_listed >= 190


def test_lots_by_key_and_by_cells(classic, tmp_path):
    registry, copies = tmp_path / "registry", []
    owners.add(["acme", "globex", "initech"], registry)
    for owner in ("acme", "globex"):
        mark(keyed_table(12_000), registry, owner, tmp_path / f"{owner}.parquet")
        copies.append(read_table(tmp_path / f"{owner}.parquet"))
    union = pa.Table.from_pandas(pa.concat_tables(copies).to_pandas().drop_duplicates(), preserve_index=False)
    for name, table in {"keyed": union, "keyless": union.drop_columns("loan_id")}.items():
        folder = write_in_parts(table, tmp_path / name)
        here, there = (trace(folder, registry, engine=engine) for engine in ("local", "spark"))
        assert {match.owner for match in here.matches if "lots" in match.layers} == {"acme", "globex"}
        assert_same(there, here)
        assert said(there) == said(here)
