"""What a suspect's last digits say of each bit, and which of its rows seem to be released ones.

A row's finder bits give the odds that it was released. Rows are sorted by those odds into strata, whose sums
add over batches. The share of released rows then follows from the strata's sizes, and weighs their votes.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pyarrow as pa

from ramark_spark.profile.cells import Cells, Floats, Indices
from ramark_spark.schemes.spread.layers.digits.code import BITS, Digits, Located, Placed
from ramark_spark.schemes.spread.layers.layer import Holding, LayerEvidence, LinearEvidence
from ramark_spark.tracing.face_values import FaceValues
from ramark_spark.tracing.sample import Reader
from ramark_spark.tracing.sampled import SampledSuspect

_UNLIKELY, _STRATA = -3.0, 24
"""A row is given up once its log odds fall below the first. From there, each stratum is one nat wide."""
_SHOWN = 3.0
"""The layer counts as present if the finder bits agree by so many deviations."""
_AMPLE_ROWS, _BEYOND_LUCK = 400, 6.0
"""The whole table is read unless its glimpse has so many sought rows, and agrees by so many deviations.
Where rows have few bits, a little luck passes for hundreds of rows."""
_FEWEST_VOTES = 8

_Votes = list[tuple[int, Placed, Floats]]
"""Each column's place, its numbers that hold bits, and their votes."""


@dataclass(frozen=True, repr=False)
class Sieve:
    """This kernel gives each row's odds of carrying `code`, and sums the rows by stratum."""

    digits: Digits
    readers: Mapping[int, tuple[str, Reader]]
    """For each of the data set's columns that the suspect has: its name there, and what reads it."""
    cells: Sequence[Cells]
    trust: Mapping[int, Floats]
    """For each column and level: how far a released number still agrees with its bit."""
    code: Floats
    counts_votes: bool = False

    @property
    def columns(self) -> list[str]:
        return [name for name, _ in self.readers.values()]

    @property
    def size(self) -> int:
        return _STRATA * (2 + 2 * BITS * self.counts_votes)

    def __call__(self, batch: pa.RecordBatch | pa.Table) -> Floats:
        return self.sums(*self.sift(batch))

    def sift(self, batch: pa.RecordBatch | pa.Table) -> tuple[Floats, _Votes]:
        """Return each row's log odds, and the votes of the rows that were still likely at each column."""
        values = {j: read(batch.column(name)) for j, (name, read) in self.readers.items()}
        located, odds, votes = Located.of(values, self.cells, batch.num_rows), np.zeros(batch.num_rows), []
        for column in self.digits.among(located):
            placed = self.digits.placed(column, located, np.flatnonzero(odds > _UNLIKELY))
            votes.append((column.place, placed, placed.votes))
            odds[placed.rows] += self._log_odds(*votes[-1])
        return odds, votes

    def odds_of(self, votes: _Votes, rows: int) -> Floats:
        odds = np.zeros(rows)
        for entry in votes:
            odds[entry[1].rows] += self._log_odds(*entry)
        return odds

    def sums(self, odds: Floats, votes: _Votes) -> Floats:
        """For each stratum: its rows, their summed odds, and perhaps each bit's votes and their squares."""
        strata = np.ceil(odds - _UNLIKELY).clip(0, _STRATA - 1).astype(np.intp)
        ratios = np.exp(odds.clip(max=_UNLIKELY + _STRATA)) * (strata > 0)
        sums = [np.bincount(strata, each, _STRATA) for each in (None, ratios)]
        if self.counts_votes:
            sums += [own[:, :BITS].ravel() for own in self.tally(votes, strata, _STRATA)]
        return np.concatenate(sums, dtype=np.float64)

    def tally(self, votes: _Votes, groups: Indices, count: int) -> Floats:
        """Shape (2, groups of rows, bits): the trusted votes, and their squares."""
        sums = np.zeros((2, count * len(self.code)))
        for place, placed, own in votes:
            slots = (groups[placed.rows] * len(self.code) + placed.bits).ravel()
            trusted = (own * self.trust[place][:, None]).ravel()
            sums += [np.bincount(slots, each, sums.shape[1]) for each in (trusted, trusted * trusted)]
        return sums.reshape(2, count, -1)

    def _log_odds(self, place: int, placed: Placed, votes: Floats) -> Floats:
        return np.asarray(np.log1p(self.trust[place][:, None] * votes * self.code[placed.bits]).sum(axis=0))


@dataclass(frozen=True, repr=False)
class _OwnersRows:
    """This gives each row's chance of being one owner's, of whose rows the table has the share `share`."""

    sieve: Sieve
    share: float

    @property
    def columns(self) -> list[str]:
        return self.sieve.columns

    def __call__(self, batch: pa.RecordBatch | pa.Table) -> Floats:
        odds = self.sieve.sift(batch)[0]
        return _chances(np.exp(odds.clip(max=700)) * (odds > _UNLIKELY), self.share)


