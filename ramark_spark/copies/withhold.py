"""Withholding: the rows that are least likely under the owner's code stay behind, and the rest go out.

Each row also draws a lot from its hash, the same for every owner. The lowest lots are the reserve, which
nobody gets, so that no union of copies is the source. The highest lots always go out, so that no part of the
table, however it is defined, is left empty. A table that shares rows with earlier data sets continues their
reserve in place of drawing one, or its copies would hand that out.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from statistics import NormalDist

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ramark_spark.copies.columns import build_profile, located, locator_of, markable
from ramark_spark.copies.groups import HIGHEST, LOWEST, Groups, lowest_limit
from ramark_spark.copies.hashing import Hashes, mixed, occurrences
from ramark_spark.copies.likelihood import Likelihood, Whole
from ramark_spark.copies.lineage import Lineage
from ramark_spark.copies.method import Marker, Method
from ramark_spark.copies.reserve import continued_reserve, usual_reserve
from ramark_spark.copies.survey import Survey, flattened
from ramark_spark.profile.cells import Floats, Indices
from ramark_spark.profile.embedding import Embedding
from ramark_spark.profile.marginals import Marginals
from ramark_spark.profile.profile import Profile
from ramark_spark.tracing.locator import Locator

SURE = 0.2
"""The share of the lots that always go out."""
GROUP_EXCESS = 0.15
"""No group loses a larger share of its rows than the table does, plus this."""
_REPEATED, _MANY_REPEATED = 4, 0.1
_TIE_BITS = 20
_FOR_PAIRS, _AMPLE_BITS = 0.1, 200
"""Up to this share all of the mark is in pairs of columns, which best survive noise and the loss of rows.
What a larger share adds goes to the second layer, if that has so many bits, for generators copy it best."""
_RIPPLE = 0.16
"""The root of the second layer's summed squared amplitudes that tracing expects: that of a share of 0.15."""
_FINELY_GRADED = 32


@dataclass(frozen=True)
class _Lots:
    """This draws lots. A row with a few twins shares their fate, and one often repeated always goes out.

    If such rows are much of the table, they are brought `together`, and every second one may be withheld.
    """

    together: bool
    repeated: Hashes = field(repr=False)

    @classmethod
    def of(cls, hashes: Hashes) -> "_Lots":
        distinct, copies = np.unique(hashes, return_counts=True)
        together = copies[copies >= _REPEATED].sum() > _MANY_REPEATED * len(hashes)
        return cls(bool(together), distinct[copies >= _REPEATED])

    def __call__(self, hashes: Hashes) -> tuple[Hashes, NDArray[np.bool_]]:
        """Each row's lot, and whether it always goes out."""
        if self.together:
            before, copies = occurrences(hashes)
            lots, is_sure = mixed(hashes, before), (copies > 1) & (before % 2 == 0)
        else:
            lots, is_sure = mixed(hashes), np.isin(hashes, self.repeated)
        return lots, is_sure | (lots > np.uint64((1 - SURE) * 2**64))


@dataclass(frozen=True)
class _Withholder(Marker):
    together: bool
    lots: _Lots
    reserve: np.uint64
    """The highest lot in a reserve that was drawn."""
    continued: Hashes | None = field(repr=False)
    """These are the hashes of the reserve's rows, if it continues an earlier one."""
    locator: Locator = field(repr=False)
    likelihood: Likelihood
    groups: Groups
    limits: list[Whole] = field(default_factory=list, repr=False)
    cutoff: int = field(default=LOWEST, repr=False)

    def keys(self, rows: pa.Table, hashes: Hashes) -> Whole:
        """The order in which rows are withheld, lowest first. Lots break ties."""
        lots, is_sure = self.lots(hashes)
        keys = self.likelihood(located(self.locator, rows)) << _TIE_BITS
        keys += (lots & np.uint64(2**_TIE_BITS - 1)).astype(np.int64)
        keys[is_sure] = HIGHEST
        is_drawn = (lots <= self.reserve) & ~is_sure
        keys[is_drawn if self.continued is None else np.isin(hashes, self.continued)] = LOWEST
        return keys

    def __call__(self, rows: pa.Table, hashes: Hashes) -> pa.Table:
        keys = self.keys(rows, hashes)
        low = np.flatnonzero(keys < self.cutoff)
        limit = lowest_limit(self.groups.of_rows(flattened(rows.take(low))), self.limits)
        goes_out = np.ones(len(rows), bool)
        goes_out[low[keys[low] < limit]] = False
        return rows.filter(goes_out)


