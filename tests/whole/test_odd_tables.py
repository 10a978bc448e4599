"""Awkward tables through fit, release and trace."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from ramark_spark import fit, owners, read_table, release, trace


@pytest.fixture
def journey(tmp_path):
    def run(table, rows, out="out.parquet", steps=60):
        owners.add(["ann", "bob"], tmp_path / "registry")
        model = fit(table, tmp_path / "model", steps=steps)
        result = release(model, tmp_path / "registry", "ann", rows, tmp_path / out)
        return result, read_table(tmp_path / out), trace(tmp_path / out, tmp_path / "registry")

    return run


def named(result):
    return [match.owner for match in result.matches]


def test_every_kind_of_column_at_once(journey, tmp_path):
    random, rows = np.random.default_rng(0), 3000
    z = random.normal(size=(8, rows)) + random.normal(size=rows)
    seconds = (1.7e9 + 3e6 * z[2]).astype(np.int64)
    table = pa.table(
        {
            "customer id": random.choice(10**8, rows, replace=False) + 9 * 10**8,
            "note": [f"called about order {n} and asked for a refund" for n in random.permutation(rows)],
            "a.b": pa.array([Decimal(f"{v:.2f}") for v in np.exp(3 + z[0])], pa.decimal128(12, 2)),
            "`day`": [dt.date(2020, 1, 1) + dt.timedelta(days=int(200 * v)) for v in z[1]],
            "时间": pa.array(seconds * 10**6, pa.timestamp("us", "UTC")),
            "big": pa.array(2**62 + (1e9 * z[3]).astype(np.int64), mask=z[0] > 1.5),
            "=1+1": np.where(z[4] > 2.5, np.inf, z[4]),
            "single": z[5].astype(np.float32),
            "flag": z[6] > 0,
            "kind": np.array(["<script>", "'; --", "é"])[np.digitize(z[7], [-1, 1])],
            "empty": pa.nulls(rows, pa.float64()),
            "constant": np.full(rows, 7),
            "rare": np.where(random.random(rows) < 0.003, 1e12, 0.0),
        }
    )
    _, released, traced = journey(table, 8000, "delta", steps=150)
    assert released.schema.types == table.schema.types
    assert released.column_names == table.column_names
    assert named(traced) == ["ann"]
    for name in ("customer id", "note"):
        assert not set(released[name].to_pylist()) & set(table[name].to_pylist())
    assert released["big"].null_count / 8000 == pytest.approx(table["big"].null_count / rows, abs=0.02)
    released.to_pandas().to_csv(tmp_path / "leak.csv", index=False)
    again = trace(tmp_path / "leak.csv", tmp_path / "registry")
    assert again.matches[0].score == pytest.approx(traced.matches[0].score, abs=0.5)


@pytest.mark.full
def test_twenty_binary_columns_carry_a_mark(journey):
    random = np.random.default_rng(1)
    flags = random.normal(size=(3000, 20)) + 0.6 * random.normal(size=(3000, 1)) > 0.3
    result, released, traced = journey(pd.DataFrame(flags).add_prefix("has_"), 6000)
    assert set(released.schema.types) == {pa.bool_()}
    assert result.traceable
    assert named(traced) == ["ann"]


@pytest.mark.full
def test_five_hundred_columns_of_three_hundred_rows(journey):
    frame = pd.DataFrame(np.random.default_rng(2).normal(size=(300, 500))).add_prefix("x")
    _, released, traced = journey(frame, 2000, steps=20)
    assert released.shape == (2000, 500)
    assert named(traced) == ["ann"]


@pytest.mark.full
def test_a_table_that_cannot_carry_a_mark_says_so(journey):
    random = np.random.default_rng(3)
    frame = pd.DataFrame({"flag": random.random(500) < 0.5, "size": random.normal(size=500)})
    result, _, traced = journey(frame, 5000)
    assert not result.traceable
    assert "more columns" in result.advice
    assert traced.verdict == "inconclusive"


@pytest.mark.full
def test_two_continuous_columns_are_enough_with_enough_rows(journey):
    x = np.random.default_rng(4).normal(size=(2, 3000))
    result, _, traced = journey(pd.DataFrame({"a": x[0], "b": x[0] + 2 * x[1]}), 10_000)
    assert result.traceable
    assert named(traced) == ["ann"]
