"""How well boosted trees tell a table from real rows that the model never saw: 0.5 is not at all."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.model_selection import StratifiedKFold, cross_val_score

from ramark_spark.auditing.columns import floats, is_ordered, labels
from ramark_spark.auditing.utility import distinguishability

_MOST_LEVELS = 255  # that scikit-learn takes in a column of labels


def features(tables: Sequence[pa.Table]) -> pd.DataFrame:
    """Return the tables' rows, one table after another, as scikit-learn's trees take them."""
    columns = {}
    for field in tables[0].schema:
        read = floats if is_ordered(field.type) else labels
        cells = pd.Series(np.concatenate([read(table[field.name]) for table in tables]))
        if read is labels:
            cells = cells.where(cells.isin(cells.value_counts().index[:_MOST_LEVELS])).astype("category")
        columns[field.name] = cells
    return pd.DataFrame(columns)


def histogram_trees(real: pa.Table, synthetic: pa.Table) -> float:
    """scikit-learn's, on its defaults, over three folds of as many rows of each."""
    random, rows = np.random.default_rng(0), min(len(real), len(synthetic))
    samples = [table.take(random.permutation(len(table))[:rows]) for table in (real, synthetic)]
    trees, truth = HistGradientBoostingClassifier(random_state=0), np.repeat([0, 1], rows)
    folds = StratifiedKFold(3, shuffle=True, random_state=0)
    return float(cross_val_score(trees, features(samples), truth, cv=folds, scoring="roc_auc").mean())


CLASSIFIERS = {"catboost": distinguishability, "sklearn": histogram_trees}
