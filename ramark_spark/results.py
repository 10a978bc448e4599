"""What tracing returns. Nothing in a result lets its reader rebuild a key or a reference."""

import math
import os
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from typing import Any, ClassVar, Literal, Protocol

from ramark_spark.printable import counted, listed

Verdict = Literal["match", "no_match", "inconclusive"]
DIGITS, LOTS, ENDS = "digits", "lots", "ends"
"""These layers lie in the rows that an owner was given, and in none that were made from them."""


class Pages(Protocol):
    """What turns a result into HTML."""

    def render(self, result: Any, path: str | os.PathLike[str] | None, **options: Any) -> str: ...

    def fragment(self, result: Any) -> str: ...


class Reportable:
    """A result that a notebook displays as a report."""

    _pages: ClassVar[Callable[[], Pages]]
    """This hook loads the report. The package sets it on import, as the report depends on the results."""

    def to_html(self, path: str | os.PathLike[str] | None = None, **options: Any) -> str:
        """The report as one self-contained page, which is also written to `path` if there is one.

        Args:
            overwrite: replace the file if it exists.
            registry: for a trace, the registry again; the page then lists the named owners' releases.
            secret, spark, storage_options: as for `trace`.
        """
        return Reportable._pages().render(self, path, **options)

    def _repr_html_(self) -> str:
        return Reportable._pages().fragment(self)


@dataclass(frozen=True)
class Match:
    owner: str
    dataset: str
    dataset_id: str
    scheme: str
    score: float
    """An innocent owner's chance of s is at most exp(-s^2 / 2) under `spread`, and 10^-s under `sinusoid`.
    Where the bound is empirical, it is -log10 FAP."""
    log10_p: float
    """The chance of naming any innocent owner on evidence this strong: the strictest false-alarm rate at
    which this owner is still named. It assumes that the table owes nothing to an innocent owner's copy."""
    bound: Literal["proved", "empirical"]
    part: str | None = field(default=None, kw_only=True)
    """Which sheet, member or table, in a file that holds several."""
    power: float | None = field(default=None, kw_only=True)
    """Under `sinusoid`: the Lomb-Scargle power of the key's per-bin means, at its frequency."""
    log10_fap: float | None = field(default=None, kw_only=True)
    """This is that power's false alarm probability, as log10, if the means were white noise. They are not."""
    in_ledger: bool = field(default=True, kw_only=True)
    """False if the ledger shows no copy with this mark for the owner."""
    layers: tuple[str, ...] = field(default=(), kw_only=True)
    """The layers that carried the mark. "digits" and "lots" lie only in rows that are as they were given;
    "pairs" and "columns" also outlive edits and retraining; "ends" outlives a generator that clips."""
    rows: int | None = field(default=None, kw_only=True)
    """About how many of the table's rows were copied from this owner's, if "digits" or "lots" can tell."""
    lost_layers: tuple[str, ...] = field(default=(), kw_only=True)
    """The ledger shows "digits" or "lots" in each of the owner's copies, and unedited rows would have shown
    it too. Without the ledger, as in `detect`, this is empty."""
    deliveries: tuple[int, int] | None = field(default=None, kw_only=True)
    """The rows could come from these deliveries of the data set, first to last, by their numbers in the
    ledger. It is None if there was only one, or if the rows were edited too much to tell."""


@dataclass(frozen=True)
class InheritedMark:
    """An owner's mark that a later data set took over with its source. It is no accusation."""

    owner: str
    dataset: str
    dataset_id: str
    scheme: str
    through: str
    """The later data set, whose copies carry this mark and went to other owners."""
    through_id: str


@dataclass(frozen=True)
class Lead:
    """A recipient who stands out without being named. It is a reason to look further, not an accusation."""

    owner: str
    dataset: str
    dataset_id: str
    scheme: str
    score: float
    log10_p: float
    """The chance of listing any innocent recipient on evidence this strong."""
    part: str | None = field(default=None, kw_only=True)
    """Which sheet, member or table, in a file that holds several."""


@dataclass(frozen=True)
class Pairing:
    suspect: str
    original: str
    by: str
    """This says how they were paired: "given", "name", "content", or "guess" where content fits loosely."""


