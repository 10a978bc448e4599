"""One verdict for a table, or for a file of several, which then share the false-alarm rate."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import pyarrow as pa

from ramark_spark.engines.suspect import Suspect
from ramark_spark.errors import RamarkError, TableError
from ramark_spark.jobs.trace.listing import RowListing, Sought, sought_in
from ramark_spark.jobs.trace.suspects import Suspects, open_suspects, unread_columns
from ramark_spark.results import DIGITS, LOTS, Lead, Match, TraceResult
from ramark_spark.tables.containers.contents import WHOLE
from ramark_spark.tables.containers.worded.cells import WORDED
from ramark_spark.tables.options import ReadOptions
from ramark_spark.tracing.candidate import Candidate
from ramark_spark.tracing.catalogue import Catalogue
from ramark_spark.tracing.conclusion import conclude, with_damage, with_forgotten
from ramark_spark.tracing.verdict import run_tests

_Evidence = TypeVar("_Evidence", Match, Lead)


@dataclass(frozen=True)
class TraceRequest:
    """What a table is tested against, and how."""

    candidates: Catalogue[Candidate]
    owners: Sequence[str]
    false_alarm: float
    options: ReadOptions
    columns: Mapping[str, str] | None = None
    exhaustive: bool = False
    damage: Callable[[], Sequence[str]] = tuple
    """What could not be read of the registry. It is asked once the last candidate has been loaded."""
    ledger: Callable[[], pa.Table] | None = None
    """This lists the releases. It is asked only about a mark that no single row shows."""


@dataclass(frozen=True)
class Examination:
    result: TraceResult
    unreadable: dict[str, str]
    """The reason, for each part that could not be read."""
    sought: list[Sought] = field(repr=False)


def trace_table(
    table: Any, request: TraceRequest, engine: str | None, spark: Any, listing: RowListing | None = None
) -> TraceResult:
    with open_suspects(table, request.options, engine, spark) as suspects:
        examination = examine(suspects, request)
        return listing.write(examination.result, examination.sought) if listing else examination.result


def examine(suspects: Suspects, request: TraceRequest, tables: int = 1) -> Examination:
    """Trace a table or all of a file's parts. So many `tables` of a lake share the false-alarm rate."""
    examination = _examine_parts(suspects, request, tables)
    return replace(examination, result=with_damage(examination.result, request.damage()))


def _examine_parts(suspects: Suspects, request: TraceRequest, tables: int) -> Examination:
    tested = suspects.parts | suspects.stacks
    if list(tested) == [WHOLE] and not suspects.unreadable:
        return _examine_one(tested[WHOLE], request, tables)
    results, unreadable, misfits = {}, dict(suspects.unreadable), []
    sought: list[Sought] = []
    for label, suspect in tested.items():
        try:
            try:
                one = _examine_one(suspect, request, tables * len(tested))
            except RamarkError as error:
                if isinstance(error, TableError) or not request.columns:
                    raise
                misfits.append(error)  # --column is meant for another part.
                one = _examine_one(suspect, replace(request, columns=None), tables * len(tested))
        except TableError as error:
            unreadable[label] = str(error)
        else:
            results[label] = one.result
            sought += [replace(each, in_stack=label in suspects.stacks) for each in one.sought]
    if not results:
        raise TableError(next(iter(unreadable.values())))
    if len(misfits) >= len(results):
        raise misfits[0]
    if any(result.findings for result in results.values()):  # Otherwise nothing is cleared anyway.
        for label in (label for label, result in results.items() if not result.findings):
            worded = results.get(f"{label}!{WORDED}".removeprefix("!"))
            if not (worded and worded.findings):
                unreadable |= unread_columns(label, tested[label])
    combined = _combined(suspects, results, unreadable, has_forgotten=bool(request.candidates.forgotten))
    return Examination(combined, unreadable, sought)


def _examine_one(suspect: Suspect, request: TraceRequest, tables: int) -> Examination:
    tests, rows = run_tests(
        suspect,
        request.candidates,
        false_alarm=request.false_alarm,
        columns=request.columns,
        exhaustive=request.exhaustive,
        options=request.options,
        tables=tables,
    )
    result = conclude(suspect, tests, rows, request.owners, request.false_alarm)
    result = with_forgotten(result, suspect, tests, request.candidates)
    matches = [replace(match, lost_layers=_lost_layers(match, rows, request)) for match in result.matches]
    return Examination(replace(result, matches=matches), {}, sought_in(tests, matches, request.owners))


