"""The tables, settings and attacks, and what a trial of them stores."""

from dataclasses import dataclass, field, fields
from pathlib import Path

from benchmarks.robustness import store
from benchmarks.robustness.attackers import ATTACKERS
from benchmarks.robustness.plan import BYSTANDER, CURVE_EDITS, FURTHER_EDITS, HIGGS, HOUSE, UNMARKED
from ramark_spark.auditing.attacks import COMMON_EDITS, parse

RESULTS = Path(__file__).parent / "results"
OWNERS = 100_000
TABLES = {
    HOUSE: "House-16H",
    HIGGS: "Higgs",
    "california_housing": "California",
    "adult": "Adult",
    "nyc_taxis": "Taxis",
}


@dataclass(frozen=True)
class Setting:
    scheme: str
    strength: str | None
    tables: tuple[str, ...]


SETTINGS = {
    "default": Setting("spread", None, tuple(TABLES)),
    "strong": Setting("spread", "strong", tuple(TABLES)),
    "extreme": Setting("spread", "extreme", (HOUSE, "california_housing", "adult", "nyc_taxis")),
    "sinusoid": Setting("sinusoid", None, (HOUSE, HIGGS)),
}

TRACED_EDITS = (*COMMON_EDITS, "hidden_filter:0.5", "pool:3")
"""Those that version 0.1.0's default survived in every trial on House-16H."""
_WITH_OTHERS = ("pool_cut:3", "pool_cut:5", "own_mark:0.1", "own_mark:0.2", "own_mark:0.4")
EDITS = sorted({*TRACED_EDITS, *CURVE_EDITS, *FURTHER_EDITS, *_WITH_OTHERS} - set(ATTACKERS), key=parse)
NEGATIVES = (UNMARKED, BYSTANDER)
GROUPS = {"edits": EDITS, "traced-edits": TRACED_EDITS, "negatives": NEGATIVES, "attackers": ATTACKERS}


@dataclass(frozen=True)
class Trial:
    table: str
    setting: str
    attack: str
    index: int


@dataclass(frozen=True, kw_only=True)
class Result(Trial):
    model: str
    detector: str
    """The version of the package."""
    bound: str
    strength: float
    owners: int
    finished: float
    """In seconds since 1970."""
    best_wrong: float
    wrong: int
    """Innocent owners who were named."""
    cleared: bool
    """Whether the verdict was `no_match`."""
    score: float | None = None
    """The leaker's; with several, the lowest."""
    rank: int | None = None
    """1 + the number of innocent owners who score at least as high."""
    named: bool = False
    """Whether every leaker was."""
    first_lead: bool = False
    attacker_seconds: float | None = None
    utility: float | None = None
    utility_unmarked: float | None = None
    """Of the same seed without the mark."""
    loss: float | None = None
    relative_loss: float | None = None
    real_auc: dict[str, list[float]] = field(default_factory=dict)
    """For each classifier, its AUC against held-out real rows: of the release, then of the unmarked table."""

    @property
    def trial(self) -> Trial:
        return Trial(*(getattr(self, part.name) for part in fields(Trial)))

    @property
    def best(self) -> float:
        return self.best_wrong if self.score is None else max(self.score, self.best_wrong)


def save(folder: Path, result: Result) -> None:
    store.append_record(folder / f"{result.table}-{result.setting}.jsonl", result)


def load(folder: Path) -> list[Result]:
    """Each trial's latest result, if it has its series' latest version and owners, and its cell's latest fit.

    Another processor fits another model from the same seed, so a series may be spread over several fits.
    """
    results = [Result(**record) for record in store.records(folder)]
    versions = {(r.table, r.setting): (r.detector, r.owners) for r in results}
    fits = {(r.table, r.setting, r.attack): (r.model, r.strength) for r in results}
    current = (
        r
        for r in results
        if versions[r.table, r.setting] == (r.detector, r.owners)
        and fits[r.table, r.setting, r.attack] == (r.model, r.strength)
    )
    return list({result.trial: result for result in current}.values())
