"""The baselines' tables, computed from the stored results."""

from collections.abc import Iterable, Sequence
from functools import partial
from statistics import mean

from benchmarks.attackers import PAPERS
from benchmarks.baselines import BASELINES
from benchmarks.comparison import paper
from benchmarks.comparison.plan import CONTROLS, BaselineResult, load
from benchmarks.data import HOUSE
from benchmarks.protocol import det_and_tra, mean_of
from benchmarks.store import Results
from benchmarks.wording import Tables, count, number, table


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


def traced(trials: Sequence[BaselineResult]) -> str | None:
    return count(result.traced for result in trials)


def comparison(results: Sequence[BaselineResult], dataset: str = HOUSE) -> Tables:
    findings = BaselineFindings(results)

    def overall(method: str) -> list[str | None]:
        trials = findings.of(dataset, method)
        return [
            number(findings.loss(dataset, method), ".3f"),
            number(mean_of(r.real_auc for r in trials)),
            number(mean_of(r.real_auc_unmarked for r in trials)),
            traced(findings.of(dataset, method, "none")),
            traced([result for result in trials if result.attack not in (*CONTROLS, *PAPERS)]),
            count(result.wrong for result in trials),
        ]

    def retrained(method: str) -> list[str | None]:
        if not (trials := findings.of(dataset, method, "tabddpm")):
            return []
        both = zip(
            findings.aucs(dataset, method, "tabddpm"), paper.auc(dataset, method, "tabddpm"), strict=True
        )
        return [traced(trials), *(number(each) for pair in both for each in pair)]

    headers = {
        overall: (
            "R² lost", "AUC, marked", "AUC, unmarked", "Named as released", "Named after edits",
            "Trials with a wrong owner",
        ),
        retrained: ("Named after TabDDPM", "Det", "Det in the paper", "Tra", "Tra in the paper"),
    }  # fmt: skip
    return {
        cells.__name__: table(["Baseline", *header], ([b.title, *cells(m)] for m, b in BASELINES.items()))
        for cells, header in headers.items()
    }


def tables(results: Results) -> Tables:
    return comparison(load(results))
