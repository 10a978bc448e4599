"""Rows that belong together, such as the lines of an order, and that therefore share their fate."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ramark_spark.copies.groups import HIGHEST, LOWEST, Groups
from ramark_spark.copies.hashing import Hashes, occurrences, value_hashes
from ramark_spark.copies.survey import Survey
from ramark_spark.copies.withhold import Tickets, Withholder, Withholding
from ramark_spark.profile.embedding import Embedding
from ramark_spark.profile.profile import Profile
from ramark_spark.tracing.matching.names import plain_name

_LARGEST = 0.002
"""A unit with a larger share of the rows always goes out."""
_FEWEST_UNITS, _REPEATED = 30, 0.2
_UNIT = re.compile(
    "(order|invoice|basket|cart|receipt|session|visit|trip|booking|claim|transaction|customer|account|user|"
    "patient|household)(id|no|nr|number|key|ref)"
)
_CHANGE_COLUMNS = ("_change_type", "__$operation", "metadata$action", "_change_operation", "__op")
_OPERATIONS = {"c", "i", "u", "d", "r", "insert", "update", "delete"}


class UnitWithholding(Withholding):
    """The survey's hashes are those of the rows' units. Only the columns that describe a unit have groups."""

    def __init__(self, way: Withholding, units: Hashes) -> None:
        sample, (distinct, first, places, sizes) = way.survey.sample, np.unique(units, True, True, True)
        self.survey, self.labels = replace(way.survey, hashes=units), way.labels
        self._tickets = Tickets(False, distinct[sizes > max(1, _LARGEST * len(units))])
        values = {name: value_hashes(sample[name]) for name in sample.column_names}
        constant = [name for name, own in values.items() if np.array_equal(own, own[first][places])]
        self._groups = Groups.of(sample.select(constant or sample.column_names[:1]).take(first))
        self._members = self._groups.of_rows(sample)
        self._is_rare = np.bincount(places, self._groups.is_rare(self._members))[places] > 0

    @property
    def units(self) -> int:
        """Estimate a large table's units from how often sampled rows share one."""
        survey, (before, copies) = self.survey, occurrences(self.survey.hashes)
        size = 1 + np.mean(copies - 1) * survey.rows / len(copies)
        return int(np.sum(before == 0) if survey.is_whole else survey.rows / size)

    def stands_alone(self, survey: Survey) -> NDArray[np.bool_]:
        sampled = np.flatnonzero(~survey.is_spare)
        is_first = np.zeros(len(survey.hashes), bool)
        is_first[sampled[occurrences(survey.hashes[sampled])[0] == 0]] = True
        return is_first & ~self._tickets.is_repeated(survey.hashes)

    def marker(self, profile: Profile, embedding: Embedding, setting: float) -> Withholder:
        """Return a marker that offers every row which may be withheld, so that whole units can be weighed."""
        limits = [np.r_[np.full(len(c.common), HIGHEST), LOWEST, HIGHEST] for c in self._groups.columns]
        return replace(super().marker(profile, embedding, setting), limits=limits, cutoff=HIGHEST)


def warnings_about(sample: pa.Table, rows: int) -> Iterator[str]:
    """Say what withholding single rows would break in a table of so many `rows`."""
    for name in sample.column_names:
        if name.lower() in _CHANGE_COLUMNS or (
            name.lower() in ("op", "operation") and _has_operations(sample[name])
        ):
            yield (
                f"The table seems to be a change feed, going by {name}. A recipient who lacks some of a "
                "row's changes gets that row wrong. Mark the table itself with --mode merge, or give its key "
                "to --unit."
            )
            return
    for name in filter(lambda name: _UNIT.fullmatch(plain_name(name)), sample.column_names):
        copies = occurrences(value_hashes(sample[name].drop_null()))[1]
        if np.sum(1 / copies) >= _FEWEST_UNITS and np.mean(copies > 1) > _REPEATED * len(sample) / rows:
            yield (
                f"Rows with the same {name} seem to belong together, and some of them will be withheld "
                f"without the others. To keep them together, give {name} as the unit (--unit)."
            )
            return


def _has_operations(column: pa.ChunkedArray) -> bool:
    values = {str(each).lower() for each in pc.unique(column.drop_null())[:10].to_pylist()}
    return len(values) > 1 and values <= _OPERATIONS
