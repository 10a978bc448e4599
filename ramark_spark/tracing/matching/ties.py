"""How each pair of a table's columns is tied, in a form that needs neither their names nor their codes."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ramark_spark.profile.cells import Floats
from ramark_spark.profile.profile import Column, Profile
from ramark_spark.tracing.matching.dependencies import (
    COMMONEST,
    coarse_levels,
    coefficients,
    strengths,
    variance_of,
)
from ramark_spark.tracing.sample import MATCHING_ROWS, ReadColumn, Sample

STRENGTH_ROWS = 4096


@dataclass(frozen=True)
class Ties:
    """Ties are pairs' dependencies. Numbers' coefficients gain log N(s; e) / N(s; 0) = (2 e s - e^2) / 2v.

    Where codes may be in any order only a dependency's strength counts, and gains (e^2 - 2 (s - e)^2) / 2v.
    """

    signed: Floats
    """These are each pair's coefficients of orders 1 and 2: shape (columns, columns, 4)."""
    strength: Floats
    by_strength: NDArray[np.bool_]
    """The pairs whose strength was measured."""

    @classmethod
    def of_reference(cls, profile: Profile, places: list[int], rows: int = STRENGTH_ROWS) -> "Ties":
        originals = [profile.columns[j] for j in places]
        has_codes = np.array([is_categorical(original) for original in originals])
        by_strength = (has_codes[:, None] | has_codes) & ~np.eye(len(places), dtype=bool)
        signed = coefficients(profile.reference[places, :MATCHING_ROWS], profile.cosines[places, :, :2])
        signed[by_strength] = 0
        levels = [
            coarse_levels(o.cells, profile.reference[j, : min(rows, STRENGTH_ROWS)], has_order=_has_order(o))
            for j, o in zip(places, originals, strict=True)
        ]
        return cls(signed, strengths(levels, by_strength), by_strength)

    @classmethod
    def of_sample(cls, sample: Sample, names: list[str], with_strengths: bool) -> "Ties":
        columns = [c for name in names if (c := sample.numbers(name) or sample.levels(name))]
        signed = coefficients(
            np.stack([c.glimpse for c in columns]), np.stack([c.cells.cosines(2) for c in columns])
        )
        rows = np.random.default_rng(0).permutation(len(columns[0].glimpse))[:STRENGTH_ROWS]
        levels = [coarse_levels(c.cells, c.glimpse[rows], has_order=_has_order(c)) for c in columns]
        could_be = np.array([with_strengths and sample.levels(name) is not None for name in names])
        by_strength = could_be[:, None] | could_be
        return cls(signed, strengths(levels, by_strength), by_strength)

    def as_expected(self, rows: int) -> Floats:
        """A reference's part in an `Assignment`, in nats, for a suspect of so many rows."""
        size = np.square(self.signed).sum(axis=2) + self.strength**2
        terms = np.dstack([2 * self.signed, 4 * self.strength, -2.0 * self.by_strength, -size])
        return terms / (2 * variance_of(rows))

    def as_seen(self) -> Floats:
        """Return a suspect's part in an `Assignment`."""
        return np.dstack([self.signed, self.strength, self.strength**2, np.ones(self.strength.shape)])


def is_categorical(original: Column) -> bool:
    """Whether the order of a leak's values may mean nothing. A flag can only be reversed."""
    return original.labels is not None or 2 < len(original.cells.mass) <= COMMONEST


def _has_order(column: Column | ReadColumn) -> bool:
    is_text = column.labels if isinstance(column, Column) else column.codes
    return not is_text and len(column.cells.mass) > 2 * COMMONEST
