"""Withholding: the rows that are least likely under the owner's code stay behind, and the rest go out.

Each row also draws a ticket from its hash, the same for every owner. The lowest tickets are the reserve,
which nobody gets, so that no union of copies is the source. The likelihood holds none of the highest back, so
that no part of the table, however it is defined, is left empty; the layer of lots contests a few of those. A
table that shares rows with earlier data sets continues their reserve, or its copies would hand that out.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from statistics import NormalDist
from typing import Self

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ramark_spark.copies.columns import build_profile, key_column, located, locator_of, markable, sample_cells
from ramark_spark.copies.groups import HIGHEST, LOWEST, Groups, lowest_limit
from ramark_spark.copies.hashing import Hashes, is_among, mixed, occurrences
from ramark_spark.copies.likelihood import Likelihood, Whole
from ramark_spark.copies.lineage import Lineage
from ramark_spark.copies.method import Limits, Method, Selection
from ramark_spark.copies.remembered import remembered
from ramark_spark.copies.reserve import continued_reserve, patterns_of, reserve_rows, usual_reserve
from ramark_spark.copies.survey import Survey, flattened
from ramark_spark.profile.cells import CellMatrix, Floats, Indices
from ramark_spark.profile.embedding import Embedding
from ramark_spark.profile.marginals import Marginals
from ramark_spark.profile.origin import AddLayers, OfWithholding
from ramark_spark.profile.profile import Profile
from ramark_spark.tracing.locator import Locator

SURE = 0.2
"""The share of the tickets that the likelihood leaves alone."""
_LOWEST_SURE = np.uint64((1 - SURE) * 2**64)
GROUP_EXCESS = 0.15
"""No group loses a larger share of its rows than the table does, plus this."""
_REPEATED, _MANY_REPEATED = 4, 0.1
_TIE_BITS = 20
_FOR_PAIRS, _AMPLE_BITS = 0.1, 200
"""Up to this share the likelihood is mostly in pairs of columns, which best survive noise.
What a larger share adds goes to the second layer, if that has so many bits, for generators copy it best."""
_RIPPLE = 0.16
"""The root of the second layer's summed squared amplitudes that tracing expects: that of a share of 0.15."""
_BESIDE_LOTS, _RIPPLE_BESIDE_LOTS = 0.45, 0.07
"""Lots leave the likelihood too little to outlive a generator in pairs alone. So the second layer then has at
least this size beside the first, and tracing expects this of it."""
_FINELY_GRADED = 32


@dataclass(frozen=True)
class Tickets:
    """This draws tickets. A row with a few twins shares their fate, and one often repeated always goes out.

    If such rows are much of the table, they are brought `together`, and every second one may be withheld.
    """

    together: bool
    repeated: Hashes = field(repr=False)

    @classmethod
    def of(cls, hashes: Hashes, may_gather: bool = True) -> "Tickets":
        distinct, copies = np.unique(hashes, return_counts=True)
        together = may_gather and copies[copies >= _REPEATED].sum() > _MANY_REPEATED * len(hashes)
        return cls(bool(together), distinct[copies >= _REPEATED])

    def __call__(self, hashes: Hashes) -> tuple[Hashes, NDArray[np.bool_]]:
        """Each row's ticket, and whether it always goes out."""
        if self.together:
            before, copies = occurrences(hashes)
            tickets, is_sure = mixed(hashes, before), (copies > 1) & (before % 2 == 0)
        else:
            tickets, is_sure = mixed(hashes), self.is_repeated(hashes)
        return tickets, is_sure | (tickets > _LOWEST_SURE)

    def is_repeated(self, hashes: Hashes) -> NDArray[np.bool_]:
        return is_among(hashes, self.repeated)


