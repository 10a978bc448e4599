"""What a new data set owes to those before it: the marks that its source carries, and their reserves."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from ramark_spark.copies.lineage import likeliest_parts, parts_like_a_copy
from ramark_spark.copies.reserve import Recogniser
from ramark_spark.engines.copying import Original
from ramark_spark.engines.local_suspect import LocalSuspect
from ramark_spark.engines.suspect import Kernel
from ramark_spark.errors import RegistryError
from ramark_spark.jobs.trace.candidates import catalogue, keep_outlines
from ramark_spark.printable import listed
from ramark_spark.profile.cells import Floats
from ramark_spark.profile.profile import Profile
from ramark_spark.progress import notice
from ramark_spark.registry import Registry, ReleaseRecord
from ramark_spark.registry.records import Inheritance
from ramark_spark.results import InheritedMark
from ramark_spark.schemes.spread.layers.lots.draw import Lots
from ramark_spark.schemes.spread.layers.lots.layer import LotsLayer
from ramark_spark.tables.source import open_table
from ramark_spark.tracing.candidate import Candidate
from ramark_spark.tracing.catalogue import Catalogue
from ramark_spark.tracing.matched import MatchedSuspect
from ramark_spark.tracing.sample import Sample
from ramark_spark.tracing.sampled import SampledSuspect
from ramark_spark.tracing.self_check import FALSE_ALARM
from ramark_spark.tracing.verdict import SchemeTest, run_tests, tests_of
from ramark_spark.tracing.views import in_memory

_FAINTEST_LOG10_P = -3.0
"""Marks down to this log10 p are inherited: one too faint to name in the source may be named in a leak."""
_MOST_PARTS = 12

_Whole = tuple[Original, int]
"""This is a source of which only a sample is at hand, with its number of rows."""


@dataclass(frozen=True)
class Enrolment:
    """A data set as it stands in a registry, or will once `enter` is called."""

    registry: Registry
    id: str
    name: str
    inherited: Sequence[InheritedMark]
    is_first: bool
    """Whether the ledger has nothing of it yet."""
    reserves: Sequence[Recogniser] = field(default=(), repr=False)
    """These recognise the rows of the withheld data sets that share columns with a new one."""

    @classmethod
    def of(
        cls,
        registry: Registry,
        dataset_id: str,
        name: str,
        rows: Callable[[], pa.Table],
        whole: _Whole | None = None,
    ) -> "Enrolment":
        """Plan an enrolment, and write nothing. Trace a new data set's `rows`, and warn of any mark.

        If they are only a sample, the `whole` table is searched for the layers that lie in single rows.
        """
        datasets = {dataset.id: dataset for dataset in registry.datasets()}
        known = datasets.get(dataset_id)
        if known and known.forgotten:
            raise RegistryError(
                f"The data set {known.name!r} was forgotten, so nothing more can be released of it from "
                f"{registry.name}. Fit a new model, with another seed."
            )
        reserves: list[Recogniser] = []
        name, found = (known.name, list(known.inherited)) if known else (name, [])
        is_first = not (known and known.groups)
        if is_first and any(dataset.groups or dataset.unaccounted for dataset in datasets.values()):
            found, reserves = _traced(registry, dataset_id, rows(), whole)
        names = {id_: dataset.name for id_, dataset in datasets.items()}
        inherited = [
            InheritedMark(i.owner, names.get(i.dataset, i.dataset), i.dataset, i.scheme, name, dataset_id)
            for i in found
        ]
        for mark in inherited:
            notice(
                f"The source of {name} already carries the mark of {mark.owner} (data set {mark.dataset}), "
                "if only in which rows it has, and so will every copy. A trace lists that mark as inherited. "
                "An exported key of that owner does so only if it is exported again."
            )
        return cls(registry, dataset_id, name, inherited, is_first, reserves)

    def enter(self, record: ReleaseRecord, profile: Callable[[], bytes]) -> None:
        """Enrol the data set if it is new, and enter a release in the ledger."""
        marks = [Inheritance(mark.owner, mark.dataset_id, mark.scheme) for mark in self.inherited]
        self.registry.enrol(self.id, self.name, profile)
        self.registry.begin_release(record, marks if self.is_first else ())
        keep_outlines(self.registry)


def _traced(
    registry: Registry, own: str, rows: pa.Table, whole: _Whole | None
) -> tuple[list[Inheritance], list[Recogniser]]:
    owners, source = registry.owner_names(), in_memory(rows)
    earlier = catalogue(registry, owners)
    if forgotten := earlier.forgotten_among(rows.column_names):
        notice(
            f"The source has columns of the forgotten data set {listed(forgotten)}. Any rows of that one are "
            "stored again, and if the source came from a copy of it, that copy's mark passes on unseen."
        )
    tests = run_tests(source, earlier, false_alarm=FALSE_ALARM)[0]
    withheld = {
        id(test.matched): test.matched.aligned
        for test in tests
        if test.scheme.has_reserve
        and test.matched.suspect is source
        and not (test.matched.is_guessed or test.matched.is_thin)
    }
    reserves = list(map(Recogniser.of, withheld.values()))
    for part in parts_like_a_copy(rows, reserves) if reserves else ():
        tests += run_tests(in_memory(rows.filter(part)), earlier, false_alarm=FALSE_ALARM)[0]
    # A source that holds a data set's reserve was not cut down to one of its copies.
    uncut = {test.candidate.id for test in tests if test.decision.holds_reserve}
    tests += _in_single_rows(earlier, rows, whole, uncut)
    found = (
        Inheritance(owners[place], test.candidate.id, test.scheme.name)
        for test in tests
        for place, log10_p in (test.decision.named | test.decision.leads).items()
        if log10_p <= _FAINTEST_LOG10_P and test.candidate.id != own
    )
    return list(dict.fromkeys(found)), reserves


def _in_single_rows(
    earlier: Catalogue[Candidate], rows: pa.Table, whole: _Whole | None, uncut: Collection[str]
) -> Iterator[SchemeTest]:
    """Look beyond the sample for marks in single rows, and for lots in the keys that a column singles out."""
    sampled = SampledSuspect(_Source(rows, whole[0]), Sample(rows), whole[1]) if whole else _sampled(rows)
    for candidate, profile in earlier.named_in(sampled, ()).values():
        suspects = [sampled] if whole and candidate.id not in uncut else []
        for key in sampled.keys_like(profile.key_column):
            merit = Lots(**profile.layers[LotsLayer.name]).like_one_copy(rows[key])
            suspects += [
                _sampled(rows.select([key]).filter(part))
                for part in likeliest_parts(rows, merit, _MOST_PARTS)
            ]
        for suspect in suspects:
            if matched := MatchedSuspect.thin(suspect, profile, ()):
                yield from tests_of([(candidate, matched)], earlier, FALSE_ALARM, len(suspects))


def _sampled(rows: pa.Table) -> SampledSuspect:
    return SampledSuspect(in_memory(rows), Sample(rows), len(rows))


class _Source(LocalSuspect):
    """This is a source's sample, except that kernels run over the whole source, on its own engine."""

    def __init__(self, sample: pa.Table, whole: Original) -> None:
        super().__init__(open_table(sample))
        self._original = whole

    def fold(self, kernel: Kernel) -> Floats:
        return self._original.reduce(kernel, _added)


def _added(sums: Sequence[Floats]) -> Floats:
    return np.asarray(np.sum(sums, axis=0))


def reference_table(profile: Profile) -> pa.Table:
    """The reference's rows, to one part in 255, which is as finely as a trace reads them."""
    columns = {}
    for column, cells in zip(profile.columns, profile.reference, strict=True):
        values = pa.array(column.typical_values()[cells], from_pandas=True)
        columns[column.name] = (
            pa.array(column.labels).take(values.cast(pa.int64())) if column.labels else values
        )
    return pa.table(columns)
