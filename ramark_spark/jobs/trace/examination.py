"""One verdict for a table, or for a file of several, which then share the false-alarm rate."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from ramark_spark.engines.local_suspect import LocalSuspect
from ramark_spark.engines.suspect import Suspect
from ramark_spark.errors import RamarkError, TableError
from ramark_spark.jobs.trace.listing import RowListing, Sought, sought_in
from ramark_spark.jobs.trace.pools import FEW_PARTS
from ramark_spark.jobs.trace.small_parts import PoolReading
from ramark_spark.jobs.trace.suspects import Suspects, open_suspects, unread_columns
from ramark_spark.registry.contents import Releases
from ramark_spark.results import DIGITS, LOTS, Lead, Match, TraceResult
from ramark_spark.tables.containers.contents import WHOLE
from ramark_spark.tables.containers.worded.cells import WORDED
from ramark_spark.tables.options import ReadOptions
from ramark_spark.tables.source import open_contents
from ramark_spark.tracing.candidate import Candidate
from ramark_spark.tracing.catalogue import Catalogue
from ramark_spark.tracing.conclusion import conclude, with_damage, with_forgotten
from ramark_spark.tracing.verdict import SchemeTest, run_tests, tests_of

_Evidence = TypeVar("_Evidence", Match, Lead)
_ALL_ROWS = 0.95
"""A part is not tested further once this share of its rows is shown to be named owners'."""
_TOO_SMALL = "too few rows to be judged alone; it was also tested with the files that have the same columns"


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
    ledger: Callable[[], Releases] | None = None
    """This lists the releases. It is asked only about a large pool, or a mark that no single row shows."""


@dataclass(frozen=True)
class Examination:
    result: TraceResult
    unreadable: dict[str, str]
    """The reason, for each part that could not be read."""
    sought: list[Sought] = field(repr=False)
    tests: Sequence[SchemeTest] = field(default=(), repr=False)
    is_judged_in_pool: bool = False
    """This is set for a part that showed nothing, and is too small to have a verdict of its own."""

    def reading(self, pool: Suspect, request: TraceRequest) -> PoolReading | None:
        """Return what the parts of the pool that was examined can take over from it."""
        ledger = request.ledger() if request.ledger and self.tests else None
        return PoolReading.of(pool, self.tests, ledger) if self.tests else None


def trace_table(
    table: Any, request: TraceRequest, engine: str | None, spark: Any, listing: RowListing | None = None
) -> TraceResult:
    with open_suspects(table, request.options, engine, spark) as suspects:
        examination = examine(suspects, request)
        return listing.write(examination.result, examination.sought) if listing else examination.result


def examine(
    suspects: Suspects,
    request: TraceRequest,
    tables: int = 1,
    pooled: Mapping[str, PoolReading] | None = None,
) -> Examination:
    """Trace a table or all of a file's parts. So many `tables` of a lake share the false-alarm rate.

    `pooled` has, for each part that belongs to one of the lake's large pools, how that pool was read.
    """
    examination = _examine_parts(suspects, request, tables, dict(pooled or {}))
    return replace(examination, result=with_damage(examination.result, request.damage()))


def _examine_parts(
    suspects: Suspects, request: TraceRequest, tables: int, readings: dict[str, PoolReading]
) -> Examination:
    tested = suspects.stacks | suspects.parts
    tables *= len(tested)
    found: dict[str, Examination] = {}
    unreadable, misfits = dict(suspects.unreadable), []
    for label, suspect in tested.items():
        members = suspects.members.get(label, [label])
        # A folder's table keeps half of its share, and its files divide the other half.
        share = tables * (2 if label == WHOLE and suspects.files else 1)
        try:
            try:
                one = _examine_part(suspect, request, share, common_reading(readings, members))
            except RamarkError as error:
                if isinstance(error, TableError) or not request.columns or len(tested) == 1:
                    raise
                misfits.append(error)  # --column is meant for another part.
                one = _examine_one(suspect, replace(request, columns=None), share)
        except TableError as error:
            unreadable[label] = str(error)
            continue
        if (followers := suspects.followers.get(label)) and (reading := one.reading(suspect, request)):
            readings |= dict.fromkeys(followers, reading)
        # The tests hold samples, which would add up over a file's many parts.
        found[label] = one if label in (WHOLE, WORDED) else replace(one, tests=())
    found |= dict(_marked_files(suspects, found, request, 2 * tables * len(suspects.files)))
    if list(found) == [WHOLE] and not unreadable and not suspects.stacks and len(tested) == 1:
        return found[WHOLE]
    order = [*suspects.parts, *suspects.files, *suspects.stacks]
    results = {label: found[label].result for label in order if label in found}
    sought = [
        replace(each, in_stack=label in suspects.stacks or (label == WHOLE and bool(suspects.files)))
        for label in results
        for each in found[label].sought
    ]
    minor = {label for label, one in found.items() if one.is_judged_in_pool}
    if not results:
        raise TableError(next(iter(unreadable.values())))
    if len(misfits) >= len(results):
        raise misfits[0]
    if any(result.findings for result in results.values()):  # Otherwise nothing is cleared anyway.
        for label in (label for label, result in results.items() if not (result.findings or label in minor)):
            worded = results.get(f"{label}!{WORDED}".removeprefix("!"))
            if not (worded and worded.findings):
                unreadable |= unread_columns(label, tested[label])
    combined = _combined(suspects, results, unreadable, minor, bool(request.candidates.forgotten))
    return Examination(combined, unreadable, sought, is_judged_in_pool=minor == set(results))


