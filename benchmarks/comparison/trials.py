"""Running a baseline's trials: release, attack, score every owner, and measure what the table is worth."""

import time
from dataclasses import asdict, dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np
import pyarrow as pa

from benchmarks import data
from benchmarks.attackers import PAPERS
from benchmarks.baselines import BASELINES, Baseline, Provider
from benchmarks.baselines.hashing import digest
from benchmarks.cache import Cache
from benchmarks.comparison.plan import BaselineResult, BaselineTrial
from benchmarks.protocol import BYSTANDER, FALSE_ALARM, OWNERS, UNMARKED, Seeds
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


def run_trial(options: BaselineOptions, model: Path, trial: BaselineTrial) -> Figures:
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
        innocent = np.delete(scores, guilty)
        result = BaselineResult(
            **asdict(trial),
            model=self._model.dataset_id,
            owners=len(scores),
            rows=len(suspect),
            best_wrong=round(float(innocent.max()), 4),
            wrong=len(named - set(guilty)),
            seconds=0,
        )
        if guilty:
            score = float(scores[guilty].min())
            rank = 1 + int((innocent >= score).sum())
            result = replace(result, score=round(score, 4), rank=rank, traced=named >= set(guilty))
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
        means = attacks.Means(unmarked, release, self._model.profile, keep=[self._split.target])
        attack = "none" if trial.attack == BYSTANDER else trial.attack
        return attacks.apply(attack, release(0), means, seed), guilty
