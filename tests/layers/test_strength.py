"""The default strength, and the two measures that decide it."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest

from ramark_spark.auditing import strength
from ramark_spark.auditing.strength import fitted_strength, told_apart, useful_strength
from ramark_spark.profile.profile import Column, Profile
from tests.layers.generators import shuffled_columns
from tests.simulated import simulated_table


def test_the_classifier_tells_what_differs_and_nothing_else():
    odd = {
        "constant": [1] * 1500,
        "empty": pa.nulls(1500, pa.float64()),
        "huge": [np.inf, 0.0, -np.inf, 1e300] * 375,
    }
    real, other = simulated_table(1500), simulated_table(1500, seed=1)
    for name, values in odd.items():
        real, other = (table.append_column(name, [values]) for table in (real, other))
    many = np.random.default_rng(0).integers(700, size=(2, 1500)).astype(str)
    real, other = real.append_column("many", [many[0]]), other.append_column("many", [many[1]])
    assert told_apart(real, other) == pytest.approx(0.5, abs=0.05)
    assert told_apart(real, shuffled_columns(other)) > 0.8


def test_the_fitted_strength_spends_about_the_budget(model, mark, monkeypatch):
    monkeypatch.setattr(strength, "useful_strength", lambda profile: np.inf)
    real = model.sample(0, 4000, seed=b"as if real")
    found = fitted_strength(model, lambda generated: (real, generated), len(real))
    fitted = replace(model, profile=replace(model.profile, fitted_strength=found), _prepared={})
    released = fitted.sample(0, 4000, seed=b"release", mark=replace(mark, strength=found))
    assert 0.52 < told_apart(real, released) < 0.5 + 0.08 + 0.01


def test_columns_that_are_hard_to_predict_allow_less():
    def useful(noise):
        random = np.random.default_rng(0)
        values = list(random.normal(size=8000) + noise * random.normal(size=(4, 8000)))
        return useful_strength(
            Profile.build([Column.of(str(j), v) for j, v in enumerate(values)], values, [])
        )

    assert useful(0.8) < 0.7 * useful(0.3)


def test_a_brief_fit_keeps_the_usual_strength(model):
    assert model.profile.fitted_strength is None
    assert model.profile.default_strength == model.profile.basis.usual_strength
