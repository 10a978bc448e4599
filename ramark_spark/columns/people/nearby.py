"""Stand-ins for birth dates, coordinates and other quantities: values from the same span that nobody has."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from ramark_spark.columns.column import Coder, Codes, Rows
from ramark_spark.columns.fresh import Maker
from ramark_spark.columns.grid import FULL_PRECISION, common_step, decimal_places
from ramark_spark.columns.numeric import Numeric, split_states
from ramark_spark.columns.people.stand_ins import private_random
from ramark_spark.columns.quantiles import Quantiles
from ramark_spark.columns.rarity import FEWEST_HOLDERS, cap_extremes

POOL = 4096
REDRAWS = 40
DATE64_STEP = 86_400_000


def fit_nearby(array: pa.Array, owners: Codes | None) -> Numeric:
    """A coder whose only values are the real ones, each moved by about a twentieth of their spread.

    A value that lands on a real one is moved again. It stays only if the real ones leave it no room.
    """
    states, numbers = split_states(array)
    real = np.unique(numbers)
    random = private_random(pa.array(real.astype(np.float64)))
    bits = array.type.bit_width
    capped = cap_extremes(numbers, None if owners is None else owners[states == 0], bits)
    centres = np.sort(capped)[((np.arange(POOL) + 0.5) * len(capped) / POOL).astype(np.int64)]
    low, high = np.quantile(centres.astype(np.float64), [0.1, 0.9])
    if real.dtype == np.float64:
        places = int(np.quantile(decimal_places(real[:1000], bits), 0.9, method="higher"))
        step = 10.0**-places if places < FULL_PRECISION else float(np.abs(real).max()) * 2.0**-22
    else:
        step = max(common_step(real), DATE64_STEP if array.type == pa.date64() else 1)
    reach = max((high - low) / 50 / step, 8)  # in steps; the two quantiles are 2.6 deviations apart
    least, greatest = centres[0], centres[-1]
    pool, pending = centres.copy(), np.arange(POOL)
    for _ in range(REDRAWS):
        moves = np.rint(random.normal(0, reach, len(pending))).astype(np.int64)
        moved = centres[pending] + moves.astype(centres.dtype) * step
        if real.dtype == np.float64:
            moved = moved.round(places) if places < FULL_PRECISION else moved
            moved = moved.astype(f"f{bits // 8}").astype(np.float64)
        inside = ((moved >= least) & (moved <= greatest)) | (greatest - least < 8 * reach * step)
        pool[pending[inside]] = moved[inside]
        pending = pending[np.isin(pool[pending], real)]
    if len(pending) < POOL // 2:
        pool = np.delete(pool, pending)
    quantiles = Quantiles.fit(np.repeat(pool, FEWEST_HOLDERS), array.type)  # all of them point masses
    return Numeric(array.type, np.flatnonzero(np.bincount(states)), quantiles)


@dataclass(frozen=True)
class Drawn(Maker):
    """Values of a continuous coder at ranks that follow from the row's number, so that they can recur."""

    coder: Coder

    def make(self, rows: Rows) -> pa.Array:
        return self.coder.decode(
            rows.unique(52).astype(np.float64) / 2**52, np.zeros(rows.count, np.int64), rows
        )
