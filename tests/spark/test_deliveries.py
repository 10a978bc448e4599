"""A data set lasts on Spark too: in merges, in a stream, and with a registry in a catalog."""

import shutil

import pyarrow.parquet as pq
import pytest
from deltalake import write_deltalake

from benchmarks.months import changed_fates, changed_moves
from ramark_spark import ledger, mark, owners, read_table, verify_registry
from tests.copies.conftest import registry, small_samples  # noqa: F401
from tests.copies.support import multiset
from tests.deliveries.support import batch, change, named, snapshots
from tests.sharing import remembered_bases  # noqa: F401


@pytest.mark.usefixtures("small_samples")
def test_merges_give_the_rows_of_the_local_engine(classic, registry, tmp_path):  # noqa: F811
    source, twin = tmp_path / "source", shutil.copytree(registry, tmp_path / "twin")
    for number in range(1, 6):
        write_deltalake(source, batch(number, 800), mode="append", partition_by=["month"])
    for delivery in (1, 2):
        here = mark(source, twin, "acme", tmp_path / "local", mode="merge")
        there = mark(
            source, registry, "acme", tmp_path / "spark", mode="merge", engine="spark", spark=classic
        )
        assert (there.delivery, there.rows_compared, there.dropped) == (delivery, here.rows_compared, [])
        assert multiset(read_table(there.table)) == multiset(read_table(here.table))
        if delivery == 1:
            change(source)
    assert there.rows_compared < 1000


def test_a_nudged_table_is_merged_with_its_earlier_values(classic, registry, tmp_path):  # noqa: F811
    sources, copies = snapshots(2, rows=800), []
    for source, engine in zip(sources, ({}, {"engine": "spark", "spark": classic}), strict=True):
        write_deltalake(tmp_path / "source", source, mode="overwrite")
        mark(tmp_path / "source", registry, "acme", tmp_path / "copy", method="nudge", mode="merge", **engine)
        copies.append(read_table(tmp_path / "copy"))
    assert changed_moves(sources, copies) == 0 < changed_moves(sources, [sources[0], copies[1]])


def test_a_stream_is_delivered_batch_by_batch(classic, registry, tmp_path):  # noqa: F811
    (inbox := tmp_path / "inbox").mkdir()
    out = tmp_path / "copy"

    def deliver(rows, number):
        if not rows.isEmpty():
            mark(rows, registry, "acme", out, name="events", mode="append")

    for number, rows in enumerate((2000, 100), 1):
        pq.write_table(batch(number, rows), inbox / f"{number}.parquet")
        stream = classic.readStream.schema(classic.read.parquet(str(inbox)).schema).parquet(str(inbox))
        writer = stream.writeStream.foreachBatch(deliver).option(
            "checkpointLocation", str(tmp_path / "state")
        )
        writer.trigger(availableNow=True).start().awaitTermination()
    assert ledger(registry)["delivery"].to_pylist() == [1, 2]
    assert named(out, registry) == ["acme"]


def test_a_registry_in_a_catalog_keeps_fates_and_erases(sail, tmp_path):
    sail.sql(f"CREATE SCHEMA lasting LOCATION '{tmp_path / 'schema'}'").collect()
    owners.add("acme", "catalog:lasting", spark=sail)
    sources = snapshots(2, rows=1000)
    results = [
        mark(source, "catalog:lasting", "acme", tmp_path / f"{month}.parquet", spark=sail)
        for month, source in enumerate(sources)
    ]
    assert changed_fates(sources, [read_table(each.table) for each in results]) == 0
    assert sorted(bool(row.profile) for row in sail.table("lasting.ramark_datasets").collect()) == [
        False,
        True,
    ]
    assert verify_registry("catalog:lasting", spark=sail).whole
