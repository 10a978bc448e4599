"""Which of a table's columns carry the mark, and the profile of a table that is its own reference."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import pyarrow as pa
from threadpoolctl import threadpool_limits

from ramark_spark.columns import FEWEST_HOLDERS
from ramark_spark.columns.people.contacts import holds_contact
from ramark_spark.columns.roles.guess import SourceColumn
from ramark_spark.columns.roles.together import Judged, judge_columns
from ramark_spark.copies.remembered import remembered
from ramark_spark.copies.survey import Survey
from ramark_spark.errors import TableError
from ramark_spark.profile.basis import Basis
from ramark_spark.profile.cells import CellMatrix, Floats, Indices, count_distinct
from ramark_spark.profile.profile import MOST_COLUMNS, Column, Profile, name_hashes
from ramark_spark.tables.labels import LabelReader, commonest_labels
from ramark_spark.tables.numbers import number_reader
from ramark_spark.tracing.locator import Locator
from ramark_spark.tracing.sample import Reader, no_values

_ROLE_ROWS = 8192
_BASIS_ROWS = 24_576
_LEAST_VARIANCE = 0.02


def markable(survey: Survey, protected: Collection[str]) -> list[str]:
    """List the quantities and categories. Identifiers, text and personal values stay out of the registry."""
    roles = {name: fit.column.role for name, fit in _judged(survey).fits.items()}
    return [name for name, role in roles.items() if name not in protected and role in ("numeric", "category")]


def personal_columns(survey: Survey) -> list[str]:
    """The columns that stay out of a copy's profile because they are personal."""
    return _judged(survey).personal


def key_column(survey: Survey, protected: Collection[str], given: Sequence[str] = ()) -> str | None:
    """Return the first identifier that every row has a value of its own in, unless it is personal.

    If the user has `given` the key, return that, unless it is personal or has several columns.
    """
    judged = _judged(survey)
    if given:
        return given[0] if len(given) == 1 and given[0] not in (*protected, *judged.personal) else None
    for name, fit in judged.fits.items():
        column = survey.sample[name]
        is_usable = fit.column.role == "identifier" and name not in (*protected, *judged.personal)
        if is_usable and not column.null_count and len(column.unique()) == count_distinct(survey.hashes):
            return name
    return None


@remembered
def _judged(survey: Survey) -> Judged:
    """Judge all columns, protected ones too: a name among them makes homes of the coordinates beside it."""
    rows = survey.sample.slice(0, _ROLE_ROWS)
    unseen = survey.rows / len(rows)
    columns = [SourceColumn(name, rows[name], unseen, None) for name in rows.column_names]
    return judge_columns(columns, unseen, must_hide=False)


def build_profile(survey: Survey, names: Sequence[str], order: Indices) -> Profile:
    """Build a profile whose reference is the sample's rows `order`, in the most varied of these columns."""
    read = [_Read.of(name, survey.sample[name], order) for name in names]
    variances = np.array([each.variance for each in read])
    best = np.argsort(-variances.round(2), kind="stable")[:MOST_COLUMNS]
    chosen = [read[j] for j in sorted(best) if variances[j] > _LEAST_VARIANCE]
    if len(chosen) < 2:
        found = f"only {chosen[0].column.name!r} is" if chosen else "none is"
        raise TableError(
            f"A mark needs at least two usable columns, and {found}: constant, almost constant, nested, "
            "identifier, text, personal and protected columns carry none."
        )
    with threadpool_limits(1, "blas"):  # its sums round by the number of threads, and the copy must not
        profile = Profile.build([c.column for c in chosen], [c.values[:_BASIS_ROWS] for c in chosen], [])
        basis = _evenly_spread(profile.basis)
    reference = np.stack([c.column.cells.locate(c.values) for c in chosen])
    return replace(
        profile, reference=reference, basis=basis, source_columns=name_hashes(survey.sample.column_names)
    )


def _evenly_spread(basis: Basis) -> Basis:
    """Spread the mark evenly, as a faint one then scores more. A release puts half in the correlations."""
    emphasis = basis.carriers.order_products**-0.25
    variances = np.square(basis.directions) @ (basis.variances * basis.whitening**2)
    scale = float(basis.emphasis**2 @ variances) / max(float(emphasis**2 @ variances), 1e-12)
    return replace(basis, emphasis=emphasis * np.sqrt(scale or 1))


def readable(profile: Profile, survey: Survey) -> list[int]:
    """List the places of the profile's columns that the table has, as the same kind of thing."""
    return [j for j, column in enumerate(profile.columns) if _reader(column, survey.sample)]


def locator_of(profile: Profile, survey: Survey) -> Locator:
    """Return what puts the table's own rows into the profile's cells. A column that it lacks is missing."""
    readers, other = (
        [_reader(column, survey.sample) for column in profile.columns],
        survey.sample.column_names[0],
    )
    names = [name if reader else other for name, reader in zip(profile.names, readers, strict=True)]
    return Locator(names, [reader or no_values for reader in readers], [c.cells for c in profile.columns])


def _reader(column: Column, sample: pa.Table) -> Reader | None:
    if column.name not in sample.column_names:
        return None
    return number_reader(sample[column.name]) if column.labels is None else LabelReader(column.labels)


def located(locator: Locator, rows: pa.Table) -> CellMatrix:
    batches = rows.select(list(dict.fromkeys(locator.names))).to_batches(65_536)
    return np.concatenate([np.empty((len(locator.names), 0), np.uint8), *map(locator, batches)], axis=1)


@remembered
def sample_cells(profile: Profile, survey: Survey) -> CellMatrix:
    """Put the sample into the profile's cells, once for all owners."""
    return located(locator_of(profile, survey), survey.sample)


@dataclass(frozen=True)
class _Read:
    column: Column
    values: Floats

    @classmethod
    def of(cls, name: str, sampled: pa.ChunkedArray, order: Indices) -> "_Read":
        if (numbers := number_reader(sampled)) is not None:
            values = numbers(sampled)[order]
            return cls(Column.of(name, values), values)
        labels = commonest_labels(sampled)
        labels = tuple(compress(labels, ~holds_contact(pa.array(labels, pa.string()))))
        values = LabelReader(labels)(sampled)[order] if labels else np.full(len(order), np.nan)
        # The registry spells out no label that only one or two rows have.
        counts = np.bincount(values[~np.isnan(values)].astype(np.intp), minlength=len(labels))
        common = int(np.logical_and.accumulate(counts >= FEWEST_HOLDERS).sum())
        values = np.where(values < common, values, np.nan)
        return cls(Column.of(name, values, labels[:common]), values)

    @property
    def variance(self) -> float:
        """Return the variance of the column's slowest feature, over all rows."""
        cells = self.column.cells
        return float(np.mean(cells.cosines(1)[cells.locate(self.values), 0] ** 2))
