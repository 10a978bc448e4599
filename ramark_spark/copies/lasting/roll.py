"""The roll of a lasting data set: a hash of every row that it has, and each row's fate for each owner.

It is stored with the profile. Only `mark` reads it, and no exported key holds it.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ramark_spark.copies.hashing import Hashes
from ramark_spark.copies.lasting.identity import Identity
from ramark_spark.copies.lasting.moves import Moves
from ramark_spark.copies.method import Limits
from ramark_spark.profile import container
from ramark_spark.profile.profile import FORMAT_VERSION, Profile, name_hashes
from ramark_spark.rules.sheet import Mask

MOST_ROWS = 2**24
"""A roll takes four bytes a row, and is held in memory and in one cell of the registry."""
UNSETTLED, GIVEN, WITHHELD = 0, 1, 2
Fates = NDArray[np.uint8]
_LOW = np.uint64(32)


@dataclass(frozen=True, repr=False)
class Roll:
    columns: tuple[str, ...]
    unit: tuple[str, ...]
    """These are the `name_hashes` of the columns that identify a row, and its unit."""
    is_key: bool
    salt: bytes
    reference: Hashes
    rows: Hashes
    """These are the identities of the reference's units and rows. Without a unit, they are the same."""
    digests: tuple[str, ...]
    """Each delivery's source had one of these digests."""
    entries: Hashes = field(default_factory=lambda: np.empty(0, np.uint64))
    """These are sorted."""
    shares: Mapping[str, float] = field(default_factory=dict)
    packed: Mapping[str, NDArray[np.uint8]] = field(default_factory=dict)
    """By owner: the two bits of each entry's fate."""
    moves: Moves | None = None
    """A nudged data set has these. Its `shares` are tolerances, and it withholds no row."""

    @classmethod
    def first(cls, identity: Identity, reference: pa.Table, digest: str) -> "Roll":
        columns, unit = (
            tuple(min(name_hashes([n])) for n in own) for own in (identity.columns, identity.unit)
        )
        units = identity(reference)
        return cls(
            columns,
            unit,
            identity.is_key,
            identity.salt,
            units,
            identity.of_rows(reference, units),
            (digest,),
        )

    @property
    def method(self) -> str:
        return "nudge" if self.moves else "withhold"

    def identity_in(self, names: Collection[str]) -> Identity | None:
        """Return the identity of rows with these columns, or None if they lack one that it needs."""
        by_hash = {min(name_hashes([name])): name for name in names}
        if not by_hash.keys() >= {*self.columns, *self.unit}:
            return None
        columns, unit = (tuple(by_hash[each] for each in own) for own in (self.columns, self.unit))
        return Identity(columns, self.is_key, self.salt, unit)

    def fates(self, owner: str) -> Fates:
        if owner not in self.packed:
            return np.zeros(len(self.entries), np.uint8)
        low, high = np.unpackbits(self.packed[owner], axis=1, count=len(self.entries))
        return np.asarray(low | high << 1)

    def with_fates(self, owner: str, share: float, fates: Fates) -> "Roll":
        packed = np.packbits([fates & 1, fates >> 1], axis=1)
        return replace(self, shares={**self.shares, owner: share}, packed={**self.packed, owner: packed})

    def changed(self, stays: Mask, new: Hashes) -> "Roll":
        """Keep the entries that `stays` flags, and add the sorted `new` ones, which are unsettled."""
        if stays.all() and not len(new):
            return self
        entries = self.entries[stays]
        places = np.searchsorted(entries, new)
        moves = self.moves and self.moves.changed(stays, places)
        roll = replace(self, entries=np.insert(entries, places, new), moves=moves)
        for owner, share in self.shares.items():
            roll = roll.with_fates(owner, share, np.insert(self.fates(owner)[stays], places, UNSETTLED))
        return roll


def packed(profile: Profile, roll: Roll) -> bytes:
    """Pack a profile with its roll. `Profile.from_bytes` reads the first alone."""
    fields, arrays = profile.to_state()
    owners = sorted(roll.shares)
    described: dict[str, Any] = {"columns": roll.columns, "unit": roll.unit, "is_key": roll.is_key}
    described["salt"] = roll.salt.hex()
    described |= {"digests": roll.digests, "shares": [(owner, roll.shares[owner]) for owner in owners]}
    own: container.Arrays = {
        "reference": roll.reference,
        **({"rows": roll.rows} if roll.unit else {}),
        "low": roll.entries.astype(np.uint32),
        "high": np.bincount((roll.entries >> _LOW).astype(np.intp)).astype(np.uint32),
        **{f"fates.{place}": roll.packed[owner] for place, owner in enumerate(owners)},
    }
    if moves := roll.moves:
        described |= {"deviations": list(moves.limits.deviations.items()), "rules": moves.limits.rules}
        own |= {f"moves.{owners.index(owner)}": words for owner, words in moves.words.items()}
    return container.pack(
        "profile", FORMAT_VERSION, fields | {"roll": described}, arrays | container.prefixed("roll", own)
    )


def unpacked(data: bytes) -> tuple[Profile, Roll]:
    fields, arrays, _ = container.unpack(data, "profile", FORMAT_VERSION, "a data set in the registry")
    described, own = fields["roll"], container.section("roll", arrays)
    entries = np.repeat(np.arange(len(own["high"]), dtype=np.uint64) << _LOW, own["high"])
    entries += own["low"]
    shares = dict(described["shares"])
    words = {owner: own[f"moves.{i}"] for i, owner in enumerate(shares) if f"moves.{i}" in own}
    limits = Limits(dict(described.get("deviations", ())), described.get("rules", ()))
    moves = Moves(limits, words) if limits.deviations else None
    return Profile.from_state(fields, arrays), Roll(
        tuple(described["columns"]), tuple(described["unit"]), described["is_key"],
        bytes.fromhex(described["salt"]), own["reference"], own.get("rows", own["reference"]),
        tuple(described["digests"]), entries, shares, {o: own[f"fates.{i}"] for i, o in enumerate(shares)},
        moves,
    )  # fmt: skip
