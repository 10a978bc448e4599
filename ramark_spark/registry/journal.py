"""The journal: sealed entries, each of which names those that came last before it.

Writers take no lock, so two entries may follow the same one. The next entry then names both, and the chain is
one again. From format 2 on, a row holds an entry in its column `fingerprint`:

    <the secret's fingerprint> <derive("journal", format, table_name, batch, JSON) in hexadecimal> <JSON>

A row of format 1 holds the fingerprint alone. It lists a batch, and proves nothing.
"""

import hashlib
import hmac
import json
import re
import time
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import pyarrow as pa

from ramark_spark.errors import RegistryError
from ramark_spark.printable import counted
from ramark_spark.profile.keys import Secret
from ramark_spark.registry.records import FORMAT, JOURNAL, TABLE_FORMATS
from ramark_spark.registry.secret import find_successor, fingerprint
from ramark_spark.registry.stores.base import JOURNAL_TABLE

_CHAINED = range(2, FORMAT + 1)
"""The formats whose rows hold entries."""
_ID_DIGITS = 32
_NONCE_BYTES = 16
_TABLES = (JOURNAL_TABLE, *(table_format.name for table_format in TABLE_FORMATS))
_CARRIERS = 4
"""How many entries carry the earlier secrets, so that the loss of one loses none of those."""


class Row(NamedTuple):
    format: int | None
    text: str | None
    table: str | None
    batch: int | None

    @property
    def fingerprint(self) -> str:
        return (self.text or "").partition(" ")[0]


@dataclass(frozen=True)
class JournalEntry:
    id: str
    row: Row
    fields: dict[str, Any]


@dataclass
class WriteOff:
    """What repairs have found lost for good, or what was erased on purpose, and is therefore no damage."""

    entries: list[str] = field(default_factory=list)
    batches: list[int] = field(default_factory=list)
    counts: dict[str, int] = field(default_factory=dict)
    """For each table, how many batches fewer it holds than the entries count."""
    datasets: list[str] = field(default_factory=list)
    unaccounted: dict[str, int] = field(default_factory=dict)
    """The data sets that may have releases that the ledger lacks, each with how many secrets there were."""
    forgotten: dict[str, dict[str, list[str]]] = field(default_factory=dict)
    """The data sets whose references were erased, each with the fields of its `Forgotten`."""

    def include(self, other: "WriteOff") -> None:
        self.entries += other.entries
        self.batches += other.batches
        self.datasets += other.datasets
        self.forgotten |= other.forgotten
        self.counts = greatest([self.counts, other.counts])
        self.unaccounted = greatest([self.unaccounted, other.unaccounted])


