"""MUSE (Fang et al. 2025): of m generated rows, the one whose values hash to the most 1-bits is kept.

Departures: The per-column score, hashing one of 32 quantile buckets and not the exact value. The z is taken
against the buckets' shares in unmarked rows.
"""

import numpy as np
import pyarrow as pa

from benchmarks.baselines.base import Baseline
from benchmarks.baselines.hashing import coin, digest, signed_sums
from ramark_spark.auditing.columns import Floats

BUCKETS = 32


class Muse(Baseline):
    title = "MUSE"
    ladder = (2, 3, 4, 8)  # candidates m for each row

    def release(self, owner: int, seed: bytes) -> pa.Table:
        rows, choices = self.provider.rows, int(self.strength)
        candidates = self.provider.sample(rows * choices, seed)
        ones = sum(
            1.0 * coin(self.provider.keys[owner], digest(j, self.provider.buckets(candidates, name, BUCKETS)))
            for j, name in self.present(candidates)
        )
        # Candidates are exchangeable, so giving a tie to the first is as good as drawing lots.
        return candidates.take(np.reshape(ones, (choices, rows)).argmax(axis=0) * rows + np.arange(rows))

    def scores(self, suspect: pa.Table, seed: bytes) -> Floats:
        reference, present = self.provider.reference, self.present(suspect)
        excess = np.zeros(len(self.provider.keys))
        for j, name in present:
            seen, usual = (
                np.bincount(self.provider.buckets(table, name, BUCKETS), minlength=BUCKETS)
                for table in (suspect, reference)
            )
            surplus = seen - usual * len(suspect) / len(reference)
            excess += signed_sums(self.provider.keys, digest(j, np.arange(BUCKETS)), surplus)
        variance = len(present) * len(suspect) * (1 + len(suspect) / len(reference))
        return excess / max(1, variance) ** 0.5
