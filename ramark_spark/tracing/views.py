"""A suspect with its prepared form undone, which is a suspect in turn."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ramark_spark.engines.local_suspect import LocalSuspect
from ramark_spark.engines.suspect import Kernel, KeyScorer, Suspect
from ramark_spark.profile.cells import Floats
from ramark_spark.tables.source import open_table
from ramark_spark.tracing.forms.rowwise import Recipe


@dataclass(frozen=True)
class PreparedSuspect:
    """The rows of `rows`, with the columns that `recipe` adds. In all else it is the table that was given."""

    given: Suspect
    rows: Suspect
    recipe: Recipe

    @property
    def name(self) -> str:
        return self.given.name

    @property
    def version(self) -> int | None:
        return self.given.version

    def fingerprint(self) -> str | None:
        return self.given.fingerprint()

    def sample(self, cells: int) -> tuple[pa.Table, int]:
        table, count = self.rows.sample(cells)
        return self.recipe.extended(table), count

    def fold(self, kernel: Kernel) -> Floats:
        return self.rows.fold(_AfterRecipe(self.recipe, kernel))

    def score_keys(self, scorer: KeyScorer, material: NDArray[np.uint8]) -> Floats:
        return self.given.score_keys(scorer, material)


def in_memory(table: pa.Table) -> Suspect:
    return LocalSuspect(open_table(table))


@dataclass(frozen=True)
class _AfterRecipe:
    recipe: Recipe
    kernel: Kernel

    @property
    def columns(self) -> list[str]:
        return self.recipe.sources(self.kernel.columns)

    @property
    def size(self) -> int:
        return self.kernel.size

    def __call__(self, batch: pa.RecordBatch) -> Floats:
        names = self.kernel.columns
        return self.kernel(pa.record_batch(self.recipe.make(batch, names), names=names))
