"""Running trials: release, attack, trace, and measure what the table is worth."""

from dataclasses import asdict
from functools import cached_property, lru_cache, partial
from typing import Any

import pyarrow as pa

from benchmarks.attackers import ATTACKERS
from benchmarks.cache import Cache, model_file
from benchmarks.data import SplitTable
from benchmarks.harness import Planned, work_folder
from benchmarks.protocol import BYSTANDER, FALSE_ALARM, UNMARKED, Seeds, standing
from benchmarks.store import Figures, known_fields
from benchmarks.survival.overmark import add_own_mark
from benchmarks.survival.plan import SETTINGS, SurvivalResult, SurvivalTrial
from benchmarks.survival.visibility import CLASSIFIERS
from ramark_spark.auditing import attacks
from ramark_spark.auditing.rehearsal import RECIPIENTS, Rehearsal
from ramark_spark.auditing.target import strength_for
from ramark_spark.generator.model import Model
from ramark_spark.schemes import scheme_named
from ramark_spark.version import __version__

_CLASSIFIED_PAIRS = 3
"""An AUC needs far fewer pairs than a loss does."""


class ReleaseBench:
    """One table under one setting. Trial i of every attack starts from the same release."""

    def __init__(
        self, split: SplitTable, setting: str, seeds: Seeds, owners: int, strength: float | None = None
    ) -> None:
        """`strength` replaces the setting's own."""
        self._split, self._seeds, self._owners = split, seeds, owners
        self._cache, self._rows = Cache(work_folder(), split), len(split.train)
        self._model = model = Model.load(model_file(split))
        self._scheme = scheme_named(SETTINGS[setting].scheme)
        self._asked = strength or SETTINGS[setting].strength
        self._spared = split.target if SETTINGS[setting].spares else None
        if self._spared and not strength:
            find = partial(strength_for, model, self._scheme, self._spared)
            self._asked = self._cache.number("strength", split.test, find, f"{model.dataset_id} {setting}")
        self._strength = self._scheme.mark(
            model.profile, seeds.secret, model.dataset_id, "0", self._asked
        ).strength
        self._leakers = seeds.leakers(owners)
        self._release = lru_cache(maxsize=6)(self._make_release)
        self._unmarked = lru_cache(maxsize=2)(lambda rows, label: model.sample(0, rows, seed=seeds(label)))

    def planned(self, trial: SurvivalTrial, with_utility: bool) -> Planned:
        key = trial.key(self._model.dataset_id, self._strength, self._owners)
        return key, partial(self._measure, trial, with_utility)

    def _measure(self, trial: SurvivalTrial, with_utility: bool) -> Figures:
        place = -1 - trial.index if trial.attack == BYSTANDER else trial.index
        recipients = self._leakers.take(range(place, place + RECIPIENTS), mode="wrap").tolist()
        guilty = [] if trial.attack == UNMARKED else recipients[: attacks.leakers(trial.attack)]
        suspect, measures = self._attack(trial.attack, place, with_utility)
        decision = self._rehearsal.trace(
            suspect, FALSE_ALARM, weakest=self._strength, recipients=recipients, spared=self._spared
        )
        first = min(decision.leads, key=decision.leads.get, default=None)
        result = SurvivalResult(
            **asdict(trial),
            **measures,
            **standing(decision.scores, guilty, decision.named),
            model=self._model.dataset_id,
            detector=__version__,
            bound=self._scheme.bound,
            strength=self._strength,
            named=bool(guilty) and set(decision.named) >= set(guilty),
            first_lead=first in guilty,
            lasting_score=round(decision.lasting[guilty].min(), 4)
            if guilty and decision.lasting is not None
            else None,
            cleared=not decision.named and not decision.doubt,
        )
        return known_fields(result)

    def _attack(self, attack: str, place: int, with_utility: bool) -> tuple[pa.Table, dict[str, Any]]:
        if attack == UNMARKED:
            return self._unmarked(self._rows, f"unmarked {place}"), {}
        leak, seed = self._release(place), self._seeds.number(f"{attack} {place}")
        if attack in ("none", BYSTANDER):
            return leak, self._cost(leak, place) if attack == "none" else {}
        if attack in ATTACKERS:
            copy, seconds = self._cache.retrained(attack, leak, seed)
            utility = self._cache.utility(copy) if with_utility else None
            return copy, {"attacker_seconds": seconds, "utility": utility}
        kind, level = attacks.parse(attack)
        if kind == "own_mark":
            return add_own_mark(leak, self._model.profile, level, seed=seed), {}
        means = attacks.Means(
            lambda rows: self._unmarked(rows, "dilution"),
            lambda offset: self._release(place + offset),
            keep=[self._split.target],
        )
        return attacks.apply(attack, leak, means, seed), {}

    def _cost(self, release: pa.Table, place: int) -> dict[str, Any]:
        pair = (release, self._unmarked(self._rows, place))
        real = pa.concat_tables([self._split.validation, self._split.test])
        marked, unmarked = map(self._cache.utility, pair)
        return {
            "utility": marked,
            "utility_unmarked": unmarked,
            "loss": round(unmarked - marked, 4),
            "relative_loss": round((unmarked - marked) / abs(unmarked), 5),
            "real_auc": {
                name: [self._cache.number(name, table, partial(auc, real, table)) for table in pair]
                for name, auc in CLASSIFIERS.items()
                if place < _CLASSIFIED_PAIRS
            },
        }

    @cached_property
    def _rehearsal(self) -> Rehearsal:
        return Rehearsal(self._model, self._seeds.secret, self._scheme, self._owners)

    def _make_release(self, place: int) -> pa.Table:
        return self._rehearsal.release(
            int(self._leakers[place]), self._rows, self._seeds(place), self._asked, spared=self._spared
        )
