"""The summary: what the check of each part of a table found, under the SHA-256 of that part's content.

Checking a row's seal takes a hundred times as long as hashing its bytes. So a reading hashes every part, and
checks only the parts that it has not seen. A part that is changed has another hash, and one that is removed
takes its rows with it, so an old summary costs time and is never wrong. The tables are still held to each
other afresh, in `reading.py`.

A long registry stores its summary, encrypted and sealed under the newest secret. That table is no part of the
record, and whatever is wrong with it counts as its absence.
"""

import hashlib
import json
import time
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ramark_spark.errors import RegistryError
from ramark_spark.profile.keys import Secret
from ramark_spark.progress import notice
from ramark_spark.registry.encryption import decrypted, encrypted
from ramark_spark.registry.journal import Journal, rows_of, times_of
from ramark_spark.registry.records import DATASETS, JOURNAL, TableFormat
from ramark_spark.registry.seals import Sound, unseal
from ramark_spark.registry.secret import find_successor, fingerprint, other_successors
from ramark_spark.registry.stores.base import JOURNAL_TABLE, Parts, Store

SUMMARY_TABLE = "summary"
STORE_AFTER = 4096
"""A writer stores the summary once the stored one lacks so many batches and entries."""

_SCHEMA = pa.schema(
    [("batch", pa.int64()), ("table_name", pa.string()), ("fingerprint", pa.string()), ("rows", pa.binary())]
)
_PURPOSE = "summary 1"
_RUN_ROWS = 1024
_LONGEST_WRITE_NS = 600 * 10**9
_NO_PART = -1

Places = NDArray[np.int64]
Found = TypeVar("Found")


class UnsoundError(RegistryError):
    """A part is not sound by itself. Only a reading of every row can say whether that is damage."""


@dataclass(frozen=True)
class Checked:
    """What was found in some parts of one table."""

    rows: pa.Table | None = None
    digests: Sequence[str] = ()
    part_of: Places = field(default_factory=lambda: np.zeros(0, np.int64))
    """This is each row's place in `digests`. A row whose batch lies in several parts has `_NO_PART`."""
    keyring: Sequence[str] = ()
    """These are the fingerprints of the secrets that checked the rows."""

    def within(self, parts: Collection[str]) -> "Checked":
        """Keep what was found in the parts that are still there."""
        stays = np.array([*(digest in parts for digest in self.digests), False])
        kept = stays[self.part_of]
        rows, gone = self.rows, np.flatnonzero(~kept)
        if rows is not None and len(gone):  # Compaction takes the newest parts, so the rest is not copied.
            rows = pa.concat_tables([rows[: gone[0]], rows[gone[0] :].filter(kept[gone[0] :])])
        digests = [digest for digest in self.digests if digest in parts]
        return Checked(rows, digests, (np.cumsum(stays) - 1)[self.part_of[kept]], self.keyring)