@dataclass(frozen=True)
class Finding:
    """How the suspect compares with one data set, under one scheme."""

    dataset: str
    dataset_id: str
    scheme: str
    columns: list[Pairing]
    missing_columns: list[str]
    edits: list[str]
    """What seems to have been done to the table. An inference, made without any key."""
    threshold: float
    """The score that names a recipient of the data set."""
    highest_unnamed_score: float | None
    doubt: str | None
    """Why the absence of a match would not clear the table."""
    pictures: dict[str, dict[str, list[float]]] = field(default_factory=dict, repr=False)
    """These are the values that reports plot, by picture and axis. They are not part of `to_dict`."""
    recipients: int = 0
    threshold_for_others: float | None = None
    """The score that names an owner whom the ledger does not list for the data set."""
    expected_score: float | None = None
    """What the weakest release would score, had this table been made from it. Only if nobody is named."""
    part: str | None = field(default=None, kw_only=True)
    """Which sheet, member or table, in a file that holds several."""
    decisive: bool = field(default=True, kw_only=True)
    """This says whether the verdict rests on the finding. Other findings are readings tried in vain."""
    thin: bool = field(default=False, kw_only=True)
    """This is set if there were too few rows or columns to infer edits, or to test any layer but "digits"
    and "lots"."""
    key_column: str | None = field(default=None, kw_only=True)
    """The data set's key, if it is among `columns`. It identifies rows, and is not a marked column."""


@dataclass(frozen=True)
class TraceResult(Reportable):
    verdict: Verdict
    rows: int
    owners_tested: int
    matches: list[Match]
    """These are the marks that name an owner, best first."""
    reason: str | None
    """Why the verdict is `inconclusive`."""
    false_alarm: float
    table: str
    version: int | None
    """The Delta version that was read."""
    fingerprint: str | None
    findings: list[Finding]
    leads: list[Lead] = field(default_factory=list)
    """These are the recipients who stand out without being named, best first."""
    derived_log10_p: float | None = None
    """The chance of this much agreement with the recipients' codes, if the table owes nothing to their
    copies. None if no data set could be tested."""
    registry_damage: list[str] = field(default_factory=list)
    """What could not be read of the registry."""
    parts: dict[str, str] = field(default_factory=dict)
    """In a file that holds several things, each one's verdict, or "error" or "ignored" and the reason."""
    inherited: list[InheritedMark] = field(default_factory=list)
    """Marks that were found, and that name nobody because other owners' copies carry them too."""
    rows_out: str | None = field(default=None, kw_only=True)
    """The table in which the named owners' rows were listed, if that was asked for and any were found."""
    rows_listed: int = field(default=0, kw_only=True)
    forgotten: list[str] = field(default_factory=list, kw_only=True)
    """These are the forgotten data sets whose columns the table has. They keep it from being cleared."""
    target: str | None = field(default=None, kw_only=True)
    """If the suspect is a trained model, it predicts this column, and `rows` counts its answers."""

    @property
    def is_related(self) -> bool:
        """Say whether the table shares columns with a data set that was given out."""
        return bool(self.findings or self.forgotten)

    @property
    def derived(self) -> bool:
        """Say whether the table derives from some recipient's copy, at the false-alarm rate, named or not."""
        is_shown = self.derived_log10_p is not None and self.derived_log10_p <= math.log10(self.false_alarm)
        return is_shown or bool(self.matches)

    @property
    def unread_parts(self) -> dict[str, str]:
        return {name: outcome for name, outcome in self.parts.items() if outcome.startswith("error")}

    def to_dict(self) -> dict[str, Any]:
        fields = asdict(self)
        for finding in fields["findings"]:
            del finding["pictures"]
        return fields

    def to_pandas(self) -> Any:
        """One row for each match."""
        import pandas as pd

        return pd.DataFrame(map(asdict, self.matches), columns=list(Match.__dataclass_fields__))

    def __str__(self) -> str:
        version = "" if self.version is None else f", Delta version {self.version}"
        rows, owners = (
            counted(self.rows, "answer" if self.target else "row"),
            counted(self.owners_tested, "owner"),
        )
        lines = [f"{self.verdict}: {self.table} ({rows}{version}), against {owners}."]
        for match in self.matches:
            chance = "is proved to be at most" if match.bound == "proved" else "is estimated, not proved, at"
            lines.append(
                f"{_subject(match, self.target)} {match.owner} (data set {match.dataset}, "
                f"{match.scheme} score {match.score:.1f}). The chance of naming an innocent owner on "
                f"evidence this strong {chance} 10^{match.log10_p:.1f}."
            )
            if match.power is not None:
                lines[-1] += f" Lomb-Scargle power {match.power:.3f}, log10 FAP {match.log10_fap:.1f}."
            if match.layers:
                lines.append(how_carried(match))
            if match.deliveries:
                lines.append(from_deliveries(match.deliveries))
            if not match.in_ledger:
                lines.append(f"The ledger shows no such copy for {match.owner}. Find out why before you act.")
        lines += map(inherited_line, self.inherited)
        if self.verdict == "no_match":
            lines.append("No owner's mark was found, and a release's mark would have shown in this table.")
        if self.reason:
            lines.append(f"Reason: {self.reason}.")
        if self.derived and not self.matches:
            lines.append(
                "It derives from some recipient's copy. The chance that this is wrong is at most "
                f"10^{self.derived_log10_p:.1f}."
            )
        lines += [
            f"Lead, not an accusation: {lead.owner} stands out (data set {lead.dataset}, {lead.scheme} score "
            f"{lead.score:.1f}). Some innocent recipient would, with a chance up to 10^{lead.log10_p:.1f}."
            for lead in self.leads
        ]
        lines += [f"Registry damage: {damage}" for damage in self.registry_damage]
        lines += [f"Not read: {name}: {outcome}" for name, outcome in self.unread_parts.items()]
        for finding in self.findings:
            if finding.decisive:
                lines += [line for line in _details(finding, bool(self.matches)) if line not in lines]
        if self.rows_out:
            lines.append(f"Listed {counted(self.rows_listed, 'row')} in {self.rows_out}.")
        return "\n".join(lines)


