"""Tunes each baseline's strength, and gives its trials to the harness."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from benchmarks import data
from benchmarks.attackers import PAPERS
from benchmarks.baselines import BASELINES
from benchmarks.cache import model_file
from benchmarks.comparison.metrics import loss_of
from benchmarks.comparison.plan import BUDGET, BaselineResult, BaselineTrial
from benchmarks.comparison.trials import BaselineOptions, run_trial
from benchmarks.harness import Harness
from ramark_spark.generator.model import Model


@dataclass(frozen=True)
class BaselineRun:
    harness: Harness
    options: BaselineOptions
    strengths: Mapping[str, float]
    """A method in here is run at that strength, and any other is tuned."""
    tuning_trials: int
    _models: dict[str, tuple[Path, str]] = field(default_factory=dict)

    def run(self, trials: Sequence[BaselineTrial]) -> list[BaselineResult]:
        untuned = {(t.dataset, t.method) for t in trials if not t.strength}
        strengths, plan = {pair: self.strength(*pair) for pair in untuned}, {}
        for trial in (replace(t, strength=t.strength or strengths[t.dataset, t.method]) for t in trials):
            path, model = self._model(trial.dataset)
            plan[trial.key(model, self.options.owners)] = partial(run_trial, self.options, path, trial)
        self.harness.run(plan.items(), _job_of)
        return [BaselineResult(**self.harness.results[key]) for key in plan]

    def strength(self, dataset: str, method: str) -> float:
        """The strongest rung within the budget at which the method ranks its own owner first.

        A method that finds its owner at no such rung gets the weakest at which it does, over the budget.
        """
        if method in self.strengths:
            return self.strengths[method]
        ladder = BASELINES[method].ladder
        weakest_found = ladder[-1]
        for strength in reversed(ladder):
            results = self.run(
                [
                    BaselineTrial(dataset, method, "none", i, "tune", strength)
                    for i in range(self.tuning_trials)
                ]
            )
            if all(result.rank == 1 for result in results):
                if loss_of(results) <= BUDGET:
                    return strength
                weakest_found = strength
        return weakest_found

    def _model(self, dataset: str) -> tuple[Path, str]:
        """The path and id of a model whose target carries no mark, as in the paper."""
        if dataset not in self._models:
            split = data.load(dataset, self.options.data)
            path = model_file(split, "", keep_out=[split.target])
            self._models[dataset] = path, Model.load(path).dataset_id
        return self._models[dataset]


def _job_of(key: str) -> str:
    """Edits of one release go to one worker together; a retraining is a job by itself."""
    release, _, attack = key.rpartition("/")
    return key if attack in PAPERS else release
