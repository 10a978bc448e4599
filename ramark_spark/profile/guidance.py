"""What every scheme's guided step shares: mu += alpha * Sigma * grad log Pr(W | z) at z = mu.

The likelihoods are functions of a decoded row. Each column's part in them is tabulated over its latent
value, so that the gradient is a few look-ups and one sparse product a row.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
import pyarrow as pa
from scipy.special import ndtr, ndtri

from ramark_spark.profile.cells import Cells, Floats, Indices, Singles
from ramark_spark.profile.compiled import compiled

ArrayGuide = Callable[[Singles, float, float], None]
"""A guide shifts mu in place, given mu, Sigma and the noise level sigma that the step arrives at."""

GRID = np.linspace(-4.0, 4.0, 257)


@dataclass(frozen=True)
class LatentColumn:
    """Where a profile's column lives in the latent vector."""

    position: int
    joint: Floats | None = None
    """A one-hot block, which starts at `position`, has this table of P(category, cell), shape (size, 256)."""
    bounds: Floats | None = None
    """If a number takes the second layer, its cells meet at these ranks of its slot."""


@runtime_checkable
class Steerable(Protocol):
    """A guide that also aims at the columns' own distributions, and can pick the best of its rows."""

    shares: Floats
    """Shape (columns, 256): what each cell should hold."""

    def __call__(self, mean: Singles, variance: float, sigma: float) -> None: ...

    def choose(self, drawn: pa.Table, rows: int) -> Indices:
        """Which of the drawn rows to keep, in order."""


def cell_chances(cells: Cells, centres: Floats, deviation: float) -> Floats:
    """Shape (centres, cells): P(cell) for a normal score drawn from N(centre, deviation^2)."""
    return np.asarray(np.diff(ndtr((ndtri(cells.bounds) - centres[:, None]) / deviation), axis=1))


@compiled
def on_grid(z: np.float32) -> tuple[np.uint32, np.float32]:
    """The grid point below z, and z's distance from it in grid steps."""
    place = min(max((z + np.float32(4)) * np.float32(32), np.float32(0)), np.float32(255.999))
    point = np.uint32(place) & np.uint32(255)
    return np.uint32(point), np.float32(place - np.float32(point))
