"""Whether a table is the next delivery of a lasting data set."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import bdtr

from ramark_spark.copies.columns import located, locator_of, readable
from ramark_spark.copies.hashing import Hashes, occurrences
from ramark_spark.copies.lasting.identity import Identity, entries_of
from ramark_spark.copies.lasting.roll import MOST_ROWS, UNSETTLED, WITHHELD, Roll
from ramark_spark.copies.reserve import looked_up, patterns_of
from ramark_spark.copies.settings import Settings
from ramark_spark.copies.survey import Survey
from ramark_spark.printable import listed
from ramark_spark.profile.cells import NULL, CellMatrix
from ramark_spark.profile.profile import Profile

_MOST_GROWTH = 8
"""A mark that was fitted to a table suits no source of over so many times its rows."""
_LACKED, _BY_LUCK = 0.25, 1e-4
"""Rows come from a copy if they have under this share of its gaps, which luck seldom brings about."""
_FEWEST_COMPARED = 20
_STRAYS = 0.1
"""Beyond chance, at most this share of the rows may be known rows under another identity."""
_FOREIGN, _BANDS = 0.6, 8
"""A column is another if this share of its values would have to move between so many bands of ranks."""


@dataclass(frozen=True)
class Kinship:
    identity: Identity
    entries: Hashes = field(repr=False)
    """These are the sampled rows'."""
    known: float
    """This share of the source's rows is in the data set."""
    held: float
    """The source has this share of the data set's rows."""


def kinship(survey: Survey, settings: Settings, profile: Profile, roll: Roll) -> Kinship | str:
    """Say how far the table is the data set's, or in a clause why it cannot continue it."""
    present, identity = readable(profile, survey), roll.identity_in(survey.sample.column_names)
    if identity is None:
        return f"it lacks a column of the {'key' if roll.is_key else 'content'} by which those rows are known"
    if 2 * len(present) <= len(profile.columns) or len(present) < 2:
        return "it lacks half of the marked columns"
    if stored := [name for name in settings.protected if name in (*profile.names, profile.key_column)]:
        return f"that data set stores {listed(stored)}, which is now protected"
    if roll.moves and (
        unmoved := [name for name in settings.moved if name not in roll.moves.limits.deviations]
    ):
        return f"that data set leaves {listed(unmoved)} unmoved"
    if settings.key and not (identity.is_key and set(settings.key) == set(identity.columns)):
        return "it was given another key"
    if settings.unit and set(settings.unit) != set(identity.unit):
        return "it was given another unit"
    identities = identity(survey.sample)
    known = float(looked_up(entries_of(identities), roll.entries)[1].mean())
    if survey.rows > _MOST_GROWTH * (profile.source_rows or 0):
        return "it is many times as large"
    if len(roll.entries) + (1 - known) * survey.rows > MOST_ROWS:
        return f"a data set keeps the fates of at most {MOST_ROWS:,} rows"
    cells, reference = (
        located(locator_of(profile, survey), survey.sample)[present],
        profile.reference[present],
    )
    rows = identity.of_rows(survey.sample, identities)
    if _is_renumbered(cells, rows, reference, roll.rows, profile.source_rows or 0):
        if not identity.is_key:
            return "its rows are known by their content, which changed throughout (--key names a key)"
        return (
            f"{listed(list(identity.columns))} no longer stands for the same rows (--key names another "
            "key, and --protect rules one out)"
        )
    if known <= 0.5 and _is_foreign(cells, reference):
        return "its values are of another kind"
    return Kinship(
        identity, entries_of(identities), known, min(1.0, known * survey.rows / (profile.source_rows or 1))
    )


def owners_behind(entries: Hashes, roll: Roll, owners: Sequence[str]) -> list[str]:
    """List those whose copies seem to have chosen these `entries`, or all that an owner is offered.

    A trace misses that in small batches, while the roll shows it in under a hundred rows.
    """
    places, is_known = looked_up(np.unique(entries), roll.entries)
    is_here = np.zeros(len(roll.entries), bool)
    is_here[places[is_known]] = True
    offers = {owner: is_here | (roll.fates(owner) != UNSETTLED) for owner in owners}
    behind = []
    for other in (each for each in roll.shares if [each] != list(owners)):
        fates = roll.fates(other)
        rate = np.count_nonzero(fates == WITHHELD) / (np.count_nonzero(fates) or 1)
        for offer in (is_here, *(own for owner, own in offers.items() if owner != other and not own.all())):
            rows, withheld = np.count_nonzero(fates[offer]), np.count_nonzero(fates[offer] == WITHHELD)
            if withheld < _LACKED * rate * rows and bdtr(withheld, rows, rate) * len(roll.shares) < _BY_LUCK:
                behind.append(other)
                break
    return behind


def _is_renumbered(cells: CellMatrix, own: Hashes, reference: CellMatrix, known: Hashes, rows: int) -> bool:
    """Say whether known identities have other rows, or known rows have other identities."""
    order = np.argsort(known)
    places, is_known = looked_up(own, known[order])
    now, before = cells[:, is_known], reference[:, order[places[is_known]]]
    if is_known.sum() >= _FEWEST_COMPARED:
        by_chance = np.mean(now == np.roll(before, 1, axis=1))
        # An update of every row, such as a rise in prices, leaves each near where it was.
        moved, apart = (
            np.abs(now.astype(int) - each).mean() for each in (before, np.roll(before, 1, axis=1))
        )
        if np.mean(now == before) - by_chance < (1 - by_chance) / 4 and moved > apart / 2:
            return True
    patterns = patterns_of(reference)
    copies = occurrences(patterns)[1]
    alone = np.flatnonzero(copies == 1)
    alone = alone[np.argsort(patterns[alone])]
    places, is_found = looked_up(patterns_of(cells), patterns[alone])
    strays = np.sum(known[alone[places[is_found]]] != own[is_found])
    by_chance = np.mean(copies == 2)  # Good and Turing
    return bool(strays >= 3 and strays / len(own) > 2 * by_chance + _STRAYS * len(known) / rows)


def _is_foreign(cells: CellMatrix, reference: CellMatrix) -> bool:
    """Say whether most columns' values lie elsewhere than the reference's."""
    far = 0
    for own, known in zip(cells, reference, strict=True):
        mass, shares = (np.bincount(each, minlength=NULL + 1) / len(each) for each in (known, own))
        bands = np.minimum((np.cumsum(mass) - mass / 2) * _BANDS, _BANDS - 1).astype(np.intp)
        bands[NULL] = _BANDS
        far += np.abs(np.bincount(bands, shares - mass)).sum() / 2 > _FOREIGN
    return cells.shape[1] >= _FEWEST_COMPARED and 2 * far > len(cells)
