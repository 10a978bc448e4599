"""Fitting and sampling, from the outside."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import torch
from threadpoolctl import threadpool_limits

from ramark_spark import RamarkError, fit, sample
from ramark_spark.columns import Encoding
from ramark_spark.generator.fitting import reference_blocks
from ramark_spark.generator.model import BLOCK_ROWS, Model, layout_of
from ramark_spark.generator.training import train
from ramark_spark.jobs import fit as fit_job
from ramark_spark.profile.keys import Secret
from ramark_spark.schemes import scheme_named


def test_samples_look_like_the_table(small_model, small_table):
    drawn = sample(small_model, 12_000)
    assert drawn.schema == small_table.schema
    real, made = small_table.to_pandas(), drawn.to_pandas()
    numbers = real.select_dtypes("number").columns
    assert (real[numbers].corr("spearman") - made[numbers].corr("spearman")).abs().max().max() < 0.07
    for name in numbers:
        for quantile in real[name].quantile([0.1, 0.5, 0.9]):
            assert (made[name] <= quantile).mean() == pytest.approx((real[name] <= quantile).mean(), abs=0.02)
    shares = [frame["region"].value_counts(normalize=True) for frame in (real, made)]
    assert (shares[0] - shares[1]).abs().max() < 0.02


@pytest.mark.full
def test_nulls_depend_on_the_columns_they_depended_on(small_table, tmp_path):
    table = small_table.select(["age", "tenure", "score"])
    frames = table.to_pandas(), sample(fit(table, tmp_path / "m", steps=500), 20_000).to_pandas()
    for low, high in ((0, 35), (35, 100), (0, 100)):
        real, made = (frame["tenure"][frame["age"].between(low, high)].isna().mean() for frame in frames)
        assert made == pytest.approx(real, abs=0.04 if high < 100 else 0.02)


def test_a_row_does_not_depend_on_how_the_work_is_shared(small_model):
    model = Model.load(small_model)
    mark = scheme_named("spread").mark(model.profile, Secret(b"s"), "d", "alice", None)
    whole = model.sample(0, 3000, seed=b"1", mark=mark, threads=1)
    other = Model.load(small_model)
    assert other.sample(BLOCK_ROWS, 1500, seed=b"1", mark=mark, threads=2) == whole.slice(BLOCK_ROWS, 1500)
    assert other.sample(0, 3000, seed=b"2", mark=mark) != whole


@pytest.mark.parametrize(
    ("rows", "steps", "blocks"),
    [(500, 170, 32), (6000, 2050, 46), (14_581, 4983, 227), (10**6, 5000, 256), (20_000, 600, 128)],
)
def test_a_large_table_that_is_fully_trained_gets_a_larger_reference(rows, steps, blocks):
    assert reference_blocks(rows, steps) == blocks


def test_the_same_seed_gives_the_same_file_and_leaves_torch_alone(small_table, tmp_path):
    table, state, threads = (
        small_table.select([0, 1, 2])[:300],
        torch.get_rng_state(),
        torch.get_num_threads(),
    )
    results = [
        fit(table, tmp_path / name, steps=10, seed=seed) for name, seed in (("a", 1), ("b", 1), ("c", 2))
    ]
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()
    assert results[0].dataset_id == results[1].dataset_id != results[2].dataset_id
    assert torch.equal(torch.get_rng_state(), state)
    assert torch.get_num_threads() == threads


@pytest.mark.full
def test_the_file_does_not_depend_on_the_number_of_threads(small_table, tmp_path, monkeypatch):
    for threads in (1, 2):
        monkeypatch.setenv("OMP_NUM_THREADS", str(threads))
        with threadpool_limits(threads, "blas"):
            fit(small_table.select([0, 1, 2])[:300], tmp_path / str(threads), steps=5)
    assert (tmp_path / "1").read_bytes() == (tmp_path / "2").read_bytes()


def test_a_small_table_is_not_memorised(small_table, tmp_path):
    numbers = small_table.select(["income", "balance", "score", "rate", "spend", "distance", "load", "risk"])
    drawn = sample(fit(numbers[:300], tmp_path / "m"), 1000)
    ranks = pa.concat_tables([numbers[:600], drawn]).to_pandas().rank().to_numpy()
    nearest = np.linalg.norm(ranks[600:, None] - ranks[None, :600], axis=2).argmin(axis=1)
    # Half of these 600 real rows were seen in training. A model that copies is always nearest to those.
    assert np.mean(nearest < 300) < 0.62


def test_a_large_file_is_fitted_from_a_sample(small_table, tmp_path, monkeypatch):
    monkeypatch.setattr(fit_job, "MOST_ROWS", 500)
    pq.write_table(small_table.select([0, 1, 2]).sort_by("age"), tmp_path / "t.parquet", row_group_size=400)
    result = fit(tmp_path / "t.parquet", tmp_path / "m", steps=10, keep_out=["balance"])
    assert (result.rows, result.rows_used, result.dataset) == (6000, 500, "t")
    assert result.marked_columns == ["income", "age"]
    assert sample(result, 2000)["age"].to_numpy().mean() == pytest.approx(44.5, abs=2)


def test_divergence_is_an_error(small_table, monkeypatch):
    monkeypatch.setattr("ramark_spark.generator.training.LEARNING_RATE", 1e12)
    encoding = Encoding.fit(small_table)
    layout = layout_of(encoding)
    with pytest.raises(RamarkError, match="diverged"):
        train(
            encoding.encode(small_table),
            layout,
            steps=40,
            seed=0,
            device=torch.device("cpu"),
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"steps": 0}, "number of steps"),
        ({"seed": -1}, "seed"),
        ({"name": "a\nb"}, "one line"),
        ({"keep_out": ["nope"]}, "no such column"),
        ({"keep_out": ["age"]}, "two usable columns"),
        ({"roles": {"age": "drop"}}, "two usable columns"),
        ({"stesp": 3}, "no option"),
    ],
)
def test_nonsense_is_refused_and_nothing_is_written(small_table, tmp_path, options, message):
    with pytest.raises(RamarkError, match=message):
        fit(small_table.select(["income", "age"]), tmp_path / "m", **options)
    assert not list(tmp_path.iterdir())


def test_a_model_is_not_overwritten_unless_asked(small_table, small_model):
    before = small_model.read_bytes()
    with pytest.raises(RamarkError, match="exists"):
        fit(small_table, small_model)
    assert small_model.read_bytes() == before


def test_a_damaged_model_is_an_error(small_model, tmp_path):
    data = bytearray(small_model.read_bytes())
    data[len(data) // 2] ^= 1
    for content in (data, data[:1000], b""):
        (tmp_path / "m").write_bytes(content)
        with pytest.raises(RamarkError, match=r"corrupt|empty"):
            sample(tmp_path / "m", 10)
