from dataclasses import asdict

import pytest
from click.testing import CliRunner

from benchmarks.comparison.__main__ import main
from benchmarks.comparison.plan import BaselineResult, load
from benchmarks.comparison.report import BaselineFindings
from benchmarks.comparison.trials import BaselineOptions, BaselineRun
from benchmarks.data import HOUSE
from benchmarks.harness import Harness
from benchmarks.store import Results, StoredTrial, known_fields

pytestmark = pytest.mark.full


@pytest.fixture(autouse=True)
def places(private_work_folder, bench_folder, monkeypatch):
    monkeypatch.setenv("RAMARK_DATA", str(bench_folder))
    monkeypatch.setenv("RAMARK_BENCH_WORK", str(bench_folder))


def run(results, options):
    usual = [f"--results={results}", "--owners=1000", "--part=edits"]
    outcome = CliRunner().invoke(main, [*usual, *options.split()], catch_exceptions=False)
    assert outcome.exit_code == 0, outcome.output
    return load(Results("comparison", results))


def test_a_run_traces_and_resumes(tmp_path):
    options = "--method b2mark --strength b2mark 6 --utility-trials 0 --attack unmarked --attack bystander"
    options += " --attack round:2"
    first = run(tmp_path, f"{options} --edits 1")
    both = run(tmp_path, f"{options} --edits 2")
    assert both[:3] == first
    assert len((tmp_path / "comparison.jsonl").read_text().splitlines()) == 6
    findings = BaselineFindings(both)
    assert findings.aucs(HOUSE, "b2mark", "round:2") == (1, 1)
    assert [(r.rank, r.wrong) for r in findings.of(HOUSE, "b2mark", "round:2")] == [(1, 0), (1, 0)]


@pytest.mark.parametrize(
    ("affordable", "findable", "chosen"), [(0.2, 0.1, 0.2), (0.2, 0.7, 0.7), (0.0, 0.1, 0.1), (0.2, 9.0, 1.0)]
)
def test_tuning_keeps_the_budget_unless_the_mark_is_then_lost(
    bench_folder, tmp_path, affordable, findable, chosen
):
    def outcome(key, measure):
        trial = measure.args[-1]
        result = BaselineResult(
            **asdict(trial), model="m", owners=1, rows=1, best_wrong=0, wrong=0, seconds=0,
            rank=1 if trial.strength >= findable else 2,
            mle=0.6 if trial.strength <= affordable else 0.5, mle_unmarked=0.6,
        )  # fmt: skip
        return StoredTrial(key, known_fields(result))

    def workers(jobs):
        return ([outcome(*planned) for planned in job] for job in jobs)

    harness = Harness(Results("comparison", tmp_path), workers=workers)
    baselines = BaselineRun(harness, BaselineOptions(bench_folder, bench_folder), {}, tuning_trials=2)
    assert baselines.strength(HOUSE, "pkf") == chosen


def test_a_baseline_is_tuned_on_other_seeds_than_it_is_reported_on(tmp_path):
    options = "--method wgtd --attack none --edits 1 --tuning-trials 1 --utility-trials 1"
    *tuning, reported = run(tmp_path, options)
    assert {result.stage for result in tuning} == {"tune"}
    (chosen,) = (result for result in tuning if result.strength == reported.strength)
    assert chosen.mle_unmarked != reported.mle_unmarked
    assert reported.traced
