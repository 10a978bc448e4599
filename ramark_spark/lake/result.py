"""What a scan returns."""

from collections import Counter
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from ramark_spark.printable import counted
from ramark_spark.results import InheritedMark, Lead, Match, Reportable, Verdict, how_carried, inherited_line

_MOST_LISTED = 10
_REVIEWED = ("table", "leads", "derived", "derived_log10_p")


@dataclass(frozen=True)
class ScanMatch(Match):
    """A match in one table of a lake."""

    version: int | None
    """The Delta version that gave the score."""
    first_version: int | None
    """The earliest Delta version in which the mark was found."""
    first_version_exact: bool | None
    """This is False if some version before `first_version` was not examined, or can no longer be read."""
    released_here: bool
    """This says whether the ledger lists a release to this owner at this very place."""


Sighting = ScanMatch
"""The package exports `ScanMatch` under this name."""


@dataclass(frozen=True)
class ScannedTable:
    table: str
    verdict: Verdict | Literal["error"]
    reason: str | None = None
    """Why the verdict is `inconclusive` or `error`."""
    matches: list[ScanMatch] = field(default_factory=list)
    related: bool = False
    """This says whether the table shares columns with a released data set."""
    rows: int | None = None
    version: int | None = None
    fingerprint: str | None = None
    skipped: bool = False
    """This is set if the table was not read again, so that the verdict is an earlier scan's."""
    leads: list[Lead] = field(default_factory=list)
    """Recipients who stand out without being named: reasons to look further, not accusations."""
    derived: bool = False
    """This is set if the table derives from some recipient's copy, at the scan's rate, named or not."""
    derived_log10_p: float | None = None
    """This is `TraceResult.derived_log10_p`, corrected for the number of tables."""
    registry_damage: list[str] = field(default_factory=list)
    parts: dict[str, str] = field(default_factory=dict)
    """In a file that holds several things, this gives each one's outcome, as `TraceResult.parts` does."""
    inherited: list[InheritedMark] = field(default_factory=list)
    """These marks were found, but name nobody because other owners' copies carry them too."""
    files: list[str] = field(default_factory=list)
    """If this is a pool, these files with the same columns were traced as one table."""
    judged_in_pool: bool = False
    """This is set for a file that showed nothing and is too small to judge. Its pool's verdict counts."""

    @property
    def is_in_doubt(self) -> bool:
        """Say whether the table resembles a data set, and is neither named nor cleared."""
        return self.verdict == "inconclusive" and self.related and not self.judged_in_pool

    @property
    def needs_review(self) -> bool:
        """Say whether there is evidence short of a name."""
        return bool(self.leads) or (self.derived and not self.matches)

    def records(self) -> list[dict[str, Any]]:
        """Flat rows: one for each match, or one for a table that has none. `rows` are the table's."""
        own = asdict(self)
        empty = dict.fromkeys(name for name in ScanMatch.__dataclass_fields__ if name not in own)
        matches = own.pop("matches")
        return [
            own | empty | match | {"rows": self.rows, "owner_rows": match.get("rows")}
            for match in matches or [{}]
        ]


