"""What the job asks of a way of marking."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, Self, cast

import numpy as np
import pyarrow as pa

from ramark_spark.copies.columns import located, locator_of, sample_cells
from ramark_spark.copies.cost import Cost
from ramark_spark.copies.hashing import Hashes
from ramark_spark.copies.likelihood import Likelihood, Whole
from ramark_spark.copies.lineage import Lineage
from ramark_spark.copies.survey import Survey
from ramark_spark.profile.cells import CellMatrix, Indices
from ramark_spark.profile.embedding import Embedding
from ramark_spark.profile.origin import AddLayers
from ramark_spark.profile.profile import Profile
from ramark_spark.rules.sheet import Mask


class Marker(ABC):
    """A marker marks rows. It can be pickled, but holds an owner's code: keep it out of plans and logs."""

    together: bool
    """Whether a row's fate depends on other rows. It must then be given whole blocks, cut by the hash."""

    @abstractmethod
    def __call__(self, rows: pa.Table, hashes: Hashes) -> pa.Table:
        """What goes out of these rows, in their order."""

    @property
    def denied(self) -> Hashes:
        """The rows with these hashes stay behind, whatever their values."""
        return np.empty(0, np.uint64)

    def held(self, rows: pa.Table, hashes: Hashes, cells: CellMatrix) -> tuple[Indices, Whole]:
        """Return the places of the rows that stay behind, and the keys by which the lowest go first."""
        return np.empty(0, np.intp), np.empty(0, np.int64)


class Selection(Marker):
    """Such a marker leaves rows out, and changes none."""

    @abstractmethod
    def goes_out(self, rows: pa.Table, hashes: Hashes) -> Mask: ...

    def __call__(self, rows: pa.Table, hashes: Hashes) -> pa.Table:
        return rows.filter(self.goes_out(rows, hashes))


@dataclass(frozen=True, repr=False)
class Limits:
    """A data set's first table fixes these, since a small batch could not tell them."""

    deviations: Mapping[str, float]
    """The tolerance is measured in these. No other column moves."""
    rules: Sequence[str]


class Method(ABC):
    """A way of marking one table, as far as it is the same for every owner."""

    survey: Survey
    setting_name: str
    labels: list[str]
    """Whatever its profile depends on, besides the table."""
    copy_labels: Sequence[str] = ()
    """Whatever else a copy depends on, besides its owner and its setting."""
    thins_repeats = False
    """If this is set, identical rows have different fates, so no roll can keep them."""

    @abstractmethod
    def profile(self, add_layers: AddLayers, earlier: Lineage | None = None) -> Profile:
        """Build the table's profile. `earlier` are the withheld data sets that it shares columns with."""

    @abstractmethod
    def first_reference(
        self, add_layers: AddLayers, earlier: Lineage | None, key: str | None
    ) -> tuple[Profile, pa.Table]:
        """Build the profile of a data set that is to last, and return it with its reference's rows."""

    @abstractmethod
    def marker(self, profile: Profile, embedding: Embedding, setting: float) -> Marker: ...

    def by_identity(self, identities: Hashes, limits: Limits | None = None) -> Self:
        """Return the method for rows that are known by these hashes, in a data set with these limits."""
        way = copy(self)
        way.survey = replace(self.survey, hashes=identities)
        return way

    def limits(self, profile: Profile) -> Limits | None:
        """Return what a new data set's later deliveries keep to, if the method moves numbers."""
        return None

    def draws(self, share: float) -> Mask:
        """Flag the sampled rows that a reserve of this share would take."""
        return np.zeros(len(self.survey.sample), bool)

    def contestable(self, rows: Indices, has_twins: Mask) -> Indices:
        """Return the places, among these of the sample's rows, of those that lots may take."""
        return rows[:0]

    def fewest_rows(self, setting: float) -> int:
        return self.survey.rows

    def account(self, profile: Profile, setting: float) -> dict[str, Any]:
        """The fields of a `MarkResult` that only this method fills."""
        return {}

    def alternatives(self, columns: int) -> list[str]:
        """Other methods to try if a mark in so many columns is faint."""
        return []


@dataclass(frozen=True)
class Preview:
    """The copy as the sample shows it: exactly, if the sample is the whole table."""

    copy: pa.Table
    checked: pa.Table
    """The rows for the self-check. Of a large table, only rows that are not in the reference."""
    goes_out: Mask | None = None
    """This flags the sample's rows that are in the copy, if those are unchanged."""

    @classmethod
    def of(cls, survey: Survey, marker: Marker) -> "Preview":
        sample, hashes = survey.sample, survey.hashes
        goes_out = marker.goes_out(sample, hashes) if isinstance(marker, Selection) else None
        copy = checked = marker(sample, hashes) if goes_out is None else sample.filter(goes_out)
        if not survey.is_whole:
            checked = marker(sample.filter(survey.is_spare), hashes[survey.is_spare])
        return cls(copy, checked, goes_out)

    def strength(self, survey: Survey, profile: Profile, embedding: Embedding) -> float:
        likelihood, source = Likelihood.of(profile, embedding.code), sample_cells(profile, survey)
        copy = located(locator_of(profile, survey), self.copy) if self.goes_out is None else self.goes_out
        return strength_of(likelihood, source, copy)

    def cost(self, survey: Survey) -> Cost:
        if self.goes_out is None:
            return Cost.of(survey.sample, self.copy)
        return Cost.without(survey.sample, survey.sample.filter(~self.goes_out))


def strength_of(likelihood: Likelihood, source: CellMatrix, copy: CellMatrix | Mask) -> float:
    """Return the t for which a copy's carriers moved as under the density exp(t log Pr(W | row)).

    The `copy` is its cells, or flags the source's rows that it has.
    """
    before = likelihood(source) / likelihood.unit
    after = before[copy] if copy.ndim == 1 else likelihood(cast(CellMatrix, copy)) / likelihood.unit
    shift = after.mean() - before.mean() if len(after) else 0
    return max(float(shift / max(before.var(), 1e-9)), 1e-6)
