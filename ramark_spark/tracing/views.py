"""A suspect with its prepared form undone, which is a suspect in turn."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ramark_spark.engines.local_suspect import LocalSuspect
from ramark_spark.engines.suspect import Kernel, KeyScorer, RowFinder, Suspect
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
        return self.rows.fold(_KernelAfterRecipe(self.recipe, kernel, kernel.size))

    def score_keys(self, scorer: KeyScorer, material: NDArray[np.uint8]) -> Floats:
        return self.given.score_keys(scorer, material)

    def find_rows(self, finder: RowFinder, most: int) -> list[pa.RecordBatch]:
        """Return the rows without the columns that the recipe adds."""
        return self.rows.find_rows(_AfterRecipe(self.recipe, finder), most)


def in_memory(table: pa.Table) -> Suspect:
    return LocalSuspect(open_table(table))


@dataclass(frozen=True)
class _AfterRecipe:
    recipe: Recipe
    inner: Kernel | RowFinder

    @property
    def columns(self) -> list[str]:
        return self.recipe.sources(self.inner.columns)

    def __call__(self, batch: pa.RecordBatch) -> Floats:
        names = self.inner.columns
        return self.inner(pa.record_batch(self.recipe.make(batch, names), names=names))


@dataclass(frozen=True)
class _KernelAfterRecipe(_AfterRecipe):
    size: int
