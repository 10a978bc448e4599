"""Putting an owner's bits into rows: a release draws its last digits afresh, and a copy trades them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ramark_spark.copies.hashing import mixed
from ramark_spark.profile.cells import Floats, Indices
from ramark_spark.profile.profile import Column
from ramark_spark.schemes.spread.layers.digits.code import Digits, Located, Placed, SpareDigits
from ramark_spark.tables.labels import LabelReader
from ramark_spark.tables.numbers import number_reader


@dataclass(frozen=True, repr=False)
class DigitWriter:
    """This holds one owner's code. It can be pickled."""

    digits: Digits
    columns: Sequence[Column]
    code: Floats

    def rewrite(self, rows: pa.Table) -> dict[str, Floats]:
        numbers = {}
        for name, column, values, placed in self._placed(rows):
            own, steps = values[placed.rows], _place_of(placed.aims(self.code))
            within = (mixed(own.view(np.uint64) ^ placed.contexts) >> np.uint64(40)) / 2**24
            numbers[name] = np.full(len(values), np.nan)
            to = placed.block + (steps + 0.001 + 0.998 * within) / 2**column.levels
            numbers[name][placed.rows] = column.ladder.moved(own, placed.piece, to)
        return numbers

    def exchanges(self, rows: pa.Table) -> dict[str, "_Trade"]:
        return {
            name: _Trade(values, placed, placed.aims(self.code))
            for name, _, values, placed in self._placed(rows)
        }

    def _placed(self, rows: pa.Table) -> Iterator[tuple[str, SpareDigits, Floats, Placed]]:
        values = dict(enumerate(read_columns(self.columns, rows)))
        located = Located.of(values, [column.cells for column in self.columns], len(rows))
        for column in self.digits.columns:
            yield (
                self.columns[column.place].name,
                column,
                values[column.place],
                self.digits.placed(column, located),
            )


@dataclass(frozen=True, repr=False)
class _Trade:
    """The rows of each block trade their values, so that as many as can get the place that they aim at."""

    values: Floats
    placed: Placed
    aims: NDArray[np.bool_]

    @property
    def extent(self) -> tuple[Floats, Floats]:
        rows, block = self.placed.rows, self.placed.block.astype(np.intp)
        extent = self.values.copy(), self.values.copy()
        for ends, pick, none in zip(extent, (np.minimum, np.maximum), (np.inf, -np.inf), strict=True):
            of_blocks = np.full(block.max(initial=0) + 1, none)
            pick.at(of_blocks, block, self.values[rows])
            ends[rows] = of_blocks[block]
        return extent

    def donors(self, dealt: Indices) -> Indices:
        """Halve each block level by level. Where too many rows want one half, some get the other."""
        placed, levels = self.placed, len(self.aims)
        takes_part = np.flatnonzero(np.isin(placed.rows, dealt))
        rows, low, high = placed.rows[takes_part], placed.low[takes_part], placed.high[takes_part]
        # Equal values share an interval, and are spread over it.
        within = mixed(rows.astype(np.uint64)) / 2.0**64
        steps = ((low + (high - low) * within) * 2**levels).astype(np.int64).clip(0, 2**levels - 1)
        paths = placed.block[takes_part].astype(np.int64)
        offered = paths << levels | steps ^ (steps >> 1)
        by_offer = order = np.argsort(offered, kind="stable")
        for level, aims in enumerate(self.aims[:, takes_part], 1):
            order = np.argsort(2 * paths + aims, kind="stable")
            paths[order] = offered[by_offer] >> (levels - level)
        donors = np.arange(len(self.values))
        donors[rows[order]] = rows[by_offer]
        return donors


def read_columns(columns: Sequence[Column], rows: pa.Table) -> list[Floats]:
    values = []
    for column in columns:
        cells = rows[column.name]
        read = number_reader(cells) if column.labels is None else LabelReader(column.labels)
        values.append(read(cells) if read else np.full(len(rows), np.nan))
    return values


def _place_of(gray: NDArray[np.bool_]) -> Floats:
    """Return the number whose Gray code is each column of `gray`, highest bit first."""
    place = np.zeros(gray.shape[1], np.int32)
    for bit in gray:
        place = 2 * place + (place & 1 ^ bit)
    return place.astype(np.float64)
