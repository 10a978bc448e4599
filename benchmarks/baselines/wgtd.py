"""WGTD (He et al. 2024): every value is moved into the nearest of the key's green intervals.

Departures: Intervals are scaled to each column's deviation, 32 pairs a column, so that 100,000 keys differ.
The score is the z of the green share.
"""

import numpy as np
import pyarrow as pa

from benchmarks.baselines.base import Baseline, replaced
from benchmarks.baselines.hashing import coin, digest, signed_sums
from ramark_spark.auditing.columns import Floats, floats

PAIRS = 32


class Wgtd(Baseline):
    title = "WGTD"
    ladder = (0.001, 0.003, 0.01, 0.03, 0.06, 0.12, 0.25)  # width of an interval, in deviations

    def release(self, owner: int, seed: bytes) -> pa.Table:
        table, random, columns = self.original(seed), self.random(owner, seed), {}
        for j, name in self.present(table):
            upper_is_green = coin(self.provider.keys[owner], digest(j, np.arange(PAIRS)))
            position = self._position(table, name)
            own = np.floor(position).astype(np.int64)
            nearby = own[:, None] + np.arange(-1, 2)  # a value's own pair always holds a green interval
            green = upper_is_green[nearby // 2 % PAIRS] == nearby % 2
            distance = np.where(green, np.abs(nearby + 0.5 - position[:, None]), np.inf)
            chosen = own - 1 + distance.argmin(axis=1)
            drawn = (chosen + random.random(len(own))) * self._width(name)
            columns[name] = np.where(chosen == own, floats(table[name]), drawn)
        return replaced(table, columns)

    def scores(self, suspect: pa.Table, seed: bytes) -> Floats:
        present = self.present(suspect)
        excess = np.zeros(len(self.provider.keys))
        for j, name in present:
            interval = np.floor(self._position(suspect, name)).astype(np.int64) % (2 * PAIRS)
            lower, upper = np.bincount(interval, minlength=2 * PAIRS).reshape(PAIRS, 2).T
            excess += signed_sums(self.provider.keys, digest(j, np.arange(PAIRS)), 1.0 * upper - lower)
        return excess / max(1, len(present) * len(suspect)) ** 0.5

    def _width(self, name: str) -> float:
        return self.strength * self.provider.deviation(name)

    def _position(self, table: pa.Table, name: str) -> Floats:
        return floats(table[name]) / self._width(name)
