"""Which deliveries of a lasting data set a suspect comes from, so that it is compared with those rows alone.

No key takes part, so the bound holds whatever is chosen.
"""

from dataclasses import replace

import numpy as np

from ramark_spark.copies.reserve import looked_up, patterns_of
from ramark_spark.profile.cells import Cells, Indices, cell_mass, padded
from ramark_spark.profile.history import History
from ramark_spark.profile.profile import Column, Profile
from ramark_spark.rules.sheet import Mask
from ramark_spark.tracing.face_values import FaceValues, face_values
from ramark_spark.tracing.matched import MatchedSuspect
from ramark_spark.tracing.matching.codes import Recoded

_FEWEST_FOUND = 5
_ALIKE = 0.02
"""A column counts as unedited if no rank has moved by this much."""
_TRACE = 0.03
"""A delivery's new rows are left out if they are found at less than this share of the others' rate."""


def narrowed(matched: MatchedSuspect) -> tuple[MatchedSuspect, tuple[int, int] | None]:
    """Return the suspect beside the rows that it may come from, and its first and last possible delivery.

    If its rows are not recognised, it is compared with all that the data set now has.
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