@dataclass(frozen=True)
class Withholder(Selection):
    together: bool
    tickets: Tickets
    reserve: np.uint64
    """The highest ticket in a reserve that was drawn."""
    continued: Hashes | None = field(repr=False)
    """These are the hashes of the reserve's rows, if it continues an earlier one."""
    locator: Locator = field(repr=False)
    likelihood: Likelihood
    groups: Groups
    by_lot: Hashes = field(repr=False)
    limits: list[Whole] = field(default_factory=list, repr=False)
    cutoff: int = field(default=LOWEST, repr=False)

    @property
    def denied(self) -> Hashes:
        """These are the listed rows of the reserve, and the lots that the owner's key did not pick."""
        return self.by_lot if self.continued is None else np.append(self.by_lot, self.continued)

    def keys(self, cells: CellMatrix, hashes: Hashes) -> Whole:
        """The order in which rows are withheld, lowest first. Tickets break ties."""
        tickets, is_sure = self.tickets(hashes)
        keys = self.likelihood(cells) << _TIE_BITS
        keys += (tickets & np.uint64(2**_TIE_BITS - 1)).astype(np.int64)
        keys[is_sure] = HIGHEST
        is_drawn = (tickets <= self.reserve) & ~is_sure
        keys[is_drawn if self.continued is None else is_among(hashes, self.continued)] = LOWEST
        keys[is_among(hashes, self.by_lot)] = LOWEST
        return keys

    def held(self, rows: pa.Table, hashes: Hashes, cells: CellMatrix) -> tuple[Indices, Whole]:
        keys = self.keys(cells, hashes)
        low = np.flatnonzero(keys < self.cutoff)
        limit = lowest_limit(self.groups.of_rows(flattened(rows.take(low))), self.limits)
        low = low[keys[low] < limit]
        return low, keys[low]

    def goes_out(self, rows: pa.Table, hashes: Hashes) -> NDArray[np.bool_]:
        goes_out = np.ones(len(rows), bool)
        goes_out[self.held(rows, hashes, located(self.locator, rows))[0]] = False
        return goes_out


class Withholding(Method):
    setting_name = "share"

    def __init__(self, survey: Survey, protected: Collection[str] = ()) -> None:
        self.survey, self.labels, self._protected = survey, markable(survey, protected), protected
        self._tickets, self._groups = Tickets.of(survey.hashes), Groups.of(survey.sample)
        self._members = self._groups.of_rows(survey.sample)
        self._is_rare, self.thins_repeats = self._groups.is_rare(self._members), self._tickets.together

    def by_identity(self, identities: Hashes, limits: Limits | None = None) -> Self:
        way = super().by_identity(identities)
        way._tickets = Tickets.of(identities, False)  # Twins now share their fate.
        return way

    @property
    def units(self) -> int:
        """The table has so many fates to settle."""
        return self.survey.rows

    def stands_alone(self, survey: Survey) -> NDArray[np.bool_]:
        """Flag the sampled rows through which a lot may be drawn."""
        return np.asarray(occurrences(survey.hashes)[1] == 1)

    def draws(self, share: float) -> NDArray[np.bool_]:
        tickets, is_sure = self._tickets(self.survey.hashes)
        return np.asarray((tickets / 2.0**64 < share) & ~is_sure & ~self._is_rare)

    def fewest_rows(self, setting: float) -> int:
        return self.survey.rows - math.floor(setting * self.survey.rows)

    @remembered
    def _reserve(self) -> tuple[Indices, np.uint64]:
        """The reference's rows in the reserve, and the highest of their tickets."""
        tickets, is_sure = self._tickets(self.survey.hashes)
        free = np.flatnonzero(~(is_sure | self._is_rare | self.survey.is_spare))
        count = usual_reserve(int((~self.survey.is_spare).sum()))
        chosen = free[np.argsort(tickets[free], kind="stable")][:count]
        return chosen, tickets[chosen].max(initial=0)

    def profile(self, add_layers: AddLayers, earlier: Lineage | None = None) -> Profile:
        return self.first_reference(add_layers, earlier, key_column(self.survey, self._protected))[0]

    def first_reference(
        self, add_layers: AddLayers, earlier: Lineage | None, key: str | None
    ) -> tuple[Profile, pa.Table]:
        survey, reserve, hashes = self.survey, self._reserve()[0], None
        if earlier:
            survey = earlier.with_reserved_rows(survey)
            is_rare = self._groups.is_rare(self._groups.of_rows(survey.sample))
            free = np.flatnonzero((occurrences(survey.hashes)[1] == 1) & ~is_rare & ~survey.is_spare)
            fates, rows = earlier.fates(survey.sample)[:, free], int((~survey.is_spare).sum())
            reserve = free[continued_reserve(fates, mixed(survey.hashes[free]), rows)]
            hashes = survey.hashes[reserve]
        others = np.setdiff1d(np.flatnonzero(~survey.is_spare), reserve, assume_unique=True)
        order = np.concatenate([reserve, others])
        profile = build_profile(survey, self.labels, order)
        profile = replace(
            profile, marginals=_second_layer(profile, _RIPPLE), source_rows=survey.rows, reserve=hashes
        )
        has_twins = occurrences(patterns_of(profile.reference))[1][len(reserve) :] > 1
        spare = len(reserve) + self.contestable(others, has_twins, survey)
        keys = survey.sample[key].take(order[spare]) if key else None
        profile = add_layers(profile, OfWithholding(spare, survey.hashes[order[spare]], keys, self.units))
        if profile.layers:
            profile = replace(profile, marginals=_second_layer(profile, _RIPPLE_BESIDE_LOTS), key_column=key)
        return profile, survey.sample.take(order)

    def contestable(
        self, rows: Indices, has_twins: NDArray[np.bool_], survey: Survey | None = None
    ) -> Indices:
        """Choose sure rows of no rare group, and few of any other. Those with cells of their own go first."""
        survey = survey or self.survey
        members = self._members if survey is self.survey else self._groups.of_rows(survey.sample)
        tickets = self._tickets(survey.hashes)[0]
        is_free = (tickets > _LOWEST_SURE) & self.stands_alone(survey) & ~self._groups.is_rare(members)
        places = np.flatnonzero(is_free[rows])
        places = places[np.lexsort((tickets[rows[places]], has_twins[places]))]
        turns = np.full(len(tickets), HIGHEST)
        turns[rows[places]] = np.arange(len(places))
        limit = lowest_limit(members, self._groups.limits(members, turns, GROUP_EXCESS))
        return places[(turns < limit)[rows[places]]]

    def marker(self, profile: Profile, embedding: Embedding, setting: float) -> Withholder:
        """Return a marker that withholds at most the share `setting` of the sample."""
        survey, rows = self.survey, profile.source_rows or self.survey.rows
        room = math.floor(setting * rows) - reserve_rows(profile)
        by_lot = embedding.by_lot(setting, room) if embedding.by_lot else np.empty(0, np.uint64)
        ripples = _ripples(embedding, setting - len(by_lot) / rows)
        marker = Withholder(
            self._tickets.together, self._tickets, self._reserve()[1], profile.reserve,
            locator_of(profile, survey), Likelihood.of(profile, embedding.code, ripples),
            self._groups, by_lot,
        )  # fmt: skip
        keys = marker.keys(sample_cells(profile, survey), survey.hashes)
        keys[self._is_rare] = HIGHEST
        limits = self._groups.limits(self._members, keys, setting + GROUP_EXCESS)
        keys[keys >= lowest_limit(self._members, limits)] = HIGHEST
        # A larger table's share differs from its sample's by chance, unless settling counts the rows.
        is_exact = survey.is_whole or profile.history
        margin = 0 if is_exact else 4 * math.sqrt(setting * (1 - setting) / len(keys))
        # Listed rows are drawn from a sample, where they weigh more than in a larger table.
        listed = marker.denied if profile.history else by_lot
        sampled = survey.hashes[is_among(survey.hashes, listed)]
        excess = is_among(listed, sampled).sum() - len(listed) * len(keys) / rows
        count = min(max(math.floor(max(setting - margin, 0) * len(keys) + excess), 0), len(keys) - 1)
        return replace(marker, limits=limits, cutoff=max(int(np.partition(keys, count)[count]), LOWEST + 1))


