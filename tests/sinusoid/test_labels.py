"""The ledger tells a scheme's forms apart, and users see one name."""

import shutil
from functools import partial
from pathlib import Path

import pytest

from ramark_spark import RamarkError, detect, ledger, owners, read_table, release, schemes, trace
from ramark_spark.jobs.trace import candidates
from ramark_spark.registry import Registry
from ramark_spark.schemes.sinusoid import empirical
from tests.golden import make


@pytest.fixture
def registry(tmp_path):
    owners.add(["acme", "globex"], tmp_path / "registry")
    return tmp_path / "registry"


@pytest.fixture
def release_at_the_short_period(monkeypatch):
    def call(*arguments, **options):
        with monkeypatch.context() as patch:
            patch.setitem(schemes._OFFERED, "sinusoid", "sinusoid")
            return release(*arguments, scheme="sinusoid", **options)

    return call


@pytest.mark.parametrize("label", schemes.LABELS)
def test_every_entry_loads_under_its_label(label):
    scheme = schemes.scheme_labelled(label)
    assert (scheme.label, scheme.name) == (label, label.partition("/")[0])


def test_a_label_is_not_a_name():
    with pytest.raises(RamarkError, match="Choose spread or sinusoid"):
        schemes.scheme_named("sinusoid/2")
    with pytest.raises(RamarkError, match="later version"):
        schemes.scheme_labelled("sinusoid/99")


def test_both_periods_trace_from_one_registry(small_model, registry, tmp_path, release_at_the_short_period):
    old = release_at_the_short_period(small_model, registry, "acme", 6000, tmp_path / "old")
    new = release(small_model, registry, "acme", 6000, tmp_path / "new", scheme="sinusoid")
    assert Registry.open(registry).datasets()[0].schemes == ("sinusoid", "sinusoid/2")
    assert ledger(registry, scheme="sinusoid")["scheme"].to_pylist() == [old.scheme, new.scheme]
    owners.export_key("acme", registry, tmp_path / "key")
    for table, label in (("old", "sinusoid"), ("new", "sinusoid/2")):
        for result in (trace(tmp_path / table, registry), detect(tmp_path / table, tmp_path / "key")):
            (match,) = result.matches
            assert (match.owner, match.scheme) == ("acme", "sinusoid")
            assert match.bound == schemes.scheme_labelled(label).bound


def test_screening_at_the_short_period_keeps_the_score(tmp_path, monkeypatch):
    stored = shutil.copytree(Path(make.__file__).parent / "v1", tmp_path / "v1")
    call = partial(trace, stored / "zoe.parquet", stored / "registry", secret=make.SECRET)
    (whole,) = call().matches
    assert (whole.bound, whole.log10_fap) == ("empirical", pytest.approx(-whole.score))
    monkeypatch.setattr(empirical, "SCREEN_ROWS", 1500)
    for exhaustive in (False, True):
        assert [match.score for match in call(exhaustive=exhaustive).matches] == [pytest.approx(whole.score)]


def test_a_call_that_was_made_at_the_short_period_is_not_repeated(
    small_model, registry, tmp_path, release_at_the_short_period
):
    call = small_model, registry, "acme", 1000, tmp_path / "out"
    old = release_at_the_short_period(*call, strength=2)
    again = release(*call, scheme="sinusoid", strength=2, mode="append")
    assert (again.id, again.rows_written, len(read_table(tmp_path / "out"))) == (old.id, 0, 1000)
    assert release(*call, scheme="sinusoid", strength=2, mode="overwrite").id != old.id


def test_a_version_that_lacks_the_label_clears_nothing(small_model, registry, tmp_path, monkeypatch):
    release(small_model, registry, "acme", 1000, tmp_path / "out", scheme="sinusoid")
    monkeypatch.setattr(candidates, "LABELS", ("spread", "sinusoid"))
    result = trace(tmp_path / "out", registry)
    assert result.verdict == "inconclusive"
    assert "later version" in result.reason
