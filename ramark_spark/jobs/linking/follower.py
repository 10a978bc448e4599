"""One delivery of a table that follows its leader's rows: which stored rows stay, move, come and go."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from ramark_spark.copies.columns import build_profile, key_column, located, locator_of, markable, readable
from ramark_spark.copies.hashing import Hashes, mixed, occurrences, row_hashes
from ramark_spark.copies.keys import key_hashes
from ramark_spark.copies.lasting.departures import Departures
from ramark_spark.copies.lasting.roll import Roll
from ramark_spark.copies.reserve import looked_up, patterns_of
from ramark_spark.copies.survey import FEWEST_ROWS, Survey, flattened
from ramark_spark.engines.copying import Original
from ramark_spark.errors import TableError
from ramark_spark.jobs.linking.stored import Follower, Leader, Rows
from ramark_spark.profile.cells import NULL, Indices
from ramark_spark.profile.profile import Profile, name_hashes
from ramark_spark.rules.sheet import Mask
from ramark_spark.tracing.locator import Locator


@dataclass(frozen=True, repr=False)
class Source:
    original: Original
    survey: Survey
    salt: bytes
    """This gave the survey its hashes."""
    units_of: Callable[[pa.Table], Hashes]
    protected: Collection[str]
    references: Collection[str]
    """These columns hold the keys of rows that may be withheld, and so are identifiers."""
    owners: Sequence[str]
    is_namesake: bool = True
    replaces: bool = False
    """The copies take the place of the data set's earlier ones."""

    def columns_of(self, profile: Profile) -> list[int]:
        """List the places of the profile's columns that the table has. An empty table lacks none."""
        return readable(profile, self.survey) if self.survey.rows else list(range(len(profile.columns)))

    def can_continue(self, profile: Profile) -> bool:
        return len(self.columns_of(profile)) >= max(2, len(profile.columns) // 2 + 1)


@dataclass(frozen=True, repr=False)
class Followed:
    follower: Follower
    erased: int = 0
    kept: int = 0
    """The source lacks so many rows that one of its owners had, and they are not erased."""


def started(source: Source, leader: Leader) -> Followed | None:
    """Return None if the table can carry no mark of its own."""
    survey = source.survey
    if survey.rows < FEWEST_ROWS:
        return None
    names = markable(survey, {*source.protected, *source.references})
    try:
        profile = build_profile(survey, names, np.arange(len(survey.sample)))
    except TableError:  # It has fewer than two usable columns.
        return None
    profile = replace(profile, key_column=key_column(survey, source.protected))
    blank = Rows.blank(len(profile.columns), 0)
    return continued(source, leader, Follower(profile, blank, (), np.empty(0, np.uint64), True))


def passed_over(earlier: Follower, leader: Leader) -> Followed:
    """A data set that the table does not continue loses only the rows of erased units."""
    rows = earlier.rows.taking(leader.has(earlier.units))
    earlier = replace(earlier, is_complete=False)
    follower = earlier.holding(rows.shuffled(), earlier.stand_for(len(rows)), leader)
    return Followed(follower, len(earlier.rows) - len(rows))


def continued(source: Source, leader: Leader, earlier: Follower) -> Followed:
    """Work out a delivery, and write nothing. The same delivery again changes nothing."""
    survey, profile, present = source.survey, earlier.profile, source.columns_of(earlier.profile)
    owners = tuple(dict.fromkeys([*earlier.owners, *source.owners]))
    old = earlier.rows.taking(np.flatnonzero(earlier.rows.had.any(axis=0)))
    old = replace(old, had=np.pad(old.had, ((0, len(owners) - len(old.had)), (0, 0))))
    # A column that the table lacks keeps its stored cells, and takes no part in comparing rows.
    is_present = np.isin(np.arange(len(profile.columns)), present)[:, None]
    seen = replace(old, cells=np.where(is_present, old.cells, NULL).astype(np.uint8))
    new, is_here = _read(source, profile, seen, np.isin(owners, source.owners))
    before, now = _pairs(seen, new, leader.is_batch)
    is_paired = np.isin(np.arange(len(old)), before)
    is_thinned = is_here & ~is_paired & is_present.all() & (not leader.is_batch)
    is_here = is_here | is_paired

    digest = np.array([survey.digest], np.uint64)
    is_repeat = bool(np.isin(digest, earlier.digests)[0])
    digests = earlier.digests if is_repeat else np.append(earlier.digests, digest)
    # A batch, and an earlier source that is marked again, erase nothing but the rows of erased units.
    is_latest = not leader.is_batch and digests[-1] == digest[0]
    left = _departures(source, owners, old.had, is_here, is_latest)
    is_erased = (left.covered & ~is_here) | (~leader.has(old.units) & ~is_paired)
    old = replace(old, had=old.had & (is_here | ~np.isin(owners, left.narrowed)[:, None]))

    was, own = old.taking(before), new.taking(now)
    updated = Rows(
        np.where(is_present, own.cells, was.cells), own.units, was.first_units,
        np.where(own.keys, own.keys, was.keys), own.is_told & was.is_told, was.is_unseen, was.had | own.had,
    )  # fmt: skip
    # A row that seems new may be one that went out under another unit, before it was edited or erased.
    is_intact = earlier.is_complete and np.array_equal(updated.cells, was.cells)
    is_growth = leader.is_batch or not len(earlier.digests) + len(old) or (is_intact and is_paired.all())
    added = new.taking(~np.isin(np.arange(len(new)), now))
    added = replace(added, is_unseen=np.full(len(added), is_growth))
    others = old.taking(~(is_paired | is_erased | is_thinned))
    if len(added) and not leader.is_batch:  # Likewise a row that seems absent may be going out, edited.
        is_absent = (others.keys != 0) & new.keys.any() & ~np.isin(others.keys, new.keys)
        others = replace(others, is_unseen=others.is_unseen & is_absent)
    rows, most = (others + updated + added).shuffled(), max(survey.block_rows, len(new))

    total = survey.rows + earlier.stand_for(len(others))
    if is_repeat and leader.is_batch:
        total = max(min(len(rows), most), earlier.stand_for(len(old) - int(is_erased.sum())))
    is_complete = bool(is_intact and survey.is_whole and not is_erased.any() and len(rows) <= most)
    columns = profile.source_columns | name_hashes(survey.sample.column_names)
    follower = Follower(replace(profile, source_columns=columns), rows, owners, digests, is_complete)
    kept = min(left.kept, int(np.sum(~is_here & ~is_erased)))
    return Followed(follower.holding(rows.taking(slice(most)), total, leader), int(is_erased.sum()), kept)


def _departures(
    source: Source, owners: Sequence[str], had: Mask, is_here: Mask, is_latest: bool
) -> Departures:
    """Apply the rules of any lasting data set, with each stored row as an entry."""
    entries = np.arange(len(is_here), dtype=np.uint64)
    roll = Roll((), (), False, b"", entries, entries, (), entries)
    for owner, own in zip(owners, had, strict=True):
        roll = roll.with_fates(owner, 0.0, own.astype(np.uint8))
    asked = source.owners if is_latest and len(entries) else ()
    if asked and source.replaces and not source.survey.rows:  # An empty table is no extract.
        is_theirs = np.isin(owners, asked)
        lacking, is_needed = (np.asarray(had[whose].any(axis=0)) for whose in (is_theirs, ~is_theirs))
        return Departures(lacking & ~is_needed, asked, int(np.sum(lacking & is_needed)))
    return Departures.of(roll, is_here, asked, is_namesake=source.is_namesake, replaces=source.replaces)


def _pairs(old: Rows, new: Rows, is_batch: bool) -> tuple[Indices, Indices]:
    """Return the places of the stored rows that the source has, and their places in it.

    Two rows are one if they agree in two of their cells, their unit and their key. Where either lacks a key,
    the cells are enough. A batch has only new rows, unless it is delivered again.
    """

    def ways(rows: Rows, other: Rows) -> list[Hashes]:
        """A row to which a way does not apply has 0."""
        cells, keys, has_key = patterns_of(rows.cells), mixed(rows.keys), rows.keys != 0
        by_key = [has_key * (keys ^ cells), has_key * (keys ^ rows.units)]
        alone = cells if rows is new else cells * ~(has_key & other.keys.any())
        return [cells ^ keys ^ rows.units, cells ^ rows.units, *by_key, alone][: 1 if is_batch else None]

    before, now = np.empty((2, 0), np.intp)
    for hashes in zip(ways(old, new), ways(new, old), strict=True):
        free = [
            np.setdiff1d(np.flatnonzero(own), taken, assume_unique=True)
            for own, taken in zip(hashes, (before, now), strict=True)
        ]
        one, other = (mixed(own[at], occurrences(own[at])[0]) for own, at in zip(hashes, free, strict=True))
        _, here, there = np.intersect1d(one, other, return_indices=True)
        before, now = np.append(before, free[0][here]), np.append(now, free[1][there])
    return before, now


def _read(source: Source, profile: Profile, stored: Rows, is_owner: Mask) -> tuple[Rows, Mask]:
    """Return the sample's rows. If the table has more, also flag the `stored` rows that it has."""
    survey, sample = source.survey, source.survey.sample
    key = profile.key_column if profile.key_column in sample.column_names else None
    reader, is_here = _Reader(locator_of(profile, survey), key), np.zeros(len(stored), bool)
    known = np.where(stored.keys * bool(key), stored.keys, patterns_of(stored.cells))
    if not survey.is_whole and len(reserve := np.unique(known[stored.is_unseen & stored.is_told])):
        # The reserve cannot be drawn again, so its rows are fetched whether or not they are sampled.
        fetcher = _Fetcher(reader, reserve, np.sort(survey.hashes), source.salt)
        sample = pa.concat_tables([sample, source.original.reduce(fetcher, pa.concat_tables)])
    cells, keys, units = located(reader.locator, sample), reader.keys(sample), source.units_of(sample)
    is_told = np.ones(len(units), bool)
    if not survey.is_whole:
        wanted, places = np.unique(np.append(patterns_of(cells), known), return_inverse=True)
        counts = source.original.reduce(_Counter(reader, wanted), _added)[places]
        is_told, is_here = counts[: len(units)] == 1, counts[len(units) :] > 0
    had = np.repeat(is_owner[:, None], len(units), axis=1)
    return Rows(cells, units, units, keys, is_told, np.zeros(len(units), bool), had), is_here


@dataclass(frozen=True, repr=False)
class _Reader:
    locator: Locator
    key: str | None

    def keys(self, rows: pa.Table | pa.RecordBatch) -> Hashes:
        if not self.key:
            return np.zeros(len(rows), np.uint64)
        return np.asarray(key_hashes(rows[self.key]) * np.asarray(rows[self.key].is_valid(), bool))

    def __call__(self, batch: pa.RecordBatch) -> Hashes:
        """Return what each row may be known by, of shape (2, rows): its cells, and its key."""
        return np.stack([patterns_of(self.locator(batch)), self.keys(batch)])


@dataclass(frozen=True, repr=False)
class _Fetcher:
    """This takes the rows with a `wanted` pattern or key, unless they are `sampled`. Both are sorted."""

    reader: _Reader
    wanted: Hashes
    sampled: Hashes
    salt: bytes

    def __call__(self, batch: pa.RecordBatch) -> pa.Table:
        rows = batch.filter(np.isin(self.reader(batch), self.wanted).any(axis=0))
        return flattened(rows.filter(~looked_up(row_hashes(rows, self.salt), self.sampled)[1]))


@dataclass(frozen=True, repr=False)
class _Counter:
    """This counts the rows that have each of the sorted patterns and keys."""

    reader: _Reader
    wanted: Hashes

    def __call__(self, batch: pa.RecordBatch) -> Indices:
        places, is_wanted = looked_up(self.reader(batch).ravel(), self.wanted)
        return np.bincount(places[is_wanted], minlength=len(self.wanted))


def _added(counts: Sequence[Indices]) -> Indices:
    return np.asarray(np.sum(counts, axis=0))
