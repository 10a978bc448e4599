"""Finding a data set's spare digits: which columns have any, how many, and which partners they go with."""

import hashlib
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ramark_spark.copies.reserve import patterns_of
from ramark_spark.profile.cells import CellMatrix, Floats
from ramark_spark.profile.origin import OfModel
from ramark_spark.profile.profile import Profile
from ramark_spark.schemes.spread.layers.digits.code import BITS, Digits, SpareDigits, gray_signs
from ramark_spark.schemes.spread.layers.digits.embedding import read_columns
from ramark_spark.schemes.spread.layers.digits.ladder import Ladder
from ramark_spark.tables.columns import is_text

_WIDTH = 0.025
"""A release's block is at most twice so many deviations wide."""
_SECONDS, _DAY = 300, 86_400
"""A block of times of day is at most twice so many seconds long, so that each hour keeps its traffic."""
_NUDGED_WIDTH, _NUDGED_SHARE = 0.02, 0.025
"""A nudged copy's blocks, in deviations and as a share of their values, fit within the default tolerance."""
_FIDELITY = np.full(10, 0.97)
_NUDGED_FIDELITY = np.array([0.85, 0.8, 0.7, 0.55])
"""Each level halves the rows that can trade with each other, so more of them are left without a partner."""
_AMPLE_BITS, _FEWEST_LEVELS = 32, 5
"""A table with ample bits uses only its coarsest levels, which outlive some rounding."""
_FEWEST_BITS = 0.25
_SCARCE_BITS = 12
"""A model with fewer bits a row picks its partners so that lost columns take as few bits as may be."""
_FEWEST_SETS, _CROWDING = 3, 1.5
"""It wants so many sets of them, under which two rows meet on a value at most so many times as often."""
_NEIGHBOURS = 16
_NEEDED_BITS = 4.5
"""Ten rows need so many of the owner's bits each. A model with fewer lets a block span two cells."""
_LANDED, _STEADY = 0.6, 0.97
"""Rules must allow the first share of a column's moves, and a partner keep the second of its cells."""
_TRIAL_ROWS = 8192


def of_model(profile: Profile, origin: OfModel) -> Digits | None:
    digits = _of_columns(profile, origin, range(len(profile.columns)), paired=False)
    if not digits or digits.bits_a_row >= _NEEDED_BITS:
        return digits
    wider = _of_columns(profile, origin, [column.place for column in digits.columns], paired=True)
    return wider if wider and wider.bits_a_row > digits.bits_a_row else digits


def _of_columns(profile: Profile, origin: OfModel, places: Collection[int], *, paired: bool) -> Digits | None:
    trial, cells = origin.trial, profile.reference[:, : len(origin.trial)]
    seen, ladders, moves = read_columns(profile.columns, trial), {}, {}
    for j in places:
        column = profile.columns[j]
        values, kind = origin.values[j], trial[column.name].type
        finite = values[np.abs(values) < 1e150]
        if column.labels is not None or is_text(kind) or not len(finite):
            continue
        width = _WIDTH * float(finite.std())
        if (
            pa.types.is_temporal(kind)
            and not pa.types.is_duration(kind)
            and np.mean(finite % _DAY != 0) > 0.1
        ):
            width = min(width, _SECONDS)
        if ladder := Ladder.fit(values, column.cells, width, paired=paired):
            ladders[j], moves[j] = ladder, _at_random(ladder, seen[j], column.cells.locate(seen[j]))

    def rewritten() -> Sequence[Floats]:
        return origin.rewritten({profile.names[j]: moves[j] for j in ladders})

    for j, after in enumerate(rewritten()):
        if j in ladders:
            asked = np.abs(moves[j] - seen[j]) > 0
            landed = np.abs(after - moves[j])[asked] < np.abs(seen[j] - moves[j])[asked] / 4
            if landed.sum() <= _LANDED * asked.sum():
                del ladders[j]
    steady = [
        j
        for j, (column, after) in enumerate(zip(profile.columns, rewritten(), strict=True))
        if (column.labels is not None or not is_text(trial[column.name].type))
        and all(np.mean(column.cells.locate(each) == cells[j]) >= _STEADY for each in (seen[j], after))
    ]
    if paired:  # These columns were steady before. Now they change cells, and so cannot be partners.
        steady = [j for j in steady if j not in ladders]
    else:
        ladders = {j: ladders[j] for j in steady if j in ladders}
    return _digits(profile, ladders, steady, _FIDELITY, _SCARCE_BITS)


def of_nudging(profile: Profile) -> Digits | None:
    """Lay out the quantiles that the profile has anyway, so that the registry holds no further real value."""
    ladders = {}
    for j, column in enumerate(profile.columns):
        width = _NUDGED_WIDTH * float(column.quantiles.clip(-1e150, 1e150).std())
        if ladder := Ladder.fit(column.quantiles, column.cells, width, _NUDGED_SHARE):
            ladders[j] = ladder
    return _digits(profile, ladders, list(range(len(profile.columns))), _NUDGED_FIDELITY)


def _at_random(ladder: Ladder, values: Floats, cells: NDArray[np.uint8]) -> Floats:
    moved, rows = np.full(len(values), np.nan), np.flatnonzero(ladder.has(values, cells))
    piece, block, _, _ = ladder.locate(values[rows], cells[rows])
    moved[rows] = ladder.moved(values[rows], piece, block + np.random.default_rng(0).random(len(rows)))
    return moved