def how_carried(match: Match) -> str:
    """Say which layers carried a mark, and what that shows of the rows."""
    layers = f"The mark was found in the layer{'s' * (len(match.layers) > 1)} {listed(match.layers)}."
    if match.rows is not None:
        rows = f"About {counted(match.rows, 'row')} {'was' if match.rows == 1 else 'were'} copied"
        if DIGITS in match.layers:
            return f"{layers} {rows} from those given, and not remade: their last digits show it."
        # A key alone can show a row's lot, so its other cells may have been edited.
        return f"{layers} {rows} from those given, with or without edits, and not remade."
    if ENDS in match.layers:
        layers += " Its least or greatest values are those at which that copy's ranges were cut."
    if match.lost_layers:
        return (
            f"{layers} The owner's copy also had the layer {listed(match.lost_layers)}, which did not show, "
            "so the rows seem to have been edited, stripped of columns or remade."
        )
    return layers


def from_deliveries(numbers: tuple[int, int]) -> str:
    which = (
        f"delivery {numbers[0]}" if numbers[0] == numbers[1] else f"deliveries {numbers[0]} to {numbers[1]}"
    )
    return f"The rows could come from {which} of the data set."


def inherited_line(mark: InheritedMark) -> str:
    return (
        f"Inherited, not a match: the mark of {mark.owner} (data set {mark.dataset}) was already in the "
        f"source of {mark.through}, whose copies went to others."
    )


def keys_of(finding: Finding) -> list[str]:
    """Return the suspect's columns that were taken for the data set's key."""
    return [pairing.suspect for pairing in finding.columns if pairing.original == finding.key_column]


def _subject(match: Match, target: str | None) -> str:
    if target:
        return f"It learned {target} from the rows of"
    return f"{'It' if match.part is None else f'Its part {match.part!r}'} carries the mark of"


def _details(finding: Finding, is_match: bool) -> list[str]:
    details = {
        "Columns matched by content": [
            f"{c.suspect} = {c.original}" for c in finding.columns if c.by in ("content", "guess")
        ],
        "Rows were looked up by their key": keys_of(finding),
        f"Columns of {finding.dataset} not found": finding.missing_columns,
        "Likely edits": finding.edits if is_match else [],
    }
    return [f"{title}: {'; '.join(items)}." for title, items in details.items() if items]
