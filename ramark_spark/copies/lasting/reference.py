"""How a lasting data set's reference follows its source. No owner's key takes part."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ramark_spark.copies.columns import located, locator_of
from ramark_spark.copies.hashing import Hashes, mixed, occurrences
from ramark_spark.copies.lasting.roll import Roll, entries_of
from ramark_spark.copies.reserve import RESERVE, Fate, Recogniser, looked_up, patterns_of, reserve_rows
from ramark_spark.copies.survey import SPARE_ONE_IN
from ramark_spark.copies.withhold import Withholding
from ramark_spark.profile.cells import CellMatrix, Indices
from ramark_spark.profile.history import History
from ramark_spark.profile.origin import AddLayers, OfWithholding
from ramark_spark.profile.profile import Profile

_ORDER_TURN, _THINNING_TURN = -3, -1000
"""These turns of `mixed` shuffle the reference, and from the second downwards thin it."""


@dataclass(frozen=True, repr=False)
class Reference:
    profile: Profile
    identities: Hashes
    follow: AddLayers
    """This brings the layers up to date with the rows."""

    @property
    def history(self) -> History:
        assert self.profile.history is not None
        return self.profile.history

    def grown(
        self, way: Withholding, roll: Roll, delivery: int, relatives: Sequence[Recogniser]
    ) -> "Reference":
        """Add the source's new rows, at the rate of the others, with their share of the reserve and lots."""
        survey, rows = way.survey, self.profile.source_rows or 0
        is_new = ~looked_up(entries_of(survey.hashes), roll.entries)[1]
        if not is_new.any():
            return self
        total, old_rate = rows + round(is_new.mean() * survey.rows), len(self.identities) / rows
        new_rate = 1.0 if survey.is_whole else (1 - 1 / SPARE_ONE_IN) * survey.block_rows / survey.rows
        rate = min(old_rate, new_rate, survey.block_rows / total)
        is_kept = _drawn(self.identities, rate / old_rate, delivery)
        is_kept[: reserve_rows(self.profile)] = True
        old = self._taking(np.flatnonzero(is_kept))
        new = np.flatnonzero(is_new & ~survey.is_spare & _drawn(survey.hashes, rate / new_rate, delivery))

        added, identities = survey.sample.take(new), survey.hashes[new]
        fates = np.max([np.zeros(len(new)), *(each.fates(added) for each in relatives if len(new))], axis=0)
        is_reserved = (fates == Fate.RESERVED) | ((fates == Fate.ABSENT) & way.draws(RESERVE)[new])
        is_reserved &= occurrences(survey.hashes)[1][new] == 1
        cells = np.concatenate(
            [old.profile.reference, located(locator_of(self.profile, survey), added)], axis=1
        )
        has_twins = occurrences(patterns_of(cells))[1][len(old.identities) :] > 1
        spare = np.flatnonzero(~is_reserved)[way.contestable(new[~is_reserved], has_twins[~is_reserved])]
        key = self.profile.key_column
        origin = OfWithholding(
            len(old.identities) + spare, identities[spare], added[key].take(spare) if key else None, len(new)
        )
        longer = replace(
            old.profile, reference=cells, source_rows=total, history=old.history.with_rows(len(new), delivery)
        )
        every = np.append(old.identities, identities)
        in_reserve = np.append(np.arange(len(old.identities)) < reserve_rows(old.profile), is_reserved)
        order = np.lexsort((mixed(every, _ORDER_TURN), ~in_reserve))
        profile = replace(self.follow(longer, origin).taking(order), reserve=every[order][: in_reserve.sum()])
        return Reference(profile, every[order], self.follow)

    def updated(
        self, identities: Hashes, cells: CellMatrix, present: list[int], delivery: int
    ) -> "Reference":
        """Give rows the `cells` that they now have in the `present` columns. The `identities` are sorted."""
        places, is_here = looked_up(self.identities, identities)
        is_here &= occurrences(self.identities)[1] == 1
        before, now = self.profile.reference, self.profile.reference.copy()
        for j in present:
            now[j, is_here] = cells[j, places[is_here]]
        rows = np.flatnonzero((now != before).any(axis=0))
        history = self.history.with_past(rows, before[:, rows], delivery)
        return replace(self, profile=replace(self.profile, reference=now, history=history))

    def within(self, roll: Roll) -> "Reference":
        """Erase the rows that the roll no longer has."""
        is_whole = self.profile.source_rows == len(self.identities)
        left = self._taking(np.flatnonzero(looked_up(entries_of(self.identities), roll.entries)[1]))
        rows = len(left.identities) if is_whole else max(len(roll.entries), len(left.identities) + 1)
        return replace(left, profile=replace(left.profile, source_rows=rows))

    def _taking(self, rows: Indices) -> "Reference":
        nothing = OfWithholding(np.empty(0, np.intp), np.empty(0, np.uint64), None)
        return Reference(self.follow(self.profile.taking(rows), nothing), self.identities[rows], self.follow)


def _drawn(identities: Hashes, share: float, delivery: int) -> np.typing.NDArray[np.bool_]:
    return np.asarray(mixed(identities, _THINNING_TURN - delivery) / 2.0**64 <= share)
