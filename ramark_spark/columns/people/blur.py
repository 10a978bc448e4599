"""This module hides each person's fixed columns from training, by microaggregation with noise.

People are put into crowds of like ones. Each row then gets its crowd's mean plus fresh noise with the pooled
covariance within crowds. Means and covariances stay, and the network never sees where in a crowd anybody is.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from ramark_spark.columns.column import Codes, Floats
from ramark_spark.columns.people.groups import RowGroups

CROWD = 10  # the fewest people in a crowd
FEWEST_PEOPLE = 2 * CROWD


def blur(
    ranks: Floats, has_value: NDArray[np.bool_], codes: Codes, people: RowGroups
) -> tuple[Floats, Codes]:
    """New ranks and donors for the fixed slots.

    `ranks` and `has_value` have shape (rows, continuous slots) and `codes` (rows, categorical slots). The
    donors have the shape of `codes`, and give the row whose code each cell takes.
    """
    from scipy.stats import rankdata  # slow to import, and only a fit needs it

    random = np.random.default_rng(0)
    scores = np.where(has_value, ndtri(ranks.clip(1e-6, 1 - 1e-6)), np.nan)
    own = _means(scores, people.of_row, people.count)
    own = np.where(np.isnan(own), random.normal(size=own.shape), own)
    first_row = np.unique(people.of_row, return_index=True)[1]
    labels = rankdata(codes[first_row], axis=0) / people.count * 12**0.5  # about as spread as a score
    crowd = _crowds(np.c_[own, labels])
    sizes = np.bincount(crowd)
    centres = _means(own, crowd, len(sizes))

    of_row = crowd[people.of_row]
    residuals = own - centres[crowd]
    variances, axes = np.linalg.eigh(residuals.T @ residuals / people.count)
    noise = random.normal(size=scores.shape) * np.sqrt(variances.clip(0)) @ axes.T
    drift = np.nan_to_num(scores - own[people.of_row])  # within one person, which says nothing of who it is
    blurred = (rankdata(centres[of_row] + noise + drift, axis=0) - 0.5) / len(scores)

    members, starts = np.argsort(crowd, kind="stable"), np.cumsum(sizes) - sizes
    draws = (random.random(codes.shape) * sizes[of_row, None]).astype(np.int64)
    return blurred, first_row[members[starts[of_row, None] + draws]]


def _means(values: Floats, group: Codes, count: int) -> Floats:
    """Return each group's means over the cells that are not NaN: shape (count, columns)."""
    sums, cells = np.zeros((2, count, values.shape[1]))
    np.add.at(sums, group, np.nan_to_num(values))
    np.add.at(cells, group, ~np.isnan(values))
    means: Floats = np.divide(sums, cells, out=np.full_like(sums, np.nan), where=cells > 0)
    return means


def _crowds(points: Floats) -> Codes:
    """Halve the points along their widest coordinate for as long as both halves are crowds."""
    crowd = np.zeros(len(points), np.int64)
    pending, count = [np.arange(len(points))], 0
    while pending:
        members = pending.pop()
        if len(members) < 2 * CROWD:
            crowd[members], count = count, count + 1
            continue
        widest = points[members].var(axis=0).argmax()
        pending += np.array_split(members[np.argsort(points[members, widest], kind="stable")], 2)
    return crowd