class Summary:
    """This lives as long as an open registry, and starts from the stored summary."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._checked: dict[str, Checked] | None = None
        self._stored: set[str] = set()
        self._results: dict[str, tuple[object, Any]] = {}

    def once(self, name: str, given: object, compute: Callable[[], Found]) -> Found:
        """Compute something again only if what it follows from has changed."""
        last = self._results.get(name)
        if last is None or last[0] != given:
            last = self._results[name] = given, compute()
        found: Found = last[1]
        return found

    def journal(self, secrets: Sequence[Secret]) -> Journal:
        if self._checked is None:
            self._checked = self._loaded(secrets[-1])
            self._stored = {digest for each in self._checked.values() for digest in each.digests}
        checked = self._checked
        held = checked.get(JOURNAL_TABLE, Checked())
        parts = self._parts(JOURNAL_TABLE, JOURNAL, held)

        def check() -> Journal:
            known = held.within(parts)
            new = {digest: rows for digest, rows in parts.items() if rows is not None}
            stored = pa.concat_tables([JOURNAL.empty_table(), *new.values()])
            journal = Journal(rows_of(stored), secrets, known.rows)
            keyring = list(map(fingerprint, journal.keyring))
            if known.digests and known.keyring != keyring:  # A replaced secret may have leaked.
                checked.clear()
                self._stored.clear()
                return self.journal(secrets)
            if journal.rejected:
                raise UnsoundError(JOURNAL_TABLE)
            part_of = np.r_[known.part_of, len(known.digests) + _places(new.values())]
            checked[JOURNAL_TABLE] = Checked(journal.links, [*known.digests, *new], part_of, keyring)
            return journal

        return self.once(JOURNAL_TABLE, set(parts), check)

    def table(self, table_format: TableFormat, keyring: Sequence[Secret]) -> Sound:
        """Call `journal` first."""
        checked, names = self._checked or {}, list(map(fingerprint, keyring))
        held = checked.get(table_format.name, Checked())
        held = held if held.keyring == names else Checked()
        parts = self._parts(table_format.name, table_format.checked, held)

        def check() -> Sound:
            new = {digest: rows for digest, rows in parts.items() if rows is not None}
            stored = pa.concat_tables([table_format.checked.empty_table(), *new.values()])
            if (sound := unseal(keyring, table_format, stored)).rejected:
                raise UnsoundError(table_format.name)
            found = _joined(held.within(parts), new, stored["batch"], sound.table)
            checked[table_format.name] = Checked(*found, names)
            return Sound(table_format, found[0], keyring)

        return self.once(table_format.name, (set(parts), names), check)

    def keep(self, secret: Secret) -> None:
        """Store the summary if that is due. A failure is no error, since the next command tries again."""
        tables = {name: each for name, each in (self._checked or {}).items() if name != DATASETS.name}
        if sum(map(self._unstored, tables.values())) < STORE_AFTER:
            return
        self._stored = {digest for each in tables.values() for digest in each.digests}
        now, sealer = time.time_ns(), fingerprint(secret)
        rows = [
            (now, name, sealer, encrypted(_packed(each), secret, f"{_PURPOSE} {name}", b""))
            for name, each in tables.items()
        ]
        try:
            self._store.replace(SUMMARY_TABLE, pa.table(list(zip(*rows, strict=True)), schema=_SCHEMA))
            self._store.erase_remnants(  # A recent file may be one that another writer is about to commit.
                SUMMARY_TABLE, ["batch"], lambda old: old["batch"][0].as_py() < now - _LONGEST_WRITE_NS
            )
        except RegistryError as error:
            notice(f"Commands may be slower until a later one stores the registry's summary. {error}")

    def _unstored(self, checked: Checked) -> int:
        """Count the seals that a new reader would have to check, and a new summary would spare it."""
        is_new = np.array([*(digest not in self._stored for digest in checked.digests), False])
        if checked.rows is None or "position" not in checked.rows.column_names:
            return int(is_new[checked.part_of].sum())
        return int(is_new[checked.part_of[checked.rows["position"].to_numpy() == 0]].sum())

    def _loaded(self, own: Secret) -> dict[str, Checked]:
        found = {}
        with suppress(RegistryError, pa.ArrowException, ValueError):
            stored = self._store.read(SUMMARY_TABLE, _SCHEMA.names)
            for row in [] if stored is None else stored.cast(_SCHEMA).drop_null().to_pylist():
                name, sealer = row["table_name"], row["fingerprint"]
                secret = own if sealer == fingerprint(own) else find_successor(sealer)
                content = secret and decrypted(row["rows"], secret, f"{_PURPOSE} {name}", b"")
                if content and (checked := _unpacked(content)).keyring[-1] == sealer:
                    found[name] = checked
            if JOURNAL_TABLE in found and not self._was_rotated_since(found[JOURNAL_TABLE].keyring):
                return found
        return {}

    def _was_rotated_since(self, keyring: Sequence[str]) -> bool:
        """Ask the journal itself, since a summary under a secret that leaked could leave the rotation out."""
        others = other_successors(keyring)
        stored = self._store.read(JOURNAL_TABLE, ["fingerprint"]) if others else None
        return stored is not None and any(
            pc.any(pc.starts_with(stored["fingerprint"], name)).as_py() for name in others
        )

    def _parts(self, table: str, schema: pa.Schema, held: Checked) -> Parts:
        known = set(held.digests)
        try:
            # The data sets' files are mostly profiles, which are checked when they are used.
            parts = None if table == DATASETS.name else self._store.files(table, schema.names, known)
            if parts is None:
                parts = _runs(self._store.read(table, schema.names), table, schema, known)
            return {digest: None if rows is None else rows.cast(schema) for digest, rows in parts.items()}
        except (pa.ArrowException, ValueError):
            raise UnsoundError(table) from None


def _runs(stored: pa.Table | None, table: str, schema: pa.Schema, known: Collection[str]) -> Parts:
    """Cut a table whose files are out of sight into parts by time, so that a write changes only the last."""
    if not stored:
        return {}
    rows = stored.cast(schema).combine_chunks()
    times = times_of(rows) if table == JOURNAL_TABLE else rows["recorded_at"].cast(pa.int64())
    position = [] if table == JOURNAL_TABLE else [rows["position"]]
    keys = [key.fill_null(0).to_numpy() for key in (*position, rows["batch"], times)]
    order = np.lexsort(keys)
    in_order = keys[-1][order]
    starts = np.unique(np.searchsorted(in_order, in_order[::_RUN_ROWS]))  # A batch's rows have one time.
    parts: Parts = {}
    for run in map(rows.take, np.split(order, starts[1:])):
        digest = hashlib.sha256(b"run" + b"".join(part.serialize() for part in run.to_batches())).hexdigest()
        parts[digest] = None if digest in known else run
    return parts


def _places(parts: Collection[pa.Table]) -> Places:
    """Return the place of each row's part."""
    return np.repeat(np.arange(len(parts)), np.array([len(part) for part in parts], np.int64))


