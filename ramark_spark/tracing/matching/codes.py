"""Which of a column's codes stands for which category.

A code is told by its share of the rows, and by how the other columns are distributed among its rows. The
second tells apart categories of equal shares. Until another column's own codes are known, its distributions
are compared in sorted order.
"""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from ramark_spark.profile.cells import NULL, Floats, Indices
from ramark_spark.profile.profile import Column
from ramark_spark.tables.labels import MOST_LABELS
from ramark_spark.tracing.matching.content import null_share
from ramark_spark.tracing.matching.dependencies import BANDS, LOOSE, Levels, Resemblance, joint_counts
from ramark_spark.tracing.matching.marginals import gap_of_shares
from ramark_spark.tracing.matching.ties import is_categorical
from ramark_spark.tracing.sample import (
    FEW_NUMBERS,
    Aligned,
    ReadColumn,
    Reader,
    Sample,
    could_stand_for,
    thinned,
)

_REFERENCE_ROWS = 32_768
_AMPLE_ROWS = 2000
"""More rows than this do not pin a code's distributions further: the mark itself moves them as much."""
_UNKNOWN = -1
_NEVER = 1e9
_CLEAR_NATS = 4.0
_UNLISTED_SWING, _RARE = 4, 0.02
"""A part of a table may have so many times the whole's share of unlisted labels, if each is this rare."""


@dataclass(frozen=True)
class Recoded:
    """Reads a code as the value that it stands for."""

    places: Reader
    values: tuple[float, ...]

    def __call__(self, column: pa.Array | pa.ChunkedArray) -> Floats:
        return self.of_places(self.places(column))

    def of_places(self, places: Floats) -> Floats:
        return np.append(self.values, np.nan)[np.nan_to_num(places, nan=-1).astype(np.intp)]


@dataclass(frozen=True)
class Decoding:
    aligned: Aligned
    recoded: list[int]
    """The data set's columns whose codes were worked out."""
    unsure: list[int]
    """These are the recoded columns in which other meanings would fit about as well."""


@dataclass
class _Variable:
    """A matched column as levels, in the suspect and in the reference. The last level of each is null."""

    own: Levels
    theirs: Levels
    shape: tuple[int, int]
    meaning: Indices | None
    """This gives the reference's level for each of the suspect's levels but null."""
    levels: ReadColumn | None = None
    """This is the column read as levels. It is set only if their meaning is open to question."""
    face_value: Indices | None = None
    """What the levels mean if they are read as they stand."""
    is_partial: bool = False
    """If this is set, the levels that have a face value keep it."""
    trust: float = 0.5
    """The share of the face value's cost that other meanings have to save."""


