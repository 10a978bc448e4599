"""Verifying a registry, repairing it, and rotating its secret."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import pyarrow.compute as pc

from ramark_spark.errors import RamarkError, RegistryError, SecretError
from ramark_spark.jobs.trace.candidates import check_datasets, keep_outlines
from ramark_spark.printable import counted
from ramark_spark.progress import notice
from ramark_spark.registry.names import difference, look_alike_pairs
from ramark_spark.registry.reading import Reading, some
from ramark_spark.registry.records import DATASETS, FORMAT, LEDGER, OWNERS
from ramark_spark.registry.registry import Location, Registry
from ramark_spark.registry.rewriting.clear_rows import encrypt_stored, in_the_clear
from ramark_spark.registry.rewriting.erasure import erase_outdated, unerased
from ramark_spark.registry.rewriting.repair import Repair
from ramark_spark.registry.sealed_tables import SealedTables
from ramark_spark.registry.secret import VARIABLE, load_secret, make_successor, warn_if_short

_PAIRS_SHOWN = 10


@dataclass(frozen=True)
class RegistryStatus:
    """A registry as `verify_registry` found it, or as a repair or a rotation left it."""

    registry: str
    format: int
    digest: str | None
    """The digest, kept elsewhere and given back, shows a rollback. It is None in format 1 or with damage."""
    owners: int
    datasets: int
    releases: int
    secrets: int
    """This counts the secrets that the registry has had."""
    damage: list[str]
    notes: list[str]
    """What a steward should know, and is not damage."""
    changes: list[str] = field(default_factory=list)
    """What this call did."""
    secret_file: str | None = None
    """Where a rotation put the secret that it made."""
    unencrypted: list[str] = field(default_factory=list)
    """The data sets whose references an earlier version stored in the clear, and that still are."""

    @property
    def whole(self) -> bool:
        return not self.damage

    def to_dict(self) -> dict[str, Any]:
        return {"whole": self.whole, **asdict(self)}

    def __str__(self) -> str:
        holds = (
            f"{counted(self.owners, 'owner')}, {counted(self.datasets, 'data set')} "
            f"and {counted(self.releases, 'release')}"
        )
        if self.whole:
            lines = [f"The registry {self.registry} is whole. It holds {holds}."]
        else:
            lines = [f"The registry {self.registry} is damaged:", *(f"- {cause}" for cause in self.damage)]
            lines.append(f"{holds} can still be read.")
        if self.digest:
            lines.append(f"Digest: {self.digest}")
        if self.unencrypted:
            lines.append(
                f"What it holds of {some(self.unencrypted)} can be read without the secret. Stop its writers "
                "and run `ramark registry repair` to encrypt it. If this line stays, see Encryption in the "
                "manual's page on the registry."
            )
        return "\n".join([*self.changes, *lines, *self.notes])


def verify_registry(
    registry: Location,
    *,
    digest: str | None = None,
    secret: str | bytes | None = None,
    storage_options: Mapping[str, str] | None = None,
    spark: Any = None,
) -> RegistryStatus:
    """Check every row of a registry and every data set's reference. Nothing is written.

    Args:
        digest: one that an earlier call gave, by default RAMARK_DIGEST. A history without it is damage.

    Returns:
        A `RegistryStatus`. Damage is not raised: look at `whole`.

    Raises:
        RegistryError: there is no registry, or `digest` is malformed.
        SecretError: the secret is missing, or is not the registry's.

    Example:
        >>> kept = ramark.verify_registry("registry").digest
        >>> ramark.verify_registry("registry", digest=kept).whole
        True
    """
    return status_of(
        Registry.open(registry, secret=secret, storage_options=storage_options, spark=spark, digest=digest)
    )


def repair_registry(
    registry: Location,
    *,
    models: Location | Iterable[Location] = (),
    accept_loss: bool = False,
    digest: str | None = None,
    old_secrets: str | bytes | Iterable[str | bytes] = (),
    secret: str | bytes | None = None,
    storage_options: Mapping[str, str] | None = None,
    spark: Any = None,
) -> RegistryStatus:
    """Make a damaged registry whole from what is sound in it, and bring it to the current format.

    References that an earlier version stored in the clear are encrypted, and their old files deleted.

    Args:
        models: model files, which give back the references of their data sets.
        accept_loss: go on even if a leak of what is lost could then be cleared.
        digest: as for `verify_registry`.
        old_secrets: the earlier secrets of a rotated registry that has lost its journal, oldest first.

    Returns:
        A `RegistryStatus`, whose `changes` say what was done.

    Raises:
        RegistryError: there is no registry, or it cannot be made whole.
        SecretError: the secret is missing, or is not the registry's current one.
        ModelError: a model file is missing or corrupt.

    Example:
        >>> ramark.repair_registry("registry").changes
        []
    """
    earlier = [old_secrets] if isinstance(old_secrets, str | bytes) else old_secrets
    opened = Registry.open(
        registry,
        secret=secret,
        storage_options=storage_options,
        spark=spark,
        digest=digest,
        old_secrets=[load_secret(each) for each in earlier],
    )
    files = [models] if isinstance(models, str | os.PathLike) else models
    profiles = dict(_profile(file, storage_options) for file in files)
    changes = Repair(opened.tables, profiles).run(accept_loss=accept_loss)
    if not opened.tables.read().damage:
        changes += encrypt_stored(opened.tables)
        for dataset in Registry(opened.tables).datasets():
            if dataset.revision > 1:
                erase_outdated(opened.tables, dataset.id)
    status = status_of(Registry(opened.tables))
    if not status.whole:
        raise RegistryError(
            f"The registry {opened.name} is still damaged after the repair: {status.damage[0]}."
        )
    keep_outlines(Registry(opened.tables))
    opened.tables.keep_summary()
    return replace(status, changes=changes)


def rotate_registry(
    registry: Location,
    *,
    new_secret: str | bytes | None = None,
    secret: str | bytes | None = None,
    storage_options: Mapping[str, str] | None = None,
    spark: Any = None,
) -> RegistryStatus:
    """Mark new releases under a new secret. That secret alone then traces the old releases too.

    A withheld data set that lasts keeps its keys, so that no row changes its fate.

    Args:
        new_secret: by default a random one, in a private file on this machine.

    Returns:
        A `RegistryStatus`, whose `secret_file` holds the new secret if one was made.

    Raises:
        RegistryError: the registry is missing or damaged.
        SecretError: a secret is missing or malformed, the new one was used here before, or another
            rotation came first.

    Example:
        >>> ramark.rotate_registry("registry").secrets
        2
    """
    opened = Registry.open(registry, secret=secret, storage_options=storage_options, spark=spark)
    before = status_of(opened)
    opened.require_whole()
    reading, file = opened.tables.read_whole(), None
    if new_secret is not None:
        successor = load_secret(new_secret)
    elif "DATABRICKS_RUNTIME_VERSION" in os.environ:
        raise SecretError(
            "A file made here would end with the cluster. Give the new secret, from a secret scope."
        )
    else:
        successor, file = make_successor()  # Stored before anything depends on it.
    if successor in reading.journal.keyring:
        raise SecretError(f"The registry {opened.name} has had that secret already. Choose a new one.")
    warn_if_short(successor)
    try:
        opened.tables.rotate(reading, successor)
    except RamarkError as error:
        if file and opened.tables.mentions(successor):
            raise type(error)(f"{error} Keep {file}, which may hold its new secret.") from None
        if file:
            file.unlink()
        raise

    try:
        tables = SealedTables(opened.tables.store, successor, create=False)
        status = status_of(Registry(tables))
        tables.keep_summary()
    except RamarkError as error:
        notice(f"The secret was rotated, but the registry could not be read again. {error}")
        status = replace(before, format=FORMAT, digest=None, secrets=before.secrets + 1)
    where = f"It is in {file}, where this machine finds it. Back it up, and give" if file else "Give"
    change = f"New releases use the new secret. {where} it to every other job as {VARIABLE}."
    return replace(status, changes=[change], secret_file=str(file) if file else None)


def _profile(file: Location, storage_options: Mapping[str, str] | None) -> tuple[str, tuple[str, bytes]]:
    from ramark_spark.generator.model import Model

    model = Model.load(file, storage_options)
    return model.dataset_id, (model.name, model.profile.to_bytes())


def status_of(registry: Registry) -> RegistryStatus:
    reading = registry.read(every_row=True)
    check_datasets(registry)
    damage = registry.damage()
    return RegistryStatus(
        registry=registry.name,
        format=reading.journal.format,
        digest=None if damage else reading.journal.digest,
        owners=len(pc.unique(reading.rows(OWNERS)["name"])) + len(reading.missing_owners),
        datasets=len(pc.unique(reading.rows(DATASETS)["id"])),
        releases=len(pc.unique(reading.rows(LEDGER)["id"])),
        secrets=len(reading.journal.keyring),
        damage=damage,
        notes=_notes(registry, reading, is_whole=not damage),
        unencrypted=in_the_clear(registry.tables.store, reading),
    )


def _notes(registry: Registry, reading: Reading, *, is_whole: bool) -> list[str]:
    notes = []
    if is_whole and reading.journal.format == 1:
        notes.append(
            "It has format 1, which has no digest, and in which rows that are deleted from both a table and "
            "the journal may go unseen. `ramark registry repair` upgrades it, as any write does."
        )
    elif is_whole and any(map(reading.unchained, reading.tables)):
        notes.append(
            "A write is under way or was interrupted, so the digest does not cover it. The next write or "
            "repair enters it in the journal."
        )
    if count := len(reading.journal.written_off.unaccounted):
        notes.append(
            f"Its ledger may have lost releases of {counted(count, 'data set')}, for which "
            "every scheme is therefore tested."
        )
    if ids := unerased(registry.tables.store, reading):
        notes.append(
            f"The data set {some(ids)} was forgotten, but its rows are still stored. Run `ramark registry "
            "forget` for it again."
        )
    pairs = look_alike_pairs(pc.unique(reading.rows(OWNERS)["name"]))
    notes += [f"The owners {a!r} and {b!r} look alike: {difference(a, b)}." for a, b in pairs[:_PAIRS_SHOWN]]
    if len(pairs) > _PAIRS_SHOWN:
        notes.append(f"So do {len(pairs) - _PAIRS_SHOWN:,} more pairs.")
    return notes
