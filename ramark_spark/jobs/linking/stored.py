"""What the registry holds of a table that follows its leader's rows, so that it traces by itself.

Its reserve is the rows that nobody was ever given, and each row of a contested unit lies in that unit's lot.
No owner's key takes part.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ramark_spark.copies.hashing import Hashes, mixed
from ramark_spark.copies.lasting.identity import entries_of
from ramark_spark.copies.reserve import looked_up, patterns_of, reserve_rows
from ramark_spark.jobs.linking.descent import NO_UNIT
from ramark_spark.profile import container
from ramark_spark.profile.cells import NULL, CellMatrix, Indices
from ramark_spark.profile.history import History
from ramark_spark.profile.profile import FORMAT_VERSION, Profile
from ramark_spark.rules.sheet import Mask
from ramark_spark.schemes.spread.following import FIRST_LOTS, KEPT_BACK, lots_in_a_key
from ramark_spark.schemes.spread.layers.lots.draw import Lots
from ramark_spark.schemes.spread.layers.lots.layer import LotsLayer

_BASIS_ROWS = 24_576


@dataclass(frozen=True, repr=False)
class Leader:
    id: str
    profile: Profile
    entries: Hashes
    """These are the sorted entries of all the units that the data set has."""
    is_batch: bool

    def has(self, units: Hashes) -> Mask:
        """Flag the units that have not been erased. A row without a unit has none to lose."""
        return np.asarray(looked_up(entries_of(units), self.entries)[1] | (units == NO_UNIT))

    def reserves(self, units: Hashes) -> Mask:
        assert self.profile.reserve is not None
        return np.isin(units, self.profile.reserve)


@dataclass(frozen=True, repr=False)
class Rows:
    """The last axis of each array runs over the rows."""

    cells: CellMatrix
    units: Hashes
    first_units: Hashes
    """A row that has moved had this unit when it was first stored."""
    keys: Hashes
    """A row without a key has 0."""
    is_told: Mask
    """This is False for a row whose cells are also those of a row outside the reference."""
    is_unseen: Mask
    """This is set if the row is known never to have gone out."""
    had: Mask
    """For each owner: whether their source had the row, be it given or withheld."""

    @classmethod
    def blank(cls, columns: int, owners: int) -> "Rows":
        """Return one row that stands in for those that are erased."""
        cells, zero, no = np.full((columns, 1), NULL, np.uint8), np.zeros(1, np.uint64), np.zeros(1, bool)
        return cls(cells, zero, zero, zero, ~no, no, np.zeros((owners, 1), bool))

    def __len__(self) -> int:
        return len(self.units)

    def __add__(self, other: "Rows") -> "Rows":
        pairs = zip(self._arrays, other._arrays, strict=True)
        joined: list[Any] = [np.concatenate(pair, axis=-1) for pair in pairs]
        return Rows(*joined)

    def taking(self, places: Indices | Mask | slice) -> "Rows":
        return Rows(*(each[..., places] for each in self._arrays))

    def shuffled(self) -> "Rows":
        """Put the rows in a random order that depends on them alone."""
        return self.taking(np.lexsort((self.keys, mixed(patterns_of(self.cells) ^ self.units))))

    @property
    def _arrays(self) -> list[Any]:
        return [getattr(self, field.name) for field in fields(self)]


@dataclass(frozen=True, repr=False)
class Follower:
    """No exported key holds more of this than the profile."""

    profile: Profile
    rows: Rows
    """These are the reference's."""
    owners: tuple[str, ...]
    digests: Hashes
    """Each delivery's table had one of these digests."""
    is_complete: bool
    """This is set while every row that ever went out is stored as it was."""

    @property
    def units(self) -> Hashes:
        return self.rows.units

    def to_bytes(self) -> bytes:
        (described, arrays), rows = self.profile.to_state(), self.rows
        moved = np.flatnonzero(rows.first_units != rows.units).astype(np.int32)
        own: container.Arrays = {"keys": rows.keys, "moved": moved, "first_units": rows.first_units[moved]}
        own |= {"flags": np.packbits([rows.is_told, *rows.had], axis=1), "digests": self.digests}
        described["follower"] = {"owners": self.owners, "is_complete": self.is_complete}
        arrays |= {"units": rows.units, **container.prefixed("follower", own)}
        return container.pack("profile", FORMAT_VERSION, described, arrays)

    @classmethod
    def from_bytes(cls, data: bytes, recipients: Sequence[str] = ()) -> "Follower":
        """If the data set does not say whose source had which row, its `recipients` are taken to have all."""
        header, arrays, _ = container.unpack(data, "profile", FORMAT_VERSION, "a data set in the registry")
        profile, units = Profile.from_state(header, arrays), arrays["units"]
        first, is_unseen = units.copy(), np.arange(len(units)) < reserve_rows(profile)
        if described := header.get("follower"):
            own = container.section("follower", arrays)
            flags = np.unpackbits(own["flags"], axis=1, count=len(units)).astype(bool)
            first[own["moved"]] = own["first_units"]
            rows = Rows(profile.reference, units, first, own["keys"], flags[0], is_unseen, flags[1:])
            return cls(profile, rows, tuple(described["owners"]), own["digests"], described["is_complete"])
        lots = Lots(**profile.layers[LotsLayer.name])
        contested = np.flatnonzero(_lots_of(units, lots) >= 0)
        keys, flags = np.zeros(len(units), np.uint64), np.ones((1 + len(recipients), len(units)), bool)
        keys[contested], flags[0, contested] = lots.keys if len(lots.keys) else 0, lots.rows >= 0
        rows = Rows(profile.reference, units, first, keys, flags[0], is_unseen, flags[1:])
        return cls(profile, rows, tuple(recipients), keys[:0], False)

    def without(self, protected: Collection[str]) -> "Follower | None":
        """Drop all that is stored of these columns. Return None if fewer than two others would be left."""
        profile, rows = self.profile, self.rows
        if len(kept := [j for j, name in enumerate(profile.names) if name not in protected]) < 2:
            return None
        if profile.key_column in protected:
            profile, rows = replace(profile, key_column=None), replace(rows, keys=np.zeros_like(rows.keys))
        if len(kept) < len(profile.columns):
            columns, rows = [profile.columns[j] for j in kept], replace(rows, cells=rows.cells[kept])
            # The basis sums up the columns too, so it is fitted again.
            values = [
                column.typical_values()[cells[:_BASIS_ROWS]] if len(rows) > 1 else column.quantiles
                for column, cells in zip(columns, rows.cells, strict=True)
            ]
            with threadpool_limits(1, "blas"):
                built = Profile.build(columns, values, [])
            profile = replace(profile, columns=built.columns, basis=built.basis, frame=built.frame)
        return replace(self, profile=profile, rows=rows)

    def stand_for(self, rows: int) -> int:
        """Return how many of the table's rows so many of the reference's stand for."""
        return round(rows * (self.profile.source_rows or 0) / len(self.rows))

    def holding(self, rows: Rows, source_rows: int, leader: Leader) -> "Follower":
        """Make these rows the reference, and give them the leader's reserve and lots."""
        if not len(rows):
            rows, source_rows = Rows.blank(len(self.profile.columns), len(self.owners)), 2
        patterns, is_kept_back = patterns_of(rows.cells), leader.reserves(rows.units)
        # A row is known by its cells, so one with a twin that went out has gone out too.
        is_unseen = rows.is_unseen & is_kept_back
        is_unseen &= ~np.isin(patterns, patterns[~is_unseen])
        first_units = np.where(leader.has(rows.first_units), rows.first_units, rows.units)
        rows = replace(rows, is_unseen=is_unseen, first_units=first_units)
        rows = rows.taking(np.lexsort((~is_unseen, ~is_kept_back)))

        now, first = (self._lots(rows, units, leader).to_arrays() for units in (rows.units, rows.first_units))
        following: container.Arrays = {KEPT_BACK: np.array([is_kept_back.sum()], np.int64)}
        if not all(np.array_equal(now[name], first[name]) for name in now):
            following |= container.prefixed(FIRST_LOTS, first)
        assert leader.profile.history is not None
        # After the first delivery, a row that the reference lacks may have been given out all the same.
        later = max(leader.profile.history.deliveries, len(self.digests)) - 1
        profile = replace(
            self.profile,
            reference=rows.cells,
            source_rows=source_rows,
            reserve=rows.units[: is_unseen.sum()],
            layers={LotsLayer.name: now},
            history=replace(History.first(rows.cells), erased=np.array([later], np.int64)),
            leader=(leader.id, lots_in_a_key(leader.profile).start),
            following=following,
        )
        return replace(self, profile=profile, rows=rows)

    def _lots(self, rows: Rows, units: Hashes, leader: Leader) -> Lots:
        theirs = Lots(**leader.profile.layers[LotsLayer.name])
        contested = np.flatnonzero((lot := _lots_of(units, theirs)) >= 0)
        return replace(
            theirs,
            rows=np.where(rows.is_told[contested], contested, -1).astype(np.int32),
            lots=lot[contested].astype(np.int32),
            hashes=units[contested],
            keys=rows.keys[contested if self.profile.key_column else contested[:0]],
        )


def _lots_of(units: Hashes, lots: Lots) -> Indices:
    """Return each unit's lot, or -1 if it is not contested."""
    order = np.argsort(lots.hashes)
    places, is_contested = looked_up(units, lots.hashes[order])
    return np.where(is_contested, np.append(lots.lots[order], -1)[places], -1)
