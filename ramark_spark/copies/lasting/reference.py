"""How a lasting data set's reference follows its source. No owner's key takes part."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ramark_spark.copies.columns import located, locator_of
from ramark_spark.copies.hashing import Hashes, mixed, occurrences
from ramark_spark.copies.lasting.identity import entries_of
from ramark_spark.copies.lasting.roll import Roll
from ramark_spark.copies.method import Method
from ramark_spark.copies.reserve import RESERVE, Fate, Recogniser, looked_up, patterns_of, reserve_rows
from ramark_spark.copies.survey import SPARE_ONE_IN
from ramark_spark.profile.cells import NULL, CellMatrix, Indices, padded
from ramark_spark.profile.history import History
from ramark_spark.profile.origin import AddLayers, OfWithholding
from ramark_spark.profile.profile import Profile
from ramark_spark.rules.sheet import Mask

_ALIKE_BY = 2.0
_ORDER_TURN, _THINNING_TURN = -3, -1000
"""These turns of `mixed` shuffle the reference, and from the second downwards thin it."""


@dataclass(frozen=True, repr=False)
class Reference:
    profile: Profile
    units: Hashes
    rows: Hashes
    """Each row has the identity of its unit, and its own."""
    follow: AddLayers
    """This brings the layers up to date with the rows."""

    @property
    def history(self) -> History:
        assert self.profile.history is not None
        return self.profile.history

    @property
    def rate(self) -> float:
        """The reference has this share of the data set's rows."""
        return len(self.rows) / (self.profile.source_rows or 1)

    def grown(
        self, way: Method, rows: Hashes, roll: Roll, delivery: int, relatives: Sequence[Recogniser]
    ) -> "Reference":
        """Add the source's new rows, at the rate of the others. `rows` identify the sampled ones."""
        survey = way.survey
        is_open = ~looked_up(entries_of(survey.hashes), roll.entries)[1]
        is_new = ~looked_up(rows, np.sort(self.rows))[1] if self.rate == 1 else is_open
        if not is_new.any():
            return self
        total = (self.profile.source_rows or 0) + round(is_new.mean() * survey.rows)
        sampled = 1.0 if survey.is_whole else (1 - 1 / SPARE_ONE_IN) * survey.block_rows / survey.rows
        rate = min(self.rate, sampled, survey.block_rows / total)
        is_kept = _drawn(self.rows, rate / self.rate, delivery)
        is_kept[: reserve_rows(self.profile)] = True
        new = np.flatnonzero(is_new & ~survey.is_spare & _drawn(rows, rate / sampled, delivery))
        old = self.taking(np.flatnonzero(is_kept))
        longer = old._with(way, new, rows[new], is_open[new], delivery, relatives)
        return replace(longer, profile=replace(longer.profile, source_rows=total))

    def _with(
        self,
        way: Method,
        new: Indices,
        rows: Hashes,
        is_open: Mask,
        delivery: int,
        relatives: Sequence[Recogniser],
    ) -> "Reference":
        """Add the sample's rows `new`. The reserve and the lots draw on those whose fate `is_open`."""
        survey, profile, start = way.survey, self.profile, len(self.rows)
        added, units = survey.sample.take(new), np.append(self.units, survey.hashes[new])
        fates = np.max([np.zeros(len(new)), *(each.fates(added) for each in relatives if len(new))], axis=0)
        is_drawn = is_open & ((fates == Fate.RESERVED) | ((fates == Fate.ABSENT) & way.draws(RESERVE)[new]))
        own = located(locator_of(profile, survey), added)
        drawn = np.flatnonzero(is_drawn & (fates == Fate.ABSENT))
        is_drawn[drawn] = _are_strangers(own[:, drawn], profile)
        in_reserve = np.isin(units, np.append(self.units[: reserve_rows(profile)], units[start:][is_drawn]))
        cells = np.concatenate([profile.reference, own], axis=1)
        free = np.flatnonzero(is_open & ~in_reserve[start:])
        spare = free[way.contestable(new[free], occurrences(patterns_of(cells))[1][start + free] > 1)]
        keys = added[profile.key_column].take(spare) if profile.key_column else None
        opened = len(np.unique(units[start:][is_open]))
        origin = OfWithholding(start + spare, units[start + spare], keys, opened, units)
        longer = replace(profile, reference=cells, history=self.history.with_rows(len(new), delivery))
        rows = np.append(self.rows, rows)
        order = np.lexsort((mixed(rows, _ORDER_TURN), ~in_reserve))
        profile = replace(self.follow(longer, origin).taking(order), reserve=units[order][: in_reserve.sum()])
        return Reference(profile, units[order], rows[order], self.follow)

    def updated(self, rows: Hashes, cells: CellMatrix, present: list[int], delivery: int) -> "Reference":
        """Give the sorted `rows` the `cells` that they now have in the `present` columns."""
        places, is_here = looked_up(self.rows, rows)
        is_here[is_here] = occurrences(self.rows[is_here])[1] == 1
        before, now = self.profile.reference, self.profile.reference.copy()
        for j in present:
            now[j, is_here] = cells[j, places[is_here]]
        changed = np.flatnonzero((now != before).any(axis=0))
        history = self.history.with_past(changed, before[:, changed], delivery)
        return replace(self, profile=replace(self.profile, reference=now, history=history))

    def taking(self, rows: Indices) -> "Reference":
        """Keep these rows, which stand for the source's at the same rate as before, and erase the others."""
        origin = OfWithholding(rows[:0], self.units[:0], None, 0, self.units[rows])
        profile = replace(self.profile.taking(rows), source_rows=round(len(rows) / self.rate))
        return Reference(self.follow(profile, origin), self.units[rows], self.rows[rows], self.follow)


def _are_strangers(cells: CellMatrix, profile: Profile) -> Mask:
    """Flag the rows that are like none in the reference. Others may have gone out before an update.

    Two rows are alike if chance would seldom make any row agree in so many, or so rare, cells.
    """
    surprise = -np.log(np.stack([padded(column.cells.mass) for column in profile.columns]).clip(1e-6))
    surprise[:, NULL] = 0
    most, is_stranger = np.log(profile.reference.shape[1] + 1) + _ALIKE_BY, np.ones(cells.shape[1], bool)
    for place, row in enumerate(cells.T):
        agreed = np.zeros(profile.reference.shape[1], np.float32)
        for j, cell in enumerate(row):
            agreed[profile.reference[j] == cell] += surprise[j, cell]
        is_stranger[place] = agreed.max(initial=0) < max(most, surprise[np.arange(len(row)), row].sum() / 3)
    return is_stranger


def _drawn(identities: Hashes, share: float, delivery: int) -> Mask:
    return np.asarray(mixed(identities, _THINNING_TURN - delivery) / 2.0**64 <= share)