def common_reading(readings: Mapping[str, PoolReading], members: Sequence[str]) -> PoolReading | None:
    """Return the reading of a pool that has all of these members."""
    first = readings.get(members[0])
    return first if all(readings.get(member) is first for member in members) else None


def _marked_files(
    suspects: Suspects, found: Mapping[str, Examination], request: TraceRequest, tables: int
) -> Iterator[tuple[str, Examination]]:
    """Test each file of a folder's table, and yield those that show what the whole does not."""
    if not suspects.files:
        return
    is_worded = WORDED in found and not (WHOLE in found and found[WHOLE].result.is_related)
    inner = WORDED if is_worded else WHOLE
    is_large, table, whole = len(suspects.files) > FEW_PARTS, suspects.parts[inner], found.get(inner)
    has_header = not isinstance(table, LocalSuspect) or table.source.has_header
    if whole and is_large and has_header and not whole.result.is_related:
        return  # Most of a lake is like this, and would otherwise cost as much as its files.
    reading = whole.reading(table, request) if whole and is_large else None
    named = {(match.owner, match.dataset_id) for match in whole.result.matches} if whole else set()
    for label, file in suspects.files.items():
        # A file alone may lack a column, or leave open how a value is read. The whole has its rows.
        with suppress(RamarkError):
            if (source := open_contents(file, request.options).tables.get(inner)) is None:
                continue
            one = _examine_part(LocalSuspect(source), request, tables, reading)
            evidence: list[Match | Lead] = [*one.result.matches, *one.result.leads]
            shown = {(each.owner, each.dataset_id) for each in evidence}
            if shown - named or (one.result.derived and not named):
                yield label, replace(one, tests=())


def _examine_part(
    suspect: Suspect, request: TraceRequest, tables: int, pool: PoolReading | None
) -> Examination:
    """Examine a table. In a large pool its single rows are tested first, which is far cheaper."""
    if pool is None:
        return _examine_one(suspect, request, tables)
    related, rows = pool.match(suspect, request.candidates, request.options)
    tables *= 2  # The full test is counted whether or not it is made, so a key may decide that.
    tests = tests_of(related, request.candidates, request.false_alarm, tables, request.exhaustive)
    one = _concluded(suspect, list(filter(pool.is_news, tests)), rows, request)
    if not one.tests and rows < pool.fewest_rows:
        return replace(one, result=replace(one.result, reason=_TOO_SMALL), is_judged_in_pool=True)
    is_explained = sum(match.rows or 0 for match in one.result.matches) >= _ALL_ROWS * rows
    if is_explained or (one.result.matches and rows < pool.fewest_rows):
        return one
    full = _examine_one(suspect, request, tables)
    return max(full, one, key=lambda each: (len(each.result.matches), len(each.result.leads)))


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
    return _concluded(suspect, tests, rows, request)


def _concluded(suspect: Suspect, tests: list[SchemeTest], rows: int, request: TraceRequest) -> Examination:
    result = conclude(suspect, tests, rows, request.owners, request.false_alarm)
    result = with_forgotten(result, suspect, tests, request.candidates)
    matches = [replace(match, lost_layers=_lost_layers(match, rows, request)) for match in result.matches]
    return Examination(replace(result, matches=matches), {}, sought_in(tests, matches, request.owners), tests)


def _lost_layers(match: Match, rows: int, request: TraceRequest) -> tuple[str, ...]:
    """Return the layers that so many unedited rows of any of the owner's copies would have shown."""
    if not match.layers or match.rows is not None or request.ledger is None:
        return ()
    own = request.ledger().where(owner=[match.owner], dataset=[match.dataset_id]).to_pylist()
    copies = [copy for copy in own if copy["scheme"] == match.scheme]
    if not copies or request.damage():
        return ()
    # Digits are in every row. Lots are in few, which a small part of a large copy may well lack.
    due = (DIGITS, LOTS) if all(2 * rows >= copy["rows"] for copy in copies) else (DIGITS,)
    return tuple(layer for layer in due if all(layer in (copy["layers"] or ()) for copy in copies))


def _combined(
    suspects: Suspects,
    results: Mapping[str, TraceResult],
    unreadable: Mapping[str, str],
    judged_in_pool: Collection[str],
    has_forgotten: bool,
) -> TraceResult:
    """Join the parts' results. Each had its share of the rate, so any one's evidence holds for the file."""
    matches = _best({label: result.matches for label, result in results.items()}, suspects)
    named = {(match.owner, match.dataset_id) for match in matches}
    leads = _best({label: result.leads for label, result in results.items()}, suspects)
    leads = [lead for lead in leads if (lead.owner, lead.dataset_id) not in named]
    related = [label for label, result in results.items() if result.is_related]
    doubtful = [label for label in related if results[label].verdict == "inconclusive"]
    if has_forgotten:  # A part that matches nothing may be a forgotten data set under other headings.
        doubtful += [label for label in results if label not in related and label not in judged_in_pool]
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
    first = results[foremost]
    return replace(
        first,
        verdict="match" if matches else "inconclusive" if reason else "no_match",
        reason=reason,
        table=suspects.name,
        version=suspects.version,
        fingerprint=(results.get(WHOLE, first) if foremost == WORDED else first).fingerprint,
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
