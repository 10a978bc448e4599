"""The models that a licensee might train on their copy, each on scikit-learn's defaults."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from sklearn import ensemble, linear_model, neural_network
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, OrdinalEncoder, QuantileTransformer, StandardScaler

_LEARNERS = {
    "boosted": (ensemble.HistGradientBoostingRegressor, ensemble.HistGradientBoostingClassifier),
    "forest": (ensemble.RandomForestRegressor, ensemble.RandomForestClassifier),
    "network": (neural_network.MLPRegressor, neural_network.MLPClassifier),
    "linear": (linear_model.Ridge, linear_model.LogisticRegression),
}


def trained(
    kind: str, table: pa.Table, target: str, *, gives: str = "chances", trees: int | None = None
) -> Callable[[pd.DataFrame], Any]:
    """Train a model, and return its function. A classifier `gives` "chances" or "labels"."""
    frame = table.to_pandas().dropna(subset=target)
    truth = frame.pop(target)
    has_classes = truth.nunique() <= 10
    learner = _LEARNERS[kind][has_classes](random_state=0, **({"n_estimators": trees} if trees else {}))
    numbers = [name for name in frame if pd.api.types.is_numeric_dtype(frame[name])]
    labels = [name for name in frame if name not in numbers]
    if kind in ("network", "linear"):
        scale = make_pipeline(
            SimpleImputer(), QuantileTransformer(output_distribution="normal", random_state=0)
        )
        code = OneHotEncoder(handle_unknown="ignore", sparse_output=False)
        learner = (
            learner if has_classes else TransformedTargetRegressor(learner, transformer=StandardScaler())
        )
    else:
        scale, code = "passthrough", OrdinalEncoder(handle_unknown="use_encoded_value", unknown_value=np.nan)
    model = make_pipeline(make_column_transformer((scale, numbers), (code, labels)), learner)

    def plain(rows: pd.DataFrame) -> pd.DataFrame:
        return rows[numbers].astype(float).join(rows[labels].astype(object).fillna("").astype(str))

    model.fit(plain(frame), truth)
    answer = model.predict_proba if has_classes and gives == "chances" else model.predict
    return lambda rows: answer(plain(rows))
