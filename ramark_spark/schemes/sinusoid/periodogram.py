"""Lomb-Scargle power at one frequency, and its false alarm probability (FAP)."""

import numpy as np

from ramark_spark.profile.cells import Floats
from ramark_spark.profile.compiled import compiled

FEWEST_BINS = 4
"""A fit needs this many bins, since a mean and a sinusoid fit any three exactly."""


def one_key_power(u: Floats, means: Floats, omega: float) -> float:
    """astropy's Lomb-Scargle power, wherever the fit is determined."""
    from astropy.timeseries import LombScargle  # half a second, which tracing does not spend

    phase = 2 * np.pi * omega * u
    terms = np.column_stack([np.ones(len(u)), np.cos(phase), np.sin(phase)])
    if (
        len(u) < FEWEST_BINS
        or np.linalg.matrix_rank(terms, rtol=1e-6) < 3
        or np.ptp(means) <= 1e-13 * abs(means[0])
    ):
        return float(power(np.cos(phase), np.sin(phase), means))  # astropy would divide by zero
    return min(1.0, float(LombScargle(u, means).power(np.array([omega]), method="cython")[0]))


@compiled
def power(cosine: Floats, sine: Floats, means: Floats) -> float:
    """The share of the variance of `means` that a sinusoid explains, beside a floating mean.

    The kernel for many keys, which tests hold to `one_key_power`. It has astropy's "standard"
    normalisation: Zechmeister and Kuerster 2009, equation 5.
    `cosine` and `sine` are those of 2 pi omega u at each bin, and bins count equally.
    """
    count = len(means)
    if count < FEWEST_BINS:
        return 0.0
    mean_c, mean_s, mean_y = cosine.mean(), sine.mean(), means.mean()
    cc = ss = cs = yc = ys = yy = 0.0
    for i in range(count):
        c, s, y = cosine[i] - mean_c, sine[i] - mean_s, means[i] - mean_y
        cc += c * c
        ss += s * s
        cs += c * s
        yc += y * c
        ys += y * s
        yy += y * y
    if yy <= 1e-28 * count * mean_y * mean_y or cc + ss <= 1e-20 * count:
        return 0.0
    determinant = cc * ss - cs * cs
    if determinant <= 1e-14 * (cc + ss) ** 2:
        # The bins sample the cosine and the sine in proportion, so the two are one regressor.
        return min(1.0, (yc * yc + ys * ys) / ((cc + ss) * yy))
    return min(1.0, (ss * yc * yc + cc * ys * ys - 2 * cs * yc * ys) / (determinant * yy))


@compiled
def log10_fap(power: float, bins: int) -> float:
    """log10 of (1 - power)^((bins - 3) / 2), which underflows long before keys stop differing."""
    if bins < FEWEST_BINS:
        return 0.0
    return float(0.5 * (bins - 3) * np.log1p(-min(power, 1 - 2.0**-53)) / np.log(10.0))
