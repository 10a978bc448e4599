"""The evidence in pairs of columns: one weight for each bit of a code, from the suspect and the reference.

    r = the suspect's coefficients - those of the reference, edited as the suspect was
    u = N^-1 r                   N: the covariance of r, fitted to r itself
    m = Cov(psi, u . carriers)   over the reference: how much each bit of a code would have moved u . r
    w = tanh(m / (1 - q))        each bit's expected sign; q is the share of its variance that r reveals

Nothing here sees a key. That is all the bound in `bound` asks of w.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ramark_spark.profile.basis import MAIN_ORDERS
from ramark_spark.profile.carriers import Carriers, features
from ramark_spark.profile.cells import Floats, Indices, Singles
from ramark_spark.schemes.spread.layers.layer import LinearEvidence
from ramark_spark.schemes.spread.layers.pairs.coefficients import Coefficients
from ramark_spark.schemes.spread.layers.pairs.kernel import SpreadKernel
from ramark_spark.schemes.spread.layers.pairs.noise import Covariance, shape_of
from ramark_spark.schemes.spread.layers.pairs.shapes import MARK_SHAPES, retention
from ramark_spark.tracing.edits.filters import kept_rows
from ramark_spark.tracing.edits.inference import FEWEST_CARRIERS, EditModel, infer_edits
from ramark_spark.tracing.locator import Locator
from ramark_spark.tracing.sample import Aligned

_BACK_PROJECTION_ROWS = 65_536


def spread_kernel(aligned: Aligned) -> SpreadKernel:
    return SpreadKernel(Locator.of(aligned.columns), aligned.carriers, aligned.features)


def compare(aligned: Aligned, kernel: SpreadKernel, totals: Floats) -> Coefficients:
    """Set the kernel's `totals` over the whole suspect beside the reference. `aligned` holds a sample."""
    observed, presence = kernel.means(totals)
    edit_model = infer_edits(aligned, kernel.carriers, kernel.features, observed, presence)
    return Coefficients(aligned, kernel.carriers, edit_model, observed, presence, float(totals[-1]))


def views_of(coefficients: Coefficients) -> list["View"]:
    """All carriers, and the slowest alone: those are all that a model of correlations keeps."""
    carriers = coefficients.carriers
    slowest = np.flatnonzero(carriers.order_products == 1)
    views = [View(coefficients, np.arange(len(carriers)))]
    return [*views, View(coefficients, slowest)] if FEWEST_CARRIERS <= len(slowest) < len(carriers) else views


@dataclass
class View:
    """The residual in some of the suspect's carriers, and its fitted covariance."""

    coefficients: Coefficients
    chosen: Indices

    @cached_property
    def _free(self) -> Floats:
        """Return the free directions, as orthonormal columns."""
        if len(self.chosen) < FEWEST_CARRIERS:
            return np.zeros((len(self.chosen), 1))
        axes, sizes, _ = np.linalg.svd(self.coefficients.free[self.chosen], full_matrices=False)
        return np.asarray(axes[:, sizes > 1e-6 * sizes[0]])

    @cached_property
    def _unscaled(self) -> Floats:
        residual = self.coefficients.residual[self.chosen]
        return np.asarray(residual - self._free @ (self._free.T @ residual))

    @cached_property
    def scale(self) -> float:
        """The residual's root mean square, which is the unit of everything below; 0 if there is none."""
        energy = float(self._unscaled @ self._unscaled)
        return (energy / len(self.chosen)) ** 0.5 if energy > 1e-20 else 0.0

    @cached_property
    def residual(self) -> Floats:
        return self._unscaled / self.scale

    @property
    def _has_all(self) -> bool:
        return len(self.chosen) == len(self.coefficients.carriers)

    @cached_property
    def response(self) -> Singles:
        """Return M, how far each bit moves the chosen carriers' means: shape (chosen, K)."""
        response = self.coefficients.of_basis.response
        return response if self._has_all else response[self.chosen]

    @cached_property
    def shapes(self) -> list[Singles]:
        """Return the shapes of the residual's covariance. The first `MARK_SHAPES` are a mark's."""
        chosen, shapes = self.chosen, self.coefficients.shapes
        among = shapes if self._has_all else [shape[chosen].take(chosen, axis=1) for shape in shapes]
        return [*among, shape_of(self._free), np.eye(len(chosen), dtype=np.float32)]

    @cached_property
    def noise(self) -> Covariance:
        return Covariance.fit(self.residual, self.shapes)

    def bit_weights(self) -> Floats:
        """Return w, each bit's expected sign."""
        coefficients = self.coefficients
        if not self.scale:
            return np.zeros(len(coefficients.aligned.profile.basis.carriers))
        noise, kept = self.noise, retention(coefficients.aligned.profile.basis)
        amplitude = np.sqrt(noise.sizes[0] + noise.sizes[1] * kept**2)
        revealed = amplitude**2 * noise.squared_lengths(self.response)

        cleaned = np.zeros(len(coefficients.carriers))
        cleaned[self.chosen] = noise.solve(self.residual)
        estimate = amplitude * _back_project(
            coefficients.aligned, coefficients.carriers, coefficients.edit_model, cleaned
        )
        if not estimate.any():
            return np.asarray(estimate)
        # An edit shrinks the response by more than the shapes know, and E[m^2] = q sets the scale again.
        estimate *= np.sqrt(revealed.sum() / (estimate @ estimate))
        return np.asarray(np.tanh(estimate / (1 - revealed.clip(0, 0.9))))

    def linear(self) -> LinearEvidence:
        """M' N^-1 r, for the noise N without any mark."""
        if not self.scale:
            return LinearEvidence(np.zeros(self.response.shape[1]), np.zeros_like)
        sizes = self.noise.sizes.copy()
        sizes[:MARK_SHAPES] = 0
        noise, response = Covariance.of(sizes, self.shapes), self.response
        weights = noise.solve(self.residual) @ response

        def echoes(codes: Floats) -> Floats:
            return np.asarray(noise.solve(response @ codes.T.astype(np.float32)).T @ response)

        return LinearEvidence(weights.astype(np.float64), echoes)


def _back_project(aligned: Aligned, carriers: Carriers, edit_model: EditModel, cleaned: Floats) -> Floats:
    """Cov(psi, g) for g = cleaned . (the suspect's carriers, as expected of a reference row).

    Going through the reference's rows makes every edit, and every deleted column, count for what is left.
    """
    profile, basis = aligned.profile, aligned.profile.basis
    everything, weights = kept_rows(aligned, edit_model.keep, _BACK_PROJECTION_ROWS)
    kept = everything[aligned.kept]
    g = carriers.combined(kept, edit_model.tables, cleaned)
    if weights is None:
        g = (g - g.mean()) / len(g)
    else:
        # Among the rows that pass a filter, a mark moves the marginals too, and taking ranks undoes that.
        shares = (weights / weights.sum()).astype(np.float32)
        singles = features(kept, profile.cosines[aligned.kept, :, :MAIN_ORDERS])
        singles -= (singles @ shares)[:, None]
        g = shares * (g - shares @ g)
        moments = (singles * shares) @ singles.T + 1e-3 * np.eye(len(singles))
        g -= shares * (np.linalg.solve(moments, singles @ g) @ singles)

    by_cell = np.stack([np.bincount(cells, g, 256) for cells in everything])
    main = np.einsum("jc,jca->aj", by_cell, profile.cosines[:, :, :MAIN_ORDERS]).ravel()
    covariances = basis.carriers.sums(everything, profile.cosines, g) - basis.main_effects @ main
    return basis.on_bits(covariances)
