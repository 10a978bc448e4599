"""Which deliveries of a lasting data set a suspect comes from, so that it is compared with those rows alone.

No key takes part, so the bound holds whatever is chosen.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ramark_spark.copies.reserve import looked_up, patterns_of
from ramark_spark.profile.carriers import features
from ramark_spark.profile.cells import (
    NULL,
    CellMatrix,
    Cells,
    Floats,
    Indices,
    cell_mass,
    padded,
    sorted_present,
)
from ramark_spark.profile.history import History
from ramark_spark.profile.profile import Column, Profile
from ramark_spark.rules.sheet import Mask
from ramark_spark.tracing.face_values import FaceValues, face_values
from ramark_spark.tracing.matched import MatchedSuspect
from ramark_spark.tracing.matching.codes import Recoded

_FEWEST_FOUND, _FEWEST_ROWS = 5, 50
_ALIKE = 0.02
"""A column counts as unedited if no rank has moved by this much."""
_TRACE = 0.03
"""A delivery's new rows are left out if they are found at less than this share of the others' rate."""
_DRIFTED = 0.005
"""A column has drifted if some rank has moved by this much."""
_UNMOVED = 0.5
"""Of a nudged data set, only a source has this share of its rows in the reference's own cells."""
_MOST_TRIED, _COLUMNS, _NEARER = 24, 16, 0.8
"""So many deliveries are tried, by so many columns. One is chosen if it shrinks the distance by this much."""


def narrowed(matched: MatchedSuspect, *, is_nudged: bool) -> tuple[MatchedSuspect, tuple[int, int] | None]:
    """Return the suspect beside the rows that it may come from, and its first and last possible delivery.

    If its rows are not recognised, it is compared with all that the data set now has. Nudged rows never are,
    so they are compared with the delivery that they resemble most.
    """
    profile = matched.aligned.profile
    if (history := profile.history) is None or history.deliveries == 1:
        return matched, None
    rows = np.append(np.arange(len(history.born)), history.past_rows).astype(np.intp)  # of each version
    readings = face_values(matched)
    if len((unedited := readings[0].unedited()).aligned.kept) < len(readings[0].aligned.kept):
        readings.append(unedited)
    looks = [_found(reading, history, rows) for reading in readings if len(reading.aligned.kept) >= 2]
    is_told, is_found = max(looks, key=lambda look: look[1].sum(), default=np.zeros((2, 1), bool))
    if is_nudged and is_found.sum() < _UNMOVED * matched.aligned.rows:
        return _beside(matched, _likeliest(matched, history)), None
    if not is_found.any():
        return _beside(matched, profile), None

    since = np.append(history.since, history.past_since)[is_found]
    until = np.append(np.full(len(history.born), history.deliveries + 1), history.past_until)[is_found]
    slots = history.deliveries + 2
    alive = np.cumsum(np.bincount(since, minlength=slots) - np.bincount(until, minlength=slots))
    told, found = (
        np.bincount(history.born[np.unique(rows[m])], minlength=slots) for m in (is_told, is_found)
    )
    is_kept = found >= _TRACE * told * found.sum() / told[found > 0].sum()
    first = last = int(alive.argmax())
    then = replace(profile, reference=history.cells_at(profile.reference, last))
    then = then.taking(np.flatnonzero(is_kept[history.born]))
    source_rows = round((profile.source_rows or 0) * then.reference.shape[1] / len(history.born))

    if not history.is_snapshot[last - 1]:
        first = int(np.quantile(since, _TRACE / 10, method="lower"))
    while last < history.deliveries and history.is_snapshot[last] and alive[last + 1] == alive.max():
        last += 1
    if looks[0][1].sum() == is_found.sum():
        matched = _with_labels_as_written(matched)
    matched = _beside(matched, replace(then, source_rows=source_rows, history=None))
    return _in_the_same_cells(matched), (min(first, last), last)


def as_first_cut(matched: MatchedSuspect, compared: Profile) -> list[MatchedSuspect]:
    """Return the suspect in the first delivery's cells and ranks, if those of `compared` have drifted.

    Every delivery is nudged in those, and ranks that are taken afresh put the fast carriers out of step.
    """
    aligned = matched.aligned
    drift = (
        np.abs(np.cumsum(cell_mass(compared.reference[j]) - padded(original.cells.mass))).max()
        for j, original in zip(aligned.kept, aligned.originals, strict=True)
    )
    if compared is aligned.profile or max(drift, default=0) < _DRIFTED:
        return []
    pairs = zip(aligned.originals, aligned.columns, strict=True)
    columns = [replace(own, given_cells=original.cells) for original, own in pairs]
    profile = replace(compared, columns=aligned.profile.columns)
    return [replace(matched, aligned=replace(aligned, profile=profile, columns=columns))]


