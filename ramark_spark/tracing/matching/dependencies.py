"""How a table's columns depend on each other, and how far that is as in the reference."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ramark_spark.profile.carriers import gram
from ramark_spark.profile.cells import NULL, CellMatrix, Cells, Floats
from ramark_spark.tracing.sample import MATCHING_ROWS, Aligned

Levels = NDArray[np.uint8]
"""Levels give each row a small whole number: its category, or its band of ranks."""

BANDS = 8
COMMONEST = 24
CLOSE, LOOSE = 0.05, 0.3
"""Shares of the dependencies that a matching may leave unexplained, and still count as sure or as a guess."""
HOLLOW = 0.1


def variance_of(rows: int) -> float:
    """Return a coefficient's variance about the reference's, from a mark, a model's errors and luck."""
    return 0.03**2 + 1 / min(MATCHING_ROWS, rows)


def tolerance(paired: int, wanted: int, width: int) -> float:
    """What may be left unexplained, if dependencies alone are to tie `paired` columns to a data set's.

    Some arrangement of any table fits a little, and a few of many columns can fit well by luck. So the fewer
    of the data set's `wanted` columns and of the table's `width` are paired, the closer they have to be.
    """
    if paired >= max(4, 0.8 * wanted, 0.8 * width):
        return LOOSE
    if paired < min(8, 0.7 * wanted, 0.7 * width):
        return -np.inf
    return LOOSE * min(1, max(paired - 3, 0) / 12) ** 2


def coefficients(cells: CellMatrix, tables: Floats) -> Floats:
    """Shape (columns, columns, 4): each pair's coefficients of orders 1 and 2; zero on the diagonal."""
    count = len(cells)
    products = (gram(cells, tables, tables) / cells.shape[1]).reshape(2, count, 2, count)
    return np.asarray(
        products.transpose(1, 3, 0, 2).reshape(count, count, 4) * (1 - np.eye(count))[:, :, None]
    )


def joint_counts(first: Levels, second: Levels, shape: tuple[int, int]) -> Floats:
    flat = np.bincount(first.astype(np.intp) * shape[1] + second, minlength=shape[0] * shape[1])
    return flat.reshape(shape).astype(np.float64)


def coarse_levels(cells: Cells, located: Levels, *, has_order: bool) -> Levels:
    """Return bands of ranks or, alike under any coding, the commonest values (null is one) and the rest."""
    if has_order:
        bands = np.full(NULL + 1, BANDS, np.uint8)
        bands[: len(cells.mass)] = (cells.bounds[:-1] + cells.mass / 2) * BANDS
        return bands[located]
    ranks = np.argsort(np.argsort(-np.bincount(located, minlength=NULL + 1), kind="stable"))
    return np.asarray(ranks.clip(max=COMMONEST).astype(np.uint8)[located])


def strengths(columns: list[Levels], wanted: NDArray[np.bool_]) -> Floats:
    """Shape (columns, columns): the correlation that would give each wanted pair its mutual information.

    That is Linfoot's (1957) coefficient, which no recoding changes.
    """
    result = np.zeros(wanted.shape)
    for j, k in zip(*np.nonzero(np.triu(wanted, 1)), strict=True):
        counts = joint_counts(columns[j], columns[k], (COMMONEST + 1, COMMONEST + 1))
        rows, margins = len(columns[j]), (counts.sum(axis=1), counts.sum(axis=0))
        seen = counts > 0
        information = counts[seen] @ np.log(counts[seen] * rows / np.outer(*margins)[seen]) / rows
        freedom = max(seen.sum() - sum(map(np.count_nonzero, margins)) + 1, 0)
        by_luck = (freedom + np.sqrt(2 * freedom)) / (2 * rows)
        result[j, k] = result[k, j] = np.sqrt(-np.expm1(-2 * max(information - by_luck, 0)))
    return result


@dataclass(frozen=True)
class Resemblance:
    """Sums over the matched columns' coefficients, in units of their variance."""

    size: float
    """This is the sum of the squares of the reference's coefficients."""
    agreement: float
    """This is the sum of the products of the suspect's coefficients and the reference's."""
    misfit: float
    """This is the sum of the squared differences between the two."""
    chance: float
    """What `misfit` may come to by luck."""
    strangers: tuple[int, ...] = ()
    """The data set's columns that should depend on the others, and do not."""

    @classmethod
    def of(cls, aligned: Aligned) -> "Resemblance":
        expected = coefficients(
            aligned.profile.reference[aligned.kept, :MATCHING_ROWS],
            aligned.profile.cosines[aligned.kept, :, :2],
        )
        seen = coefficients(
            np.stack([column.glimpse for column in aligned.columns]),
            np.stack([column.cells.cosines(2) for column in aligned.columns]),
        )
        unit, count = 2 * variance_of(aligned.rows), len(aligned.kept)  # each pair appears twice
        sizes, agreements = (2 * np.sum(expected * each, axis=(1, 2)) / unit for each in (expected, seen))
        is_stranger = (sizes > 4 * count + 16) & (agreements < HOLLOW * sizes)
        misfit = float(np.sum((expected - seen) ** 2) / unit)
        strangers = tuple(np.array(aligned.kept)[is_stranger].tolist())
        return cls(float(sizes.sum() / 2), float(agreements.sum() / 2), misfit, 2 * count**2, strangers)

    @property
    def is_telling(self) -> bool:
        """Whether the reference has enough dependencies between these columns to judge by."""
        return self.size > self.chance

    @property
    def unexplained(self) -> float:
        """How far the dependencies differ, beyond chance, as a share of their size."""
        return (self.misfit - self.chance) / self.size if self.is_telling else 1.0

    @property
    def gain(self) -> float:
        """Return log N(seen; expected) / N(seen; 0), in nats."""
        return self.agreement - self.size / 2

    @property
    def is_hollow(self) -> bool:
        """Whether the dependencies are gone, and any mark with them, as when each column was shuffled."""
        return self.is_telling and self.agreement < HOLLOW * self.size
