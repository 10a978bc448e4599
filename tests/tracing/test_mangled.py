"""However a table was mangled, the detector gives finite scores without a warning."""

import warnings

import numpy as np
import pytest

from ramark_spark.generator.model import Model
from ramark_spark.profile.keys import Keys, decoy_material
from ramark_spark.schemes import scheme_named
from ramark_spark.tracing.budget import Budget
from ramark_spark.tracing.verdict import decide_table
from tests.tiers import full_except


def mangled(frame, random):
    def any_number(f):
        return f[random.choice(f.select_dtypes("number").columns)]

    def replaced(f, change):
        column = any_number(f)
        return f.assign(**{column.name: change(column)})

    def tail(f):
        column = any_number(f)
        return f[column >= column.quantile(random.choice([0.5, 0.9, 0.99]))]

    def never_together(f):
        half = np.arange(len(f)) % 2 == 0
        return f.assign(
            **{name: f[name].where(half == j % 2) for j, name in enumerate(f.select_dtypes("number"))}
        )

    steps = [
        tail,
        never_together,
        lambda f: f[: random.choice([20, 50, 400])],
        lambda f: replaced(f, lambda x: x * 1e300),
        lambda f: replaced(f, lambda x: x > x.median()),
        lambda f: replaced(f, lambda x: x.where(random.random(len(x)) < 0.5, np.inf)),
        lambda f: replaced(f, lambda x: x.where(random.random(len(x)) < 0.01)),
        lambda f: replaced(f, lambda x: any_number(f)),
    ]
    for step in random.choice(len(steps), 3):
        frame = steps[step](frame)
    return frame.sample(random.integers(2, 8), axis=1, random_state=random).reset_index(drop=True)


@pytest.fixture(scope="module")
def profile(small_model):
    return Model.load(small_model).profile


@pytest.mark.parametrize("seed", full_except(range(24), *range(8)))
def test_scores_are_finite(profile, small_table, seed):
    frame, scheme = (
        mangled(small_table.to_pandas(), np.random.default_rng(seed)),
        scheme_named("spread" if seed % 4 else "sinusoid"),
    )
    keys = Keys.given(decoy_material(500, scheme.key_bytes(profile)))
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        decision = decide_table(frame, profile, scheme, keys, Budget(1e-6, 500, tuple(range(20))))
    assert np.isfinite(decision.scores).all()
    assert not decision.named
