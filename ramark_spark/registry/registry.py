"""The registry: who the owners are, which data sets exist, and what was released to whom."""

import hashlib
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from datetime import UTC, date, datetime
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from ramark_spark.errors import RegistryError, SecretError
from ramark_spark.profile.keys import Secret
from ramark_spark.progress import notice
from ramark_spark.registry import contents
from ramark_spark.registry.journal import digest_ids
from ramark_spark.registry.names import alike, canonical_name, check_new_names, new_names
from ramark_spark.registry.reading import Reading
from ramark_spark.registry.records import (
    ANCHORED,
    DATASETS,
    INHERITED,
    LEDGER,
    OWNERS,
    TABLE_FORMATS,
    Dataset,
    Inheritance,
    ReleaseRecord,
    TableFormat,
    dataset_row,
    owner_rows,
)
from ramark_spark.registry.rewriting.erasure import erase_outdated
from ramark_spark.registry.salts import new_salt, stored_salts
from ramark_spark.registry.sealed_tables import SealedTables
from ramark_spark.registry.secret import fingerprint
from ramark_spark.registry.stores.base import Store, damaged
from ramark_spark.registry.stores.delta import DeltaStore
from ramark_spark.tables import storage
from ramark_spark.tables.catalog.names import CATALOG_PREFIX

Location = str | os.PathLike[str]

DIGEST_VARIABLE = "RAMARK_DIGEST"


class OvertakenError(RegistryError):
    """Another job has delivered a lasting data set since this one read it."""


