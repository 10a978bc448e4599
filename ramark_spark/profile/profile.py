"""What tracing knows of a data set: an unmarked sample of its model, the reference, and what follows."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ramark_spark.profile import container
from ramark_spark.profile.basis import HIGHEST_ORDER, Basis
from ramark_spark.profile.carriers import Carriers
from ramark_spark.profile.cells import CellMatrix, Cells, Floats, Indices, cell_mass, sorted_present
from ramark_spark.profile.frame import Frame
from ramark_spark.profile.history import History
from ramark_spark.profile.marginals import Marginals

FORMAT_VERSION = 3
QUANTILES = 4096
MOST_COLUMNS = 52
"""At most this many columns are marked, so that their 1,326 pairs fit the budget of carriers."""
_BASIS_ROWS = 131_072
"""The basis is fitted on this many rows: enough for the carriers' covariance, a profile's slow part."""
_EARLIER_ROUNDS = 12
_BASIS_ARRAYS = ("variances", "directions", "whitening", "main_effects", "emphasis")


@dataclass(frozen=True)
class Column:
    name: str
    labels: tuple[str, ...] | None
    """A column of categories has these labels, commonest first. A label's value is its place here."""
    cells: Cells
    quantiles: Floats
    """The reference's values at the ranks (i + 1/2) / QUANTILES."""

    @classmethod
    def of(cls, name: str, values: Floats, labels: tuple[str, ...] | None = None) -> "Column":
        ordered = sorted_present(values)
        places = ((np.arange(QUANTILES) + 0.5) * len(ordered) / QUANTILES).astype(np.intp)
        quantiles = ordered[places] if len(ordered) else np.zeros(QUANTILES)
        return cls(name, labels, Cells.of_sorted(ordered), quantiles)

    def as_in(self, located: NDArray[np.uint8]) -> "Column":
        """Return the column with these rows' shares of its cells. An empty cell keeps a tiny one."""
        cells = Cells(self.cells.edges, cell_mass(located)[: len(self.cells.mass)].clip(1e-9))
        ranks = (np.arange(QUANTILES) + 0.5) / QUANTILES
        places = np.interp(ranks, cells.bounds, self.cells.bounds) * QUANTILES
        values = self.quantiles[places.astype(np.intp).clip(max=QUANTILES - 1)]
        wanted = np.searchsorted(cells.bounds[1:-1], ranks)
        values = np.where(cells.locate(values) == wanted, values, self.typical_values()[wanted])
        return replace(self, cells=cells, quantiles=np.sort(values))

    def typical_values(self) -> Floats:
        """Shape (256,): the value at each cell's middle rank; NaN where there is no such cell."""
        bounds, values = self.cells.bounds, np.full(256, np.nan)
        middles = ((bounds[:-1] + bounds[1:]) / 2 * QUANTILES).astype(np.intp)
        values[: len(middles)] = self.quantiles[middles.clip(max=QUANTILES - 1)]
        return values