class Withholding(Method):
    setting_name = "share"

    def __init__(self, survey: Survey, protected: Collection[str] = ()) -> None:
        self.survey, self.labels = survey, markable(survey, protected)
        self._lots, self._groups = _Lots.of(survey.hashes), Groups.of(survey.sample)
        self._members = self._groups.of_rows(survey.sample)
        self._is_rare = self._groups.is_rare(self._members)

    def fewest_rows(self, setting: float) -> int:
        return self.survey.rows - math.floor(setting * self.survey.rows)

    @cached_property
    def _reserve(self) -> tuple[Indices, np.uint64]:
        """The reference's rows in the reserve, and the highest of their lots."""
        lots, is_sure = self._lots(self.survey.hashes)
        free = np.flatnonzero(~(is_sure | self._is_rare | self.survey.is_spare))
        count = usual_reserve(int((~self.survey.is_spare).sum()))
        chosen = free[np.argsort(lots[free], kind="stable")][:count]
        return chosen, lots[chosen].max(initial=0)

    def profile(self, earlier: Lineage | None = None) -> Profile:
        survey, reserve, hashes = self.survey, self._reserve[0], None
        if earlier:
            survey = earlier.with_reserved_rows(survey)
            is_rare = self._groups.is_rare(self._groups.of_rows(survey.sample))
            free = np.flatnonzero((occurrences(survey.hashes)[1] == 1) & ~is_rare & ~survey.is_spare)
            fates, rows = earlier.fates(survey.sample)[:, free], int((~survey.is_spare).sum())
            reserve = free[continued_reserve(fates, mixed(survey.hashes[free]), rows)]
            hashes = survey.hashes[reserve]
        others = np.setdiff1d(np.flatnonzero(~survey.is_spare), reserve, assume_unique=True)
        profile = build_profile(survey, self.labels, np.concatenate([reserve, others]))
        return replace(profile, marginals=_second_layer(profile), source_rows=survey.rows, reserve=hashes)

    def marker(self, profile: Profile, embedding: Embedding, setting: float) -> Marker:
        """Return a marker that withholds at most the share `setting` of the sample."""
        survey = self.survey
        marker = _Withholder(
            self._lots.together, self._lots, self._reserve[1], profile.reserve, locator_of(profile, survey),
            Likelihood.of(profile, embedding.code, _ripples(embedding, setting)), self._groups,
        )  # fmt: skip
        keys = np.where(self._is_rare, HIGHEST, marker.keys(survey.sample, survey.hashes))
        limits = self._groups.limits(self._members, keys, setting + GROUP_EXCESS)
        keys[keys >= lowest_limit(self._members, limits)] = HIGHEST
        # A larger table's share differs from its sample's by chance.
        margin = 0 if survey.is_whole else 4 * math.sqrt(setting * (1 - setting) / len(keys))
        count = math.floor(max(setting - margin, 0) * len(keys))
        return replace(marker, limits=limits, cutoff=int(np.partition(keys, count)[count]))


def _second_layer(profile: Profile) -> Marginals | None:
    """Ripples in numbers, which generators copy well. The shares of labels get none: users count them."""
    cells = [column.cells for column in profile.columns]
    graded = [
        j for j, c in enumerate(profile.columns) if not c.labels and len(c.cells.mass) >= _FINELY_GRADED
    ]
    if not (layer := Marginals.fit(cells, graded, [], profile.reference.shape[1])):
        return None
    return replace(layer, amplitudes=np.full(len(layer), _RIPPLE / math.sqrt(max(len(layer), _AMPLE_BITS))))


def _ripples(embedding: Embedding, share: float) -> Floats | None:
    """The second layer's part in the likelihood, beside a first layer of variance 1."""
    if embedding.log_tilt is None or share <= _FOR_PAIRS:
        return None
    size = math.sqrt((_shift(share) / _shift(_FOR_PAIRS)) ** 2 - 1)
    return np.expm1(embedding.log_tilt) * size / _RIPPLE


def _shift(share: float) -> float:
    """How far withholding moves the mean of a standard normal likelihood."""
    normal = NormalDist()
    return (1 - SURE) * normal.pdf(normal.inv_cdf(share / (1 - SURE))) / (1 - share)
