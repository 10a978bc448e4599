"""The provider's own guess at the target. A row that defies it is one that a model must have seen."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from threadpoolctl import threadpool_limits

from ramark_spark.errors import TableError
from ramark_spark.printable import listed
from ramark_spark.profile.cells import Floats
from ramark_spark.tables.labels import LabelReader, commonest_labels
from ramark_spark.tables.numbers import NumberReader, number_reader

MOST_CLASSES = 20
"""A target with more labels has its rarer ones left out."""
_MOST_NUMBERED_CLASSES = 10
_FOLDS, _MOST_TAUGHT, _FEWEST_ROWS = 5, 60_000, 100
_FARTHEST = 8.0
_SMOOTH = {"max_iter": 250, "learning_rate": 0.06, "min_samples_leaf": 40, "l2_regularization": 1.0}
"""Slow learning and large leaves keep the guess smooth, since its own luck is noise in the test."""


@dataclass(frozen=True, repr=False)
class Guesses:
    truth: Floats
    """Each row has its target in standard units, or the number of its class. It is NaN if there is none."""
    guess: Floats
    """This is the expected value in those units, or the chance of the row's own class."""
    has_classes: bool

    @property
    def surprise(self) -> Floats:
        """Return how far, and which way, training on each row would pull a model's answer to it."""
        return np.where(np.isnan(self.truth), 0, (1 if self.has_classes else self.truth) - self.guess)


@dataclass(frozen=True, repr=False)
class Guesser:
    """This learns the target by boosted trees. No owner's key takes part."""

    target: str
    read: NumberReader
    has_classes: bool
    features: Sequence[tuple[str, NumberReader]]

    @classmethod
    def of(cls, rows: pa.Table, target: str, features: Sequence[str]) -> "Guesser":
        if target not in rows.column_names:
            raise TableError(
                f"There is no column {target!r} to predict. Choose from {listed(rows.column_names)}."
            )
        numbers, labels = number_reader(rows[target]), commonest_labels(rows[target])
        has_classes = numbers is None or len(labels) <= _MOST_NUMBERED_CLASSES
        read = numbers if numbers and not has_classes else LabelReader(labels[:MOST_CLASSES])
        values = read(rows[target]) if labels else np.empty(0)
        if len(values := values[np.isfinite(values)]) < _FEWEST_ROWS or not np.ptp(values):
            raise TableError(
                f"A target needs {_FEWEST_ROWS} rows and two values, as numbers or as common labels, and "
                f"{target!r} has fewer."
            )
        readers = [(name, _reader(rows[name])) for name in features if name != target]
        return cls(
            target,
            read if has_classes else _Standard(read, values.mean(), values.std()),
            has_classes,
            readers,
        )

    def taught_by(self, rows: pa.Table, settings: Mapping[str, float] = _SMOOTH) -> "Taught":
        from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

        rows = rows.filter(~np.isnan(self.read(rows[self.target])))[:_MOST_TAUGHT]
        features = self.matrix(rows)
        learner = HistGradientBoostingClassifier if self.has_classes else HistGradientBoostingRegressor
        with threadpool_limits(1):
            trees = learner(**settings, early_stopping=False, random_state=0)
            trees.fit(np.where(np.isnan(features).all(axis=0), 0, features), self.read(rows[self.target]))
        return Taught(self, trees)

    def out_of_fold(self, rows: pa.Table) -> Guesses:
        """Guess each row from the others. The `rows` are in random order."""
        folds, guess = np.arange(len(rows)) % _FOLDS, np.zeros(len(rows))
        for fold in range(_FOLDS):
            guess[folds == fold] = self.taught_by(rows.filter(folds != fold))(
                rows.filter(folds == fold)
            ).guess
        return Guesses(self.read(rows[self.target]), guess, self.has_classes)

    def matrix(self, rows: pa.Table) -> Floats:
        values = np.stack([read(rows[name]) for name, read in self.features], axis=1)
        return np.where(np.isfinite(values), values, np.nan)


@dataclass(frozen=True, repr=False)
class Taught:
    guesser: Guesser
    trees: Any

    def __call__(self, rows: pa.Table) -> Guesses:
        truth, answers = self.guesser.read(rows[self.guesser.target]), self.answers(rows)
        if not self.guesser.has_classes:
            return Guesses(truth, answers[:, 0], False)
        return Guesses(truth, (answers * (truth[:, None] == self.trees.classes_)).sum(axis=1), True)

    def answers(self, rows: pa.Table) -> Floats:
        """Return a column of numbers, or one of chances for each class."""
        features = self.guesser.matrix(rows)
        with threadpool_limits(1):
            if self.guesser.has_classes:
                return np.asarray(self.trees.predict_proba(features)[:, : len(self.trees.classes_)])
            return np.asarray(self.trees.predict(features)[:, None])


@dataclass(frozen=True)
class _Standard:
    read: NumberReader
    mean: float
    deviation: float

    def __call__(self, column: pa.Array | pa.ChunkedArray) -> Floats:
        values = (self.read(column) - self.mean) / self.deviation
        return np.where(np.isfinite(values), values.clip(-_FARTHEST, _FARTHEST), np.nan)


def _reader(column: pa.ChunkedArray) -> NumberReader:
    return number_reader(column) or LabelReader(commonest_labels(column))
