"""Columns of numbers that were shuffled, or made up afresh, as generators do with what looks personal."""

from dataclasses import replace

import numpy as np

from ramark_spark.profile.carriers import gram
from ramark_spark.profile.cells import CellMatrix, Floats
from ramark_spark.tracing.edits.filters import SEARCH_ROWS
from ramark_spark.tracing.sample import Aligned

_FEWEST_LEFT = 3
_CHANCE = 2.5
"""A stranger's summed squared correlations are within this factor of what chance gives."""
_EXPECTED = 8.0
"""A stranger's original must have summed squared correlations of this many times that limit."""


def without_strangers(aligned: Aligned) -> tuple[Aligned, list[str]]:
    """Drop the columns that depend on no other, though the data set's do, and return their names too.

    Their carriers hold no mark, and the loss of their dependencies would drown that of the rest.
    """
    slowest = aligned.profile.cosines[aligned.kept, :, :1]
    seen = _dependence(aligned.located, aligned.features[:, :, :1])
    expected = _dependence(aligned.reference[:, :SEARCH_ROWS], slowest)
    limit = _CHANCE * (len(seen) + 2) / aligned.rows
    is_stranger = (seen < limit) & (expected > _EXPECTED * limit) & [not c.labels for c in aligned.originals]
    left = np.flatnonzero(~is_stranger)
    if not is_stranger.any() or len(left) < _FEWEST_LEFT:
        return aligned, []
    rest = replace(aligned, kept=[aligned.kept[j] for j in left], columns=[aligned.columns[j] for j in left])
    return rest, [aligned.originals[j].name for j in np.flatnonzero(is_stranger)]


def _dependence(cells: CellMatrix, tables: Floats) -> Floats:
    """For each column, the sum of its slowest feature's squared mean products with the others'."""
    products = gram(cells, tables, tables) / cells.shape[1]
    np.fill_diagonal(products, 0)
    return np.asarray(np.square(products).sum(axis=1))
