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
import pyarrow.compute as pc
from numpy.typing import NDArray

from ramark_spark.copies.hashing import NULL_HASH, Hashes, mixed, value_hashes
from ramark_spark.copies.reserve import looked_up
from ramark_spark.copies.survey import flattened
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
    """Each contested row's place in the reference."""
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
        part = min(1.0, share / AT_SHARE, most / np.count_nonzero(~self.picked(code)[self.lots]))
        is_drawn = np.r_[
            np.arange(2 * self.pairs) < 2 * int(part * self.pairs),
            np.arange(CHOICES * self.groups) < CHOICES * int(part * self.groups),
        ]
        return np.asarray(self.hashes[(is_drawn & ~self.picked(code))[self.lots]])


def key_hashes(column: pa.Array | pa.ChunkedArray) -> Hashes:
    """Hash keys alike however they were saved: 42, 42.0, "042" and " 42" are one, and case does not count.

    The hash is cut to 40 bits, so that it cannot be turned back into a long key. A short one can be guessed.
    """
    return mixed(_plain_hashes(column)) >> np.uint64(24)


def _plain_hashes(column: pa.Array | pa.ChunkedArray) -> Hashes:
    plain = flattened(pa.table([column], names=["key"]))
    if not plain.num_columns:
        return np.full(len(column), NULL_HASH)
    keys = plain[0]
    if pa.types.is_floating(keys.type):
        keys = pc.if_else(pc.less(pc.abs(keys), 2.0**63), keys, None).cast(pa.int64(), safe=False)
    if pa.types.is_integer(keys.type) or not (
        pa.types.is_large_string(keys.type) or pa.types.is_decimal(keys.type)
    ):
        return value_hashes(keys)
    text = pc.utf8_lower(pc.utf8_trim_whitespace(keys.cast(pa.string())))
    whole = pc.struct_field(pc.extract_regex(text, r"^(?P<whole>-?\d{1,18})(?:\.0*)?$"), "whole").cast(
        pa.int64()
    )
    return np.where(np.asarray(whole.is_valid()), value_hashes(whole), value_hashes(text))
