"""The directions in which `spread` marks a data set, and the likelihood of an owner's code.

psi = W (carriers - B main effects)                     whitened, and free of any one column's marginal
log Pr(W | x) = sum_k emphasis_k code_k psi_k(x)        scaled to have variance 1 over rows
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ramark_spark.profile.carriers import Carriers, features
from ramark_spark.profile.cells import CellMatrix, Floats, Indices, Singles

CARRIER_BUDGET = 1400
HIGHEST_ORDER = 16
MAIN_ORDERS = 8
DELIVERED = 0.5
"""The factor of `Basis.response` that a unit of strength gives. Real tables' releases show 0.36 to 0.6."""
_RIDGE = 0.5
_SLOWEST_SHARE = 0.5
"""The slowest carriers get at least this share of the energy. A copula or a poor network keeps only them."""
_MOST_BOOST = 20.0


@dataclass(frozen=True, eq=False)
class Basis:
    """The directions in which a data set can be marked."""

    carriers: Carriers
    variances: Floats
    directions: Singles
    """These columns are the eigenvectors, for `variances`, of the carriers' covariance given main effects."""
    whitening: Floats
    """These are W's eigenvalues, (variance + 0.5)^(-1/2). The ridge keeps the mark out of directions in which
    the data hardly vary: a mark there is easy to see and does not survive retraining."""
    main_effects: Singles
    """This is B, the carriers' regression on the main effects, of shape (K, MAIN_ORDERS * columns)."""
    emphasis: Floats

    @classmethod
    def fit(cls, reference: CellMatrix, cosines: Floats, levels: list[int]) -> "Basis":
        """Choose the carriers and whiten them. `cosines` has shape (columns, 256, HIGHEST_ORDER)."""
        carriers = Carriers.choose(levels, CARRIER_BUDGET, HIGHEST_ORDER)
        covariance, main_effects = carrier_covariance(carriers, reference, cosines)
        variances, directions = np.linalg.eigh(covariance)
        variances = variances.clip(0)
        whitening = (variances + _RIDGE) ** -0.5
        # Edits and retraining keep slow carriers best, so they get more of the mark.
        emphasis = carriers.order_products**-0.25
        psi_variances = np.square(directions) @ (variances * whitening**2)
        is_slowest, energies = carriers.order_products == 1, emphasis**2 * psi_variances
        slow, fast = energies[is_slowest].sum(), energies[~is_slowest].sum()
        boost = fast * _SLOWEST_SHARE / max(slow * (1 - _SLOWEST_SHARE), 1e-12)
        emphasis[is_slowest] *= np.sqrt(np.clip(boost, 1, _MOST_BOOST))
        emphasis /= np.sqrt(max(emphasis**2 @ psi_variances, 0.05 * (emphasis @ emphasis)))
        return cls(
            carriers,
            variances,
            directions.astype(np.float32),
            whitening,
            main_effects.astype(np.float32),
            emphasis,
        )

    @property
    def usual_strength(self) -> float:
        """Return the strength to use if none was fitted. It adds about 0.05 to a boosted classifier's AUC.

        Trees learn a mark sooner if it lies in few columns, whose carriers run to high orders, or if all its
        carriers are slow, as a wide table's are. With very few carriers, tracing needs all the help there is.
        """
        fastest = self.carriers.order_products.max()
        if len(self.carriers) < 500:
            return 0.8
        return 0.45 if fastest > 10 else 0.65 if fastest <= 3 else 0.8

    @property
    def key_bytes(self) -> int:
        return (len(self.carriers) + 7) // 8

    def whiten(self, vector: Floats) -> Floats:
        """W times the vector. W is symmetric, which keeps psi_k close to carrier k."""
        return self._scaled(vector, self.whitening)

    def _scaled(self, vector: Floats, factors: Floats) -> Floats:
        """Multiply the vector's part along each of the directions by that direction's factor."""
        # einsum, unlike BLAS, adds in one order whatever the number of threads, so every engine agrees.
        along = np.einsum("kl,k->l", self.directions, vector) * factors
        return np.asarray(np.einsum("kl,l->k", self.directions, along))

    def covariance(self, among: Indices) -> Singles:
        """Return the covariance of these carriers, given the main effects."""
        root = self.directions[among] * np.sqrt(self.variances).astype(np.float32)
        return np.asarray(root @ root.T)

    @property
    def _delivery(self) -> Floats:
        """W's eigenvalues as the sampler delivers them: it overshoots where the data vary least."""
        return np.asarray(self.whitening * (self.variances + 0.1) ** -0.25)

    def response(self, among: Indices) -> Singles:
        """Shape (among, K): how far each bit of a code moves these carriers' means, up to a common factor."""
        root = self.directions * np.sqrt(self.variances * self._delivery).astype(np.float32)
        # A matrix times its own transpose costs half as much.
        moves = (root if np.array_equal(among, np.arange(len(root))) else root[among]) @ root.T
        moves *= self.emphasis.astype(np.float32)
        return np.asarray(moves)

    def moves(self, code: Floats) -> Floats:
        """`response` times a code, for all carriers."""
        return self._scaled(self.emphasis * code, self.variances * self._delivery)

    def reach(self) -> Floats:
        """Return how far a bit with an emphasis of 1 moves each carrier's own mean, in its deviations."""
        return np.asarray(np.square(self.directions) @ (np.sqrt(self.variances) * self._delivery))

    def solve(self, moves: Floats, ridge: float) -> Floats:
        """Return (the carriers' covariance + ridge)^-1 times `moves`."""
        return self._scaled(moves, 1 / (self.variances + ridge))

    def on_bits(self, covariances: Floats) -> Floats:
        """Turn a function's carrier covariances into how far each bit moves its mean, up to a factor."""
        along = (covariances.astype(np.float32) @ self.directions) * self._delivery.astype(np.float32)
        return np.asarray(self.emphasis * (self.directions @ along))

    def likelihood_sums(self, cells: CellMatrix, cosines: Floats, weights: Floats) -> Floats:
        """Return what each bit of a code adds to the weighted sum of the rows' log Pr(W | x)."""
        main = features(cells, cosines[:, :, :MAIN_ORDERS]) @ weights
        return self.emphasis * self.whiten(
            self.carriers.sums(cells, cosines, weights) - self.main_effects @ main
        )

    def signs(self, material: bytes, spared: int | None = None) -> Floats:
        """Return a code's signs, or what stands for them if no carrier of the `spared` column is pushed.

        The likelihood then hardly depends on that column, so given the others it is distributed as before.
        """
        signs = code_signs(np.frombuffer(material, np.uint8), len(self.carriers))
        if spared is None:
            return signs
        on_carriers = self.whiten(self.emphasis * signs)
        on_carriers[(self.carriers.factors[:, [0, 2]] == spared).any(axis=1)] = 0
        return np.asarray(self._scaled(on_carriers, 1 / self.whitening) / self.emphasis)

    def likelihood_terms(self, signs: Floats) -> tuple[Floats, Floats]:
        """The coefficients of log Pr(W | x) on the carriers, and on the main effects."""
        on_carriers = self.whiten(self.emphasis * signs)
        return on_carriers, -np.einsum("km,k->m", self.main_effects, on_carriers)


def carrier_covariance(carriers: Carriers, cells: CellMatrix, cosines: Floats) -> tuple[Floats, Floats]:
    """The carriers' covariance given the main effects, and their regression on the main effects."""
    count, rows = len(carriers), cells.shape[1]
    size = count + MAIN_ORDERS * len(cells)
    moments, sums = np.zeros((size, size)), np.zeros(size)
    for start in range(0, rows, 4096):
        chunk = cells[:, start : start + 4096]
        pairs = carriers.values(chunk, cosines[:, :, : carriers.orders])
        values = np.concatenate([pairs, features(chunk, cosines[:, :, :MAIN_ORDERS])])
        moments += values @ values.T
        sums += values.sum(axis=1)
    joint = moments / rows - np.outer(sums, sums) / rows**2
    main = joint[count:, count:] + 0.01 * np.eye(size - count)
    regression = np.linalg.solve(main, joint[count:, :count]).T
    return joint[:count, :count] - regression @ joint[count:, :count], regression


def code_signs(material: NDArray[np.uint8], count: int) -> Floats:
    """Bit k of the key material, least significant first, as +1 if set and -1 if not."""
    return np.unpackbits(material, axis=-1, count=count, bitorder="little") * 2.0 - 1.0
