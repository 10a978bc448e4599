import json

import pytest

from ramark_spark.errors import RamarkError
from ramark_spark.jobs import demo as story
from ramark_spark.jobs.demo import TracedLeak, demo
from ramark_spark.jobs.demo_table import simulated_loans
from ramark_spark.schemes.spread import layers


@pytest.mark.slow
def test_a_demo_that_cannot_trace_says_so_and_spares_the_users_files(small_table, tmp_path, monkeypatch):
    monkeypatch.setattr(story, "ROWS", 60)
    monkeypatch.setattr(story, "STEPS", 20)
    monkeypatch.setattr(story, "LEAKER_STEPS", 20)
    monkeypatch.setattr(layers, "LAYERS", layers.LAYERS[:2])  # with last digits, 60 rows are traceable
    (tmp_path / "model.ramark").write_text("mine")
    told = []
    result = demo(small_table.slice(0, 500), tmp_path, narrate=told.append)
    assert not result.as_expected
    assert "MISSED" in str(result)
    assert "not the outcome" in str(result)
    assert any("NOT traceable" in line for line in told)
    assert json.loads(json.dumps(result.to_dict()))["folder"] == str(tmp_path / "demo-2")
    assert (tmp_path / "model.ramark").read_text() == "mine"


def test_a_missing_table_is_refused_before_anything_is_made(tmp_path):
    with pytest.raises(RamarkError, match=r"absent\.csv"):
        demo(tmp_path / "absent.csv", tmp_path / "demo")
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("leaker", "verdict", "named", "expected", "word"),
    [
        ("a", "match", ["a"], True, "the leaker"),
        ("a", "match", ["a", "b"], False, "WRONG"),
        (None, "match", ["b"], False, "WRONG"),
        (None, "no_match", [], True, "cleared"),
        (None, "inconclusive", [], False, "inconclusive"),
    ],
)
def test_only_the_right_outcome_counts(leaker, verdict, named, expected, word):
    case = TracedLeak(
        "A table", "t.csv", leaker, verdict, named, 9.0, "why" if verdict == "inconclusive" else None
    )
    assert case.as_expected == expected
    assert word in str(case)


def test_the_simulated_table_is_seeded():
    assert simulated_loans(100).equals(simulated_loans(100))
    assert not simulated_loans(100, seed=1).equals(simulated_loans(100))
