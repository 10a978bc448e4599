"""The second layer of `spread`: a faint ripple in each column's own distribution.

    the share of cell c of column j = its share in the reference * (1 + sum_k amplitude_k code_k f_k(c))

A column's f_k are orthonormal. Most generators copy single columns far better than pairs of them, and some
copy them exactly. A number's rank does not change, so the first layer is as it was.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from ramark_spark.profile.basis import code_signs
from ramark_spark.profile.cells import Cells, Floats, Singles, padded
from ramark_spark.profile.container import Arrays

DEVIATIONS = 1.6
"""A bit's amplitude, in units of the sampling error that the private table itself has."""
LOWEST_ORDER = 3
"""Ripples start at this order, since slower ones would move a column's mean and spread."""
POINT_MASS = 0.05
"""A number that fills this share of its column keeps its share."""
_FAINTEST_RIPPLE = 0.01
"""No ripple is fainter, so a large table's small release has the layer. Labels, which users count, may be."""
_RIPPLE_BITS, _MOST_ORDERS = 400, 36
_COLUMN_ENERGY = 0.02
"""The most that the squared amplitudes of one column's ripples add up to."""
_GROUP_ROWS = 30
"""Labels are pooled until they have so many private rows, so that no share moves by much over a quarter."""
_LEAST_TILT = 0.3


@dataclass(frozen=True)
class Marginals:
    """This is the second layer of one data set. Every array has an entry for each bit."""

    columns: NDArray[np.int32]
    orders: NDArray[np.int32]
    """Each bit has the order of its ripple's cosine, or 0 if it lies in the shares of categories."""
    functions: Singles
    """Each bit has a function f_k over its column's cells: shape (bits, 256)."""
    amplitudes: Floats

    @classmethod
    def fit(
        cls, cells: Sequence[Cells], rippled: Collection[int], categories: Collection[int], rows: int
    ) -> "Marginals | None":
        """Fit the layer to a private table of `rows` rows. Return None if no column has room for a bit."""
        in_shares = DEVIATIONS / rows**0.5
        in_ripples = max(in_shares, _FAINTEST_RIPPLE)
        most = min(
            _MOST_ORDERS, -(-_RIPPLE_BITS // max(1, len(rippled))), int(_COLUMN_ENERGY / in_ripples**2)
        )
        bits = []
        for j, column in enumerate(cells):
            if j in rippled:
                ripples = enumerate(_ripples(column.mass, most), LOWEST_ORDER)
                bits += [(j, order, function, in_ripples) for order, function in ripples]
            elif j in categories:
                bits += [(j, 0, each, in_shares) for each in _contrasts(column.mass, _GROUP_ROWS / rows)]
        if not bits:
            return None
        columns, orders, functions, amplitudes = zip(*bits, strict=True)
        return cls(
            np.array(columns, np.int32),
            np.array(orders, np.int32),
            np.stack([padded(function) for function in functions]).astype(np.float32),
            np.array(amplitudes),
        )

    def __len__(self) -> int:
        return len(self.columns)

    def signs(self, code: bytes) -> Floats:
        """Return each bit's sign, given `code`, which is this layer's part of an owner's key."""
        return code_signs(np.frombuffer(code, np.uint8), len(self))

    def log_tilt(self, code: bytes, columns: int, scale: float = 1.0) -> Floats:
        """Shape (columns, 256): the log of the factor by which the owner's code changes each cell's share."""
        tilt = np.ones((columns, 256))
        np.add.at(tilt, self.columns, (scale * self.amplitudes * self.signs(code))[:, None] * self.functions)
        return np.asarray(np.log(tilt.clip(_LEAST_TILT)))

    def to_arrays(self) -> Arrays:
        return {field.name: getattr(self, field.name) for field in fields(self)}


def _ripples(mass: Floats, most: int) -> Floats:
    """Shape (bits, cells): cosines along the column without its point masses, and zero on those."""
    movable = mass < POINT_MASS
    share = mass[movable].sum()
    # A column that is mostly point masses has as much less room.
    count = min(int(most * share + 0.5), int(movable.sum()) - LOWEST_ORDER)
    if count <= 0:
        return np.empty((0, len(mass)))
    own = Cells(np.empty(0), mass[movable] / share)
    cosines = own.cosines(LOWEST_ORDER - 1 + count)[: movable.sum()]
    functions = np.zeros((count, len(mass)))
    functions[:, movable] = _orthonormal(cosines, mass[movable])[LOWEST_ORDER - 1 :]
    # Among very uneven cells, the last cosines differ from the others only in the lightest ones.
    return functions[np.logical_and.accumulate(np.abs(functions).max(axis=1) < 5 / share**0.5)]


def _contrasts(mass: Floats, least: float) -> Floats:
    """Shape (bits, cells): each group of categories against the commoner ones."""
    group, count, filled = np.empty(len(mass), np.intp), 0, 0.0
    for cell in np.argsort(mass, kind="stable"):
        group[cell] = count
        filled += mass[cell]
        if filled >= least:
            count, filled = count + 1, 0.0
    return _orthonormal((group[:, None] == np.arange(max(0, count - 1))).astype(np.float64), mass)


def _orthonormal(functions: Floats, mass: Floats) -> Floats:
    """Gram and Schmidt's process, after a constant, under `mass`: from (cells, k) to (k, cells)."""
    root = np.sqrt(mass)[:, None]
    q, r = np.linalg.qr(np.column_stack([np.ones(len(mass)), functions]) * root)
    return np.asarray((q * np.where(r.diagonal() < 0, -1, 1) / root).T[1:])
