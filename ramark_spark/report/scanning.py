"""A scan's summary."""

from collections.abc import Sequence

from ramark_spark.lake.result import ScannedTable, ScanResult, history_of
from ramark_spark.printable import counted
from ramark_spark.report.markup import Content, banner, name, section, table, tag
from ramark_spark.report.wording import one_in
from ramark_spark.results import how_carried

_MOST_ROWS = 200
_NO_ACCUSATION = (
    "This evidence is too weak to name anyone. A lead is a reason to look further, not an accusation."
)


def scan_report(result: ScanResult) -> list[Content]:
    counts = result.counts
    matches: list[list[Content]] = [
        [
            name(scanned.table),
            tag("strong", name(match.owner)),
            name(match.dataset),
            ["at most " if match.bound == "proved" else "about ", one_in(match.log10_p)],
            how_carried(match) if match.layers else None,
            name("; ".join(history_of(match, scanned))),
        ]
        for scanned in result.matches
        for match in scanned.matches
    ]
    review = [row for scanned in result.review for row in _review_rows(scanned)]
    damage: list[list[Content]] = [[name(fault)] for fault in result.registry_damage]
    unsettled: list[list[Content]] = [
        [name(t.table), t.verdict, name(t.reason or "")] for t in [*result.errors, *result.in_doubt]
    ]
    return [
        banner(
            "alert" if matches else "doubt" if unsettled or review or damage else "clear",
            "Scan",
            f"A mark was found in {counted(counts['match'], 'table')}"
            if matches
            else "Nobody is named, but there is evidence to review"
            if review
            else "No mark was found",
            name(result.root),
            ("Tables", f"{counts['tables']:,}"),
            *[("Pools of like files", f"{result.pools_tested:,}")] * bool(result.pools_tested),
            ("Unchanged, not read again", f"{counts['skipped']:,}"),
            ("Unreadable", f"{counts['error']:,}"),
        ),
        _listing("The registry is damaged, so no table is cleared", ["Damage"], damage),
        _listing(
            "Marked tables", ["Table", "Owner", "Data set", "False accusation", "Layers", "History"], matches
        ),
        _listing("For review", ["Table", "Evidence", "By chance"], review, _NO_ACCUSATION),
        _listing("Tables that were not cleared", ["Table", "Verdict", "Reason"], unsettled),
        _listing(
            "Not traced", ["File or folder", "Reason"], [list(map(name, r)) for r in result.reasons.items()]
        ),
    ]


def _review_rows(scanned: ScannedTable) -> list[list[Content]]:
    evidence: list[tuple[Content, float]] = [
        (["A lead: ", name(lead.owner), ", who received ", name(lead.dataset)], lead.log10_p)
        for lead in scanned.leads
    ]
    if scanned.derived and not scanned.matches and scanned.derived_log10_p is not None:
        evidence.insert(0, ("It derives from some recipient's copy", scanned.derived_log10_p))
    return [[name(scanned.table), what, one_in(log10_p)] for what, log10_p in evidence]


def _listing(title: str, header: list[str], rows: Sequence[Sequence[Content]], note: str = "") -> Content:
    more = tag("p.note", f"And {len(rows) - _MOST_ROWS:,} more: see to_dict().")
    return rows and section(
        title,
        tag("p.note", note) if note else None,
        table(header, rows[:_MOST_ROWS]),
        more if len(rows) > _MOST_ROWS else None,
    )
