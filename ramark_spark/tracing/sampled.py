"""A suspect with its sample, and its columns as their names alone tell them."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field

import numpy as np

from ramark_spark.engines.suspect import Kernel, Suspect
from ramark_spark.profile.cells import Floats
from ramark_spark.profile.profile import Profile
from ramark_spark.tracing.matching.names import is_qualified, plain_name, sides
from ramark_spark.tracing.sample import ReadColumn, Sample

_ROWS_AT_ONCE = 65_536
_MOST_KEYS = 2


@dataclass(frozen=True)
class SampledSuspect:
    suspect: Suspect
    """This has every column that the sample does."""
    sample: Sample
    rows: int
    given: Mapping[str, str] = field(default_factory=dict)
    """The user's map from the suspect's names to a data set's."""
    sums: dict[Hashable, Floats] = field(default_factory=dict, init=False, repr=False)
    """A layer keeps here the result of a pass that similar data sets would repeat."""

    def fold(self, kernel: Kernel) -> Floats:
        """Return the kernel's sums. A table that the sample holds whole is not read again."""
        if self.sample.table.num_rows < self.rows:
            return self.suspect.fold(kernel)
        batches = self.sample.table.select(kernel.columns).combine_chunks().to_batches(_ROWS_AT_ONCE)
        return sum(map(kernel, batches), np.zeros(kernel.size))

    def namesakes(self, profile: Profile) -> list[dict[int, ReadColumn]]:
        """Return each way to find the data set's columns by name. A join has one for each of its tables."""
        places = {name: j for j, name in enumerate(profile.names)}
        told = {places[original]: name for name, original in self.given.items() if original in places}
        free = [name for name in self.sample.table.column_names if name not in self.given]
        originals = {j: column for j, column in enumerate(profile.columns) if j not in told}
        return [
            {
                j: c
                for j in sorted(side | told)
                if (c := self.sample.at_face_value((side | told)[j], profile.columns[j]))
            }
            for side in sides(free, originals, self.sample.group_of) or [{}]
        ]

    def keys_like(self, key: str | None) -> list[str]:
        """Return the columns that have the name of a data set's key column."""
        if key is None:
            return []
        if told := [name for name, original in self.given.items() if original == key]:
            return told
        names = [name for name in self.sample.table.column_names if name not in self.given]
        exact = [name for name in names if plain_name(name) == plain_name(key)]
        return (exact or [name for name in names if is_qualified(name, key)])[:_MOST_KEYS]
