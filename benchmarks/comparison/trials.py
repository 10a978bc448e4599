"""Tunes a baseline and runs its trials: release, attack, score every owner, and measure the table's worth."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from benchmarks import data
from benchmarks.attackers import PAPERS
from benchmarks.baselines import BASELINES, Baseline, Provider
from benchmarks.baselines.hashing import digest
from benchmarks.cache import Cache, model_file
from benchmarks.comparison.plan import BUDGET, BaselineResult, BaselineTrial
from benchmarks.comparison.report import loss_of
from benchmarks.harness import Harness
from benchmarks.protocol import BYSTANDER, FALSE_ALARM, OWNERS, UNMARKED, Seeds, standing
from benchmarks.store import Figures, known_fields
from ramark_spark.auditing import attacks
from ramark_spark.auditing.utility import distinguishability
from ramark_spark.generator.model import Model


@dataclass(frozen=True)
class BaselineOptions:
    """What a worker is told. It is given the folders, because a Ray node has another environment."""

    data: Path | None
    work: Path
    owners: int = OWNERS
    utility_trials: int = 5
    """How many releases get a CatBoost score."""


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
            plan[trial.key(model, self.options.owners)] = partial(_run_trial, self.options, path, trial)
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


def _run_trial(options: BaselineOptions, model: Path, trial: BaselineTrial) -> Figures:
    """Measure one trial. A worker keeps its models and keys between calls."""
    return known_fields(_bench(options, model, trial.dataset, trial.stage == "tune").run(trial))


@lru_cache(maxsize=2)
def _bench(options: BaselineOptions, model: Path, dataset: str, tuning: bool) -> "BaselineBench":
    return BaselineBench(options, dataset, Model.load(model), Seeds(tuning))


class BaselineBench:
    """One table and its model."""

    def __init__(self, options: BaselineOptions, dataset: str, model: Model, seeds: Seeds) -> None:
        self._options, self._seeds, self._model = options, seeds, model
        self._split = data.load(dataset, options.data)
        self._cache, self._rows = Cache(options.work, self._split), len(self._split.train)
        self._unmarked = lru_cache(maxsize=6)(lambda rows, seed: model.sample(0, rows, seed=seed))
        self._leakers = seeds.leakers(options.owners)
        keys = digest(seeds.number("keys"), np.arange(options.owners))
        # Tuning and reporting mark the same columns, or a tuned strength would mean nothing.
        provider = Provider(self._unmarked, self._rows, self._split.target, keys, 0, model)
        self._method = lru_cache(maxsize=4)(lambda name, strength: BASELINES[name](provider, strength))
        self._release = lru_cache(maxsize=6)(
            lambda method, place: method.release(int(self._leakers[place]), seeds(place))
        )

    def run(self, trial: BaselineTrial) -> BaselineResult:
        """A baseline names only its best owner: keys that overlap would pass its nominal threshold too."""
        started = time.perf_counter()
        method = self._method(trial.method, trial.strength)
        place = -1 - trial.index if trial.attack == BYSTANDER else trial.index
        suspect, guilty = self._suspect(trial, method, place)
        scores = method.scores(suspect, self._seeds(place))
        named = (
            {int(scores.argmax())} if scores.max() >= method.threshold(FALSE_ALARM / len(scores)) else set()
        )
        result = BaselineResult(
            **asdict(trial),
            **standing(scores, guilty, named),
            model=self._model.dataset_id,
            rows=len(suspect),
            traced=bool(guilty) and named >= set(guilty),
            seconds=0,
        )
        if trial.attack in PAPERS:
            result = replace(result, mle=self._cache.utility(suspect))
        if trial.attack == "none" and (trial.stage == "tune" or trial.index < self._options.utility_trials):
            tables = (suspect, self._unmarked(self._rows, self._seeds(place)))
            marked, unmarked = map(self._cache.utility, tables)
            result = replace(result, mle=marked, mle_unmarked=unmarked)
            if trial.stage != "tune" and trial.index < 2:
                marked, unmarked = (round(distinguishability(self._split.test, t), 4) for t in tables)
                result = replace(result, real_auc=marked, real_auc_unmarked=unmarked)
        return replace(result, seconds=round(time.perf_counter() - started, 1))

    def _suspect(self, trial: BaselineTrial, method: Baseline, place: int) -> tuple[pa.Table, list[int]]:
        if trial.attack == UNMARKED:
            return self._unmarked(self._rows, self._seeds(f"unmarked {place}")), []

        def release(offset: int) -> pa.Table:
            return self._release(method, place + offset)

        def unmarked(rows: int) -> pa.Table:
            stock = self._unmarked(2 * rows, self._seeds("dilution"))
            return stock.take(np.random.default_rng(seed).permutation(len(stock))[:rows])

        guilty = [int(self._leakers[place + offset]) for offset in range(attacks.leakers(trial.attack))]
        seed = self._seeds.number(f"{trial.attack} {place}")
        if trial.attack in PAPERS:
            return self._cache.retrained(trial.attack, release(0), seed)[0], guilty
        means = attacks.Means(unmarked, release, keep=[self._split.target])
        attack = "none" if trial.attack == BYSTANDER else trial.attack
        return attacks.apply(attack, release(0), means, seed), guilty
