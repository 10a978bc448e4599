"""What the registry holds of a table that follows its leader's rows, so that it traces by itself.

Its reserve is the rows of reserved units, and each row of a contested unit lies in that unit's lot. No
owner's key takes part.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from ramark_spark.copies.columns import build_profile, key_column, located, locator_of, markable, readable
from ramark_spark.copies.hashing import Hashes, mixed
from ramark_spark.copies.keys import key_hashes
from ramark_spark.copies.lasting.identity import entries_of
from ramark_spark.copies.reserve import looked_up, patterns_of
from ramark_spark.copies.survey import FEWEST_ROWS, Survey
from ramark_spark.engines.copying import Original
from ramark_spark.errors import TableError
from ramark_spark.profile import container
from ramark_spark.profile.cells import NULL, CellMatrix, Indices
from ramark_spark.profile.history import History
from ramark_spark.profile.profile import FORMAT_VERSION, Profile, name_hashes
from ramark_spark.schemes.spread.following import lots_in_a_key
from ramark_spark.schemes.spread.layers.lots.draw import Lots
from ramark_spark.schemes.spread.layers.lots.layer import LotsLayer
from ramark_spark.tracing.locator import Locator


@dataclass(frozen=True, repr=False)
class Leader:
    id: str
    profile: Profile
    entries: Hashes
    """These are the sorted entries of all the units that the data set has."""
    delivered: Hashes
    """These are the sorted identities of the units in this source."""
    is_batch: bool


@dataclass(frozen=True, repr=False)
class _Rows:
    cells: CellMatrix
    units: Hashes
    keys: Hashes
    """Only a contested row's key is stored."""
    is_told: np.typing.NDArray[np.bool_]
    """This is False for a row whose cells are also those of a row outside the reference."""

    def taking(self, places: Indices) -> "_Rows":
        return _Rows(self.cells[:, places], self.units[places], self.keys[places], self.is_told[places])

    def __add__(self, other: "_Rows") -> "_Rows":
        return _Rows(
            np.concatenate([self.cells, other.cells], axis=1),
            np.append(self.units, other.units),
            np.append(self.keys, other.keys),
            np.append(self.is_told, other.is_told),
        )

    @property
    def hashes(self) -> Hashes:
        return mixed(patterns_of(self.cells) ^ self.units)


@dataclass(frozen=True, repr=False)
class Follower:
    profile: Profile
    units: Hashes
    """This is the unit of each row of the reference. No exported key holds it."""

    def to_bytes(self) -> bytes:
        fields, arrays = self.profile.to_state()
        return container.pack("profile", FORMAT_VERSION, fields, arrays | {"units": self.units})

    @classmethod
    def from_bytes(cls, data: bytes) -> "Follower":
        fields, arrays, _ = container.unpack(data, "profile", FORMAT_VERSION, "a data set in the registry")
        return cls(Profile.from_state(fields, arrays), arrays["units"])

    def rows_to_keep(self, leader: Leader) -> _Rows:
        """The source speaks for its own units. Those of other batches and extracts stay while they last."""
        lots, count = Lots(**self.profile.layers[LotsLayer.name]), len(self.units)
        contested = np.flatnonzero(_lots_of(self.units, lots) >= 0)
        keys, is_told = np.zeros(count, np.uint64), np.ones(count, bool)
        keys[contested], is_told[contested] = lots.keys if len(lots.keys) else 0, lots.rows >= 0
        is_kept = looked_up(entries_of(self.units), leader.entries)[1]
        is_kept &= leader.is_batch | ~looked_up(self.units, leader.delivered)[1]
        return _Rows(self.profile.reference, self.units, keys, is_told).taking(np.flatnonzero(is_kept))


@dataclass(frozen=True, repr=False)
class Source:
    original: Original
    survey: Survey
    units: Hashes
    """This is the unit of each sampled row."""
    protected: Collection[str]
    references: Collection[str]
    """These columns hold the keys of rows that may be withheld, and so are identifiers."""


