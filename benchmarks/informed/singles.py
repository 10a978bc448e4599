"""Erasing what lies in single columns: the ends of ranges, the last digits, ripples and labels' shares."""

import numpy as np
import pyarrow as pa
from scipy.special import ndtri

from benchmarks.informed.leak import Leak, quantities
from ramark_spark.auditing.columns import floats, with_values
from ramark_spark.profile.cells import Cells, Floats, padded, rank_bounds, sorted_present
from ramark_spark.profile.marginals import Marginals

_LARGEST_PILE = 0.03
"""A keyed end holds at most 2% of a column, so a larger pile is the table's own."""
_JITTER = 1.5 / 255
"""Ranks move by about this much. A block of digits spans at most two of a column's 255 cells."""
_TREND_DEGREE = 5
_LEAST_TILT = 0.2


def spread_ends(table: pa.Table, random: np.random.Generator) -> pa.Table:
    """Turn a pile at either end of a column into a tail, which falls off as the values next to it do."""
    for name in (table.column_names[j] for j in quantities(table)):
        values = floats(table[name])
        ordered = sorted_present(values)
        # Counts stay positive, and shares stay shares.
        floor, ceiling = (0 if ordered[0] >= 0 else -np.inf), (1 if ordered[-1] <= 1 else np.inf)
        for inwards, bound in ((ordered, floor), (ordered[::-1], ceiling)):
            end, pile = inwards[0], np.flatnonzero(values == inwards[0])
            if 1 < len(pile) <= _LARGEST_PILE * len(ordered) and end != bound:
                # A pile sits at its tail's mean. An exponential tail starts one scale short of that, and
                # e times as many values lie beyond one scale more.
                scale = (end - inwards[round(len(pile) * np.e)]) / 2
                excess = scale * (random.exponential(size=len(pile)) - 1)
                if np.isfinite(room := bound - end):
                    excess = -room * np.expm1(-excess / room)
                values[pile] = (end + excess).round(_decimals(ordered))
        table = with_values(table, name, values)
    return table


def redraw_numbers(table: pa.Table, leak: Leak, tilts: Floats, random: np.random.Generator) -> pa.Table:
    """Give each number a fresh value of about its rank, which erases its digits.

    `tilts`, of shape (columns, 256), multiplies the share of each of the leak's cells.
    """
    for j in quantities(leak.table):
        values, cells = floats(table.column(j)), leak.cells[j]
        present = np.flatnonzero(~np.isnan(values))
        ranks = np.empty(len(present))
        ranks[np.lexsort((random.random(len(present)), values[present]))] = np.linspace(0, 1, len(present))
        ranks = 1 - np.abs(1 - np.abs(ranks + random.normal(0, _JITTER, len(ranks)) * _taper(ranks)))
        ranks = np.interp(ranks, rank_bounds(cells.mass * tilts[j, : len(cells.mass)]), cells.bounds)
        values[present] = _fresh_values(sorted_present(floats(leak.table.column(j))), cells, ranks)
        table = with_values(table, table.column_names[j], values)
    return table


def _fresh_values(ordered: Floats, cells: Cells, ranks: Floats) -> Floats:
    """Spread values evenly over each cell, since reusing the leak's own would keep some of their digits."""
    starts = np.rint(cells.bounds * len(ordered)).astype(np.intp)
    # The outermost cells have no digits, and are far from even.
    knots = np.unique(np.r_[: starts[1], starts[:-1], starts[1:] - 1, starts[-2] : len(ordered)])
    return np.interp(ranks * (len(ordered) - 1), knots, ordered[knots]).round(_decimals(ordered))


def _decimals(values: Floats) -> int:
    return next((count for count in range(12) if np.array_equal(values.round(count), values)), 12)


def _taper(ranks: Floats) -> Floats:
    """Ranks move less near the ends, where values lie far apart."""
    return (np.minimum(ranks, 1 - ranks) / (2 * _JITTER)).clip(max=1)


def counter_tilts(leak: Leak, in_ripples: float, in_shares: float, random: np.random.Generator) -> Floats:
    """Shape (columns, 256): factors for the cells' shares, in these multiples of the second layer's size.

    A ripple shows against a smooth density, and is cancelled. Nothing tells what a label's share should be,
    so shares are swamped at random.
    """
    numbers, tilts = quantities(leak.table), np.ones((len(leak.cells), 256))
    others = set(range(len(leak.cells))) - set(numbers)
    if not (layer := Marginals.fit(leak.cells, numbers, others, len(leak.table))):
        return tilts
    sizes = in_shares * random.choice([-1.0, 1.0], len(layer))
    for j in numbers:
        bits = layer.columns == j
        seen = layer.functions[bits] @ padded(leak.cells[j].mass * _roughness(leak.cells[j]))
        sizes[bits] = -in_ripples * np.tanh(2 * seen / layer.amplitudes[bits])
    np.add.at(tilts, layer.columns, (sizes * layer.amplitudes)[:, None] * layer.functions)
    return tilts.clip(_LEAST_TILT)


def _roughness(cells: Cells) -> Floats:
    """Each cell's log density, less a smooth trend; 0 in the outer two, which have no width."""
    inner = slice(1, -1)
    density = np.log(cells.mass[inner] / np.diff(cells.edges))
    trend = np.vander(ndtri(cells.bounds[:-1] + cells.mass / 2)[inner], _TREND_DEGREE + 1)
    weights = np.ones(len(density))
    for _ in range(4):  # Spikes are the table's own, and must not bend the trend.
        rough = density - trend @ np.linalg.lstsq(trend * weights[:, None], density * weights)[0]
        limit = 3 * np.median(np.abs(rough)) + 1e-9
        weights = 1 / np.hypot(1, rough / limit)
    return np.pad(rough.clip(-limit, limit), 1)
