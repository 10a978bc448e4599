"""This module cuts a column's sorted values into point masses and short runs of rare values."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ramark_spark.columns.column import Codes, Floats, Numbers
from ramark_spark.columns.grid import differences
from ramark_spark.columns.rarity import FEWEST_HOLDERS

MAX_POINT_MASSES = 8192
RUNS = 2048
MIN_RUN_ROWS = 4
VOID = 16  # a gap this many times wider than those around it stays empty
ALMOST_HALF = 0.4999873  # neighbours share a gap without meeting, and end on no round number


@dataclass(frozen=True)
class Segments:
    """Segment s covers values[first[s]] - below[s] to values[last[s]] + above[s]. No two overlap."""

    first: Codes
    last: Codes
    below: Floats
    above: Floats
    rows: Codes
    is_mass: NDArray[np.bool_]
    rare: Numbers  # the values outside point masses


def cut_segments(values: Numbers, counts: Codes, holders: Codes) -> Segments:
    """Cut up sorted, distinct `values`. Each is in `counts` rows, which belong to `holders` people."""
    is_mass = _point_masses(holders)
    if values.dtype == np.float64:
        half_gaps = np.diff(values / 2)  # halved first, or the widest floats overflow
    else:
        half_gaps = differences(values).astype(np.float64) / 2
    usual = _local_median(half_gaps)
    is_void = half_gaps / VOID > usual

    # A value reaches halfway to its neighbours. Into a void it reaches as far as is usual there, or
    # further if it is an outlier, so that outliers too are blurred.
    nearest = np.minimum(np.r_[np.inf, half_gaps], np.r_[half_gaps, np.inf])
    shared = half_gaps * (2 * ALMOST_HALF)
    below = np.r_[0, np.where(is_void, np.maximum(usual, nearest[1:] / 2), shared)]
    above = np.r_[np.where(is_void, np.maximum(usual, nearest[:-1] / 2), shared), 0]
    below[is_mass] = above[is_mass] = 0

    run = np.searchsorted(_run_starts(int(counts.sum())), np.cumsum(counts) - counts, side="right")
    breaks = is_mass[1:] | is_mass[:-1] | is_void | (np.diff(run) > 0)
    first = np.flatnonzero(np.r_[True, breaks])
    last = np.r_[first[1:], len(values)] - 1
    rows = np.add.reduceat(counts, first)
    return Segments(first, last, below[first], above[last], rows, is_mass[first], values[~is_mass])


def _point_masses(counts: Codes) -> NDArray[np.bool_]:
    is_mass = counts >= FEWEST_HOLDERS
    if is_mass.sum() > MAX_POINT_MASSES:
        is_mass[np.argsort(-counts, kind="stable")[MAX_POINT_MASSES:]] = False
    return is_mass


def _local_median(gaps: Floats, block: int = 16) -> Floats:
    if len(gaps) == 0:
        return gaps
    blocks = np.pad(gaps, (0, -len(gaps) % block), mode="symmetric").reshape(-1, block)
    return np.repeat(np.sort(blocks, axis=1)[:, block // 2], block)[: len(gaps)]


def _run_starts(rows: int) -> Codes:
    """Return where runs start. They are equal in the middle, and shrink where the tails bend fastest."""
    longest = max(MIN_RUN_ROWS, rows // RUNS)
    starts = [0]
    while starts[-1] < rows // 2:
        starts.append(starts[-1] + min(longest, 1 + starts[-1] // 8))
    lower = np.array(starts[:-1], dtype=np.int64)
    return np.concatenate([lower, [rows // 2], rows - lower[::-1]])
