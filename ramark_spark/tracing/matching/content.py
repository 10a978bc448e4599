"""This module matches columns by what they hold: like marginals, and like dependencies between pairs."""

from dataclasses import dataclass

import numpy as np

from ramark_spark.profile.cells import NULL, Floats
from ramark_spark.profile.profile import Profile
from ramark_spark.tracing.matching.assignment import ENOUGH_EVIDENCE, FORBIDDEN, FORCED, Assignment
from ramark_spark.tracing.matching.dependencies import COMMONEST
from ramark_spark.tracing.matching.marginals import SuspectCdfs, gain_of_codes, gap_of_shares, gaps
from ramark_spark.tracing.matching.ties import Ties
from ramark_spark.tracing.sample import MATCHING_ROWS, Sample, could_stand_for


@dataclass(frozen=True)
class Proposal:
    name: str
    is_likely: bool
    """This is set if the column's values alone make it likely, perhaps in other units or codes."""
    is_plain: bool
    """This is set if the column holds the original's very values, in their shares."""


def propose(
    sample: Sample, profile: Profile, fixed: dict[int, str], free: list[str], prior: float = 0.0
) -> dict[int, Proposal]:
    """The free columns that best fill the places that `fixed` leaves open. `prior` nats favour each."""
    open_places = [j for j in range(len(profile.columns)) if j not in fixed]
    gains = _marginal_gains(sample, profile, open_places, free)
    # Of a very wide suspect, only the likeliest columns go on: first each original's best, then the rest.
    order = np.lexsort((-gains.max(axis=0), np.argsort(np.argsort(-gains, axis=1), axis=1).min(axis=0)))
    likeliest = [s for s in order if gains[:, s].max() > FORBIDDEN][: 2 * len(open_places) + 16]
    if not likeliest:
        return {}
    names, places = [free[s] for s in likeliest] + list(fixed.values()), open_places + list(fixed)
    marginal = np.full((len(places), len(names)), FORBIDDEN)
    marginal[: len(open_places), : len(likeliest)] = np.where(gains > FORBIDDEN, gains + prior, gains)[
        :, likeliest
    ]
    marginal[range(len(open_places), len(places)), range(len(likeliest), len(names))] = FORCED

    found = {}
    for row, s in zip(
        *Assignment(marginal, *_pair_terms(sample, profile, places, names)).solve(), strict=True
    ):
        original = profile.columns[places[row]]
        if row < len(open_places) and (column := sample.read(names[s], original)):
            is_likely = bool(marginal[row, s] - prior > ENOUGH_EVIDENCE)
            is_plain = is_likely and not column.codes and gaps(original, column)[0] < 0.05
            found[places[row]] = Proposal(names[s], is_likely, is_plain)
    return found


def null_share(profile: Profile, place: int) -> float:
    return float(np.mean(profile.reference[place, :MATCHING_ROWS] == NULL))


def _marginal_gains(sample: Sample, profile: Profile, places: list[int], free: list[str]) -> Floats:
    gains = np.full((len(places), len(free)), FORBIDDEN)
    numeric = {s: column for s, name in enumerate(free) if (column := sample.numbers(name))}
    marginals = SuspectCdfs(list(numeric.values())) if numeric else None
    is_member = np.array([name in sample.group_of for name in free])
    for row, j in enumerate(places):
        original = profile.columns[j]
        if marginals and original.labels is None:
            gains[row, list(numeric)] = marginals.gains(original)
        if len(original.cells.mass) > 2:
            gains[row, is_member] = FORBIDDEN
        if original.labels is None and len(original.cells.mass) > COMMONEST:
            continue
        nulls = null_share(profile, j)
        for s, name in enumerate(free):
            if is_member[s] and len(original.cells.mass) > 2:
                continue
            if original.labels and (column := sample.read(name, original)) and not column.codes:
                gains[row, s] = SuspectCdfs([column]).gains(original)[0]
            if (levels := sample.levels(name)) and could_stand_for(levels, original):
                gap = np.array(gap_of_shares(original, nulls, levels))
                gains[row, s] = max(gains[row, s], float(gain_of_codes(gap, levels)) - 1)
    return gains


def _pair_terms(
    sample: Sample, profile: Profile, places: list[int], names: list[str]
) -> tuple[Floats, Floats]:
    # As many rows on both sides, so that few of them bias both alike.
    theirs = Ties.of_reference(profile, places, sample.table.num_rows)
    own = Ties.of_sample(sample, names, bool(theirs.by_strength.any()))
    return theirs.as_expected(sample.table.num_rows), own.as_seen()
