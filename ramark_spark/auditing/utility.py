"""What a synthetic table is worth to someone who trains a model on it. One thread; no file is written."""

from collections.abc import Sequence
from importlib.util import find_spec
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ramark_spark.auditing.columns import floats, is_ordered, labels
from ramark_spark.errors import RamarkError

Task = Literal["regression", "classification"]
METRICS: dict[Task, str] = {"regression": "R^2", "classification": "macro F1"}

MOST_NUMBERED_CLASSES = 10
MOST_CLASSES = 100
_ONE_HOT_LEVELS = 64
_MOST_TOLD_APART = 10_000  # rows of each table


def require_learners() -> None:
    if not find_spec("catboost"):
        raise RamarkError("An audit needs CatBoost. Install it with: pip install 'ramark-spark[audit]'")


def task_of(real: pa.Table, target: str) -> Task:
    """Choose the task: text, booleans and numbers of at most ten values are classes; others, quantities."""
    if target not in real.column_names:
        raise RamarkError(f"There is no column {target!r}. Choose from: {', '.join(real.column_names)}.")
    column = _with_target(real, target)[target]
    distinct = len(np.unique(floats(column) if is_ordered(column.type) else labels(column)))
    if distinct < 2:
        raise RamarkError(f"{target!r} has fewer than two values in the test rows. Choose another target.")
    if is_ordered(column.type) and distinct > MOST_NUMBERED_CLASSES:
        return "regression"
    if distinct > MOST_CLASSES:
        raise RamarkError(f"{target!r} has {distinct:,} classes, too many to learn. Choose another target.")
    return "classification"


def ml_efficiency(
    train: pa.Table, test: pa.Table, target: str, *, validation: pa.Table | None = None, seed: int = 0
) -> float:
    """Train CatBoost on `train` and score it on the real `test` rows: R^2 or macro F1.

    The features are the columns that both tables have. `validation`, if given, picks the number of trees.
    """
    require_learners()
    from catboost import CatBoostClassifier, CatBoostRegressor
    from sklearn.metrics import f1_score, r2_score

    task = task_of(test, target)
    names = [name for name in test.column_names if name != target and name in train.column_names]
    if target not in train.column_names or not names:
        raise RamarkError(f"The training table needs {target!r} and one other column of the test table.")

    def examples(table: pa.Table) -> tuple[Any, NDArray[Any]]:
        table = _with_target(table, target)
        column = table[target]
        answers = floats(column) if is_ordered(column.type) else labels(column)
        return _features(table, names), answers if task == "regression" else answers.astype(str)

    (features, answers), (test_features, truth) = examples(train), examples(test)
    if not len(answers):
        raise RamarkError(f"The training table has no value of {target!r}.")
    if (features.nunique(dropna=False) < 2).all() or len(np.unique(answers)) < 2:
        # CatBoost refuses a table with nothing to learn; the best guess is then a constant.
        values, counts = np.unique(answers, return_counts=True)
        guesses = np.full(len(truth), answers.mean() if task == "regression" else values[counts.argmax()])
    else:
        held_out = None
        if validation is not None:
            held_features, held_answers = examples(validation)
            known = np.isin(held_answers, answers) | (task == "regression")
            held_out = (held_features[known], held_answers[known]) if known.any() else None
        learner = CatBoostRegressor if task == "regression" else CatBoostClassifier
        model = learner(iterations=500, learning_rate=0.08, border_count=128, **_settings(features, seed))
        guesses = model.fit(features, answers, eval_set=held_out).predict(test_features, thread_count=1)
    if task == "regression":
        return float(r2_score(truth, guesses))
    return float(f1_score(truth, guesses.ravel().astype(str), average="macro", labels=np.unique(truth)))


def distinguishability(real: pa.Table, synthetic: pa.Table, *, seed: int = 0) -> float:
    """Held-out AUC of boosted trees that tell real rows from synthetic ones: 0.5 is a perfect generator."""
    require_learners()
    import pandas as pd
    from catboost import CatBoostClassifier
    from sklearn.metrics import roc_auc_score
    from sklearn.model_selection import train_test_split

    names = [name for name in real.column_names if name in synthetic.column_names]
    rows = min(_MOST_TOLD_APART, len(real), len(synthetic))
    if not names or rows < 10:
        raise RamarkError("Comparing two tables needs a shared column and ten rows of each.")
    rng = np.random.default_rng(seed)
    samples = [table.take(rng.permutation(len(table))[:rows]) for table in (real, synthetic)]
    features = pd.concat([_features(sample, names) for sample in samples], ignore_index=True)
    is_synthetic = np.repeat([0, 1], rows)
    seen, unseen, seen_truth, truth = train_test_split(
        features, is_synthetic, test_size=0.3, stratify=is_synthetic, random_state=seed % 2**32
    )
    if (seen.nunique(dropna=False) < 2).all():
        return 0.5
    model = CatBoostClassifier(iterations=200, learning_rate=0.1, border_count=128, **_settings(seen, seed))
    return float(
        roc_auc_score(truth, model.fit(seen, seen_truth).predict_proba(unseen, thread_count=1)[:, 1])
    )


def _with_target(table: pa.Table, target: str) -> pa.Table:
    column = table[target]
    return table.filter(np.isfinite(floats(column)) if is_ordered(column.type) else pc.is_valid(column))


def _features(table: pa.Table, names: Sequence[str]) -> Any:
    import pandas as pd

    largest = float(np.finfo(np.float32).max)
    return pd.DataFrame(
        {
            position: np.clip(floats(table[name]), -largest, largest)
            if is_ordered(table[name].type)
            else pd.Series(labels(table[name]), dtype=object)
            for position, name in enumerate(names)
        }
    )


def _settings(features: Any, seed: int) -> dict[str, Any]:
    return {
        "cat_features": [position for position, kind in enumerate(features.dtypes) if kind.kind == "O"],
        # Target statistics of category combinations cost ten times the rest of the fit.
        "one_hot_max_size": _ONE_HOT_LEVELS,
        "max_ctr_complexity": 1,
        "boosting_type": "Plain",
        "bootstrap_type": "Bernoulli",
        "subsample": 0.7,
        "random_seed": seed % 2**32,
        "thread_count": 1,
        "logging_level": "Silent",
        "allow_writing_files": False,
    }
