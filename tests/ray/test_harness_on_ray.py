from dataclasses import replace

import pytest

from benchmarks.comparison.plan import BaselineTrial
from benchmarks.comparison.trials import BaselineOptions, BaselineRun
from benchmarks.data import HOUSE
from benchmarks.harness import Harness, ray_workers
from benchmarks.store import Results
from tests.benchmarks.conftest import bench_folder  # noqa: F401


@pytest.mark.full
def test_trials_on_ray_give_the_local_results(joined, bench_folder, tmp_path, monkeypatch):  # noqa: F811
    monkeypatch.setenv("RAMARK_BENCH_WORK", str(bench_folder))
    options = BaselineOptions(bench_folder, bench_folder, owners=1000, utility_trials=0)
    trials = [BaselineTrial(HOUSE, "b2mark", "round:2", index, strength=6.0) for index in range(2)]

    def results(name, workers):
        return BaselineRun(Harness(Results(name, tmp_path), workers=workers), options, {}, 1).run(trials)

    with ray_workers(1) as workers:
        on_ray = results("ray", workers)
    for remote, local in zip(on_ray, results("local", None), strict=True):
        assert remote.rank == 1
        assert remote.score == pytest.approx(local.score, abs=0.01)
        assert remote == replace(
            local, score=remote.score, best_wrong=remote.best_wrong, seconds=remote.seconds
        )
