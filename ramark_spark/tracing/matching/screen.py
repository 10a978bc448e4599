"""Ruling data sets out from their outlines, before any profile is loaded.

It asks what `search` asks, of all data sets at once: names, then single columns, then dependencies. Each
answer is rough, and errs towards letting a data set through. No key takes part.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ramark_spark.profile.cells import Floats, Indices
from ramark_spark.profile.compiled import compiled
from ramark_spark.profile.profile import Column
from ramark_spark.tracing.matching.assignment import ENOUGH_EVIDENCE, FORBIDDEN
from ramark_spark.tracing.matching.dependencies import COMMONEST, Resemblance, tolerance, variance_of
from ramark_spark.tracing.matching.marginals import chance_gap, gain_of_codes, gains_of_gaps, tail_ends
from ramark_spark.tracing.matching.names import plain_name, possible_namesakes, sides
from ramark_spark.tracing.matching.outline import POINTS, Outline
from ramark_spark.tracing.matching.ties import Ties
from ramark_spark.tracing.sample import ReadColumn, Sample

_EDGES, _SHARES = 32, 32
"""So many of a column's edges, or of its commonest codes, are compared."""
_STARTS = 96
_WIDEST = 256
"""Of a wider table's columns, only those whose values fit best are tried for their dependencies."""
_SLACK = 0.1
"""A greedy pairing may leave this share more of the dependencies unexplained than the best one may."""


class Screen:
    def __init__(self, outlines: Sequence[Outline]) -> None:
        self._outlines = outlines
        originals = [column for outline in outlines for column in outline.columns]
        self._spans = [slice(*ends) for ends in pairwise(np.cumsum([0, *(len(o.columns) for o in outlines)]))]
        self._cells = np.array([len(column.cells.mass) for column in originals])
        self._has_labels = np.array([column.labels is not None for column in originals])
        self._quantiles = np.stack([column.quantiles for column in originals])
        self._ends = np.ascontiguousarray(tail_ends(self._quantiles.T).transpose(2, 0, 1))
        self._coded = np.flatnonzero(self._has_labels | (self._cells <= COMMONEST))
        nulls = np.concatenate([outline.null_shares for outline in outlines])
        self._shares = np.array([_with_and_without_null(originals[j], nulls[j]) for j in self._coded])
        self._by_label = defaultdict(list)
        for j in self._coded:
            for label in originals[j].labels or ():
                self._by_label[label].append(j)
        self._names = [{plain_name(column.name) for column in outline.columns} for outline in outlines]

    def passed(self, sample: Sample, given: Collection[str] = ()) -> list[int]:
        """The places of the data sets that the sample may come from. A user named the `given` columns."""
        names = [name for name in sample.table.column_names if sample.numbers(name) or sample.levels(name)]
        if len(names) < 2:
            return []
        suspect = _Suspect(sample, names, *self._marginal_gains(sample, names))
        namesakes = frozenset[str]().union(*map(possible_namesakes, names))
        passed = []
        for place, (outline, span) in enumerate(zip(self._outlines, self._spans, strict=True)):
            named: set[int] = set()
            if not self._names[place].isdisjoint(namesakes):
                named = named.union(*sides(names, dict(enumerate(outline.columns)), sample.group_of))
            if any(c.name in given for c in outline.columns) or suspect.resembles(outline, span, named):
                passed.append(place)
        return passed

    def _marginal_gains(self, sample: Sample, names: list[str]) -> tuple[Floats, NDArray[np.bool_]]:
        """Shape (all originals, names): nats, and whether the very values agree."""
        gains = np.full((len(self._cells), len(names)), FORBIDDEN)
        is_plain = np.zeros(gains.shape, bool)
        for s, name in enumerate(names):
            if column := sample.numbers(name):
                same_units, lined_up = _gaps(self._quantiles, self._ends, *_thinned(column))
                chance, cells = np.array(chance_gap(column)), np.array(len(column.cells.mass))
                found = gains_of_gaps(same_units, lined_up, chance, cells, self._cells)
                gains[:, s] = np.where(self._has_labels, FORBIDDEN, found)
                is_plain[:, s] = (same_units < 0.05) & (gains[:, s] > ENOUGH_EVIDENCE)
            if len(self._coded) and (levels := sample.levels(name)):
                self._add_codes(levels, gains[:, s], is_plain[:, s])
        return gains, is_plain

    def _add_codes(self, levels: ReadColumn, gains: Floats, is_plain: NDArray[np.bool_]) -> None:
        coded, count = self._coded, len(levels.codes)
        gaps = np.abs(self._shares - _summed_shares(levels.cells.mass))[:, :, :count].max(axis=2).min(axis=1)
        could_be = count <= 1.2 * self._cells[coded] + 1
        gains[coded] = np.maximum(
            gains[coded], np.where(could_be, gain_of_codes(gaps, levels) - 1, FORBIDDEN)
        )
        holders = np.array([j for code in levels.codes for j in self._by_label.get(code, ())], np.intp)
        has_the_labels = np.bincount(holders, minlength=len(gains))[coded] >= 2
        agreeing = coded[has_the_labels & (gaps < 0.1)]
        gains[coded[has_the_labels]] = gains[coded[has_the_labels]].clip(0)
        gains[agreeing], is_plain[agreeing] = gains[agreeing].clip(2 * ENOUGH_EVIDENCE), True


