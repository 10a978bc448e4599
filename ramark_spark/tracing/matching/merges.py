"""Categories that a leak has made one: nulls filled with a label, rare labels pooled, a one-hot flag dropped.

That cannot be undone, so the same is done to the reference.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ramark_spark.profile.cells import NULL, Floats
from ramark_spark.tracing.sample import Aligned

_CLEAR_NATS = 4.0


def with_merges(aligned: Aligned) -> tuple[Aligned, list[int]]:
    """The suspect beside a reference whose categories are merged alike; and the columns in which they are."""
    reference, found = aligned.profile.reference, {}
    for i, (original, column) in enumerate(zip(aligned.originals, aligned.columns, strict=True)):
        if original.labels and not column.codes:
            shares = np.bincount(original.cells.locate(column.values), minlength=NULL + 1) / aligned.rows
            expected = np.bincount(reference[aligned.kept[i]], minlength=NULL + 1) / reference.shape[1]
            if merge := _merge(shares, expected, aligned.rows):
                found[i] = merge
    # Where one label has most rows its share hardly tells, but columns tend to be prepared alike.
    is_habit = any(merge.nats > _CLEAR_NATS for merge in found.values())
    found = {i: merge for i, merge in found.items() if merge.nats > (-_CLEAR_NATS if is_habit else 1)}
    if not found:
        return aligned, []

    reference, columns = reference.copy(), list(aligned.columns)
    for i, merge in found.items():
        cells = reference[aligned.kept[i]]
        cells[merge.is_absent[cells]] = merge.target
        # The merged category would move every rank, and the carriers with them.
        columns[i] = replace(columns[i], given_cells=aligned.originals[i].cells)
    profile = replace(aligned.profile, reference=reference)
    return Aligned(profile, aligned.kept, columns), [aligned.kept[i] for i in found]


class _Merge(NamedTuple):
    is_absent: NDArray[np.bool_]
    target: int
    """The cell that took over the rows of the absent ones."""
    nats: float
    """The merge is likelier by this many nats than that those rows were left out."""


def _merge(shares: Floats, expected: Floats, rows: int) -> _Merge | None:
    present = np.flatnonzero(shares)
    lost = 1 - expected[present].sum()
    if not max(0.005, 20 / rows) < lost < 1:
        return None
    own, theirs = shares[present], expected[present]
    # Row t: cell t took them. Last row: none did.
    stories = np.vstack([theirs + lost * np.eye(len(present)), theirs / (1 - lost)])
    variance = 1 / (4 * rows) + 0.005**2 * own  # of a share's root: the luck of the rows, and the mark
    nats = ((np.sqrt(stories) - np.sqrt(own)) ** 2 / (2 * variance)).sum(axis=1)
    best = int(nats[:-1].argmin())
    fits = np.abs(stories[best] - own).sum() / 2 < 0.02 + np.sqrt(len(present) / rows)
    return _Merge(shares == 0, int(present[best]), float(nats[-1] - nats[best])) if fits else None
