"""Evidence of whether generated rows give real ones away: copies, closeness, and a membership attack.

Each sets the rows that the model learned from beside real rows that it never saw. It needs no extra.
"""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ramark_spark.auditing.columns import Floats, number_columns
from ramark_spark.auditing.distances import distances, points, share_copied

NEARER_LIMIT = 0.53
MEMBERSHIP_LIMIT = 0.55
MOST_HELD_OUT = 1000
FEWEST_HELD_OUT = 20
LIMIT = "These tests can reveal a leak, but cannot rule one out: the model is not differentially private."
_MOST_COMPARED = 2000
_MOST_GROUPS = 4
_CELL_PAIRS = 8 * 10**8  # about a second
_TWO_SIDED = 1.96


@dataclass(frozen=True)
class Privacy:
    """This is the evidence. Margins are half a 95% interval. With too few unseen rows, only copies count."""

    generated_rows: int
    unseen_rows: int
    copies: float
    """The share of generated rows that equal a row that the model learned from, in every modelled column."""
    chance_copies: float
    """How often real rows coincide: the same share of the unseen rows, or of the seen ones if greater."""
    nearer_to_seen: float | None
    """The share of generated rows nearer to the seen rows than to as many unseen ones. 0.5 is best."""
    nearer_margin: float | None
    membership_auc: float | None
    """This AUC is an attacker's who takes a real row as seen if a generated one is near. 0.5 is best."""
    membership_margin: float | None

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Privacy":
        return cls(**{field.name: stored[field.name] for field in fields(cls)})

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {"concerns": self.concerns}

    @property
    def concerns(self) -> list[str]:
        """List which of "copies", "closeness" and "membership" are over their limit beyond chance."""
        compared = self.unseen_rows if self.unseen_rows >= FEWEST_HELD_OUT else self.generated_rows
        noise = math.sqrt(self.chance_copies * (1 - self.chance_copies) / min(compared, self.generated_rows))
        over = {
            "copies": self.copies > self.chance_copies + max(0.001, 3 * noise),
            "closeness": _is_over(self.nearer_to_seen, self.nearer_margin, NEARER_LIMIT),
            "membership": _is_over(self.membership_auc, self.membership_margin, MEMBERSHIP_LIMIT),
        }
        return [name for name, is_over in over.items() if is_over]

    @property
    def verdict(self) -> str:
        if self.concerns:
            return (
                f"CONCERN ({', '.join(self.concerns)}): the model may give away people in the private table. "
                "Fit it again with fewer --steps or more rows before you release anything."
            )
        if self.membership_margin is None:
            return "No copying was found, but there are too few real rows or people to test more than that."
        doubt = " The table is small, so a slight leak could go unseen." * (self.membership_margin > 0.06)
        return f"No sign was found that the model gives away people in the private table.{doubt}"

    def findings(self) -> list[str]:
        lines = [
            f"Copies: {round(self.copies * self.generated_rows):,} of {self.generated_rows:,} generated rows "
            f"({self.copies:.2%}) equal a real row, stand-ins aside. Among real rows, "
            f"{self.chance_copies:.2%} equal another."
        ]
        if self.nearer_to_seen is not None and self.membership_auc is not None:
            lines += [
                f"Closeness: {self.nearer_to_seen:.1%} (give or take {self.nearer_margin:.1%}) of "
                "generated rows are more like a real row that the model learned from than one that it never "
                f"saw. 50% shows no favour; the limit is {NEARER_LIMIT:.0%}.",
                "Membership: shown two real rows, an attacker with the generated rows picks the one that the "
                f"model learned from {self.membership_auc:.1%} (give or take {self.membership_margin:.1%}) "
                f"of the time. A coin gets 50%; the limit is {MEMBERSHIP_LIMIT:.0%}.",
            ]
        return lines

    def __str__(self) -> str:
        return "\n".join([f"Privacy: {self.verdict}", *(f"  {line}" for line in [*self.findings(), LIMIT])])


def _is_over(value: float | None, margin: float | None, limit: float) -> bool:
    return value is not None and margin is not None and value > max(limit, 0.5 + 1.25 * margin)


def hold_out(rows: int, people: NDArray[np.int64] | None, seed: int) -> NDArray[np.bool_]:
    """Rows to keep from the network: a sixteenth of the people, a tenth of few, and none of very few."""
    person = np.arange(rows) if people is None else np.unique(people, return_inverse=True)[1]
    count = int(person.max()) + 1
    size = min(MOST_HELD_OUT, max(count // 16, min(count // 10, 100)))
    chosen = np.random.default_rng([seed, 1]).permutation(count)[: size if size >= FEWEST_HELD_OUT else 0]
    return np.isin(person, chosen)


def measure_privacy(
    generated: pa.Table, seen: pa.Table, unseen: pa.Table, *, seed: int = 0, people: int | None = None
) -> Privacy:
    """Measure privacy on `comparable` tables. `people` counts those in `unseen`, if they recur."""
    copies, twins = share_copied(generated, seen), share_copied(None, seen)
    if len(unseen) < FEWEST_HELD_OUT:
        return Privacy(len(generated), len(unseen), copies, twins, None, None, None, None)
    random = np.random.default_rng(seed)
    known, new, held = (p[random.permutation(len(p))] for p in points([seen, generated, unseen]))
    near = nearness(new, known, held, len(number_columns(seen)))
    widening = _TWO_SIDED * math.sqrt(max(1.0, near.compared / (people or near.compared)))
    return Privacy(
        len(generated), len(unseen), copies, max(twins, share_copied(unseen, seen)),
        near.nearer, widening * near.nearer_error, near.auc, widening * near.auc_error,
    )  # fmt: skip


class Nearness(NamedTuple):
    nearer: float
    nearer_error: float
    auc: float
    auc_error: float
    compared: int
    """This is the number of unseen rows that were compared."""


def nearness(generated: Floats, seen: Floats, unseen: Floats, numeric: int) -> Nearness:
    """Measure on shuffled `points`. Several groups of seen rows, each of the unseen's size, lessen noise."""
    size = min(len(seen), len(unseen), _MOST_COMPARED)
    groups = min(len(seen) // size, _MOST_GROUPS)
    real = np.concatenate([unseen[:size], seen[: groups * size]])
    generated = generated[: max(1000, _CELL_PAIRS // real.size)]
    to_generated, wins, nearer = np.full(len(real), np.inf), np.zeros(size), 0.0
    for _, matrix in distances(generated, real, numeric):
        np.minimum(to_generated, matrix.min(axis=0), out=to_generated)
        best = matrix.reshape(len(matrix), groups + 1, size).min(axis=2)
        to_seen = (1 + np.sign(best[:, :1] - best[:, 1:]).mean(axis=1)) / 2  # a tie counts half
        nearer += to_seen.sum() / len(generated)
        wins += np.bincount(matrix[:, :size].argmin(axis=1), 1 - to_seen, size) / len(generated)
    others = np.sort(to_generated[size:])
    below = sum(np.searchsorted(others, to_generated[:size], side) for side in ("left", "right"))
    # The noise comes from which real rows fell on which side. Each unseen row wins its share of the generated
    # rows, partly from the other unseen rows, which halves its effect on the total.
    both_sides = 1 + 1 / groups
    nearer_error = math.sqrt(both_sides * size * wins.var() / 4 + 0.25 / len(generated))
    auc_error = math.sqrt(both_sides / (12 * size))
    return Nearness(float(nearer), nearer_error, float(np.mean(below) / (2 * len(others))), auc_error, size)
