"""A data set's default strength: the most that stays within two budgets.

1. The mark adds at most 0.08 to the AUC of boosted trees that tell released rows from real ones.
2. It costs at most 1% of a downstream score. No target is known, so each column stands in for one.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyarrow as pa
from scipy.optimize import minimize_scalar
from scipy.special import ndtr, ndtri
from threadpoolctl import threadpool_limits

from ramark_spark.auditing.columns import floats, is_ordered, labels
from ramark_spark.generator.model import Model
from ramark_spark.profile.basis import DELIVERED, code_signs
from ramark_spark.profile.carriers import gram
from ramark_spark.profile.cells import Floats
from ramark_spark.profile.keys import decoy_material
from ramark_spark.profile.mark import Mark
from ramark_spark.profile.profile import Profile
from ramark_spark.schemes import scheme_named
from ramark_spark.schemes.spread.layers import KeyLayout

ADDED_AUC = 0.06
"""The mark aims to add this to the AUC. The rest of 0.08 is for estimation error and better classifiers."""
DOWNSTREAM_LOSS = 0.007
"""The mark aims to cost this, under 1%: a target harder to predict than the typical column loses more."""
WEAKEST, STRONGEST = 0.3, 1.5
_ROWS = 10_240
_FEWEST_ROWS = 2000
"""A strength is fitted only on so many rows. With fewer, the error of an AUC is half the budget."""
_TRIALS, _SPLITS = 3, 2
_GROWTH = 1.4
"""A classifier's separation of marked rows grows with about this power of the strength."""
_PREDICTABLE = 0.1
_MOST_LABELS = 250

Compare = Callable[[pa.Table], tuple[pa.Table, pa.Table]]
"""This takes generated rows, and returns real rows and those generated rows in like columns."""


def fitted_strength(model: Model, compare: Compare, rows: int) -> float:
    """Find the default strength, given `rows` real rows. The same model always gives the same result."""
    rows, profile = min(rows, _ROWS), model.profile
    with threadpool_limits(1, "blas"):
        most = float(np.clip(useful_strength(profile), WEAKEST, STRONGEST))
    if rows < _FEWEST_ROWS:
        return round(min(most, profile.basis.usual_strength), 2)
    unmarked = told_apart(*compare(model.sample(0, rows, seed=b"strength")))
    # AUC = Phi(d), where the generator's own faults and the mark add in squares to d.
    base = ndtri(np.clip(unmarked, 0.5, 0.9))
    allowed = np.sqrt(ndtri(ndtr(base) + ADDED_AUC) ** 2 - base**2)

    strength, tried = min(most, 1.25 * profile.basis.usual_strength), []
    for trial, material in enumerate(decoy_material(_TRIALS, KeyLayout.of(profile).key_bytes)):
        marked = replace(model, profile=replace(profile, fitted_strength=strength), _prepared={})
        mark = Mark(scheme_named("spread"), material.tobytes(), strength)
        table = marked.sample(0, rows, seed=f"strength {trial}".encode(), mark=mark)
        tried.append((strength, told_apart(*compare(table)) - unmarked))
        strengths, added = np.array(tried).T

        def misfit(slope: float, strengths: Floats = strengths, added: Floats = added) -> float:
            return float(
                np.square(ndtr(np.hypot(base, slope * strengths**_GROWTH)) - ndtr(base) - added).sum()
            )

        slope = minimize_scalar(misfit, bounds=(1e-3, 10)).x
        strength = float(np.clip((allowed / slope) ** (1 / _GROWTH), WEAKEST, most))
        if strength == most and strengths[-1] == most and added[-1] < ADDED_AUC / 2:
            break
    return round(strength, 2)


def told_apart(real: pa.Table, generated: pa.Table) -> float:
    """The held-out AUC of scikit-learn's boosted trees."""
    from sklearn.ensemble import HistGradientBoostingClassifier
    from sklearn.metrics import roc_auc_score

    random, rows = np.random.default_rng(0), min(len(real), len(generated))
    both = pa.concat_tables([real.take(random.permutation(len(real))[:rows]), generated[:rows]])
    values = np.column_stack([as_numbers(column) for column in both.columns])
    is_label = np.array([not is_ordered(kind) for kind in both.schema.types])
    is_generated, thirds = np.repeat([0, 1], rows), np.tile(np.arange(rows) % 3, 2)
    scores = []
    with threadpool_limits(1, "openmp"):
        for unseen in (thirds == split for split in range(_SPLITS)):
            varies = (values[~unseen] != values[~unseen][0]).any(axis=0) & np.isfinite(values[~unseen]).any(
                axis=0
            )
            trees = HistGradientBoostingClassifier(
                early_stopping=False, categorical_features=is_label[varies], random_state=0
            ).fit(values[~unseen][:, varies], is_generated[~unseen])
            scores.append(
                roc_auc_score(is_generated[unseen], trees.decision_function(values[unseen][:, varies]))
            )
    return float(np.mean(scores))


def useful_strength(profile: Profile) -> float:
    """The strength at which the mark costs a typical predictable column DOWNSTREAM_LOSS of its R^2.

    Each column's slowest feature is regressed on all the others' features. A mark moves their mean products
    by D, and so the coefficients by about G^-1 (D_y - D b). That adds its square under G to the error.
    """
    basis, carriers, count = profile.basis, profile.basis.carriers, len(profile.columns)
    tables, reference = profile.cosines[:, :, : carriers.orders], profile.reference[:, :32_768]
    products = gram(reference, tables, tables) / reference.shape[1]
    moved = np.zeros((8, *products.shape))
    for each, material in zip(moved, decoy_material(len(moved), basis.key_bytes), strict=True):
        moves = DELIVERED * basis.moves(code_signs(material, len(carriers)))
        each[carriers.first, carriers.second] = each[carriers.second, carriers.first] = moves
    losses = []
    for j in range(count):
        others = np.flatnonzero(np.arange(len(products)) % count != j)
        inverse = np.linalg.inv(products[np.ix_(others, others)] + 0.05 * np.eye(len(others)))
        slopes = inverse @ products[others, j]
        explained = products[j, others] @ slopes
        if explained >= _PREDICTABLE * products[j, j]:
            pulls = moved[:, others, j] - moved[:, others][:, :, others] @ slopes
            losses.append(np.einsum("ck,ck->", pulls @ inverse, pulls) / len(moved) / explained)
    return float(np.sqrt(DOWNSTREAM_LOSS / max(np.median(losses), 1e-12))) if losses else STRONGEST


def as_numbers(column: pa.ChunkedArray) -> Floats:
    """Return a column as numbers. Labels become their places by frequency, and the rarest share the last."""
    if is_ordered(column.type):
        return np.clip(floats(column), -1e300, 1e300)
    _, codes, counts = np.unique(labels(column), return_inverse=True, return_counts=True)
    return np.argsort(np.argsort(-counts, kind="stable"))[codes].clip(max=_MOST_LABELS).astype(np.float64)
