"""What a source owes to the registry's data sets: the marks that it carries, and their reserves."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from ramark_spark.copies.lineage import likeliest_parts, parts_like_a_copy
from ramark_spark.copies.reserve import Recogniser
from ramark_spark.engines.copying import Original
from ramark_spark.engines.local_suspect import LocalSuspect
from ramark_spark.engines.suspect import Kernel
from ramark_spark.jobs.trace.candidates import catalogue
from ramark_spark.printable import listed
from ramark_spark.profile.cells import Floats
from ramark_spark.progress import notice
from ramark_spark.registry import Registry
from ramark_spark.registry.records import Inheritance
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


@dataclass(frozen=True, repr=False)
class Provenance:
    found: Mapping[Inheritance, float] = field(default_factory=dict)
    """Each mark has its log10 p."""
    reserves: Sequence[tuple[str, Recogniser]] = ()
    """These recognise the rows of the withheld data sets that share columns with the source, by their ids."""
    resembled: Collection[str] = ()
    """These are the ids of all data sets that share columns with it."""

    @classmethod
    def of(
        cls, registry: Registry, rows: Callable[[], pa.Table], whole: _Whole | None = None
    ) -> "Provenance":
        """Trace the `rows`. If they are a sample, search the `whole` table for the layers in single rows."""
        is_used = any(dataset.groups or dataset.unaccounted for dataset in registry.datasets())
        return _traced(registry, rows(), whole) if is_used else cls()

    def marks(self, *, faint_too: bool = True) -> list[Inheritance]:
        return [
            mark for mark, log10_p in self.found.items() if faint_too or log10_p <= math.log10(FALSE_ALARM)
        ]

    def relatives(self, own: str) -> list[Recogniser]:
        return [recogniser for id_, recogniser in self.reserves if id_ != own]


def _traced(registry: Registry, rows: pa.Table, whole: _Whole | None) -> Provenance:
    owners, source = registry.owner_names(), in_memory(rows)
    earlier = catalogue(registry, owners)
    if forgotten := earlier.forgotten_among(rows.column_names):
        notice(
            f"The source has columns of the forgotten data set {listed(forgotten)}. Any rows of that one are "
            "stored again, and if the source came from a copy of it, that copy's mark passes on unseen."
        )
    tests = run_tests(source, earlier, false_alarm=FALSE_ALARM)[0]
    plain = [
        t for t in tests if t.matched.suspect is source and not (t.matched.is_guessed or t.matched.is_thin)
    ]
    withheld = {id(test.matched): test for test in plain if test.scheme.has_reserve}
    reserves = [(test.candidate.id, Recogniser.of(test.matched.aligned)) for test in withheld.values()]
    for part in parts_like_a_copy(rows, [each for _, each in reserves]) if reserves else ():
        tests += run_tests(in_memory(rows.filter(part)), earlier, false_alarm=FALSE_ALARM)[0]
    # A source that holds a data set's reserve was not cut down to one of its copies.
    uncut = {test.candidate.id for test in tests if test.decision.holds_reserve}
    tests += _in_single_rows(earlier, rows, whole, uncut)
    found: dict[Inheritance, float] = {}
    for test in tests:
        for place, log10_p in (test.decision.named | test.decision.leads).items():
            mark = Inheritance(owners[place], test.candidate.id, test.scheme.name)
            if log10_p <= found.get(mark, _FAINTEST_LOG10_P):
                found[mark] = log10_p
    return Provenance(found, reserves, {test.candidate.id for test in plain})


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
