"""Choosing a model's ends: those with room for a keyed cut that costs the table little."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from ramark_spark.columns.quantiles import float_grid
from ramark_spark.profile.cells import Floats, Indices
from ramark_spark.profile.origin import OfModel
from ramark_spark.profile.profile import Profile
from ramark_spark.schemes.spread.layers.ends.code import BALANCED_ROWS, End, cut_rows, outermost_first
from ramark_spark.schemes.spread.layers.generators import GeneratorKind
from ramark_spark.tables.columns import is_text
from ramark_spark.tables.numbers import number_reader

_SHARE, _FEWEST_PEOPLE, _MOST_SHARE = 0.009, 25, 0.02
"""A cut takes about the first share, unless that is too few people. A VAE forgets a smaller heap."""
_SCARCE_BITS, _DEEPER = 56, 0.016
"""A table with fewer bits needs nearly all of its cuts repeated, and a cut of this share is so more often."""
_OUTERMOST, _FLOOR = 0.45, 3
"""The outermost cut takes this part of the innermost's rows. So many times those rows may be moved."""
_SHALLOW, _ABRUPT, _ENOUGH_BITS = 0.28, 0.03, 10
"""This part of the share serves where the tail is under so many deviations long, and has so many bits."""
_FEWEST_BITS, _MOST_BITS, _AMPLE_BITS = 3, 16, 112
_MOST_ROWS = 0.05
"""At most this share of the rows has a cut cell, which adds about half as much to a classifier's AUC."""
_MOST_VARIANCE, _MOST_MOVE = 0.08, 0.0007
"""A cut may take so much of a column's variance, and move its mean by so many deviations."""
_BOUND_HOLDERS = 2.2
"""An extreme that more people have is a natural bound."""
_HEAP, _LONE_HEAP, _TOWERING = 0.003, 0.0005, 10
"""A value may be a sentinel if it has the first share, or the second and so many times its neighbours'."""
_SIGNIFICANT_DIGITS, _MOST_SPARSITY = 6, 10.0
_TRIAL_ROWS = 32_768
_HOUR, _HOURS_A_WEEK, _QUIET = 3600, 168, 0.05
"""No cut lies in an hour of the week that has under this share of the rows of an average hour in use."""


def of_model(profile: Profile, origin: OfModel) -> list[End]:
    ends = _at_most(_SHARE, profile, origin)
    if 0 < _bits(ends) < _SCARCE_BITS:
        deeper = _at_most(_DEEPER, profile, origin)
        ends = deeper if _bits(deeper) >= 0.9 * _bits(ends) else ends
    return sorted(ends, key=lambda end: (end.place, end.side))


def _bits(ends: Sequence[End]) -> int:
    return sum(end.bits for end in ends)


def _at_most(share: float, profile: Profile, origin: OfModel) -> list[End]:
    """Take the best ends first, while there is room."""
    # A cut coordinate or code would be a wrong one, and SDV makes those up anyway.
    places = np.flatnonzero(GeneratorKind.SDV_TVAE.columns_of(profile)).tolist()
    found = [entry for j in places for entry in _of_column(profile, origin, j, share)]
    chosen: list[End] = []
    is_cut = np.zeros(len(origin.values[0][:_TRIAL_ROWS]), bool)
    for end, _ in sorted(found, key=lambda entry: -entry[1]):
        with_it = is_cut.copy()
        with_it[end.rows_to_cut(origin.values[end.place][:_TRIAL_ROWS], end.cut(2 ** (end.bits - 1)))] = True
        has_room = with_it.mean() <= _MOST_ROWS and _bits(chosen) < _AMPLE_BITS
        together = [*chosen, end]
        if has_room and _lands(together, profile, origin) and _spares_followers(together, profile, origin):
            chosen, is_cut = together, with_it
    return chosen


def _of_column(profile: Profile, origin: OfModel, j: int, share: float) -> Iterator[tuple[End, float]]:
    """Yield the column's ends that may be cut, each with its merit."""
    column, values = profile.columns[j], origin.values[j]
    kind = origin.trial[column.name].type
    is_quantity = column.labels is None and not is_text(kind) and column.name not in origin.packed
    if not is_quantity or np.any(np.abs(values) > 1e15):
        return
    present = float(np.mean(~np.isnan(values)))
    share = max(share, _FEWEST_PEOPLE / max(1.0, present * (origin.people or origin.rows)))
    for side in (-1, 1) if share <= _MOST_SHARE else ():
        ordered = outermost_first(values, side)
        if np.count_nonzero(ordered == ordered[0]) >= _BOUND_HOLDERS * len(values) / origin.rows:
            continue
        tail, deviation = ordered[: int(share * len(ordered))], float(ordered.std())
        if (lost := share * float(tail.var()) / deviation**2) > _MOST_VARIANCE:
            continue
        is_abrupt = tail.mean() - tail[-1] < _ABRUPT * deviation
        end = _end(j, side, ordered, _SHALLOW * share, kind) if is_abrupt else None
        if not (end and end.bits >= _ENOUGH_BITS):
            end = _end(j, side, ordered, share, kind)
        if end and _move(end, values[:_TRIAL_ROWS]) <= _MOST_MOVE * deviation:
            yield end, end.bits / (1 + 3 * lost / _MOST_VARIANCE)