def follower_of(source: Source, leader: Leader, earlier: Follower | None) -> Follower | None:
    """Return None if the table can carry no mark of its own, and the registry holds none of its rows."""
    if LotsLayer.name not in leader.profile.layers:
        return None
    survey, kept = source.survey, earlier.rows_to_keep(leader) if earlier else None
    if earlier and kept and len(kept.units) and _suits(earlier.profile, source):
        profile = earlier.profile
        others = round(len(kept.units) * (profile.source_rows or 0) / len(earlier.units))
        rows = _rows_of(source, profile, leader)
        rows = kept.taking(np.flatnonzero(~np.isin(kept.hashes, rows.hashes))) + rows
        total = len(rows.units) if survey.is_whole and others == len(kept.units) else survey.rows + others
    elif fresh := _fresh(source):
        profile, rows, total = fresh, _rows_of(source, fresh, leader), survey.rows
    elif earlier:  # One blank row stands in for those that are erased.
        profile, zero, total = earlier.profile, np.zeros(1, np.uint64), 2
        rows = _Rows(np.full((len(profile.columns), 1), NULL, np.uint8), zero, zero, np.ones(1, bool))
    else:
        return None
    columns = profile.source_columns | name_hashes(survey.sample.column_names)
    rows = rows.taking(np.lexsort((rows.keys, rows.hashes))[: max(survey.block_rows, len(survey.sample))])
    return _assembled(replace(profile, source_rows=total, source_columns=columns), rows, leader)


def _suits(profile: Profile, source: Source) -> bool:
    is_stored = any(name in (*profile.names, profile.key_column) for name in source.protected)
    present = len(readable(profile, source.survey)) if source.survey.rows else len(profile.columns)
    return not is_stored and present >= max(2, len(profile.columns) // 2 + 1)


def _fresh(source: Source) -> Profile | None:
    survey = source.survey
    if survey.rows < FEWEST_ROWS:
        return None
    names = markable(survey, {*source.protected, *source.references})
    try:
        profile = build_profile(survey, names, np.arange(len(survey.sample)))
    except TableError:  # It has fewer than two usable columns.
        return None
    return replace(profile, key_column=key_column(survey, source.protected))


def _rows_of(source: Source, profile: Profile, leader: Leader) -> _Rows:
    survey, locator = source.survey, locator_of(profile, source.survey)
    cells, is_told = located(locator, survey.sample), np.ones(len(source.units), bool)
    if not survey.is_whole:
        contested = _lots_of(source.units, Lots(**leader.profile.layers[LotsLayer.name])) >= 0
        wanted, places = np.unique(patterns_of(cells[:, contested]), return_inverse=True)
        is_told[contested] = source.original.reduce(_Counter(locator, wanted), _added)[places] == 1
    has_key = profile.key_column in survey.sample.column_names
    keys = key_hashes(survey.sample[profile.key_column]) if has_key else np.zeros(len(is_told), np.uint64)
    return _Rows(cells, source.units, keys, is_told)


def _assembled(profile: Profile, rows: _Rows, leader: Leader) -> Follower:
    reserve, history = leader.profile.reserve, leader.profile.history
    assert reserve is not None and history is not None
    is_reserved = np.isin(rows.units, reserve)
    rows = rows.taking(np.argsort(~is_reserved, kind="stable"))
    theirs = Lots(**leader.profile.layers[LotsLayer.name])
    contested = np.flatnonzero((lot := _lots_of(rows.units, theirs)) >= 0)
    lots = replace(
        theirs,
        rows=np.where(rows.is_told[contested], contested, -1).astype(np.int32),
        lots=lot[contested].astype(np.int32),
        hashes=rows.units[contested],
        keys=rows.keys[contested if profile.key_column else contested[:0]],
    )
    # After the first delivery, a row that the reference lacks may have been given out before it was erased.
    own = replace(History.first(rows.cells), erased=np.array([history.deliveries - 1], np.int64))
    profile = replace(
        profile,
        reference=rows.cells,
        reserve=rows.units[: is_reserved.sum()],
        layers={LotsLayer.name: lots.to_arrays()},
        history=own,
        leader=(leader.id, lots_in_a_key(leader.profile).start),
    )
    return Follower(profile, rows.units)


def _lots_of(units: Hashes, lots: Lots) -> Indices:
    """Return each unit's lot, or -1 if it is not contested."""
    order = np.argsort(lots.hashes)
    places, is_contested = looked_up(units, lots.hashes[order])
    return np.where(is_contested, np.append(lots.lots[order], -1)[places], -1)


@dataclass(frozen=True, repr=False)
class _Counter:
    """This counts the rows that have each of the sorted patterns."""

    locator: Locator
    wanted: Hashes

    def __call__(self, batch: pa.RecordBatch) -> Indices:
        places, is_wanted = looked_up(patterns_of(self.locator(batch)), self.wanted)
        return np.bincount(places[is_wanted], minlength=len(self.wanted))


def _added(counts: Sequence[Indices]) -> Indices:
    return np.asarray(np.sum(counts, axis=0))
