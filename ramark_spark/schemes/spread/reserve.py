"""Whether a suspect holds rows that no copy has, of this data set or a related one. No key takes part."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa

from ramark_spark.copies.hashing import Hashes
from ramark_spark.copies.reserve import Fate, Recogniser, looked_up, patterns_of, reserve_rows
from ramark_spark.profile.cells import Floats
from ramark_spark.results import LOTS
from ramark_spark.tracing import limits
from ramark_spark.tracing.locator import Locator
from ramark_spark.tracing.matched import SAMPLE_CELLS, MatchedSuspect

Reserve = Literal["held", "given", "lacked", "unknown"]
"""These are the answers. "given" says that the reserve is held, but other data sets may have supplied it."""

_CONTROLS = 16
"""So many ordinary rows are looked for, for each row of the reserve."""


@dataclass(frozen=True)
class _Lookout:
    """This kernel counts how often each `wanted` row occurs, how often as a row that one of the `relatives`
    gave out, and how often as a row that one may have, since its reference is only a sample."""

    locator: Locator
    wanted: Hashes
    """These are the patterns of the rows to look for, sorted."""
    relatives: list[Recogniser]

    @property
    def columns(self) -> list[str]:
        locators = (self.locator, *(relative.locator for relative in self.relatives))
        return list(dict.fromkeys(name for locator in locators for name in locator.names))

    @property
    def size(self) -> int:
        return 3 * len(self.wanted)

    def __call__(self, batch: pa.RecordBatch | pa.Table) -> Floats:
        places, is_wanted = looked_up(patterns_of(self.locator(batch)), self.wanted)
        rows, places = batch.select(self.columns).filter(is_wanted), places[is_wanted]
        is_given, is_unsure = np.zeros((2, len(rows)), bool)
        for relative in self.relatives if len(rows) else ():
            fates = relative.fates(rows)
            is_given |= fates == Fate.GIVEN
            is_unsure |= (fates == Fate.ABSENT) & (not relative.is_whole)
        counts = [np.bincount(places, each, len(self.wanted)) for each in (None, is_given, is_unsure)]
        return np.concatenate(counts, dtype=np.float64)


def find_reserve(
    matched: MatchedSuspect, *, is_the_source: bool = False, least: float = limits.RESERVE_HELD
) -> Reserve:
    """Look for the reserve, which is held if it is found at the share `least` of other rows' rate.

    If the table `is_the_source`, one row that nobody was given is proof enough.
    """
    if is_the_source and not matched.relatives:
        return "held"
    own, rows = Recogniser.of(matched.aligned), matched.aligned.reference.shape[1]
    wanted = (own.copies == 1) & (own.first < (1 + _CONTROLS) * reserve_rows(matched.aligned.profile))
    in_reserve = own.is_reserved[wanted]
    if in_reserve.all() or not in_reserve.any():
        return "unknown"
    relatives = [Recogniser.of(relative) for relative in matched.relatives if relative]
    lookout = _Lookout(own.locator, own.patterns[wanted], relatives)
    counts = matched.fold(lookout, lambda: lookout(matched.suspect.sample(SAMPLE_CELLS)[0]))
    found, given, unsure = counts.reshape(3, -1) > 0

    size, rate = in_reserve.sum(), found[~in_reserve].mean()
    # Good and Turing: how often a row that is not the source's falls on one that is alone in its cells.
    by_chance = size * matched.rows * 2 * (np.sum(own.copies == 2) + 1) / (np.sum(own.copies == 1) * rows)
    fewest = 1 if is_the_source else limits.FEWEST_RESERVED + 3 * by_chance
    held, given_out = found[in_reserve].sum(), given[in_reserve].sum()
    if held < max(fewest, least * rate * size):
        return "lacked" if rate * size >= fewest and held < limits.RESERVE_LACKED * rate * size else "unknown"
    never_given = (found & ~given & ~unsure)[in_reserve].sum() if all(matched.relatives) else 0
    is_held = never_given >= fewest and held - given_out >= least * rate * (size - given_out)
    return "held" if is_held else "given"


def log10_e_of_gaps(matched: MatchedSuspect) -> float:
    """Weigh the rows that a nearly whole source lacks: are they a copy's gaps, or any rows at all?

    A leaker who fills the gaps from an unmarked version gets the reserve back too. What is still lacking is
    then often reserved or contested, which other rows are only by the luck of their tickets.
    """
    own, profile = Recogniser.of(matched.aligned), matched.aligned.profile
    if matched.rows < limits.NEARLY_WHOLE * (profile.source_rows or math.inf) or LOTS not in profile.layers:
        return 0.0
    is_alone = own.copies == 1
    lookout = _Lookout(own.locator, own.patterns[is_alone], [])
    counts = matched.fold(lookout, lambda: lookout(matched.suspect.sample(SAMPLE_CELLS)[0]))
    is_listed = (own.is_reserved | np.isin(own.first, profile.layers[LOTS]["rows"]))[is_alone]
    lacking, usual = is_listed[counts[: is_alone.sum()] == 0], is_listed.sum() / max(1, len(is_listed))
    if not 0 < usual < limits.LISTED_AMONG_GAPS:
        return 0.0
    ratios = limits.LISTED_AMONG_GAPS / usual, (1 - limits.LISTED_AMONG_GAPS) / (1 - usual)
    return float(np.log10(np.where(lacking, *ratios)).sum())
