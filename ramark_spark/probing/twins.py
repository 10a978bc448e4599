"""Questions about a release: rows from its own noise, each beside a twin from fresh noise.

Both are drawn without any guide, so they carry no mark, and the two rows of a pair are alike in law. Yet the
first lies close to a row that was released. A model that owes nothing to the release cannot tell which is
which, so each pair's difference in fit is as likely to be negative as positive, and `spread`'s bound applies.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ramark_spark.probing.guess import Guesser, Taught
from ramark_spark.probing.questions import Notes, Questions
from ramark_spark.profile.cells import Floats
from ramark_spark.schemes.spread.bound import Tail, unit

if TYPE_CHECKING:
    from ramark_spark.generator.model import Model

FOR_A_RECIPIENT = 10_000
"""By default so many questions are asked about each recipient."""
_TAUGHT_ROWS = 40_960
_PAIRS_A_QUESTION = 5
"""Up to so many pairs are drawn for each question, of which the most surprising rows are asked about."""


@dataclass(frozen=True, repr=False)
class Noise:
    """A release's first rows, or those from which its rows were chosen, came from this seed."""

    release: int
    """This number is not 0, and stands for the release in its questions' notes."""
    seed: bytes
    rows: int


@dataclass(frozen=True, repr=False)
class Twins:
    model: Model
    target: str

    @cached_property
    def _taught(self) -> Taught:
        rows = self.model.sample(0, min(_TAUGHT_ROWS, 3 * self.model.training_rows), seed=b"for a guess")
        encoding = self.model.decoder.encoding
        return Guesser.of(rows, self.target, encoding.modelled).taught_by(rows)

    def questions(self, noise: Noise, most: int) -> Questions:
        rows, pairs, sides = self.model.twins(noise.seed, min(noise.rows, _PAIRS_A_QUESTION * most))
        guesses = self._taught(rows)
        asked, worth = rows.drop_columns(self.target), np.abs(guesses.surprise)
        return Questions.of(asked, guesses, worth, most, release=noise.release, row=pairs, side=sides)


def score_of(notes: Notes, fits: Floats) -> float:
    """Score the answers about one owner's releases. A row that has no answer has a fit of 0."""
    pairs = np.unique(notes[["release", "row"]], return_inverse=True)[1]
    differences = unit(np.bincount(pairs, notes["side"] * fits, 1).astype(float))
    return float(Tail.of(differences).scores(differences.bits.sum()))
