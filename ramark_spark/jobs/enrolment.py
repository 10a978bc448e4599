"""Entering a data set and its releases in a registry, with the marks that it has inherited."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from ramark_spark.errors import RegistryError
from ramark_spark.jobs.provenance import Provenance
from ramark_spark.jobs.trace.candidates import keep_outlines
from ramark_spark.profile.cells import Floats
from ramark_spark.profile.profile import Profile
from ramark_spark.progress import notice
from ramark_spark.registry import Registry, ReleaseRecord
from ramark_spark.registry.records import Inheritance
from ramark_spark.results import InheritedMark

_TAIL, _HEAP = 0.02, 3
"""A heap at an end fills so many quantiles, within this outer share of them."""


@dataclass(frozen=True)
class Enrolment:
    """A data set as it stands in a registry, or will once `enter` is called."""

    registry: Registry
    id: str
    name: str
    inherited: Sequence[InheritedMark]
    is_first: bool
    """Whether the ledger has nothing of it yet."""
    revision: int | None = None
    """A lasting data set was read at this revision, which is 0 if it is new."""

    @classmethod
    def of(
        cls,
        registry: Registry,
        dataset_id: str,
        name: str,
        provenance: Callable[[], Provenance],
        revision: int | None = None,
    ) -> "Enrolment":
        """Plan an enrolment, and write nothing. Warn of any mark in a new data set's `provenance`."""
        datasets = {dataset.id: dataset for dataset in registry.datasets()}
        known = datasets.get(dataset_id)
        if known and known.forgotten:
            raise RegistryError(
                f"The data set {known.name!r} was forgotten, so nothing more can be released of it from "
                f"{registry.name}. Fit a new model, with another seed."
            )
        name, found = (known.name, list(known.inherited)) if known else (name, [])
        is_first = not (known and known.groups)
        if is_first:
            found = [mark for mark in provenance().marks() if mark.dataset != dataset_id]
        names = {id_: dataset.name for id_, dataset in datasets.items()}
        inherited = [
            InheritedMark(i.owner, names.get(i.dataset, i.dataset), i.dataset, i.scheme, name, dataset_id)
            for i in found
        ]
        for mark in inherited:
            notice(
                f"The source of {name} already carries the mark of {mark.owner} (data set {mark.dataset}), "
                "if only in which rows it has, and so will every copy. A trace lists that mark as inherited. "
                "An exported key of that owner does so only if it is exported again."
            )
        return cls(registry, dataset_id, name, inherited, is_first, revision)

    def enter(self, records: Sequence[ReleaseRecord], profile: Callable[[], bytes]) -> None:
        """Store the data set if it is new or has changed, and enter its releases in the ledger."""
        marks = [Inheritance(mark.owner, mark.dataset_id, mark.scheme) for mark in self.inherited]
        if self.revision is None:
            self.registry.enrol(self.id, self.name, profile)
        else:
            self.registry.revise(self.id, self.name, profile(), self.revision)
        for record in records:
            self.registry.begin_release(record, marks if self.is_first else ())
        keep_outlines(self.registry)


def reference_table(profile: Profile, *, heaped: bool = False) -> pa.Table:
    """The reference's rows, to one part in 255, which is as finely as a trace reads them.

    If `heaped`, each column ends at its outermost heap. That may be an earlier release's cut, which a model
    repeats.
    """
    columns = {}
    for column, cells in zip(profile.columns, profile.reference, strict=True):
        typical = column.typical_values()
        if heaped and column.labels is None:
            ends = _outermost_heap(column.quantiles), _outermost_heap(column.quantiles[::-1])
            typical = typical.clip(*ends)
            typical[[0, len(column.cells.mass) - 1]] = ends
        values = pa.array(typical[cells], from_pandas=True)
        columns[column.name] = (
            pa.array(column.labels).take(values.cast(pa.int64())) if column.labels else values
        )
    return pa.table(columns)


def _outermost_heap(quantiles: Floats) -> float:
    """Return the first common value of a tail, or its extreme. A few strays beyond a cut must not hide it."""
    tail = quantiles[: int(_TAIL * len(quantiles))]
    return float(tail[np.argmax(tail[: 1 - _HEAP] == tail[_HEAP - 1 :])])
