"""A registry's tables behind their secret: making them, reading them through a check, and appending."""

import hashlib
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from ramark_spark.errors import RegistryError, SecretError
from ramark_spark.profile.keys import Secret
from ramark_spark.progress import notice
from ramark_spark.registry.encryption import decrypted, with_encrypted
from ramark_spark.registry.journal import Draft, Journal, Row, rows_of, table_of
from ramark_spark.registry.reading import Reading, enter, later_format
from ramark_spark.registry.records import DATASETS, FORMAT, TABLE_FORMATS, TableFormat
from ramark_spark.registry.salts import new_salt
from ramark_spark.registry.seals import seal
from ramark_spark.registry.secret import VARIABLE, fingerprint, load_secret, warn_if_short
from ramark_spark.registry.stores.base import JOURNAL_TABLE, Store, damaged
from ramark_spark.registry.summary import Summary


class SealedTables:
    def __init__(
        self,
        store: Store,
        secret: str | bytes | Secret | None,
        *,
        create: bool,
        digest: Sequence[str] = (),
        old_secrets: Sequence[Secret] = (),
    ) -> None:
        self.store, self.name, self.digest = store, store.name, digest
        self._summary = Summary(store)
        with suppress(RegistryError, SecretError):
            self._secrets = [*old_secrets, load_secret(secret, create=False)]
            if (journal := self._summary.journal(self._secrets)).links and journal.format <= FORMAT:
                self.secret = journal.keyring[-1]
                """This secret was the newest when the registry was opened."""
                return
        self.secret = self._opened(secret, create, old_secrets).keyring[-1]

    def _opened(
        self, secret: str | bytes | Secret | None, create: bool, old_secrets: Sequence[Secret]
    ) -> Journal:
        """Make the registry, or open one whose journal is not sound, or say why neither can be done."""
        store, digest = self.store, self.digest
        stored, fault = self._stored_journal()
        occupants = [] if stored else store.occupants()
        if occupants and not fault:  # What was just listed may be a registry that another process has made.
            stored, fault = self._stored_journal()
        is_new = not (stored or fault or occupants)
        if is_new and (digest or not create):
            raise RegistryError(
                f"There is no registry at {self.name}. Check the location"
                + (": a digest was given, so none is made." if create else "; `ramark owners add` makes one.")
            )
        try:
            self._secrets = [*old_secrets, load_secret(secret, create=is_new)]
        except SecretError:
            if stored or is_new:
                raise
            raise fault or self._not_a_registry(occupants) from None
        if is_new:
            stored, fault = self._create()
        journal = Journal(rows_of(stored) if stored else [], self._secrets)
        if journal.format > FORMAT:
            raise later_format(self.name, journal.format)
        if not journal.rows:
            return self._without_journal(journal, fault or self._not_a_registry(occupants))
        return journal

    def read(self, formats: Collection[TableFormat] = TABLE_FORMATS) -> Reading:
        """Read through the summary. At any sign of damage, it is a check of every row that decides."""
        with suppress(RegistryError):
            reading = Reading(self.store, self._secrets, self.digest, formats, summary=self._summary)
            if not reading.damage and reading.can_catch_up():
                return reading
        return self.read_every_row(formats)

    def read_every_row(
        self, formats: Collection[TableFormat] = TABLE_FORMATS, *, salvaging: bool = False
    ) -> Reading:
        read = partial(Reading, self.store, self._secrets, self.digest)
        reading = read(formats, salvaging=salvaging)
        if any(table.rejected for table in reading.tables.values()):
            later = read(()).journal  # The rows may be under a secret that came after the journal was read.
            if later.keyring != reading.journal.keyring or later.is_superseded:
                return read(formats, salvaging=salvaging)
        return reading

    def read_whole(self, formats: Collection[TableFormat] = TABLE_FORMATS) -> Reading:
        reading = self.read(formats)
        self.require_current(reading)
        if reading.damage:
            raise damaged(self.name, reading.damage[0])
        return reading

    def require_current(self, reading: Reading) -> None:
        if reading.journal.is_superseded:
            raise SecretError(
                f"The secret of the registry {self.name} was rotated. Set {VARIABLE} to the new one."
            )

    def append(
        self,
        reading: Reading,
        table_format: TableFormat,
        rows: pa.Table,
        secret: Secret | None = None,
        salts: Sequence[str] = (),
        check: Callable[[pa.Table], None] | None = None,
        **anchored: Any,
    ) -> None:
        """Append a batch, then its entry. The batch alone counts: the next writer makes a missing entry.

        It is sealed by the newest secret and names the salt for new data sets, unless others are given.
        A `check` may refuse it, given the table's columns but the attachment as they are at the commit.
        """
        draft, is_upgrade = reading.draft(), reading.journal.format < FORMAT
        if is_upgrade:  # The batch needs an entry to follow.
            reading.catch_up(draft)
            self.commit(draft)
            notice(f"The registry {self.name} now has format {FORMAT}, which earlier versions do not open.")
        secret = secret or reading.journal.keyring[-1]
        if column := table_format.attachment:
            rows = with_encrypted(rows, column, [secret] * len(rows))
        anchor = draft.anchor(salts or [new_salt(reading, self.store.place)], **anchored)
        sealed = seal(secret, table_format, rows, anchor)
        with self._unless_stored(table_format.name, "batch", sealed):
            if check:
                self.store.append_checked(table_format.name, sealed, check, table_format.checked.names)
            else:
                self.store.append(table_format.name, sealed)
        if not is_upgrade:
            reading.catch_up(draft)
        draft.counts[table_format.name] += 1
        enter(draft, table_format, sealed)
        try:
            self.commit(draft)
        except RegistryError as error:
            notice(f"The change is stored, and the next write will enter it in the journal. {error}")
        else:
            self._summary.keep(reading.journal.keyring[-1])

    def keep_summary(self) -> None:
        self._summary.keep(self.read().journal.keyring[-1])

    def commit(self, draft: Draft) -> None:
        if rows := draft.take():
            with self._unless_stored(JOURNAL_TABLE, "fingerprint", entries := table_of(rows)):
                self.store.append(JOURNAL_TABLE, entries)

    def rotate(self, reading: Reading, successor: Secret) -> None:
        """Replace the secret that the registry was opened with, unless another rotation has done so."""

        def check(stored: pa.Table) -> None:
            now = Journal(rows_of(stored), self._secrets)
            if now.is_superseded or now.keyring[-1] != self.secret:
                raise SecretError(
                    f"The secret of the registry {self.name} was rotated just now by another job, so this "
                    "rotation changed nothing. Use that job's new secret."
                )
            if now.written_off != reading.journal.written_off:
                raise RegistryError(f"The registry {self.name} was repaired just now. Rotate again.")

        draft = reading.draft()
        reading.catch_up(draft)
        draft.rotate(successor)
        with self._unless_stored(JOURNAL_TABLE, "fingerprint", entries := table_of(draft.take())):
            self.store.append_checked(JOURNAL_TABLE, entries, check)

    def mentions(self, secret: Secret) -> bool:
        """Whether the journal has a row of this secret, or may have, because it cannot be read."""
        stored, _ = self._stored_journal()
        return not stored or any(row.fingerprint == fingerprint(secret) for row in rows_of(stored))

    def attachment(self, reading: Reading, batch: int, sha256: str) -> bytes | None:
        """The profile in a batch of one data set, if the table holds it as it was sealed."""
        with suppress(RegistryError):
            stored = self.store.read(DATASETS.name, [str(DATASETS.attachment)], batch)
            return _with_hash(stored, sha256, reading.tables[DATASETS].batches[batch].secret)
        return None

    def salvaged_attachment(self, reading: Reading, batch: int, sha256: str) -> bytes | None:
        secret = reading.tables[DATASETS].batches[batch].secret
        remnants = self.store.remnants(DATASETS.name, [str(DATASETS.attachment)], batch)
        return next(filter(None, (_with_hash(remnant, sha256, secret) for remnant in remnants)), None)

    @contextmanager
    def _unless_stored(self, table: str, key: str, rows: pa.Table) -> Iterator[None]:
        """Pass over a failed write if its rows are stored, as when a checkpoint fills the disk afterwards."""
        try:
            yield
        except (RegistryError, SecretError) as error:
            try:
                stored = self.store.read(table, [key])
            except RegistryError:
                raise RegistryError(
                    f"{error} The change may have been stored even so: check with `ramark registry verify`."
                ) from None
            if not stored or not pc.any(pc.equal(stored[key], rows[key][-1])).as_py():
                raise
            if isinstance(error, RegistryError):
                notice(f"The change is stored, though a later step failed. {error}")

    def _stored_journal(self) -> tuple[pa.Table | None, RegistryError | None]:
        try:
            return self.store.read(JOURNAL_TABLE), None
        except RegistryError as error:
            return None, error

    def _create(self) -> tuple[pa.Table | None, RegistryError | None]:
        warn_if_short(self._secrets[-1])
        draft = Draft(Journal([], self._secrets), {})
        draft.add()
        self.store.create(JOURNAL_TABLE, table_of(draft.take()))
        return self._stored_journal()

    def _without_journal(self, journal: Journal, otherwise: RegistryError) -> Journal:
        """Salvage a journal that has no row of the secret's, or refuse if nothing else here is either."""
        self._refuse_later_format(journal.rejected)  # first, since a repair would wreck such a registry
        reading = self.read_every_row(salvaging=True)
        # Beside a journal of another secret may lie the file of one who lost the race to make it.
        if any(table.rows for table in reading.tables.values()) or (
            reading.journal.rows and not journal.rejected
        ):
            return reading.journal
        rejected = journal.rejected or reading.journal.rejected
        self._refuse_later_format(rejected)
        if any(row.fingerprint for row in rejected):
            raise SecretError(
                f"Wrong secret: the registry {self.name} was made with another one. Set {VARIABLE} to that "
                "secret, or restore its file."
            )
        raise otherwise

    def _refuse_later_format(self, rows: Sequence[Row]) -> None:
        if (version := max((row.format or 0 for row in rows), default=0)) > FORMAT:
            raise later_format(self.name, version)

    def _not_a_registry(self, occupants: list[str]) -> RegistryError:
        holds = f"{', '.join(map(repr, occupants[:3]))} and " if occupants else ""
        return RegistryError(
            f"{self.name} is not a registry: it holds {holds}no journal. Choose a new or empty place, or "
            "restore the registry from a backup."
        )


def _with_hash(stored: pa.Table | None, sha256: str, secret: Secret) -> bytes | None:
    for cell in [] if stored is None else stored.column(0):
        content = cell.as_py()
        content = decrypted(content, secret) if isinstance(content, bytes) else None
        if content is not None and hashlib.sha256(content).hexdigest() == sha256:
            return content
    return None
