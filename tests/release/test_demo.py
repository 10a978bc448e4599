import json
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pytest

from ramark_spark import trace
from ramark_spark.errors import RamarkError, TableError
from ramark_spark.jobs.demo import DemoResult, TracedLeak, demo, run
from ramark_spark.jobs.demo.stage import Scale
from ramark_spark.jobs.demo_table import simulated_loans

UP_TO_THE_FIT = """
import sys, ramark_spark

def narrate(text):
    print(text)
    if "You fit" in text:
        sys.exit("torch" in sys.modules)

ramark_spark.demo(folder=sys.argv[1], narrate=narrate)
"""


def answers(rows, questions):
    """A survey: a few whole numbers that depend on each other, and no digit to spare."""
    random = np.random.default_rng(0)
    mood = random.integers(0, 5, rows)
    return pa.table({f"q{k}": (mood + random.integers(0, 4, rows)) % 7 for k in range(questions)})


@pytest.fixture(autouse=True)
def seeded_secret(monkeypatch):
    monkeypatch.setattr(run, "secrets", SimpleNamespace(token_hex=lambda size: "5e" * size))


@pytest.fixture
def first_part_only(monkeypatch):
    monkeypatch.setattr(run, "leak_synthetic_rows", lambda stage: None)


@pytest.mark.slow
def test_every_verdict_has_a_wide_margin_and_the_users_files_are_spared(tmp_path):
    (tmp_path / "report.html").write_text("mine")
    result = demo(folder=tmp_path, narrate=lambda text: None)
    assert [case.named for case in result.cases] == [["acme"], ["globex"], ["globex"], []]
    assert result.as_expected
    assert not result.skipped
    assert all(case.score > case.threshold + 3 for case in result.cases[:3])

    kept = Path(json.loads(json.dumps(result.to_dict()))["folder"])
    assert kept == tmp_path / "demo-2"
    (finding,) = trace(kept / result.cases[3].file, kept / "registry").findings
    assert finding.expected_score > 2 * finding.threshold
    assert "leak-retrained" in (kept / "report.html").read_text()
    assert str(result).endswith((kept / "report.html").as_uri())
    assert (tmp_path / "report.html").read_text() == "mine"


@pytest.mark.slow
def test_a_leak_is_named_before_torch_is_imported(tmp_path):
    line = [sys.executable, "-c", UP_TO_THE_FIT, tmp_path]
    done = subprocess.run(line, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")
    assert "names acme (the leaker)" in done.stdout


def test_without_spare_digits_rows_are_withheld_and_only_the_report_stays(
    first_part_only, tmp_path, monkeypatch
):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    told = []
    result = demo(answers(6000, 6), narrate=told.append)
    assert result.as_expected
    assert "held back" in " ".join(" ".join(told).split())
    assert [str(path) for path in tmp_path.iterdir()] == [result.report]
    assert "acme" in Path(result.report).read_text()


def test_a_mark_that_is_too_faint_is_not_a_success(first_part_only):
    result = demo(answers(100, 2), narrate=lambda text: None)
    assert (result.cases, result.report, result.as_expected) == ([], None, False)
    assert "too faint" in result.skipped[0]
    assert "Nothing could be traced" in str(result)


@pytest.mark.full
def test_a_narrow_table_wrongs_nobody_and_says_where_it_falls_short(monkeypatch):
    monkeypatch.setattr(run, "OWN", Scale(rows=200, steps=10))
    told = []
    result = demo(answers(500, 2).append_column("tags", pa.array([[1, 2]] * 500)), narrate=told.append)
    assert any("leaves out tags" in text for text in told)
    assert not result.as_expected
    assert [line.split(" does not apply")[0] for line in result.skipped] == [
        "Marking real rows",
        "Tracing edited or retrained rows",
    ]


def test_a_table_that_can_be_neither_marked_nor_fitted_is_refused():
    with pytest.raises(TableError, match="two usable columns"):
        demo(answers(100, 1), narrate=lambda text: None)


@pytest.mark.parametrize(("table", "cause"), [("absent.csv", r"absent\.csv"), (answers(49, 3), "49 rows")])
def test_a_bad_table_is_refused_before_anything_is_made(table, cause, tmp_path):
    with pytest.raises(RamarkError, match=cause):
        demo(table, tmp_path / "demo")
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("leaker", "verdict", "named", "expected", "word", "judgement"),
    [
        ("a", "match", ["a"], True, "the leaker", "Every verdict is right"),
        ("a", "match", ["a", "b"], False, "WRONG", "a fault"),
        ("a", "no_match", [], False, "WRONG", "a fault"),
        ("a", "inconclusive", [], False, "MISSED", "not the outcome"),
        (None, "match", ["b"], False, "WRONG", "a fault"),
        (None, "no_match", [], True, "cleared", "Every verdict is right"),
        (None, "inconclusive", [], False, "inconclusive", "not the outcome"),
    ],
)
def test_only_the_right_outcome_counts(leaker, verdict, named, expected, word, judgement):
    case = TracedLeak("A table", "t.csv", leaker, verdict, named, 9.0, None)
    result = DemoResult([case], 10, None, 1.0)
    assert case.as_expected == result.as_expected == expected
    assert word in str(case)
    assert judgement in str(result)


def test_the_simulated_table_is_seeded():
    assert simulated_loans(100).equals(simulated_loans(100))
    assert not simulated_loans(100, seed=1).equals(simulated_loans(100))
