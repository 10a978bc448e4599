"""Copies that `mark` stored still trace, and their source is still known as the same data set."""

import shutil
from pathlib import Path

import pytest

from ramark_spark import ledger, mark, read_table, trace
from tests.golden.make import SECRET


@pytest.mark.parametrize(("owner", "method"), [("ann", "withhold"), ("bo", "nudge")])
def test_a_copy_traces_and_can_be_made_again(owner, method, tmp_path, monkeypatch):
    monkeypatch.setenv("RAMARK_SECRET", SECRET)
    stored = shutil.copytree(Path(__file__).parent, tmp_path / "stored")
    registry, copy = stored / "registry", stored / f"{owner}.parquet"
    (match,), (entry,) = trace(copy, registry).matches, ledger(registry, owner=owner).to_pylist()
    assert (match.owner, match.scheme) == (owner, method)
    assert trace(stored / "source.parquet", registry).verdict == "no_match"
    again = mark(stored / "source.parquet", registry, owner, tmp_path / "again.parquet", method=method)
    assert again.dataset_id == entry["dataset"]
    assert [match.owner for match in trace(again.table, registry).matches] == [owner]
    # The stored nudged copy moved small numbers by more than a share of themselves, as none does now.
    assert (read_table(again.table) == read_table(copy)) == (method == "withhold")
