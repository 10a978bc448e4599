"""Which data set a table is marked as. It continues a lasting one if it can, and starts one if not."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np
import pyarrow as pa

from ramark_spark.copies.columns import key_column, located, locator_of
from ramark_spark.copies.hashing import Hashes, digest_of, row_hashes
from ramark_spark.copies.lasting.delivery import Source
from ramark_spark.copies.lasting.identity import Identity
from ramark_spark.copies.lasting.moves import Moves
from ramark_spark.copies.lasting.roll import MOST_ROWS, Roll
from ramark_spark.copies.lasting.units import UnitWithholding, warnings_about
from ramark_spark.copies.lineage import Lineage
from ramark_spark.copies.method import Limits, Method
from ramark_spark.copies.reserve import patterns_of, reserve_rows
from ramark_spark.copies.settings import Settings
from ramark_spark.copies.survey import FEWEST_ROWS, Survey, require_rows
from ramark_spark.copies.withhold import Withholding
from ramark_spark.engines.copying import Original
from ramark_spark.errors import TableError
from ramark_spark.jobs.enrolment import Enrolment
from ramark_spark.jobs.marking.continuation import Continuation, Kin
from ramark_spark.jobs.marking.dataset import Keying, LastingDataset, MarkedDataset, SingleTable
from ramark_spark.jobs.marking.updates import Update, WholeSourceNeededError
from ramark_spark.jobs.provenance import Provenance
from ramark_spark.printable import listed
from ramark_spark.profile.history import History
from ramark_spark.profile.keys import Secret
from ramark_spark.profile.profile import Profile
from ramark_spark.progress import notice
from ramark_spark.registry import Dataset, Registry
from ramark_spark.schemes import scheme_labelled
from ramark_spark.schemes.spread.layers import with_layers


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
    targets: Collection[str] = ()
    """The copies go to these places."""

    def __post_init__(self) -> None:
        secret, survey = self.registry.secret, self.survey
        self._known = {each.id: each for each in self.registry.datasets()}
        labels = (self.settings.method, str(survey.rows), str(survey.of_columns), *self.way.labels)
        labels += ("unit", *self.settings.unit) if self.settings.unit else ()
        self._new_id, self._begun = secret.derive("table", *labels).hex()[:16], set[str]()
        # If these rows began a data set that is forgotten or cannot be continued, they make another.
        while (known := self._known.get(self._new_id)) and not self._is_this_table(known):
            self._begun.add(known.id)
            self._new_id = secret.derive("table", known.id).hex()[:16]

    def _is_this_table(self, dataset: Dataset) -> bool:
        """Say whether a data set is this table alone. One whose rows traded values has the same first id."""
        if dataset.forgotten or dataset.revision:
            return False
        profile, survey = Profile.from_bytes(self.registry.profile_bytes(dataset.id)), self.survey
        own = located(locator_of(profile, survey), survey.sample.filter(~survey.is_spare))
        return bool(np.isin(patterns_of(own), patterns_of(profile.reference)).all())

    @property
    def forgotten(self) -> set[str]:
        """These data sets began with this very table, and were forgotten."""
        return {id_ for id_ in self._begun if self._known[id_].forgotten}

    @cached_property
    def totals(self) -> tuple[int, int]:
        """Return the whole source's rows and digest. The digest is under the first secret, so it lasts."""
        salt, rows, digest = self._first_secret.derive("rows"), self.survey.rows, self.survey.digest
        if self._first_secret != self.registry.secret:
            digest = self.original.reduce(partial(_digest, salt=salt), _added)
        return self.update.totals(rows, digest, salt) if self.update else (rows, digest)

    def dataset(self) -> MarkedDataset:
        way, is_new = self.way, self._new_id not in self._known
        if is_new and (kin := self._continued()):
            return self._continuing(kin)
        if self.update:
            raise WholeSourceNeededError
        obstacle = next(iter(self._continuation.obstacles), None)
        if obstacle and self.survey.rows < FEWEST_ROWS:
            raise TableError(f"{self.original.name} is too small to start a data set, and {obstacle}.")
        require_rows(self.original.name, self.survey.rows)
        if not is_new:
            profile = Profile.from_bytes(self.registry.profile_bytes(self._new_id))
            return SingleTable(self._keying(self._new_id), profile, way)
        if obstacle:
            notice(f"This table starts a new data set, with new keys: {obstacle}.")
        if identity := self._first_identity():
            return self._started(identity)
        lineage = self._lineage(partial(row_hashes, salt=self.registry.secret.derive("rows")))
        return SingleTable(self._keying(self._new_id), way.profile(with_layers, lineage), way)

    @cached_property
    def _first_secret(self) -> Secret:
        return self.registry.tables.read(()).journal.keyring[0]

    @cached_property
    def _provenance(self) -> Callable[[], Provenance]:
        """This finds it once, on demand. It does not hold the choice, whose sample can then go at once."""
        survey = self.survey
        whole = None if survey.is_whole else (self.original, survey.rows)
        return cache(partial(Provenance.of, self.registry, lambda: survey.sample, whole))

    @cached_property
    def _continuation(self) -> Continuation:
        digest = self._first_secret.derive("source", *map(str, self.totals)).hex()[:32]
        request = self.settings, self.name, digest, self.owners, self.targets
        return Continuation(self.registry, self.survey, *request, self._provenance)

    def _continued(self) -> Kin | None:
        every = list(self._known.values())
        if self.update:
            return self._continuation.among(
                [d for d in every if d.id == self.update.before.dataset], [], is_sure=True
            )
        likely = [each for each in every if each.name == self.name or each.id in self._begun]
        return self._continuation.among(likely, [each for each in every if each not in likely], is_sure=False)

    def _continuing(self, kin: Kin) -> LastingDataset:
        identity = kin.kinship.identity
        if identity.is_key and not identity.tells_apart(self.survey):
            notice(
                f"Different rows have the same {listed(list(identity.columns))}, or lack it. Each such "
                "set of rows shares one fate."
            )
        source = replace(
            self._source(identity, kin.roll.moves.limits if kin.roll.moves else None),
            is_namesake=kin.dataset.name == self.name,
            replaces=self._continuation.has_gone_to_the_targets(kin),
        )
        relatives = [] if kin.is_repeat or kin.roll.moves else self._provenance().relatives(kin.dataset.id)
        keying = self._keying(kin.dataset.id, kin.dataset.revision)
        return LastingDataset(
            keying, kin.profile, kin.roll, source, self.owners, self.settings.size, relatives
        )

    def _first_identity(self) -> Identity | None:
        way, settings, salt = self.way, self.settings, self.registry.secret.derive("identity", self._new_id)
        breaks_groups = settings.method == "withhold" and not (settings.unit or self.is_linked)
        identity = Identity.of(self.survey, settings.key, way.labels, settings.protected, salt)
        if nested := [name for name in settings.unit if name not in self.survey.sample.column_names]:
            raise TableError(
                f"The column {nested[0]!r} is nested or empty, so it cannot be the unit (--unit)."
            )
        for warning in warnings_about(self.survey.sample, self.survey.rows) if breaks_groups else ():
            notice(warning)
        if self.survey.rows > MOST_ROWS:
            cause = f"It has over {MOST_ROWS:,} rows"
        elif way.thins_repeats and not settings.unit:
            cause = "Many of its rows are repeats, which cannot be told apart"
        elif identity is None:
            cause = "Only personal or protected columns tell its rows apart, so give a key (--key)"
        else:
            return replace(identity, unit=settings.unit)
        if settings.unit:
            raise TableError(f"The units of {self.name} cannot be kept together. {cause}.")
        notice(f"The next version of {self.name} will be another data set, and be marked afresh. {cause}.")
        return None

    def _started(self, identity: Identity) -> LastingDataset:
        source, named = self._source(identity), identity.unit or identity.columns * identity.is_key
        key = key_column(self.survey, self.settings.protected, named) if named else None
        lineage = None if identity.unit else self._lineage(identity)
        profile, rows = source.way.first_reference(with_layers, lineage, key)
        roll = Roll.first(identity, rows, self._continuation.digest)
        if limits := source.way.limits(profile):
            roll = replace(roll, moves=Moves(limits))
        reserve, history = roll.reference[: reserve_rows(profile)], History.first(profile.reference)
        profile = replace(profile, reserve=reserve, history=history)
        return LastingDataset(
            self._keying(self._new_id, 0), profile, roll, source, self.owners, self.settings.size
        )

    def _source(self, identity: Identity, limits: Limits | None = None) -> Source:
        if self.update and identity.unit:  # A unit's other rows may lie in files that have not changed.
            raise WholeSourceNeededError
        way, hashes = self.way, identity(self.survey.sample)
        known: Method
        if isinstance(way, Withholding) and identity.unit:
            known = UnitWithholding(way, hashes)
        else:
            known = way.by_identity(hashes, limits)
        removed = self.update.removed_entries(identity) if self.update else None
        digest = self._continuation.digest
        return Source(self.original, self.survey, known, identity, digest, self.is_batch, removed)

    def _lineage(self, hashed: Callable[[pa.RecordBatch], Hashes]) -> Lineage | None:
        relatives = self._provenance().relatives(self._new_id)
        return Lineage(relatives, self.original, hashed) if relatives else None

    def _keying(self, dataset_id: str, revision: int | None = None) -> Keying:
        def provenance() -> Provenance:
            shown = dict.fromkeys(self._continuation.marks, -math.inf)
            return replace(self._provenance(), found={**self._provenance().found, **shown})

        enrolment = Enrolment.of(self.registry, dataset_id, self.name, provenance, revision)
        return Keying(enrolment, scheme_labelled(self.settings.method), self.digits)


def _digest(batch: pa.RecordBatch, salt: bytes) -> int:
    return digest_of(row_hashes(batch, salt))


def _added(digests: Sequence[int]) -> int:
    return sum(digests) % 2**64
