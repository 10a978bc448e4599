"""Which bits of the code a number holds, and how they choose its place in its block.

A number's context is its block and the cells of a few partner columns. The context's hash picks a bit of the
code and a mask for each level. The masked bits are the Gray code of the number's place in its block, so a
value that covers several places, or has moved to a neighbouring one, costs only the finest bits. Where one
context would need several partners, the levels may take turns with smaller ones instead.

The code is the owner's `BITS`, and then some bits that are always set. Those finder bits tell released rows
from others, whoever they were given to. The salt belongs to the data set, and no owner's key enters it.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ramark_spark.copies.hashing import Hashes, mixed
from ramark_spark.profile import container
from ramark_spark.profile.basis import code_signs
from ramark_spark.profile.cells import CellMatrix, Cells, Floats, Indices
from ramark_spark.profile.compiled import compiled
from ramark_spark.schemes.spread.layers.digits.ladder import Ladder

BITS = 1024
_GOLDEN = 0x9E3779B9


@dataclass(frozen=True)
class Located:
    """Some rows' numbers and cells, in those of a profile's columns that are at hand."""

    values: Mapping[int, Floats]
    cells: CellMatrix
    """This has a row for every column, and a last one of zeros that stands for no partner."""
    is_present: NDArray[np.bool_]

    @classmethod
    def of(cls, values: Mapping[int, Floats], every: Sequence[Cells], rows: int) -> "Located":
        cells, is_present = (
            np.zeros((len(every) + 1, rows), np.uint8),
            np.arange(len(every) + 1) == len(every),
        )
        for j, own in values.items():
            cells[j], is_present[j] = every[j].locate(own), True
        return cls(values, cells, is_present)


@dataclass(frozen=True)
class Placed:
    """The numbers of one column that hold bits. The last axis of every array runs over `rows`."""

    rows: Indices
    piece: Indices
    block: Floats
    low: Floats
    high: Floats
    contexts: Hashes
    bits: Indices
    """Shape (levels, rows): which bit of the code each level holds."""
    masks: NDArray[np.int8]
    """This has the same shape, and is 0 where a level's partners are not at hand."""

    @property
    def votes(self) -> Floats:
        """Shape (levels, rows): each bit's expected sign, if the code chose the number."""
        return np.asarray(gray_signs(self.low, self.high, len(self.bits)) * self.masks)

    def aims(self, code: Floats) -> NDArray[np.bool_]:
        """Shape (levels, rows): the Gray code of the place that this code asks for."""
        return np.asarray(np.sign(code).astype(np.int8).take(self.bits) * self.masks > 0)


@dataclass(frozen=True)
class SpareDigits:
    """The spare digits of one column."""

    place: int
    ladder: Ladder
    levels: int
    partners: NDArray[np.int32]
    """Each row is a set of columns, filled up with -1. A lost column costs only the blocks that take it."""
    turns: int = 1
    """A block's levels go round so many of the sets, so that a lost column costs only some of them."""


