"""Tracing one table of a lake, or recalling its verdict."""

import hashlib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from typing import Any

from ramark_spark.errors import RamarkError
from ramark_spark.jobs.trace.candidates import catalogue
from ramark_spark.jobs.trace.examination import Examination, TraceRequest, common_reading, examine
from ramark_spark.jobs.trace.scan_pools import LARGEST_POOLED, LakePools
from ramark_spark.jobs.trace.small_parts import PoolReading
from ramark_spark.jobs.trace.suspects import Suspects, open_suspect, open_suspects
from ramark_spark.lake.history import History, is_gone
from ramark_spark.lake.memory import Memo, Share, detector_digest
from ramark_spark.lake.result import ScanMatch, ScannedTable
from ramark_spark.lake.walk import identity, in_catalog
from ramark_spark.registry import Registry
from ramark_spark.results import Lead, Match
from ramark_spark.tables import storage
from ramark_spark.tables.catalog.description import catalog_aliases
from ramark_spark.tables.containers.binary import WRITE_AHEAD_LOG
from ramark_spark.tables.containers.contents import WHOLE
from ramark_spark.tables.containers.inventory import within
from ramark_spark.tables.delta.files import is_delta, load_delta
from ramark_spark.tables.formats import NoTableError, change_stamp, format_by_name
from ramark_spark.tables.options import ReadOptions
from ramark_spark.tables.source import table_parts

Mark = tuple[str, str, str]
"""An owner, a data set's id and a scheme."""


