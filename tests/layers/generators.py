"""Small stand-ins for the generators that leakers use."""

import numpy as np
import pyarrow as pa
from scipy import stats


def shuffled_columns(table, names=None):
    """Every column keeps its values, and loses its ties to the others."""
    random = np.random.default_rng(0)
    return pa.table(
        {
            name: table[name].take(random.permutation(len(table)))
            if name in (names or [name])
            else table[name]
            for name in table.column_names
        }
    )


def parametric_copula(table):
    """As SDV's: a curve for each column, here a normal one, and the scores' correlations."""
    frame = table.to_pandas().select_dtypes("number").dropna(axis=1)
    curves = stats.norm(frame.mean(), frame.std())
    scores = stats.norm.ppf(curves.cdf(frame).clip(1e-7, 1 - 1e-7))
    drawn = np.random.default_rng(0).multivariate_normal(
        np.zeros(frame.shape[1]), np.corrcoef(scores.T), len(frame)
    )
    return pa.table(list(curves.ppf(stats.norm.cdf(drawn)).T), names=list(frame))


def clipping_generator(table, clips=True):
    """As SDV's poorest GAN: columns that are unrelated and far too wide, clipped to the range that it saw."""
    frame = table.to_pandas().select_dtypes("number")
    drawn = np.random.default_rng(0).normal(frame.median(), 3 * frame.std(), frame.shape)
    drawn = drawn.clip(frame.min().to_numpy(), frame.max().to_numpy()) if clips else drawn
    return pa.table(list(drawn.T), names=list(frame))
