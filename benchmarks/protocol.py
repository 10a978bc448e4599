"""What the benchmarks of leaks share: the number of owners, the controls, the edits, seeds and AUC."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from statistics import mean

import numpy as np
from numpy.typing import NDArray

from ramark_spark.profile.keys import Secret

OWNERS, FALSE_ALARM = 100_000, 1e-6

UNMARKED = "unmarked"
"""The negative case of Det_AUC: a table with no mark."""
BYSTANDER = "bystander"
"""The negative case of Tra_AUC: another owner's unedited table, scored with every key but theirs."""

_CURVES = {
    "noise": (0.1, 0.3, 0.6),
    "delete_rows": (0.5, 0.9, 0.97),
    "insert_rows": (0.5, 1.0, 3.0),
    "delete_columns": (0.125, 0.25, 0.5),
}
CURVE_EDITS = [f"{kind}:{level:g}" for kind, levels in _CURVES.items() for level in levels]
FURTHER_EDITS = ("gaussian:0.1", "clip:0.05", "units", "round:1", "hidden_filter:0.5", "copula")


class Seeds:
    """Every key, owner and seed of a run follows from one secret, which is public here."""

    def __init__(self, tuning: bool) -> None:
        self.secret = Secret(b"for tuning" if tuning else b"for the reported figures")

    def __call__(self, label: object) -> bytes:
        """The same for every method, so that marked and unmarked tables are compared in pairs."""
        return self.secret.derive("seed", str(label))

    def number(self, label: str) -> int:
        return int.from_bytes(self(label)[:4], "big") >> 1

    def leakers(self, owners: int) -> NDArray[np.int64]:
        """The owners, in the order in which they leak."""
        return np.random.default_rng(self.number("leakers")).permutation(owners)


@dataclass(frozen=True, kw_only=True)
class OwnerScores:
    """Where the leaker stands among all owners after one trial."""

    model: str
    owners: int
    best_wrong: float
    """The highest score of an innocent owner."""
    wrong: int
    """Innocent owners who were named."""
    score: float | None = None
    """The leaker's; with several, the lowest."""
    rank: int | None = None
    """1 + the number of innocent owners who score at least as high."""

    @property
    def best(self) -> float:
        return self.best_wrong if self.score is None else max(self.score, self.best_wrong)


def standing(scores: NDArray[np.floating], guilty: list[int], named: Iterable[int]) -> dict[str, float]:
    """Return the fields of `OwnerScores`, but for the model."""
    innocent, wrong = np.delete(scores, guilty), len(set(named) - set(guilty))
    figures = {"owners": len(scores), "best_wrong": round(float(innocent.max()), 4), "wrong": wrong}
    if guilty:
        score = float(scores[guilty].min())
        figures |= {"score": round(score, 4), "rank": 1 + int((innocent >= score).sum())}
    return figures


def det_and_tra(of: Callable[[str], Sequence[OwnerScores]], attack: str) -> tuple[float | None, float | None]:
    """Return the paper's Det_AUC and Tra_AUC. `of` gives the trials of an attack or a control."""
    det = auc([r.best for r in of(attack)], [r.best for r in of(UNMARKED)])
    return det, auc([r.score for r in of(attack)], [r.best_wrong for r in of(BYSTANDER)])


def auc(positives: Sequence[float], negatives: Sequence[float]) -> float | None:
    """The chance that a positive outscores a negative; a tie counts half."""
    if not positives or not negatives:
        return None
    return float((1 + np.sign(np.subtract.outer(positives, negatives)).mean()) / 2)


def mean_of(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return mean(known) if known else None
