"""A registry and a key of format 2 open whole, and trace."""

import pytest

from ramark_spark import detect, ledger, owners, trace
from ramark_spark.jobs.admin.upkeep import verify_registry
from tests.golden.registry2.make import HERE, NEW_SECRET, V1, assemble


@pytest.fixture
def registry(tmp_path, monkeypatch):
    monkeypatch.setenv("RAMARK_SECRET", NEW_SECRET)
    return assemble(tmp_path / "registry")


def test_the_registry_is_whole_and_has_its_digest(registry):
    status = verify_registry(registry)
    assert (status.whole, status.format, status.secrets) == (True, 2, 2)
    assert status.digest == (HERE / "digest.txt").read_text().strip()
    assert owners.list(registry)["name"].to_pylist() == ["ann", "Zoë", "cy", "dee", "eve"]
    assert ledger(registry)["owner"].to_pylist() == ["ann", "Zoë", "dee"]


def test_the_new_secret_traces_the_releases_of_both(registry):
    for owner, table in {"ann": V1 / "ann", "Zoë": V1 / "zoe.parquet", "dee": HERE / "dee.parquet"}.items():
        assert [match.owner for match in trace(table, registry).matches] == [owner]


def test_the_key_detects_its_owner_alone():
    assert [match.owner for match in detect(HERE / "dee.parquet", HERE / "dee.key").matches] == ["dee"]
    assert not detect(V1 / "ann", HERE / "dee.key").matches
