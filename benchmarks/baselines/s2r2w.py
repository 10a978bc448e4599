"""S2R2W (Li et al. 2022): 1-bits move a digit halfway to an anchor, and a record shows which moved.

Departures: Made for integers; here it moves one digit of a real value. A row's identity is the top 10 bits of
one attribute's rank. Owners share the carriers and differ in a 64-bit message. Columns pool votes.
"""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from benchmarks.baselines.base import MESSAGE_BITS, MessageBaseline, replaced
from benchmarks.baselines.hashing import Words, digest
from ramark_spark.auditing.columns import floats

ANCHOR = 5
GAP = 2
"""One identity in this many is a carrier."""


class S2r2w(MessageBaseline):
    title = "S2R2W"
    ladder = (0.003, 0.01, 0.03, 0.1, 0.2, 0.4)  # unit of the marked digit, in deviations

    def release(self, owner: int, seed: bytes) -> pa.Table:
        table, columns = self.original(seed), {}
        for j, name in self.present(table):
            _, carries, bit = self._carriers(table, j)
            units = self._units(table, name)
            move = (_halfway(units) - units) * (carries & self.message(owner)[bit])
            columns[name] = floats(table[name]) + move * self._unit(name)
        return replaced(table, columns)

    def decode(self, suspect: pa.Table, seed: bytes) -> NDArray[np.bool_]:
        original, votes = self.original(seed), np.zeros(MESSAGE_BITS)
        if self.provider.identifying[0] in suspect.column_names:
            for j, name in self.present(suspect):
                known, before = self._carriers(original, j)[0], self._units(original, name)
                identity, carries, bit = self._carriers(suspect, j)
                seen = digest(identity, self._units(suspect, name))
                moved, unmoved = (np.isin(seen, digest(known, units)) for units in (_halfway(before), before))
                votes += np.bincount(bit, carries * (1.0 * moved - unmoved), MESSAGE_BITS)
        return votes >= 0

    def _carriers(self, table: pa.Table, j: int) -> tuple[Words, NDArray[np.bool_], NDArray[np.intp]]:
        identity = digest(
            self.provider.secret, j, self.provider.buckets(table, self.provider.identifying[0], 1024)
        )
        return identity, digest(identity, 0) % GAP == 0, (digest(identity, 1) % MESSAGE_BITS).astype(np.intp)

    def _unit(self, name: str) -> float:
        return self.strength * self.provider.deviation(name)

    def _units(self, table: pa.Table, name: str) -> NDArray[np.int64]:
        # To the nearest unit, so that a point mass at zero does not sit on a boundary.
        return np.rint(floats(table[name]) / self._unit(name)).astype(np.int64)


def _halfway(units: NDArray[np.int64]) -> NDArray[np.int64]:
    digit = units % 10
    return units - digit + (digit + ANCHOR) // 2
