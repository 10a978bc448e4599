"""How many people stand behind a value. Where nobody recurs, each row counts as one person."""

import numpy as np

from ramark_spark.columns.column import Codes, Numbers
from ramark_spark.columns.grid import FULL_PRECISION, decimal_places

FEWEST_HOLDERS = 3  # a label or an exact number goes out only if this many people have it
TAIL_HOLDERS = 20  # the people at each end of a column whose values set the scale of its tail


def count_holders(codes: Codes, owners: Codes | None) -> Codes:
    """The distinct owners of each of the codes 0, 1, ... `owners` gives the person of every cell."""
    if owners is None or len(codes) == 0:
        return np.bincount(codes)
    people = int(owners.max()) + 1
    return np.bincount(np.unique(codes.astype(np.int64) * people + owners) // people)


def cap_extremes(numbers: Numbers, owners: Codes | None, bits: int) -> Numbers:
    """Pull in the values that set one or two people apart. `bits` is the width of a float.

    With x_k the greatest value of the k-th person from the top, nothing stays above x_3 + (x_3 - x_20), and
    likewise below. A common value at the very end, such as the sentinel 9999, stays and hides no outlier.
    """
    capped = numbers.copy()
    ascending = np.argsort(numbers, kind="stable")
    for order, sign in ((ascending[::-1], 1), (ascending, -1)):
        at_end = numbers[order] == numbers[order[0]]
        if len(_first_of_each(order[at_end], owners)) >= FEWEST_HOLDERS:
            order = order[~at_end]
        tail = numbers[_first_of_each(order, owners)[:TAIL_HOLDERS]].tolist()
        if len(tail) < 2 * FEWEST_HOLDERS:
            continue
        third, last = tail[FEWEST_HOLDERS - 1], tail[-1]
        cap = third + (third - last)
        if isinstance(cap, float):
            places = int(decimal_places(np.array([third, last]), bits).max())
            cap = round(cap, places) if places < FULL_PRECISION else cap
        if sign * tail[0] > sign * cap:
            capped[order[numbers[order] > cap if sign > 0 else numbers[order] < cap]] = cap
    return capped


def _first_of_each(rows: Codes, owners: Codes | None) -> Codes:
    """Each owner's first row among `rows`, in their order."""
    return rows if owners is None else rows[np.sort(np.unique(owners[rows], return_index=True)[1])]
