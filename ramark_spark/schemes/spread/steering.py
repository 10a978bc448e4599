"""The guide for both layers, and how it steers a release's own sampling noise onto the code.

In a table of some thousand rows, the luck of the draw moves each carrier's mean as far as the mark does. So
half as many rows again are drawn, and those are kept for which

    logistic noise + theta . (the row's carriers, and its columns' features)

is highest. Newton's method finds the theta that puts the kept rows' means where the code asks.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from ramark_spark.profile.basis import MAIN_ORDERS
from ramark_spark.profile.carriers import features
from ramark_spark.profile.cells import NULL, CellMatrix, Floats, Indices, Singles, padded
from ramark_spark.profile.guidance import LatentColumn
from ramark_spark.profile.profile import Profile
from ramark_spark.schemes.spread.guide import SpreadGuide
from ramark_spark.tracing.edits.inference import unedited
from ramark_spark.tracing.sample import Aligned, Sample

_DELIVERED_IN_SHARES = 0.4
"""A category's share gets this part of the shift that the likelihood asks for. Measured: 0.3 to 0.7."""
_SHARES_ROWS = 16_384
_STEP = 0.7
_RIDGE = 0.1


class SteeredGuide(SpreadGuide):
    """This guide adds the second layer: to categories in its step, to numbers by the decoder's `shares`."""

    def __init__(
        self,
        profile: Profile,
        latent: Sequence[LatentColumn],
        signs: Floats,
        log_tilt: Floats,
        strength: float,
        one_hot_scale: float,
    ) -> None:
        marginals = profile.marginals
        assert marginals
        masses = np.stack([padded(column.cells.mass) for column in profile.columns])
        tilted = masses * np.exp(log_tilt)
        self.shares: Floats = tilted / tilted.sum(axis=1, keepdims=True)
        self._signs = signs
        in_shares = marginals.orders == 0
        self._columns, self._contrasts = marginals.columns[in_shares], marginals.functions[in_shares]

        # Columns of categories depend on each other, so a push on one moves the others' shares too.
        values = self._contrast_values(profile.reference[:, :_SHARES_ROWS])
        pushes = _precision(values) @ self._contrast_means(self.shares)
        on_cells = np.zeros_like(masses)
        np.add.at(on_cells, self._columns, pushes[:, None] * self._contrasts)
        on_cells /= _DELIVERED_IN_SHARES * strength
        super().__init__(profile, latent, signs, strength, one_hot_scale, on_cells)

    def choose(self, drawn: pa.Table, rows: int) -> Indices:
        profile, basis, sample = self._profile, self._profile.basis, Sample(drawn)
        read = [sample.read(column.name, column) for column in profile.columns]
        columns = [column for column in read if column is not None and not column.codes]
        if len(columns) < len(read):  # so few rows that a column does not vary
            return np.arange(rows)
        aligned = Aligned(profile, list(range(len(read))), columns)
        carriers, cells, tables = aligned.carriers, aligned.located, aligned.features
        presence = carriers.present(cells) / aligned.rows
        expected = carriers.means(aligned.reference, unedited(aligned).tables) * presence
        # The mark keeps the size that the guided step gave it. It has none if one of two columns is spared.
        mark = basis.moves(self._signs) * presence
        moved, weighed = (
            carriers.sums(cells, tables) / aligned.rows - expected,
            basis.whiten(basis.whiten(mark)),
        )
        wanted = expected + mark * max(0.0, float(moved @ weighed / (mark @ weighed or 1)))

        # Categories go to their shares. Numbers keep their ranks, which the decoder then turns into values.
        originals = np.stack(
            [o.cells.locate(c.values) for o, c in zip(profile.columns, columns, strict=True)]
        )
        mains = features(cells, np.stack([column.cells.cosines(MAIN_ORDERS) for column in columns]))
        is_number = np.tile(~np.isin(aligned.kept, self._columns), MAIN_ORDERS)
        singles = np.concatenate([mains[is_number], self._contrast_values(originals)])
        in_shares = self._contrast_means(self.shares) * (originals < NULL).mean(axis=1)[self._columns]
        wanted_singles = np.concatenate([np.zeros(is_number.sum()), in_shares])
        precision = _precision(singles)

        # A row's chance p moves by p (1 - p) for a unit of theta . features, and so a mean by 1 - p times its
        # covariance with them. Few rows cannot hold many means, which the ridge allows for.
        step, ridge = _STEP / (1 - rows / aligned.rows), _RIDGE + len(carriers) / rows
        merit = np.random.default_rng(0).logistic(size=aligned.rows)
        for _ in range(profile.steering_rounds):
            kept = _highest(merit, rows)
            gap = wanted - carriers.sums(cells[:, kept], tables) / rows
            on_carriers = basis.solve(gap + basis.main_effects @ mains[:, kept].mean(axis=1), ridge)
            on_singles = precision @ (wanted_singles - singles[:, kept].mean(axis=1))
            on_mains = -on_carriers @ basis.main_effects
            merit += step * (carriers.combined(cells, tables, on_carriers) + on_mains @ mains)
            merit += step * on_singles @ singles
        return _highest(merit, rows)

    def _contrast_values(self, cells: CellMatrix) -> Singles:
        return features(cells[self._columns], self._contrasts[:, :, None])

    def _contrast_means(self, shares: Floats) -> Floats:
        return np.asarray(np.einsum("kc,kc->k", self._contrasts, shares[self._columns]))


def _precision(values: Singles) -> Floats:
    """Return the precision of features that have a mean of about 0, from their (features, rows) values."""
    return np.asarray(np.linalg.inv(values @ values.T / values.shape[1] + _RIDGE * np.eye(len(values))))


def _highest(merit: Floats, count: int) -> Indices:
    return np.sort(np.argsort(-merit, kind="stable")[:count])
