"""Spark clears no leak of a forgotten data set, and a registry in a catalog can forget."""

import pytest

from ramark_spark import RamarkError, forget_dataset, ledger, mark, owners, trace
from ramark_spark.spark import owner_scores
from tests.copies.support import FEW_COLUMNS
from tests.sharing import remembered_bases  # noqa: F401
from tests.simulated import simulated_table

pytestmark = pytest.mark.spark


@pytest.fixture(scope="module")
def loans():
    return simulated_table(4000).select(FEW_COLUMNS)


@pytest.fixture
def registry(loans, tmp_path):
    owners.add(["acme", "globex"], tmp_path / "registry")
    mark(loans, tmp_path / "registry", "acme", tmp_path / "leak", name="loans")
    return tmp_path / "registry"


def test_a_later_version_does_not_clear_its_leak(classic, loans, registry, tmp_path):
    forget_dataset("loans", registry)
    mark(loans[1:], registry, "globex", tmp_path / "later", name="loans")
    result = trace(tmp_path / "leak", registry, engine="spark", spark=classic)
    assert (result.verdict, result.forgotten) == ("inconclusive", ["loans"])
    with pytest.raises(RamarkError, match=r"look like a clearance.*loans, which was forgotten"):
        owner_scores(loans, registry, spark=classic)


def test_scores_with_an_inherited_mark_say_that_the_heir_is_missing(classic, registry, tmp_path, caplog):
    mark(tmp_path / "leak", registry, "globex", tmp_path / "heir", name="returned")
    forget_dataset("returned", registry)
    assert owner_scores(tmp_path / "heir", registry, spark=classic).where("named").count() == 0
    assert "An owner may be missing from the scores" in caplog.text


def test_a_registry_in_a_catalog_forgets(sail, loans, tmp_path):
    sail.sql(f"CREATE SCHEMA forgetful LOCATION '{tmp_path / 'schema'}'").collect()
    registry = "catalog:forgetful"
    owners.add("acme", registry, spark=sail)
    copy = mark(loans, registry, "acme", tmp_path / "leak", name="loans", engine="local", spark=sail).table
    before = ledger(registry, spark=sail)
    assert all(row.profile for row in sail.table("forgetful.ramark_datasets").collect())

    status = forget_dataset("loans", registry, spark=sail)
    assert (status.whole, "VACUUM" in status.changes[-1]) == (True, True)
    assert [bool(row.profile) for row in sail.table("forgetful.ramark_datasets").collect()] == [False]
    assert ledger(registry, spark=sail) == before
    result = trace(copy, registry, engine="local", spark=sail)
    assert (result.verdict, result.forgotten) == ("inconclusive", ["loans"])
