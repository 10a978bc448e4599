"""Forgetting a data set: its rows leave the registry, and its copies can no longer be traced."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from ramark_spark.errors import RegistryError
from ramark_spark.jobs.admin.upkeep import RegistryStatus, status_of
from ramark_spark.jobs.trace.candidates import catalogue, check_datasets
from ramark_spark.printable import counted, listed
from ramark_spark.profile.profile import Profile
from ramark_spark.registry.records import Dataset, Forgotten
from ramark_spark.registry.registry import Location, Registry
from ramark_spark.registry.rewriting.erasure import erase
from ramark_spark.schemes.spread.following import Following
from ramark_spark.tracing.catalogue import plain_hashes


def forget_dataset(
    dataset: str,
    registry: Location,
    *,
    every: bool = False,
    secret: str | bytes | None = None,
    storage_options: Mapping[str, str] | None = None,
    spark: Any = None,
) -> RegistryStatus:
    """Erase all that a registry holds of a data set's rows, in old files too. This cannot be undone.

    Its copies then name nobody, and a table with its columns' names is never cleared. The ledger still says
    who was given what. The same call finishes an erasure that was interrupted.

    Args:
        dataset: an id or a name.
        every: erase all the data sets that have the name. Without it, a name that several have is refused.

    Returns:
        A `RegistryStatus`, whose `changes` say what was erased and what can still be traced.

    Raises:
        RegistryError: the registry is missing or damaged, or has no such data set, or several.
        SecretError: the secret is missing, or is not the registry's current one.

    Example:
        >>> ramark.forget_dataset("loans", "registry").whole
        True
    """
    opened = Registry.open(registry, secret=secret, storage_options=storage_options, spark=spark)
    check_datasets(opened)
    opened.require_whole()  # The old files that go may be what a repair would need.
    chosen = [each for each in opened.datasets() if dataset in (each.id, each.name)]
    if not chosen:
        raise RegistryError(f"The registry {opened.name} has no data set {dataset!r}. The ledger lists them.")
    if len(stored := [each.id for each in chosen if not each.forgotten]) > 1 and not every:
        raise RegistryError(
            f"{len(stored):,} data sets are called {dataset!r}, so nothing was erased. Give one of their ids "
            f"({listed(stored)}), or pass --every."
        )
    kept = {each.id: each.forgotten or kept_of(opened, each) for each in chosen}
    erase(opened.tables, kept)
    after = Registry(opened.tables)
    return replace(status_of(after), changes=list(_account(after, chosen, kept.values())))


def kept_of(registry: Registry, dataset: Dataset) -> Forgotten:
    return Forgotten(sorted(plain_hashes(Profile.from_bytes(registry.profile_bytes(dataset.id)).names)))


def _followers(registry: Registry, leaders: Sequence[Dataset]) -> Iterator[Dataset]:
    for dataset in registry.datasets():
        if Following().label in dataset.schemes and not dataset.forgotten:
            leader = Profile.from_bytes(registry.profile_bytes(dataset.id)).leader
            if leader and any(leader[0] == each.id for each in leaders):
                yield dataset


def _account(registry: Registry, erased: Sequence[Dataset], kept: Iterable[Forgotten]) -> Iterator[str]:
    owners = {owner for each in erased for group in each.groups for owner in group.recipients}
    others = sum(bool(each.groups) and not each.forgotten for each in registry.datasets())
    yield f"Erased the stored rows of {erased[0].name!r} ({counted(len(erased), 'data set')})."
    yield (
        f"What {counted(len(owners), 'owner')} got of it can no longer be traced, and a table with its "
        f"columns' names is never cleared. {counted(others, 'other data set')} can still be traced, and the "
        "ledger is as it was."
    )
    left = replace(catalogue(registry, []), forgotten=[(erased[0].name, each.marked) for each in kept])
    loaded = (left.load(place) for place, names in enumerate(left.names) if left.forgotten_among(names))
    alike = [f"{other.name} ({other.id})" for other, _ in filter(None, loaded)]
    if alike:
        yield f"These have some of its columns, and may still hold the same rows: {', '.join(alike)}."
    if followers := [f"{each.name} ({each.id})" for each in _followers(registry, erased)]:
        yield f"These followed its rows, and still hold their own and hashes of its: {', '.join(followers)}."
    yield "Keys that were exported earlier still hold those rows, and still detect. So do backups."
    if not registry.tables.store.keeps_remnants:
        yield "The old versions of its tables of data sets and outlines hold them until you VACUUM those."
