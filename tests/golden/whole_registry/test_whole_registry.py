"""All that commit 32eac4a stored opens, traces, and can be worked on further."""

import shutil
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

import ramark_spark as ramark
from tests.golden.registry2.make import NEW_SECRET
from tests.golden.whole_registry.make import SEGMENT

STORED = Path(__file__).with_name("stored")
MODEL, LAKE = STORED / "customers.model", STORED / "lake"
GIVEN = {
    "ann": ("customers", "spread"),
    "bo": ("customers", "sinusoid"),
    "cy": ("accounts", "withhold"),
    "dee": ("accounts", "nudge"),
    "eve": ("meters", "withhold"),
    "fay": ("customers", "spread"),
}
"""The rotation came between cy and dee."""
RATE = 1e-4  # The model has few columns for a sinusoid's keys.


@pytest.fixture
def registry(tmp_path, monkeypatch):
    monkeypatch.setenv("RAMARK_SECRET", NEW_SECRET)
    return shutil.copytree(STORED / "registry", tmp_path / "registry")


def named(table, registry):
    return [(m.owner, m.dataset, m.scheme) for m in ramark.trace(table, registry, false_alarm=RATE).matches]


def assert_same_rows(drawn, stored):
    """Another processor may round the last digits otherwise, which now and then changes a label."""
    assert (drawn.schema, drawn.num_rows) == (stored.schema, stored.num_rows)
    for name, ours, theirs in zip(stored.column_names, drawn.columns, stored.columns, strict=True):
        is_float = pa.types.is_floating(ours.type)
        same = np.isclose(ours, theirs, rtol=1e-3) if is_float else np.array(ours) == np.array(theirs)
        assert same.mean() > 0.97, name


def share_in_common(drawn, stored):
    """Steering picks among the drawn rows, and another processor's rounding changes a few picks.

    The rows then stand in other places, and their ranks give slightly other values.
    """
    near = [
        np.isclose(np.array(drawn[name])[:, None], stored[name], rtol=5e-3) for name in ("score", "income")
    ]
    return np.logical_and(*near).any(axis=0).mean()


def test_the_registry_is_whole_and_has_its_digest(registry):
    status = ramark.verify_registry(registry)
    assert (status.whole, status.secrets, status.datasets) == (True, 2, 4)
    assert status.digest == (STORED / "digest.txt").read_text().strip()
    assert ramark.owners.list(registry)["name"].to_pylist() == [*GIVEN, "gus"]
    assert ramark.ledger(registry)["owner"].to_pylist() == list(GIVEN)


@pytest.mark.parametrize("owner", GIVEN)
def test_each_table_traces_to_its_owner_alone(registry, owner):
    assert named(LAKE / f"{owner}.parquet", registry) == [(owner, *GIVEN[owner])]


def test_the_source_and_unmarked_rows_are_cleared(registry):
    assert ramark.trace(LAKE / "accounts.parquet", registry).verdict == "no_match"
    assert ramark.trace(ramark.sample(MODEL, 20_000), registry).verdict == "no_match"


def test_the_key_detects_its_owner_alone():
    assert [match.owner for match in ramark.detect(LAKE / "ann.parquet", STORED / "ann.key").matches] == [
        "ann"
    ]
    assert not ramark.detect(LAKE / "fay.parquet", STORED / "ann.key").matches


def test_the_model_samples_as_it_did():
    assert_same_rows(ramark.sample(MODEL, 300, seed=3), ramark.read_table(STORED / "sample.parquet"))
    segment = ramark.sample(MODEL, 100, seed=4, where=SEGMENT)
    assert_same_rows(segment, ramark.read_table(STORED / "segment.parquet"))


def test_a_release_is_repeated_and_a_new_one_is_taken(registry, tmp_path):
    for owner in ("fay", "gus"):
        ramark.release(MODEL, registry, owner, 1500, tmp_path / f"{owner}.parquet", strength="strong")
        assert named(tmp_path / f"{owner}.parquet", registry) == [(owner, "customers", "spread")]
    stored = ramark.read_table(LAKE / "fay.parquet")
    again, other = (ramark.read_table(tmp_path / f"{owner}.parquet") for owner in ("fay", "gus"))
    assert (again.schema, again.num_rows) == (stored.schema, stored.num_rows)
    assert share_in_common(again, stored) > 0.75 and share_in_common(other, stored) < 0.2
    assert ramark.verify_registry(registry, digest=(STORED / "digest.txt").read_text().strip()).whole


@pytest.mark.parametrize("owner", ["dee", "eve"])
def test_a_copy_is_made_again(registry, tmp_path, owner):
    source, method = GIVEN[owner]
    again = ramark.mark(
        LAKE / f"{source}.parquet", registry, owner, tmp_path / "again.parquet", method=method
    )
    for copy in (again.table, LAKE / f"{owner}.parquet"):
        assert named(copy, registry) == [(owner, source, method)]
    if method == "withhold":  # Two copies that lack different rows would give each other's away.
        assert ramark.read_table(again.table) == ramark.read_table(LAKE / f"{owner}.parquet")
    assert ramark.verify_registry(registry).whole


def test_a_scan_adds_to_the_findings(registry, tmp_path):
    findings = shutil.copytree(STORED / "findings", tmp_path / "findings")
    before = ramark.read_table(findings)
    assert sorted(before["owner"].drop_null().to_pylist()) == list(GIVEN)
    (tmp_path / "lake").mkdir()
    shutil.copy(LAKE / "cy.parquet", tmp_path / "lake")
    ramark.scan(tmp_path / "lake", registry, findings=findings)
    *old, new = ramark.read_table(findings).select(before.column_names).sort_by("scanned_at").to_pylist()
    assert (old, new["owner"]) == (before.sort_by("scanned_at").to_pylist(), "cy")