@dataclass(frozen=True)
class DigitsEvidence(LayerEvidence):
    table: SampledSuspect
    sieve: Sieve
    glimpse: _Votes = field(repr=False)
    rows: int
    """The glimpse has so many rows."""
    unit: float
    """The first layer's evidence counts a whole mark as so much."""

    @classmethod
    def of(cls, digits: Digits, table: SampledSuspect, reading: FaceValues, unit: float) -> "DigitsEvidence":
        aligned, cells = reading.aligned, [column.cells for column in reading.aligned.profile.columns]
        located = Located.of(reading.glimpse, cells, reading.glimpsed_rows)
        placed = ((column.place, digits.placed(column, located)) for column in digits.among(located))
        votes = [(place, own, own.votes) for place, own in placed if len(own.rows)]
        readers = {j: (c.name, c.reader) for j, c in zip(aligned.kept, aligned.columns, strict=True)}
        trust = {column.place: digits.fidelity[: column.levels] for column in digits.columns}
        sieve = Sieve(digits, readers, cells, trust, digits.code(None), counts_votes=True)
        found = cls(table, sieve, votes, reading.glimpsed_rows, unit)
        return (
            replace(found, sieve=replace(sieve, trust=trust | dict(found._trust())))
            if found.is_shown
            else found
        )

    @cached_property
    def _plain(self) -> Floats:
        """Shape (2, bits): the glimpse's votes and their squares, with every row counted alike."""
        return self.sieve.tally(self.glimpse, np.zeros(self.rows, np.intp), 1)[:, 0]

    @cached_property
    def agreement(self) -> float:
        """Return the finder bits' agreement in deviations. Repeated rows swell both of its terms."""
        votes = self._plain[0, BITS:]
        return float(votes.sum() / (np.linalg.norm(votes) or 1))

    @property
    def is_shown(self) -> bool:
        return self.agreement >= _SHOWN

    @cached_property
    def _weighed(self) -> tuple[Floats, Floats]:
        """Each bit's votes, weighed by their rows' chance of being released; and what one mark would add."""
        sums, _ = self._sifted(self.sieve)
        counts, ratios = sums[: 2 * _STRATA].reshape(2, -1)
        chances = _chances(ratios / counts.clip(1), _share(sums))
        votes, squares = sums[2 * _STRATA :].reshape(2, _STRATA, BITS)
        return chances @ votes, chances**2 @ squares

    @cached_property
    def signs(self) -> Sequence[Floats]:
        """Return half the log odds of each bit. Unweighed votes serve where every row is partly damaged."""
        plain = np.tanh(self._plain[0, :BITS] / math.sqrt(max(1.0, self._plain[1, :BITS].mean())))
        weighed = np.tanh(self._weighed[0])
        return [weighed * (1 + weighed**2), plain] if self.glimpse else []

    @property
    def linear(self) -> LinearEvidence | None:
        if not self.is_shown:
            return None
        votes, squares = self._weighed
        return LinearEvidence(votes / self.unit, lambda codes: codes * (squares / self.unit**2))

    def holding(self, code: bytes, is_alone: bool) -> Holding:
        """Count the owner's rows. Beside other owners' rows the finder bits say nothing of whose a row is."""
        sieve = replace(self.sieve, code=self.sieve.digits.code(code, finder=is_alone), counts_votes=False)
        sums, rows = self._sifted(sieve)
        share = min(_share(sums), 1 - 0.5 / rows)
        counts, ratios = sums.reshape(2, -1)
        held = counts @ _chances(ratios / counts.clip(1), share) * self.table.rows / rows
        return Holding(float(held), _OwnersRows(sieve, share))

    def _sifted(self, sieve: Sieve) -> tuple[Floats, int]:
        """Return the sieve's sums over the glimpse, or if need be over the table; and over how many rows."""
        sums = sieve.sums(sieve.odds_of(self.glimpse, self.rows), self.glimpse)
        is_ample = self.agreement >= _BEYOND_LUCK and _share(sums) * self.rows >= _AMPLE_ROWS
        if is_ample or self.rows >= self.table.rows or not self.glimpse:
            return sums, self.rows
        return self.table.fold(sieve), self.table.rows

    def _trust(self) -> Iterator[tuple[int, Floats]]:
        """Trust each column and level as far as its finder bits agree, beside the best. Rounding shows so."""
        sums = {}
        for place, placed, votes in self.glimpse:
            found = votes * (placed.bits >= BITS)
            sums[place] = found.sum(axis=1), np.square(found).sum(axis=1) * self.sieve.trust[place]
        agreed, expected = (np.concatenate(each) for each in zip(*sums.values(), strict=True))
        usual = agreed.sum() / expected.sum()
        prior = max(_FEWEST_VOTES, 4 / usual**2)
        best = max(usual, np.quantile((agreed + prior * usual) / (expected + prior), 0.75))
        for place, (own, most) in sums.items():
            yield place, self.sieve.trust[place] * ((own + prior * usual) / (most + prior) / best).clip(0, 1)


def _chances(ratios: Floats, share: float) -> Floats:
    return np.asarray(share * ratios / (1 - share + share * ratios))


def _share(sums: Floats) -> float:
    """Return the likeliest share of sought rows, given the strata. It is at least half a row."""
    counts, ratios = sums[: 2 * _STRATA].reshape(2, -1)
    shares = 1 / (1 + np.geomspace(2 * counts.sum(), 0.5 / counts.sum(), 512))[:, None]
    return float(shares[np.argmax(np.log(1 - shares + shares * ratios / counts.clip(1)) @ counts), 0])
