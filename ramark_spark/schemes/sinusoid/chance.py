"""The chance that an innocent key agrees with a table as well as a given one. The manual has the proof.

    p = sum over directions j of weight_j P(cosine >= S / |m_j|),    S = e_v . m(e_u)

The owner's e_u is one of the directions, and is exchangeable with the others. Their e_v is uniform on the
sphere that is orthogonal to e_u, so its cosine with m has a Beta tail.
"""

import hashlib
from dataclasses import dataclass

import numpy as np
from scipy.special import betainc, ndtri

from ramark_spark.profile.cells import Floats
from ramark_spark.profile.compiled import threaded_map
from ramark_spark.profile.keys import Material
from ramark_spark.schemes.sinusoid.contrast import Waves
from ramark_spark.schemes.sinusoid.key import directions

DRAWS = 65_536
STRATUM = 512
"""So many directions with the longest rough m are looked at closely, and so many of the rest."""
ROUNDING = 1e-9
"""This allowance for rounding is far more than double precision can add to a statistic."""
SMALLEST = 1e-300


def cap(cosine: Floats, dimensions: int) -> Floats:
    """P(a uniform unit vector's cosine with a fixed one >= `cosine`), for a positive `cosine`."""
    if dimensions == 1:
        return np.where(cosine <= 1, 0.5, 0.0)
    return np.asarray(0.5 * betainc((dimensions - 1) / 2, 0.5, (1 - np.square(cosine.clip(0, 1)))))


@dataclass(frozen=True)
class Crowd:
    """Directions that stand for all: each one's |m|, and its weight. The weights add up to 1."""

    lengths: Floats
    weights: Floats
    dimensions: int
    """This is the dimension of the space that is orthogonal to e_u."""

    @classmethod
    def drawn(cls, e_u: Floats, rough: Waves, close: Waves) -> tuple["Crowd", Floats]:
        """A stratified sample of `e_u`, which always holds the first direction; and that one's m."""
        blocks = np.split(e_u, range(4096, len(e_u), 4096))
        rough_lengths = np.linalg.norm(np.concatenate(list(threaded_map(rough, blocks))), axis=1)
        # Strictly longer, so that no tie is settled by a direction's place.
        is_long = rough_lengths > np.sort(rough_lengths)[-min(STRATUM + 1, len(e_u))]
        rest = np.flatnonzero(~is_long)
        counts = is_long.astype(np.float64)
        counts[rest[:STRATUM]] = len(rest) / min(STRATUM, len(rest))
        chosen = np.flatnonzero(counts)
        m = close(e_u[chosen])
        return cls(np.linalg.norm(m, axis=1), counts[chosen] / len(e_u), e_u.shape[1] - 1), m[0]

    def chance(self, agreement: Floats) -> Floats:
        """P(S >= `agreement`), for a direction from the crowd and a uniform e_v."""
        cosines = agreement[:, None] / self.lengths.clip(SMALLEST**0.5)
        return np.where(agreement > 0, cap(cosines, self.dimensions) @ self.weights, 1.0).clip(SMALLEST, 1)

    def interpolated(self, agreement: Floats) -> Floats:
        """Approximate `chance` by interpolation, for any number of keys."""
        grid = np.linspace(ROUNDING, max(2 * ROUNDING, self.lengths.max()), 96)
        chances = np.exp(np.interp(agreement, grid, np.log(self.chance(grid))))
        return np.where(agreement > 0, chances, 1.0)


def proved_chance(key: Material, rough: Waves, close: Waves) -> float:
    """A p-value for one key, of shape (bytes,). The other directions come from its hash, so are secret."""
    fine, others = np.split(key_stream(key, DRAWS), [1])
    e_u = directions(np.concatenate([key[None], others]))[0]
    crowd, m = Crowd.drawn(e_u, rough, close)
    return float(crowd.chance(np.array([least_agreement(key, fine[0], e_u[0], m)]))[0])


def key_stream(key: Material, count: int) -> Material:
    """Shape (count, bytes), from the key's hash. The first row is the key's `fine` bits."""
    stream = hashlib.shake_256(b"ramark/1 sinusoid draws" + key.tobytes()).digest(count * len(key))
    return np.frombuffer(stream, np.uint8).reshape(count, len(key))


def normal_intervals(key: Material, fine: Material) -> tuple[Floats, Floats]:
    """Return the lower ends of the intervals of e_u's and e_v's coordinates, and the widths' norms.

    A key's 16 bits for a coordinate, and 16 more from `fine`, say in which of 2^32 equally likely intervals a
    normal number lies. The bounds are about those numbers, whose direction is exactly uniform.
    """
    coarse, more = (np.ascontiguousarray(each).view("<u2").reshape(2, -1) for each in (key, fine))
    ranks = coarse * 2.0**16 + more
    low, high = ndtri(ranks / 2**32), ndtri((ranks + 1) / 2**32)
    return low, np.linalg.norm(high - low, axis=1)


def least_agreement(key: Material, fine: Material, e_u: Floats, m: Floats) -> float:
    """The lowest e_v . m, nearly, of any normal vector that rounds to the key's own."""
    (_, low), (_, width) = normal_intervals(key, fine)
    if not np.isfinite(width):
        return 0.0
    normal = low - (low @ e_u) * e_u
    length = max(float(np.linalg.norm(normal)), ROUNDING)
    # |a / |a| - b / |b|| <= 2 |a - b| / |a|
    return float((normal @ m - 2 * width * np.linalg.norm(m)) / length - ROUNDING)
