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

from ramark_spark.copies.hashing import Hashes, is_among, mixed, occurrences
from ramark_spark.copies.keys import key_hashes
from ramark_spark.copies.reserve import looked_up
from ramark_spark.profile.cells import Floats, Indices, count_distinct
from ramark_spark.profile.container import Arrays
from ramark_spark.profile.origin import OfWithholding
from ramark_spark.rules.sheet import Mask
from ramark_spark.schemes.spread.layers.layer import CHOICES, Weights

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
    """These count the pairs and the large groups, and in a lasting data set the pairs that a key holds."""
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

    def following(self, origin: OfWithholding) -> "Lots":
        """Drop the rows that have left, and deal new ones, at the same rate."""
        assert origin.identities is not None
        hashes, first = np.unique(self.hashes, return_index=True)
        first = first[is_among(hashes, origin.identities)]
        wanted = len(first) * origin.units / max(1, count_distinct(origin.identities) - origin.units)
        count = min(len(origin.spare), int(wanted + mixed(origin.hashes[:1]).sum() / 2**64))
        hashes = np.append(self.hashes[first], origin.hashes[:count])
        sizes, lots = self._dealt(self.lots[first], count)
        keys = self.keys[first] if len(self.keys) else self.keys
        keys = keys if origin.keys is None else np.append(keys, key_hashes(origin.keys[:count]))
        # Every row of a contested unit is in its lot.
        order = np.argsort(hashes)
        places, is_contested = looked_up(origin.identities, hashes[order])
        rows, drawn = np.flatnonzero(is_contested).astype(np.int32), order[places[is_contested]]
        return Lots(
            sizes, rows, lots[drawn].astype(np.int32), hashes[drawn], keys[drawn] if len(keys) else keys
        )

    def _dealt(self, lots: NDArray[np.int32], count: int) -> tuple[Indices, Indices]:
        """Give so many more rows a lot: new ones while the key has room, and then the emptiest."""
        in_groups, growth = lots >= 2 * self.pairs, 1 + count / max(1, len(lots))
        rows = np.array([np.sum(~in_groups), np.sum(in_groups)]) * growth
        sizes = self.sizes[:2]
        if count:
            sizes = np.maximum(sizes, np.minimum(rows // [2, CHOICES], [_MOST_PAIRS, _MOST_GROUPS])).astype(
                int
            )
        lots, counts = lots + in_groups * 2 * (sizes[0] - self.pairs), (sizes * [2, CHOICES]).astype(np.intp)
        usual = np.repeat(rows / counts.clip(1), counts).clip(1e-9)
        turns = np.repeat(np.arange(counts.sum()), 1 + math.ceil(usual.max()))
        depths = np.bincount(lots, minlength=counts.sum())[turns] + occurrences(turns.astype(np.uint64))[0]
        emptiest = turns[np.argsort((depths + 0.5) / usual[turns], kind="stable")[:count]]
        return np.append(sizes, _MOST_PAIRS), np.append(lots, emptiest)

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
        return 2 * -(-int(self.sizes[2] if len(self.sizes) > 2 else self.pairs) // 8)

    def picked(self, code: bytes) -> NDArray[np.bool_]:
        """Say for each lot whether this code picks it."""
        material = np.frombuffer(code, np.uint8)
        bits = np.unpackbits(material, count=self.pairs, bitorder="little")
        nibbles = np.c_[material & 15, material >> 4].ravel()[self.first_nibble :][: self.groups]
        return np.append(bits[:, None] == np.arange(2), nibbles[:, None] == np.arange(CHOICES))

    def of_rows(self, count: int) -> Indices:
        """Return the lot of each of the reference's `count` rows, or -1. One more -1 follows them."""
        lots = np.full(count + 1, -1)
        lots[self.rows[self.rows >= 0]] = self.lots[self.rows >= 0]
        return lots

    def weights(self, merits: Floats) -> Weights:
        """Return the weights on a key, given what it is worth to have picked each lot."""
        tables = merits[: 2 * self.pairs].reshape(-1, 2), merits[2 * self.pairs :].reshape(-1, CHOICES)
        pairs, groups = (each - each.mean(axis=1, keepdims=True) for each in tables)
        bits = np.pad(pairs[:, 1], (0, 4 * (self.first_nibble + self.groups) - self.pairs))
        choices = np.r_[np.zeros((self.first_nibble, CHOICES)), groups]
        return Weights(*(np.where(np.abs(each) > 1e-9, each, 0) for each in (bits, choices)))

    def like_one_copy(self, keys: pa.ChunkedArray) -> Callable[[Mask], float]:
        """Return a measure of how far some of these keys could be one copy's, which has one lot of a group.

        It is the number of contested rows among them, or 0 if those are few or their lots often clash.
        """
        order = np.argsort(self.keys)
        places, is_contested = looked_up(key_hashes(keys), self.keys[order])
        lots = np.append(self.lots[order], 0)[places]  # A table that follows may have no contested row.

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
