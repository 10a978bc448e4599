"""log Pr(W | row) for one owner, in whole numbers: sums then agree to the last bit on every machine."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ramark_spark.profile.basis import MAIN_ORDERS
from ramark_spark.profile.carriers import Carriers, features
from ramark_spark.profile.cells import CellMatrix, Floats
from ramark_spark.profile.compiled import compiled
from ramark_spark.profile.profile import Profile

Whole = NDArray[np.int64]

_FEATURE_UNIT, _LARGEST_WEIGHT = 128, 1023
"""Features and weights are scaled to these, so that a feature's weighted partners add up within 32 bits."""
_CHUNK = 128


@dataclass(frozen=True)
class Likelihood:
    """sum_k weight_k f_first(k) f_second(k) + sum_j singles_j(cell_j), which is `unit` times the log."""

    carriers: Carriers
    tables: NDArray[np.int32]
    """These are the features of each cell, in whole numbers: shape (columns, 256, orders)."""
    weights: NDArray[np.int32] = field(repr=False)
    singles: Whole = field(repr=False)
    """These are the terms that single columns add for each cell: shape (columns, 256)."""
    unit: float

    @classmethod
    def of(cls, profile: Profile, material: bytes, in_columns: Floats | None = None) -> "Likelihood":
        """Build an owner's likelihood. `in_columns`, of shape (columns, 256), adds to the carriers' part."""
        carriers = profile.basis.carriers
        on_carriers, on_main = profile.basis.likelihood_terms(profile.basis.signs(material))
        main = np.einsum("jca,aj->jc", profile.cosines[:, :, :MAIN_ORDERS], on_main.reshape(MAIN_ORDERS, -1))
        scale = _LARGEST_WEIGHT / np.abs(on_carriers).max()
        unit = float(scale * _FEATURE_UNIT**2)
        return cls(
            carriers,
            np.rint(profile.cosines[:, :, : carriers.orders] * _FEATURE_UNIT).astype(np.int32),
            np.rint(on_carriers * scale).astype(np.int32),
            np.rint((main if in_columns is None else main + in_columns) * unit).astype(np.int64),
            unit,
        )

    def __call__(self, cells: CellMatrix) -> Whole:
        order = np.argsort(self.carriers.first, kind="stable")
        first = self.carriers.first[order]
        result = np.empty(cells.shape[1], np.int64)
        _sum_terms(
            np.ascontiguousarray(cells), np.ascontiguousarray(self.tables.transpose(2, 0, 1)), self.singles,
            np.searchsorted(first, np.arange(first[-1] + 2)), self.carriers.second[order].astype(np.uintp),
            self.weights[order], result,
        )  # fmt: skip
        return result

    def rises(self, cells: CellMatrix, lower: CellMatrix, upper: CellMatrix) -> Floats:
        """Shape (columns, rows): the rise when one value alone goes from its `lower` to its `upper` cell."""
        columns, _, orders = self.tables.shape
        coupling = np.zeros((orders * columns, orders * columns))
        coupling[self.carriers.first, self.carriers.second] = self.weights
        coupling += coupling.T
        tables = self.tables.astype(np.float64)
        rises = np.take_along_axis(self.singles, upper, 1) - np.take_along_axis(self.singles, lower, 1) + 0.0
        for start in range(0, cells.shape[1], 4096):
            here, low, high = (features(c[:, start : start + 4096], tables) for c in (cells, lower, upper))
            # Whole numbers below 2^53, so the order in which BLAS adds them does not matter.
            terms = (coupling @ here) * (high - low)
            rises[:, start : start + 4096] += terms.reshape(orders, columns, -1).sum(axis=0)
        return np.asarray(rises)


@compiled
def _sum_terms(
    cells: CellMatrix,
    tables: NDArray[np.int32],
    singles: Whole,
    starts: NDArray[np.intp],
    partners: NDArray[np.uintp],
    weights: NDArray[np.int32],
    result: Whole,
) -> None:
    orders, columns, _ = tables.shape
    values, field = np.zeros((orders * columns, _CHUNK), np.int32), np.zeros(_CHUNK, np.int32)
    for start in range(0, cells.shape[1], _CHUNK):
        total = result[start : start + _CHUNK]
        total[:] = 0
        for j in range(columns):
            source = cells[j, start : start + _CHUNK]
            for i in range(len(total)):
                total[i] += singles[j, source[i]]
            for a in range(orders):
                table, target = tables[a, j], values[a * columns + j]
                for i in range(len(total)):
                    target[i] = table[source[i]]
        for f in range(len(starts) - 1):
            field[:] = 0
            end = starts[f + 1]
            rest = end - (end - starts[f]) % 4
            for at in range(starts[f], rest, 4):  # four at a time, so that the field is stored less often
                a, b, c, d = partners[at], partners[at + 1], partners[at + 2], partners[at + 3]
                p, q, r, s = weights[at], weights[at + 1], weights[at + 2], weights[at + 3]
                for i in range(_CHUNK):
                    field[i] += p * values[a, i] + q * values[b, i] + r * values[c, i] + s * values[d, i]
            for at in range(rest, end):
                a, p = partners[at], weights[at]
                for i in range(_CHUNK):
                    field[i] += p * values[a, i]
            for i in range(len(total)):
                total[i] += np.int64(field[i]) * values[f, i]
