"""The test of a key's narrowing, against closed forms, simulation and slow fits."""

import math

import numpy as np
import pytest
from scipy.special import ndtri
from scipy.stats import beta, binom

from ramark_spark.profile.keys import key_material
from ramark_spark.schemes.sinusoid.narrowing import Narrowing, blurred
from ramark_spark.schemes.sinusoid.quadratic import quadratic_tail

SLOPE = 0.457


def keys_of(count, columns):
    return key_material(b"narrow", [str(owner) for owner in range(count)], 4 * columns)


def with_eigenvalues(eigenvalues):
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(len(eigenvalues),) * 2))[0]
    return Narrowing((axes * eigenvalues) @ axes.T, SLOPE)


@pytest.mark.parametrize(("ones", "zeros"), [(1, 1), (1, 2), (2, 1), (1, 23), (5, 12), (1, 99), (60, 3)])
def test_the_tail_is_just_above_a_projections_beta_tail(ones, zeros):
    levels = np.array([0.01, 0.1, 0.3, 0.6, 0.9, 0.99, 0.9999])
    bound = quadratic_tail(np.repeat([1.0, 0.0], [ones, zeros]), levels)
    exact = beta.sf(levels, ones / 2, zeros / 2)
    assert (bound >= exact).all()
    assert (bound <= 1.05 * exact).all()


@pytest.mark.parametrize("eigenvalues", [[-1, 0.2, 0.3], [1, 0.1, 0.01, 0, -0.001], np.linspace(-1, 1, 17)])
def test_the_tail_is_the_share_of_the_sphere(eigenvalues):
    squares = np.random.default_rng(0).normal(size=(400_000, len(eigenvalues))) ** 2
    shares = np.array([0.5, 0.1, 0.01])
    levels = np.quantile(squares @ eigenvalues / squares.sum(axis=1), 1 - shares)
    np.testing.assert_allclose(quadratic_tail(np.array(eigenvalues), levels), shares, rtol=0.06)


def test_the_tail_at_and_beyond_the_ends():
    assert quadratic_tail(np.array([0.0, 1.0]), np.array([-1.0, 0.0, 1.0, 2.0])).tolist() == [1, 1, 0, 0]
    assert quadratic_tail(np.ones(3), np.ones(1)) == 1


@pytest.mark.parametrize("eigenvalues", [[1, -1], [1, 0, 0, 0, 0, 0, 0, 0], [0.1, 0.09, 0, -0.02, -1]])
def test_innocent_keys_have_uniform_p_values(eigenvalues):
    narrowing, keys = with_eigenvalues(eigenvalues), keys_of(1500, len(eigenvalues))
    chances = np.array([narrowing.proved_chance(key) for key in keys])
    for rate in (0.003, 0.03, 0.3):
        assert np.sum(chances <= rate) <= binom.isf(1e-3, len(keys), rate)
    assert np.mean(chances <= 0.3) > 0.25


def test_the_far_tail_holds_for_many_keys():
    narrowing, keys = with_eigenvalues([0.2, 0.05, *np.linspace(0.02, -0.1, 15)]), keys_of(300_000, 17)
    chances = narrowing.interpolated(narrowing(keys))
    for rate in (1e-4, 1e-3):
        least, most = binom.interval(0.998, len(keys), rate)
        assert least <= np.sum(chances <= rate) <= most


@pytest.mark.parametrize("size", [0.0, 0.5])
def test_a_matrix_that_favours_no_direction_proves_nothing(size):
    narrowing, keys = with_eigenvalues([size] * 5), keys_of(20, 5)
    assert min(map(narrowing.proved_chance, keys)) == 1
    assert narrowing.interpolated(narrowing(keys)).min() == 1


def test_the_level_is_below_that_of_all_normal_vectors_which_round_to_the_key():
    random, narrowing = np.random.default_rng(2), with_eigenvalues(np.linspace(-1, 1, 6))
    for key, fine in keys_of(100, 6).reshape(50, 2, -1):
        ranks = key.view("<u2") * 65536.0 + fine.view("<u2") + random.random((100, 12))
        axes, sizes = np.linalg.qr(ndtri(ranks / 2**32).reshape(100, 2, 6).transpose(0, 2, 1))
        w = axes * np.sign(sizes.diagonal(axis1=1, axis2=2))[:, None] @ [-SLOPE, 1] / math.hypot(1, SLOPE)
        least = narrowing.least(key, fine)
        assert (np.sum(w @ narrowing.matrix * w, axis=1) >= least).all()
        assert least == pytest.approx(narrowing(key[None])[0], abs=0.01)
    lowest = np.zeros(24, np.uint8)  # intervals without a lower end
    assert narrowing.least(lowest, lowest) == -1


def test_interpolation_follows_the_chance():
    narrowing, levels = with_eigenvalues([0.3, *np.linspace(0.02, -0.1, 23)]), np.linspace(-0.1, 0.29, 50)
    np.testing.assert_allclose(narrowing.interpolated(levels), narrowing.chance(levels), rtol=0.05)


def test_blurs_are_the_least_squares_fit_in_the_frame():
    reference = np.corrcoef(np.random.default_rng(3).normal(size=(6, 10)))
    kept = np.array([0.8, 1, 1, 0.9, 1, 1])
    suspect = reference * np.outer(kept, kept) + np.diag(1 - kept**2)
    projection = np.linalg.inv(np.linalg.cholesky(reference + 0.05 * np.eye(6)))

    def under(blurs):
        return (reference - np.eye(6)) * (1 - blurs - blurs[:, None]) + np.eye(6)

    def misfit(blurs):
        return np.append(projection @ (under(blurs) - suspect) @ projection.T, 0.5 * (blurs - blurs.mean()))

    start = misfit(np.zeros(6))
    slow = np.linalg.lstsq(np.transpose([misfit(each) - start for each in np.eye(6)]), -start)[0]
    np.testing.assert_allclose(blurred(reference, suspect, projection), under(slow), atol=1e-9)
    assert np.sum(misfit(slow) ** 2) < 0.1 * np.sum(start**2)