class _Suspect:
    def __init__(self, sample: Sample, names: list[str], gains: Floats, is_plain: NDArray[np.bool_]) -> None:
        self._sample, self._gains, self._is_plain = sample, gains, is_plain
        self._width = sum(name not in sample.group_of for name in names)
        self._tried = np.sort(np.argsort(-gains.max(axis=0), kind="stable")[:_WIDEST])
        self._names = [names[s] for s in self._tried]

    @cached_property
    def _ties(self) -> Ties:
        return Ties.of_sample(self._sample, self._names, True)

    @cached_property
    def _seen(self) -> Floats:
        return np.ascontiguousarray(self._ties.as_seen().transpose(0, 2, 1))

    def resembles(self, outline: Outline, span: slice, named: set[int]) -> bool:
        def count(fits: NDArray[np.bool_]) -> int:
            """Return an upper bound on the number of columns that fit or are named."""
            originals = named.union(np.flatnonzero(fits.any(axis=1)).tolist())
            return min(len(originals), len(named) + int(fits.any(axis=0).sum()))

        gains, rows = self._gains[span], self._sample.table.num_rows
        if count(self._is_plain[span]) >= 2:
            return True
        expected = np.ascontiguousarray(outline.ties.as_expected(rows).transpose(0, 2, 1))
        places, picks = _greedy_pairing(gains[:, self._tried], expected, self._seen)
        if count(gains > ENOUGH_EVIDENCE) >= max(3, (len(places) - 2) / 2):
            return True
        theirs, own = np.ix_(places, places), np.ix_(picks, picks)
        signed, strength = outline.ties.signed[theirs], outline.ties.strength[theirs]
        by_strength = outline.ties.by_strength[theirs]
        misfit = np.where(
            by_strength,
            np.square(strength - self._ties.strength[own]),
            np.square(signed - self._ties.signed[own]).sum(axis=2),
        )
        unit = 2 * variance_of(rows)  # each pair appears twice
        size = (np.square(signed).sum() + np.square(strength).sum()) / unit
        chance = 2 * len(places) ** 2 - 1.5 * by_strength.sum()  # a strength is one number, not four
        unexplained = Resemblance(size, 0, misfit.sum() / unit, chance).unexplained
        allowed = tolerance(len(places), len(outline.columns), self._width)
        return len(places) > 3 and unexplained < allowed * (1 + _SLACK)


def _summed_shares(mass: Floats) -> Floats:
    return np.cumsum(np.pad(np.sort(mass)[::-1], (0, _SHARES))[:_SHARES])


def _with_and_without_null(original: Column, nulls: float) -> list[Floats]:
    mass = original.cells.mass
    return [_summed_shares(mass), _summed_shares(np.append(mass * (1 - nulls), nulls))]


def _thinned(column: ReadColumn) -> tuple[Floats, Floats, Floats]:
    """Return some of a column's edges, their ranks, and its `tail_ends`."""
    cells = column.cells
    some = np.unique(np.linspace(0, len(cells.edges) - 1, _EDGES).round().astype(np.intp))
    return cells.edges[some], cells.bounds[1:-1][some], tail_ends(column.ordered)


@compiled
def _gaps(
    quantiles: Floats, ends: Floats, edges: Floats, ranks: Floats, own_ends: Floats
) -> tuple[Floats, Floats]:
    """Return at most what `SuspectCdfs.gaps` gives, for one column beside every original."""
    gaps = np.ones((2, len(quantiles)))
    for j in range(len(quantiles)):
        gaps[0, j] = _largest_gap(quantiles[j], edges, ranks, 0.0, 0.0, 1.0)
        for tail in range(len(own_ends)):
            (low, high), (own_low, own_high) = ends[j, tail], own_ends[tail]
            scale = (high - low) / (own_high - own_low)
            if 0 < scale < np.inf:
                gaps[1, j] = _largest_gap(quantiles[j], edges, ranks, low, own_low, scale)
                break
    return gaps[0], gaps[1]


@compiled
def _largest_gap(
    quantiles: Floats, edges: Floats, ranks: Floats, low: float, own_low: float, scale: float
) -> float:
    below, gap = 0, 0.0
    for i in range(len(edges)):
        while below < POINTS and quantiles[below] < low + (edges[i] - own_low) * scale:
            below += 1
        gap = max(gap, abs(below / POINTS - ranks[i]))
    return max(0.0, gap - 1 / POINTS)


@compiled
def _greedy_pairing(marginal: Floats, expected: Floats, seen: Floats) -> tuple[Indices, Indices]:
    """A quick `Assignment`: from each of some likely first pairings, add the one that gains most, and so on.

    `expected` and `seen` have their channels in the middle.
    """
    count, width = marginal.shape
    promise = np.empty(marginal.shape)
    for j in range(count):  # a column that is strongly tied, and about as strongly as its partner
        for s in range(width):
            own, theirs = np.square(seen[s, :4]).sum(), -expected[j, -1].sum()
            promise[j, s] = marginal[j, s] + np.log1p(theirs) + np.log1p(10 * own)
    best, best_pairs = -np.inf, np.empty((2, 0), np.intp)
    pairs, gains = np.empty((2, min(count, width)), np.intp), np.empty(marginal.shape)
    for start in np.argsort(-promise.ravel())[:_STARTS]:
        gains[:] = marginal
        (j, s), paired, total = divmod(start, width), 0, 0.0
        while gains[j, s] > (ENOUGH_EVIDENCE if paired else FORBIDDEN):
            pairs[0, paired], pairs[1, paired] = j, s
            paired, total = paired + 1, total + gains[j, s] - ENOUGH_EVIDENCE
            gains[j], gains[:, s] = 2 * FORBIDDEN, 2 * FORBIDDEN
            for k in range(count):
                target = gains[k]
                for channel in range(expected.shape[1]):
                    weight, source = expected[j, channel, k], seen[s, channel]
                    if weight:
                        for t in range(width):
                            target[t] += weight * source[t]
            j, s = divmod(np.argmax(gains), width)
        if total > best:
            best, best_pairs = total, pairs[:, :paired].copy()
    return best_pairs[0], best_pairs[1]
