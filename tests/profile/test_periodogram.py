"""Power and FAP against astropy, and the many-key scorer against a loop."""

import numpy as np
import pandas as pd
import pytest
from astropy.timeseries import LombScargle

from ramark_spark import RamarkError, SinusoidKey, detect
from ramark_spark.profile.keys import decoy_material
from ramark_spark.schemes.sinusoid.binning import Binning, SinusoidScorer, fewest_rows
from ramark_spark.schemes.sinusoid.key import SHORT_MAPPING, directions
from ramark_spark.schemes.sinusoid.periodogram import log10_fap, one_key_power, power


def by_astropy(x, e_u, e_v, beta, s, omega, fewest=1):
    grouped = pd.Series(x @ e_v).groupby(np.floor(x @ e_u / beta) / s).agg(["mean", "size"])
    grouped = grouped[grouped["size"] >= fewest]
    periodogram = LombScargle(grouped.index.to_numpy(), grouped["mean"].to_numpy())
    explained = float(periodogram.power(np.array([omega]), method="cython")[0])
    return explained, float(periodogram.false_alarm_probability(explained, method="single"))


@pytest.mark.parametrize("amplitude", [0, 0.1, 0.6])
@pytest.mark.parametrize(("beta", "s", "omega"), [(0.05, 1200, 30), (0.05, 5000, 30), (0.3, 7, 1.1)])
def test_algorithm_1_agrees_with_astropy(amplitude, beta, s, omega):
    random = np.random.default_rng(1)
    e_u, e_v = np.linalg.qr(random.normal(size=(4, 2)))[0].T
    x = random.normal(size=(5000, 4)) + 3
    x += amplitude * np.sin(2 * np.pi * omega * np.floor(x @ e_u / beta) / s)[:, None] * e_v
    key = SinusoidKey(columns=list("abcd"), e_u=e_u, e_v=e_v, beta=beta, s=s, omega=omega)
    result = detect(pd.DataFrame(x, columns=list("abcd"))[list("dbca")], key)
    explained, fap = by_astropy(x, e_u, e_v, beta, s, omega)
    assert result.power == pytest.approx(explained, abs=1e-9)
    assert result.log10_fap == pytest.approx(np.log10(fap), abs=1e-9)
    assert result.score == pytest.approx(1 - fap, abs=1e-9)


def test_log_fap_orders_powers_whose_fap_underflows():
    assert -np.inf < log10_fap(1.0, 5000) < log10_fap(0.99, 5000) < log10_fap(0.9, 5000) < -2000


@pytest.mark.parametrize("seed", range(5))
def test_the_many_key_kernel_agrees_with_the_one_key_periodogram(seed):
    random = np.random.default_rng(seed)
    u, omega = np.sort(random.random(60)), random.uniform(0.5, 20)
    means = random.normal(size=60) + seed * np.sin(2 * np.pi * omega * u + 1)
    phase = 2 * np.pi * omega * u
    assert power(np.cos(phase), np.sin(phase), means) == pytest.approx(
        one_key_power(u, means, omega), abs=1e-9
    )


def test_bins_that_leave_the_fit_undetermined_still_have_a_power():
    u = np.arange(20) / 2  # the sine is zero in every bin
    assert one_key_power(u, np.cos(2 * np.pi * u), 1.0) == pytest.approx(1)
    assert one_key_power(u, np.full(20, 0.1), 0.3) == one_key_power(u[:0], u[:0], 0.3) == 0


def test_a_flat_or_tiny_signal_has_no_power():
    phase = np.arange(30.0)
    assert power(np.cos(phase), np.sin(phase), np.full(30, 0.1)) == 0
    assert power(np.cos(phase[:3]), np.sin(phase[:3]), phase[:3]) == 0


def test_many_key_scorer_agrees_with_a_loop():
    random = np.random.default_rng(2)
    scores = random.normal(size=(7, 70_001)).astype(np.float32)
    projection, mapping = np.eye(7) + 0.1 * random.normal(size=(7, 7)), SHORT_MAPPING
    material = decoy_material(37, 4 * 7)
    fast = SinusoidScorer(Binning(projection, mapping), scores)(material)
    x = scores.T @ projection.T
    slow = [
        -np.log10(by_astropy(x, e_u, e_v, mapping.beta, mapping.s, mapping.omega, fewest_rows(len(x)))[1])
        for e_u, e_v in zip(*directions(material), strict=True)
    ]
    # In single precision a few rows fall on the other side of a bin's edge.
    np.testing.assert_allclose(fast, slow, atol=0.01)


@pytest.mark.parametrize(
    "change",
    [{"columns": ["a"]}, {"columns": "ab"}, {"e_u": [1]}, {"e_v": [0, np.nan]}, {"beta": 0}, {"s": "wide"}],
)
def test_a_nonsense_key_is_refused(change):
    fields = {"columns": ["a", "b"], "e_u": [1, 0], "e_v": [0, 1], "beta": 0.1, "s": 10, "omega": 1}
    with pytest.raises(RamarkError, match="key"):
        SinusoidKey(**fields | change)
