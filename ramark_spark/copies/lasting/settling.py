"""Settling the fates of a delivery's rows. A row that has a fate for an owner keeps it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from ramark_spark.copies.columns import located
from ramark_spark.copies.hashing import Hashes, is_among
from ramark_spark.copies.lasting.identity import Identity, entries_of
from ramark_spark.copies.lasting.roll import GIVEN, UNSETTLED, WITHHELD, Fates
from ramark_spark.copies.likelihood import Whole
from ramark_spark.copies.method import Marker, Selection
from ramark_spark.copies.remembered import remembered
from ramark_spark.copies.reserve import looked_up, patterns_of
from ramark_spark.profile.cells import CellMatrix, Indices
from ramark_spark.rules.sheet import Mask
from ramark_spark.tracing.locator import Locator

_COARSER = 2**20
"""Keys are divided by this, which takes away the tickets that break their ties."""
_MOST_OF_THE_NEW = 2
"""However much room there is, new rows are withheld by likelihood at no more than so many times the share."""


@dataclass(frozen=True, repr=False)
class Census:
    """What a pass over some of the source's rows finds."""

    entries: Hashes
    held: Mapping[str, tuple[Hashes, Whole]]
    """By owner: the entries that would be withheld if they were new, and the order in which they would."""
    identities: Hashes
    cells: CellMatrix
    """The reference's rows with the sorted `identities` now have these cells."""

    @staticmethod
    def merged(parts: Sequence["Census"]) -> "Census":
        held = {
            owner: (
                np.concatenate([p.held[owner][0] for p in parts]),
                np.concatenate([p.held[owner][1] for p in parts]),
            )
            for owner in parts[0].held
        }
        cells = np.concatenate([p.cells for p in parts], axis=1)
        known = _one_each(np.concatenate([p.identities for p in parts]), cells)
        return Census(np.concatenate([p.entries for p in parts]), held, *known)


@dataclass(frozen=True, repr=False)
class CensusTaker:
    """This can be pickled, and holds owners' codes."""

    identity: Identity
    withholders: Mapping[str, Marker]
    locator: Locator
    reference: Hashes
    """These are the identities of the rows whose cells are wanted, sorted."""

    def __call__(self, batch: pa.RecordBatch | pa.Table) -> Census:
        rows = pa.table(batch)
        identities = self.identity(rows)
        entries, cells, held = entries_of(identities), located(self.locator, rows), {}
        for owner, withholder in self.withholders.items():
            places, keys = withholder.held(rows, identities, cells)
            held[owner] = entries[places], keys
        own = self.identity.of_rows(rows, identities)
        is_known = looked_up(own, self.reference)[1]
        return Census(entries, held, *_one_each(own[is_known], cells[:, is_known]))


def settled(
    fates: Fates, entries: Hashes, copies: Indices, held: tuple[Hashes, Whole], denied: Hashes, share: float
) -> Fates:
    """Give a fate to those of a source's sorted `entries` that lack one, each of which has `copies` rows.

    The `denied` identities are withheld in any case. Of the `held` ones, as many are as the share allows.
    """
    is_open, fates = fates == UNSETTLED, np.where(fates == UNSETTLED, GIVEN, fates).astype(np.uint8)
    places, is_here = looked_up(entries_of(denied), entries)
    fates[places[is_here & is_open[places]]] = WITHHELD
    own, among, count = np.unique(held[0], return_inverse=True, return_counts=True)
    places, keys = np.searchsorted(entries, own), held[1] // _COARSER
    # A unit's rows add up to a sum that varies as one row's key does. Whole numbers add alike in any order.
    sums = np.bincount(among, keys - (int(np.median(keys)) if len(keys) else 0), len(own))
    # Rows that share an identity are withheld only if each of them would be.
    is_free = is_open[places] & (fates[places] == GIVEN) & (count == copies[places])
    places = places[is_free][np.argsort((sums / np.sqrt(count))[is_free], kind="stable")]
    places = places[: math.ceil(_MOST_OF_THE_NEW * share * is_open.sum())]
    room = math.floor(share * copies.sum()) - copies[fates == WITHHELD].sum()
    fates[places[np.cumsum(copies[places]) <= room]] = WITHHELD
    return fates


@dataclass(frozen=True)
class Settled(Selection):
    identity: Identity
    withheld: Hashes = field(repr=False)
    """These are entries of the roll."""
    together: bool = False

    def goes_out(self, rows: pa.Table, hashes: Hashes) -> Mask:
        return ~is_among(_entries(rows, self.identity), self.withheld)


@remembered
def _entries(rows: pa.Table, identity: Identity) -> Hashes:
    return entries_of(identity(rows))


def _one_each(identities: Hashes, cells: CellMatrix) -> tuple[Hashes, CellMatrix]:
    """Keep one row of each identity, the same in whatever order they come."""
    order = np.lexsort((patterns_of(cells), identities))
    distinct, first = np.unique(identities[order], return_index=True)
    return distinct, cells[:, order[first]]
