import pytest

from ramark_spark import owners
from ramark_spark.jobs.admin.upkeep import repair_registry, verify_registry
from ramark_spark.tables import storage
from tests.registry.contract import check_summary
from tests.stores.servers import s3  # noqa: F401


@pytest.mark.slow
def test_a_table_whose_log_is_broken_is_rebuilt_in_a_bucket(s3):  # noqa: F811
    registry = "s3://lake/registry to repair"
    owners.add(["acme", "globex"], registry, storage_options=s3)
    storage.write_bytes(f"{registry}/owners/_delta_log/{0:020d}.json", b"{", s3, overwrite=True)
    assert not verify_registry(registry, storage_options=s3).whole
    assert repair_registry(registry, storage_options=s3).whole
    assert owners.list(registry, storage_options=s3)["name"].to_pylist() == ["acme", "globex"]


def test_a_summary_in_a_bucket(s3, monkeypatch):  # noqa: F811
    check_summary("s3://lake/registry with a summary", monkeypatch, storage_options=s3)