def _end(j: int, side: int, ordered: Floats, share: float, kind: pa.DataType) -> End | None:
    """Lay cuts on the column's grid, outward from the mean of the outer `share` of its values."""
    count = max(3, int(share * len(ordered)))
    inner, outer = float(ordered[:count].mean()), float(ordered[: int(_OUTERMOST * count)].mean())
    distinct, counts = np.unique(ordered[: 8 * count], return_counts=True)
    heap = np.clip(_TOWERING * np.quantile(counts, 0.9), _LONE_HEAP * len(ordered), _HEAP * len(ordered))
    floor = float(distinct[counts >= heap].max(initial=ordered[_FLOOR * count]))
    places, step = float_grid(distinct, 32 if kind == pa.float32() else 64)
    finer = 0  # the grid's decimals that the cuts do without
    # They outlive single precision, unless that would take them off a grid such as that of 0.99 or 0.25.
    if pa.types.is_floating(kind) and step == 1:
        whole = math.floor(math.log10(max(abs(inner), abs(outer)) or 1)) + 1
        finer = int(np.clip(places + whole - _SIGNIFICANT_DIGITS, 0, places))
    elif pa.types.is_temporal(kind):
        finer = places
    scale = 10.0 ** (places - finer)
    step, anchor = (1.0, 0.0) if finer else (step, float(np.rint(ordered[count] * scale)))
    first = anchor + math.ceil((inner * scale - anchor) / step) * step
    room = (outer * scale - first) // step + 1
    if room < 2**_FEWEST_BITS or inner <= floor or abs(outer * scale) > 2**52:
        return None
    bits = min(_MOST_BITS, int(math.log2(room)))
    spacing, remoteness = room // 2**bits, float((inner - np.median(ordered)) / ordered.std())
    sparsity = min(spacing * 10.0**finer, _MOST_SPARSITY)
    end = End(j, side, bits, first, step * spacing, scale, sparsity, share, remoteness, floor)
    return _in_working_hours(end, ordered) if pa.types.is_timestamp(kind) or pa.types.is_date(kind) else end


def _in_working_hours(end: End, ordered: Floats) -> End | None:
    """Keep the cuts off nights and weekends, if the column has none. Their longest run stays."""

    def hours(outward: Floats) -> Indices:
        return (end.side * outward // _HOUR % _HOURS_A_WEEK).astype(np.intp)

    counts = np.bincount(hours(ordered), minlength=_HOURS_A_WEEK)
    cuts = (end.first + np.arange(2**end.bits) * end.stride) / end.scale
    is_usual = counts[hours(cuts)] >= _QUIET * counts[counts > 0].mean()
    bounds = np.flatnonzero(np.diff(is_usual, prepend=False, append=False)).reshape(-1, 2)
    start, stop = max(bounds.tolist(), key=lambda run: run[1] - run[0], default=(0, 0))
    if stop - start < 2**_FEWEST_BITS:
        return None
    return replace(end, bits=int(math.log2(stop - start)), first=end.first + start * end.stride)


def _move(end: End, values: Floats) -> float:
    """Return how far the innermost cut moves the mean. A sentinel may leave too few rows to make up."""
    moves = end.cut(0) - end.side * values[end.rows_to_cut(values, end.cut(0))]
    return abs(float(moves.sum())) / max(1, int(np.isfinite(values).sum()))


def _outer_cuts(ends: Sequence[End]) -> list[list[tuple[End, float]]]:
    """Return all the innermost cuts, and all the outermost."""
    return [[(end, end.cut(index * (2**end.bits - 1))) for end in ends] for index in (0, 1)]


def _lands(ends: Sequence[End], profile: Profile, origin: OfModel) -> bool:
    """Say whether the rules let every one of these cuts be made, at its innermost and its outermost."""
    for cuts in _outer_cuts(ends):
        asked = cut_rows(cuts, profile.columns, origin.trial)
        after = origin.rewritten(asked)
        for end, cut in cuts:
            own = after[end.place] * end.side
            is_asked = asked[profile.names[end.place]] == end.side * cut
            missed = np.array([end.index(value) != end.index(cut) for value in own[is_asked | (own > cut)]])
            if missed.any():
                return False
    return True


def _spares_followers(ends: Sequence[End], profile: Profile, origin: OfModel) -> bool:
    """Say whether the columns that rules compute from these keep their labels, and their means in each block.

    A cut keeps its own column's total, but not that of a ratio, a product or a band of it.
    """
    if origin.followed is None:
        return True
    for cuts in _outer_cuts(ends):
        after = origin.followed(asked := cut_rows(cuts, profile.columns, origin.trial))
        for name in after.column_names:
            old, new = origin.trial[name], after[name]
            if name in asked or new.equals(old):
                continue
            if is_text(old.type) or not (read := number_reader(old)):
                return False
            before = np.where(np.isfinite(read(old)), read(old), np.nan)
            starts = np.arange(0, len(before), BALANCED_ROWS)
            moves = np.add.reduceat(np.nan_to_num(read(new) - before), starts)
            present = np.count_nonzero(~np.isnan(before)) / len(starts)
            if present and np.abs(moves).max() > 2 * _MOST_MOVE * present * np.nanstd(before):
                return False
    return True
