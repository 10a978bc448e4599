import numpy as np
import pytest

from benchmarks.baselines import BASELINES, Provider
from benchmarks.baselines.hashing import coin, digest, signed_sums
from ramark_spark.auditing import edits
from ramark_spark.generator.model import Model
from tests.benchmarks.simulated import sample

pytestmark = pytest.mark.full

OWNERS, OWNER = 2000, 1234


@pytest.fixture(scope="module")
def provider():
    return Provider(sample, 6000, "price", digest(7, np.arange(OWNERS)), secret=1)


@pytest.fixture(scope="module")
def generating_provider(bench_folder):
    model = Model.load(bench_folder / "house_16h.model")
    keys = digest(7, np.arange(OWNERS))
    return Provider(lambda rows, seed: model.sample(0, rows, seed=seed), 1024, "price", keys, 1, model)


@pytest.mark.parametrize("name", BASELINES)
def test_a_baseline_finds_its_own_mark_and_none_in_an_unmarked_table(name, request):
    provider = request.getfixturevalue("generating_provider" if name == "tabwak" else "provider")
    method = BASELINES[name](provider, BASELINES[name].ladder[-2])
    leak = edits.pool([method.release(OWNER, b"leak")])
    threshold = method.threshold(1e-6 / OWNERS)

    scores = method.scores(leak, b"leak")
    assert scores.shape == (OWNERS,)
    assert scores.argmax() == OWNER
    assert scores[OWNER] >= threshold
    assert method.scores(provider.sample(provider.rows, b"other"), b"leak").max() < scores[OWNER] * 0.8
    for share in (0.5, 1.0):
        assert np.isfinite(method.scores(edits.delete_columns(leak, share, keep=["price"]), b"leak")).all()


def test_the_compiled_sums_use_the_same_coins_as_embedding():
    keys, items = digest(1, np.arange(20)), digest(2, np.arange(500))
    weights = np.random.default_rng(0).normal(size=500)
    coins = np.array([coin(key, items) for key in keys])
    assert abs(coins.mean() - 0.5) < 0.02
    np.testing.assert_allclose(signed_sums(keys, items, weights), (2.0 * coins - 1) @ weights)
