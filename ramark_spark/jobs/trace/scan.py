"""Tracing every table of a lake."""

import os
import secrets
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, suppress
from dataclasses import replace
from typing import Any

from ramark_spark.errors import RamarkError
from ramark_spark.jobs.trace.scan_pools import worth_listing
from ramark_spark.jobs.trace.scan_table import TableScanner, failure
from ramark_spark.lake.findings import Findings
from ramark_spark.lake.memory import Memo, Share
from ramark_spark.lake.result import ScanResult
from ramark_spark.lake.walk import in_catalog, survey
from ramark_spark.progress import notice, progress
from ramark_spark.registry import Registry
from ramark_spark.registry.places import FINDINGS_TABLE, TABLES, refuse_overlap
from ramark_spark.registry.stores.catalog import TABLE_PREFIX
from ramark_spark.tables import storage
from ramark_spark.tables.catalog.session import get_spark
from ramark_spark.tables.containers.walk import FolderSurvey, is_blank, looks_like_rows
from ramark_spark.tables.formats import NoTableError
from ramark_spark.tables.options import ReadOptions
from ramark_spark.tables.source import table_parts
from ramark_spark.tracing.conclusion import damaged
from ramark_spark.tracing.verdict import check_false_alarm

_SECONDS_BETWEEN_SAVES = 60


def scan(
    root: storage.Location,
    registry: storage.Location | Registry,
    *,
    findings: storage.Location | bool = True,
    false_alarm: float = 1e-6,
    engine: str | None = None,
    exclude: str | Iterable[str] = (),
    rescan: bool = False,
    history: int = 32,
    past: bool = False,
    spark: Any = None,
    secret: str | bytes | None = None,
    digest: str | None = None,
    **read_options: Any,
) -> ScanResult:
    """Trace every table under `root`. One that cannot be read gets the verdict "error", and the scan goes on.

    Files that lie together and have the same columns are also traced as one table, called a pool.

    Args:
        root: a folder, a bucket prefix, or "catalog:<catalog>.<schema>".
        findings: the Delta table or "catalog:" table to which verdicts are appended, and from which those
            of unchanged tables are recalled. True keeps it beside the registry's tables; False keeps none.
        false_alarm: the chance, at most, of naming any innocent owner for any table.
        engine: "local" or "spark". By default, Spark for a catalog.
        exclude: shell patterns for names, or for paths below `root`, to leave out.
        rescan: read even the tables that have not changed.
        history: how many earlier versions of a Delta table are tried for a mark's first appearance.
        past: also try those versions for marks that the latest one has lost.
        digest: one that `verify_registry` gave earlier. A registry rolled back behind it clears nothing.
        read_options: as for `read_table`; they apply to every table.

    Returns:
        A `ScanResult`, with a verdict for each table and a reason for each file that was not traced.

    Raises:
        RegistryError: the registry is missing, or too damaged to use.
        SecretError: the secret is missing, or is not the registry's.
        RamarkError: `root` or `findings` cannot be used.

    Example:
        >>> len(ramark.scan("for_acme", "registry", findings=False).matches)
        1
    """
    false_alarm = check_false_alarm(false_alarm)
    options = ReadOptions.from_keywords(read_options)
    _check(engine, history, past, options)
    root = _place(root, "The root of a scan is a folder, a URI or 'catalog:<catalog>.<schema>'.")
    opened = Registry.open(
        registry, secret=secret, storage_options=options.storage_options, spark=spark, digest=digest
    )
    if engine == "spark" or in_catalog(root):
        spark = get_spark(spark)

    own = [_beside(opened, name) for name in TABLES]
    location = _beside(opened, FINDINGS_TABLE) if findings is True else None
    if not isinstance(findings, bool):
        location = _place(findings, "`findings` is a path, a 'catalog:' name, True or False.")
        refuse_overlap(location, opened.name, spark, but=[FINDINGS_TABLE])
        own.append(location)
    patterns = [exclude] if isinstance(exclude, str) else list(exclude)
    lake = survey(root, own, patterns, options, spark)
    scanner = TableScanner(opened, options, engine, spark, history=history, past=past)
    store = None if location is None else Findings(location, opened.secret, options.storage_options, spark)
    earlier = store.open() if store else {}
    if not lake.tables:
        notice(f"No table was found in {root}.")

    scan_id = secrets.token_hex(8)
    with closing(scanner.files):
        pools = _find_pools(lake, scanner, {} if rescan else earlier, options)
        memos = _examine_all(lake, pools, scanner, false_alarm, earlier, rescan, options)
        latest = {m.scanned.table: m.scanned for m in (_saved(memos, store, scan_id) if store else memos)}
    return ScanResult(
        root,
        worth_listing(latest),
        sorted(lake.ignored),
        len(scanner.owners),
        false_alarm,
        store.name if store else None,
        scan_id,
        excluded=sorted(lake.excluded),
        reasons=dict(sorted(lake.ignored.items())) | dict(sorted(lake.excluded.items())),
        registry_damage=scanner.damage,
        pools_tested=len(pools),
    )


