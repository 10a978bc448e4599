"""What a registry does whatever stores it. The Spark tests run the same story on catalog tables."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pyarrow as pa
import pytest
from deltalake import DeltaTable

from ramark_spark.errors import RamarkError
from ramark_spark.registry import Dataset, Registry, ReleaseRecord, summary
from ramark_spark.registry.records import OWNERS

MARKED = Path(__file__).parents[1] / "golden" / "marked"
PROFILE = bytes(range(256)) * 64
HOSTILE = ["=1+1", "<script>", "'; DROP TABLE owners; --", "a`b\\", "${env:HOME}", "{0} %s", "Zoë 株式会社"]
DELICATE = 0.9127555772777217
"""A quick parser of JSON gets this number's last bit wrong."""


def stored_rows(table):
    delta = DeltaTable(table)
    return pa.table(delta.scan()).cast(pa.schema(delta.schema().to_arrow()))


def record(id, owner="acme", dataset="d1", scheme="spread", target="out.csv", layers=None):
    return ReleaseRecord(id, dataset, owner, scheme, 0.3, 1000, 7, target, "local", layers)


def check_whole_story(location, **options):
    registry = Registry.open(location, create=True, **options)
    empty = registry.state()
    assert registry.add_owners(HOSTILE) == len(HOSTILE)
    registry.enrol("d1", HOSTILE[2], lambda: PROFILE)
    first = record("r1", owner=HOSTILE[2], layers=("pairs", "digits"))
    registry.begin_release(replace(first, strength=DELICATE))
    registry.finish_release("r1", version=None, score=17.5, threshold=7.1, traceable=True)

    again = Registry.open(location, **options)
    assert again.state() != empty
    assert again.owner_names() == HOSTILE
    assert again.datasets() == [Dataset("d1", HOSTILE[2], ("spread",))]
    assert again.profile_bytes("d1") == PROFILE
    (release,) = again.ledger().to_pylist()
    assert (release["owner"], release["status"], release["score"]) == (HOSTILE[2], "released", 17.5)
    assert (release["version"], release["layers"], release["strength"]) == (
        None,
        ["pairs", "digits"],
        DELICATE,
    )
    assert abs(datetime.now(UTC) - release["started_at"]) < timedelta(minutes=30)
    with pytest.raises(RamarkError, match="Wrong secret"):
        Registry.open(location, secret="another secret", **options)


def check_summary(location, monkeypatch, **options):
    """A stored summary is used, and replaced. Its rows have no seals, which shows where a row came from."""
    monkeypatch.setattr(summary, "STORE_AFTER", 1)
    monkeypatch.setattr(summary, "_RUN_ROWS", 1)
    for name in "abc":
        Registry.open(location, create=True, **options).add_owners(name)
    rows = Registry.open(location, **options).read().rows(OWNERS)
    assert rows["name"].to_pylist() == ["a", "b", "c"]
    assert rows["seal"].is_null().to_pylist() == [True, True, False]
