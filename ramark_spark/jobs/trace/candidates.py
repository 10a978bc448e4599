"""What tracing needs of a registry."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

from ramark_spark.errors import RamarkError, RegistryError
from ramark_spark.profile.profile import Profile, name_hashes
from ramark_spark.registry import Dataset, Registry
from ramark_spark.registry.outlines import StoredOutlines
from ramark_spark.schemes import LABELS, scheme_labelled
from ramark_spark.tracing.candidate import Candidate, Heir, KeySet
from ramark_spark.tracing.catalogue import Catalogue
from ramark_spark.tracing.matching.outline import FORMAT_VERSION as OUTLINE_VERSION
from ramark_spark.tracing.matching.outline import Outline

FEW = 3
"""Up to this many data sets are all loaded and matched in full, and need no outlines."""


def candidates(registry: Registry, owners: Sequence[str], only: str | None = None) -> Iterator[Candidate]:
    """The registry's data sets, loaded one at a time, each with a key set for each scheme and secret.

    What cannot be used is left out, and is in `registry.damage()` once the last has been taken.
    `only` is one data set's id.
    """
    return _Released(registry, owners).all(only)


def catalogue(registry: Registry, owners: Sequence[str]) -> Catalogue[Candidate]:
    """Catalogue the `candidates`. Damage to a profile shows when it is loaded, so ask after a match."""
    released = _Released(registry, owners)
    forgotten = [(each.name, each.forgotten.marked) for each in released.given if each.forgotten]
    return replace(_traceable(registry, released), forgotten=forgotten)


def _traceable(registry: Registry, released: "_Released") -> Catalogue[Candidate]:
    if len(released.datasets) <= FEW:
        return Catalogue.held(released.all(), lambda candidate: candidate.profile)
    stored = _outlines(registry, released.datasets, keep=False)
    usable, outlines = list(stored), list(map(Outline.from_bytes, stored.values()))

    def load(place: int) -> tuple[Candidate, Profile] | None:
        candidate = released.candidate(usable[place])
        return (candidate, candidate.profile) if candidate else None

    return Catalogue.outlined(outlines, load)


def keep_outlines(registry: Registry) -> None:
    """Store the outlines that the registry lacks, if it has enough data sets to need them."""
    if len(datasets := _Released(registry, []).datasets) > FEW:
        _outlines(registry, datasets, keep=True)


def _outlines(registry: Registry, datasets: Sequence[Dataset], *, keep: bool) -> dict[Dataset, bytes]:
    """Return the outlines of the data sets that can be used. With `keep`, store those that are new."""
    stored = StoredOutlines(registry.tables, OUTLINE_VERSION)
    outlines, made = {}, {}
    for dataset in datasets:
        _check_schemes(registry, dataset)
        content = stored.of(dataset)
        if content is None and (profile := _checked_profile(registry, dataset)):
            content = made[dataset] = Outline.of(profile).to_bytes()
        if content is not None:
            outlines[dataset] = content
    if keep and made:
        stored.add(made)
    return outlines


class _Released:
    def __init__(self, registry: Registry, owners: Sequence[str]) -> None:
        self._registry, self._owners = registry, owners
        self.given = [dataset for dataset in registry.datasets() if dataset.groups or dataset.unaccounted]
        self.datasets = [dataset for dataset in self.given if not dataset.forgotten]

    @cached_property
    def _places(self) -> dict[str, int]:
        received = frozenset[str]().union(*(i.recipients for each in self.datasets for i in each.groups))
        return {owner: place for place, owner in enumerate(self._owners) if owner in received}

    def all(self, only: str | None = None) -> Iterator[Candidate]:
        return filter(None, (self.candidate(each) for each in self.datasets if only in (None, each.id)))

    def candidate(self, dataset: Dataset) -> Candidate | None:
        profile = _checked_profile(self._registry, dataset)
        key_sets = list(_key_sets(dataset, profile, self._owners, self._places)) if profile else []
        heirs = [
            Heir(later.id, later.name, mark.owner, mark.scheme, self._columns_of(later))
            for later in self.given
            for mark in later.inherited
            if mark.dataset == dataset.id and any(i.recipients - {mark.owner} for i in later.groups)
        ]
        return Candidate(dataset.id, dataset.name, profile, key_sets, heirs) if profile and key_sets else None

    def _columns_of(self, dataset: Dataset) -> list[str]:
        """Return the `name_hashes` of its copies' columns. Without its reference, any may be one of them."""
        profile = None if dataset.forgotten else _checked_profile(self._registry, dataset)
        return sorted(profile.source_columns | name_hashes(profile.names)) if profile else []


def check_datasets(registry: Registry) -> None:
    """Add to the registry's damage whatever would keep one of its data sets from being traced."""
    for dataset in registry.datasets():
        if not dataset.forgotten:
            _checked_profile(registry, dataset)


def _check_schemes(registry: Registry, dataset: Dataset) -> None:
    for scheme in sorted(set(dataset.schemes) - set(LABELS)):
        registry.note_damage(
            f"its data set {dataset.name!r} was released under the scheme {scheme!r}, which only a later "
            "version of ramark-spark knows"
        )


def _checked_profile(registry: Registry, dataset: Dataset) -> Profile | None:
    _check_schemes(registry, dataset)
    try:
        return Profile.from_bytes(registry.profile_bytes(dataset.id))
    except RamarkError as error:
        if not (isinstance(error, RegistryError) and registry.damage()):
            registry.note_damage(f"the reference of its data set {dataset.name!r} cannot be used: {error}")
        return None


def _key_sets(
    dataset: Dataset, profile: Profile, owners: Sequence[str], places: Mapping[str, int]
) -> Iterator[KeySet]:
    for label in LABELS:
        groups = {group.secret: group for group in dataset.groups if group.scheme == label}
        if not (groups or dataset.unaccounted):
            continue
        scheme = scheme_labelled(label)
        for secret, group in groups.items():
            recipients = tuple(sorted(places[owner] for owner in group.recipients if owner in places))
            keys = scheme.keys(profile, secret, dataset.id, owners)
            yield KeySet(scheme, keys, recipients, group.weakest, group.spared)
        for secret in () if scheme.refusal(profile) else dataset.unaccounted:
            if secret not in groups:
                yield KeySet(scheme, scheme.keys(profile, secret, dataset.id, owners))
