"""CTAB-GAN+'s encoding: each cell becomes a mode and a position within it."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import BayesianGaussianMixture

from benchmarks.attackers.common import MIXTURE_ROWS, MOST_CATEGORIES

POINT_MASS_SHARE = 0.05


@dataclass(frozen=True)
class ColumnModes:
    """value = centre + reach * position, in logarithms for a long tail. A point mass has no reach."""

    centres: np.ndarray
    reaches: np.ndarray
    logarithmic: bool = False

    def decode(self, modes: np.ndarray, positions: np.ndarray) -> np.ndarray:
        values = self.centres[modes] + self.reaches[modes] * positions
        return np.exp(values) if self.logarithmic else values


def encode(
    column: pd.Series, rng: np.random.Generator, is_label: bool
) -> tuple[ColumnModes, np.ndarray, np.ndarray]:
    """The column's modes, and each cell's mode and position."""
    levels, codes, counts = np.unique(column, return_inverse=True, return_counts=True)
    if is_label or len(levels) <= MOST_CATEGORIES:
        return ColumnModes(levels, np.zeros(len(levels))), codes, np.zeros(len(column))

    is_mass = counts >= POINT_MASS_SHARE * len(column)
    logarithmic = bool(levels[0] > 0 and column.skew() > 3 and not is_mass.any())
    values = np.log(column.to_numpy()) if logarithmic else column.to_numpy()
    if not is_mass.any() and abs(column.skew()) < 0.5:  # a "general" column: scaled, with no mixture
        centre, reach = (levels[-1] + levels[0]) / 2, (levels[-1] - levels[0]) / 2
        modes = np.zeros(len(values), int)
        return ColumnModes(np.array([centre]), np.array([reach])), modes, (values - centre) / reach

    on_mass = is_mass[codes]
    centres, reaches, modes = _mixture(values, values[~on_mass], rng)
    modes[on_mass] = len(centres) + np.searchsorted(levels[is_mass], values[on_mass])
    centres, reaches = np.r_[centres, levels[is_mass]], np.r_[reaches, np.zeros(is_mass.sum())]
    positions = (values - centres[modes]) / np.where(on_mass, 1, reaches[modes])
    return ColumnModes(centres, reaches, logarithmic), modes, positions.clip(-0.99, 0.99)


def _mixture(
    values: np.ndarray, smooth: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    mixture = BayesianGaussianMixture(
        n_components=min(10, len(smooth)),
        covariance_type="spherical",
        weight_concentration_prior=0.001,
        random_state=int(rng.integers(2**31)),
    )
    mean, deviation = smooth.mean(), smooth.std() or 1.0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        mixture.fit((rng.permutation(smooth)[:MIXTURE_ROWS, None] - mean) / deviation)
    kept = mixture.weights_ > 0.005
    posterior = mixture.predict_proba((values[:, None] - mean) / deviation)[:, kept] + 1e-6
    modes = (np.log(posterior) + rng.gumbel(size=posterior.shape)).argmax(axis=1)
    return (
        mean + deviation * mixture.means_[kept, 0],
        4 * deviation * mixture.covariances_[kept] ** 0.5,
        modes,
    )
