"""From stored trials to the protocol's figures."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import mean

from benchmarks.comparison.plan import BaselineResult
from benchmarks.protocol import BYSTANDER, UNMARKED, auc


@dataclass(frozen=True)
class Cell:
    """One method against one attack."""

    trials: int
    det_auc: float | None
    tra_auc: float | None
    traced: int
    first: int
    wrong: int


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

    def cell(self, dataset: str, method: str, attack: str) -> Cell | None:
        if not (results := self.of(dataset, method, attack)):
            return None
        unmarked = [r.best for r in self.of(dataset, method, UNMARKED)]
        mistaken = [r.best_wrong for r in self.of(dataset, method, BYSTANDER)]
        return Cell(
            trials=len(results),
            det_auc=auc([r.best for r in results], unmarked),
            tra_auc=auc([r.score for r in results], mistaken),
            traced=sum(r.traced for r in results),
            first=sum(r.rank == 1 for r in results),
            wrong=sum(r.wrong for r in results),
        )

    def loss(self, dataset: str, method: str) -> float | None:
        return loss_of(self.of(dataset, method, "none"))
