"""Testing a part of a large pool cheaply, with what was learned from the pool.

Nearly all of a test's time goes to the layers that need many rows, however few the table has. So a part is
first tested for the layers that lie in single rows, under the pool's column matching, and that may be all.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from ramark_spark.engines.local_suspect import LocalSuspect
from ramark_spark.engines.suspect import Suspect
from ramark_spark.jobs.trace.pools import AMPLE_ROWS
from ramark_spark.profile.mark import Mark
from ramark_spark.registry.contents import Releases
from ramark_spark.tables.options import ReadOptions
from ramark_spark.tracing.candidate import Candidate
from ramark_spark.tracing.catalogue import Catalogue
from ramark_spark.tracing.limits import COPY_AS_GUIDANCE
from ramark_spark.tracing.matched import FEWEST_ROWS, SAMPLE_CELLS, MatchedSuspect
from ramark_spark.tracing.sample import Sample
from ramark_spark.tracing.sampled import SampledSuspect
from ramark_spark.tracing.verdict import SchemeTest

_MARGIN = 2.0
"""The forecast is for rows that a model remade. Copied rows score up to about this many times as much."""


@dataclass(frozen=True)
class PoolReading:
    """How a pool's columns matched the data sets."""

    columns: list[str]
    pairings: list[tuple[Candidate, dict[str, str]]]
    fewest_rows: int
    """With fewer rows than this, only the layers in single rows could name anyone."""
    named: set[tuple[str, int]]
    """These are the pool's marks, each as a data set's id and the owner's place."""

    @classmethod
    def of(cls, pool: Suspect, tests: Sequence[SchemeTest], ledger: Releases | None) -> "PoolReading | None":
        """Return None unless the pool's own columns surely matched some data set."""
        columns = (pool.source.schema if isinstance(pool, LocalSuspect) else pool.sample(1)[0].schema).names
        sure = [test for test in tests if not (test.matched.is_guessed or test.matched.is_thin)]
        pairings = {
            (test.candidate.id, *test.matched.pairings): (
                test.candidate,
                {pairing.suspect: pairing.original for pairing in test.matched.pairings},
            )
            for test in sure
        }
        if not sure or any(not set(given) <= set(columns) for _, given in pairings.values()):
            return None
        named = {(test.candidate.id, place) for test in tests for place in test.decision.named}
        return cls(columns, list(pairings.values()), min(_fewest_rows(test, ledger) for test in sure), named)

    def is_news(self, test: SchemeTest) -> bool:
        """Say whether a part's test names anyone, or hints at a mark that the pool did not show."""
        leads = {(test.candidate.id, place) for place in test.decision.leads}
        return bool(test.decision.named or leads - self.named or (test.shows_a_mark and not self.named))

    def match(
        self, suspect: Suspect, candidates: Catalogue[Candidate], options: ReadOptions
    ) -> tuple[list[tuple[Candidate, MatchedSuspect]], int]:
        """Return a part's thin matchings, and its row count."""
        table, rows = suspect.sample(SAMPLE_CELLS)
        if not rows:
            return [], 0
        names = table.column_names
        is_by_place = len(names) == len(self.columns) and set(names) != set(self.columns)
        own = dict(zip(self.columns if is_by_place else names, names, strict=True))
        sample = Sample(table, options)
        readings = [
            (candidate, {own[name]: original for name, original in given.items() if name in own})
            for candidate, given in self.pairings
            if candidate.profile.layers
        ]
        # A few rows of another data set with these names would not have shown in the pool's matching.
        named = candidates.named_in(SampledSuspect(suspect, sample, rows), ())
        known = {candidate.id for candidate, _ in readings}
        readings += [(candidate, {}) for candidate, _ in named.values() if candidate.id not in known]
        related = []
        for candidate, given in readings:
            renamed = {name: original for name, original in given.items() if name != original}
            sampled = SampledSuspect(suspect, sample, rows, renamed)
            if thin := MatchedSuspect.thin(sampled, candidate.profile, ()):
                related.append((candidate, thin))
        return related, rows


def _fewest_rows(test: SchemeTest, ledger: Releases | None) -> int:
    """Return the rows from which the data set's strongest copy might be named by its other layers."""
    scheme, profile = test.scheme, test.candidate.profile
    strengths = ledger.where(dataset=[test.candidate.id])["strength"].unique().to_pylist() if ledger else []
    strengths += [key_set.weakest for key_set in test.candidate.key_sets]
    if not any(strengths):
        return FEWEST_ROWS
    strongest = max(filter(None, strengths)) * (COPY_AS_GUIDANCE if scheme.gives_source_rows else 1)
    rows = FEWEST_ROWS
    while rows < AMPLE_ROWS:
        forecasts = scheme.scores_after(
            profile, Mark(scheme, b"", strongest, more := rows * 5 // 4, ends=False)
        )
        if not forecasts or _MARGIN * max(forecasts.values()) >= test.decision.threshold:
            break
        rows = more
    return min(rows, AMPLE_ROWS)
