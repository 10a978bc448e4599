"""An attacker who knows the method, and lays a mark of their own over the owner's to drown it."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from ramark_spark.auditing.columns import Floats, floats
from ramark_spark.columns.arrow_types import is_number
from ramark_spark.profile.profile import Profile

_STEPS = 4


def add_own_mark(table: pa.Table, profile: Profile, movement: float, *, seed: int = 0) -> pa.Table:
    """Nudge rows up the likelihood of a random `spread` code, by `movement` (RMS, in normal scores).

    The attacker is granted the data set's true carriers and whitening, and lacks only the master secret.
    Each number column keeps its values and only deals them out anew, so no marginal gives the edit away.
    """
    random = np.random.default_rng(seed)
    kept = [
        j
        for j, name in enumerate(profile.names)
        if name in table.column_names and is_number(table[name].type)
    ]
    if len(kept) < 2 or not len(table):
        return table
    visible, carriers = profile.basis.carriers.among(kept)
    size = carriers.orders * len(kept)
    coupling = np.zeros((size, size))
    coefficients, _ = profile.basis.likelihood_terms(
        profile.basis.signs(random.bytes(profile.basis.key_bytes))
    )
    coupling[carriers.first, carriers.second] = coefficients[visible]
    coupling += coupling.T

    names = [profile.names[j] for j in kept]
    values = np.stack([floats(table[name]) for name in names])
    # For each column, the rows that have a value, from the lowest up, with ties in random order.
    orders = [np.lexsort((random.random(len(v)), v))[: np.count_nonzero(~np.isnan(v))] for v in values]
    scores = np.zeros(values.shape)
    for column, order in zip(scores, orders, strict=True):
        column[order] = ndtri((np.arange(len(order)) + 0.5) / max(1, len(order)))
    for _ in range(_STEPS):
        slope = _slope(scores, ~np.isnan(values), coupling, carriers.orders)
        scores += slope * (movement / _STEPS / (np.sqrt(np.mean(slope**2)) or 1.0))

    for name, column, order in zip(names, scores, orders, strict=True):
        source = np.arange(len(table))
        source[order[np.argsort(column[order])]] = order
        table = table.set_column(
            table.schema.get_field_index(name), table.field(name), table[name].take(source)
        )
    return table


def _slope(scores: Floats, present: NDArray[np.bool_], coupling: Floats, orders: int) -> Floats:
    """The gradient of f' C f / 2 in the scores, up to a factor, where f_ja = cos(pi a Phi(score_j))."""
    order = np.arange(1, orders + 1)[:, None, None]
    angle = np.pi * order * ndtr(scores)  # (orders, columns, rows)
    pull = (coupling @ (np.cos(angle) * present).reshape(len(coupling), -1)).reshape(angle.shape)
    return np.asarray(-(pull * order * np.sin(angle)).sum(axis=0) * np.exp(-0.5 * scores**2) * present)