class Journal:
    """The rows that the secrets vouch for, and what is wrong with the rest."""

    def __init__(self, rows: Iterable[Row], given: Sequence[Secret]) -> None:
        """Check the rows. `given` ends with the caller's secret, after any earlier ones, oldest first."""
        distinct = dict.fromkeys(rows)  # A retried commit leaves repeats.
        self.keyring = _keyring(distinct, given)
        """Every secret that the registry has had and that is at hand, oldest first."""
        secrets = {fingerprint(secret): secret for secret in self.keyring}
        self.entries: dict[str, JournalEntry] = {}
        self.legacy: list[Row] = []
        self.rejected: list[Row] = []
        for row in distinct:
            if row.format == 1 and row.text in secrets and row.table in _TABLES and row.batch is not None:
                self.legacy.append(row)
            elif entry := _opened(row, secrets.get(row.fingerprint)):
                self.entries[entry.id] = entry
            else:
                self.rejected.append(row)
        self.rows = [*self.legacy, *(entry.row for entry in self.entries.values())]
        self.written_off = WriteOff()
        # A replaced secret may have leaked, so it cannot excuse a loss.
        for entry in self.sealed_by(self.keyring[-1]):
            if "written_off" in entry.fields:
                self.written_off.include(WriteOff(**entry.fields["written_off"]))
        self._followed = {id_ for after in self._fields("after") for id_ in after}
        self.counts = greatest(self._fields("counts"))
        """For each table, the most batches that any writer saw."""

    @property
    def format(self) -> int:
        return max((entry.row.format or 0 for entry in self.entries.values()), default=1)

    @property
    def heads(self) -> list[str]:
        return sorted(self.entries.keys() - self._followed)

    @property
    def digest(self) -> str | None:
        """Return the heads' ids, which stand for the whole history: an id seals the ids before it."""
        return "-".join(self.heads) or None

    @property
    def gaps(self) -> set[str]:
        return self.unknown(self._followed)

    @property
    def is_superseded(self) -> bool:
        """Say whether the newest secret at hand was replaced."""
        return any("successor" in entry.fields for entry in self.sealed_by(self.keyring[-1]))

    @property
    def has_start(self) -> bool:
        return any(row.table == JOURNAL_TABLE for row in self.rows)

    @property
    def has_foreign_entries(self) -> bool:
        """Say whether several rows name one secret that is not at hand, which no accident brings about."""
        known = set(map(fingerprint, self.keyring))
        named = Counter(row.fingerprint for row in self.rejected if row.format in _CHAINED)
        return any(count > 1 and len(name) == 64 and name not in known for name, count in named.items())

    def unknown(self, ids: Iterable[str]) -> set[str]:
        return set(ids) - self.entries.keys() - set(self.written_off.entries)

    def sealed_by(self, secret: Secret) -> list[JournalEntry]:
        wanted = fingerprint(secret)
        return [entry for entry in self.entries.values() if entry.row.fingerprint == wanted]

    def listed(self, table: str) -> set[int | None]:
        return {row.batch for row in self.rows if row.table == table} - set(self.written_off.batches)

    def chained(self, table: str) -> set[int | None]:
        """The batches that a sealed entry lists."""
        return {entry.row.batch for entry in self.entries.values() if entry.row.table == table}

    def copies(self, table: str) -> list[dict[str, Any]]:
        return [
            e.fields["copy"] for e in self.entries.values() if e.row.table == table and "copy" in e.fields
        ]

    def damage(self) -> list[str]:
        found = []
        if self.rejected:
            later = max(row.format or 0 for row in self.rejected)
            rows = counted(len(self.rejected), "row")
            hint = f" (if a later version wrote format {later}, upgrade)" if later > FORMAT else ""
            found.append(f"its journal has {rows} that the secret does not vouch for{hint}")
        if self.gaps:
            found.append(f"its journal has lost entries in {counted(len(self.gaps), 'place')}")
        elif not self.has_start:
            found.append("its journal has lost its first row" if self.rows else "its journal is gone")
        return found

    def _fields(self, name: str) -> list[Any]:
        return [entry.fields[name] for entry in self.entries.values() if name in entry.fields]