def _second_layer(profile: Profile, size: float) -> Marginals | None:
    """Ripples in numbers, which generators copy well. The shares of labels get none: users count them."""
    cells = [column.cells for column in profile.columns]
    graded = [
        j for j, c in enumerate(profile.columns) if not c.labels and len(c.cells.mass) >= _FINELY_GRADED
    ]
    if not (layer := Marginals.fit(cells, graded, [], profile.reference.shape[1])):
        return None
    return replace(layer, amplitudes=np.full(len(layer), size / math.sqrt(max(len(layer), _AMPLE_BITS))))


def _ripples(embedding: Embedding, share: float) -> Floats | None:
    """The second layer's part in the likelihood, beside a first layer of variance 1."""
    least, stored = (_BESIDE_LOTS, _RIPPLE_BESIDE_LOTS) if embedding.by_lot else (0.0, _RIPPLE)
    size = math.sqrt(least**2 + max(0.0, (_shift(share) / _shift(_FOR_PAIRS)) ** 2 - 1))
    return np.expm1(embedding.log_tilt) * size / stored if size and embedding.log_tilt is not None else None


def _shift(share: float) -> float:
    """How far withholding moves the mean of a standard normal likelihood."""
    normal = NormalDist()
    return (1 - SURE) * normal.pdf(normal.inv_cdf(share / (1 - SURE))) / (1 - share)
