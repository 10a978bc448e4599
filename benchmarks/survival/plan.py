"""The tables, settings and attacks, and what a trial of them stores."""

from dataclasses import dataclass

from benchmarks.attackers import ATTACKERS
from benchmarks.data import CALIFORNIA, HIGGS, HOUSE
from benchmarks.protocol import BYSTANDER, CURVE_EDITS, FURTHER_EDITS, UNMARKED, OwnerScores
from benchmarks.store import Results
from ramark_spark.auditing.attacks import COMMON_EDITS, parse
from ramark_spark.version import __version__

TABLES = (HOUSE, HIGGS, CALIFORNIA, "adult", "nyc_taxis")
FURTHER_TABLES = ("abalone",)
"""These are run only when they are named."""


@dataclass(frozen=True)
class Setting:
    scheme: str
    strength: str | None
    tables: tuple[str, ...]
    spares: bool = False
    """Whether the table's target is given, as by `release --target`."""


SETTINGS = {
    "default": Setting("spread", None, TABLES),
    "strong": Setting("spread", "strong", TABLES),
    "extreme": Setting("spread", "extreme", (HOUSE, CALIFORNIA, "adult", "nyc_taxis")),
    "sinusoid": Setting("sinusoid", None, (HOUSE, HIGGS)),
    "target": Setting("spread", None, (HOUSE, HIGGS), spares=True),
    "sinusoid-target": Setting("sinusoid", None, (HOUSE, HIGGS), spares=True),
}

TRACED_EDITS = (*COMMON_EDITS, "hidden_filter:0.5", "pool:3")
"""The ordinary edits, at one level each."""
_WITH_OTHERS = ("pool_cut:3", "pool_cut:5", "own_mark:0.1", "own_mark:0.2", "own_mark:0.4")
EDITS = sorted({*TRACED_EDITS, *CURVE_EDITS, *FURTHER_EDITS, *_WITH_OTHERS} - set(ATTACKERS), key=parse)
NEGATIVES = (UNMARKED, BYSTANDER)
GROUPS = {"edits": EDITS, "traced-edits": TRACED_EDITS, "negatives": NEGATIVES, "attackers": ATTACKERS}


@dataclass(frozen=True)
class SurvivalTrial:
    table: str
    setting: str
    attack: str
    index: int

    def key(self, model: str, strength: float, owners: int) -> str:
        return f"{self.table}/{self.setting}/{model}/{strength}/{owners}/{self.attack}/{self.index}"


@dataclass(frozen=True, kw_only=True)
class SurvivalResult(SurvivalTrial, OwnerScores):
    detector: str
    """The version of the package."""
    bound: str
    strength: float
    cleared: bool
    """Whether the verdict was `no_match`."""
    named: bool = False
    """Whether every leaker was."""
    first_lead: bool = False
    lasting_score: float | None = None
    """The owner's score in the pairs and single columns alone."""
    attacker_seconds: float | None = None
    utility: float | None = None
    utility_unmarked: float | None = None
    """Of the same seed without the mark."""
    loss: float | None = None
    relative_loss: float | None = None
    real_auc: dict[str, list[float]] | None = None
    """For each classifier, its AUC against held-out real rows: of the release, then of the unmarked table."""

    @property
    def is_earlier(self) -> bool:
        return self.detector != __version__


def reported(stored: Results) -> dict[str, SurvivalResult]:
    """The results, by key, that have their cell's latest version, owners and fit.

    Another processor fits another model from the same seed, so a setting may be spread over several fits.
    """
    results = {key: SurvivalResult(**stored[key]) for key in stored.trials}
    runs = {key: (r.detector, r.owners, r.model, r.strength) for key, r in results.items()}
    latest = {(r.table, r.setting, r.attack): runs[key] for key, r in results.items()}
    return {key: r for key, r in results.items() if latest[r.table, r.setting, r.attack] == runs[key]}
