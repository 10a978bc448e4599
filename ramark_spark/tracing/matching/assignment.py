"""The pairing of a data set's columns with a suspect's that gains most, as a quadratic assignment."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np

from ramark_spark.profile.cells import Floats, Indices

ENOUGH_EVIDENCE = 8.0
"""A column must gain this many nats, roughly, to be matched by content."""
FORBIDDEN, FORCED = -1e9, 1e6


@dataclass(frozen=True)
class Assignment:
    """This is the problem of pairing originals (rows) with suspect columns. Any of either may stay out.

    Pairing j with s gains marginal[j, s]; pairing k with t as well gains expected[j, k] . seen[s, t].
    """

    marginal: Floats
    expected: Floats
    seen: Floats

    @cached_property
    def _by_channel(self) -> tuple[Floats, Floats]:
        used = np.flatnonzero(self.expected.any(axis=(0, 1)))
        expected, seen = (each.transpose(2, 0, 1)[used].copy() for each in (self.expected, self.seen))
        return expected, seen.transpose(0, 2, 1)

    def gains(self, assigned: Floats) -> Floats:
        """What each pairing gains from dependencies, given the others."""
        expected, seen = self._by_channel
        return np.asarray((expected @ assigned @ seen).sum(axis=0))

    def total(self, assigned: Floats) -> float:
        return float((assigned * (self.marginal - ENOUGH_EVIDENCE + self.gains(assigned) / 2)).sum())

    def solve(self) -> tuple[Indices, Indices]:
        starts = [self._hardened(self.marginal + 4.1 + ENOUGH_EVIDENCE), *map(self._annealed, (1.0, 0.1))]
        assigned = max(map(self._improved, starts), key=self.total)
        rows, picks = np.nonzero(assigned)
        return rows, picks

    def _hardened(self, gains: Floats) -> Floats:
        from scipy.optimize import linear_sum_assignment

        worth = (gains - ENOUGH_EVIDENCE).clip(0)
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
        return self._hardened(
            soft + ENOUGH_EVIDENCE + FORBIDDEN * (self.marginal == FORBIDDEN) + (self.marginal == FORCED)
        )

    def _improved(self, assigned: Floats) -> Floats:
        """Reassign all at once while that helps, then exchange pairs while that does."""
        best = self.total(assigned)
        for _ in range(4 * len(assigned)):
            gains = self.marginal + self.gains(assigned)
            for trial in chain([self._hardened(gains)], self._exchanges(assigned, gains)):
                if (total := self.total(trial)) > best + 1e-6:
                    best, assigned = total, trial
                    break
            else:
                break
        return assigned

    def _exchanges(self, assigned: Floats, gains: Floats) -> Iterator[Floats]:
        """The most promising single moves: original j takes column s, and s's holder takes j's."""
        held = (assigned * gains).sum(axis=1)
        promise = np.where(assigned > 0, -np.inf, gains - np.maximum(held, ENOUGH_EVIDENCE)[:, None])
        for flat in np.argsort(-promise, axis=None)[:40]:
            j, s = np.unravel_index(flat, promise.shape)
            trial = assigned.copy()
            trial[assigned[:, s] > 0] = assigned[j]
            trial[j] = 0
            trial[j, s] = 1
            yield trial
        for j in np.flatnonzero((assigned.sum(axis=1) > 0) & (held < ENOUGH_EVIDENCE)):
            yield assigned * (np.arange(len(assigned)) != j)[:, None]
        # Two columns that nearly coincide hold each other in place, which hides what a swap would gain.
        rows = np.flatnonzero(assigned.any(axis=1))
        closeness = np.triu(np.abs(self.expected[np.ix_(rows, rows)]).max(axis=2, initial=0), 1)
        for flat in np.argsort(-closeness, axis=None)[: min(len(rows) * 2, np.count_nonzero(closeness))]:
            pair, trial = rows[list(divmod(flat, len(rows)))], assigned.copy()
            trial[pair] = assigned[pair[::-1]]
            yield trial
