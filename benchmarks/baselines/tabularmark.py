"""TabularMark (Zheng et al. 2024): key cells are moved by an amount drawn from their green segments.

Departures: Owners share the key cells, a tenth of each marked column; the key makes one of each pair of 8
segments green. Rows are matched on the top 5 bits of five ranks, and unmatched ones are left out. Columns
pool their counts.
"""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from benchmarks.baselines.base import Baseline, replaced
from benchmarks.baselines.hashing import coin, digest, signed_sums
from ramark_spark.auditing.columns import Floats, floats

SEGMENTS = 8
KEY_CELL_SHARE = 0.1
MATCHED_COLUMNS = 5


class TabularMark(Baseline):
    title = "TabularMark"
    ladder = (0.05, 0.1, 0.25, 0.5, 1.0, 2.0, 4.0)  # largest move p, in deviations

    def release(self, owner: int, seed: bytes) -> pa.Table:
        table, random, columns = self.original(seed), self.random(owner, seed), {}
        for j, name in self.present(table):
            rows, values = self._key_rows(j), floats(table[name])
            pair = random.integers(SEGMENTS // 2, size=len(rows))
            segment = 2 * pair + coin(self.provider.keys[owner], digest(j, rows, pair))
            values[rows] += (segment + random.random(len(rows)) - SEGMENTS / 2) * self._width(name)
            columns[name] = values
        return replaced(table, columns)

    def scores(self, suspect: pa.Table, seed: bytes) -> Floats:
        original = self.original(seed)
        partner = self._partners(original, suspect)
        items, signs = [np.empty(0, np.uint64)], [np.empty(0)]
        for j, name in self.present(suspect):
            rows = self._key_rows(j)
            rows = rows[partner[rows] >= 0]
            move = floats(suspect[name])[partner[rows]] - floats(original[name])[rows]
            segment = np.floor(move / self._width(name) + SEGMENTS / 2).astype(np.int64)
            inside = (segment >= 0) & (segment < SEGMENTS)
            items.append(digest(j, rows, segment // 2)[inside])
            signs.append(2.0 * (segment[inside] % 2) - 1)
        weights = np.concatenate(signs)
        return signed_sums(self.provider.keys, np.concatenate(items), weights) / max(1, len(weights)) ** 0.5

    def _partners(self, original: pa.Table, suspect: pa.Table) -> NDArray[np.intp]:
        """For each original row, the first of the suspect's with its identity, or -1."""
        names = [name for name in self.provider.identifying if name in suspect.column_names][:MATCHED_COLUMNS]
        if not names or not len(suspect):
            return np.full(len(original), -1)
        wanted, found = (
            digest(*(self.provider.buckets(table, name, 32) for name in names))
            for table in (original, suspect)
        )
        identities, first = np.unique(found, return_index=True)
        place = np.searchsorted(identities, wanted).clip(max=len(first) - 1)
        return np.where(identities[place] == wanted, first[place], -1)

    def _key_rows(self, j: int) -> NDArray[np.int64]:
        rows = self.provider.rows
        return np.random.default_rng([self.provider.secret, j]).permutation(rows)[
            : int(KEY_CELL_SHARE * rows)
        ]

    def _width(self, name: str) -> float:
        return 2 * self.strength * self.provider.deviation(name) / SEGMENTS
