"""Which of a suspect's columns are which of a data set's: as the user says, by name, or by content.

No key takes part, so a wrong matching can lose a leak but cannot accuse anyone.
"""

import unicodedata
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ramark_spark.marks.carriers import gram
from ramark_spark.marks.cells import Floats, Indices
from ramark_spark.marks.profile import Column, Profile
from ramark_spark.results import Pairing
from ramark_spark.tables.labels import LabelReader
from ramark_spark.tracing.sample import Aligned, ReadColumn, Sample

_ROWS = 16_384
_ENOUGH_EVIDENCE = 8.0
"""In nats, roughly: what a column must gain to be matched by content."""


def plain_name(name: str) -> str:
    """Without case, spacing or punctuation."""
    folded = unicodedata.normalize("NFKC", name).casefold()
    return "".join(c for c in folded if unicodedata.category(c)[0] in "LMN") or folded.strip()


def match_columns(
    sample: Sample, profile: Profile, given: Mapping[str, str] | None = None
) -> tuple[Aligned, list[Pairing]]:
    """`given` maps the suspect's names to the data set's."""
    place = {name: j for j, name in enumerate(profile.names)}
    chosen = {
        place[original]: (name, "given") for name, original in (given or {}).items() if original in place
    }
    free = [name for name in sample.table.column_names if name not in (given or {})]
    named = _by_name(free, {j: name for name, j in place.items() if j not in chosen})
    named = {j: name for j, name in named.items() if sample.read(name, profile.columns[j])}
    doubtful = _misnamed(sample, profile, named)
    chosen |= {j: (name, "name") for j, name in named.items() if j not in doubtful}
    chosen = {j: entry for j, entry in chosen.items() if sample.read(entry[0], profile.columns[j])}

    taken = {name for name, _ in chosen.values()}
    free = [name for name in free if name not in taken]
    if free and len(chosen) < len(place):
        found = _by_content(sample, profile, {j: name for j, (name, _) in chosen.items()}, free)
        chosen |= {j: (name, "name" if named.get(j) == name else by) for j, (name, by) in found.items()}

    kept = sorted(chosen)
    columns = [column for j in kept if (column := sample.read(chosen[j][0], profile.columns[j]))]
    pairings = [Pairing(chosen[j][0], profile.names[j], chosen[j][1]) for j in kept]
    return Aligned(profile, kept, columns), pairings


def _by_name(names: list[str], originals: dict[int, str]) -> dict[int, str]:
    exact = {j: name for j, name in originals.items() if name in names}
    rest = [name for name in names if name not in exact.values()]
    wanted = {j: plain_name(name) for j, name in originals.items() if j not in exact}
    offered = {plain_name(name): name for name in rest}
    uses = Counter([*wanted.values(), *map(plain_name, rest)])
    return exact | {j: offered[plain] for j, plain in wanted.items() if plain in offered and uses[plain] == 2}


def _misnamed(sample: Sample, profile: Profile, named: dict[int, str]) -> set[int]:
    """Columns unlike their namesakes and just like another column: the header was shuffled."""

    def gap(name: str, j: int) -> float:
        column = sample.read(name, profile.columns[j])
        return _gaps(profile.columns[j], column)[0] if column else 1.0

    def could_be(name: str, j: int) -> bool:
        """A column of few values has few edges to compare, so its values have to be the original's too."""
        column, original = sample.read(name, profile.columns[j]), profile.columns[j]
        if column is None or gap(name, j) >= alike:
            return False
        if len(column.cells.mass) >= 8:
            return True
        return bool(
            np.isclose(np.unique(column.ordered)[:, None], original.quantiles, 0.01).any(axis=1).all()
        )

    alike = 0.02 + 1.5 / np.sqrt(sample.table.num_rows)
    unlike = {j for j, name in named.items() if gap(name, j) > 0.1 + alike}
    open_places = unlike | (set(range(len(profile.columns))) - set(named))
    moved = {j for j in unlike if any(could_be(named[j], other) for other in open_places - {j})}
    # Once some have moved, those that look right may have changed places with their likes.
    return set(named) if len(moved) >= 2 else set()


