"""The copies of one table beside the unit's. They are planned and checked first, and written later."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from ramark_spark.copies.hashing import digest_of
from ramark_spark.copies.method import Preview
from ramark_spark.errors import OutputExistsError, RamarkError, TableError
from ramark_spark.jobs.deliver import Delivery, Steps, budget_of, deliver
from ramark_spark.jobs.enrolment import Enrolment
from ramark_spark.jobs.linking.datasets import Datasets
from ramark_spark.jobs.linking.descent import Descent, Following, Orphans
from ramark_spark.jobs.linking.follower import Followed, Source
from ramark_spark.jobs.linking.joins import provenance_of
from ramark_spark.jobs.linking.links import Link
from ramark_spark.jobs.linking.result import RelatedTable
from ramark_spark.jobs.linking.stored import Leader
from ramark_spark.jobs.linking.surveyed import Surveyed
from ramark_spark.jobs.marking.copier import Copier, Copy
from ramark_spark.jobs.marking.dataset import Keying
from ramark_spark.jobs.provenance import Provenance
from ramark_spark.printable import counted
from ramark_spark.profile.mark import Mark
from ramark_spark.profile.profile import Profile
from ramark_spark.progress import notice
from ramark_spark.registry import Dataset, ReleaseRecord
from ramark_spark.schemes.spread import following
from ramark_spark.schemes.spread.layers.lots.layer import LotsLayer
from ramark_spark.tracing.budget import Budget
from ramark_spark.tracing.self_check import FALSE_ALARM, Margin, check_release

Marked = tuple[Keying, Profile]
"""This is a data set by which a table may be traced."""

_UNMARKED = Margin(0.0, 0.0, False, None)


@dataclass(frozen=True, repr=False)
class Shared:
    """What all the tables of one job have in common."""

    leader: Keying
    engine: str
    share: float
    known: Mapping[str, Dataset]
    """These are the registry's data sets before the job, by id."""

    @property
    def salt(self) -> bytes:
        """This outlasts a rotation, so a table that has not changed is known to be delivered."""
        return self.leader.secret.derive("rows")

    def follower_id(self, *labels: str) -> str:
        return self.leader.secret.derive("follower", *labels).hex()[:16]


