"""The shapes of a residual's covariance that follow from the data set alone, whatever the suspect holds."""

from dataclasses import dataclass

import numpy as np

from ramark_spark.profile.basis import Basis
from ramark_spark.profile.cells import Indices, Singles
from ramark_spark.schemes.spread.layers.pairs.noise import shape_of

MARK_SHAPES = 2
"""So many of the shapes, from the first on, are a mark's."""


@dataclass(frozen=True)
class BasisShapes:
    response: Singles
    """This is M, how far each bit moves the means of the carriers at hand: shape (at hand, K)."""
    shapes: tuple[Singles, ...]


def retention(basis: Basis) -> Singles:
    """The share of each carrier's mark that a neural generator copies, as measured on four kinds of them."""
    orders = basis.carriers.factors[:, [1, 3]]
    return np.asarray(1 / (1 + 0.15 * (np.square(orders).sum(axis=1) - 2)), np.float32)


_latest: dict[tuple[Basis, bytes], BasisShapes] = {}


def basis_shapes(basis: Basis, visible: Indices) -> BasisShapes:
    """Return the shapes among these carriers. They take 40 MB, so only the latest are kept for reuse."""
    if (found := _latest.get(key := (basis, visible.tobytes()))) is None:
        _latest.clear()  # first, so that the new ones take their memory
        found = _latest[key] = _shapes_among(basis, visible)
    return found


def _shapes_among(basis: Basis, own: Indices) -> BasisShapes:
    kept = retention(basis)
    response, covariance = basis.response(own), basis.covariance(own)
    shapes = (
        shape_of(response),  # a whole mark
        shape_of(response * kept),  # a mark that a retrained model copied
        covariance,  # the luck of the rows, and a model's errors, which favour slow carriers
        scaled(covariance, kept[own]),
        shape_of(basis.main_effects[own]),  # rows reweighted by single columns
    )
    for each in (response, *shapes):
        each.flags.writeable = False
    return BasisShapes(response, shapes)


def scaled(shape: Singles, factors: Singles) -> Singles:
    """Return the shape after each carrier was multiplied by its factor."""
    result = shape * factors
    result *= factors[:, None]
    return np.asarray(result)
