"""What an audit found."""

from dataclasses import asdict, dataclass, field
from typing import Any

from ramark_spark.auditing.comparison import Closeness, Fidelity
from ramark_spark.auditing.privacy import Privacy
from ramark_spark.printable import listed
from ramark_spark.results import Reportable


@dataclass(frozen=True)
class StrengthTrial:
    strength: float
    utility: float
    loss: float
    """This is the loss of utility against the same seeds without the mark."""
    loss_error: float | None
    """The standard error of `loss`."""
    within_budget: bool


@dataclass(frozen=True)
class Utility:
    """CatBoost's score on real rows, by what it was trained on."""

    target: str
    metric: str
    budget: float
    trials: int
    real: float
    unmarked: float
    marked: float
    strengths: list[StrengthTrial]
    strongest_within_budget: float | None


@dataclass(frozen=True)
class Survival:
    attack: str
    title: str
    rows: int
    score: float
    """This is the leaker's score, or the lowest if there are several leakers."""
    threshold: float | None
    traced: bool
    wrong_owners: int
    utility: float | None = None
    """This is the utility of a retrained model's rows, since a poor copy proves little."""
    layers: tuple[str, ...] = field(default=(), kw_only=True)
    """These layers carried the mark through this very attack, if it was traced."""
    lasting_score: float | None = field(default=None, kw_only=True)
    """The score without "digits", "lots" and "ends"; None if the mark has none, or nothing was scored."""

    @property
    def is_fragile(self) -> bool:
        """Say whether the leak was traced only thanks to layers that a further edit could erase."""
        return self.traced and self.lasting_score is not None and self.lasting_score < (self.threshold or 0)

    @property
    def carried_by(self) -> str:
        without = f" ({self.lasting_score:.1f} without digits, lots or ends)" if self.is_fragile else ""
        return f"by {listed(self.layers)}{without}" if self.layers else ""


@dataclass(frozen=True)
class AuditResult(Reportable):
    dataset: str
    dataset_id: str
    """The id is empty for a table, whose id depends on the registry's secret."""
    scheme: str
    strength: float
    """For a table, the strength is the share that is withheld, or the tolerance."""
    rows: int
    owners: int
    false_alarm: float
    seed: int
    utility: Utility | None
    unmarked_fidelity: Fidelity
    marked_fidelity: Fidelity
    closeness: Closeness
    survival: list[Survival]
    notes: list[str]
    seconds: float
    privacy: Privacy | None = None
    """Privacy is measured against the holdout, or else by `fit`. An old model without a holdout has none."""

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def to_pandas(self) -> Any:
        """One row for each attack."""
        import pandas as pd

        return pd.DataFrame([asdict(entry) for entry in self.survival])

    def __str__(self) -> str:
        heading = f"{self.dataset}: {self.rows:,} rows, {self.scheme} at strength {self.strength:g}"
        sections = [
            [heading],
            self._survival(),
            self._utility(),
            _columns(("Fidelity", "unmarked", "marked"), *fidelity_rows(self)),
            self._closeness(),
            [str(self.privacy)] if self.privacy else [],
            self.notes,
        ]
        return "\n\n".join("\n".join(lines) for lines in sections if lines)

    def _survival(self) -> list[str]:
        traced = sum(entry.traced for entry in self.survival)
        lines = [
            f"Traced after {traced} of {len(self.survival)} trials, among {self.owners:,} owners, "
            f"at a false-alarm rate of {self.false_alarm:g}"
        ]
        for entry in self.survival:
            needed = "" if entry.threshold is None else f", needs {entry.threshold:.1f}"
            worth = "" if entry.utility is None else f"; the copy's utility is {entry.utility:.3f}"
            wrong = f"; {entry.wrong_owners} WRONG owners named" if entry.wrong_owners else ""
            outcome = "traced" if entry.traced else "MISSED"
            score = f"score {entry.score:.1f}{needed}" + (f", {entry.carried_by}" if entry.layers else "")
            lines.append(f"  {entry.title:<46}{outcome}  {score}{worth}{wrong}")
        return lines

    def _utility(self) -> list[str]:
        if (utility := self.utility) is None:
            return []
        lines = [
            f"Utility: CatBoost's {utility.metric} for {utility.target!r}",
            f"  {'Real rows':<20}{utility.real:.3f}",
            f"  {'Unmarked':<20}{utility.unmarked:.3f}",
        ]
        for trial in utility.strengths:
            error = "" if trial.loss_error is None else f" +/- {trial.loss_error:.3f}"
            lines.append(
                f"  {f'Strength {trial.strength:g}':<20}{trial.utility:.3f}  loss {trial.loss:.3f}{error}"
            )
        strongest = utility.strongest_within_budget
        answer = "none of these" if strongest is None else f"{strongest:g}"
        return [*lines, f"  Strongest within a budget of {utility.budget:g}: {answer}"]

    def _closeness(self) -> list[str]:
        near = self.closeness
        return _columns(
            ("Closeness to the private rows", near.compared_with, "released"),
            ("Median distance to the nearest", near.real_median_distance, near.median_distance),
            ("5th percentile", near.real_low_distance, near.low_distance),
            ("Share of exact copies", near.real_copies, near.copies),
            ("Share nearer to them than to the holdout", 0.5, near.nearer_to_private),
        )


def fidelity_rows(result: AuditResult) -> list[tuple[str, float, float]]:
    """Each measure's name, and its value without and with the mark."""
    names = {
        "classifier_auc": "Real-or-synthetic AUC (0.5 is best)",
        "largest_marginal_gap": "Largest gap in a column's distribution",
        "largest_correlation_gap": "Largest gap in a rank correlation",
    }
    before, after = result.unmarked_fidelity, result.marked_fidelity
    return [(name, getattr(before, key), getattr(after, key)) for key, name in names.items()]


def _columns(header: tuple[str, str, str], *rows: tuple[str, float | None, float | None]) -> list[str]:
    body = [f"  {name:<44}{a:>9.4f}{b:>10.4f}" for name, a, b in rows if a is not None and b is not None]
    return [f"{header[0]:<46}{header[1]:>9}{header[2]:>10}", *body]