def _lost_layers(match: Match, rows: int, request: TraceRequest) -> tuple[str, ...]:
    """Return the layers that so many unedited rows of any of the owner's copies would have shown."""
    if not match.layers or match.rows is not None or request.ledger is None:
        return ()
    mark = match.owner, match.dataset_id, match.scheme
    copies = [c for c in request.ledger().to_pylist() if (c["owner"], c["dataset"], c["scheme"]) == mark]
    if not copies or request.damage():
        return ()
    # Digits are in every row. Lots are in few, which a small part of a large copy may well lack.
    due = (DIGITS, LOTS) if all(2 * rows >= copy["rows"] for copy in copies) else (DIGITS,)
    return tuple(layer for layer in due if all(layer in (copy["layers"] or ()) for copy in copies))


def _combined(
    suspects: Suspects, results: Mapping[str, TraceResult], unreadable: Mapping[str, str], has_forgotten: bool
) -> TraceResult:
    """Join the parts' results. Each had its share of the rate, so any one's evidence holds for the file."""
    matches = _best({label: result.matches for label, result in results.items()}, suspects)
    named = {(match.owner, match.dataset_id) for match in matches}
    leads = _best({label: result.leads for label, result in results.items()}, suspects)
    leads = [lead for lead in leads if (lead.owner, lead.dataset_id) not in named]
    related = [label for label, result in results.items() if result.is_related]
    doubtful = [label for label in related if results[label].verdict == "inconclusive"]
    if has_forgotten:  # A part that matches nothing may be a forgotten data set under other headings.
        doubtful += [label for label in results if label not in related]
    # Strongest first: a report draws the first finding that fits a match.
    marked = [match.part or WHOLE for match in matches] + [lead.part or WHOLE for lead in leads]
    shown = list(dict.fromkeys([*marked, *doubtful, *related]))
    foremost = shown[0] if shown else max(results, key=lambda label: results[label].rows)

    reason = None
    if not matches and unreadable:
        reason = f"not all of the file could be read: {next(iter(unreadable.values())).rstrip('.')}"
    if not matches and (doubtful or not (related or unreadable)):
        where = f"in {foremost}, " if foremost and len(results) > 1 else ""
        reason = "; and ".join(filter(None, [f"{where}{results[foremost].reason}", reason]))
    decisive = {*marked, *doubtful[:1] * (not matches)} if matches or reason else set(related)
    derived = [r.derived_log10_p for r in results.values() if r.derived_log10_p is not None]
    parts: dict[str, str] = {label: result.verdict for label, result in results.items()}
    parts |= {label: f"ignored: {why}" for label, why in suspects.ignored.items()}
    parts |= {label: f"error: {why}" for label, why in unreadable.items()}
    return replace(
        results[foremost],
        verdict="match" if matches else "inconclusive" if reason else "no_match",
        reason=reason,
        table=suspects.name,
        version=None,
        matches=matches,
        leads=leads,
        derived_log10_p=min(derived, default=None),
        findings=[
            replace(finding, part=label or None, decisive=finding.decisive and label in decisive)
            for label in shown
            for finding in results[label].findings
        ],
        inherited=list(dict.fromkeys(mark for result in results.values() for mark in result.inherited)),
        forgotten=sorted({name for result in results.values() for name in result.forgotten}),
        parts={label or ".": outcome for label, outcome in parts.items()},
    )


def _best(found: Mapping[str, list[_Evidence]], suspects: Suspects) -> list[_Evidence]:
    """One entry for each owner, data set and scheme, best first.

    A single part goes before a stack, unless that has twice as many of the owner's rows.
    """
    entries = [replace(entry, part=label or None) for label, some in found.items() for entry in some]
    best: dict[tuple[str, str, str], _Evidence] = {}
    for entry in sorted(entries, key=lambda entry: (entry.part in suspects.stacks, entry.log10_p)):
        first = best.setdefault(mark := (entry.owner, entry.dataset_id, entry.scheme), entry)
        own, theirs = (getattr(each, "rows", None) for each in (entry, first))
        if entry.part in suspects.stacks and own and theirs and own >= 2 * theirs:
            best[mark] = entry
    return sorted(best.values(), key=lambda entry: (entry.log10_p, entry.owner))