class TableScanner:
    """This examines a scan's tables, and holds what they share: the owners, data sets and settings."""

    def __init__(
        self,
        registry: Registry,
        options: ReadOptions,
        engine: str | None,
        spark: Any,
        *,
        history: int,
        past: bool,
    ) -> None:
        self._options, self._engine, self._spark = options, engine, spark
        self._history, self._past = history, past
        # The state comes first: what is recorded meanwhile then makes the next scan read again.
        state = registry.state()
        self.owners = registry.owner_names()
        self._candidates = catalogue(registry, self.owners)
        self._ledger = registry.releases()
        self._registry = registry
        self.files = LakePools(options)
        self._stamps: dict[str, str | None] = {}
        self._pools: dict[str, list[str]] = {}
        self._in_large_pool: set[str] = set()
        self._readings: dict[str, PoolReading] = {}
        self._settings = (detector_digest(), state, self.damage, repr(options), history, past)
        if not (self._candidates.size or self._candidates.forgotten):
            registry.require_whole()
            raise RamarkError(f"Nothing was released from {registry.name}, so there is no mark to scan for.")

    @property
    def damage(self) -> list[str]:
        """Return the registry's damage so far. More may come to light as data sets are loaded."""
        return self._registry.damage()

    def learn_columns(self, table: str, earlier: Memo | None) -> None:
        """Note a small file's columns, from its memo if it has not changed."""
        storage_options = self._options.storage_options
        with suppress(Exception):  # Its examination meets the fault again, and reports it.
            if in_catalog(table) or is_delta(table, storage_options):
                return
            if (
                (stamp := self._stamp(table))
                and earlier
                and earlier.shapes
                and (earlier.basis or "").startswith(stamp)
            ):
                self.files.shapes[table] = earlier.shapes
            elif sum(part.size for part in table_parts(table, storage_options)) <= LARGEST_POOLED:
                self.files.read(table)

    def find_pools(self) -> list[str]:
        """Return the pools' names, largest first. Examine them in that order, and before their files."""
        self._pools = self.files.find()
        self._in_large_pool = {f for own in self.files.followers.values() for f in self.files.files(own)}
        return list(self._pools)

    def needs_reading(self, pool: str, share: Share, earlier: Mapping[str, Memo]) -> bool:
        """Say whether any of a pool's files will be read, and so needs the pool's column matching."""
        return not all(f in earlier and earlier[f].recall(self._basis(f), share) for f in self.files_of(pool))

    def examine(self, table: str, share: Share, earlier: Memo | None, *, rescan: bool = False) -> list[Memo]:
        """The table's memo, then an error for each part or version that could not be read.

        Whatever goes wrong with the table is its verdict, but for `NoTableError`.
        """
        try:
            # Stamped before it is read, so that a change in between is not taken as seen.
            basis = self._basis(table)
            if earlier and not rescan and (recalled := earlier.recall(basis, share)):
                return [replace(earlier, scanned=recalled)]
            return self._read(table, share, basis, earlier)
        except NoTableError as error:
            if format_by_name(table) is None and table not in self._pools:
                raise
            reason = str(error)
        except RamarkError as error:
            reason = str(error)
        except Exception as error:
            reason = (
                f"Unexpected {type(error).__name__}: {storage.reason(error, self._options.storage_options)}."
            )
        return [failure(table, reason, share)]

    def marked_parts(self, table: str, share: Share) -> list[Memo]:
        """Examine the files of a folder that is not one table, and return those that show a mark."""
        parts, memos = [], []
        with suppress(RamarkError):
            is_plain = not in_catalog(table) and table not in self._pools
            if is_plain and not is_delta(table, self._options.storage_options):
                parts = [p.uri for p in table_parts(table, self._options.storage_options) if p.uri != table]
        for part in parts:
            with suppress(NoTableError):
                memos += self.examine(part, replace(share, tables=share.tables * len(parts)), None)
        return [memo for memo in memos if memo.scanned.matches or memo.scanned.needs_review]

    def _basis(self, table: str) -> str | None:
        """Return what a verdict rests on. A file that leaves a large pool may need a fuller test."""
        if files := self.files_of(table):
            stamps = [self._pools[table], *map(self._stamp, files)]
            stamp: str | None = hashlib.sha256(repr(stamps).encode()).hexdigest()
        else:
            stamp = self._stamp(table)
        is_pooled = self._in_large_pool.issuperset(files or [table])
        return stamp and stamp + " pooled" * is_pooled

    def _stamp(self, table: str) -> str | None:
        if table not in self._stamps:
            self._stamps[table] = self._fresh_stamp(table)
        return self._stamps[table]

    def _fresh_stamp(self, table: str) -> str | None:
        storage_options = self._options.storage_options
        if in_catalog(table):
            stamp = open_suspect(table, self._options, self._engine, self._spark).fingerprint()
        elif is_delta(table, storage_options):
            delta = load_delta(table, self._options)
            stamp = f"{delta.metadata().id}@{delta.version()}"
        else:
            stamp = change_stamp(table_parts(table, storage_options))
            if format_by_name(table) is None:  # An SQLite database changes in the log beside it.
                stamp += repr(storage.stat(table + WRITE_AHEAD_LOG, storage_options))
        return stamp and hashlib.sha256(repr((stamp, self._settings)).encode()).hexdigest()

    @contextmanager
    def _open(self, table: str, version: int | None = None) -> Iterator[Suspects]:
        if table in self._pools:
            with self.files.stacked(table, self._pools[table]) as source:
                yield Suspects(table, {WHOLE: open_suspect(source, self._options, self._engine, self._spark)})
            return
        # A job on Spark for each of many small files would cost far more than reading them here.
        engine = None if table in self._in_large_pool else self._engine
        options = replace(self._options, version=version)
        with open_suspects(table, options, engine, self._spark, self.files.take(table)) as suspects:
            yield suspects

    def _trace(self, table: str, suspects: Suspects, share: Share) -> Examination:
        members = self._pools.get(table, [])
        pooled = {
            label: reading
            for label in suspects.parts
            if (reading := common_reading(self._readings, members or [within(table, label)]))
        }
        request = TraceRequest(
            self._candidates,
            self.owners,
            share.false_alarm,
            self._options,
            damage=lambda: self.damage,
            ledger=lambda: self._ledger,
        )
        examination = examine(suspects, request, share.tables, pooled)
        followers = self.files.followers.get(table)
        if followers and (reading := examination.reading(suspects.parts[WHOLE], request)):
            self._readings |= dict.fromkeys(followers, reading)
        return examination

    def _read(self, table: str, share: Share, basis: str | None, earlier: Memo | None) -> list[Memo]:
        with self._open(table) as suspects:
            latest = suspects.version or 0
            # Where an old version alone can name an owner, each is one more test.
            looks_back = self._past and latest > 0
            own = replace(share, tables=share.tables * (1 + min(latest, self._history) * looks_back))
            examination = self._trace(table, suspects, own)
        result = examination.result
        found = {_mark(match): (match, result.version) for match in result.matches}
        unread_versions = {}

        def marks_at(version: int) -> Collection[Mark] | None:
            try:
                with self._open(table, version) as past:
                    matches = self._trace(table, past, own).result.matches
            except RamarkError as error:
                if not is_gone(table, version, error, self._options):
                    unread_versions[f"{table}@v{version}"] = str(error)
                return None
            for match in matches if looks_back and version in history.probes else []:
                found.setdefault(_mark(match), (match, version))
            return {_mark(match) for match in matches}

        history = History(marks_at, latest, self._history)
        for probe in history.probes if looks_back else []:
            history.marks(probe)
        known = _first_versions(earlier, result.fingerprint)
        matches = [self._dated(table, *seen, history, known) for seen in list(found.values())]
        scanned = ScannedTable(
            table,
            "match" if matches else result.verdict,
            None if matches else result.reason,
            matches,
            related=result.is_related or bool(matches) or examination.is_judged_in_pool,
            rows=result.rows,
            version=result.version,
            fingerprint=result.fingerprint,
            leads=[lead for lead in result.leads if _mark(lead) not in found],
            derived=result.derived,
            derived_log10_p=result.derived_log10_p,
            registry_damage=result.registry_damage,
            parts=result.parts,
            inherited=result.inherited,
            files=self.files_of(table),
            judged_in_pool=examination.is_judged_in_pool,
        )
        unread = {f"{table}!{part or '.'}": reason for part, reason in examination.unreadable.items()}
        unread |= unread_versions
        if scanned.verdict == "no_match" and unread:
            scanned = replace(scanned, verdict="inconclusive", reason="an earlier version could not be read")
        shapes = self.files.shapes.get(table, {})
        # A failure may pass, and damage may be repaired, so neither is taken as seen.
        memo = Memo(scanned, None if unread or self.damage else basis, share, looks_back, shapes)
        return [memo, *(failure(place, reason, share) for place, reason in unread.items())]

    def _dated(
        self,
        table: str,
        match: Match,
        version: int | None,
        history: History[Mark],
        known: Mapping[Mark, tuple[int, bool | None]],
    ) -> ScanMatch:
        mark = _mark(match)
        first, exact = (None, None) if version is None else history.first(mark)
        # An earlier scan may have seen versions that have since been vacuumed.
        if first is not None and mark in known and known[mark][0] <= first:
            first, exact = known[mark][0], known[mark][1] or (exact and known[mark][0] == first)
        return ScanMatch(
            **asdict(match),
            version=version,
            first_version=first,
            first_version_exact=exact,
            released_here=not self._targets_of(match).isdisjoint(self._places(table)),
        )

    def files_of(self, table: str) -> list[str]:
        return self.files.files(self._pools.get(table, ()))

    def _targets_of(self, match: Match) -> set[str]:
        own = self._ledger.where(owner=[match.owner], dataset=[match.dataset_id])
        return set(map(identity, own["target"].to_pylist()))

    def _places(self, table: str) -> set[str]:
        """The identities by which the ledger may know a table: an external one has a name and a path."""
        places = set(map(identity, self.files_of(table) or [table]))
        for alias in catalog_aliases(table, self._spark) if in_catalog(table) else ():
            with suppress(RamarkError):  # a store to which no release is written
                places.add(identity(alias))
        return places


def failure(place: str, reason: str, share: Share) -> Memo:
    return Memo(ScannedTable(place, "error", reason), None, share)


def _mark(match: Match | Lead) -> Mark:
    return match.owner, match.dataset_id, match.scheme


def _first_versions(earlier: Memo | None, fingerprint: str | None) -> Mapping[Mark, tuple[int, bool | None]]:
    """Recall each mark's first version, unless the Delta table was made anew, which numbers them afresh."""
    if earlier is None or _table_id(earlier.scanned.fingerprint) != _table_id(fingerprint):
        return {}
    return {
        _mark(match): (match.first_version, match.first_version_exact)
        for match in earlier.scanned.matches
        if match.first_version is not None
    }


def _table_id(fingerprint: str | None) -> str:
    return (fingerprint or "").rpartition("@")[0]