def _likeliest(matched: MatchedSuspect, history: History) -> Profile:
    """Return the profile of the snapshot or the batch whose ranks vary together most like the suspect's."""
    aligned, profile = matched.aligned, matched.aligned.profile
    if len(kept := aligned.kept[:_COLUMNS]) < 2 or matched.is_thin:
        return profile
    own = _moments(
        [Cells.of_sorted(sorted_present(c.values)).locate(c.values) for c in aligned.columns[: len(kept)]]
    )

    def at(delivery: int) -> tuple[CellMatrix, Indices]:
        is_had = history.born <= delivery if history.is_snapshot[delivery - 1] else history.born == delivery
        return history.cells_at(profile.reference, delivery), np.flatnonzero(is_had)

    def distance(cells: CellMatrix, rows: Indices | slice) -> float:
        return float(np.square(_moments(list(cells[kept][:, rows])) - own).sum())

    best = min(range(history.deliveries, 0, -1)[:_MOST_TRIED], key=lambda each: distance(*at(each)))
    cells, rows = at(best)
    if len(rows) < _FEWEST_ROWS or distance(cells, rows) > _NEARER * distance(profile.reference, slice(None)):
        return profile
    return replace(replace(profile, reference=cells).taking(rows), history=None)


def _moments(columns: Sequence[NDArray[np.uint8]]) -> Floats:
    """Return the mean products of the first two cosines of the ranks, between different columns."""
    tables = np.stack([Cells(np.empty(0), cell_mass(each)[:NULL] + 1e-12).cosines(2) for each in columns])
    ranks = features(np.stack(columns), tables)
    is_between = np.tile(~np.eye(len(columns), dtype=bool), (2, 2))
    return np.asarray((ranks @ ranks.T)[is_between] / max(1, ranks.shape[1]), np.float64)


def _with_labels_as_written(matched: MatchedSuspect) -> MatchedSuspect:
    """Rows were found under their own labels, so one that a delivery lacks or adds is no edit."""
    aligned, sample = matched.aligned, matched.sampled.sample
    pairs = zip(aligned.originals, aligned.columns, strict=True)
    columns = [sample.read(own.name, original) if original.labels else own for original, own in pairs]
    written = [own for own in columns if own and not own.codes and not isinstance(own.reader, Recoded)]
    if len(written) < len(columns) or matched.deduplicated or any(p.by != "name" for p in matched.pairings):
        return matched
    forms = tuple(form for form in matched.forms if not form.startswith("categories "))
    return replace(matched, aligned=replace(aligned, columns=written), forms=forms)


def _beside(matched: MatchedSuspect, profile: Profile) -> MatchedSuspect:
    """The cells were cut for the first delivery, so their shares are taken afresh from this reference."""
    columns = tuple(map(Column.as_in, profile.columns, profile.reference))
    return replace(matched, aligned=replace(matched.aligned, profile=replace(profile, columns=columns)))


def _in_the_same_cells(matched: MatchedSuspect) -> MatchedSuspect:
    """Cut unedited numbers where the reference is cut, so that the source itself leaves no residual."""
    aligned, columns = matched.aligned, []
    for original, column in zip(aligned.originals, aligned.columns, strict=True):
        mass = cell_mass(original.cells.locate(column.values))
        held = np.flatnonzero(mass)
        is_alike = np.abs(np.cumsum(mass - padded(original.cells.mass))).max() < _ALIKE and len(held) > 1
        cells = Cells(original.cells.edges[held[1:] - 1], mass[held])
        columns.append(replace(column, given_cells=cells) if is_alike and not original.labels else column)
    return replace(matched, aligned=replace(aligned, columns=columns))


def _found(reading: FaceValues, history: History, rows: Indices) -> tuple[Mask, Mask]:
    """Flag the versions whose cells no other row ever had, and those of them that the suspect has.

    It has none unless it has more than chance explains.
    """
    aligned = reading.aligned
    patterns = patterns_of(np.concatenate([aligned.reference, history.past[aligned.kept]], axis=1))
    distinct, places, copies = np.unique(patterns, return_inverse=True, return_counts=True)
    one_row = np.empty(len(distinct), np.intp)
    one_row[places] = rows
    is_told, copies = np.bincount(places, one_row[places] != rows)[places] == 0, copies[places]
    pairs = zip(aligned.originals, aligned.columns, strict=True)
    seen = np.unique(patterns_of(np.stack([original.cells.locate(own.values) for original, own in pairs])))
    is_found = is_told & looked_up(patterns, seen)[1]
    by_chance = len(seen) * np.mean(~is_told & (copies == 2))  # Good and Turing
    return is_told, is_found & (is_found.sum() >= min(_FEWEST_FOUND, len(seen)) + 2 * by_chance)