class Draft:
    """New entries, each after the last. They are appended together."""

    def __init__(self, journal: Journal, counts: Mapping[str, int]) -> None:
        self.counts = dict(counts)
        self._after, self._keyring = journal.heads, journal.keyring
        self._carriers = sum("earlier" in entry.fields for entry in journal.sealed_by(journal.keyring[-1]))
        self._written_off = journal.written_off
        self.rows: list[Row] = []

    def anchor(self, salts: Sequence[str], **fields: Any) -> bytes:
        return _json({"after": self._after, "counts": self.counts, "salts": list(salts), **fields}).encode()

    def add(self, table: str = JOURNAL_TABLE, batch: int = 0, **fields: Any) -> None:
        *earlier, secret = self._keyring
        fields |= {"after": self._after, "counts": self.counts, "at": time.time_ns() // 1000}
        if earlier and self._carriers < _CARRIERS:
            fields["earlier"] = [_wrapped(old, secret) for old in earlier]
            self._carriers += 1
        text = _json(fields)
        seal = _seal(secret, FORMAT, table, batch, text)
        self.rows.append(Row(FORMAT, f"{fingerprint(secret)} {seal} {text}", table, batch))
        self._after = [seal[:_ID_DIGITS]]

    def write_off(self, lost: WriteOff) -> None:
        self.add(written_off=asdict(lost))

    def rotate(self, successor: Secret) -> None:
        """Draft a rotation: the old secret names its successor, which inherits secrets and losses."""
        self.add(successor=fingerprint(successor))
        self._keyring, self._carriers = (*self._keyring, successor), 0
        self.add()
        self.write_off(self._written_off)

    def take(self) -> list[Row]:
        rows, self.rows = self.rows, []
        return rows


def rows_of(stored: pa.Table) -> list[Row]:
    """Read a table as journal rows. If its columns are not the journal's, nothing vouches for them."""

    def column(wanted: pa.Field) -> list[Any]:
        try:
            return list(stored[wanted.name].cast(wanted.type).to_pylist())
        except (KeyError, pa.ArrowException, UnicodeError):
            return [None] * stored.num_rows

    return list(map(Row, *map(column, JOURNAL)))


def table_of(rows: Sequence[Row]) -> pa.Table:
    return pa.table([list(column) for column in zip(*rows, strict=True)], schema=JOURNAL)


def digest_ids(digest: object) -> list[str]:
    ids = digest.strip().lower().split("-") if isinstance(digest, str) else [""]
    if not all(re.fullmatch(f"[0-9a-f]{{{_ID_DIGITS}}}", id_) for id_ in ids):
        # Not echoed: it may be a secret in the wrong variable.
        raise RegistryError(
            f"That is not a registry's digest, which has {_ID_DIGITS} hexadecimal digits, or several such "
            "groups joined by '-'. Give the one that `ramark registry verify` printed."
        )
    return ids


def greatest(counts: Iterable[Mapping[str, int]]) -> dict[str, int]:
    most: dict[str, int] = {}
    for each in counts:
        for name, count in each.items():
            most[name] = max(count, most.get(name, 0))
    return most


def _keyring(rows: Iterable[Row], given: Sequence[Secret]) -> tuple[Secret, ...]:
    """The longest line of secrets that holds the caller's. A later one may be in this machine's files."""
    carriers: dict[str, list[Row]] = {}
    for row in rows:
        if '"earlier":' in (row.text or ""):
            carriers.setdefault(row.fingerprint, []).append(row)
    own, longest = given[-1], tuple(given[-1:])
    for name, carrying in carriers.items():
        secret = own if name == fingerprint(own) else find_successor(name)
        entry = next(filter(None, (_opened(row, secret) for row in carrying)), None)
        if secret and entry:
            line = (*(_unwrapped(old, secret) for old in entry.fields.get("earlier", ())), secret)
            if own in line and len(line) > len(longest):
                longest = line
    return (*(secret for secret in given if secret not in longest), *longest)


def _wrapped(old: Secret, secret: Secret) -> str:
    """Encrypt `old` under `secret`. The nonce derives from `old`, so no two secrets meet the same stream."""
    nonce = secret.derive("nonce", old.value)[:_NONCE_BYTES]
    return (nonce + _ciphered(old.value, secret, nonce)).hex()


def _unwrapped(wrapped: str, secret: Secret) -> Secret:
    content = bytes.fromhex(wrapped)
    return Secret(_ciphered(content[_NONCE_BYTES:], secret, content[:_NONCE_BYTES]))


def _ciphered(value: bytes, secret: Secret, nonce: bytes) -> bytes:
    """A stream cipher, and so its own inverse. The entry's seal authenticates the result."""
    stream = hashlib.shake_256(secret.derive("earlier secret", nonce)).digest(len(value))
    return bytes(a ^ b for a, b in zip(value, stream, strict=True))


def _opened(row: Row, secret: Secret | None) -> JournalEntry | None:
    parts = (row.text or "").split(" ", 2)
    if secret is None or len(parts) < 3:
        return None
    _, seal, text = parts
    if not hmac.compare_digest(seal.encode(), _seal(secret, row.format, row.table, row.batch, text).encode()):
        return None
    return JournalEntry(seal[:_ID_DIGITS], row, json.loads(text) if row.format in _CHAINED else {})


def _seal(secret: Secret, version: int | None, table: str | None, batch: int | None, text: str) -> str:
    """Return an entry's seal. Later formats must keep it, as it tells a later format from a damaged row."""
    return secret.derive("journal", str(version), str(table), str(batch), text).hex()


def _json(fields: Mapping[str, Any]) -> str:
    return json.dumps(fields, sort_keys=True, separators=(",", ":"))
