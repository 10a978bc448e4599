"""B2Mark (Zheng et al. 2025): the carriers of a 1-bit are moved into green segments of their column.

Departures: Its numeric and multi-bit forms are joined, with a 64-bit message. Segments are cut at quantiles,
and the green share is that of unmarked rows. Columns pool their counts.
"""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from benchmarks.baselines.base import MESSAGE_BITS, MessageBaseline, replaced
from benchmarks.baselines.hashing import digest
from ramark_spark.auditing.columns import Floats, floats

GAP = 2
BIT_THRESHOLD = 3.0


class B2Mark(MessageBaseline):
    title = "B2Mark"
    ladder = (256, 64, 32, 16, 10, 6, 4)  # segments k

    def release(self, owner: int, seed: bytes) -> pa.Table:
        table, random, columns = self.original(seed), self.random(owner, seed), {}
        carries, bit = self._carriers(table)
        for j, name in self.present(table):
            bounds, green = self._segments(j, name)
            segment = self.provider.buckets(table, name, int(self.strength))
            middles, greens = (bounds[1:] + bounds[:-1]) / 2, np.flatnonzero(green)
            nearest = greens[np.abs(middles[:, None] - middles[greens]).argmin(axis=1)][segment]
            drawn = self.provider.ordered[name][random.integers(bounds[nearest], bounds[nearest + 1])]
            moves = carries & self.message(owner)[bit] & ~green[segment]
            columns[name] = np.where(moves, drawn, floats(table[name]))
        return replaced(table, columns)

    def decode(self, suspect: pa.Table, seed: bytes) -> NDArray[np.bool_]:
        excess, variance = np.zeros(MESSAGE_BITS), np.zeros(MESSAGE_BITS)
        if set(self.provider.identifying[:2]) <= set(suspect.column_names):
            carries, bit = self._carriers(suspect)
            for j, name in self.present(suspect):
                bounds, green = self._segments(j, name)
                share = np.diff(bounds)[green].sum() / bounds[-1]
                is_green = green[self.provider.buckets(suspect, name, int(self.strength))]
                excess += np.bincount(bit, carries * (is_green - share), MESSAGE_BITS)
                variance += np.bincount(bit, carries * share * (1 - share), MESSAGE_BITS)
        return excess > BIT_THRESHOLD * np.sqrt(variance)

    def _carriers(self, table: pa.Table) -> tuple[NDArray[np.bool_], NDArray[np.intp]]:
        digits = (_leading_digits(floats(table[name])) for name in self.provider.identifying[:2])
        identity = digest(self.provider.secret, *digits)
        return digest(identity, 0) % GAP == 0, (digest(identity, 1) % MESSAGE_BITS).astype(np.intp)

    def _segments(self, j: int, name: str) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
        """Where the segments meet among the reference's sorted values, and which are green."""
        ordered = self.provider.ordered[name]
        ends = np.searchsorted(ordered, self.provider.edges(name, int(self.strength)), side="right")
        order = np.random.default_rng([self.provider.secret, j]).permutation(len(ends) + 1)
        return np.r_[0, ends, len(ordered)], order < max(1, len(order) // 2)


def _leading_digits(values: Floats) -> NDArray[np.int64]:
    """The first two significant digits, with the sign."""
    magnitude = np.floor(np.log10(np.abs(np.where(values == 0, 1, values))))
    return np.trunc(values / 10 ** (magnitude - 1)).astype(np.int64)
