"""One release, the attacks on it, and what each leaves of the mark and of the table's worth."""

from functools import cached_property, partial

import pyarrow as pa

from benchmarks.cache import Cache, model_file
from benchmarks.data import SplitTable
from benchmarks.harness import Planned, work_folder
from benchmarks.informed.attack import InformedLeaker
from benchmarks.informed.relabel import Teacher
from benchmarks.protocol import FALSE_ALARM, Seeds, standing
from benchmarks.store import Figures
from benchmarks.survival.visibility import CLASSIFIERS
from ramark_spark.auditing.edits import gaussian_noise
from ramark_spark.auditing.rehearsal import RECIPIENTS, Rehearsal
from ramark_spark.generator.model import Model
from ramark_spark.schemes import scheme_named
from ramark_spark.tracing.scheme import Decision

ATTACKS = {
    "none": "None: as released",
    "informed:0": "Digits and ends scrubbed",
    "informed:1": "Effort 1",
    "informed:3": "Effort 3",
    "informed:0.6+target": "Effort 0.6, target rewritten",
    "informed:1+target": "Effort 1, target rewritten",
    "informed:2+target": "Effort 2, target rewritten",
    "informed:3+target": "Effort 3, target rewritten",
    "gaussian:0.5": "Normal noise of 0.5 deviations",
    "gaussian:1+target": "Normal noise of 1 deviation, target rewritten",
    "trees": "synthpop trees",
}


class InformedBench:
    """One trial on one table. Its release is that of the same trial of `benchmarks.survival`."""

    def __init__(self, split: SplitTable, index: int, seeds: Seeds, owners: int) -> None:
        self._split, self._index, self._seeds, self._owners = split, index, seeds, owners
        self._cache, self._model = Cache(work_folder(), split), Model.load(model_file(split))
        self._recipients = seeds.leakers(owners).take(range(index, index + RECIPIENTS), mode="wrap").tolist()

    def planned(self, attack: str) -> Planned:
        key = f"{self._split.name}/{self._model.dataset_id}/{self._owners}/{attack}/{self._index}"
        return key, partial(self._measure, attack)

    def _measure(self, attack: str) -> Figures:
        suspect, leaker = self._attacked(attack), self._recipients[0]
        decision = self._rehearsal.trace(suspect, FALSE_ALARM, recipients=self._recipients)
        # With no pool to rule out, a table is cleared sooner.
        alone = (
            decision if decision.named else self._rehearsal.trace(suspect, FALSE_ALARM, recipients=[leaker])
        )
        real = pa.concat_tables([self._split.validation, self._split.test])
        return {
            "table": self._split.name,
            "attack": attack,
            "strength": self._model.profile.default_strength,
            **standing(decision.scores, [leaker], {*decision.named, *alone.named}),
            "verdict": _verdict(decision, leaker),
            "verdict_as_only_recipient": _verdict(alone, leaker),
            "expected_score": decision.expected_score and round(decision.expected_score, 2),
            "utility": self._cache.utility(suspect),
            "real_auc": self._cache.number(
                "sklearn", suspect, partial(CLASSIFIERS["sklearn"], real, suspect)
            ),
        }

    def _attacked(self, attack: str) -> pa.Table:
        edit, _, rewritten = attack.partition("+")
        kind, _, level = edit.partition(":")
        table, seed = self._release, self._seed(edit)
        if kind == "informed":
            table = self._leaker.erase(float(level))
        elif kind == "gaussian":
            table = gaussian_noise(table, float(level), seed=seed)
        elif kind != "none":
            table, _ = self._cache.retrained(kind, table, seed)
        return self._teacher.relabelled(table) if rewritten else table

    def _seed(self, purpose: str) -> int:
        return self._seeds.number(f"{purpose} {self._index}")

    @cached_property
    def _rehearsal(self) -> Rehearsal:
        return Rehearsal(self._model, self._seeds.secret, scheme_named("spread"), self._owners)

    @cached_property
    def _release(self) -> pa.Table:
        return self._rehearsal.release(self._recipients[0], len(self._split.train), self._seeds(self._index))

    @cached_property
    def _leaker(self) -> InformedLeaker:
        return InformedLeaker(self._release, self._seed("informed"))

    @cached_property
    def _teacher(self) -> Teacher:
        return Teacher(self._release, self._split.target, self._seed("teacher"))


def _verdict(decision: Decision, leaker: int) -> str:
    if leaker in decision.named:
        return "named"
    if leaker in decision.leads:
        return "lead"
    return "inconclusive" if decision.doubt or decision.named else "cleared"
