"""A model that was trained on a release names its owner, by questions that carry no mark."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from benchmarks.learners import trained
from ramark_spark import RamarkError, mark, owners, probe, read_table, release, sample, trace, trace_model
from ramark_spark.probing.questions import NOTE
from ramark_spark.probing.twins import score_of
from ramark_spark.schemes.spread.bound import threshold_for


@pytest.fixture(scope="module")
def asked(small_model, tmp_path_factory):
    """Acme has a steered release and a later one. Globex has the other scheme, and Initech a segment."""
    folder = tmp_path_factory.mktemp("asked")
    owners.add(["acme", "globex", "initech", "hooli"], registry := folder / "registry")
    release(small_model, registry, "acme", 2000, folder / "acme.parquet")
    release(small_model, registry, "acme", 300, folder / "later.parquet", digits=False)
    release(small_model, registry, "globex", 1500, folder / "globex.parquet", scheme="sinusoid")
    release(small_model, registry, "initech", 100, folder / "initech.parquet", where="age > 40")
    result = probe(small_model, registry, folder / "questions.parquet", target="risk", rows=3000)
    questions = pd.read_parquet(result.table)
    return SimpleNamespace(folder=folder, registry=registry, result=result, questions=questions)


def named(asked, model, table):
    answers = asked.questions.assign(prediction=trained("forest", table, "risk", trees=10)(asked.questions))
    result = trace_model(answers, model, asked.registry, target="risk")
    assert result.verdict != "no_match" and result.to_html()
    return [(match.owner, match.scheme) for match in result.matches]


@pytest.mark.parametrize(("owner", "scheme"), [("acme", "spread"), ("globex", "sinusoid")])
def test_a_forest_names_the_owner_of_its_release(asked, small_model, owner, scheme):
    assert named(asked, small_model, read_table(asked.folder / f"{owner}.parquet")) == [(owner, scheme)]


def test_models_of_unmarked_and_of_private_rows_name_nobody(asked, small_model, small_table):
    assert named(asked, small_model, sample(small_model, 2000)) == []
    assert named(asked, small_model, small_table[:2000]) == []


def test_a_faint_release_that_came_back_and_was_marked_for_another_names_nobody(small_model, tmp_path):
    owners.add(["acme", "globex"], registry := tmp_path / "registry")
    release(small_model, registry, "acme", 900, tmp_path / "acme.parquet", strength=0.01, digits=False)
    assert not mark(tmp_path / "acme.parquet", registry, "globex", tmp_path / "globex.parquet").inherited
    forest = trained("forest", read_table(tmp_path / "globex.parquet"), "risk", trees=10)
    result = trace_model(forest, small_model, registry, target="risk")
    assert (result.matches, [each.owner for each in result.inherited]) == ([], ["acme"])


def test_the_questions_carry_nobodys_mark(asked):
    assert not asked.result.real_rows and "risk" not in asked.questions
    result = trace(asked.questions, asked.registry)
    assert result.findings and not (result.matches or result.derived)


def test_an_owner_without_a_whole_release_cannot_be_asked_about(asked, small_model):
    for owner in ("initech", "hooli"):
        with pytest.raises(RamarkError, match=f"{owner} got no release of loans, or only segments"):
            trace_model(len, small_model, asked.registry, target="risk", owners=owner)


@pytest.mark.parametrize("fits", [np.ones(400), np.random.default_rng(0).standard_cauchy(400)])
def test_fair_sides_pass_no_more_often_than_the_rate(fits):
    notes, random, scores = np.zeros(400, NOTE), np.random.default_rng(1), []
    notes["row"] = np.r_[np.arange(300), np.arange(100)]
    for _ in range(500):
        coins = random.choice([-1, 1], 300)
        notes["side"] = np.r_[coins, -coins[:100]]
        scores.append(score_of(notes, fits))
    assert 0 < np.mean(np.array(scores) >= threshold_for(0.3, 1)) <= 0.3
