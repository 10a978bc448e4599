import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from ramark_spark import owners
from ramark_spark.errors import RamarkError, RegistryError
from ramark_spark.jobs.admin.upkeep import repair_registry, rotate_registry, verify_registry
from ramark_spark.registry import Registry
from ramark_spark.registry.stores import catalog as catalog_store
from ramark_spark.tables.catalog.names import name_parts, quoted
from tests.golden.make import SECRET
from tests.registry.contract import MARKED, check_summary, check_whole_story, stored_rows
from tests.registry.faults import TABLES

pytestmark = pytest.mark.spark


def make_schema(spark, name, folder):
    spark.sql(f"CREATE SCHEMA {name} LOCATION '{folder}'").collect()
    return f"catalog:{name}"


def test_whole_story_in_delta_tables(sail, tmp_path):
    location = make_schema(sail, "governance", tmp_path)
    check_whole_story(location, spark=sail)
    assert (tmp_path / "ramark_owners" / "_delta_log").is_dir()

    sail.sql("DROP TABLE governance.ramark_owners").collect()
    with pytest.raises(RamarkError, match="lost rows"):
        owners.list(location, spark=sail)


def test_a_summary_in_a_catalog(sail, tmp_path, monkeypatch):
    check_summary(make_schema(sail, "summarised", tmp_path), monkeypatch, spark=sail)


def test_repair_and_rotation_in_a_catalog(sail, tmp_path):
    location = make_schema(sail, "upkeep", tmp_path)
    owners.add("acme", location, spark=sail)
    kept = verify_registry(location, spark=sail).digest
    sail.sql("INSERT INTO upkeep.ramark_journal VALUES (2, 'forged', 'owners', 1)").collect()
    sail.sql("INSERT OVERWRITE upkeep.ramark_owners SELECT * FROM upkeep.ramark_owners LIMIT 0").collect()
    assert len(verify_registry(location, spark=sail).damage) == 2
    assert repair_registry(location, spark=sail).whole
    rotate_registry(location, spark=sail, new_secret="a second secret for the catalog")
    status = verify_registry(location, spark=sail, secret="a second secret for the catalog", digest=kept)
    assert (status.whole, status.owners, status.secrets) == (True, 1, 2)


def test_jobs_that_make_a_registry_at_once_all_succeed(sail, tmp_path):
    location, names = make_schema(sail, "raced", tmp_path), ["a", "b", "c"]
    barrier = threading.Barrier(len(names))

    def add(name):
        barrier.wait()
        return owners.add(name, location, spark=sail)

    with ThreadPoolExecutor(len(names)) as pool:
        assert list(pool.map(add, names)) == [1, 1, 1]
    assert sorted(owners.list(location, spark=sail)["name"].to_pylist()) == names


def test_of_jobs_that_rotate_at_once_one_wins(sail, tmp_path):
    location, barrier = make_schema(sail, "rotated_twice", tmp_path), threading.Barrier(2)
    owners.add("acme", location, spark=sail)

    def rotate(secret):
        barrier.wait()
        with suppress(RamarkError):
            return rotate_registry(location, spark=sail, new_secret=secret) and secret

    with ThreadPoolExecutor(2) as pool:
        (winner,) = filter(None, pool.map(rotate, ["1" * 64, "2" * 64]))
    assert rotate_registry(location, spark=sail, secret=winner, new_secret="3" * 64).damage == []


def test_repair_encrypts_what_an_earlier_version_left_in_a_catalog(sail, tmp_path):
    location = make_schema(sail, "earlier", tmp_path)
    for table in TABLES:
        rows = sail.createDataFrame(stored_rows(MARKED / "registry" / table).combine_chunks())
        rows.write.format("delta").saveAsTable(f"earlier.ramark_{table}")
    assert verify_registry(location, spark=sail, secret=SECRET).unencrypted == ["source"]
    status = repair_registry(location, spark=sail, secret=SECRET)
    assert (status.whole, status.unencrypted, "VACUUM" in status.changes[-1]) == (True, [], True)
    assert not any(b"north" in row.profile for row in sail.table("earlier.ramark_datasets").collect())


def test_the_files_of_a_catalog_registry_are_no_place_for_an_output(sail, tmp_path):
    location = make_schema(sail, "guarded", tmp_path)
    owners.add("acme", location, spark=sail)
    with pytest.raises(RamarkError, match="inside the registry"):
        owners.export_key("acme", location, tmp_path / "ramark_owners" / "acme.key", spark=sail)


def test_a_journal_that_another_job_has_made_but_not_yet_filled(sail, tmp_path, monkeypatch):
    monkeypatch.setattr(catalog_store, "_PAUSES", (0.0,), raising=False)
    location = make_schema(sail, "unfilled", tmp_path)
    columns = "format bigint, fingerprint string, table_name string, batch bigint"
    sail.sql(f"CREATE TABLE unfilled.ramark_journal ({columns}) USING delta").collect()
    assert owners.add("acme", location, spark=sail) == 1


def test_a_journal_that_another_job_has_committed_but_not_yet_listed(sail, tmp_path, monkeypatch):
    """Spark's Delta connector commits first and tells the catalog second. Sail is held in that state here."""
    location = make_schema(sail, "unlisted", tmp_path)
    Registry.open(location, spark=sail, create=True)
    exists, asked = catalog_store.CatalogStore._exists, []

    def listed_late(store, table):
        asked.append(table)
        return asked.count("journal") > 3 and exists(store, table)

    monkeypatch.setattr(catalog_store.CatalogStore, "_exists", listed_late)
    assert owners.add("acme", location, spark=sail) == 1


def test_a_catalog_fails_as_a_registry(sail):
    with pytest.raises(RegistryError, match="not a catalog name"):
        owners.list("catalog:a..b", spark=sail)


def test_whole_story_on_a_spark_without_delta(classic, tmp_path):
    check_whole_story(make_schema(classic, "plain", tmp_path), spark=classic)


def test_a_schema_that_is_absent_or_in_use_is_refused(classic, tmp_path):
    with pytest.raises(RamarkError, match="no schema"):
        owners.add(["acme"], "catalog:absent; DROP SCHEMA default; --", spark=classic)
    location = make_schema(classic, "in_use", tmp_path)
    classic.sql("CREATE TABLE in_use.ramark_owners (mine int) USING parquet")
    with pytest.raises(RamarkError, match="not a registry"):
        owners.add(["acme"], location, spark=classic)


def test_no_registry_is_made_in_a_catalog_that_ends_with_the_process(classic):
    with pytest.raises(RamarkError, match="lasting catalog"):
        Registry.open("catalog:default", create=True)


def test_names_are_quoted_part_by_part():
    assert quoted(*name_parts("main.`a.b``c`.x; --")) == "`main`.`a.b``c`.`x; --`"
    for bad in ["", "a..b", "a.`b", "a.${env:HOME}"]:
        with pytest.raises(RamarkError):
            quoted(*name_parts(bad))
