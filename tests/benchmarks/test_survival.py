import shutil
from dataclasses import replace

import pytest
from click.testing import CliRunner

from benchmarks import ROOT
from benchmarks.attackers import ATTACKERS
from benchmarks.data import HOUSE
from benchmarks.store import Results, StoredTrial, known_fields
from benchmarks.survival import page, plan
from benchmarks.survival.__main__ import main
from benchmarks.survival.findings import SurvivalFindings
from benchmarks.survival.targets import targets


def result(attack, index=0, table=HOUSE, setting="default", **changes):
    made = plan.SurvivalResult(
        table, setting, attack, index, model="m", detector="0", bound="proved", strength=1.0, owners=100_000,
        best_wrong=4.0, wrong=0, cleared=False, score=12.0, rank=1, named=True, utility=0.6,
        relative_loss=0.002, real_auc={"catboost": [0.6, 0.55], "sklearn": [0.6, 0.56]},
    )  # fmt: skip
    return replace(made, score=None, named=False) if attack == "unmarked" else replace(made, **changes)


def statuses(results):
    return {target.wanted: (target.measured, target.status) for target in targets(SurvivalFindings(results))}


def save(folder, result):
    key = result.key(result.model, result.strength, result.owners)
    Results("survival", folder).add(StoredTrial(key, known_fields(result)))


def load(folder):
    return list(plan.reported(Results("survival", folder)).values())


@pytest.fixture
def run(bench_folder, tmp_path, monkeypatch):
    shutil.copy(bench_folder / f"{HOUSE}.model", tmp_path / f"{HOUSE}-default.model")
    monkeypatch.setenv("RAMARK_DATA", str(bench_folder))
    monkeypatch.setenv("RAMARK_BENCH_WORK", str(tmp_path))

    def invoke(options):
        usual = [
            f"--results={tmp_path / 'results'}",
            f"--table={HOUSE}",
            "--owners=1000",
            "--utility-trials=0",
            "--trials=1",
        ]
        outcome = CliRunner().invoke(main, [*usual, *options.split()], catch_exceptions=False)
        assert outcome.exit_code == 0, outcome.output
        return load(tmp_path / "results")

    return invoke


@pytest.mark.full
def test_a_run_resumes_and_rescoring_does_not_retrain(run, tmp_path):
    first = run("--attack copula --attack unmarked")
    assert run("--attack copula --attack unmarked") == first
    assert first[1].score is None
    (copy,) = (tmp_path / "copula").glob("*.parquet")
    made = copy.stat().st_mtime_ns
    _, again = run("--attack copula --redo")
    assert len((tmp_path / "results/survival.jsonl").read_text().splitlines()) == 3
    assert again == first[0]
    assert copy.stat().st_mtime_ns == made


@pytest.mark.full
def test_tuning_traces_a_pool_and_stays_out_of_the_results(run, tmp_path):
    assert run("--attack pool:2 --tuning --strength 2") == []
    (pooled,) = load(tmp_path / "tuning")
    assert (pooled.named, pooled.rank, pooled.wrong, pooled.cleared) == (True, 1, 0, False)


@pytest.mark.parametrize("options", ["--attack tvea", "--attack noise:much", "--strength 2"])
def test_bad_options_are_refused_before_any_work(options):
    assert CliRunner().invoke(main, options.split()).exit_code == 2


def test_trials_of_an_older_model_or_strength_are_not_reported(tmp_path):
    for trial in (result("none", 0, model="old"), result("none", 1, strength=0.3), result("none", 2)):
        save(tmp_path, trial)
    assert load(tmp_path) == [result("none", 2)]


def test_a_cell_outlives_other_cells_and_gives_way_to_its_own_later_version(tmp_path):
    trials = [result("trees", 0, model="one"), result("argn", 0, model="another")]
    for trial in trials:
        save(tmp_path, trial)
    assert load(tmp_path) == trials
    save(tmp_path, later := result("trees", 1, model="one", detector="99.0"))
    assert load(tmp_path) == [trials[1], later]


def test_a_target_is_met_missed_or_not_run():
    leads = [result("sdv_tvae", i, named=not i, first_lead=bool(i)) for i in range(3)]
    visible = [result("none", i, real_auc={"catboost": [0.6, 0.55], "sklearn": [0.7, 0.6]}) for i in range(3)]
    found = statuses([*leads, *visible, result("noise:0.3", named=False, cleared=True)])
    assert found["Named in 60% after SDV TVAE"] == ("1 of 3 (House-16H 1 of 3)", "missed, on too few trials")
    assert found["Named or first lead in 90% after SDV TVAE"] == ("3 of 3", "met, on too few trials")
    assert found["The default within its budget on House-16H"] == ("loss 0.20%, AUC +0.100", "missed")
    assert found["Named in 90% after TabDDPM"][1] == "not run"
    assert found["No leak is cleared"][1] == "missed"


def test_the_page_gives_every_result_and_says_what_was_not_run():
    everything = [
        result(attack, index, table, name)
        for name, setting in plan.SETTINGS.items()
        for table in setting.tables
        for attack in ("none", *plan.NEGATIVES, *ATTACKERS, *plan.EDITS)
        for index in range(3)
    ]
    assert {status for _, status in statuses(everything).values()} == {"met"}
    assert "| not run |" not in page.summary(everything)
    assert "| Uniform noise of 0.1, 0.3, 0.6 deviations | 15 of 15, 15 of 15," in page.manual(everything)
    one = page.manual([result("sdv_ctgan", named=False, first_lead=True, score=5.0)])
    assert "| SDV CTGAN | 0+1 of 1 (5.0; 0.60) | not run |" in one


def test_the_manuals_page_is_the_one_that_the_stored_results_give(tmp_path):
    outcome = CliRunner().invoke(main, ["--report", f"--page={tmp_path / 'page.md'}"], catch_exceptions=False)
    assert outcome.exit_code == 0, outcome.output
    assert (tmp_path / "page.md").read_text() == (ROOT / "docs/results/robustness.md").read_text()
