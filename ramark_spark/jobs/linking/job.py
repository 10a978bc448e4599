"""Marking related tables. All of them are checked before any is written, and the unit's is written first."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from itertools import product
from typing import Any

import numpy as np

from ramark_spark.copies.columns import personal_columns
from ramark_spark.copies.lasting.identity import Identity, entries_of
from ramark_spark.copies.lasting.settling import Settled
from ramark_spark.copies.reserve import looked_up
from ramark_spark.copies.settings import Settings
from ramark_spark.copies.survey import Survey
from ramark_spark.errors import RamarkError, TableError
from ramark_spark.jobs.deliver import Delivery
from ramark_spark.jobs.linking.descent import Descent, Following, Parent
from ramark_spark.jobs.linking.joins import Readers, refuse_marked_joins
from ramark_spark.jobs.linking.links import Link, descendants, links_among, spelt
from ramark_spark.jobs.linking.outputs import pattern_of, place_of
from ramark_spark.jobs.linking.related import RelatedCopies, Shared
from ramark_spark.jobs.linking.result import LinkedResult
from ramark_spark.jobs.linking.sources import tables_in
from ramark_spark.jobs.linking.stored import Leader
from ramark_spark.jobs.linking.surveyed import Surveyed
from ramark_spark.jobs.linking.unit import likeliest_unit
from ramark_spark.jobs.marking.choice import Choice
from ramark_spark.jobs.marking.copier import Copier
from ramark_spark.jobs.marking.dataset import LastingDataset
from ramark_spark.jobs.marking.guards import refuse_shared, unless_overtaken
from ramark_spark.jobs.marking.result import MarkResult
from ramark_spark.jobs.marking.run import MarkingRun
from ramark_spark.jobs.trace.suspects import needs_spark
from ramark_spark.lake.walk import in_catalog
from ramark_spark.printable import listed
from ramark_spark.progress import notice
from ramark_spark.registry import Registry
from ramark_spark.registry.places import refuse_inside
from ramark_spark.registry.records import Inheritance
from ramark_spark.tables import storage
from ramark_spark.tables.options import ReadOptions
from ramark_spark.tables.write.owner_paths import has_placeholder
from ramark_spark.tables.write.target import Target

_Column = tuple[str, str]
"""These are the names of a table and of one of its columns."""


@dataclass(frozen=True, repr=False)
class Request:
    """What `mark` was asked, besides which tables go to whom."""

    settings: Settings
    links: object
    name: str | None
    mode: str
    engine: str
    options: ReadOptions
    require_traceable: bool
    skip_finished: bool
    spark: Any
    started: float


def mark_related(
    source: Any, registry: Registry, owners: Sequence[str], out: storage.Location, request: Request
) -> list[MarkResult]:
    if request.settings.method != "withhold":
        raise RamarkError(
            "Nudging keeps every row, so it makes no orphan and takes no link (--link). Nudge each table by "
            "itself."
        )
    return unless_overtaken(_Job(source, registry, owners, out, request).attempt)


class _Job:
    def __init__(
        self, source: Any, registry: Registry, owners: Sequence[str], out: storage.Location, request: Request
    ) -> None:
        self._registry, self._request = registry, request
        self._owners = list(dict.fromkeys(map(registry.resolve_owner, owners)))
        options, spark, pattern = request.options, request.spark, pattern_of(out)
        tables, declared = tables_in(source, options, spark)
        if request.links is None and not declared:
            raise TableError(
                f"{storage.display(source)} holds several tables: {listed(list(map(repr, tables)))}. Say "
                "which with --sheet, or mark them all with --link, since it declares no foreign key."
            )
        self._engine = "spark" if any(map(needs_spark, tables.values())) else request.engine
        self._targets = {
            name: [
                Target(place_of(pattern, owner, name), request.mode, options.storage_options, spark)
                for owner in self._owners
            ]
            for name in tables
        }
        for targets in self._targets.values():
            refuse_shared(self._owners, targets, registry if has_placeholder(out) else None)
            for target, each in product(
                targets, tables.values() if in_catalog(source) else [source, *tables.values()]
            ):
                refuse_inside(target, each, "marked", spark)
        self._copiers = {
            name: Copier(table, self._targets[name][0], options, self._engine, spark)
            for name, table in tables.items()
        }
        self._schemas = {name: copier.original.schema for name, copier in self._copiers.items()}
        self._links = links_among(self._schemas, request.links, declared)
        self._named = _named(request.settings.protected, self._schemas)
        self._unit = self._chosen_unit()
        self._losing = descendants(self._unit, self._links)
        protected = self._protected({})[self._unit]
        self._settings = replace(request.settings, protected=protected, unit=())
        self._settings.check_columns(self._schemas[self._unit].names)

    def _protected(self, tables: Mapping[str, Surveyed]) -> dict[str, tuple[str, ...]]:
        """A protected or personal column of a link protects its other ends, under whatever headings."""
        linked = {name for link in self._links for name in (link.child, link.parent)}
        personal = [
            (name, column)
            for name, table in tables.items()
            if name in linked and table.survey.rows
            for column in personal_columns(table.survey)
        ]
        found = _with_other_ends([*self._named, *personal], self._links)
        # The unit's table leaves out its own personal columns, as any marked table does.
        found = [i for i in found if i in self._named or i[0] != self._unit or i not in personal]
        return {table: tuple(name for own, name in found if own == table) for table in self._schemas}

    def _surveyed(self, salt: bytes) -> dict[str, Surveyed]:
        others = {name: copier for name, copier in self._copiers.items() if name != self._unit}
        return {name: Surveyed.of(copier.original, salt) for name, copier in others.items()}

    def _dataset(self, table: str) -> str:
        return f"{self._request.name}.{table}" if self._request.name else table

    def _chosen_unit(self) -> str:
        """Keep to the unit of the last delivery, since another would change the fates of rows."""
        names, given = list(self._copiers), self._request.settings.unit
        if given:
            if len(given) > 1 or not (unit := spelt(given[0], names)):
                raise RamarkError(f"For related tables, unit (--unit) names one of {listed(names)}.")
            return unit
        tables = {self._dataset(name): name for name in names}
        leaders = {i.id: i.name for i in self._registry.datasets() if "withhold" in i.schemes}
        entries = self._registry.releases().where(dataset=leaders.keys())
        earlier = [leaders[each] for each in entries["dataset"].to_pylist()]
        if known := [tables[name] for name in earlier if name in tables]:
            unit, why = known[-1], "as in the last delivery"
        else:
            originals = {name: copier.original for name, copier in self._copiers.items()}
            unit, why = likeliest_unit(originals, self._links), "going by the links"
        notice(f"The table that loses rows is {unit}, {why}. --unit chooses another.")
        return unit

    def _deliveries(self, table: str) -> list[Delivery]:
        """A run that was stopped may have finished some of the tables, so each accepts its own copy."""
        is_unit, request = table == self._unit, self._request
        return [
            Delivery(
                self._registry,
                owner,
                target,
                is_unit and request.require_traceable,
                True,
                request.spark,
                is_unit,
            )
            for owner, target in zip(self._owners, self._targets[table], strict=True)
        ]

    def _with_key(self, survey: Survey, protected: tuple[str, ...]) -> Settings:
        """The columns by which other tables refer to a unit are its key, unless they must not be stored."""
        settings, hidden = (
            replace(self._settings, protected=protected),
            {*protected, *personal_columns(survey)},
        )
        keys = [link.key for link in self._links if link.parent == self._unit and hidden.isdisjoint(link.key)]
        distinct = len(np.unique(survey.hashes))
        keys = [key for key in keys if len(np.unique(Identity(key, True, b"")(survey.sample))) == distinct]
        return replace(settings, key=settings.key or next(iter(keys), ()))

    def attempt(self) -> list[MarkResult]:
        registry, request, copier = self._registry, self._request, self._copiers[self._unit]
        deliveries, salt = self._deliveries(self._unit), registry.secret.derive("rows")
        survey = Survey.of(copier.original, salt)
        tables = {self._unit: Surveyed(copier.original, survey)} | self._surveyed(salt)
        protected = self._protected(tables)
        settings = self._with_key(survey, protected[self._unit])
        try:
            choice = Choice(
                registry, copier.original, survey, settings.method_for(survey), settings,
                self._dataset(self._unit), self._owners, True, request.mode == "append", is_linked=True,
            )  # fmt: skip
            run = MarkingRun(choice, copier, self._engine)
        except TableError as error:  # These speak of one table, and the source has several.
            raise TableError(
                f"Cannot mark {self._unit}, the table that loses rows (--unit). {error}"
            ) from error
        if not isinstance(dataset := run.dataset, LastingDataset):
            raise TableError(
                f"The fates of the rows of {self._unit} cannot be kept, so no table can follow them. Choose "
                "another table as the unit (--unit)."
            )
        shared = Shared(dataset.keying, self._engine, settings.size, {i.id: i for i in registry.datasets()})
        if shared.salt != salt:  # The secret was rotated after the data set began.
            tables |= self._surveyed(shared.salt)
        order = [name for name in self._copiers if name not in self._losing] + self._losing[1:]
        related = {
            name: RelatedCopies(
                name, self._dataset(name), self._copiers[name], tables[name], self._deliveries(name), shared
            )
            for name in order
        }
        readers = {link: link.readers(self._schemas, tables[link.parent]) for link in self._links}
        inherited = [Inheritance(i.owner, i.dataset_id, i.scheme) for i in dataset.keying.enrolment.inherited]
        refuse_marked_joins(registry, tables, readers, self._owners, inherited)
        units = Parent(copier.original, salt, survey.digest)
        self._plan(dataset, related, units, survey.rows, shared, readers, protected)
        if request.mode == "append" and self._follows_another_batch(dataset, related.values()):
            for table in related.values():
                table.refuse_orphans()

        is_done = all(each.finished for table in related.values() for each in table.deliveries)
        must_be_new = request.mode == "create" and not request.skip_finished and is_done
        results = run.deliver(deliveries, must_be_new=must_be_new, started=request.started)
        ids = {each.id for each in results}
        entries = {each["owner"]: each for each in registry.releases().where(id=ids).to_pylist()}
        written = [each.deliver(entries) for each in related.values()]
        return [
            LinkedResult(
                **{field.name: getattr(result, field.name) for field in fields(result)},
                unit_table=self._unit,
                links=list(map(str, self._links)),
                related=[copies[place] for copies in written],
            )
            for place, result in enumerate(results)
        ]

    def _follows_another_batch(self, dataset: LastingDataset, related: Iterable[RelatedCopies]) -> bool:
        """Say whether an owner has had other rows of any of these tables, of which the unit's is but one."""
        records = [record for table in related for record in table.records]
        digests = {i.digest for i in records} | {dataset.ledger_fields(o)["digest"] for o in self._owners}
        datasets = {dataset.keying.enrolment.id, *(record.dataset for record in records)}
        targets = {target.uri for own in self._targets.values() for target in own}
        return any(
            entry["dataset"] in datasets or entry["target"] in targets
            for entry in self._registry.releases().where(owner=self._owners).to_pylist()
            if entry["digest"] not in digests
        )

    def _plan(
        self,
        dataset: LastingDataset,
        related: Mapping[str, RelatedCopies],
        units: Parent,
        rows: int,
        shared: Shared,
        readers: Readers,
        protected: Mapping[str, Sequence[str]],
    ) -> None:
        links = {link: own for link, own in readers.items() if link.parent in self._losing}
        parents = {self._unit: units} | {
            name: Parent(self._copiers[name].original, shared.salt, related[name].survey.digest)
            for name in self._losing[1:]
            if any(link.parent == name for link in links)
        }
        markers = {owner: dataset.marker(owner, shared.share) for owner in self._owners}
        settled = {owner: marker for owner, marker in markers.items() if isinstance(marker, Settled)}
        withheld = {}
        if links:
            descent = Descent(self._unit, settled[self._owners[0]].identity, parents, links)
            entries = entries_of(descent.units)
            withheld = {
                o: descent.withheld(looked_up(entries, own.withheld)[1]) for o, own in settled.items()
            }
            is_batch = self._request.mode == "append"
            leader = Leader(dataset.keying.enrolment.id, dataset.profile, dataset.entries, is_batch)
            for name in self._losing[1:]:
                related[name].enrol(descent, leader, protected[name])
        marked = {self._unit: (dataset.keying, dataset.profile)} | {n: i.marked for n, i in related.items()}
        for name, table in related.items():
            own = [link for link in links if link.child == name]
            above = [marked[parent] for parent in dict.fromkeys(i.parent for i in own) if parent != name]
            table.check(
                {owner: Following([withheld[owner][link] for link in own]) for owner in self._owners},
                list(filter(None, above)),
                self._request.require_traceable and bool(own) and table.survey.rows >= rows,
            )


def _named(given: Sequence[str], schemas: Mapping[str, Any]) -> list[_Column]:
    """A name is a column of any table, or TABLE.COLUMN."""
    columns = [(table, name) for table, schema in schemas.items() for name in schema.names]
    found: list[_Column] = []
    for text in given:
        if not (named := [(t, name) for t, name in columns if text in (name, f"{t}.{name}")]):
            raise RamarkError(f"protect (--protect) names {text!r}, and no table has such a column.")
        found += named
    return found


def _with_other_ends(columns: Sequence[_Column], links: Sequence[Link]) -> list[_Column]:
    """Add the columns that links lead to from these, in either direction and however indirectly."""
    found = list(dict.fromkeys(columns))
    ends = [
        {(i.child, own), (i.parent, key)} for i in links for own, key in zip(i.columns, i.key, strict=True)
    ]
    for column in found:
        found += sorted({other for pair in ends if column in pair for other in pair}.difference(found))
    return found
