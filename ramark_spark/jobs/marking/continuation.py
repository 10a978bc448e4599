"""Finding the lasting data set that a table continues."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ramark_spark.copies.lasting.kinship import Kinship, kinship, owners_behind
from ramark_spark.copies.lasting.roll import Roll, unpacked
from ramark_spark.copies.settings import Settings
from ramark_spark.copies.survey import Survey
from ramark_spark.jobs.provenance import Provenance
from ramark_spark.printable import listed
from ramark_spark.profile.profile import Profile
from ramark_spark.progress import notice
from ramark_spark.registry import Dataset, Registry
from ramark_spark.registry.records import Inheritance

_MOST = 0.5


@dataclass(frozen=True, repr=False)
class Kin:
    dataset: Dataset
    profile: Profile
    roll: Roll
    kinship: Kinship
    is_repeat: bool
    """The data set has had this very source, which was searched for marks then."""
    behind: Sequence[Inheritance]
    """The rows on offer lack those that were withheld from these owners."""


@dataclass(repr=False)
class Continuation:
    registry: Registry
    survey: Survey
    settings: Settings
    name: str
    digest: str
    owners: Sequence[str]
    targets: Collection[str]
    provenance: Callable[[], Provenance]
    obstacles: list[str] = field(default_factory=list)
    """These clauses say why data sets were passed over."""
    marks: list[Inheritance] = field(default_factory=list)
    """The rolls show these marks in the source, which a trace may not."""

    def among(self, likely: Sequence[Dataset], others: Sequence[Dataset], *, is_sure: bool) -> Kin | None:
        """Choose among the `likely` data sets, and those `others` that the table is seen to resemble."""
        kin = list(self._kin(likely, is_sure))
        if others and not any(each.is_repeat and set(self.owners) <= each.roll.shares.keys() for each in kin):
            related = self.provenance().resembled
            kin += self._kin([each for each in others if each.id in related], is_sure)
        self.marks = [mark for each in kin for mark in each.behind]
        # A mark that the source has newly taken on would pass to other owners under its first owner's keys.
        clean = [each for each in kin if self._marks(each) <= set(each.dataset.inherited)]
        if kin and not clean:
            self.obstacles.insert(0, f"it carries a mark that the source of {kin[0].dataset.name} did not")
        if chosen := max(clean, key=self._merit, default=None):
            earlier = {entry["owner"] for entry in self._ledger if entry["target"] in self.targets}
            earlier.update(*(each.roll.shares for each in kin))
            if moved := [o for o in self.owners if o in earlier and o not in chosen.roll.shares]:
                notice(
                    f"The earlier copies for {listed(moved)} are of another data set, so other rows are "
                    "now withheld."
                )
        return chosen

    def has_gone_to_the_targets(self, kin: Kin) -> bool:
        given = {entry["target"] for entry in self._ledger if entry["dataset"] == kin.dataset.id}
        return bool(self.targets) and given.issuperset(self.targets)

    @cached_property
    def _ledger(self) -> list[dict[str, Any]]:
        entries = self.registry.releases().where(owner=self.owners)
        return list(entries.select(["owner", "dataset", "target"]).to_pylist())

    def _marks(self, kin: Kin) -> set[Inheritance]:
        traced = [] if kin.is_repeat else self.provenance().marks(faint_too=kin.kinship.known > 0)
        return {*traced, *self.marks}

    def _merit(self, kin: Kin) -> tuple[float, ...]:
        """Prefer what these tables, and then these owners, were last given."""
        own = [
            (place, entry) for place, entry in enumerate(self._ledger) if entry["dataset"] == kin.dataset.id
        ]
        to_a_target = max((place for place, entry in own if entry["target"] in self.targets), default=-1)
        to_an_owner = max((place for place, _ in own), default=-1)
        shared = len(kin.dataset.inherited) if kin.is_repeat else len(self._marks(kin))
        known = kin.kinship.known
        return known > _MOST, to_a_target, to_an_owner, shared, kin.is_repeat, round(known, 1)

    def _kin(self, datasets: Sequence[Dataset], is_sure: bool) -> Iterator[Kin]:
        """Yield those of the data sets that the table could continue, newest first."""
        for dataset in reversed(datasets):
            if dataset.forgotten or not (dataset.revision or self.settings.method in dataset.schemes):
                continue
            is_meant = is_sure or dataset.name == self.name
            is_theirs = any(group.recipients.intersection(self.owners) for group in dataset.groups)
            found = self._compared(dataset)
            if found is None:
                continue
            if isinstance(found, str):
                if is_meant or is_theirs:
                    self.obstacles.append(f"it does not continue the earlier {dataset.name}, since {found}")
            elif is_meant or min(found.kinship.known, found.kinship.held) > _MOST or found.is_repeat:
                yield found

    def _compared(self, dataset: Dataset) -> Kin | str | None:
        """Return the kin, or why the table cannot continue it. It is None if another method marks that."""
        if dataset.schemes and self.settings.method not in dataset.schemes:
            return None
        if not dataset.revision:
            return "that one keeps no record of who got which row"
        if Profile.from_bytes(stored := self.registry.profile_bytes(dataset.id)).leader:
            return "that one follows the rows of a related table"
        profile, roll = unpacked(stored)
        if roll.method != self.settings.method:
            return None
        if isinstance(own := kinship(self.survey, self.settings, profile, roll), str):
            return own
        behind = [
            Inheritance(o, dataset.id, "withhold") for o in owners_behind(own.entries, roll, self.owners)
        ]
        return Kin(dataset, profile, roll, own, self.digest in roll.digests and own.known == 1, behind)