def _digits(
    profile: Profile, ladders: Mapping[int, Ladder], steady: list[int], fidelity: Floats, scarce: float = 0
) -> Digits | None:
    bits = {j: np.cumsum(_bits_by_level(profile, j, ladder, fidelity)) for j, ladder in ladders.items()}
    total = sum(bits.values(), np.zeros(len(fidelity)))
    most = min(max(_FEWEST_LEVELS, 1 + int(np.searchsorted(total, _AMPLE_BITS))), len(fidelity))
    cells, columns = profile.reference[:, -_TRIAL_ROWS:], []
    for j, ladder in ladders.items():
        # With fewer contexts than places, a block's rows would crowd onto a few of its values.
        others = [k for k in steady if k != j]
        room = _entropy(cells, j, others) - 1
        levels = min(most, int(np.searchsorted(bits[j], room, "right")))
        if levels and bits[j][levels - 1] >= _FEWEST_BITS:
            columns.append(
                SpareDigits(j, ladder, levels, _partners(cells, j, others, bits[j][levels - 1] + 1))
            )
    if not columns:
        return None
    own = {column.place: bits[column.place][: column.levels] for column in columns}
    if (held := float(sum(each[-1] for each in own.values()))) < scarce:
        columns = [_for_lost_columns(column, cells, steady, own) for column in columns]
    finder = min(max(held / 30, 0.1), 0.35)  # a table with few bits leaves most of them to the owner
    salt = np.frombuffer(hashlib.sha256(b"digits" + profile.reference.tobytes()).digest(), "<u8")[0]
    return Digits(tuple(columns), round(BITS * finder / (1 - finder)), fidelity, salt, held * (1 - finder))


def _bits_by_level(profile: Profile, j: int, ladder: Ladder, fidelity: Floats) -> Floats:
    """Return about how many bits each level holds in a row."""
    column = profile.columns[j]
    cells = column.cells.locate(column.quantiles)
    has = ladder.has(column.quantiles, cells)
    _, _, low, high = ladder.locate(column.quantiles[has], cells[has])
    present = np.mean(profile.reference[j] < len(column.cells.mass))
    signs = gray_signs(low, high, len(fidelity)) * fidelity[:, None]
    return np.asarray(np.square(signs).sum(axis=1) / len(has) * present)


def _entropy(cells: CellMatrix, j: int, partners: Sequence[int]) -> float:
    """Return -log2 of the chance that two rows in one cell of column j agree in the partners' cells too."""

    def pairs(columns: Sequence[int]) -> float:
        counts = np.unique(patterns_of(cells[list(columns)]), return_counts=True)[1]
        return float(counts @ (counts - 1)) + 2

    return math.log2(pairs([j]) / pairs([j, *partners]))


def _partners(cells: CellMatrix, j: int, others: list[int], wanted: float) -> NDArray[np.int32]:
    """Find small sets of columns with the `wanted` entropy, as different from each other as may be."""
    alone = {k: _entropy(cells, j, [k]) for k in others}
    ranked = sorted(others, key=lambda k: -alone[k])
    useful, sets = max(1, sum(alone[k] >= wanted / 4 for k in ranked)), set()
    for start in range(useful):
        chosen = []
        for k in (*ranked[start:useful], *ranked[:start], *ranked[useful:]):
            chosen.append(k)
            if (_entropy(cells, j, chosen) if chosen[1:] else alone[k]) >= wanted:
                break
        sets.add(tuple(sorted(chosen)))
    fewest = min(map(len, sets))
    kept = [each for each in sorted(sets) if len(each) <= fewest + (fewest > 1 or len(sets) < 4)]
    return np.array([(*each, *[-1] * (max(map(len, kept)) - len(each))) for each in kept], np.int32)


def _for_lost_columns(
    column: SpareDigits, cells: CellMatrix, steady: list[int], bits: Mapping[int, Floats]
) -> SpareDigits:
    """Give a column smaller sets of partners, in turns, and if possible ones with few digits of their own.

    A leak that has few of the columns with digits is the one that is short of bits, and it has the others.
    `bits` holds those columns' bits a row, summed over the levels so far.
    """
    j, found = column.place, []
    others = [k for k in steady if k != j]
    for among in filter(
        None, ([k for k in others if k not in bits or 4 * bits[k][-1] <= bits[j][-1]], others)
    ):
        for turns in range(1, column.levels + 1):
            wanted = math.log2(turns * (2 ** (bits[j][-1] / turns) - 1) / (_CROWDING - 1))
            each = replace(column, partners=_partners(cells, j, among, wanted), turns=turns)
            if len(each.partners) < max(turns, _FEWEST_SETS) or _crowding(each, cells, bits[j]) > _CROWDING:
                continue
            if each.partners.shape[1] == 1:
                return each
            found.append(each)
    return min([*found, column], key=lambda each: np.sum(each.partners >= 0) / len(each.partners))


def _crowding(column: SpareDigits, cells: CellMatrix, bits: Floats) -> float:
    """Return how much likelier it is than by chance that two rows of a block get the same value.

    They share the bits of each level in whose partners' cells they agree. Rows of one cell stand in for them.
    """
    j, sets = column.place, len(column.partners)
    cells = np.pad(cells, ((0, 1), (0, 0)))[:, np.argsort(cells[j], kind="stable")]
    is_same = np.hstack([cells[:, lag:] == cells[:, :-lag] for lag in range(1, _NEIGHBOURS + 1)])
    agree = is_same[:, is_same[j]][column.partners].all(axis=1)
    taken = (np.arange(sets)[:, None] + np.arange(column.levels) % column.turns) % sets
    by_set = np.array([np.bincount(each, np.diff(bits, prepend=0), sets) for each in taken])
    return float(np.mean(2 ** (by_set @ agree))) if agree.size else math.inf