def decode(sample: Sample, aligned: Aligned) -> Decoding:
    variables = [_variable(sample, aligned, i) for i in range(len(aligned.kept))]
    costs = {i: _Costs(variables, i) for i, variable in enumerate(variables) if variable.levels}

    pending = [i for i in costs if variables[i].meaning is None]
    # Numbers of equal shares look right in any order, so they are suspect when the table does not.
    numbered = [i for i in costs if not aligned.originals[i].labels and is_categorical(aligned.originals[i])]
    if numbered and (pending or Resemblance.of(aligned).unexplained > LOOSE):
        pending += [i for i in numbered if i not in pending and not variables[i].is_partial]
    for i in pending:
        variables[i].meaning, variables[i].trust = None, 0.1
    while pending:  # the column whose codes are clearest goes first, and then helps with the rest
        trials = {i: costs[i].best() for i in pending}
        pending.sort(key=lambda i: costs[i].unsure_share(*trials[i]))
        for i in pending[: (count := 1 + len(pending) // 8)]:
            variables[i].meaning = costs[i].best()[1]
        del pending[:count]
    unsure: dict[int, bool] = {}
    for _ in range(4):
        changed = False
        for i, each in costs.items():
            cost, meaning = each.best()
            changed |= bool(np.any(meaning != variables[i].meaning))
            variables[i].meaning, unsure[i] = meaning, each.unsure_share(cost, meaning) > 0.2
        if not changed:
            break

    columns, recoded = list(aligned.columns), []
    for i in costs:
        levels, found, face_value = variables[i].levels, variables[i].meaning, variables[i].face_value
        if levels and found is not None and (face_value is None or not np.array_equal(found, face_value)):
            values = np.append(_values(aligned.originals[i]), [np.nan, np.nan])[found]
            reader = Recoded(levels.reader, tuple(values.tolist()))
            if (column := ReadColumn(levels.name, reader, reader.of_places(levels.values))).varies:
                columns[i] = replace(column, as_written=None if columns[i].codes else columns[i])
                recoded.append(i)
    kept = aligned.kept
    return Decoding(
        Aligned(aligned.profile, kept, columns),
        [kept[i] for i in recoded],
        [kept[i] for i in recoded if unsure[i] and not variables[i].is_partial],
    )


def _values(original: Column) -> Floats:
    """The value in each cell of a column of few values."""
    cells, quantiles = original.cells, original.quantiles
    if original.labels:
        return np.arange(len(cells.mass), dtype=np.float64)
    middles = quantiles[((cells.bounds[:-1] + cells.mass / 2) * len(quantiles)).astype(np.intp)]
    # The quantiles may pass over a rare value.
    lowest = np.append(np.nextafter(cells.edges[:1], -np.inf), cells.edges)
    return np.where(cells.locate(middles) == np.arange(len(middles)), middles, lowest)


def _variable(sample: Sample, aligned: Aligned, i: int) -> _Variable:
    original, column = aligned.originals[i], aligned.columns[i]
    reference = aligned.profile.reference[aligned.kept[i], :_REFERENCE_ROWS]
    count = len(original.cells.mass)
    levels = sample.levels(column.name) if original.labels or count <= FEW_NUMBERS else None
    if levels is None or not (original.labels or could_stand_for(levels, original)):
        return _banded(original, column, reference)

    size = len(levels.codes)
    own = np.nan_to_num(thinned(levels.values), nan=size).astype(np.uint8)
    variable = _Variable(own, np.minimum(reference, count), (size + 1, count + 1), None, levels)
    if column.codes:
        return variable

    face_value, shares = _face_value(original, column, levels), levels.cells.mass
    is_known = face_value != _UNKNOWN

    alike = 0.02 + 1 / np.sqrt(len(levels.ordered))
    as_codes = gap_of_shares(original, null_share(aligned.profile, aligned.kept[i]), levels)
    variable.face_value = variable.meaning = face_value
    absent = np.setdiff1d(np.arange(count), face_value)
    # Labels that the data set does not list, as they are rare or came later, are null in its reference too.
    unlisted = 1.0 if size == MOST_LABELS else np.mean(reference == NULL) - np.mean(own == size)
    are_rare = bool(original.labels) and shares[~is_known].max(initial=0) < _RARE
    allowed = 0.002 + _UNLISTED_SWING * max(0.0, float(unlisted)) * are_rare
    if shares[~is_known].sum() > allowed and original.cells.mass[absent].sum() > 0.002:
        variable.is_partial = True  # some labels were translated, or a one-hot column was dropped
    elif as_codes >= alike or not is_known.all():
        if not original.labels:
            return _banded(original, column, reference)
        variable.levels = None  # the shares are not the original's in any order, so rows were chosen
    elif np.abs(shares - original.cells.mass[face_value]).sum() / 2 > 2 * alike:
        variable.meaning = None
    return variable


def _face_value(original: Column, column: ReadColumn, levels: ReadColumn) -> Indices:
    """Each level's cell of the original, if the values are the same, or else if their order was kept."""
    values, present = np.full(len(levels.codes), np.nan), ~np.isnan(levels.values)
    values[levels.values[present].astype(np.intp)] = column.values[present]
    is_read, cells, own = ~np.isnan(values), original.cells, column.cells
    values, shares = values[is_read], levels.cells.mass[is_read]
    found = cells.locate(values).astype(np.intp)
    if (
        not original.labels
        and shares @ np.isclose(values, _values(original)[found], 1e-4) < 0.9 * shares.sum()
    ):
        found = own.locate(values).astype(np.intp)
        if len(own.mass) != len(cells.mass):
            found = np.searchsorted(cells.bounds[1:-1], (own.bounds[:-1] + own.mass / 2)[found])
    face_value = np.full(len(is_read), _UNKNOWN)
    face_value[is_read] = found
    return face_value


def _banded(original: Column, column: ReadColumn, reference: Levels) -> _Variable:
    """Cut a column and its original into bands of ranks, which are the same in any units."""
    cells = original.cells
    bands = np.unique(((cells.bounds[:-1] + cells.mass / 2) * BANDS).astype(np.intp), return_inverse=True)[1]
    tops = np.cumsum(np.bincount(bands, cells.mass))
    own_bands = np.searchsorted(tops[:-1], column.cells.bounds[:-1] + column.cells.mass / 2)

    def through(table: Indices, located: Levels) -> Levels:
        return np.append(table, np.full(NULL + 1 - len(table), len(tops))).astype(np.uint8)[located]

    shape = (len(tops) + 1, len(tops) + 1)
    return _Variable(
        through(own_bands, column.glimpse), through(bands, reference), shape, np.arange(len(tops))
    )


class _Costs:
    """In rough nats, what it costs to take each of one column's codes for each category, or for null."""

    def __init__(self, variables: list[_Variable], i: int) -> None:
        self._variable = variable = variables[i]
        (codes, categories), self._others = variable.shape, variables[:i] + variables[i + 1 :]
        self._own = [joint_counts(variable.own, v.own, (codes, v.shape[0]))[:-1] for v in self._others]
        self._theirs = [
            _root_shares(joint_counts(variable.theirs, v.theirs, (categories, v.shape[1])))
            for v in self._others
        ]
        self._terms: dict[int, tuple[bytes | None, Floats]] = {}
        counts = np.bincount(variable.own, minlength=codes)[:-1]
        self._shares = counts / len(variable.own)
        self._rows = counts / (1 + counts / _AMPLE_ROWS)
        self._expected = np.bincount(variable.theirs, minlength=categories) / len(variable.theirs)

        # The root of a share has a variance of 1 / 4n. Tails are heavy, since a filter moves all shares.
        expected = self._expected
        if (blank := 1 - self._shares.sum()) > expected[-1] / 2:  # null has no code, and may have spread
            expected = np.append(expected[:-1] * (1 - blank) / max(expected[:-1].sum(), 1e-9), 0)
        variance = (1 / len(variable.own) + 1 / len(variable.theirs)) / 4 + 0.015**2 * self._shares
        squares = (np.sqrt(self._shares)[:, None] - np.sqrt(expected)) ** 2 / variance[:, None]
        self._by_share = _tempered(squares / 2, 2)

    def best(self) -> tuple[Floats, Indices]:
        """The costs, given what the other columns' codes now mean; and the cheapest meanings."""
        from scipy.optimize import linear_sum_assignment

        variable, face_value = self._variable, self._variable.face_value
        cost = self._by_share + sum(map(self._by_other, range(len(self._others))))
        if face_value is not None and variable.is_partial:
            known = np.flatnonzero(face_value != _UNKNOWN)
            cost[self._shares[:, None] > 10 * self._expected + 0.002] = _NEVER
            cost[known], cost[:, face_value[known]] = _NEVER, _NEVER
            cost[known, face_value[known]] = 0
        # A code that is left over is not read. Rare ones are left over first.
        unread = np.repeat(1e6 * (1 + self._shares[:, None]), len(cost), axis=1)
        meaning = linear_sum_assignment(np.hstack([cost, unread]))[1]
        meaning[meaning >= cost.shape[1]] = _UNKNOWN
        if face_value is not None and variable.meaning is not None and not variable.is_partial:
            found, as_it_stands = (cost[np.arange(len(cost)), each].sum() for each in (meaning, face_value))
            by_luck = _CLEAR_NATS * np.count_nonzero(meaning != face_value)
            if found > (1 - variable.trust) * as_it_stands - by_luck:
                return cost, face_value
        return cost, meaning

    def unsure_share(self, cost: Floats, meaning: Indices) -> float:
        """The share of the rows whose code could as well change places with one of quite another rank."""
        read = np.flatnonzero(meaning != _UNKNOWN)
        crossed = cost[np.ix_(read, meaning[read])]
        dearer = crossed + crossed.T - np.diag(crossed) - np.diag(crossed)[:, None]
        ranks = (np.cumsum(self._expected) - self._expected / 2)[meaning[read]]
        matters = np.abs(ranks - ranks[:, None]) > 0.1
        return float(self._shares[read] @ (matters & (dearer < _CLEAR_NATS)).any(axis=1))

    def _by_other(self, k: int) -> Floats:
        """2 n H^2 between the other column's distributions: half of chi-square, but gentle on rare cells."""
        meaning, theirs = self._others[k].meaning, self._theirs[k]
        state = None if meaning is None else meaning.tobytes()
        if k not in self._terms or self._terms[k][0] != state:
            if meaning is None:
                own, width = _root_shares(self._own[k]), min(self._others[k].shape)
                overlap = np.sort(own)[:, -width:] @ np.sort(theirs)[:, -width:].T
            else:
                merged = self._own[k] @ np.eye(theirs.shape[1])[np.append(meaning, _UNKNOWN)]
                overlap = _root_shares(merged) @ theirs.T
            self._terms[k] = state, _tempered(4 * self._rows[:, None] * (1 - overlap), 10)
        return self._terms[k][1]


def _tempered(nats: Floats, knee: float) -> Floats:
    """Make a cost grow as its root beyond the knee, so that one edited column cannot outvote the rest."""
    return np.asarray(2 * knee * (np.sqrt(1 + nats / knee) - 1))


def _root_shares(counts: Floats) -> Floats:
    """The root of each row's shares, drawn towards the whole table's where the row has few counts."""
    smoothed = counts + 4 * counts.sum(axis=0) / max(counts.sum(), 1) + 1e-9
    return np.asarray(np.sqrt(smoothed / smoothed.sum(axis=1, keepdims=True)))
