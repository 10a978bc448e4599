"""The tail, the budget and the e-value, against enumeration and closed forms."""

import math

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import binom

from ramark_spark.profile.basis import code_signs
from ramark_spark.profile.keys import Keys
from ramark_spark.schemes.spread import pools
from ramark_spark.schemes.spread.bound import CodeScorer, Tail, log_moments, unit
from ramark_spark.schemes.spread.layers.layer import LinearEvidence, Weights
from ramark_spark.schemes.spread.score import score_keys
from ramark_spark.tracing.budget import Budget


def every_code(bits):
    return code_signs(np.arange(2**bits, dtype="<u4").view(np.uint8).reshape(-1, 4), bits)


def chance(weights, z):
    return np.exp(-np.square(Tail.of(weights).scores(z).clip(0)) / 2)


@pytest.mark.parametrize("shape", ["equal", "normal", "one large", "geometric", "mostly zero"])
def test_the_tail_bounds_the_exact_one_and_beats_hoeffding(shape):
    normal = np.random.default_rng(0).normal(size=16)
    shapes = {
        "equal": np.ones(16), "normal": normal, "one large": np.append(normal[1:], 30),
        "geometric": 0.5 ** np.arange(16), "mostly zero": normal * (np.arange(16) < 3),
    }  # fmt: skip
    weights = unit(shapes[shape])
    z = np.sort(every_code(16) @ weights.bits)
    exact = 1 - np.searchsorted(z, z - 1e-12) / len(z)
    assert (chance(weights, z) >= exact * (1 - 1e-9)).all()
    assert (chance(weights, z) <= np.exp(-np.square(z.clip(0)) / 2) * (1 + 1e-12)).all()
    assert (np.diff(Tail.of(weights).scores(z)) >= -1e-9).all()


@pytest.mark.parametrize("shape", ["normal", "one of sixteen", "all but one"])
def test_with_choices_the_tail_and_the_moments_are_those_of_every_key(shape):
    """A byte of bits and three choices, which are the last three half bytes but one."""
    random, one = np.random.default_rng(0), np.eye(16)[[3, 0, 9]]
    tables = {"normal": random.normal(size=(3, 16)), "one of sixteen": 3 * one, "all but one": -3 * one}[
        shape
    ]
    choices = np.r_[np.zeros((2, 16)), tables - tables.mean(axis=1, keepdims=True), np.zeros((1, 16))]
    weights = unit(Weights(np.r_[0.1 * random.normal(size=8), np.zeros(12)], choices))
    numbers = np.arange(2**20)
    z = CodeScorer.of(weights)(numbers.astype("<u4").view(np.uint8).reshape(-1, 4)[:, :3])[0]
    by_hand = every_code(8)[numbers & 255] @ weights.bits[:8]
    np.testing.assert_allclose(
        z, by_hand + sum(weights.choices[k][numbers >> 4 * k & 15] for k in (2, 3, 4)), atol=1e-12
    )
    assert (z.mean(), z.std()) == pytest.approx((0, 1))
    assert log_moments(weights, np.array([1.5])) == pytest.approx(np.log(np.exp(1.5 * z).mean()))
    z = np.sort(z)
    bound, exact = chance(weights, z), 1 - np.searchsorted(z, z - 1e-12) / len(z)
    assert (bound >= exact * (1 - 1e-9)).all()
    assert bound[-1] < 1.5 * exact[-1]


def test_a_code_that_agrees_in_every_bit_has_the_chance_of_doing_so():
    assert chance(unit(np.ones(45)), np.array([45**0.5])) == pytest.approx(2.0**-45, rel=1e-6)


@pytest.mark.parametrize("bits", [100, 1300])
def test_with_many_bits_the_tail_is_close_above_the_binomial(bits):
    agreeing = np.arange(bits // 2 + round(bits**0.5), bits // 2 + round(4 * bits**0.5))
    bound, exact = (
        chance(unit(np.ones(bits)), (2 * agreeing - bits) / bits**0.5),
        binom.sf(agreeing - 1, bits, 0.5),
    )
    assert (exact <= bound).all()
    assert (bound <= 2.5 * exact).all()


def test_no_evidence_scores_nothing():
    assert not Tail.of(unit(np.zeros(40))).scores(np.zeros(5)).any()


@pytest.mark.parametrize("recipients", [0, 1, 20, 1000])
def test_the_owners_shares_add_up_to_the_series_share(recipients):
    budget = Budget(1e-6, 1000, tuple(range(recipients)), key_sets=4)
    assert np.sum(10 ** -budget.log10_tests(1000)) == pytest.approx(1 / 4)
    assert budget.tests_of_recipient <= 4 * 1000 * (1 + 1e-12)


def test_the_e_value_has_a_mean_of_one_over_all_codes():
    weights = unit(np.array([1.0, 0.7, 0.2]))
    values = [
        10 ** pools.log10_e_value(weights, codes.reshape(3, 3) @ weights.bits) for codes in every_code(9)
    ]
    assert math.fsum(values) / len(values) == pytest.approx(1)


@pytest.mark.parametrize("best", [0.0, 5.0, 60.0, 3000.0])
def test_the_e_value_and_the_summed_codes_of_many_recipients_are_those_of_the_formulas(best):
    random = np.random.default_rng(2)
    weights, z = unit(random.normal(size=61)), np.r_[best, -best, random.normal(size=598)]
    ratios = np.outer(pools._TILTS, z) - log_moments(weights, pools._TILTS)[:, None]
    products = [
        np.logaddexp(math.log1p(-f), math.log(f) + ratios).sum(axis=1) for f in np.geomspace(0.0015, 0.9, 6)
    ]
    expected = logsumexp(products, b=1 / np.size(products)) / math.log(10)
    assert pools.log10_e_value(weights, z) == pytest.approx(expected, rel=1e-9)

    material = random.integers(256, size=(600, 8), dtype=np.uint8) | np.uint8(1)
    linear = LinearEvidence(weights.bits, lambda codes: codes)
    scores = score_keys([], linear, Keys.given(material), Budget(1e-6, 600, tuple(range(600))))
    assert scores.of_the_sum == pytest.approx(code_signs(material, 61).sum(axis=0) / 600**0.5 * weights.bits)


@pytest.mark.parametrize("most", [2, 8])
def test_an_owners_joint_evidence_does_not_depend_on_their_code(most, monkeypatch):
    """Whether or not their code gets them onto the list of likely members, and at whatever place."""
    monkeypatch.setattr(pools, "_MOST_CANCELLED", most)
    random = np.random.default_rng(1)
    codes, response = random.choice([-1.0, 1.0], (8, 200)), np.eye(200) + random.normal(0, 0.05, (200, 200))
    signal = np.linspace(1, 0.5, 5) @ codes[1:6] @ response.T @ response + random.normal(size=200)
    evidence, seen = LinearEvidence(signal, lambda codes: codes @ response.T @ response), []
    for agreeing in (0, 120, 135, 200):
        codes[0] = np.sign(signal) * np.where(np.arange(200) < agreeing, 1, -1)
        members, count = pools.likely_members(codes @ unit(signal).bits, list(range(8)), 200)
        each = list(pools.without_the_others(evidence, codes[members], count))
        seen.append(each[members.tolist().index(0) if 0 in members else -1])
    assert not np.allclose(seen[0], signal, atol=0.1)
    for other in seen[1:]:
        np.testing.assert_allclose(other, seen[0], atol=1e-4)
