"""The values at which an end may be cut, which of them a key chooses, and the rows that are set to it.

The rows beyond the chosen value take it, and so do enough of the next ones that it is their own mean. So the
column keeps its total. Values are held `outward`: times -1 at a lower end.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields

import numpy as np
import pyarrow as pa

from ramark_spark.profile import container
from ramark_spark.profile.basis import code_signs
from ramark_spark.profile.cells import Floats, Indices
from ramark_spark.profile.profile import Column
from ramark_spark.schemes.spread.layers.digits.embedding import read_columns

BALANCED_ROWS = 1024
"""Totals are kept within blocks of so many rows, which every shard holds whole."""
_PRECISION = 2.0**-23


@dataclass(frozen=True)
class End:
    """One end of a column. Its cuts are (first + k stride) / scale, outward, for k below 2^bits."""

    place: int
    side: int
    """This is 1 for the upper end, and -1 for the lower."""
    bits: int
    first: float
    stride: float
    scale: float
    sparsity: float
    """One in so many of the column's possible values is a cut."""
    share: float
    """The innermost cut takes about this share of the column's values, and the others take less."""
    remoteness: float
    """The innermost cut lies so many deviations from the median."""
    floor: float
    """No value up to this one is ever moved."""

    def cut(self, index: float) -> float:
        return (self.first + index * self.stride) / self.scale

    def index(self, outward: float) -> int | None:
        """Return which cut a value is, as far as single precision keeps it."""
        index = np.rint((outward * self.scale - self.first) / self.stride)
        if not 0 <= index < 2**self.bits:
            return None
        return int(index) if abs(self.cut(index) - outward) <= _PRECISION * abs(outward) else None

    def signs(self, index: int) -> Floats:
        """Return the bits that choose a cut. They are its Gray code, so a near miss costs few of them."""
        return np.asarray(((index ^ index >> 1) >> np.arange(self.bits)[::-1] & 1) * 2.0 - 1)

    def chosen(self, signs: Floats) -> float:
        return self.cut(float(2.0 ** np.arange(self.bits)[::-1] @ np.logical_xor.accumulate(signs > 0)))

    def rows_to_cut(self, values: Floats, cut: float) -> Indices:
        """Take each block's rows beyond the cut, and as many of the next as keep the block's total."""
        outward = self.side * values
        rows = np.flatnonzero(np.isfinite(outward) & (outward > self.floor))
        rows = rows[np.lexsort((-outward[rows], rows // BALANCED_ROWS))]
        taken = [rows[:0]]
        for own in np.split(rows, np.flatnonzero(np.diff(rows // BALANCED_ROWS)) + 1):
            beyond, moves = np.count_nonzero(outward[own] >= cut), np.append(0, np.cumsum(cut - outward[own]))
            taken.append(own[: beyond + np.abs(moves[beyond:]).argmin()])
        return np.concatenate(taken)


def outermost_first(values: Floats, side: int) -> Floats:
    return np.sort(side * values[np.isfinite(values)])[::-1]


def to_arrays(ends: Sequence[End]) -> container.Arrays:
    return {field.name: np.array([getattr(end, field.name) for end in ends]) for field in fields(End)}


def from_arrays(arrays: container.Arrays) -> list[End]:
    return [End(*own) for own in zip(*(arrays[field.name].tolist() for field in fields(End)), strict=True)]


def with_spans(ends: Sequence[End]) -> Iterator[tuple[End, slice]]:
    """Give each end its bits of the layer's code."""
    start = 0
    for end in ends:
        yield end, slice(start, start := start + end.bits)


def cuts_of(ends: Sequence[End], code: bytes) -> list[tuple[End, float]]:
    signs = code_signs(np.frombuffer(code, np.uint8), sum(end.bits for end in ends))
    return [(end, end.chosen(signs[span])) for end, span in with_spans(ends)]


def cut_rows(
    cuts: Sequence[tuple[End, float]], columns: Sequence[Column], rows: pa.Table
) -> dict[str, Floats]:
    """Return the new numbers of `rows`, which start a block, with NaN where a cell stays."""
    numbers: dict[str, Floats] = {}
    for end, cut in cuts:
        (values,) = read_columns([columns[end.place]], rows)
        own = numbers.setdefault(columns[end.place].name, np.full(len(values), np.nan))
        own[end.rows_to_cut(values, cut)] = end.side * cut
    return numbers
