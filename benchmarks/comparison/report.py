"""The baselines' table in the manual, computed from the stored results."""

from collections.abc import Iterable, Sequence
from functools import partial
from statistics import mean

from benchmarks.attackers import PAPERS
from benchmarks.baselines import BASELINES
from benchmarks.comparison import paper
from benchmarks.comparison.plan import CONTROLS, BaselineResult
from benchmarks.data import HOUSE
from benchmarks.protocol import det_and_tra, mean_of
from benchmarks.wording import NOT_RUN, number, pair, table


def loss_of(results: Iterable[BaselineResult]) -> float | None:
    """The mean loss of CatBoost's score on marked tables, against the same seeds unmarked."""
    losses = [r.mle_unmarked - r.mle for r in results if r.mle_unmarked is not None]
    return mean(losses) if losses else None


class BaselineFindings:
    """For each table and method, only the results with the model, owners and strength of its latest trial."""

    def __init__(self, results: Sequence[BaselineResult]) -> None:
        reported = [r for r in results if r.stage != "tune"]
        latest = {(r.dataset, r.method): (r.model, r.owners) for r in reported}
        current = [r for r in reported if latest[r.dataset, r.method] == (r.model, r.owners)]
        strengths = {(r.dataset, r.method): r.strength for r in current if r.stage == "main"}
        self.main = [r for r in current if r.stage == "main" and r.strength == strengths[r.dataset, r.method]]

    def of(self, dataset: str, method: str, attack: str | None = None) -> list[BaselineResult]:
        return [
            r for r in self.main if (r.dataset, r.method) == (dataset, method) and attack in (None, r.attack)
        ]

    def aucs(self, dataset: str, method: str, attack: str) -> tuple[float | None, float | None]:
        return det_and_tra(partial(self.of, dataset, method), attack)

    def loss(self, dataset: str, method: str) -> float | None:
        return loss_of(self.of(dataset, method, "none"))


def traced(trials: Sequence[BaselineResult]) -> str:
    return f"{sum(result.traced for result in trials)} of {len(trials)}" if trials else NOT_RUN


def comparison(results: Sequence[BaselineResult], dataset: str = HOUSE) -> str:
    findings = BaselineFindings(results)

    def row(method: str) -> list[str]:
        trials, retrained = findings.of(dataset, method), findings.of(dataset, method, "tabddpm")
        return [
            BASELINES[method].title,
            number(findings.loss(dataset, method), 3),
            pair(mean_of(r.real_auc for r in trials), mean_of(r.real_auc_unmarked for r in trials)),
            traced(findings.of(dataset, method, "none")),
            traced([result for result in trials if result.attack not in (*CONTROLS, *PAPERS)]),
            f"{traced(retrained)}, {pair(*findings.aucs(dataset, method, 'tabddpm'))}"
            if retrained
            else NOT_RUN,
            pair(*paper.auc(dataset, method, "tabddpm")),
            f"{sum(result.wrong > 0 for result in trials)} of {len(trials)}",
        ]

    named = ["Named as released", "After edits", "After TabDDPM", "The paper"]
    header = ["Baseline", "Loss of R²", "Told from real", *named, "Trials with a wrong owner"]
    return table(header, (row(method) for method in BASELINES if findings.of(dataset, method)))