def _joined(
    known: Checked, new: dict[str, pa.Table], batches: pa.ChunkedArray, sound: pa.Table
) -> tuple[pa.Table, list[str], Places]:
    """Add the `sound` rows of the `new` parts, whose stored rows have these `batches`, in order of writing.

    A batch is sound only as a whole, and is listed once. So a part that shares one is not remembered.
    """
    old = sound[:0] if known.rows is None else known.rows
    places, is_shared = _places(new.values()), np.zeros(len(new), bool)
    first = places[pc.index_in(batches, value_set=batches).to_numpy()]
    repeats = old["batch"].filter(pc.is_in(old["batch"], value_set=batches))
    shares = (first != places) | pc.is_in(batches, value_set=repeats).to_numpy()
    is_shared[places[shares]] = is_shared[first[shares]] = True
    if len(repeats):
        sound = sound.filter(pc.invert(pc.is_in(sound["batch"], value_set=repeats)))
    numbers = np.where(is_shared, _NO_PART, len(known.digests) + np.cumsum(~is_shared) - 1)
    part_of = np.r_[known.part_of, numbers[places[pc.index_in(sound["batch"], value_set=batches).to_numpy()]]]
    digests = [*known.digests, *(digest for digest, shared in zip(new, is_shared, strict=True) if not shared)]
    rows = pa.concat_tables([old, sound]) if old else sound
    if old and sound:
        times = rows["recorded_at"].cast(pa.int64()).to_numpy()
        start = int(np.searchsorted(times[: len(old)], times[len(old)]))
        order = np.lexsort((rows["batch"][start:].to_numpy(), times[start:]))  # stable, so positions stay
        rows = pa.concat_tables([rows[:start], rows[start:].take(order)])
        part_of[start:] = part_of[start:][order]
    return rows, digests, part_of


def _packed(checked: Checked) -> bytes:
    """Serialise what was found, without the seals, which are half of it and have done their work."""
    assert checked.rows is not None
    rows = checked.rows.append_column("part", pa.array(checked.part_of))
    if "seal" in rows.column_names:
        rows = rows.set_column(rows.column_names.index("seal"), "seal", pa.nulls(len(rows), pa.binary()))
    rows = rows.replace_schema_metadata({"parts": json.dumps([checked.digests, checked.keyring])})
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, rows.schema, options=pa.ipc.IpcWriteOptions(compression="zstd")) as writer:
        writer.write_table(rows.combine_chunks())
    return bytes(sink.getvalue())


def _unpacked(content: bytes) -> Checked:
    rows = pa.ipc.open_stream(content).read_all()
    digests, keyring = json.loads(rows.schema.metadata[b"parts"])
    found = rows.drop_columns("part").replace_schema_metadata()
    return Checked(found, digests, rows["part"].to_numpy(), keyring)
