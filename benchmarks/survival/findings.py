"""From stored trials to figures."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from statistics import mean, stdev

from benchmarks.protocol import det_and_tra
from benchmarks.survival.plan import SurvivalResult


@dataclass(frozen=True)
class ReleaseCost:
    """Means over pairs of a release and the same seed unmarked."""

    pairs: int
    strength: float
    loss: float
    """As a share of the unmarked table's score."""
    error: float | None
    """The loss's standard error."""
    real_auc: dict[str, tuple[float, float]]

    @property
    def added_auc(self) -> float | None:
        """For the classifier that gains most from the mark."""
        return max((marked - unmarked for marked, unmarked in self.real_auc.values()), default=None)


@dataclass(frozen=True)
class SurvivalFindings:
    results: Sequence[SurvivalResult]

    def of(self, setting: str, table: str | None = None, attack: str | None = None) -> list[SurvivalResult]:
        return [
            r
            for r in self.results
            if r.setting == setting and table in (None, r.table) and attack in (None, r.attack)
        ]

    def cost(self, setting: str, table: str) -> ReleaseCost | None:
        if not (results := self.of(setting, table, "none")):
            return None
        losses = [r.relative_loss for r in results]
        return ReleaseCost(
            len(results),
            results[0].strength,
            mean(losses),
            stdev(losses) / len(losses) ** 0.5 if len(losses) > 1 else None,
            {
                name: tuple(mean(r.real_auc[name][side] for r in results if r.real_auc) for side in (0, 1))
                for name in next((r.real_auc for r in results if r.real_auc), ())
            },
        )

    def aucs(self, setting: str, table: str, attack: str) -> tuple[float | None, float | None]:
        """The paper's Det_AUC and Tra_AUC."""
        return det_and_tra(partial(self.of, setting, table), attack)
