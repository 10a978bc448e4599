import shutil
from dataclasses import replace

import pytest
from click.testing import CliRunner

from benchmarks.attackers import ATTACKERS
from benchmarks.data import HOUSE
from benchmarks.store import Results, StoredTrial, known_fields
from benchmarks.survival import plan, plot, report
from benchmarks.survival.__main__ import main
from ramark_spark import __version__


def result(attack, index=0, table=HOUSE, setting="default", **changes):
    made = plan.SurvivalResult(
        table, setting, attack, index, model="m", detector=__version__, bound="proved", strength=1.0,
        owners=100_000, best_wrong=4.0, wrong=0, cleared=False, score=12.0, rank=1, named=True, utility=0.6,
        relative_loss=0.002, real_auc={"catboost": [0.6, 0.55], "sklearn": [0.6, 0.56]},
    )  # fmt: skip
    return replace(made, score=None, named=False) if attack == "unmarked" else replace(made, **changes)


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


def stored(folder, results):
    for each in results:
        save(folder, each)
    return Results("survival", folder)


def test_a_table_has_only_the_rows_and_columns_that_were_run(tmp_path):
    leads = [result("sdv_tvae", i, named=not i, first_lead=i == 1, score=4.0 + i) for i in range(3)]
    tables = report.tables(stored(tmp_path, [*leads, result("trees", table="adult", cleared=True, wrong=1)]))
    assert tables["named"].splitlines() == [
        "| The leaker's generator | House-16H | Adult |",
        "|---|---|---|",
        "| synthpop trees |  | 1 of 1 |",
        "| SDV TVAE | 1 of 3 |  |",
    ]
    assert tables["leads"].endswith("|---|---|\n| SDV TVAE | 2 of 3 |")
    assert "| SDV TVAE | 5.0 |" in tables["score"]
    assert "named in 1 of the 4 traces, and 1 of the 4 leaks were cleared" in tables["tally"]


def test_an_earlier_versions_trials_are_said_to_be_so(tmp_path):
    old = report.tables(stored(tmp_path, [result("trees", detector="0.2.0")]))["named"]
    assert "| 1 of 1 |\n\nThese trials were run with an earlier version" in old
    mixed = report.tables(stored(tmp_path, [result("argn")]))["named"]
    assert "| synthpop trees | 1 of 1 † |\n| TabularARGN | 1 of 1 |\n\n† " in mixed


def test_every_trial_that_can_be_run_is_reported_and_drawn(tmp_path):
    everything = [
        result(attack, 0, table, name)
        for name, setting in plan.SETTINGS.items()
        for table in setting.tables
        for attack in ("none", *plan.NEGATIVES, *ATTACKERS, "noise:0.6")
    ]
    tables = report.tables(results := stored(tmp_path, everything))
    assert tables["named"].count("1 of 1") == len(plan.TABLES) * (1 + len(ATTACKERS))
    assert "| Uniform noise of 0.6 deviations | 1 of 1 |" in tables["edits"]
    assert (
        "| `--target` | Higgs | CTAB-GAN+ | 1 of 1 | 1 | 1.00 | 0.82 | 1.00 | 0.79 | 0.60 | 0.64 |"
        in tables["paper"]
    )
    points = plot.points_of(results, Results("informed", tmp_path))
    assert len(points) == tables["named"].count("1 of 1")
    for name in ("a.svg", "b.svg"):
        plot.draw(points[:3], tmp_path / name)
    assert (tmp_path / "a.svg").read_text() == (tmp_path / "b.svg").read_text()
