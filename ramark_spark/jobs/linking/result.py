"""What `mark` returns for related tables."""

from dataclasses import dataclass, field

from ramark_spark.jobs.marking.result import MarkResult
from ramark_spark.printable import counted, listed


@dataclass(frozen=True)
class RelatedTable:
    """One of the tables that went out beside the unit's."""

    name: str
    follows: bool
    """This is set if rows stay behind with those that they refer to. If not, the table goes out whole."""
    id: str
    """This is the copy's entry in the ledger."""
    dataset_id: str | None
    """This is None if the registry holds nothing of the table's rows."""
    table: str
    version: int | None
    source_rows: int
    rows: int
    score: float
    threshold: float
    traceable: bool
    """This says whether a leak of this table alone names the owner."""
    marked_columns: list[str]
    key_column: str | None
    conversions: list[str]
    dropped: list[str]
    orphans: dict[str, int]
    """By link to a table that loses rows: so many rows of the source find no parent."""
    rows_erased: int
    """The registry no longer stores so many earlier rows."""
    rows_kept: int
    """The source lacks so many earlier rows, which the registry keeps."""

    def __str__(self) -> str:
        if self.follows:
            lost = 1 - self.rows / self.source_rows if self.source_rows else 0
            rows = f"{self.rows:,} of {self.source_rows:,} rows ({lost:.1%} held back)"
            check = (
                f"{'Traceable' if self.traceable else 'NOT traceable'} by itself: it scores "
                f"{self.score:.1f}, and {self.threshold:.1f} names an owner."
            )
            check = check if self.threshold else "NOT traceable by itself: it carries no mark of its own."
        else:
            rows, check = f"all {counted(self.rows, 'row')}", "It carries no mark."
        hashes = f", and hashes of {self.key_column}" if self.key_column else ""
        stored = f"The registry stores, encrypted, the rows' values in {listed(self.marked_columns)}{hashes}."
        dropped = f"Not kept from the source: {'; '.join(self.dropped)}."
        notes = [stored] * bool(self.marked_columns) + self.conversions + [dropped] * bool(self.dropped)
        notes += [
            f"By {link}, the source has no parent for {counted(count, 'row')}."
            for link, count in self.orphans.items()
        ]
        if self.rows_erased:
            notes.append(f"The registry has erased {counted(self.rows_erased, 'row')} that left the source.")
        if self.rows_kept:
            notes.append(
                f"The source lacks {counted(self.rows_kept, 'earlier row')}, which the registry keeps, since "
                "it may be only an extract, or another owner still has them."
            )
        return "\n    ".join([f"  {self.name}: {rows} in {self.table}. {check}", *notes])


@dataclass(frozen=True)
class LinkedResult(MarkResult):
    """The fields of a `MarkResult` describe the unit's table."""

    unit_table: str = field(kw_only=True)
    links: list[str] = field(kw_only=True)
    related: list[RelatedTable] = field(kw_only=True)

    def __str__(self) -> str:
        links = f"The links are {'; '.join(self.links)}." if self.links else "No link joins the tables."
        lines = [super().__str__(), f"The unit is a row of {self.unit_table}. {links}"]
        return "\n".join([*lines, *map(str, self.related)])
