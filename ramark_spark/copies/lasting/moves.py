"""What nudging did to each value of a lasting data set, so that an unchanged value is nudged alike again.

A deal depends on every row of the table, so it cannot be repeated once rows have come and gone. A move is the
exclusive or of a number's bits before and after, beside a check that tells whether it is still that number.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ramark_spark.copies.hashing import Hashes, mixed, occurrences, value_hashes
from ramark_spark.copies.lasting.identity import Identity, entries_of
from ramark_spark.copies.method import Limits, Marker
from ramark_spark.copies.nudging.dealing import Nudger, numbers_of, with_numbers
from ramark_spark.copies.reserve import looked_up
from ramark_spark.copies.survey import Survey
from ramark_spark.profile.cells import Floats, Indices
from ramark_spark.rules.sheet import Mask

MOST_CELLS = 6_000_000
"""A data set keeps so many moves, of all owners together. Each takes twelve bytes."""
Words = NDArray[np.uint32]
"""Shape (entries, columns, 3): a move's two halves and its check, which is 0 where there is no move yet."""


@dataclass(frozen=True, repr=False)
class Moves:
    limits: Limits
    """The words' columns are those of its deviations."""
    words: Mapping[str, Words] = field(default_factory=dict)
    """By owner, with a line for each of the roll's entries."""

    def changed(self, stays: Mask, places: Indices) -> "Moves":
        """Keep the entries that `stays` flags, and insert new ones before those at these `places`."""
        return replace(self, words={o: np.insert(own[stays], places, 0, 0) for o, own in self.words.items()})

    def dealing(
        self, owner: str, nudger: Nudger, identity: Identity, entries: Hashes, survey: Survey
    ) -> tuple["Moves", Marker]:
        """Return the moves after a delivery to this owner, and its marker. The roll has these `entries`."""
        names, words, rows = list(self.limits.deviations), self.words.get(owner), survey.sample
        marker = nudger if words is None else _Repeating(nudger, identity, names, entries, words)
        others = {each: own for each, own in self.words.items() if each != owner}
        if not survey.is_whole or (len(others) + 1) * len(entries) * len(names) > MOST_CELLS:
            return replace(self, words=others), marker
        words = np.zeros((len(entries), len(names), 3), np.uint32) if words is None else words.copy()
        identities = identity(rows)
        dealt, places = marker(rows, survey.hashes), np.searchsorted(entries, entries_of(identities))
        is_alone = occurrences(places.astype(np.uint64))[1] == 1
        for j, name in enumerate(names):
            if name in nudger.columns:
                before, after = numbers_of(rows[name]), numbers_of(dealt[name])
                move = np.where(after == before, 0, before.view(np.uint64) ^ after.view(np.uint64))
                words[places, j, :2] = move.astype(np.uint64).view(np.uint32).reshape(-1, 2)
                words[places, j, 2] = _checks(nudger, identities, before) * is_alone
        return replace(self, words={**others, owner: words}), marker


@dataclass(frozen=True, repr=False)
class _Repeating(Marker):
    """This deals afresh, and then puts back the moves that it knows. Rows that share a key have none."""

    nudger: Nudger
    identity: Identity
    names: Sequence[str]
    entries: Hashes
    words: Words
    together: bool = True

    def __call__(self, rows: pa.Table, hashes: Hashes) -> pa.Table:
        dealt, identities = self.nudger(rows, hashes), self.identity(rows)
        places, is_known = looked_up(entries_of(identities), self.entries)
        is_known &= occurrences(identities)[1] == 1
        for j, name in enumerate(self.names):
            if name in self.nudger.columns and is_known.any():
                own, words = numbers_of(rows[name]), self.words[places, j]
                moved = own.view(np.uint64) ^ np.ascontiguousarray(words[:, :2]).view(np.uint64)[:, 0]
                is_same = is_known & (words[:, 2] == _checks(self.nudger, identities, own))
                dealt = with_numbers(dealt, rows, name, moved.view(np.float64), is_same)
        return self.nudger.within_rules(rows, dealt)


def _checks(nudger: Nudger, identities: Hashes, values: Floats) -> Words:
    """Hash each number with its row and the deal's settings. None of the hashes is 0."""
    settings = value_hashes(pa.array([nudger.dealer.share + len(nudger.exchanges)]))
    return (mixed(mixed(identities ^ settings) ^ (values + 0.0).view(np.uint64)) | 1).astype(np.uint32)
