"""The carriers of `spread`: products f_ia * f_jb of slow cosines of two columns' ranks.

A column's features are a table over its cells, shape (256, orders). Feature (column j, order a) of a table
of d columns has the index (a - 1) * d + j.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ramark_spark.profile.cells import NULL, CellMatrix, Floats, Indices, Singles
from ramark_spark.profile.compiled import compiled

_CHUNK_ROWS = 2048
_TILE_ROWS = 1024


@dataclass(frozen=True)
class Carriers:
    factors: NDArray[np.int32]
    """Each of the K rows is a carrier: column, order, column, order. The first order is never the higher."""
    columns: int

    @classmethod
    def choose(cls, levels: list[int], budget: int, highest_order: int) -> "Carriers":
        """The slowest carriers, by the product of their orders, in whole classes that fit the budget.

        `levels` is each column's number of cells: with c cells, only c - 1 features differ.
        """
        chosen: list[tuple[int, int, int, int]] = []
        for product in range(1, highest_order**2 + 1):
            orders = [(a, product // a) for a in range(1, math.isqrt(product) + 1) if product % a == 0]
            added = [
                (i, a, j, b)
                for a, b in orders
                for i in range(len(levels))
                for j in range(i + 1 if a == b else 0, len(levels))
                if i != j and a < levels[i] and b < levels[j] and b <= highest_order
            ]
            if chosen and len(chosen) + len(added) > budget:
                break
            chosen += added
        return cls(np.array(chosen, np.int32).reshape(-1, 4), len(levels))

    def __len__(self) -> int:
        return len(self.factors)

    @cached_property
    def orders(self) -> int:
        return int(self.factors[:, 3].max(initial=1))

    @cached_property
    def first(self) -> Indices:
        return ((self.factors[:, 1] - 1) * self.columns + self.factors[:, 0]).astype(np.intp)

    @cached_property
    def second(self) -> Indices:
        return ((self.factors[:, 3] - 1) * self.columns + self.factors[:, 2]).astype(np.intp)

    @cached_property
    def order_products(self) -> Floats:
        return (self.factors[:, 1] * self.factors[:, 3]).astype(np.float64)

    def among(self, kept: list[int]) -> tuple[Indices, "Carriers"]:
        """Which carriers lie within the `kept` columns, and those carriers with their columns renumbered."""
        place = np.full(self.columns, -1, np.int32)
        place[kept] = np.arange(len(kept))
        factors = self.factors.copy()
        factors[:, [0, 2]] = place[factors[:, [0, 2]]]
        visible = np.flatnonzero((factors >= 0).all(axis=1))
        return visible, Carriers(factors[visible], len(kept))

    def sums(self, cells: CellMatrix, tables: Floats, weights: Floats | None = None) -> Floats:
        """Shape (K,): each carrier summed over the rows."""
        if weights is None:
            lookup = _lookup_form(tables[:, :, : self.orders])
            sums = _tiled_products(np.ascontiguousarray(cells), lookup, self._tiles)
        else:
            low_orders = int(self.factors[:, 1].max(initial=1))
            sums = gram(cells, tables[:, :, :low_orders], tables[:, :, : self.orders], weights)
        return np.asarray(sums[self.first, self.second])

    @cached_property
    def _tiles(self) -> Indices:
        """The corners of the 4 x 4 tiles of `gram` that hold a carrier."""
        return np.unique(np.column_stack([self.first, self.second]) // 4 * 4, axis=0)

    def present(self, cells: CellMatrix, weights: Floats | None = None) -> Floats:
        """Shape (K,): the rows, or their weight, in which both of a carrier's columns are present."""
        if cells.size == 0 or cells.max() < NULL:
            return np.full(len(self), float(cells.shape[1] if weights is None else weights.sum()))
        is_present = np.ones((len(cells), NULL + 1, 1))
        is_present[:, NULL] = 0
        return np.asarray(
            gram(cells, is_present, is_present, weights)[self.factors[:, 0], self.factors[:, 2]]
        )

    def means(self, cells: CellMatrix, tables: Floats, weights: Floats | None = None) -> Floats:
        """The coefficients: each carrier's mean over the rows in which it is present."""
        return self.sums(cells, tables, weights) / np.maximum(self.present(cells, weights), 1e-9)

    def combined(self, cells: CellMatrix, tables: Floats, coefficients: Floats) -> Floats:
        """Return `coefficients` times `values`, of shape (rows,), without forming the values."""
        pairing = np.zeros((self.first.max() + 1, self.orders * self.columns), np.float32)
        pairing[self.first, self.second] = coefficients
        result = np.empty(cells.shape[1])
        for start in range(0, len(result), 4096):
            factors = features(cells[:, start : start + 4096], tables[:, :, : self.orders])
            result[start : start + 4096] = np.einsum("fr,fr->r", factors[: len(pairing)], pairing @ factors)
        return result

    def values(self, cells: CellMatrix, tables: Floats) -> Singles:
        """Shape (K, rows): every carrier in every row."""
        factors = features(cells, tables)
        return np.asarray(factors[self.first] * factors[self.second])


