"""A model of format 3 and a profile of format 2 open with their second layer and their fitted strength."""

import shutil
from pathlib import Path

from ramark_spark import detect, read_table, release, trace
from ramark_spark.generator.model import Model
from ramark_spark.profile import container
from ramark_spark.schemes.spread.layers import KeyLayout
from tests.golden.make import SECRET
from tests.layers.generators import shuffled_columns

STORED = Path(__file__).with_name("stored")


def test_the_second_layer_alone_traces_and_detects(tmp_path):
    stored = shutil.copytree(STORED, tmp_path / "stored")
    leak = shuffled_columns(read_table(stored / "ann.parquet"))
    for result in (trace(leak, stored / "registry", secret=SECRET), detect(leak, stored / "ann.key")):
        assert [match.owner for match in result.matches] == ["ann"]


def test_the_model_releases_at_its_fitted_strength(tmp_path):
    stored = shutil.copytree(STORED, tmp_path / "stored")
    result = release(stored / "loans.model", stored / "registry", "bo", 2000, stored / "bo", secret=SECRET)
    assert result.traceable
    assert result.strength == Model.load(stored / "loans.model").profile.fitted_strength


def test_an_old_model_has_one_layer_and_enrols_in_the_old_format():
    profile = Model.load(STORED.parents[1] / "v1" / "loans.model").profile
    assert (profile.marginals, KeyLayout.of(profile).key_bytes) == (None, profile.basis.key_bytes)
    assert container.unpack(profile.to_bytes(), "profile", 1, "it")[0]["version"] == 1
