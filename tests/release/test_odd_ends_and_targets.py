"""Ends and targets on odd tables. The networks are tiny, since only the columns and the rules matter."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest

from ramark_spark import RamarkError, fit, read_table, release
from ramark_spark.auditing import target as targets
from ramark_spark.auditing.rehearsal import Rehearsal
from ramark_spark.generator import training
from ramark_spark.generator.model import Model
from ramark_spark.profile import basis
from ramark_spark.profile.keys import Secret
from ramark_spark.schemes import scheme_named
from ramark_spark.schemes.spread.layers.ends.layer import ends_of
from ramark_spark.tracing.scheme import Decision
from tests.layers.generators import clipping_generator
from tests.release.support import named_owners, new_registry

ROWS = 4000


def tiny_fit(table, path, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(training, "HIDDEN", 16)
        patch.setattr(basis, "CARRIER_BUDGET", 20)
        return fit(table, path, steps=20, **options)


@pytest.fixture(scope="module")
def two_columns(tmp_path_factory):
    values = np.random.default_rng(0).normal(size=(2, ROWS))
    return tiny_fit(pa.table(list(values), ["x", "y"]), tmp_path_factory.mktemp("two") / "two.model")


@pytest.fixture(scope="module")
def ruled(tmp_path_factory):
    random = np.random.default_rng(0)
    days = np.datetime64("1975-01-01") + random.normal(0, 900, ROWS).astype(int)
    km, load = random.normal(500, 60, (2, ROWS)).round(2)
    litres = random.gamma(2, 10, ROWS).round(4) + 0.01
    columns = {
        "built": [int(str(day).replace("-", "")) for day in days],
        "km": km,
        "litres": litres,
        "economy": (km / litres).round(4),
        "load": load,
        "band": np.where(load >= 660, "extreme", "usual"),
    }
    rules = ["IF load >= 660 THEN band = 'extreme'", "IF load < 660 THEN band = 'usual'"]
    path = tmp_path_factory.mktemp("ruled") / "ruled.model"
    return Model.load(tiny_fit(pa.table(columns), path, rules=rules))


def test_a_date_that_is_packed_into_a_number_is_not_cut(ruled):
    assert "built" in ruled.profile.names
    assert "built" not in {ruled.profile.names[end.place] for end in ends_of(ruled.profile)}


@pytest.mark.parametrize("owner", ["ann", "bo", "cy"])
def test_what_rules_compute_from_a_cut_column_keeps_its_mean_and_labels(ruled, owner):
    mark = scheme_named("spread").mark(ruled.profile, Secret(b"odd"), ruled.dataset_id, owner)
    cut, whole = (ruled.sample(0, 4096, seed=b"", mark=replace(mark, ends=each)) for each in (True, False))
    after, before = cut["economy"].to_numpy(), whole["economy"].to_numpy()
    assert 0 < abs(after.mean() - before.mean()) < 0.002 * before.std()
    assert cut["band"].equals(whole["band"])


def test_a_few_strays_do_not_hide_the_cuts_that_a_later_model_learned(two_columns, tmp_path):
    registry = new_registry(tmp_path / "registry")
    release(two_columns, registry, "acme", ROWS, tmp_path / "acme.parquet")
    clipped = clipping_generator(read_table(tmp_path / "acme.parquet"))
    strays = [-3.73, -3.61, -3.49, 3.49, 3.61, 3.73]  # `fit` would pull in one or two
    source = pa.concat_tables([clipped, pa.table({"x": strays, "y": strays[::-1]})])
    result = release(tiny_fit(source, tmp_path / "later.model"), registry, "globex", 250, tmp_path / "g.csv")
    assert "acme" not in named_owners(tmp_path / "g.csv", registry)
    assert [mark.owner for mark in result.inherited] == ["acme"]


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_one_of_two_columns_can_be_spared(two_columns, tmp_path):
    registry = new_registry(tmp_path / "registry")
    assert release(two_columns, registry, "acme", 1200, tmp_path / "a.csv", target="y", strength=1).traceable


@pytest.mark.parametrize(("scheme", "named", "tests"), [("sinusoid", [0], 2), ("spread", [], 1)])
def test_a_test_without_the_spared_column_names_only_if_it_shares_the_rate(
    ruled, monkeypatch, scheme, named, tests
):
    """A tiny model's wave is too plain to blur, so this mark shows just where the column is left out."""
    shares = []

    def decide(self, matched, keys, budget, weakest, exhaustive):
        shares.append(budget.key_sets)
        is_blurred = "km" in [column.name for column in matched.aligned.originals]
        return Decision(np.zeros(keys.count), {} if is_blurred else {0: -9.0}, 7.0, 8.0, None)

    monkeypatch.setattr(type(scheme_named(scheme)), "decide", decide)
    rehearsal = Rehearsal(ruled, Secret(b"odd"), scheme_named(scheme), 10)
    decision = rehearsal.trace(ruled.sample(0, 1000, seed=b""), 1e-6, spared="km")
    assert (list(decision.named), shares) == (named, [tests, tests])
    assert named or "spared the column 'km'" in decision.doubt


def test_a_list_of_targets_is_refused(two_columns, tmp_path):
    with pytest.raises(RamarkError, match="the name of one column"):
        release(two_columns, new_registry(tmp_path / "registry"), "acme", 9, tmp_path / "out", target=["y"])


def test_an_infinite_answer_is_left_out_of_the_score():
    x = np.random.default_rng(0).normal(size=600)
    table = pa.table({"x": x, "y": np.where(np.arange(600) % 50, 2 * x, np.inf)})
    score, by_guessing = targets._scorer(table[:300], "y")
    assert by_guessing == 0 and score(table[300:]) > 0.9


def test_classes_that_nothing_predicts_give_no_budget(two_columns, monkeypatch):
    random = np.random.default_rng(0)
    monkeypatch.setattr(
        targets, "_rows", lambda *_: pa.table({"x": random.random(2000), "y": random.random(2000) < 0.5})
    )
    with pytest.raises(RamarkError, match="hardly predict 'y'"):
        targets.strength_for(Model.load(two_columns), scheme_named("spread"), "y")