def _find_pools(
    lake: FolderSurvey, scanner: TableScanner, earlier: Mapping[str, Memo], options: ReadOptions
) -> list[str]:
    """Return the names of the pools. The empty files beside a pool's are its empty parts, and are ignored."""
    with progress("list", len(lake.tables), "tables") as advance:
        for table in lake.tables:
            scanner.learn_columns(table, earlier.get(table))
            advance(1)
    pools = scanner.find_pools()
    folders = {storage.split(file)[0] for pool in pools for file in scanner.files_of(pool)}
    for table in lake.tables:
        if not scanner.files.shapes.get(table) and storage.split(table)[0] in folders:
            with suppress(RamarkError):
                if is_blank(table, options):
                    lake.ignored[table] = f"{table} is an empty part."
    lake.tables = [table for table in lake.tables if table not in lake.ignored]
    return pools


def _unread_rows(lake: FolderSurvey, options: ReadOptions) -> dict[str, str]:
    """Take out of `lake.ignored` whatever looks like rows, and return the reason for each."""
    unread = {}
    for path, why in lake.ignored.items():
        try:
            parts = [] if is_blank(path, options) else table_parts(path, options.storage_options)
            if any(map(looks_like_rows, parts)):
                unread[path] = f"{why} It has many values that could be rows. Export them as CSV."
        except RamarkError as error:
            unread[path] = str(error)
    lake.ignored = {path: why for path, why in lake.ignored.items() if path not in unread}
    return unread


def _examine_all(
    lake: FolderSurvey,
    pools: list[str],
    scanner: TableScanner,
    false_alarm: float,
    earlier: Mapping[str, Memo],
    rescan: bool,
    options: ReadOptions,
) -> Iterator[Memo]:
    """Yield each table's memos; the last one holds. A file that proves to hold none joins `lake.ignored`."""
    tables = [*pools, *lake.tables]
    share, cleared = Share(false_alarm, max(1, len(tables))), []
    stale = {pool for pool in pools if scanner.needs_reading(pool, share, earlier)}
    for place, reason in lake.unreadable.items():
        yield failure(place, reason, share)
    with progress("scan", len(tables), "tables") as advance:
        for table in tables:
            try:
                memos = scanner.examine(table, share, earlier.get(table), rescan=rescan or table in stale)
            except NoTableError as error:
                lake.ignored[table] = str(error)
            else:
                yield from memos
                cleared += [memo.scanned for memo in memos if memo.scanned.verdict == "no_match"]
                if memos[0].scanned.verdict == "error":
                    yield from scanner.marked_parts(table, share)
            advance(1)
    for place, reason in _unread_rows(lake, options).items():
        yield failure(place, reason, share)
    if damage := scanner.damage:  # A later table may have brought it to light.
        doubt: dict[str, Any] = {"verdict": "inconclusive", "reason": damaged(damage), "skipped": False}
        yield from (Memo(replace(each, **doubt, registry_damage=damage), None, share) for each in cleared)


def _saved(memos: Iterable[Memo], store: Findings, scan_id: str) -> Iterator[Memo]:
    """Pass the memos on and save them as they come, so that a scan that is stopped resumes."""
    pending: list[Memo] = []
    last_save = time.monotonic()
    try:
        for memo in memos:
            if not memo.scanned.skipped:
                pending.append(memo)
            if time.monotonic() - last_save > _SECONDS_BETWEEN_SAVES:
                batch, pending = pending, []
                store.append(scan_id, batch)
                last_save = time.monotonic()
            yield memo
    finally:
        store.append(scan_id, pending)


def _check(engine: str | None, history: int, past: bool, options: ReadOptions) -> None:
    if engine not in (None, "local", "spark"):
        raise RamarkError(f"The engine for a scan is local or spark, not {engine!r}.")
    if isinstance(history, bool) or not isinstance(history, int) or history < 0:
        raise RamarkError(f"--history is a number of versions from 0, not {history!r}.")
    if past and not history:
        raise RamarkError("--past looks at earlier versions, and --history 0 allows none. Leave one out.")
    if options.version is not None or options.timestamp is not None:
        raise RamarkError("A scan reads each table's latest version. Use trace for an earlier one.")


def _place(location: object, expectation: str) -> str:
    if not isinstance(location, str | os.PathLike):
        raise RamarkError(expectation)
    return os.fspath(location) if in_catalog(location) else storage.absolute(location)


def _beside(registry: Registry, table: str) -> str:
    if in_catalog(registry.name):
        return f"{registry.name}.{TABLE_PREFIX}{table}"
    return storage.join(storage.absolute(registry.name), table)
