"""The frame that `sinusoid` keys project: a table's normal scores, whitened.

There no column's scale decides the projections, and v has no linear trend along u to pass for a sinusoid.
"""

from dataclasses import dataclass

import numpy as np

from ramark_spark.profile.carriers import features, gram
from ramark_spark.profile.cells import CellMatrix, Cells, Floats, Singles

_FRAME_RIDGE = 0.05


@dataclass(frozen=True)
class Frame:
    columns: list[int]
    """The profile's columns that carry sinusoids."""
    correlation: Floats
    """These are the second moments of those columns' normal scores in the reference."""
    whitener: Floats

    @classmethod
    def fit(cls, reference: CellMatrix, cells: list[Cells], continuous: list[int]) -> "Frame":
        # A column that is nearly all one value has little variance left to carry anything.
        columns = [j for j in continuous if cells[j].mass.max() < 0.8]
        if len(columns) < 2:
            return cls([], np.empty((0, 0)), np.empty((0, 0)))
        scores = np.stack([cells[j].normal_scores() for j in columns])[:, :, None]
        correlation = gram(reference[columns], scores, scores) / reference.shape[1]
        variances, directions = np.linalg.eigh(correlation)
        whitener = (directions / np.sqrt(variances.clip(0) + _FRAME_RIDGE)) @ directions.T
        return cls(columns, correlation, whitener)

    @property
    def key_bytes(self) -> int:
        return 4 * len(self.columns)

    def projection(self, present: list[int]) -> Floats:
        """Return the matrix (frame, present) from these places' normal scores to the frame's coordinates.

        A missing column is replaced by its regression on the others.
        """
        filled = self.correlation[:, present] @ np.linalg.pinv(
            self.correlation[np.ix_(present, present)], 1e-6
        )
        filled[present] = np.eye(len(present))
        return np.asarray(self.whitener @ filled)


def normal_scores(cells: CellMatrix, tables: Floats) -> Singles:
    """Look up the normal scores, of shape (columns, rows), in tables of shape (columns, 256)."""
    return features(cells, tables[:, :, None])