@dataclass(frozen=True)
class Profile:
    columns: tuple[Column, ...]
    reference: CellMatrix
    basis: Basis
    frame: Frame
    marginals: Marginals | None = None
    """The second layer of `spread`. Format 1 has none."""
    fitted_strength: float | None = None
    """This is the highest strength that stays within the budget. Format 1 has none."""
    source_rows: int | None = None
    """A marked table has this many rows; its reference is all of them or a sample. Format 2 has none."""
    reserve: NDArray[np.uint64] | None = None
    """The salted hashes of a withheld table's reserve, if it lasts or continues an earlier data set's."""
    layers: Mapping[str, container.Arrays] = field(default_factory=dict)
    """By name, what each layer after the second keeps. An array "rows" has places in the reference."""
    source_columns: frozenset[str] = frozenset()
    """A marked table keeps the `name_hashes` of every column that its copies have, marked or not."""
    steering_rounds: int = _EARLIER_ROUNDS
    """Steering takes so many steps. A model's rows depend on it, so each keeps its own number."""
    key_column: str | None = None
    """A withheld table's rows are also known by their values in this column."""
    history: History | None = None
    """A marked table has one if it lasts from delivery to delivery."""
    leader: tuple[str, int] | None = None
    """A table that follows another's lots has that data set's id, and the lots' first byte in its keys."""
    following: container.Arrays = field(default_factory=dict)
    """Such a table keeps here what a trace needs to know of rows that have changed their unit."""

    @classmethod
    def build(cls, columns: Sequence[Column], values: Sequence[Floats], continuous: list[int]) -> "Profile":
        """Build a profile from the reference's `values`. The `continuous` columns may carry a sinusoid."""
        reference = np.stack([c.cells.locate(v) for c, v in zip(columns, values, strict=True)])
        basis = Basis.fit(
            reference[:, :_BASIS_ROWS], _cosines(columns), [len(column.cells.mass) for column in columns]
        )
        frame = Frame.fit(reference, [column.cells for column in columns], continuous)
        return cls(tuple(columns), reference, basis, frame)

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def place_of(self, name: str | None) -> int | None:
        return next((j for j, column in enumerate(self.columns) if column.name == name), None)

    @property
    def default_strength(self) -> float:
        """Return the default strength of `spread`."""
        return self.fitted_strength or self.basis.usual_strength

    @cached_property
    def cosines(self) -> Floats:
        """Return the cosines of every column's cells, of shape (columns, 256, HIGHEST_ORDER)."""
        return _cosines(self.columns)

    def taking(self, rows: Indices) -> "Profile":
        """Keep these rows of the reference, in this order. A layer's place of any other becomes -1."""
        places = np.full(self.reference.shape[1] + 1, -1, np.int32)
        places[rows] = np.arange(len(rows))
        layers = {
            name: own | {"rows": places[own["rows"]]} if "rows" in own else own
            for name, own in self.layers.items()
        }
        reserve = None if self.reserve is None else self.reserve[rows[rows < len(self.reserve)]]
        history = self.history and self.history.taking(rows, places)
        return replace(
            self, reference=self.reference[:, rows], layers=layers, reserve=reserve, history=history
        )

    def to_state(self) -> tuple[dict[str, Any], container.Arrays]:
        fields: dict[str, Any] = {"columns": [{"name": c.name, "labels": c.labels} for c in self.columns]}
        if self.fitted_strength:
            fields["strength"] = self.fitted_strength
        if self.source_rows:
            fields["source_rows"] = self.source_rows
        arrays: container.Arrays = {
            "reference": self.reference,
            "quantiles": np.stack([column.quantiles for column in self.columns]),
            "carriers": self.basis.carriers.factors,
            **{name: getattr(self.basis, name) for name in _BASIS_ARRAYS},
            "frame.columns": np.array(self.frame.columns, np.int32),
            "frame.correlation": self.frame.correlation,
            "frame.whitener": self.frame.whitener,
            **container.prefixed("marginals", self.marginals.to_arrays() if self.marginals else {}),
            **container.prefixed("following", self.following),
            **container.prefixed("history", self.history.to_arrays() if self.history else {}),
        }
        if self.reserve is not None:
            arrays["reserve"] = self.reserve
        if self.source_columns:
            fields["source_columns"] = sorted(self.source_columns)
        if self.key_column:
            fields["key_column"] = self.key_column
        if self.leader:
            fields["leader"] = list(self.leader)
        if self.steering_rounds != _EARLIER_ROUNDS:
            fields["steering_rounds"] = self.steering_rounds
        for name, own in self.layers.items():
            fields.setdefault("layers", []).append(name)
            arrays |= container.prefixed(f"layer.{name}", own)
        for j, column in enumerate(self.columns):
            arrays |= {f"edges.{j}": column.cells.edges, f"mass.{j}": column.cells.mass}
        return fields, arrays

    @classmethod
    def from_state(cls, fields: dict[str, Any], arrays: container.Arrays) -> "Profile":
        columns = tuple(
            Column(
                entry["name"],
                None if entry["labels"] is None else tuple(entry["labels"]),
                Cells(arrays[f"edges.{j}"], arrays[f"mass.{j}"]),
                arrays["quantiles"][j],
            )
            for j, entry in enumerate(fields["columns"])
        )
        carriers = Carriers(arrays["carriers"], len(columns))
        basis = Basis(carriers, *(arrays[name] for name in _BASIS_ARRAYS))
        frame = Frame(arrays["frame.columns"].tolist(), arrays["frame.correlation"], arrays["frame.whitener"])
        second_layer = container.section("marginals", arrays)
        marginals = Marginals(**second_layer) if second_layer else None
        optional = fields.get("strength"), fields.get("source_rows"), arrays.get("reserve")
        layers = {name: container.section(f"layer.{name}", arrays) for name in fields.get("layers", ())}
        given = frozenset(fields.get("source_columns", ()))
        history = History(**own) if (own := container.section("history", arrays)) else None
        leader = (fields["leader"][0], fields["leader"][1]) if "leader" in fields else None
        later = fields.get("steering_rounds", _EARLIER_ROUNDS), fields.get("key_column"), history
        profile = cls(columns, arrays["reference"], basis, frame, marginals, *optional, layers, given, *later)
        return replace(profile, leader=leader, following=container.section("following", arrays))

    def to_bytes(self) -> bytes:
        """Pack the profile in the oldest format that holds it, so that an old model enrols as before."""
        earlier = 2 if self.marginals or self.fitted_strength else 1
        version = FORMAT_VERSION if self.source_rows or self.source_columns or self.layers else earlier
        return container.pack("profile", version, *self.to_state())

    @classmethod
    def from_bytes(cls, data: bytes) -> "Profile":
        fields, arrays, _ = container.unpack(data, "profile", FORMAT_VERSION, "a data set in the registry")
        return cls.from_state(fields, arrays)


def name_hashes(names: Iterable[str]) -> frozenset[str]:
    """Hash column names for comparing, so that no protected column's name is stored."""
    return frozenset(hashlib.sha256(name.encode(errors="replace")).hexdigest()[:12] for name in names)


def _cosines(columns: Sequence[Column]) -> Floats:
    return np.stack([column.cells.cosines(HIGHEST_ORDER) for column in columns])
