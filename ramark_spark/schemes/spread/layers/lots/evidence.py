"""Which lots a suspect has rows of, found by the rows' cells or by the key column."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pyarrow as pa

from ramark_spark.copies.hashing import Hashes
from ramark_spark.copies.keys import key_hashes
from ramark_spark.copies.reserve import Recogniser, looked_up, patterns_of
from ramark_spark.profile.cells import Floats, Indices
from ramark_spark.schemes.spread.layers.layer import CHOICES, Holding, LayerEvidence, Weights
from ramark_spark.schemes.spread.layers.lots.draw import AT_SHARE, Lots
from ramark_spark.tracing.face_values import FaceValues, face_values
from ramark_spark.tracing.locator import Locator
from ramark_spark.tracing.matched import MatchedSuspect

_SUREST = 0.97
"""A picked lot is expected with at most this chance, since a leaker may have dropped or edited any row."""
_STRAYS = 0.05
"""Other lots are expected to show at least this often, beside a picked one."""
_BESIDE_OTHERS = 12
"""Lots weigh so many times their log odds. In a small part of a copy, or in a union, the lasting layers'
signs are mostly noise, which would otherwise drown the few lots that show."""
_RECOGNISED = 0.1
"""If a smaller share of the rows is recognised, the columns that seem edited are left out."""

_Batch: TypeAlias = pa.RecordBatch | pa.Table


@dataclass(frozen=True, repr=False)
class _LotCounter:
    """This kernel counts the rows of each lot."""

    columns: list[str]
    identify: Callable[[_Batch], Hashes]
    wanted: Hashes
    """These are the contested rows that can be told from all others, sorted."""
    lots: Indices
    size: int

    def __call__(self, batch: _Batch) -> Floats:
        places, is_wanted = looked_up(self.identify(batch), self.wanted)
        return np.bincount(self.lots[places[is_wanted]], minlength=self.size).astype(np.float64)


@dataclass(frozen=True)
class _ByCells:
    locator: Locator

    def __call__(self, batch: _Batch) -> Hashes:
        return patterns_of(self.locator(batch))


@dataclass(frozen=True)
class _ByKey:
    name: str

    def __call__(self, batch: _Batch) -> Hashes:
        return key_hashes(batch.column(self.name))


@dataclass(frozen=True)
class _Census:
    found: Floats
    """The suspect has so many rows of each lot."""
    known: Indices
    """So many of each lot's rows could have been recognised."""


@dataclass(frozen=True)
class LotsEvidence(LayerEvidence):
    lots: Lots
    censuses: Sequence[_Census]
    """There is one for each way of recognising rows that found any. The likeliest to be right is first."""
    rows: int
    source_rows: int

    @classmethod
    def of(cls, lots: Lots, matched: MatchedSuspect) -> "LotsEvidence":
        table = matched.sampled
        counters = [*_by_cells(lots, matched), *_by_key(lots, matched)]
        censuses = [
            _Census(table.fold(each), np.bincount(each.lots, minlength=lots.count)) for each in counters
        ]
        # Rows may have been numbered afresh, so the cells go first unless they find far fewer.
        if censuses and 2 * censuses[0].found.sum() < censuses[-1].found.sum():
            censuses.reverse()
        source_rows = matched.aligned.profile.source_rows or table.rows
        return cls(lots, [each for each in censuses if each.found.any()], table.rows, source_rows)

    @cached_property
    def signs(self) -> Sequence[Weights]:
        return [weights for census in self.censuses if (weights := self._weights(census)).length]

    @property
    def is_shown(self) -> bool:
        return bool(self.signs)

    def holding(self, code: bytes, is_alone: bool) -> Holding:
        picked = self.lots.picked(code)
        rate = max(each.found[picked].sum() / max(1, each.known[picked].sum()) for each in self.censuses)
        return Holding(min(self.rows, rate * self.source_rows * (1 - AT_SHARE)), None)

    def _weights(self, census: _Census) -> Weights:
        """Return the log of how much likelier each lot's state is if a member of the leak picked it.

        That member shows the lot with a chance s, and everybody else with a chance a. So the ratio is
        (s + a - s a) / a for a lot that is seen, and 1 - s for one that is not.
        """
        lots, ratios = self.lots, []
        for span, choices in ((slice(2 * lots.pairs), 2), (slice(2 * lots.pairs, None), CHOICES)):
            is_seen, known = census.found[span] > 0, census.known[span]
            seen = is_seen.sum() / max(1, np.count_nonzero(known))
            own = np.minimum(
                1 - (1 - min(1.0, self.rows / self.source_rows)) ** known, min(_SUREST, choices * seen)
            )
            others = np.maximum(1 - (1 - seen) / (1 - own / choices), _STRAYS * own + 1e-12)
            ratios.append(np.log(np.where(is_seen, own / others + 1 - own, 1 - own)))
        return lots.weights(_BESIDE_OTHERS * np.concatenate(ratios))


def _by_key(lots: Lots, matched: MatchedSuspect) -> Iterator[_LotCounter]:
    if len(lots.keys):
        order = np.argsort(lots.keys)
        for name in matched.sampled.keys_like(matched.aligned.profile.key_column):
            yield _LotCounter(
                [name], _ByKey(name), lots.keys[order], lots.lots[order].astype(np.intp), lots.count
            )


def _by_cells(lots: Lots, matched: MatchedSuspect) -> Iterator[_LotCounter]:
    readings = [_recognised(each) for each in face_values(matched) if len(each.aligned.kept) >= 2]
    if readings and max(share for share, _, _ in readings) < _RECOGNISED:
        unedited = readings[0][2].unedited()
        if 2 <= len(unedited.aligned.kept) < len(readings[0][2].aligned.kept):
            readings.append(_recognised(unedited))
    if not readings:
        return
    _, own, _ = max(readings, key=lambda entry: entry[0])
    lot_of = lots.of_rows(matched.aligned.profile.reference.shape[1])
    if (wanted := (own.copies == 1) & (lot_of[own.first] >= 0)).any():
        names = own.locator.names
        yield _LotCounter(
            names, _ByCells(own.locator), own.patterns[wanted], lot_of[own.first[wanted]], lots.count
        )


def _recognised(reading: FaceValues) -> tuple[float, Recogniser, FaceValues]:
    """Return the share of the rows, beyond chance, whose cells are those of exactly one row of the source."""
    own = Recogniser.of(reading.aligned)
    cells = [
        each.locate(values) for each, values in zip(own.locator.cells, reading.glimpse.values(), strict=True)
    ]
    places, is_found = looked_up(patterns_of(np.stack(cells)), own.patterns)
    by_chance = 2 * np.sum(own.copies == 2) / own.copies.sum()  # Good and Turing
    return float(np.mean(is_found & (own.copies[places] == 1)) - by_chance), own, reading