@dataclass(frozen=True)
class ScanResult(Reportable):
    root: str
    tables: list[ScannedTable]
    ignored: list[str]
    """Files that were not taken for tables."""
    owners_tested: int
    false_alarm: float
    """This is the false-alarm rate of the whole scan."""
    findings: str | None
    """The table that keeps the verdicts."""
    id: str
    excluded: list[str] = field(default_factory=list)
    """What a pattern left out; and the registry, the findings and other programs' bookkeeping."""
    reasons: dict[str, str] = field(default_factory=dict)
    """Why each of `ignored` and `excluded` was not traced."""
    registry_damage: list[str] = field(default_factory=list)
    """What could not be read of the registry. While there is any, no table is cleared."""
    pools_tested: int = 0
    """So many sets of files with the same columns were also traced as one table, and share the rate."""

    @property
    def matches(self) -> list[ScannedTable]:
        return [table for table in self.tables if table.verdict == "match"]

    @property
    def errors(self) -> list[ScannedTable]:
        return [table for table in self.tables if table.verdict == "error"]

    @property
    def in_doubt(self) -> list[ScannedTable]:
        """The tables that resemble a data set, and are neither named nor cleared."""
        return [table for table in self.tables if table.is_in_doubt]

    @property
    def review(self) -> list[ScannedTable]:
        """The tables with evidence short of a name."""
        return [table for table in self.tables if table.needs_review]

    @property
    def counts(self) -> dict[str, int]:
        verdicts = Counter[str](table.verdict for table in self.tables)
        return {
            "tables": len(self.tables),
            "skipped": sum(table.skipped for table in self.tables),
            **{verdict: verdicts[verdict] for verdict in ("match", "no_match", "inconclusive", "error")},
        }

    def to_dict(self) -> dict[str, Any]:
        """Return plain data. `matches`, `review`, `errors` and `in_doubt` repeat some of the `tables`."""
        return {
            "counts": self.counts,
            "matches": [{"table": t.table, **asdict(match)} for t in self.matches for match in t.matches],
            "review": [
                {name: value for name, value in asdict(table).items() if name in _REVIEWED}
                for table in self.review
            ],
            "errors": [{"table": table.table, "reason": table.reason} for table in self.errors],
            "in_doubt": [{"table": table.table, "reason": table.reason} for table in self.in_doubt],
            **asdict(self),
        }

    def to_pandas(self) -> Any:
        """One row for each match, and one for each table that has none."""
        import pandas as pd

        records = [record for table in self.tables for record in table.records()]
        return pd.DataFrame(records, columns=list(ScannedTable("", "error").records()[0]))

    def __str__(self) -> str:
        counts = self.counts
        lines = [
            f"Scanned {self.root} against {counted(self.owners_tested, 'owner')}: "
            f"{counted(counts['tables'], 'table')}, {counts['skipped']:,} unchanged since an earlier scan."
        ]
        lines += [f"The registry is damaged, so no table is cleared: {d}" for d in self.registry_damage]
        for table in self.matches:
            lines += [f"match: {table.table} {_account(match, table)}" for match in table.matches]
        lines += [f"review: {table.table}: {_evidence(table)}" for table in self.review]
        lines += [f"error: {table.table}: {table.reason}" for table in self.errors]
        doubtful = self.in_doubt
        listed = [table for table in doubtful if not table.needs_review]
        lines += [f"inconclusive: {table.table}: {table.reason}." for table in listed[:_MOST_LISTED]]
        lines.append(
            f"{counts['match']:,} marked, {counts['no_match']:,} without a mark, {len(doubtful):,} in doubt, "
            f"{counts['inconclusive'] - len(doubtful):,} unlike any data set or too small to test, "
            f"{counts['error']:,} unreadable."
        )
        if self.pools_tested:
            pools = counted(self.pools_tested, "pool")
            lines.append(f"Files with the same columns were also traced together, in {pools}.")
        for verb, places in (("Passed over", self.ignored), ("Excluded", self.excluded)):
            if places:
                count = f"{len(places):,} {'file or folder' if len(places) == 1 else 'files or folders'}"
                lines.append(f"{verb} {count}, such as {places[0]}; --json gives each with its reason.")
        return "\n".join([*lines, f"Findings: {self.findings}"] if self.findings else lines)


def history_of(match: ScanMatch, table: ScannedTable) -> list[str]:
    """What is known of how the mark came to be there."""
    facts = [f"in {match.part}"] if match.part else []
    if match.first_version is not None:
        doubt = "" if match.first_version_exact else " or earlier"
        facts.append(f"first in version {match.first_version}{doubt}")
    if match.version != table.version:
        facts.append("gone from the latest version")
    if not match.in_ledger:
        facts.append("the ledger shows no such copy for this owner")
    return [*facts, "released here"] if match.released_here else facts


def _evidence(table: ScannedTable) -> str:
    sentences = []
    if table.derived and not table.matches:
        sentences.append(
            f"It derives from some recipient's copy (by chance at most 10^{table.derived_log10_p:.1f})."
        )
    if table.leads:
        leads = "; ".join(
            f"{lead.owner} (data set {lead.dataset}, chance for an innocent recipient 10^{lead.log10_p:.1f})"
            for lead in table.leads
        )
        sentences.append(f"Leads, too weak to name anyone and not accusations: {leads}.")
    return " ".join([*sentences, *map(inherited_line, table.inherited)])


def _account(match: ScanMatch, table: ScannedTable) -> str:
    bound = "at most" if match.bound == "proved" else "about"
    facts = [
        f"data set {match.dataset}",
        f"{match.scheme} score {match.score:.1f}",
        f"chance of a false accusation {bound} 10^{match.log10_p:.1f}",
        *history_of(match, table),
    ]
    layers = f" {how_carried(match)}" if match.layers else ""
    return f"carries the mark of {match.owner} ({'; '.join(facts)}).{layers}"
