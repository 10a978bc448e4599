"""What the benchmarks of leaks share: the number of owners, the controls, the edits, seeds and AUC."""

from collections.abc import Iterable, Sequence
from statistics import mean

import numpy as np
from numpy.typing import NDArray

from ramark_spark.marks.keys import Secret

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


def auc(positives: Sequence[float], negatives: Sequence[float]) -> float | None:
    """The chance that a positive outscores a negative; a tie counts half."""
    if not positives or not negatives:
        return None
    return float((1 + np.sign(np.subtract.outer(positives, negatives)).mean()) / 2)


def mean_of(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return mean(known) if known else None
