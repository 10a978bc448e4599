"""The p-value over keys, against closed forms, slow sums and contrived evidence."""

import numpy as np
import pytest
from scipy.special import ndtri
from scipy.stats import binom

from ramark_spark.profile.keys import decoy_material, key_material
from ramark_spark.schemes.sinusoid import chance
from ramark_spark.schemes.sinusoid.chance import Crowd, cap, least_agreement, proved_chance
from ramark_spark.schemes.sinusoid.key import directions
from ramark_spark.schemes.sinusoid.moments import sine_moments


def fresh_keys(count, columns):
    return key_material(b"fresh", [str(owner) for owner in range(count)], 4 * columns)


def orthogonal(m, e_u):
    return m - np.sum(m * e_u, axis=1, keepdims=True) * e_u


@pytest.mark.parametrize("dimensions", [1, 2, 3, 16])
def test_the_cap_is_the_share_of_the_sphere(dimensions):
    points = np.random.default_rng(0).normal(size=(200_000, dimensions))
    first, cosines = points[:, 0] / np.linalg.norm(points, axis=1), np.array([0.1, 0.5, 0.9, 1.5])
    np.testing.assert_allclose(cap(cosines, dimensions), (first[:, None] >= cosines).mean(axis=0), atol=0.004)


def test_sine_moments_agree_with_numpy_wherever_a_key_stands():
    random = np.random.default_rng(1)
    scores, weights = random.normal(size=(7, 1001)).astype("f4"), random.normal(size=1001).astype("f4") / 1001
    turns = random.normal(size=(37, 7))
    fast = sine_moments(scores, weights, turns)
    np.testing.assert_allclose(fast, (np.sin(2 * np.pi * turns @ scores) * weights) @ scores.T, atol=1e-5)
    assert np.array_equal(fast[::-1], sine_moments(scores, weights, turns[::-1]))


EVIDENCE = {
    "the same everywhere": lambda e_u: orthogonal(np.ones_like(e_u), e_u),
    "long for a few directions": lambda e_u: orthogonal(np.exp(8 * e_u[:, :1]) * e_u[:, ::-1], e_u),
    "mostly none": lambda e_u: orthogonal((e_u[:, :1] > 0.3) * np.ones_like(e_u), e_u),
}
ROUGH_LOOKS = {
    "right": lambda close: close,
    "tied": lambda close: np.zeros_like,
    "contrary": lambda close: lambda e_u: np.exp(-np.abs(close(e_u))),
}


@pytest.mark.parametrize(
    ("evidence", "look", "columns"),
    [
        ("the same everywhere", "right", 2),
        ("long for a few directions", "right", 8),
        ("long for a few directions", "tied", 3),
        ("long for a few directions", "contrary", 8),
        ("mostly none", "contrary", 4),
    ],
)
def test_innocent_keys_have_uniform_p_values(evidence, look, columns, monkeypatch):
    """With so few draws, a wrong weight for the owner's own direction would show."""
    monkeypatch.setattr(chance, "DRAWS", 24)
    monkeypatch.setattr(chance, "STRATUM", 4)
    close, keys = EVIDENCE[evidence], fresh_keys(2000, columns)
    chances = np.array([proved_chance(key, ROUGH_LOOKS[look](close), close) for key in keys])
    for rate in (0.003, 0.03, 0.1):
        assert np.sum(chances <= rate) <= binom.isf(1e-3, len(keys), rate)
    assert np.mean(chances <= 0.1) > 0.05


def test_evidence_that_hides_from_the_public_decoys_gains_nothing(monkeypatch):
    monkeypatch.setattr(chance, "DRAWS", 64)
    known = directions(decoy_material(64, 32))[0]

    def close(e_u):
        return EVIDENCE["the same everywhere"](e_u) * ((e_u @ known.T).max(axis=1, keepdims=True) < 0.999)

    assert np.mean([proved_chance(key, close, close) <= 0.05 for key in fresh_keys(500, 8)]) < 0.08


def test_no_evidence_proves_nothing():
    assert proved_chance(fresh_keys(1, 5)[0], np.zeros_like, np.zeros_like) == 1


def test_the_agreement_is_below_that_of_every_normal_vector_which_rounds_to_the_key():
    random = np.random.default_rng(2)
    for key, fine in fresh_keys(100, 6).reshape(50, 2, -1):
        e_u, e_v = directions(key[None])
        m = orthogonal(random.normal(size=(1, 6)), e_u)[0]
        ranks = key.view("<u2")[6:] * 65536.0 + fine.view("<u2")[6:] + random.random((100, 6))
        exact = orthogonal(ndtri(ranks / 2**32), e_u)
        least = least_agreement(key, fine, e_u[0], m)
        assert (exact @ m / np.linalg.norm(exact, axis=1) >= least).all()
        assert least == pytest.approx(e_v[0] @ m, abs=0.01)
    lowest = np.zeros(24, np.uint8)  # an interval without a lower end
    assert least_agreement(lowest, lowest, e_u[0], m) == 0


def test_interpolation_follows_the_chance():
    crowd = Crowd(np.linspace(0.02, 0.08, 200), np.full(200, 1 / 200), 15)
    agreement = np.linspace(-0.01, 0.06, 50)
    np.testing.assert_allclose(crowd.interpolated(agreement), crowd.chance(agreement), rtol=0.02)
