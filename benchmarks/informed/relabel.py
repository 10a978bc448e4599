"""Mending the one dependency that a buyer is sure to test: that of the target on the other columns."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from sklearn.ensemble import HistGradientBoostingRegressor

from ramark_spark.auditing.columns import floats, with_values
from ramark_spark.columns.arrow_types import is_number
from ramark_spark.errors import RamarkError
from ramark_spark.profile.cells import Floats


class Teacher:
    """Boosted trees that are trained on the release, and then write the target of any table like it."""

    def __init__(self, release: pa.Table, target: str, seed: int) -> None:
        self._target, self._seed = target, seed
        self._features = [name for name in release.column_names if name != target]
        self._labels = {f.name: release[f.name].unique() for f in release.schema if not is_number(f.type)}
        if target in self._labels and len(self._labels[target]) != 2:
            raise RamarkError(f"The target {target!r} must be a number, or have two labels.")
        self._trees = HistGradientBoostingRegressor(
            max_iter=200,
            learning_rate=0.06,
            max_features=0.5,
            categorical_features=[name in self._labels for name in self._features],
            early_stopping=False,
            random_state=seed,
        ).fit(self._numbers(release, self._features), self._numbers(release, [target]).ravel())

    def relabelled(self, table: pa.Table) -> pa.Table:
        """A number becomes its prediction, and a label is drawn by its predicted chance."""
        target, predicted = self._target, self._trees.predict(self._numbers(table, self._features))
        if target not in self._labels:
            return with_values(table, target, predicted)
        is_second = np.random.default_rng(self._seed).random(len(table)) < predicted
        drawn = self._labels[target].take(is_second.astype(np.intp))
        return table.set_column(table.column_names.index(target), target, drawn)

    def _numbers(self, table: pa.Table, names: list[str]) -> Floats:
        coded = (pc.index_in(table[n], self._labels[n]) if n in self._labels else table[n] for n in names)
        return np.column_stack(list(map(floats, coded)))
