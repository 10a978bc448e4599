"""Released rows beside private ones: how alike their distributions are, and how near their rows lie.

Both measures take tables in the form that `comparable` gives: float columns and text columns.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from scipy.stats import ks_2samp

from ramark_spark.auditing.columns import finite, floats, is_ordered, number_columns
from ramark_spark.auditing.distances import label_codes, nearest, points, share_copied
from ramark_spark.auditing.privacy import nearness
from ramark_spark.auditing.utility import distinguishability
from ramark_spark.errors import RamarkError
from ramark_spark.rules import RuledEncoding
from ramark_spark.tables.columns import is_text
from ramark_spark.tables.numbers import number_reader
from ramark_spark.tables.options import AUTOMATIC, ReadOptions

_QUERIES = 2000


@dataclass(frozen=True)
class Fidelity:
    classifier_auc: float
    """This is the AUC of boosted trees that tell these rows from real ones. At 0.5 they cannot."""
    largest_marginal_gap: float
    """This is the largest column's Kolmogorov-Smirnov distance, or for categories its total variation."""
    largest_correlation_gap: float | None
    """This is the largest error in Spearman's correlation, over pairs of number columns."""


@dataclass(frozen=True)
class Closeness:
    """These are distances to the nearest private row: means over columns of the gap in ranks, 0 to 1."""

    compared_with: str
    """What sets the standard: "holdout", or "private" for each private row against the others."""
    median_distance: float
    real_median_distance: float
    low_distance: float
    """This is the 5th percentile of the distances, which a few copied rows lower."""
    real_low_distance: float
    copies: float
    """The share of released rows that equal a private row in every compared column."""
    real_copies: float
    nearer_to_private: float | None
    """The share nearer to the private rows than to as many holdout rows. 0.5: the model favours neither."""


def modelled_columns(encoding: RuledEncoding) -> dict[str, bool]:
    """Say which modelled columns compare as numbers. Stand-ins are made up afresh, so are left out."""
    columns = encoding.columns
    return {
        field.name: (field.name in columns.numeric and field.name not in columns.unordered)
        or is_ordered(field.type)
        or pa.types.is_boolean(field.type)
        for field in encoding.schema
        if field.name in encoding.modelled and field.name not in columns.stand_ins
    }


def comparable(
    table: pa.Table, is_numeric: Mapping[str, bool], what: str, options: ReadOptions = AUTOMATIC
) -> pa.Table:
    """These columns as floats or text, so that a CSV file's types compare with a model's."""
    if missing := [name for name in is_numeric if name not in table.column_names]:
        raise RamarkError(f"{what} lacks the model's column {missing[0]!r}. Give rows of the fitted table.")
    columns = {}
    for name, numeric in is_numeric.items():
        column = table[name]
        if not numeric and is_text(column.type):
            columns[name] = column.cast(pa.string())
        elif not numeric:
            columns[name] = pa.array([None if v is None else str(v) for v in column.to_pylist()], pa.string())
        elif column.null_count == len(column):
            columns[name] = pa.nulls(len(column), pa.float64())
        elif reader := number_reader(column, options):
            columns[name] = pa.array(reader(column), from_pandas=True)
        else:
            raise RamarkError(f"{name!r} holds numbers in the model but not in {what}. Check how it is read.")
    return pa.table(columns)


def fidelity(real: pa.Table, synthetic: pa.Table, *, seed: int = 0) -> Fidelity:
    numbers, gaps = number_columns(real), []
    for name in real.column_names:
        if name in numbers:
            samples = (finite(floats(table[name])) for table in (real, synthetic))
            gaps.append(ks_2samp(*samples, method="asymp").statistic)
        else:
            codes = label_codes([real, synthetic], name)
            size = max(int(column.max()) for column in codes) + 1
            shares = [np.bincount(column.astype(np.intp), minlength=size) / len(column) for column in codes]
            gaps.append(np.abs(shares[0] - shares[1]).sum() / 2)
    errors = np.empty(0)
    if len(numbers) > 1:
        first, second = (t.select(numbers).to_pandas().rank().corr().to_numpy() for t in (real, synthetic))
        errors = np.abs(first - second)[np.triu_indices(len(numbers), 1)]
    return Fidelity(
        classifier_auc=distinguishability(real, synthetic, seed=seed),
        largest_marginal_gap=float(max(gaps)),
        largest_correlation_gap=float(np.nanmax(errors)) if np.isfinite(errors).any() else None,
    )


def closeness(released: pa.Table, private: pa.Table, holdout: pa.Table | None, *, seed: int = 0) -> Closeness:
    random = np.random.default_rng(seed)
    numeric = len(number_columns(private))
    known, new, *held = (
        rows[random.permutation(len(rows))]
        for rows in points([private, released, *([] if holdout is None else [holdout])])
    )
    ours = nearest(new[:_QUERIES], known, numeric)
    theirs = nearest((held[0] if held else known)[:_QUERIES], known, numeric, skip_self=not held)
    nearer = nearness(new, known, held[0], numeric).nearer if held else None
    return Closeness(
        compared_with="holdout" if held else "private",
        median_distance=float(np.median(ours)),
        real_median_distance=float(np.median(theirs)),
        low_distance=float(np.quantile(ours, 0.05)),
        real_low_distance=float(np.quantile(theirs, 0.05)),
        copies=share_copied(released, private),
        real_copies=share_copied(holdout, private),
        nearer_to_private=nearer,
    )
