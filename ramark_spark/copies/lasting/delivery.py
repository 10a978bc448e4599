"""One delivery of a lasting data set: what becomes of the reference and roll, and who gets which rows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ramark_spark.copies.columns import locator_of, readable
from ramark_spark.copies.hashing import Hashes
from ramark_spark.copies.lasting.departures import Departures
from ramark_spark.copies.lasting.identity import Identity, entries_of
from ramark_spark.copies.lasting.reference import Reference
from ramark_spark.copies.lasting.roll import UNSETTLED, WITHHELD, Roll
from ramark_spark.copies.lasting.settling import Census, CensusTaker, Settled, settled
from ramark_spark.copies.method import Marker, Method
from ramark_spark.copies.nudging.dealing import Nudger
from ramark_spark.copies.reserve import Recogniser, looked_up
from ramark_spark.copies.survey import Survey, changed
from ramark_spark.engines.copying import Original
from ramark_spark.printable import counted, listed
from ramark_spark.profile.embedding import Embedding
from ramark_spark.profile.profile import Profile, name_hashes
from ramark_spark.progress import notice
from ramark_spark.rules.sheet import Mask


@dataclass(frozen=True, repr=False)
class Source:
    original: Original
    survey: Survey
    way: Method
    """Its survey's hashes are the rows' identities."""
    identity: Identity
    digest: str
    is_batch: bool
    """If this is set, a row that the source lacks has not left it."""
    removed: Hashes | None = None
    """These entries have left the source, unless it has them still."""
    is_namesake: bool = True
    replaces: bool = False
    """The copies take the place of the data set's earlier ones."""


@dataclass(frozen=True, repr=False)
class Delivered:
    profile: Profile
    roll: Roll
    number: int
    markers: Mapping[str, Marker]
    withheld: Mapping[str, int]
    """So many of the source's rows stay behind, by owner."""
    erased: int
    entries: Hashes
    """These are the source's, sorted."""


def delivered(
    source: Source,
    reference: Reference,
    roll: Roll,
    owners: Sequence[str],
    share: float,
    embedding: Callable[[Profile, str], Embedding],
    relatives: Sequence[Recogniser],
) -> Delivered:
    """Work out a delivery, and write nothing. A source that was delivered before keeps its number."""
    way, survey, is_first = source.way, source.way.survey, not len(roll.entries)
    digests = roll.digests if source.digest in roll.digests else (*roll.digests, source.digest)
    number = digests.index(source.digest) + 1
    if is_first:  # The other rows of each contested unit join its lot.
        reference = reference.taking(np.arange(len(reference.rows)))
    else:
        rows = source.identity.of_rows(survey.sample, survey.hashes)
        reference = reference.grown(way, rows, roll, number, relatives)
    profile = reference.profile
    withholders = {owner: way.marker(profile, embedding(profile, owner), share) for owner in owners}
    known = np.sort(reference.rows[:0] if is_first else reference.rows)
    taker = CensusTaker(source.identity, withholders, locator_of(profile, survey), known)
    census = taker(survey.sample) if survey.is_whole else source.original.reduce(taker, Census.merged)
    if len(census.entries) != survey.rows:
        raise changed(source.original.name)
    entries, copies = np.unique(census.entries, return_counts=True)

    places, is_known = looked_up(entries, roll.entries)
    is_here = np.zeros(len(roll.entries), bool)
    is_here[places[is_known]] = True
    # An earlier source that is marked again updates and erases nothing.
    is_latest, erased = number == len(digests) and not is_first, 0
    left = _departures(source, roll, owners if is_latest else (), is_here)
    is_covered = left.covered & is_latest
    if not (is_first or is_latest or is_known.all()):
        notice(
            "This source has gone out before, so the registry stores "
            f"{counted(int(np.sum(~is_known)), 'erased row')} again, until the next version is delivered."
        )
    for owner in left.narrowed:
        roll = roll.with_fates(owner, roll.shares[owner], roll.fates(owner) * is_here)
    if is_latest:
        reference = reference.updated(census.identities, census.cells, readable(profile, survey), number)
        is_gone = looked_up(entries_of(reference.units), roll.entries[is_covered])[1]
        is_gone &= ~looked_up(reference.rows, census.identities)[1]
        erased = max(int(is_gone.sum()), int(np.sum(is_covered & ~is_here)))
        reference = reference.taking(np.flatnonzero(~is_gone)) if is_gone.any() else reference
    roll = roll.changed(is_here | ~is_covered, entries[~is_known])

    places, markers, withheld = np.searchsorted(roll.entries, entries), dict[str, Marker](), {}
    for owner, withholder in withholders.items():
        fates = roll.fates(owner)
        if roll.shares.get(owner) != share:
            fates[places] = UNSETTLED
        fates[places] = settled(fates[places], entries, copies, census.held[owner], withholder.denied, share)
        roll, stays = roll.with_fates(owner, share, fates), fates[places] == WITHHELD
        markers[owner], withheld[owner] = Settled(source.identity, entries[stays]), int(copies[stays].sum())
        if roll.moves and isinstance(withholder, Nudger):
            dealing = owner, withholder, source.identity, roll.entries, source.survey
            moves, markers[owner] = roll.moves.dealing(*dealing)
            roll = replace(roll, moves=moves)
    if roll.moves and (unkept := [owner for owner in owners if owner not in roll.moves.words]):
        notice(
            f"The data set is too large to keep how each value was nudged for {listed(unkept)}. In the next "
            "delivery an unchanged row is pushed the same way, but may not get the very same numbers."
        )

    history = reference.history
    if number > history.deliveries:
        is_snapshot = source.removed is not None or (not source.is_batch and 2 * is_here.sum() > len(is_here))
        history = replace(
            history,
            is_snapshot=np.append(history.is_snapshot, is_snapshot),
            erased=np.append(history.erased, 0),
        )
    history = replace(history, erased=history.erased + erased * (np.arange(len(digests)) == number - 1))
    columns = profile.source_columns | name_hashes(survey.sample.column_names)
    profile = replace(reference.profile, history=history, source_columns=columns)
    roll = replace(roll, reference=reference.units, rows=reference.rows, digests=digests)
    return Delivered(profile, roll, number, markers, withheld, erased, entries)


def _departures(source: Source, roll: Roll, owners: Sequence[str], is_here: Mask) -> Departures:
    owners = () if source.is_batch else owners
    left = Departures.of(roll, is_here, owners, is_namesake=source.is_namesake, replaces=source.replaces)
    if left.kept:
        notice(
            f"The source lacks {counted(left.kept, 'earlier row')}, which the registry keeps, since it may "
            "be only an extract, or another owner still has them. See Erasure in the manual."
        )
    if source.removed is not None:
        places, is_known = looked_up(source.removed, roll.entries)
        left.covered[places[is_known]] = True
    return left
