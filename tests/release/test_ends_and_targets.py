"""What `release` does with `ends` and `target`, and what a trace then makes of its rows."""

import json

import pytest

from ramark_spark import RamarkError, detect, fit, ledger, owners, read_table, release, trace
from ramark_spark.auditing import target as targets
from ramark_spark.generator.model import Model
from tests.layers.generators import clipping_generator
from tests.release.support import named_owners, new_registry
from tests.scan.support import ramark  # noqa: F401


@pytest.fixture
def registry(tmp_path):
    return new_registry(tmp_path / "registry")


def test_a_release_says_what_it_cut_and_can_keep_its_extremes(small_model, registry, tmp_path, ramark):  # noqa: F811
    usual = release(small_model, registry, "acme", 3000, tmp_path / "cut.parquet")
    options = ["--registry", registry, "--owner", "acme", "--rows", 3000, "--no-ends", "--json"]
    whole = json.loads(ramark("release", small_model, *options, "--out", tmp_path / "whole.parquet").out)
    cut, uncut = (read_table(tmp_path / name).to_pandas() for name in ("cut.parquet", "whole.parquet"))
    changed = {name for name in cut if not cut[name].equals(uncut[name])}
    listed = {end["column"] for end in usual.cut_ends}
    assert changed <= listed and len(changed) > len(listed) / 2  # no row of 3,000 may reach a far cut
    for end in usual.cut_ends:
        extreme = cut[end["column"]].max() if end["end"] == "upper" else cut[end["column"]].min()
        assert repr(end["column"]) in str(usual)
        assert f"{extreme:g}" not in str(usual) + json.dumps(usual.to_dict())
    assert (whole["cut_ends"], "ends" in whole["layers"], "ends" in usual.layers) == ([], False, True)
    assert "SDV's CTGAN" in usual.survival.partition("but may not")[0]
    assert "SDV's CTGAN" in whole["survival"].partition("but may not")[2]


@pytest.mark.parametrize("options", [{"rows": 999}, {"rows": 1200, "where": "income > 20000"}])
def test_a_segment_or_a_few_rows_are_not_cut(small_model, registry, tmp_path, options):
    result = release(small_model, registry, "acme", out=tmp_path / "out.parquet", **options)
    assert (result.cut_ends, "ends" in result.layers) == ([], False)
    assert read_table(tmp_path / "out.parquet").to_pandas()["score"].is_unique


def test_cuts_that_a_later_model_learned_name_nobody(small_model, registry, tmp_path):
    """Only the ranges of acme's copy reach the second model, whose releases then repeat them."""
    release(small_model, registry, "acme", 3000, tmp_path / "acme.parquet")
    source = clipping_generator(read_table(tmp_path / "acme.parquet"))
    assert named_owners(source, registry) == ["acme"]
    later = fit(source, tmp_path / "later.model", steps=20, learn_rules=False)
    result = release(later, registry, "globex", 2000, tmp_path / "globex.parquet")
    assert [mark.owner for mark in result.inherited] == ["acme"]
    assert named_owners(tmp_path / "globex.parquet", registry) == ["globex"]


def test_a_target_is_spared_and_its_strength_is_found_once(small_model, registry, tmp_path, monkeypatch):
    first = release(small_model, registry, "acme", 3000, tmp_path / "a.parquet", target="risk")
    assert first.strength > Model.load(small_model).profile.default_strength
    assert first.traceable and 0.5 < first.visibility < 1
    assert f"AUC of {first.visibility:.2f}" in str(first)
    assert "risk" not in [end["column"] for end in first.cut_ends]

    monkeypatch.setattr(targets, "_rows", None)
    second = release(small_model, registry, "globex", 3000, tmp_path / "b.parquet", target="risk")
    assert (second.strength, second.visibility) == (first.strength, first.visibility)
    assert ledger(registry)["spared"].to_pylist() == ["risk", "risk"]
    assert named_owners(tmp_path / "b.parquet", registry) == ["globex"]


def test_a_table_is_cleared_only_by_columns_that_were_not_spared(small_model, registry, tmp_path):
    options = {"rows": 1000, "strength": "strong", "digits": False}
    release(small_model, registry, "acme", out=tmp_path / "a.parquet", **options)
    unmarked = Model.load(small_model).sample(0, 8000, seed=b"unmarked")
    narrow = unmarked.select(["income", "score", "rate", "risk"])
    before = trace(narrow, registry).findings[0].expected_score
    release(small_model, registry, "globex", out=tmp_path / "b.parquet", target="risk", **options)
    key = owners.export_key("globex", registry, tmp_path / "globex.key")
    for result in (trace(narrow, registry), detect(narrow, key)):
        assert result.findings[0].expected_score < 0.9 * before
    assert trace(narrow.select(["income", "risk"]), registry).verdict == "inconclusive"
    assert trace(unmarked, registry).verdict == "no_match"


def test_an_unknown_target_is_refused_before_anything_is_written(small_model, registry, tmp_path):
    with pytest.raises(RamarkError, match=r"'Risk'.* is not a column\. Choose from 'income'"):
        release(small_model, registry, "acme", 3000, tmp_path / "out", target="Risk")
    assert not (tmp_path / "out").exists() and not len(ledger(registry))
