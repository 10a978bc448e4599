import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from ramark_spark.profile.profile import Column, Profile
from ramark_spark.tables.labels import LabelReader, commonest_labels
from ramark_spark.tables.numbers import number_reader

SHARES = {
    "plan": [0.5, 0.25, 0.15, 0.1],
    "region": [0.2] * 5,
    "job_title": [0.2, 0.2, 0.15, 0.15, 0.1, 0.1, 0.05, 0.05],
    "sex": [0.5, 0.5],
    "channel": [0.3, 0.3, 0.2, 0.1, 0.1],
    "weekday": [1 / 7] * 7,
    "device": [0.4, 0.3, 0.15, 0.1, 0.05],
    "job": [0.35, 0.25, 0.25, 0.15],
}


def customers(rows, seed=0, world=0):
    """An age and eight categories, many of equal shares, of which `channel` has nulls.

    Each `world` has other dependencies between the same columns.
    """
    fixed, random = np.random.default_rng([99, world]), np.random.default_rng(seed)
    hidden = random.normal(size=(rows, 3))
    columns = {"age": (45 + 8 * hidden[:, 0] + 8 * random.normal(size=rows)).clip(18, 90).astype(np.int64)}
    for name, shares in SHARES.items():
        loadings = fixed.normal(size=3)
        score = hidden @ loadings / np.linalg.norm(loadings) + fixed.uniform(0.5, 1) * random.normal(
            size=rows
        )
        order = fixed.permutation(len(shares))
        places = order[np.searchsorted(np.cumsum(np.take(shares, order)), score.argsort().argsort() / rows)]
        labels = [f"{letter}{name[:3]}" for letter in fixed.permutation(list("ABCDEFGH"))]
        columns[name] = np.array([*labels[:4], None] if name == "channel" else labels, object)[places]
    return pd.DataFrame(columns)


def profile_of(frame):
    """With the frame's rows as the reference, which needs no model."""
    columns, values = [], []
    for name, array in zip(frame, pa.Table.from_pandas(frame, preserve_index=False).columns, strict=True):
        reader = number_reader(array)
        labels = None if reader else commonest_labels(array)
        values.append((reader or LabelReader(labels))(array))
        columns.append(Column.of(name, values[-1], labels))
    return Profile.build(columns, values, [])


@pytest.fixture(scope="package")
def profile():
    return profile_of(customers(16_000))


@pytest.fixture(scope="package")
def rows():
    return customers(2000, seed=1)
