"""What `mark` returns."""

from dataclasses import dataclass, field

from ramark_spark.jobs.deliver import Delivered
from ramark_spark.printable import counted, listed
from ramark_spark.results import InheritedMark


@dataclass(frozen=True)
class MarkResult(Delivered):
    id: str
    """The copy's entry in the ledger."""
    owner: str
    dataset: str
    dataset_id: str
    method: str
    """This is the method of marking, which is also the scheme that the ledger and a trace show."""
    source: str
    source_version: int | None
    source_rows: int
    rows: int
    rows_withheld: int
    table: str
    format: str
    version: int | None
    """The Delta version that holds the copy."""
    engine: str
    marked_columns: list[str]
    """The registry holds each row's values in these columns, roughly and encrypted."""
    mean_change: float | None
    """The largest change to a column's mean, in its standard deviations."""
    mean_column: str | None
    correlation_change: float | None
    """The largest change to Pearson's correlation of two columns."""
    correlation_columns: tuple[str, str] | None
    rows_compared: int
    """The source's rows that those changes were measured on: all, or a sample of a large table."""
    score: float
    """The owner's score when `rows_checked` of the copy's rows are traced."""
    threshold: float
    rows_checked: int
    traceable: bool
    advice: str | None
    seconds: float
    tolerances: dict[str, float] = field(default_factory=dict)
    """Under nudge: the furthest that a number moved, at most, in each column's own units."""
    rules: list[str] = field(default_factory=list)
    """Under nudge: the rules that no row was allowed to break."""
    real_rows: bool = True
    """This is always true: the copy holds real rows, and discloses whatever its source does."""
    conversions: list[str] = field(default_factory=list, kw_only=True)
    """What the output's format made of the source's cells, a sentence for each kind of change."""
    relative_tolerance: float | None = field(default=None, kw_only=True)
    """Under nudge: no number changed by more than this share of itself."""
    unmoved_columns: list[str] = field(default_factory=list, kw_only=True)
    """Under nudge: the columns of numbers that were left as they are, besides the protected ones."""
    personal_columns: list[str] = field(default_factory=list, kw_only=True)
    """These personal columns went out as they are, and the registry holds nothing of them."""
    inherited: list[InheritedMark] = field(default_factory=list, kw_only=True)
    """Other marks that the source carried, and that the copy therefore does."""
    layers: tuple[str, ...] = field(default=(), kw_only=True)
    """These are the layers of the mark that the copy has."""
    lasting_score: float | None = field(default=None, kw_only=True)
    """The score without "digits" and "lots", which edits erase. It is None if the data set has neither."""
    rows_needed: int | None = field(default=None, kw_only=True)
    """About so many unedited rows name the owner. It is None if the copy is not traceable."""
    digits: bool = field(default=True, kw_only=True)
    """This is False if the layer in the last digits was turned off."""
    key_column: str | None = field(default=None, kw_only=True)
    """Under withhold: a leak can be traced by this column alone."""
    dropped: list[str] = field(default_factory=list, kw_only=True)
    """A Delta source declares these things, such as partitioning or a constraint, and the copy does not."""
    delivery: int | None = field(default=None, kw_only=True)
    """This is the source's number among the data set's. It is None if other rows make another data set."""
    key: list[str] = field(default_factory=list, kw_only=True)
    """Later deliveries know a row by these columns, or by its content if there are none."""
    unit: list[str] = field(default_factory=list, kw_only=True)
    """Rows that agree in these columns all went out, or all stayed behind."""
    rows_erased: int = field(default=0, kw_only=True)
    """So many rows have left the source, and were erased from the registry."""
    pooled: bool = field(default=False, kw_only=True)
    """This is set if the score is that of all of the owner's deliveries, of which this is a small part."""

    def __str__(self) -> str:
        version = "" if self.version is None else f" (Delta version {self.version})"
        if not self.tolerances:
            state = "converted as is said below" if self.conversions else "unchanged"
            cost = f"Held back {counted(self.rows_withheld, 'row')} of {self.source_rows:,}"
            cost += f" ({self.rows_withheld / self.source_rows:.1%})."
        else:
            state = "with some numbers slightly moved"
            limits = ", ".join(f"{name} {most:.3g}" for name, most in self.tolerances.items())
            cost = f"Held back no row. Numbers moved by at most: {limits}."
            if self.relative_tolerance:
                cost += f" None changed by more than {100 * self.relative_tolerance:g}% of itself."
            cost += " Only whole columns keep their totals."
        left = (
            f"Numbers left as they are: {', '.join(self.unmoved_columns)}. "
            "If one is a quantity, --move COLUMN (move=) adds it."
        )
        changes = []
        if self.mean_change is not None:
            changes.append(f"to a mean is {self.mean_change:.3f} deviations ({self.mean_column})")
        if self.correlation_columns is not None:
            pair = " with ".join(self.correlation_columns)
            changes.append(f"to a correlation {self.correlation_change:.3f} ({pair})")
        sampled = "" if self.rows_compared == self.source_rows else f" in a sample of {self.rows_compared:,}"
        checked = (
            "it scores" if self.rows_checked == self.rows else f"{self.rows_checked:,} of its rows score"
        )
        if self.pooled:
            checked = f"with the owner's earlier deliveries, {self.rows_checked:,} rows score"
        stored = f"The registry stores, encrypted, the rows' values in: {', '.join(self.marked_columns)}."
        if self.personal_columns:
            stored += f" It stores nothing of these, which seem personal: {', '.join(self.personal_columns)}."
        if hashed := list(dict.fromkeys(filter(None, [*self.key, *self.unit, self.key_column]))):
            stored += (
                f" It also stores hashes of {listed(hashed)}. --protect COLUMN (protect=) prevents that, if "
                "it is given when a table is first marked, and without --key or --unit."
            )
        lines = [
            f"Marked {self.rows:,} rows of {self.dataset} for {self.owner}: {self.table}{version}.",
            f"These are real rows, {state}. Nothing in them is made up or anonymised.",
            self._lasting(),
            *self.conversions,
            f"Not kept from the source: {'; '.join(self.dropped)}." if self.dropped else "",
            cost + (f" The largest change{sampled} {', and '.join(changes)}." if changes else ""),
            *([left] if self.unmoved_columns else []),
            stored,
            f"{'Traceable' if self.traceable else 'NOT traceable'}: {checked} {self.score:.1f}, and "
            f"{self.threshold:.1f} names an owner (margin {self.margin:+.1f}).",
        ]
        reach = self._reach("was first marked" if self.method == "nudge" else None)
        return "\n".join(filter(None, [*lines, reach, self.advice]))

    def _lasting(self) -> str:
        if self.delivery is None:
            return ""
        known = (
            f"the key {listed(self.key)}" if self.key else "their content, so an updated row counts as new"
        )
        if self.unit:
            known += f", and those with the same {listed(self.unit)} share their fate"
        erased = f" The registry has erased the {counted(self.rows_erased, 'row')} that left the source."
        return (
            f"This is delivery {self.delivery} of the data set. Rows are known by {known}."
            + erased * bool(self.rows_erased)
        )