@dataclass(frozen=True)
class Digits:
    """The layer of one data set."""

    columns: tuple[SpareDigits, ...]
    finder_bits: int
    fidelity: Floats
    """At each level, how far a number as given agrees with its bit, from 0 for chance to 1."""
    salt: np.uint64 = field(repr=False)
    bits_a_row: float
    """A row holds about so many of the owner's bits."""

    def to_arrays(self) -> container.Arrays:
        arrays: container.Arrays = {
            "columns": np.array([(each.place, each.levels) for each in self.columns], np.int32),
            "sizes": np.array([self.finder_bits, self.bits_a_row]),
            "fidelity": self.fidelity,
            "salt": np.array([self.salt]),
        }
        for each in self.columns:
            arrays |= container.prefixed(f"ladder.{each.place}", each.ladder.to_arrays())
            arrays[f"partners.{each.place}"] = each.partners
            if each.turns > 1:
                arrays[f"turns.{each.place}"] = np.array([each.turns], np.int32)
        return arrays

    @classmethod
    def from_arrays(cls, arrays: container.Arrays) -> "Digits":
        columns = tuple(
            SpareDigits(
                j,
                Ladder(**container.section(f"ladder.{j}", arrays)),
                levels,
                arrays[f"partners.{j}"],
                int(arrays.get(f"turns.{j}", [1])[0]),
            )
            for j, levels in arrays["columns"].tolist()
        )
        finder_bits, bits_a_row = arrays["sizes"].tolist()
        return cls(columns, int(finder_bits), arrays["fidelity"], arrays["salt"][0], bits_a_row)

    def code(self, material: bytes | None, *, finder: bool = True) -> Floats:
        """Return the signs of the whole code, with 0 for the parts that are left out."""
        own = np.zeros(BITS) if material is None else code_signs(np.frombuffer(material, np.uint8), BITS)
        return np.append(own, np.full(self.finder_bits, float(finder)))

    def among(self, located: Located) -> Iterator[SpareDigits]:
        return (column for column in self.columns if column.place in located.values)

    def placed(self, column: SpareDigits, located: Located, rows: Indices | None = None) -> Placed:
        """Place a column's numbers, or those of `rows`. One whose partners are not at hand is left out."""
        values, own = located.values[column.place], located.cells[column.place]
        rows = np.arange(len(values)) if rows is None else rows
        rows = rows[column.ladder.has(values[rows], own[rows])]
        piece, block, low, high = column.ladder.locate(values[rows], own[rows])
        of_blocks, sets = mixed(block.astype(np.uint64) ^ self.salt, column.place), len(column.partners)
        first = (of_blocks % np.uint64(sets)).astype(np.intp)
        chosen = ((np.arange(column.turns)[:, None] + np.arange(sets)) % sets)[:, first]
        is_known = np.asarray(located.is_present[column.partners].all(axis=1))[chosen]
        if len(kept := np.flatnonzero(is_known.any(axis=0))) < len(rows):
            rows, piece, block, low, high = rows[kept], piece[kept], block[kept], low[kept], high[kept]
            of_blocks, chosen, is_known = of_blocks[kept], chosen[:, kept], is_known[:, kept]
        contexts = np.tile(of_blocks, column.turns)
        for partners in column.partners.T:
            contexts = mixed(contexts ^ located.cells[partners[chosen], rows].ravel())
        bits, masks = _bits_and_masks(
            contexts.reshape(is_known.shape),
            np.ascontiguousarray(is_known),
            column.levels,
            BITS + self.finder_bits,
        )
        return Placed(rows, piece, block, low, high, contexts[: len(rows)], bits, masks)


@compiled
def _bits_and_masks(
    contexts: Hashes, is_known: NDArray[np.bool_], levels: int, code_bits: int
) -> tuple[Indices, NDArray[np.int8]]:
    """Take each level's bit from the low half of its turn's context, and its mask from the high half."""
    turns, rows = contexts.shape
    bits, masks = np.empty((levels, rows), np.intp), np.empty((levels, rows), np.int8)
    for level in range(levels):
        own, known = contexts[level % turns], is_known[level % turns]
        for i in range(rows):
            # A number's levels are spread evenly over the code, so each has about as many finder bits.
            bits[level, i] = ((np.int64(own[i]) + level * _GOLDEN) & 0xFFFFFFFF) * code_bits >> 32
            masks[level, i] = (2 * (np.int64(own[i]) >> 32 + level & 1) - 1) * known[i]
    return bits, masks


def gray_signs(low: Floats, high: Floats, levels: int) -> Floats:
    """Shape (levels, intervals): the mean over each interval of each Gray bit, as -1 or 1.

    Bit l is set where the fraction of u 2^(l - 1) lies from 1/4 to 3/4, so its integral is a triangular wave.
    """
    scales = 2.0 ** np.arange(-1, levels - 1)[:, None]

    def integral(ends: Floats) -> Floats:
        phase = ends * scales - 0.25
        return np.asarray(0.25 - np.abs(phase - np.floor(phase) - 0.5))

    return np.asarray((integral(high) - integral(low)) / ((high - low) * scales)).clip(-1, 1)
