"""Contested rows, and which of them an owner is given. The idea is Tardos's (2003).

Contested rows lie in lots, and lots in groups of 2 or of 16. An owner's key picks one lot of each group, and
the others are withheld. The pairs say most about a few rows of one copy. The large groups outlive a union:
ten copies still lack half of their lots, and every member's pick is among the rest.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ramark_spark.copies.hashing import Hashes, mixed, occurrences
from ramark_spark.copies.keys import key_hashes
from ramark_spark.copies.reserve import looked_up
from ramark_spark.profile.cells import Indices
from ramark_spark.profile.container import Arrays
from ramark_spark.profile.origin import OfWithholding
from ramark_spark.rules.sheet import Mask
from ramark_spark.schemes.spread.layers.layer import CHOICES

BY_LOT, AT_SHARE = 0.032, 0.1
"""This share of the rows is withheld by lot from a copy of that share or more; from others, in proportion."""
_IN_PAIRS = 0.78
_MOST_PAIRS, _MOST_GROUPS = 1024, 128
"""Beyond these, a lot has several rows, so that keys stay short."""
_FEWEST_WITHHELD = 8


@dataclass(frozen=True, repr=False)
class Lots:
    """One data set's contested rows. Pair i has the lots 2i and 2i + 1, and the large groups' lots follow."""

    sizes: Indices
    """These are the numbers of pairs and of large groups."""
    rows: NDArray[np.int32]
    """Each contested row's place in the reference, or -1 if a trace has left it out."""
    lots: NDArray[np.int32]
    hashes: Hashes
    keys: Hashes
    """These are the `key_hashes` of the rows' keys, or none if the table has no key."""

    @classmethod
    def fit(cls, origin: OfWithholding, source_rows: int) -> "Lots | None":
        withheld = min(BY_LOT * source_rows, len(origin.spare) / 2)
        if withheld < _FEWEST_WITHHELD:
            return None
        in_groups = int((1 - _IN_PAIRS) * withheld / (CHOICES - 1))
        deep = max(1, math.ceil(in_groups / _MOST_GROUPS))
        groups = in_groups // deep
        in_pairs = int(withheld) - groups * deep * (CHOICES - 1)
        depth = math.ceil(in_pairs / _MOST_PAIRS)
        pairs = in_pairs // depth
        lots = np.repeat(
            np.arange(2 * pairs + CHOICES * groups), [depth] * 2 * pairs + [deep] * CHOICES * groups
        )
        keys = np.empty(0, np.uint64) if origin.keys is None else key_hashes(origin.keys[: len(lots)])
        rows = origin.spare[: len(lots)].astype(np.int32)
        return cls(np.array([pairs, groups]), rows, lots.astype(np.int32), origin.hashes[: len(lots)], keys)

    def following(self, origin: OfWithholding, reference_rows: int) -> "Lots":
        """Drop the rows that have left, and deal new ones, at the same rate, to the emptiest lots."""
        stays = self.rows >= 0
        lots, keys = self.lots[stays], self.keys[stays] if len(self.keys) else self.keys
        wanted = len(lots) * origin.added / max(1, reference_rows - origin.added)
        count = min(len(origin.spare), int(wanted + mixed(origin.hashes[:1]).sum() / 2**64))
        depths = np.bincount(lots, minlength=self.count)
        usual = np.concatenate(
            [np.full(len(d), d.mean()) for d in np.split(depths, [2 * self.pairs]) if len(d)]
        )
        turns = np.repeat(np.arange(self.count), 2 + math.ceil(count * usual.max() / max(1, len(lots))))
        fullness = (depths[turns] + occurrences(turns.astype(np.uint64))[0] + 0.5) / usual[turns].clip(1e-9)
        return Lots(
            self.sizes,
            np.append(self.rows[stays], origin.spare[:count]).astype(np.int32),
            np.append(lots, turns[np.argsort(fullness, kind="stable")[:count]]).astype(np.int32),
            np.append(self.hashes[stays], origin.hashes[:count]),
            keys if origin.keys is None else np.append(keys, key_hashes(origin.keys[:count])),
        )

    def to_arrays(self) -> Arrays:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def pairs(self) -> int:
        return int(self.sizes[0])

    @cached_property
    def groups(self) -> int:
        return int(self.sizes[1])

    @property
    def count(self) -> int:
        return 2 * self.pairs + CHOICES * self.groups

    @property
    def first_nibble(self) -> int:
        """A bit of the key picks from each pair. From the next whole byte on, four pick from each group."""
        return 2 * -(-self.pairs // 8)

    def picked(self, code: bytes) -> NDArray[np.bool_]:
        """Say for each lot whether this code picks it."""
        material = np.frombuffer(code, np.uint8)
        bits = np.unpackbits(material, count=self.pairs, bitorder="little")
        nibbles = np.c_[material & 15, material >> 4].ravel()[self.first_nibble :][: self.groups]
        return np.append(bits[:, None] == np.arange(2), nibbles[:, None] == np.arange(CHOICES))

    def like_one_copy(self, keys: pa.ChunkedArray) -> Callable[[Mask], float]:
        """Return a measure of how far some of these keys could be one copy's, which has one lot of a group.

        It is the number of contested rows among them, or 0 if those are few or their lots often clash.
        """
        order = np.argsort(self.keys)
        places, is_contested = looked_up(key_hashes(keys), self.keys[order])
        lots = self.lots[order][places]

        def merit(part: Mask) -> float:
            is_seen = np.bincount(lots[part & is_contested], minlength=self.count)[: 2 * self.pairs] > 0
            both, by_chance = (is_seen[::2] & is_seen[1::2]).sum(), self.pairs * is_seen.mean() ** 2
            return float(is_seen.sum() * (is_seen.sum() >= _FEWEST_WITHHELD and both <= 0.9 * by_chance))

        return merit

    def withheld(self, code: bytes, share: float, most: int) -> Hashes:
        """Return the hashes of the rows that a copy lacks. A small share draws only the first groups."""
        part = min(1.0, share / AT_SHARE, most / (np.sum(~self.picked(code)[self.lots]) or 1))
        is_drawn = np.r_[
            np.arange(2 * self.pairs) < 2 * int(part * self.pairs),
            np.arange(CHOICES * self.groups) < CHOICES * int(part * self.groups),
        ]
        return np.asarray(self.hashes[(is_drawn & ~self.picked(code))[self.lots]])
