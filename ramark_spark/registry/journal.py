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
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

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
_PLAIN_FIELDS = {"after", "counts", "at", "copy"}
"""An entry of a batch that has only these says no more to a reader than its link does."""
_LINKS = pa.schema(
    [
        *JOURNAL,
        ("id", pa.string()),
        ("after", pa.list_(pa.string())),
        ("counts", pa.struct([(table_format.name, pa.int64()) for table_format in TABLE_FORMATS])),
    ]
)
"""A link is a sound row with its place in the chain. It keeps its text only if the entry is not plain."""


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

    def __init__(self, rows: Sequence[Row], given: Sequence[Secret], checked: pa.Table | None = None) -> None:
        """Check the rows. `given` ends with the caller's secret, after any earlier ones, oldest first.

        `checked` are the `links` of further rows. Their plain entries are not in `entries` or `rows`.
        """
        checked = _LINKS.empty_table() if checked is None else checked
        texts = checked.select(JOURNAL.names).filter(checked["fingerprint"].is_valid())
        distinct = dict.fromkeys([*rows_of(texts), *rows])  # A retried commit leaves repeats.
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
        links = {row: (*row, None, None, None) for row in self.legacy}
        links |= {entry.row: _link(entry) for entry in self.entries.values()}
        columns = list(zip(*filter(None, map(links.get, rows)), strict=True)) or [()] * len(_LINKS)
        self.links = pa.concat_tables([checked, pa.table(list(map(list, columns)), schema=_LINKS)])
        """These are the `checked` links, and then one for each of the rows that is sound."""
        self.written_off = WriteOff()
        # A replaced secret may have leaked, so it cannot excuse a loss.
        for entry in self.sealed_by(self.keyring[-1]):
            if "written_off" in entry.fields:
                self.written_off.include(WriteOff(**entry.fields["written_off"]))
        most = {each.name: pc.struct_field(self.links["counts"], each.name) for each in TABLE_FORMATS}
        self.counts = {name: pc.max(own).as_py() for name, own in most.items() if own.null_count < len(own)}
        """For each table, the most batches that any writer saw."""

    @cached_property
    def format(self) -> int:
        return int(pc.max(self.links["format"].filter(self.links["id"].is_valid())).as_py() or 1)

    @property
    def heads(self) -> list[str]:
        return list(self._ends[0])

    @property
    def digest(self) -> str | None:
        """Return the heads' ids, which stand for the whole history: an id seals the ids before it."""
        return "-".join(self.heads) or None

    @property
    def gaps(self) -> set[str]:
        return self._ends[1]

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

    def unknown(self, ids: Iterable[str] | pa.ChunkedArray) -> set[str]:
        wanted = ids if isinstance(ids, pa.ChunkedArray) else pa.array(list(ids), pa.string())
        return lacking(wanted, self.links["id"]) - set(self.written_off.entries)

    def sealed_by(self, secret: Secret) -> list[JournalEntry]:
        wanted = fingerprint(secret)
        return [entry for entry in self.entries.values() if entry.row.fingerprint == wanted]

    def listed(self, table: str) -> pa.ChunkedArray:
        """The batches that any row lists, written off or not."""
        return self.links["batch"].filter(pc.equal(self.links["table_name"], table))

    def chained(self, table: str) -> pa.ChunkedArray:
        """The batches that a sealed entry lists."""
        is_own = pc.and_(pc.equal(self.links["table_name"], table), self.links["id"].is_valid())
        return self.links["batch"].filter(is_own)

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
            found.append("its journal has lost its first row" if self.links else "its journal is gone")
        return found

    @cached_property
    def _ends(self) -> tuple[list[str], set[str]]:
        """Return the entries that nothing follows, and those that are followed but are not there."""
        ids, followed = self.links["id"].drop_null(), pc.list_flatten(self.links["after"])
        places, is_open = pc.index_in(followed, value_set=ids), np.ones(len(ids), bool)
        is_open[places.drop_null().to_numpy()] = False  # which leaves the repeats of an entry
        return sorted(lacking(ids.filter(is_open), followed)), self.unknown(followed.filter(places.is_null()))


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


def times_of(stored: pa.Table) -> pa.ChunkedArray:
    """Return when each row says that it was written, unchecked. It is null for a row that does not say."""
    found = pc.extract_regex(stored["fingerprint"], r'\],"at":(?P<at>\d{1,18})')
    return pc.struct_field(found, "at").cast(pa.int64())


def lacking(wanted: pa.Array | pa.ChunkedArray, present: pa.Array | pa.ChunkedArray) -> set[Any]:
    """Return the wanted values that are not present. It is the shorter side that is put in a hash table."""
    if not len(wanted):
        return set()
    if 4 * len(wanted) < len(present):
        present = present.filter(pc.is_in(present, value_set=wanted))
    return set(wanted.filter(pc.invert(pc.is_in(wanted, value_set=present))).to_pylist())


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


def _link(entry: JournalEntry) -> tuple[Any, ...]:
    row, fields = entry.row, entry.fields
    is_plain = row.table != JOURNAL_TABLE and fields.keys() <= _PLAIN_FIELDS
    kept = row._replace(text=None) if is_plain else row
    return *kept, entry.id, fields.get("after"), fields.get("counts")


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