def features(cells: CellMatrix, tables: Floats) -> Singles:
    """Look up each row's features, shape (orders * columns, rows), in tables (columns, 256, orders)."""
    result = np.empty((tables.shape[2] * len(cells), cells.shape[1]), np.float32)
    _gather(np.ascontiguousarray(cells), 0, _lookup_form(tables), result, cells.shape[1])
    return result


def gram(cells: CellMatrix, left: Floats, right: Floats, weights: Floats | None = None) -> Floats:
    """The sum over rows of weight * outer(left features, right features)."""
    columns, rows = cells.shape
    cells = np.ascontiguousarray(cells)
    left_lookup, right_lookup = _lookup_form(left), _lookup_form(right)
    is_prefix = np.array_equal(left_lookup, right_lookup[: len(left_lookup)])
    total = np.zeros((len(left_lookup) * columns, len(right_lookup) * columns))
    # Single precision within a chunk that fits the cache, double precision across chunks.
    for start in range(0, rows, _CHUNK_ROWS):
        width = min(_CHUNK_ROWS, rows - start)
        right_features = np.empty((total.shape[1], width), np.float32)
        _gather(cells, start, right_lookup, right_features, width)
        if is_prefix:
            left_features = right_features[: len(total)]
        else:
            left_features = np.empty((len(total), width), np.float32)
            _gather(cells, start, left_lookup, left_features, width)
        if weights is not None:
            left_features = left_features * weights[start : start + width].astype(np.float32)
        total += left_features @ right_features.T
    return total


def _lookup_form(tables: Floats) -> Singles:
    return np.ascontiguousarray(tables.transpose(2, 0, 1), np.float32)


@compiled
def _gather(cells: CellMatrix, start: int, lookup: Singles, result: Singles, width: int) -> None:
    orders, columns, _ = lookup.shape
    for j in range(columns):
        source = cells[j, start : start + width]
        for a in range(orders):
            table, target = lookup[a, j], result[a * columns + j]
            for i in range(width):
                target[i] = table[source[i]]


@compiled
def _tiled_products(cells: CellMatrix, lookup: Singles, tiles: Indices) -> Floats:
    """Compute some tiles of `gram`. BLAS would spend as long copying such thin matrices as multiplying."""
    count = -(-len(lookup) * len(cells) // 4) * 4
    total, chunk = np.zeros((count, count)), np.zeros((count, _TILE_ROWS + 16), np.float32)
    for start in range(0, cells.shape[1], _TILE_ROWS):
        rows = min(_TILE_ROWS, cells.shape[1] - start)
        _gather(cells, start, lookup, chunk, rows)
        for tile in range(len(tiles)):
            f, g = tiles[tile, 0], tiles[tile, 1]
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = c0 = c1 = c2 = c3 = d0 = d1 = d2 = d3 = np.float32(0)
            for i in range(rows):
                a, b, c, d = chunk[f, i], chunk[f + 1, i], chunk[f + 2, i], chunk[f + 3, i]
                p, q, r, s = chunk[g, i], chunk[g + 1, i], chunk[g + 2, i], chunk[g + 3, i]
                a0, a1, a2, a3 = a0 + a * p, a1 + a * q, a2 + a * r, a3 + a * s
                b0, b1, b2, b3 = b0 + b * p, b1 + b * q, b2 + b * r, b3 + b * s
                c0, c1, c2, c3 = c0 + c * p, c1 + c * q, c2 + c * r, c3 + c * s
                d0, d1, d2, d3 = d0 + d * p, d1 + d * q, d2 + d * r, d3 + d * s
            for place, value in enumerate((a0, a1, a2, a3, b0, b1, b2, b3, c0, c1, c2, c3, d0, d1, d2, d3)):
                total[f + place // 4, g + place % 4] += value
    return total