class RelatedCopies:
    """Call `enrol` if the table follows, then `check`, and then `deliver`, which alone writes."""

    def __init__(
        self,
        name: str,
        dataset: str,
        copier: Copier,
        table: Surveyed,
        deliveries: Sequence[Delivery],
        shared: Shared,
    ) -> None:
        self.name, self.deliveries, self._dataset, self._copier = name, deliveries, dataset, copier
        self._shared, self._registry = shared, shared.leader.enrolment.registry
        self._table, self.survey = table, table.survey
        self.marked: Marked | None = None
        self._datasets = Datasets("", {}, {}, {})
        self._orphans: dict[Link, int] = {}
        self._markers: Mapping[str, Following] = {}
        self._margins: dict[str, Margin] = {}
        self._records: dict[str, ReleaseRecord] = {}
        self._dropped: dict[str, list[str]] = {}
        self._budget = Budget(FALSE_ALARM, 1)
        self._refuse_marks()

    def _refuse_marks(self) -> None:
        owners = {each.owner for each in self.deliveries}
        for mark in provenance_of(self._registry, self._table).marks():
            if owners != {mark.owner}:
                raise TableError(
                    f"{self.name} carries the mark of {mark.owner}, if only in which rows it has, so a leak "
                    "of another owner's copy could name them. Nothing was written. Use the table that their "
                    "copy was made from."
                )

    @property
    def records(self) -> list[ReleaseRecord]:
        return list(self._records.values())

    @property
    def _followed(self) -> Followed | None:
        return self._datasets.followed.get(self._datasets.id)

    def enrol(self, descent: Descent, leader: Leader, protected: Collection[str]) -> None:
        """Work out what the registry is to hold of the table."""
        self._count_orphans(descent, leader)
        if LotsLayer.name not in leader.profile.layers:
            return
        registry, shared = self._registry, self._shared
        source = Source(
            self._copier.original, self.survey, shared.salt, partial(descent.units_of, self.name), protected,
            {name for link in descent.links_of(self.name) for name in link.columns},
            [each.owner for each in self.deliveries],
        )  # fmt: skip
        given = [{entry["dataset"] for entry in each.history.values()} for each in self.deliveries]
        self._datasets = datasets = Datasets.of(
            registry, shared.follower_id, shared.known, (self.name, self._dataset), source, leader,
            set.intersection(*given),
        )  # fmt: skip
        if self._followed:
            registry.share_secret(datasets.id, leader.id)
            revision = shared.known[datasets.id].revision if datasets.id in shared.known else 0
            enrolment = Enrolment.of(registry, datasets.id, self._dataset, Provenance, revision)
            self.marked = Keying(enrolment, following.Following(), True), self._followed.follower.profile

    def _count_orphans(self, descent: Descent, leader: Leader) -> None:
        assert leader.profile.history is not None
        for link in descent.links_of(self.name):
            counter = descent.orphans(link)
            orphans, found = self._table.reduce(counter, Orphans.merged)
            if orphans:
                self._orphans[link] = orphans
            if leader.is_batch and leader.profile.history.deliveries > 1:
                self.refuse_orphans()
            if orphans and len(counter.keys) and not found:
                raise TableError(
                    f"The link {link} joins no rows, so none would follow its parent. Check its columns, and "
                    "that both tables write the key alike."
                )

    def refuse_orphans(self) -> None:
        """Refuse a later batch in which a row lacks its parent."""
        for link, orphans in self._orphans.items():
            raise TableError(
                f"In this batch, {link} leads to no parent from {counted(orphans, 'row')}. An earlier "
                "batch may have withheld those parents. Merge the whole tables instead."
            )

    def check(self, markers: Mapping[str, Following], parents: Sequence[Marked], is_required: bool) -> None:
        """Check each owner's table, and trace a copy that follows: by itself, or by its `parents`' keys."""
        self._markers, copier, secret = markers, self._copier, self._shared.leader.secret
        keying, profile = self.marked or (self._shared.leader, None)
        for delivery in self.deliveries:
            owner, target = delivery.owner, delivery.target
            withheld = (str(digest_of(keys)) for _, keys in markers[owner].withheld)
            rows = (keying.enrolment.id, str(self.survey.rows), str(self.survey.digest), *withheld)
            job_id = secret.salted("related", owner, target.uri, *rows).hex()[:32]
            expected = round(self.survey.rows * len(self._sample(owner)) / max(1, len(self.survey.sample)))
            self._dropped[owner] = copier.lay_out(target)
            exists = OutputExistsError(f"{target.name} already exists, and holds this very copy.")
            delivery.check(job_id, copier.schema, expected, exists)
            self._records[owner] = ReleaseRecord(
                job_id, keying.enrolment.id, owner, keying.scheme.label, 1.0, expected, 0, target.uri,
                self._shared.engine, keying.scheme.layers(profile) if profile else (),
                source_version=copier.version, digest=secret.derive("delivered", *rows).hex()[:32],
            )  # fmt: skip
        others = [each.name for id_, each in self._shared.known.items() if id_ not in self._datasets.earlier]
        if not self.marked and self._dataset in others:
            notice(
                f"A data set called {self._dataset} was marked before. This copy may hand out the rows that "
                "were withheld then, and a leak of it would not be traced to that data set's owners."
            )
        self._self_check([*filter(None, [self.marked]), *parents], is_required)

    def _self_check(self, datasets: Sequence[Marked], is_required: bool) -> None:
        if datasets and self.survey.rows:
            own = budget_of(self._registry, list(self._records.values()), lambda n: self.survey.sample[:n])
            self._budget = replace(own, key_sets=max(own.key_sets, len(datasets)))
        for delivery in self.deliveries:
            margin = self._margins[delivery.owner] = self._trace(delivery.owner, datasets)
            if is_required and not margin.traceable:
                raise RamarkError(
                    f"Nothing was written: {self.name} scores {margin.score:.1f} by itself, and "
                    f"{margin.threshold:.1f} is needed to name its owner."
                )

    def _sample(self, owner: str) -> pa.Table:
        return self._markers[owner](self.survey.sample, self.survey.hashes)

    def _trace(self, owner: str, datasets: Sequence[Marked]) -> Margin:
        if not (datasets and len(copy := self._sample(owner))):
            return _UNMARKED
        survey = replace(self.survey, is_spare=np.ones(len(self.survey.hashes), bool))
        preview, margins = Preview(copy, copy), []
        rows = self._copier.as_written(
            survey, preview, self._markers[owner], self._shared.salt, copy.column_names
        )
        for keying, profile in datasets:
            mark = Mark(keying.scheme, keying.material(profile, owner), 1.0)
            margins.append(check_release(rows, profile, keying.scheme, mark, self._budget))
            if margins[-1].traceable:
                break
        return replace(max(margins, key=lambda each: (each.traceable, each.score)), advice=None)

    def deliver(self, entries: Mapping[str, Mapping[str, Any]]) -> list[RelatedTable]:
        """Write the copies. `entries` are the ledger's for each owner's copy of the unit's table."""
        records = {
            o: replace(record, strength=entries[o]["strength"], delivery=entries[o]["delivery"])
            for o, record in self._records.items()
        }
        # A table without a data set of its own is entered under the unit's, which is stored already.
        enrolment = replace(self._shared.leader.enrolment, is_first=False, revision=None)
        steps = Steps(
            lambda rows: self.survey.sample[:rows], lambda owner, _: self._margins[owner], self._commit,
            budget=self._budget,
        )  # fmt: skip
        # What is stored may change though the copies do not, as when a column is newly protected.
        self._datasets.store(self._registry, is_entered=not all(each.finished for each in self.deliveries))
        followed = self._followed
        outcomes = deliver(
            [(each, records[each.owner]) for each in self.deliveries],
            self.marked[0].enrolment if self.marked else enrolment,
            followed.follower.to_bytes if followed else bytes,
            nullcontext(steps),
            "{} already holds this copy, so no row was written.".format,
        )
        profile = followed.follower.profile if followed else None
        orphans = {str(link): count for link, count in self._orphans.items()}
        erased = sum(each.erased for each in self._datasets.followed.values())
        return [
            RelatedTable(
                self.name, bool(self._markers[each.owner].withheld), fields["id"],
                fields["dataset_id"] if profile else None, fields["table"], fields["version"],
                self.survey.rows, each.finished["rows"] if each.finished else written, margin.score,
                margin.threshold, margin.traceable, profile.names if profile else [],
                profile.key_column if profile else None, self._copier.conversions, self._dropped[each.owner],
                orphans, erased, followed.kept if followed else 0,
            )
            for each, (margin, written, fields) in zip(self.deliveries, outcomes, strict=True)
        ]  # fmt: skip

    def _commit(self, owners: Sequence[str]) -> Iterator[tuple[int | None, int]]:
        targets, copier = {each.owner: each.target for each in self.deliveries}, self._copier
        copies = [Copy(self._records[o].id, targets[o], partial(self._marker, o)) for o in owners]
        written = copier.write(self.survey, self._shared.share, 0, copies, self._shared.salt)
        for (job_id, target, _), shards in zip(copies, written, strict=True):
            yield target.commit(job_id, shards, copier.schema).version, sum(each.rows for each in shards)

    def _marker(self, owner: str, share: float) -> Following:
        return self._markers[owner]
