"""The paper's Algorithm 1 as it stands: one hand-made key, raw values, and every non-empty bin counted."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from ramark_spark.errors import RamarkError
from ramark_spark.profile.cells import Floats
from ramark_spark.schemes.sinusoid.periodogram import log10_fap, one_key_power


@dataclass(frozen=True)
class SinusoidKey:
    """v = x.e_v and u = floor(x.e_u / beta) / s, for the values x of `columns`; omega is the frequency."""

    columns: Sequence[str]
    e_u: Sequence[float] = field(repr=False)
    e_v: Sequence[float] = field(repr=False)
    beta: float
    s: float
    omega: float = field(repr=False)

    def __post_init__(self) -> None:
        try:
            columns = () if isinstance(self.columns, str) else tuple(map(str, self.columns))
            vectors = {name: tuple(map(float, getattr(self, name))) for name in ("e_u", "e_v")}
            scalars = {name: float(getattr(self, name)) for name in ("beta", "s", "omega")}
        except (TypeError, ValueError):
            raise RamarkError(
                "a key has a list of columns, two lists of numbers, and three numbers"
            ) from None
        if len(columns) < 2 or len(set(columns)) < len(columns):
            raise RamarkError("a key needs a list of at least two different columns")
        for name, vector in vectors.items():
            if len(vector) != len(columns) or not all(map(math.isfinite, vector)) or not any(vector):
                raise RamarkError(f"the key's {name} must be {len(columns)} finite numbers, not all zero")
        for name, number in scalars.items():
            if not 0 < number < math.inf:
                raise RamarkError(f"the key's {name} must be a positive number")
        for name, value in {"columns": columns, **vectors, **scalars}.items():
            object.__setattr__(self, name, value)

    def bin_sums(self, values: Floats) -> Floats:
        """From (rows, columns) to (3, bins): each bin's number, complete rows, and their sum of v."""
        values = values[np.isfinite(values).all(axis=1)]
        bins = np.floor(values @ np.array(self.e_u) / self.beta)
        return merge_bin_sums([np.stack([bins, np.ones(len(bins)), values @ np.array(self.e_v)])])


@dataclass(frozen=True)
class Detection:
    power: float
    """Lomb-Scargle, with a floating mean and astropy's standard normalisation."""
    log10_fap: float
    """At the single frequency omega. It assumes white noise, which real tables' trends are not."""
    score: float
    """The paper's 1 - FAP. It rounds to 1 early, so compare keys by `log10_fap`."""
    rows: int
    bins: int

    @classmethod
    def of(cls, key: SinusoidKey, bin_sums: Floats) -> "Detection":
        bins, counts, sums = bin_sums
        explained = one_key_power(bins / key.s, sums / counts, key.omega)
        chance = float(log10_fap(explained, len(bins)))
        return cls(explained, chance, -math.expm1(chance * math.log(10)), int(counts.sum()), len(bins))

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def __str__(self) -> str:
        return (
            f"Power {self.power:.4f} over {self.bins:,} bins of {self.rows:,} rows; "
            f"log10 FAP {self.log10_fap:.1f}; score {self.score:.6f}.\n"
            "The FAP assumes white noise: compare it with unmarked tables before you act."
        )


def merge_bin_sums(parts: Iterable[Floats]) -> Floats:
    merged = np.empty((3, 0))
    for part in parts:
        bins, counts, sums = np.concatenate([merged, part], axis=1)
        distinct, place = np.unique(bins, return_inverse=True)
        merged = np.stack([distinct, np.bincount(place, counts), np.bincount(place, sums)])
    return merged
