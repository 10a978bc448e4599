import importlib
import os
import threading
from collections import Counter
from functools import partial

import pytest
from click.testing import CliRunner

from benchmarks import ROOT
from benchmarks.harness import Harness, claim, process_workers, work_folder
from benchmarks.store import RESULTS, Results, StoredTrial
from ramark_spark.errors import RamarkError


@pytest.fixture
def results(tmp_path):
    return Results("toy", tmp_path / "results")


def plan(value, keys="ab"):
    return [(key, partial(dict, value=value)) for key in keys]


def stored(results):
    return {key: trial.figures["value"] for key, trial in Results("toy", results.path.parent).trials.items()}


def test_only_missing_trials_run_unless_they_are_to_be_redone(results):
    Harness(results).run(plan(1))
    Harness(results).run(plan(2, "abc"))
    assert stored(results) == {"a": 1, "b": 1, "c": 2}
    Harness(results, outdated={"b"}).run(plan(3))
    assert stored(results) == {"a": 1, "b": 3, "c": 2}
    Harness(results, redo=True).run([*plan(4, "a"), *plan(5, "a")])
    assert stored(results) == {"a": 4, "b": 3, "c": 2}


def test_a_trial_is_stored_at_once_with_its_commit_and_machine(results):
    def interrupted():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        Harness(results).run([("a", lambda: {0.1: Counter(names=2), "score": None}), ("b", interrupted)])
    (trial,) = Results("toy", results.path.parent).trials.values()
    assert trial.figures == {"0.1": {"names": 2}, "score": None}
    assert trial.machine.startswith(f"{os.cpu_count()} cores of ")
    assert bool(trial.commit) == (ROOT / ".git").exists()


def test_a_failed_trial_is_named_and_does_not_stop_the_others(results):
    def failing():
        raise FileNotFoundError("no attacker")

    with pytest.raises(RamarkError, match="not stored:\nbad: no attacker"):
        Harness(results).run([("bad", failing), *plan(1)])
    assert stored(results) == {"a": 1, "b": 1}


def test_a_claim_is_one_holders_until_it_ends():
    with claim("trial") as first, claim("trial") as second:
        assert (first, second) == (True, False)
    with claim("trial") as later:
        assert later


def test_runs_that_share_a_plan_measure_each_trial_once(results):
    begun, passed_by = threading.Event(), threading.Event()

    def slow():
        begun.set()
        assert passed_by.wait(60)
        return {"value": "other"}

    def quick():
        passed_by.set()
        return {"value": "ours"}

    other = threading.Thread(target=Harness(Results("toy", results.path.parent)).run, args=([("a", slow)],))
    other.start()
    assert begun.wait(60)
    Harness(results).run([("a", quick), ("b", quick)])
    other.join()
    assert (results["a"], results["b"]) == ({"value": "other"}, {"value": "ours"})
    assert len(results.path.read_text().splitlines()) == 2


def test_worker_processes_run_the_missing_trials(results, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    Harness(results).run(plan(1, "a"))
    with process_workers(2) as workers:
        Harness(results, workers=workers).run(plan(2, "abc"))
    assert stored(results) == {"a": 1, "b": 2, "c": 2}


def test_trials_that_are_set_aside_stay_out_of_the_results(results):
    Harness(results).aside("tuning").run(plan(1))
    assert not results.path.exists()
    assert stored(Results("toy", work_folder() / "tuning")) == {"a": 1, "b": 1}


def test_the_store_outlives_a_torn_line_and_keeps_a_trials_latest_result(results):
    Harness(results).run(plan(1))
    results.path.write_text(results.path.read_text()[:-20])
    results.add(StoredTrial("c", {"value": 2}))
    results.add(StoredTrial("a", {"value": 3}))
    assert list(stored(results).items()) == [("c", 2), ("a", 3)]


def test_another_versions_file_is_refused(tmp_path):
    (tmp_path / "toy.jsonl").write_text('{"version": 3}\n')
    with pytest.raises(RamarkError, match="another version of the harness"):
        Results("toy", tmp_path)


REPORTS = {
    "comparison.__main__": "| PKF |",
    "forecasts": "| Weather |",
    "marking": "| nudge | California |",
    "quality": "| Abalone |",
    "survival.__main__": "| SDV CTGAN |",
    "verdicts": "| an edited release |",
    "timing.demo": "| before |",
    "timing.distilling": "| distilled |",
    "timing.ledger": "| now/trace/100000 |",
    "timing.marking": "| spark |",
    "timing.peers": "| argn |",
    "timing.scale": "Start-up aside",
    "timing.sharing": "| owners |",
    "timing.speed": "| guidance |",
    "timing.registries": "| scan |",
    "timing.devices": "| the GPU |",
    "timing.parts": "| one file |",
}


@pytest.mark.parametrize("module", REPORTS)
def test_every_benchmark_reports_without_tables_and_stores_nothing(module, monkeypatch):
    monkeypatch.delenv("RAMARK_DATA", raising=False)
    before = {path: path.stat().st_size for path in RESULTS.iterdir()}
    main = importlib.import_module(f"benchmarks.{module}").main
    secret = os.environ["RAMARK_SECRET"]
    outcome = CliRunner().invoke(main, ["--report", "--redo"], catch_exceptions=False)
    assert (outcome.exit_code, os.environ["RAMARK_SECRET"]) == (0, secret)
    assert REPORTS[module] in outcome.output
    assert {path: path.stat().st_size for path in RESULTS.iterdir()} == before
