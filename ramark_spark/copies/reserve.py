"""The reserve: rows of a withheld data set that no copy has. They stand first in its reference.

Enough withheld copies fill each other's gaps, and their union then has no mark. What it still lacks is the
reserve. A row is known by its cells, so only rows that are as they were in the source are recognised.
"""

import math
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ramark_spark.copies.hashing import Hashes, mixed
from ramark_spark.copies.remembered import remembered
from ramark_spark.profile.cells import CellMatrix, Indices
from ramark_spark.profile.profile import Profile
from ramark_spark.tracing.locator import Locator
from ramark_spark.tracing.sample import Aligned

RESERVE = 0.005
"""The usual share of a reference. Stored profiles that do not list their reserve depend on it."""
_MOST = 1.5
"""However many data sets came before, a reserve is at most so many times the usual size."""
_SURELY_WHOLE = 23_000
"""A profile of format 2 does not say how large its source was, but a sampled one has more rows than this."""


class Fate(IntEnum):
    """What a data set did with a row. Of several data sets' answers, the highest holds."""

    ABSENT = 0
    RESERVED = 1
    GIVEN = 2


def usual_reserve(reference_rows: int) -> int:
    return math.ceil(RESERVE * reference_rows)


def reserve_rows(profile: Profile) -> int:
    return usual_reserve(profile.reference.shape[1]) if profile.reserve is None else len(profile.reserve)


def patterns_of(cells: CellMatrix) -> Hashes:
    """A hash of each row's cells."""
    patterns = np.zeros(cells.shape[1], np.uint64)
    for column in cells:
        patterns = mixed(patterns ^ column)
    return patterns


@dataclass(frozen=True)
class Recogniser:
    """This finds a table's rows in the reference of one withheld data set. It can be pickled."""

    locator: Locator
    patterns: Hashes = field(repr=False)
    """The reference's distinct rows, sorted."""
    first: Indices = field(repr=False)
    """Where each first stands in the reference."""
    copies: Indices = field(repr=False)
    is_reserved: NDArray[np.bool_] = field(repr=False)
    """Whether every row with the pattern is in the reserve."""
    is_whole: bool
    """Whether the reference has every row of the source, so that a row which it lacks was never given."""

    @classmethod
    def of(cls, aligned: Aligned) -> "Recogniser":
        profile, rows = aligned.profile, aligned.profile.reference.shape[1]
        patterns, first, copies, is_reserved = _distinct_rows(profile, tuple(aligned.kept))
        locator = Locator.of(aligned.columns, [original.cells for original in aligned.originals])
        is_whole = rows < _SURELY_WHOLE if profile.source_rows is None else rows == profile.source_rows
        is_whole = is_whole and (profile.history is None or profile.history.is_plain)
        return cls(locator, patterns, first, copies, is_reserved, is_whole)

    def fates(self, batch: pa.RecordBatch | pa.Table) -> NDArray[np.intp]:
        places, is_found = looked_up(patterns_of(self.locator(batch)), self.patterns)
        return np.where(is_found, np.where(self.is_reserved[places], Fate.RESERVED, Fate.GIVEN), Fate.ABSENT)


@remembered
def _distinct_rows(
    profile: Profile, kept: tuple[int, ...]
) -> tuple[Hashes, Indices, Indices, NDArray[np.bool_]]:
    """Return a `Recogniser`'s arrays. The test of each similar data set asks for those of all the others."""
    patterns, first, places, copies = np.unique(patterns_of(profile.reference[list(kept)]), True, True, True)
    is_reserved = np.bincount(places[: reserve_rows(profile)], minlength=len(patterns)) == copies
    return patterns, first, copies, is_reserved


def looked_up(patterns: Hashes, among: Hashes) -> tuple[Indices, NDArray[np.bool_]]:
    """Each pattern's place among these sorted ones, and whether it is there."""
    if not len(among):
        return np.zeros(len(patterns), np.intp), np.zeros(len(patterns), bool)
    # Searches in order stay within the cache.
    order, places = np.argsort(patterns), np.empty(len(patterns), np.intp)
    places[order] = np.searchsorted(among, patterns[order]).clip(max=len(among) - 1)
    return places, among[places] == patterns


def continued_reserve(fates: NDArray[np.intp], lots: Hashes, reference_rows: int) -> Indices:
    """The rows that a later data set reserves. `fates` has the shape (earlier data sets, rows).

    It keeps what they reserved, and adds the usual share of the new rows. Rows that were given out clear
    nothing, and only make up the number. Those that most others chose for that go first, so that the heirs of
    one mark share a reserve.
    """
    usual, fate, votes = (
        usual_reserve(reference_rows),
        fates.max(axis=0),
        (fates == Fate.RESERVED).sum(axis=0),
    )
    by_preference = np.lexsort((lots, fate, -votes))
    kept, new, given = (
        by_preference[fate[by_preference] == f] for f in (Fate.RESERVED, Fate.ABSENT, Fate.GIVEN)
    )
    chosen_before = given[votes[given] > 0][: max(0, usual - len(kept))]
    chosen = np.concatenate([kept, chosen_before, new[: round(RESERVE * len(new))]])
    others = by_preference[~np.isin(by_preference, chosen)][: max(0, usual - len(chosen))]
    return np.concatenate([chosen, others])[: int(_MOST * usual)]
