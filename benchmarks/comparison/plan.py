"""Which trials a run of the baselines consists of, and what each one stores."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product

from benchmarks.attackers import PAPERS
from benchmarks.baselines import BASELINES
from benchmarks.protocol import BYSTANDER, CURVE_EDITS, FURTHER_EDITS, UNMARKED, OwnerScores
from benchmarks.store import Results
from ramark_spark.auditing.attacks import COMMON_EDITS

BUDGET = 0.01
CONTROLS = ("none", UNMARKED, BYSTANDER)


@dataclass(frozen=True)
class BaselineTrial:
    dataset: str
    method: str
    attack: str
    index: int
    stage: str = "main"
    """"main" or "tune". Tuning has a secret and seeds of its own."""
    strength: float | None = None
    """None until the method is tuned."""

    def key(self, model: str, owners: int) -> str:
        """The attack comes last, so that the trials of one release share the rest."""
        run = f"{self.dataset}/{self.method}/{model}/{owners}/{self.stage}/{float(self.strength)}"
        return f"{run}/{self.index}/{self.attack}"


@dataclass(frozen=True, kw_only=True)
class BaselineResult(BaselineTrial, OwnerScores):
    rows: int
    """Of the table that was scored."""
    seconds: float
    traced: bool = False
    """Whether every leaker was named."""
    mle: float | None = None
    mle_unmarked: float | None = None
    """Of the same seed without the mark."""
    real_auc: float | None = None
    """How well a classifier tells the table from real rows."""
    real_auc_unmarked: float | None = None


def load(results: Results) -> list[BaselineResult]:
    return [BaselineResult(**figures) for figures in results.under()]


@dataclass(frozen=True)
class Counts:
    """Marked tables for each attack. Each has an unmarked table and a bystander's beside it."""

    edits: int = 10
    retrainings: Mapping[str, int] = field(default_factory=lambda: {"tabddpm": 3})

    @classmethod
    def full(cls) -> "Counts":
        """The paper's 50 + 50, for every attack."""
        return cls(50, dict.fromkeys(PAPERS, 50))


def plan(counts: Counts, datasets: Sequence[str]) -> Iterator[tuple[str, list[BaselineTrial]]]:
    """Named parts, most important first. A trial may be in several."""
    controls = dict.fromkeys(CONTROLS, max(counts.edits, *counts.retrainings.values()))
    parts = {
        "edits": dict.fromkeys([*CONTROLS, *COMMON_EDITS], counts.edits),
        "retraining": {**controls, **counts.retrainings},
        "curves": dict.fromkeys([*CONTROLS, *CURVE_EDITS, *FURTHER_EDITS], counts.edits),
    }
    for dataset, (part, wanted), method in product(datasets, parts.items(), BASELINES):
        grid = product(range(max(wanted.values())), wanted)
        yield part, [BaselineTrial(dataset, method, attack, i) for i, attack in grid if i < wanted[attack]]
