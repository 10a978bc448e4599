"""A suspect's carrier means beside those of the reference, edited as the suspect was."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ramark_spark.profile.basis import HIGHEST_ORDER, carrier_covariance
from ramark_spark.profile.carriers import Carriers, gram
from ramark_spark.profile.cells import CellMatrix, Floats, Indices, Singles
from ramark_spark.schemes.spread.layers.pairs.noise import shape_of
from ramark_spark.schemes.spread.layers.pairs.shapes import BasisShapes, basis_shapes
from ramark_spark.tracing.edits.inference import EditModel
from ramark_spark.tracing.sample import Aligned

_OWN_ROWS = 16_384
_LEAKING_ORDERS = 5


@dataclass
class Coefficients:
    """The suspect's coefficients beside those of the edited reference."""

    aligned: Aligned
    carriers: Carriers
    edit_model: EditModel
    observed: Floats
    presence: Floats
    """This is the share of the rows that went into each coefficient."""
    rows: float

    @cached_property
    def visible(self) -> Indices:
        return self.aligned.profile.basis.carriers.among(self.aligned.kept)[0]

    @cached_property
    def reference(self) -> tuple[CellMatrix, Floats | None]:
        return self.edit_model.reference()

    @cached_property
    def reference_rows(self) -> float:
        cells, weights = self.reference
        return float(cells.shape[1] if weights is None else weights.sum())

    @cached_property
    def reference_presence(self) -> Floats:
        return self.carriers.present(*self.reference) / self.reference_rows

    @cached_property
    def products(self) -> Floats:
        """The mean product of every two features in the edited reference."""
        (cells, weights), tables = self.reference, self.edit_model.tables
        return gram(cells, tables, tables, weights) / self.reference_rows

    @cached_property
    def expected(self) -> Floats:
        products = self.products[self.carriers.first, self.carriers.second]
        return np.asarray(products / np.maximum(self.reference_presence, 1e-9))

    @cached_property
    def copula(self) -> Floats:
        return self.edit_model.copula(self.carriers)

    @cached_property
    def free(self) -> Floats:
        directions = self.edit_model.free_directions(self.carriers, self.expected, self.copula)
        return np.asarray(directions * self.presence[:, None])

    @cached_property
    def of_basis(self) -> BasisShapes:
        return basis_shapes(self.aligned.profile.basis, self.visible)

    @cached_property
    def shapes(self) -> list[Singles]:
        """Return the shapes of the residual's covariance that every view takes a part of."""
        distortions = shape_of(_column_distortions(self.carriers, self.products))
        return [*self.of_basis.shapes, distortions, *self._own_shapes()]

    def _own_shapes(self) -> list[Singles]:
        """`carrier_covariance` in the suspect, if a filter has made it another.

        Not with foreign rows: the gap between them and the release's would make the mark look like noise.
        """
        if not self.edit_model.row_edits or self.edit_model.foreign is not None:
            return []
        cosines = np.stack([column.cells.cosines(HIGHEST_ORDER) for column in self.aligned.columns])
        cells = self.aligned.located[:, :: -(-self.aligned.rows // _OWN_ROWS)]
        covariance, main_effects = carrier_covariance(self.carriers, cells, cosines)
        return [covariance.astype(np.float32), shape_of(main_effects)]

    @cached_property
    def residual(self) -> Floats:
        return np.asarray(self.presence * (self.observed - self.expected))


def _column_distortions(carriers: Carriers, products: Floats) -> Singles:
    """Shape (K, m): how the coefficients move when a little of one feature leaks into another of its column.

    Whatever happens to columns one at a time, an edit that was not recognised or a generator's habits,
    lies mostly in these directions.
    """
    columns, orders = carriers.columns, min(carriers.orders, _LEAKING_ORDERS)
    moves = np.zeros((len(carriers), carriers.orders * columns, orders), np.float32)
    each = np.arange(len(carriers))
    for own, other in ((carriers.first, carriers.second), (carriers.second, carriers.first)):
        sources = (own % columns)[:, None] + columns * np.arange(orders)
        moves[each, own] = products[sources, other[:, None]]
    return moves.reshape(len(carriers), -1)