class Registry:
    """This is an open registry. Every method reads the tables afresh and checks them.

    A read gives what is sound and adds the rest to `damage`, so its caller must ask for that before it
    concludes anything from an absence. A write is refused unless the tables are whole.

    Writers only append, and take no lock. Where two of them race to record the same fact both rows are
    stored, and readers keep the first.
    """

    def __init__(self, tables: SealedTables) -> None:
        self.tables = tables
        self._damage: dict[str, None] = {}
        self._listed: Reading | None = None
        """The reading from which data sets were last listed."""
        self._last_read: tuple[tuple[int, str] | None, bytes] = None, b""
        """A delivery asks for its data set's profile several times, and the roll makes that large."""
        self._keyed: dict[str, Secret] = {}
        """These secrets, which `secret_for` gave, are recorded with the releases that they mark."""

    @classmethod
    def open(
        cls,
        location: "Location | Registry",
        *,
        secret: str | bytes | Secret | None = None,
        storage_options: Mapping[str, str] | None = None,
        spark: Any = None,
        create: bool = False,
        digest: str | None = None,
        old_secrets: Sequence[Secret] = (),
    ) -> "Registry":
        """Open the registry at a folder, a URI or "catalog:<catalog>.<schema>".

        A history that does not hold `digest` is damage. `old_secrets` stand in for those that a rotated
        registry has lost with its journal.
        """
        if isinstance(location, Registry):
            if digest is not None:
                location.tables.digest = digest_ids(digest)
            return location
        digest = os.environ.get(DIGEST_VARIABLE) if digest is None else digest
        ids = [] if digest is None else digest_ids(digest)
        store = _open_store(location, storage_options, spark)
        return cls(SealedTables(store, secret, create=create, digest=ids, old_secrets=old_secrets))

    @property
    def secret(self) -> Secret:
        """Return the secret that was newest when the registry was opened. Keys come from `secret_for`."""
        return self.tables.secret

    def secret_for(self, dataset_id: str) -> Secret:
        """The secret for a data set's new releases, with its salt. The data set need not be enrolled yet."""
        reading = self.tables.read_whole((LEDGER, DATASETS))
        salts, secret = stored_salts(reading, dataset_id), self.secret
        if not salts and dataset_id in self._keyed:
            return self._keyed[dataset_id]
        if contents.revisions(reading).get(
            dataset_id
        ):  # A lasting data set keeps the keys that it began with.
            secret = contents.first_secret(reading, dataset_id)
        salt = salts[0] if salts else new_salt(self.tables.read_whole(), self.tables.store.place)
        self._keyed[dataset_id] = replace(secret, salt=salt)
        return self._keyed[dataset_id]

    def share_secret(self, dataset_id: str, leader_id: str) -> None:
        """Give a data set that is not enrolled yet the secret and the salt of another, for good."""
        self._keyed[dataset_id] = self.secret_for(leader_id)

    @property
    def name(self) -> str:
        return self.tables.name

    def __repr__(self) -> str:
        return f"Registry({self.name!r})"

    def damage(self) -> list[str]:
        """Whatever this object's reads have found unsound so far. Ask after the last of them."""
        return list(self._damage)

    def note_damage(self, cause: str) -> None:
        self._damage[cause] = None

    def require_whole(self) -> None:
        """Raise if `damage` holds anything."""
        if self._damage:
            self.tables.require_current(self.tables.read(()))
            raise damaged(self.name, self.damage()[0])

    def read(self, *formats: TableFormat, every_row: bool = False) -> Reading:
        """Read these tables, by default all. Where there is damage, add whatever can be salvaged."""
        found = (self.tables.read_every_row if every_row else self.tables.read)(formats or TABLE_FORMATS)
        if not found.damage:
            return found
        self._damage |= dict.fromkeys(found.damage)
        best = self.tables.read_every_row(formats or TABLE_FORMATS, salvaging=True)
        best.is_ledger_whole = found.is_ledger_whole
        return best

    def state(self) -> str:
        """Return a hash that changes whenever anything is recorded or damaged, but not on compaction."""
        reading = self.read()
        batches = [sorted(table.ids.to_pylist()) for table in reading.tables.values()]
        facts = (fingerprint(reading.journal.keyring[-1]), reading.journal.digest, batches, self.damage())
        return hashlib.sha256(repr(facts).encode()).hexdigest()[:32]

    def add_owners(self, names: str | Iterable[str] | pa.Array) -> int:
        """Register all of the names or none, and return how many. An array is one that `new_names` gave."""
        new = names if isinstance(names, pa.Array) else new_names(names)
        reading = self.tables.read_whole()
        check_new_names(new, contents.owner_names(reading))
        self.tables.append(reading, OWNERS, owner_rows(new))
        return len(new)

    def owner_names(self) -> list[str]:
        """Every owner, retired ones too, in the order of registration; then any only in the ledger."""
        reading = self.read(LEDGER, OWNERS)
        stored, missing = contents.owner_names(reading), reading.missing_owners
        del reading
        pa.default_memory_pool().release_unused()  # The check's copies, before the strings are made.
        names: list[str] = stored.to_numpy().tolist()
        names += missing
        return names

    def owners(self) -> pa.Table:
        """List the owners, in the columns name, added_at and retired_at (null for an active owner)."""
        return contents.owners(self.read(LEDGER, OWNERS))

    def resolve_owner(self, name: str, *, allow_retired: bool = False) -> str:
        """The registered spelling of an owner who may be given a release. The registry must be whole."""
        return self._resolve_owner(self.tables.read_whole(), name, allow_retired)

    def retire(self, name: str) -> None:
        """Refuse new releases to the owner. Their old ones still trace."""
        reading = self.tables.read_whole()
        spelling, retired = self._find_owner(reading, name)
        if not retired:
            self.tables.append(reading, OWNERS, owner_rows([spelling], retired=True))

    def enrol(self, dataset_id: str, name: str, profile: Callable[[], bytes]) -> None:
        """Record a data set. `profile` is called only if the data set, or its salt, is new."""
        reading = self.tables.read_whole()
        stored, salt = contents.stored_profiles(reading, dataset_id), self._keyed_for(dataset_id).salt
        if not stored or (salt and salt not in stored_salts(reading, dataset_id)):
            self.tables.append(reading, DATASETS, dataset_row(dataset_id, name, profile()), salts=[salt])
        elif not any(self.tables.attachment(reading, *each) for each in stored):
            raise damaged(self.name, _bad_profile(name))

    def revise(self, dataset_id: str, name: str, profile: bytes, after: int) -> None:
        """Store a lasting data set's next profile in place of the revision `after`, which is 0 at first."""
        reading = self.tables.read_whole()
        overtaken = OvertakenError(f"Other jobs keep changing the data set {name!r}. Run this one again.")
        known = set(reading.tables[DATASETS].ids.to_pylist())

        def check(stored: pa.Table) -> None:
            if not known.issuperset(stored["batch"].filter(pc.equal(stored["id"], dataset_id)).to_pylist()):
                raise overtaken

        is_forgotten = dataset_id in reading.journal.written_off.forgotten
        if is_forgotten or contents.revisions(reading).get(dataset_id, 0) != after:
            raise overtaken
        row = dataset_row(dataset_id, name, profile)
        if (
            row["profile_sha256"][0].as_py()
            not in dict(contents.stored_profiles(reading, dataset_id)).values()
        ):
            keyed = self._keyed_for(dataset_id)
            sealer = None if after else replace(keyed, salt="")
            self.tables.append(reading, DATASETS, row, sealer, [keyed.salt], check, revision=after + 1)
        try:
            erase_outdated(self.tables, dataset_id)
        except RegistryError as error:
            notice(f"The registry keeps the earlier rows of {name!r} until `ramark registry repair`. {error}")

    def datasets(self) -> list[Dataset]:
        self._listed = self.read(LEDGER, DATASETS)
        return contents.datasets(self._listed)

    def profile_bytes(self, dataset_id: str) -> bytes:
        listed = self._listed
        reading = listed if listed and contents.stored_profiles(listed, dataset_id) else self.read(DATASETS)
        if not (stored := contents.stored_profiles(reading, dataset_id)):
            raise self._unknown_dataset(dataset_id)
        if stored[0] == self._last_read[0]:
            return self._last_read[1]
        if content := next(filter(None, (self.tables.attachment(reading, *each) for each in stored)), None):
            if contents.revisions(reading)[dataset_id]:
                self._last_read = stored[0], content
            return content
        self._listed = self.read(LEDGER, DATASETS)
        if contents.stored_profiles(self._listed, dataset_id) != stored:  # A delivery has just replaced it.
            return self.profile_bytes(dataset_id)
        self.note_damage(cause := _bad_profile(contents.dataset_names(reading)[dataset_id]))
        for each in stored:
            with suppress(RegistryError):
                if content := self.tables.salvaged_attachment(reading, *each):
                    return content
        raise damaged(self.name, cause)

    def begin_release(self, record: ReleaseRecord, inherited: Sequence[Inheritance] = ()) -> None:
        """Enter a release, marked under `secret_for`, in the ledger before its first row is written."""
        reading = self.tables.read_whole()
        if reading.journal.keyring[-1] != self.secret:
            raise SecretError(f"The secret of the registry {self.name} was rotated just now. Release again.")
        if contents.events_of(reading, record.id):
            return
        if record.dataset not in contents.dataset_names(reading):
            raise self._unknown_dataset(record.dataset)
        owner, target = self._resolve_owner(reading, record.owner, False), storage.display(record.target)
        event = asdict(record) | {"status": "started", "owner": owner, "target": target}
        secret = self._keyed_for(record.dataset)
        for mark in inherited:  # A batch each, since the journal keeps a copy only of single rows.
            fields = {"status": INHERITED, "owner": mark.owner, "scheme": mark.scheme, "target": mark.dataset}
            self._record(reading, event | fields, secret)
            reading = self.tables.read_whole()
        self._record(reading, event, secret)

    def finish_release(
        self,
        id: str,
        *,
        version: int | None,
        score: float | None,
        threshold: float | None,
        traceable: bool | None,
        rows: int | None = None,
        lasting_score: float | None = None,
    ) -> None:
        """Record that a release was committed, what its self-check found, and `rows` if they were a guess."""
        reading = self.tables.read()
        # A release that began before a rotation may end after it, though it cannot check what came since.
        if reading.damage and not (reading.journal.is_superseded and not reading.unreadable):
            raise damaged(self.name, reading.damage[0])
        events = contents.events_of(reading, id)
        if not events:
            raise RegistryError(f"The ledger of {self.name} has no release {id!r} to finish.")
        outcome = {"version": version, "score": score, "threshold": threshold, "traceable": traceable}
        outcome["lasting_score"] = lasting_score
        finished = events[-1] | outcome | {"status": "released", "rows": rows or events[-1]["rows"]}
        try:
            if finished != events[-1]:
                self._record(reading, finished, contents.marked_under(reading.tables[LEDGER], events[-1]))
        except RegistryError as error:
            raise RegistryError(
                f"{error} The table is written and can be traced, but the ledger shows it as only started. "
                "Run the same command again."
            ) from None

    def ledger(
        self,
        owner: str | None = None,
        dataset: str | None = None,
        scheme: str | None = None,
        since: str | date | None = None,
    ) -> pa.Table:
        """One row for each release, oldest first. `dataset` is a name or an id; `since` bounds the start."""
        earliest = None if since is None else _moment(since)
        reading = self.read(LEDGER, DATASETS) if owner is None else self.read()
        if (owner, dataset) != (None, None):  # Else a name that was lost would be called unknown.
            self.require_whole()
        wanted = {} if owner is None else {"owner": [self._find_owner(reading, owner)[0]]}
        if dataset is not None:
            names = contents.dataset_names(reading)
            wanted["dataset"] = [id_ for id_, name in names.items() if dataset in (id_, name)]
            if not wanted["dataset"]:
                raise self._unknown_dataset(dataset)
        releases = contents.Releases(reading).where(**wanted)
        if scheme is not None:
            releases = releases.filter(pc.equal(releases["scheme"], scheme))
        if earliest is not None:
            releases = releases.filter(pc.greater_equal(releases["started_at"], earliest))
        return releases

    def releases(self) -> contents.Releases:
        """Read the ledger for a job, which then asks for the rows that it needs."""
        return contents.Releases(self.read(LEDGER, DATASETS))

    def _keyed_for(self, dataset_id: str) -> Secret:
        return self._keyed.get(dataset_id, self.secret)

    def _resolve_owner(self, reading: Reading, name: str, allow_retired: bool) -> str:
        spelling, retired = self._find_owner(reading, name)
        if retired and not allow_retired:
            raise RegistryError(
                f"The owner {spelling!r} is retired and gets no new release. Use another name."
            )
        return spelling

    def _find_owner(self, reading: Reading, name: str) -> tuple[str, bool]:
        """The registered spelling, and whether the owner is retired."""
        spelling, rows = canonical_name(name), reading.rows(OWNERS)
        events = rows["retired"].filter(pc.equal(rows["name"], spelling)).to_pylist()
        if events:
            return spelling, any(events)
        meant = alike(spelling, rows["name"])
        remedy = f"Did you mean {meant}?" if meant else "Add it with `ramark owners add`."
        raise RegistryError(f"Unknown owner {spelling!r}: it is not in the registry {self.name}. {remedy}")

    def _unknown_dataset(self, dataset: str) -> RegistryError:
        return RegistryError(
            f"The registry {self.name} has no data set {dataset!r}. A model's first release enrols it."
        )

    def _record(self, reading: Reading, event: dict[str, Any], secret: Secret) -> None:
        """Append a ledger row, whose seal tells a reader which secret and salt marked the release."""
        try:
            row = pa.Table.from_pylist([event], schema=LEDGER.sealed)
        except (pa.ArrowException, OverflowError, UnicodeError) as error:
            raise RegistryError(f"The ledger cannot hold this release's settings: {error}.") from None
        anchored = {name: event[name] for name in ANCHORED.names if event.get(name) is not None}
        self.tables.append(reading, LEDGER, row, secret, [secret.salt], **anchored)


def _bad_profile(name: str) -> str:
    return f"the reference of its data set {name!r} cannot be read as it was stored"


def _open_store(location: object, storage_options: Mapping[str, str] | None, spark: Any) -> Store:
    text = os.fspath(location) if isinstance(location, os.PathLike) else location
    if not isinstance(text, str) or not text.strip():
        raise RegistryError(
            f"A registry is a folder, a URI or '{CATALOG_PREFIX}<catalog>.<schema>'. Give one."
        )
    if text.startswith(CATALOG_PREFIX):
        from ramark_spark.registry.stores.catalog import CatalogStore

        return CatalogStore(text.removeprefix(CATALOG_PREFIX), spark)
    return DeltaStore(text, storage_options)


def _moment(since: str | date) -> datetime:
    """Read `since` as a time. One without a zone is in UTC, as the ledger is."""
    try:
        moment = datetime.fromisoformat(since.isoformat() if isinstance(since, date) else since)
    except (TypeError, ValueError):
        raise RegistryError(
            f"Cannot read {since!r} as a time. Write it as 2026-01-31 or 2026-01-31T09:00:00Z."
        ) from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).astimezone(UTC)
