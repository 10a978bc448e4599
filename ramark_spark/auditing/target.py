"""The mark of a release whose recipients will predict one column: the strongest that costs 1% of their score.

That is the RaMark paper's budget, which sets no limit on how visible the mark is. A release has no real rows,
so boosted trees learn from the model's rows with and without a mark, and are tested on further unmarked ones.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from ramark_spark.auditing.columns import floats, is_ordered
from ramark_spark.auditing.strength import as_numbers, told_apart
from ramark_spark.auditing.utility import task_of
from ramark_spark.columns.recognise import some
from ramark_spark.errors import RamarkError
from ramark_spark.generator.model import Model
from ramark_spark.profile.keys import decoy_material
from ramark_spark.profile.mark import Mark
from ramark_spark.progress import progress
from ramark_spark.tracing.scheme import NAMED_STRENGTHS, STRONGEST, Scheme

LOSS = 0.008
"""The mark aims to cost this share of the score. The rest of 1% is for the error of the estimate."""
_MEASURED_LOSS = 0.03
"""Trials are run at the strength that costs about this much, since the luck of the rows hides 1%."""
_GROWTH = 1.75
"""The loss grows with the square of a faint mark, and more slowly beyond: with about this power."""
_TRIALS, _FEWEST_ROWS, _MOST_ROWS = 4, 4096, 12_288
_WEAKEST = 0.5
"""The strength is at least this part of the default."""
_PREDICTABLE = 0.05
"""The score must exceed that of guessing by so much."""


def check_target(model: Model, target: str) -> None:
    if target not in (modelled := model.decoder.encoding.modelled):
        cause = "is made up, so nothing predicts it" if target in model.schema.names else "is not a column"
        raise RamarkError(f"--target {target!r} {cause}. Choose from {some(modelled)}.")


def strength_for(model: Model, scheme: Scheme, target: str) -> float:
    """Find the strength. It depends on no key, so it is the same for every owner."""
    default = scheme.default_strength(model.profile)
    limits = _WEAKEST * default, min(STRONGEST, NAMED_STRENGTHS["extreme"] * default)
    score, by_guessing = _scorer(_rows(model, "test"), target)
    strength, powers, losses = min(NAMED_STRENGTHS["strong"] * default, limits[1]), [], []
    with progress("strength", _TRIALS, "trials") as advance:
        for trial, mark in enumerate(_decoys(model, scheme, target)):
            if (unmarked := score(_rows(model, trial))) < by_guessing + _PREDICTABLE:
                raise RamarkError(
                    f"The other columns hardly predict {target!r}, so 1% of that score is no budget. "
                    "Leave out --target, or give --strength too."
                )
            losses.append(1 - score(_rows(model, trial, replace(mark, strength=strength))) / unmarked)
            powers.append(strength**_GROWTH)
            slope = max(float(np.dot(powers, losses) / np.dot(powers, powers)), 1e-9)
            strength = float(np.clip((_MEASURED_LOSS / slope) ** (1 / _GROWTH), default, limits[1]))
            advance(1)
    return float(f"{np.clip((LOSS / slope) ** (1 / _GROWTH), *limits):.2g}")


def visibility(model: Model, scheme: Scheme, target: str, strength: float) -> float:
    """Return the AUC of boosted trees that tell marked rows from the model's unmarked ones."""
    mark = replace(_decoys(model, scheme, target)[0], strength=strength)
    return round(told_apart(_rows(model, "test"), _rows(model, "visible", mark)), 2)


def _decoys(model: Model, scheme: Scheme, target: str) -> list[Mark]:
    keys = decoy_material(_TRIALS, scheme.key_bytes(model.profile))
    return [Mark(scheme, key.tobytes(), 1.0, spared=target) for key in keys]


def _rows(model: Model, label: object, mark: Mark | None = None) -> pa.Table:
    count = int(np.clip(model.training_rows, _FEWEST_ROWS, _MOST_ROWS))
    return model.decoder.encoding.typed(model.sample(0, count, seed=f"target {label}".encode(), mark=mark))


def _scorer(test: pa.Table, target: str) -> tuple[Callable[[pa.Table], float], float]:
    """Return what trees that learn from a table score on `test`, R^2 or macro F1; and what guessing does."""
    from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
    from sklearn.metrics import f1_score, r2_score

    is_quantity, place = task_of(test, target) == "regression", test.column_names.index(target)
    is_label = np.array([not is_ordered(kind) for kind in test.schema.types])

    test = test.filter(_has_answer(test[target]))

    def score(train: pa.Table) -> float:
        train = train.filter(_has_answer(train[target]))
        values = np.column_stack([as_numbers(column) for column in pa.concat_tables([train, test]).columns])
        seen, unseen = np.split(values, [len(train)])
        used = (np.arange(len(is_label)) != place) & np.isfinite(seen).any(axis=0)
        learner = HistGradientBoostingRegressor if is_quantity else HistGradientBoostingClassifier
        answers, truth = seen[:, place], unseen[:, place]
        if not is_quantity:
            answers, truth = answers.astype(str), truth.astype(str)
        with threadpool_limits(1, "openmp"):
            trees = learner(early_stopping=False, categorical_features=is_label[used], random_state=0)
            guesses = trees.fit(seen[:, used], answers).predict(unseen[:, used])
        return float(r2_score(truth, guesses) if is_quantity else f1_score(truth, guesses, average="macro"))

    return score, 0.0 if is_quantity else 1 / len(np.unique(as_numbers(test[target])))


def _has_answer(column: pa.ChunkedArray) -> NDArray[np.bool_]:
    """Say which cells count. A missing label is a class, but a missing or infinite number is no answer."""
    return np.isfinite(floats(column)) if is_ordered(column.type) else np.ones(len(column), bool)
