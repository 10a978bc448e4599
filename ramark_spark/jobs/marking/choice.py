"""Which data set a table is marked as. It continues a lasting one if it can, and starts one if not."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import pyarrow as pa

from ramark_spark.copies.columns import key_column
from ramark_spark.copies.hashing import Hashes, row_hashes
from ramark_spark.copies.lasting.delivery import Source
from ramark_spark.copies.lasting.identity import Identity
from ramark_spark.copies.lasting.kinship import Kinship, kinship
from ramark_spark.copies.lasting.roll import MOST_ROWS, Roll, unpacked
from ramark_spark.copies.lasting.units import UnitWithholding, warnings_about
from ramark_spark.copies.lineage import Lineage
from ramark_spark.copies.method import Method
from ramark_spark.copies.reserve import reserve_rows
from ramark_spark.copies.settings import Settings
from ramark_spark.copies.survey import Survey, require_rows
from ramark_spark.copies.withhold import Withholding
from ramark_spark.engines.copying import Original
from ramark_spark.errors import TableError
from ramark_spark.jobs.enrolment import Enrolment
from ramark_spark.jobs.marking.dataset import Keying, LastingDataset, MarkedDataset, SingleTable
from ramark_spark.jobs.marking.updates import Update, WholeSourceNeededError
from ramark_spark.jobs.provenance import Provenance
from ramark_spark.profile.history import History
from ramark_spark.profile.profile import Profile
from ramark_spark.progress import notice
from ramark_spark.registry import Dataset, Registry
from ramark_spark.schemes import scheme_labelled
from ramark_spark.schemes.spread.layers import with_layers

_MOST = 0.5


@dataclass(frozen=True, repr=False)
class _Kin:
    dataset: Dataset
    profile: Profile
    roll: Roll
    kinship: Kinship


@dataclass(repr=False)
class Choice:
    """This reads the registry, and writes nothing."""

    registry: Registry
    original: Original
    survey: Survey
    way: Method
    settings: Settings
    name: str
    owners: Sequence[str]
    digits: bool
    is_batch: bool
    update: Update | None = None
    """With this, the table is only the rows that a source has gained."""
    is_linked: bool = False
    """The table is the unit among related ones, whose links say which rows belong together."""

    def __post_init__(self) -> None:
        secret, survey = self.registry.secret, self.survey
        self._known = {each.id: each for each in self.registry.datasets()}
        self.totals = survey.rows, survey.digest
        """These are the whole source's."""
        if self.update:
            self.totals = self.update.totals(survey, secret.derive("rows"))
        self._digest = secret.derive("source", *map(str, self.totals)).hex()[:32]
        labels = (self.settings.method, str(survey.rows), str(survey.digest), *self.way.labels)
        labels += ("unit", *self.settings.unit) if self.settings.unit else ()
        self._new_id, self._begun = secret.derive("table", *labels).hex()[:16], set[str]()
        # If these rows began a data set that is forgotten or cannot be continued, they make another.
        while (known := self._known.get(self._new_id)) and (known.forgotten or known.revision):
            self._begun.add(known.id)
            self._new_id = secret.derive("table", known.id).hex()[:16]
        self._obstacles: list[str] = []

    @property
    def forgotten(self) -> set[str]:
        """These data sets began with this very table, and were forgotten."""
        return {id_ for id_ in self._begun if self._known[id_].forgotten}

    def dataset(self) -> MarkedDataset:
        way, is_new = self.way, self._new_id not in self._known
        if is_new and isinstance(way, Withholding) and (kin := self._continued()):
            source, relatives = (
                self._source(way, kin.kinship.identity),
                self._provenance_for(kin).relatives(kin.dataset.id),
            )
            keying = self._keying(kin.dataset.id, kin.dataset.revision)
            return LastingDataset(
                keying, kin.profile, kin.roll, source, self.owners, self.settings.size, relatives
            )
        if self.update:
            raise WholeSourceNeededError
        require_rows(self.original.name, self.survey.rows)
        if not is_new:
            profile = Profile.from_bytes(self.registry.profile_bytes(self._new_id))
            return SingleTable(self._keying(self._new_id), profile, way)
        if self._obstacles:
            notice(f"This table starts a new data set, with new keys: {self._obstacles[0]}.")
        if isinstance(way, Withholding) and (identity := self._first_identity(way)):
            return self._started(way, identity)
        lineage = self._lineage(partial(row_hashes, salt=self.registry.secret.derive("rows")))
        return SingleTable(self._keying(self._new_id), way.profile(with_layers, lineage), way)

    @cached_property
    def _provenance(self) -> Provenance:
        whole = None if self.survey.is_whole else (self.original, self.survey.rows)
        return Provenance.of(self.registry, lambda: self.survey.sample, whole)

    def _provenance_for(self, kin: _Kin) -> Provenance:
        """A source that the data set has had before was searched for marks then."""
        return Provenance() if self._is_repeat(kin) else self._provenance

    def _is_repeat(self, kin: _Kin) -> bool:
        return self._digest in kin.roll.digests and kin.kinship.known == 1

    def _continued(self) -> _Kin | None:
        named = [each for each in self._known.values() if each.name == self.name or each.id in self._begun]
        if self.update:
            named = [each for each in self._known.values() if each.id == self.update.before.dataset]
        kin = list(self._kin(named))
        if not (self.update or any(map(self._is_repeat, kin))):
            kin += self._kin(
                [each for each in self._known.values() if each not in named and self._is_related(each)]
            )

        def merit(each: _Kin) -> tuple[bool, int, float, bool]:
            is_repeat = self._is_repeat(each)
            shared = 0 if is_repeat else len(self._marks(each) & set(each.dataset.inherited))
            return is_repeat, shared, round(each.kinship.known, 1), each.dataset.name == self.name

        # A mark that the source has newly taken on would pass to other owners under its first owner's keys.
        clean = [each for each in kin if self._marks(each) <= set(each.dataset.inherited)]
        if kin and not clean:
            self._obstacles.insert(0, f"it carries a mark that the source of {kin[0].dataset.name} did not")
        return max(clean, key=merit, default=None)

    def _marks(self, kin: _Kin) -> set[object]:
        return set(self._provenance_for(kin).marks(faint_too=kin.kinship.known > 0))

    def _is_related(self, dataset: Dataset) -> bool:
        return any(id_ == dataset.id for id_, _ in self._provenance.reserves)

    def _kin(self, datasets: Sequence[Dataset]) -> Iterator[_Kin]:
        """Yield those of the data sets that the table could continue, newest first."""
        for dataset in reversed(datasets):
            is_namesake = dataset.name == self.name or self.update
            found = "that one keeps no record of who got which row"
            if dataset.forgotten or not (dataset.revision or "withhold" in dataset.schemes):
                continue
            stored = self.registry.profile_bytes(dataset.id) if dataset.revision else None
            if stored and Profile.from_bytes(stored).leader:
                found = "that one follows the rows of a related table"
            elif stored:
                profile, roll = unpacked(stored)
                if isinstance(own := kinship(self.survey, self.settings, profile, roll), Kinship):
                    if is_namesake or min(own.known, own.held) > _MOST or self._digest in roll.digests:
                        yield _Kin(dataset, profile, roll, own)
                    continue
                found = own
            if is_namesake:
                self._obstacles.append(f"it does not continue the earlier {dataset.name}, since {found}")

    def _first_identity(self, way: Withholding) -> Identity | None:
        settings, salt = self.settings, self.registry.secret.derive("identity", self._new_id)
        identity = Identity.of(self.survey, settings.key, way.labels, settings.protected, salt)
        if nested := [name for name in settings.unit if name not in self.survey.sample.column_names]:
            raise TableError(
                f"The column {nested[0]!r} is nested or empty, so it cannot be the unit (--unit)."
            )
        for warning in (
            () if settings.unit or self.is_linked else warnings_about(self.survey.sample, self.survey.rows)
        ):
            notice(warning)
        if self.survey.rows > MOST_ROWS:
            cause = f"It has over {MOST_ROWS:,} rows"
        elif way.thins_repeats and not settings.unit:
            cause = "Many of its rows are repeats, which cannot be told apart"
        else:
            return replace(identity, unit=settings.unit)
        if settings.unit:
            raise TableError(f"The units of {self.name} cannot be kept together. {cause}; mark it in parts.")
        notice(
            f"The next version of {self.name} will be another data set, with other rows withheld. {cause}."
        )
        return None

    def _started(self, way: Withholding, identity: Identity) -> LastingDataset:
        source, named = self._source(way, identity), identity.unit or identity.columns * identity.is_key
        key = key_column(self.survey, self.settings.protected, named) if named else None
        lineage = None if identity.unit else self._lineage(identity)
        profile, rows = source.way.first_reference(with_layers, lineage, key)
        roll = Roll.first(identity, rows, self._digest)
        reserve, history = roll.reference[: reserve_rows(profile)], History.first(profile.reference)
        profile = replace(profile, reserve=reserve, history=history)
        return LastingDataset(
            self._keying(self._new_id, 0), profile, roll, source, self.owners, self.settings.size
        )

    def _source(self, way: Withholding, identity: Identity) -> Source:
        if self.update and identity.unit:  # A unit's other rows may lie in files that have not changed.
            raise WholeSourceNeededError
        hashes = identity(self.survey.sample)
        known = UnitWithholding(way, hashes) if identity.unit else way.by_identity(hashes)
        removed = self.update.removed_entries(identity) if self.update else None
        return Source(self.original, known, identity, self._digest, self.is_batch, removed)

    def _lineage(self, hashed: Callable[[pa.RecordBatch], Hashes]) -> Lineage | None:
        relatives = self._provenance.relatives(self._new_id)
        return Lineage(relatives, self.original, hashed) if relatives else None

    def _keying(self, dataset_id: str, revision: int | None = None) -> Keying:
        enrolment = Enrolment.of(self.registry, dataset_id, self.name, lambda: self._provenance, revision)
        return Keying(enrolment, scheme_labelled(self.settings.method), self.digits)
