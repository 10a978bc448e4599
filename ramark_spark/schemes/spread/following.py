"""The scheme of a table whose rows go out with those of a related table, its leader.

Its only mark is the leader's lots, so its keys hold the leader's bits for those. No likelihood chose its
rows, so no forecast can clear it. Only the reserve can.

A row may move to another unit. Older copies then have it by the lot of its first unit, so both are tried.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ramark_spark.copies.reserve import reserve_rows
from ramark_spark.profile import container
from ramark_spark.profile.keys import Keys, Material, Secret
from ramark_spark.profile.profile import Profile
from ramark_spark.schemes.spread.existing import Withhold
from ramark_spark.schemes.spread.layers import KeyLayout
from ramark_spark.schemes.spread.layers.lots.layer import LotsLayer
from ramark_spark.schemes.spread.reserve import Reserve, find_reserve, log10_e_of_gaps
from ramark_spark.tracing import limits
from ramark_spark.tracing.budget import Budget
from ramark_spark.tracing.matched import MatchedSuspect
from ramark_spark.tracing.scheme import Decision

KEPT_BACK, FIRST_LOTS = "kept_back", "first"
"""These name the parts of `Profile.following`. The first counts the rows of reserved units, which lead the
reference, whether or not they once went out. The second has the lots of the rows' first units."""

_NOT_EXCLUDED = (
    "this table's mark lies only in which of its unedited rows went out with those of a related table, and "
    "too few of those were recognised to name anyone or to rule a leak out; more rows, or the related "
    "tables, would help"
)


def lots_in_a_key(profile: Profile) -> slice:
    """Return the bytes of a data set's keys that draw its lots."""
    (bits,) = (span for layer, span in KeyLayout.of(profile).spans.items() if isinstance(layer, LotsLayer))
    return slice(bits.start // 8, -(-bits.stop // 8))


@dataclass(frozen=True)
class Following(Withhold):
    @property
    def label(self) -> str:
        return "withhold/following"

    def refusal(self, profile: Profile) -> str | None:
        return None if profile.leader else "this table follows no other"

    def layers(self, profile: Profile) -> tuple[str, ...]:
        return (LotsLayer.name,)

    def keys(self, profile: Profile, secret: Secret, dataset_id: str, owners: Sequence[str]) -> Keys:
        """The lots are the leader's. The other bits come from further on in the same stream."""
        assert profile.leader is not None
        (leader, start), lots = profile.leader, lots_in_a_key(profile)
        stop, size = start + lots.stop - lots.start, start + self.key_bytes(profile)
        stream = Keys.derived(secret.dataset_key(leader, Withhold.name), owners, size)
        order = np.r_[stop : stop + lots.start, start:stop, stop + lots.start : size]

        def fetch(places: Sequence[int] | NDArray[np.intp]) -> Material:
            return np.asarray(stream.fetch(places).take(order, axis=1))

        return Keys(stream.count, fetch)

    def decide(
        self, matched: MatchedSuspect, keys: Keys, budget: Budget, weakest: float, *, exhaustive: bool = False
    ) -> Decision:
        profile, forms = matched.aligned.profile, [matched]
        if first := container.section(FIRST_LOTS, profile.following):
            forms.append(_beside(matched, replace(profile, layers={LotsLayer.name: first})))
            budget, keys = replace(budget, key_sets=budget.key_sets * len(forms)), keys.held()
        decide = super().decide
        decisions = [decide(replace(form, is_thin=True), keys, budget, weakest) for form in forms]
        decision = max(decisions, key=_weight)
        if matched.is_thin or decision.named:
            return decision
        reserve = _reserve_in(matched)
        is_clear = reserve == "held" and not decision.leads
        is_clear = (
            is_clear
            and log10_e_of_gaps(matched) - (decision.derived_log10_p or 0) < limits.SUSPICIOUS_LOG10_E
        )
        doubt = decision.doubt or (None if is_clear else _NOT_EXCLUDED)
        return replace(decision, doubt=doubt, holds_reserve=reserve in ("held", "given"))

    def remedy(self, profile: Profile, rows: int, strength: float, threshold: float) -> str:
        return "Too few of its rows belong to units that are drawn by lot, or can be told apart."


def _weight(decision: Decision) -> tuple[int, int, float]:
    least = min([decision.derived_log10_p or 0, *decision.named.values(), *decision.leads.values()])
    return len(decision.named), len(decision.leads), -least


def _beside(matched: MatchedSuspect, profile: Profile) -> MatchedSuspect:
    return replace(matched, aligned=replace(matched.aligned, profile=profile))


def _reserve_in(matched: MatchedSuspect) -> Reserve:
    """Only rows that never went out can clear a table. It must hold the reserved units' other rows too.

    Otherwise an unmarked old version would clear the leaked new rows beside it.
    """
    profile = matched.aligned.profile
    reserve = find_reserve(matched, least=limits.RESERVE_HELD_BY_A_FOLLOWER)
    kept_back = int(profile.following.get(KEPT_BACK, [0])[0])
    if reserve not in ("held", "given") or kept_back <= reserve_rows(profile):
        return reserve
    wider = _beside(matched, replace(profile, reserve=np.zeros(kept_back, np.uint64)))
    others = find_reserve(wider, least=limits.RESERVE_HELD_BY_A_FOLLOWER)
    return reserve if others in ("held", "given") else others
