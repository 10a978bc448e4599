"""The little of a data set that tells whether a table may come from it: a few hundredths of its profile."""

from dataclasses import dataclass

import numpy as np

from ramark_spark.profile import container
from ramark_spark.profile.cells import Cells, Floats
from ramark_spark.profile.profile import QUANTILES, Column, Profile
from ramark_spark.tracing.matching.content import null_share
from ramark_spark.tracing.matching.ties import Ties

FORMAT_VERSION = 1
"""A stored outline of any other version is made afresh."""
POINTS = 256


@dataclass(frozen=True)
class Outline:
    columns: tuple[Column, ...]
    """These columns have only POINTS quantiles, and their cells have no edges."""
    null_shares: Floats
    ties: Ties
    source_columns: frozenset[str]
    has_layers: bool
    key_column: str | None

    @classmethod
    def of(cls, profile: Profile) -> "Outline":
        places, stride = list(range(len(profile.columns))), QUANTILES // POINTS
        columns = (
            Column(
                c.name, c.labels, Cells(np.empty(0), c.cells.mass), c.quantiles[stride // 2 :: stride].copy()
            )
            for c in profile.columns
        )
        null_shares = np.array([null_share(profile, j) for j in places])
        ties, layers = Ties.of_reference(profile, places), bool(profile.layers)
        return cls(tuple(columns), null_shares, ties, profile.source_columns, layers, profile.key_column)

    def to_bytes(self) -> bytes:
        fields = {
            "columns": [[c.name, c.labels, len(c.cells.mass)] for c in self.columns],
            "source_columns": sorted(self.source_columns),
            "has_layers": self.has_layers,
            "key_column": self.key_column,
        }
        arrays: container.Arrays = {
            "quantiles": np.stack([column.quantiles for column in self.columns]),
            "masses": np.concatenate([column.cells.mass for column in self.columns]),
            "null_shares": self.null_shares,
            **container.prefixed("ties", vars(self.ties)),
        }
        return container.pack("outline", FORMAT_VERSION, fields, arrays)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Outline":
        fields, arrays, _ = container.unpack(data, "outline", FORMAT_VERSION, "an outline in the registry")
        masses = np.split(arrays["masses"], np.cumsum([cells for _, _, cells in fields["columns"]]))
        columns = (
            Column(name, labels and tuple(labels), Cells(np.empty(0), mass), quantiles)
            for (name, labels, _), mass, quantiles in zip(
                fields["columns"], masses, arrays["quantiles"], strict=False
            )
        )
        ties, given = Ties(**container.section("ties", arrays)), frozenset(fields.get("source_columns", ()))
        later = bool(fields.get("has_layers")), fields.get("key_column")
        return cls(tuple(columns), arrays["null_shares"], ties, given, *later)
