"""Row filters that may explain a suspect's marginals, as weights on the reference's cells.

`keep` has shape (the data set's columns, 256): a reference row's weight is the product of its cells' entries.
"""

from collections.abc import Iterator

import numpy as np

from ramark_spark.profile.carriers import features
from ramark_spark.profile.cells import NULL, CellMatrix, Floats, Indices, cell_mass, padded
from ramark_spark.tracing.sample import Aligned

SEARCH_ROWS = 24_576
_GROUPS = 12
_FEW_VALUES = 48
_MOST_LEFT = 0.5
"""A filter on a missing column must leave at most this share of the misfit of all the marginals."""
_CREDIT = (0.8, 0.95)
"""Its residual then counts at this share: if it leaves none of that misfit, and if it leaves the most.

The residual is mostly the mark, whose luck can hide a filter that the marginals show plainly.
"""


def kept_rows(aligned: Aligned, keep: Floats, most: int | None = None) -> tuple[CellMatrix, Floats | None]:
    """The first reference rows that pass the filters, in all the data set's columns; and their weights."""
    reference = aligned.profile.reference
    filtered = np.flatnonzero((keep != 1).any(axis=1))
    if not len(filtered):
        return reference[:, :most], None
    weights = np.prod([keep[j][reference[j]] for j in filtered], axis=0)
    passing = np.flatnonzero(weights)[:most]
    return reference.take(passing, axis=1), weights[passing]


def kept_masses(aligned: Aligned, keep: Floats) -> Floats:
    """Shape (the suspect's columns, 256): each cell's share of the reference, after the filters."""
    reference, weights = kept_rows(aligned, keep)
    if weights is None:
        return np.stack([padded(column.cells.mass) for column in aligned.originals])
    return np.stack([cell_mass(reference[j], weights) for j in aligned.kept])


def likely_filters(
    aligned: Aligned, keep: Floats, masses: Floats, seen: Floats
) -> Iterator[tuple[int, Floats, float]]:
    """Yield each likely filter: a column of the data set, a further weight for each cell, and its credit.

    `masses` are the `kept_masses` so far, and `seen` the suspect's shares of the same cells.
    """
    ratios = [_smooth_ratio(shares, mass) for shares, mass in zip(seen, masses, strict=True)]
    # The column that was filtered on diverges most: the others only follow it.
    divergence = np.array([mass @ np.abs(ratio - 1) for mass, ratio in zip(masses, ratios, strict=True)])
    for j in np.argsort(-divergence)[:3]:
        if divergence[j] > 0.02 + 4 / np.sqrt(aligned.rows):
            yield aligned.kept[j], ratios[j], 1.0
    if len(aligned.kept) < len(keep):
        yield from _hidden_filter(aligned, keep, seen)


def _hidden_filter(aligned: Aligned, keep: Floats, seen: Floats) -> Iterator[tuple[int, Floats, float]]:
    """Find a filter that shows only in other columns, since its own was dropped or left constant.

    Each run of a missing column's values is tried, and all values but one.
    """
    cosines = aligned.profile.cosines[aligned.kept, :, :3]
    wanted = np.einsum("jc,jca->aj", seen, cosines).ravel()
    reference, weights = kept_rows(aligned, keep, SEARCH_ROWS)
    weights = np.ones(reference.shape[1]) if weights is None else weights
    values = features(reference[aligned.kept], cosines) * weights.astype(np.float32)
    present = np.tile(reference[aligned.kept] < NULL, (cosines.shape[2], 1)) * weights.astype(np.float32)

    most = _MOST_LEFT * np.square(values.sum(axis=1) / (present.sum(axis=1) + 1e-9) - wanted).sum()
    best, least = None, most
    for j in sorted(set(range(len(keep))) - set(aligned.kept)):
        groups = _groups(aligned.profile.columns[j].cells.mass)
        count = int(groups.max()) + 1
        of_cell = np.append(groups, np.full(NULL + 1 - len(groups), count))  # a filter drops missing values
        member = np.eye(count + 1, count, dtype=np.float32)[of_cell[reference[j]]]
        first, last = np.triu_indices(count)
        each = np.arange(count)[:, None]
        choices = np.hstack([(first <= each) & (each <= last), each != each.T])
        means = values @ member @ choices / (present @ member @ choices + 1e-9)
        misfits = np.square(means - wanted[:, None]).sum(axis=0)
        if misfits.min() < least:
            best, least = (j, np.append(choices[:, misfits.argmin()], 0.0)[of_cell]), misfits.min()
    if best:
        yield *best, float(np.interp(least, (0, most), _CREDIT))


def _groups(mass: Floats) -> Indices:
    """Neighbouring cells pooled into twelfths of their mass; each by itself if there are few."""
    if np.count_nonzero(mass) <= _FEW_VALUES:
        return np.arange(len(mass))
    middles = (np.cumsum(mass) - mass / 2) / mass.sum()
    return np.asarray((middles * _GROUPS).astype(np.intp))


def _smooth_ratio(seen: Floats, mass: Floats) -> Floats:
    """seen / mass by cell: zero outside the range that was seen, and pooled within it."""
    ratio = np.zeros(NULL + 1)
    ratio[NULL] = 1
    occupied = np.flatnonzero(seen)
    inside = slice(occupied[0], occupied[-1] + 1)
    groups = _groups(mass[inside])
    pooled = np.bincount(groups, seen[inside]) / np.maximum(np.bincount(groups, mass[inside]), 1e-9)
    ratio[inside] = pooled[groups].clip(max=200)
    return ratio