def _gaps(original: Column, column: ReadColumn) -> tuple[float, float]:
    """The largest gap between the two CDFs: in the same units, and in the units that line them up."""
    quantiles, cells = original.quantiles, column.cells

    def gap(edges: Floats) -> float:
        return float(np.abs(np.searchsorted(quantiles, edges) / len(quantiles) - cells.bounds[1:-1]).max())

    for share in (10, 50):
        (low, high), (own_low, own_high) = (
            (float(values[len(values) // share]), float(values[-1 - len(values) // share]))
            for values in (quantiles, column.ordered)
        )
        if not original.labels and 0 < high - low < np.inf and 0 < own_high - own_low < np.inf:
            return gap(cells.edges), gap(
                low + (cells.edges - own_low) * ((high - low) / (own_high - own_low))
            )
    return gap(cells.edges), 1.0


def _marginal_gain(original: Column, column: ReadColumn) -> float:
    """The evidence, in rough nats, that the column's values are the original's."""
    same_units, lined_up = _gaps(original, column)
    chance = 0.003 + 0.5 / np.sqrt(len(column.ordered))
    # A coarse column, such as a flag, fits many distributions by luck. Labels that agree never do.
    detail = (
        1.0
        if column.reader == LabelReader(original.labels or ())
        else min(1.0, np.log2(len(column.cells.mass)) / 5)
    )
    if len(original.cells.mass) < len(column.cells.mass) / 2:
        detail /= 2
    gains = (8 * np.log(0.15 / (same_units + chance)), 5 * np.log(0.07 / (lined_up + chance)))
    return float(max(detail * max(gains), -4.0))


def _by_content(
    sample: Sample, profile: Profile, fixed: dict[int, str], free: list[str]
) -> dict[int, tuple[str, str]]:
    """Maximise the gains from like marginals, plus those from like dependencies between pairs of columns."""
    open_places = [j for j in range(len(profile.columns)) if j not in fixed]
    read = {
        (j, name): c for j in open_places for name in free if (c := sample.read(name, profile.columns[j]))
    }
    gains = {pair: _marginal_gain(profile.columns[pair[0]], column) for pair, column in read.items()}
    # Of a very wide suspect, only the likeliest columns go on.
    likeliest = {name: j for (j, name), _ in sorted(gains.items(), key=lambda entry: entry[1])}
    names = sorted(likeliest, key=lambda name: -gains[likeliest[name], name])[: 2 * len(open_places) + 16]
    if not names:
        return {}
    columns = [read[likeliest[name], name] for name in names]
    columns += [c for j, name in fixed.items() if (c := sample.read(name, profile.columns[j]))]
    places = open_places + list(fixed)

    marginal = np.full((len(places), len(columns)), -1e9)
    marginal[: len(open_places), : len(names)] = [
        [gains.get((j, n), -1e9) for n in names] for j in open_places
    ]
    marginal[range(len(open_places), len(places)), range(len(names), len(columns))] = 1e6
    expected = _dependencies(profile.reference[places, :_ROWS], profile.cosines[places, :, :2])
    seen = _dependencies(
        np.stack([c.cells.locate(c.values[:_ROWS]) for c in columns]),
        np.stack([c.cells.cosines(2) for c in columns]),
    )
    problem = _Assignment(marginal, expected, seen, variance=0.03**2 + 1 / min(_ROWS, sample.table.num_rows))
    rows, picks = problem.solve()
    # The best arrangement of an unrelated table still gains something, so it has to explain the table.
    unexplained = problem.unexplained(rows, picks)
    found = {}
    for j, s in zip(rows, picks, strict=True):
        if j >= len(open_places):
            continue
        same_units = _gaps(profile.columns[places[j]], read[places[j], names[s]])[0] < 0.05
        if unexplained < 0.05 or (same_units and marginal[j, s] > _ENOUGH_EVIDENCE):
            found[places[j]] = names[s], "content"
        elif unexplained < 0.3 or marginal[j, s] > _ENOUGH_EVIDENCE:
            found[places[j]] = names[s], "guess"
    return found


def _dependencies(cells: np.ndarray[tuple[int, ...], np.dtype[np.uint8]], tables: Floats) -> Floats:
    """Shape (columns, columns, 4): each pair's coefficients of orders 1 and 2; zero on the diagonal."""
    count = len(cells)
    products = (gram(cells, tables, tables) / cells.shape[1]).reshape(2, count, 2, count)
    return np.asarray(
        products.transpose(1, 3, 0, 2).reshape(count, count, 4) * (1 - np.eye(count))[:, :, None]
    )


@dataclass(frozen=True)
class _Assignment:
    """A quadratic assignment of originals (rows) to suspect columns. Any of either may stay unassigned."""

    marginal: Floats
    expected: Floats
    seen: Floats
    variance: float

    def gains(self, assigned: Floats) -> Floats:
        """What each pairing gains from dependencies, given the others: log N(seen; expected) / N(seen; 0)."""
        agreement = np.einsum("jkc,kt,stc->js", self.expected, assigned, self.seen, optimize=True)
        size = np.square(self.expected).sum(axis=2) @ assigned.sum(axis=1)
        return np.asarray((2 * agreement - size[:, None]) / (2 * self.variance))

    def total(self, assigned: Floats) -> float:
        return float((assigned * (self.marginal - _ENOUGH_EVIDENCE + self.gains(assigned) / 2)).sum())

    def solve(self) -> tuple[Indices, Indices]:
        starts = [self._hardened(self.marginal + 4.1 + _ENOUGH_EVIDENCE), *map(self._annealed, (1.0, 0.1))]
        assigned = max(map(self._improved, starts), key=self.total)
        rows, picks = np.nonzero(assigned)
        return rows, picks

    def unexplained(self, rows: Indices, picks: Indices) -> float:
        """How far the paired columns' dependencies differ, beyond chance, as a share of their size."""
        expected, seen = self.expected[np.ix_(rows, rows)], self.seen[np.ix_(picks, picks)]
        chance, size = expected.size * self.variance, np.square(expected).sum()
        return float((np.square(expected - seen).sum() - chance) / size) if size > chance else 1.0

    def _hardened(self, gains: Floats) -> Floats:
        from scipy.optimize import linear_sum_assignment

        worth = (gains - _ENOUGH_EVIDENCE).clip(0)
        assigned = np.zeros_like(worth)
        assigned[linear_sum_assignment(worth, maximize=True)] = 1
        return np.asarray(assigned * (worth > 0))

    def _annealed(self, marginal_weight: float) -> Floats:
        """Graduated assignment (Gold and Rangarajan 1996): soft pairings, cooled until they harden."""
        soft = np.full(self.marginal.shape, 1 / max(self.marginal.shape))
        for temperature in np.geomspace(300, 1, 40):
            logits = marginal_weight * self.marginal.clip(-1e4, 1e4) + self.gains(soft) / temperature
            update = np.exp(logits - logits.max(axis=0)) + 1e-30
            for _ in range(10):
                update /= update.sum(axis=1, keepdims=True) * max(1, len(update) / update.shape[1])
                update /= update.sum(axis=0) * max(1, update.shape[1] / len(update))
            soft = (soft + update) / 2
        return self._hardened(soft + _ENOUGH_EVIDENCE + (self.marginal < -1e8) * -1e9 + (self.marginal > 1e5))

    def _improved(self, assigned: Floats) -> Floats:
        """Reassign all at once while that helps, then exchange pairs while that does."""
        best = self.total(assigned)
        for _ in range(4 * len(assigned)):
            gains = self.marginal + self.gains(assigned)
            for trial in (self._hardened(gains), *self._exchanges(assigned, gains)):
                if (total := self.total(trial)) > best + 1e-6:
                    best, assigned = total, trial
                    break
            else:
                break
        return assigned

    def _exchanges(self, assigned: Floats, gains: Floats) -> list[Floats]:
        """The most promising single moves: original j takes column s, and s's holder takes j's."""
        held = (assigned * gains).sum(axis=1)
        promise = np.where(assigned > 0, -np.inf, gains - np.maximum(held, _ENOUGH_EVIDENCE)[:, None])
        trials = []
        for flat in np.argsort(-promise, axis=None)[:40]:
            j, s = np.unravel_index(flat, promise.shape)
            trial = assigned.copy()
            trial[assigned[:, s] > 0] = assigned[j]
            trial[j] = 0
            trial[j, s] = 1
            trials.append(trial)
        for j in np.flatnonzero((assigned.sum(axis=1) > 0) & (held < _ENOUGH_EVIDENCE)):
            trials.append(assigned * (np.arange(len(assigned)) != j)[:, None])
        return trials
