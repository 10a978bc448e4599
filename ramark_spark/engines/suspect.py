"""What tracing asks of an engine. The mathematics arrives as kernels; an engine only moves data to them."""

from collections.abc import Callable, Iterable, Iterator
from typing import Protocol

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

KeyScorer = Callable[[NDArray[np.uint8]], NDArray[np.float64]]
"""A scorer maps a block of key material, shape (keys, bytes), to each key's score. It can be pickled."""


class Kernel(Protocol):
    """A kernel gives sums that add up over a table's batches, however it is cut. It can be pickled.

    A kernel may hold keys, so it must not appear in a query plan or a log.
    """

    @property
    def columns(self) -> list[str]:
        """The table's columns that it reads, by name."""

    @property
    def size(self) -> int:
        """The length of its result."""

    def __call__(self, batch: pa.RecordBatch) -> NDArray[np.float64]: ...


class RowFinder(Protocol):
    """This gives each row's chance of being one owner's. It can be pickled, and holds that owner's code."""

    @property
    def columns(self) -> list[str]: ...

    def __call__(self, batch: pa.RecordBatch) -> NDArray[np.float64]: ...


class Suspect(Protocol):
    """A table under examination, pinned to one version."""

    @property
    def name(self) -> str:
        """Where the table is, fit to print: no credentials."""

    @property
    def version(self) -> int | None:
        """The Delta version that is read, if the table has one."""

    def fingerprint(self) -> str | None:
        """Return what identifies the content that is read, where that can be known."""

    def sample(self, cells: int) -> tuple[pa.Table, int]:
        """A uniform sample of about `cells` cells (every row, if they fit), and the table's row count."""

    def fold(self, kernel: Kernel) -> NDArray[np.float64]:
        """The kernel's sums over every row."""

    def score_keys(self, scorer: KeyScorer, material: NDArray[np.uint8]) -> NDArray[np.float64]:
        """`scorer(material)`, computed in blocks of keys wherever the engine has processors."""

    def find_rows(self, finder: RowFinder, most: int) -> list[pa.RecordBatch]:
        """Return up to `most` of the table's `likely_rows`, in all of its own columns."""


def likely_rows(finder: RowFinder, batch: pa.RecordBatch) -> pa.RecordBatch:
    """Return the rows that are more likely than not the owner's, with that chance as a last column."""
    chances = finder(batch)
    likely = np.flatnonzero(chances > 0.5)
    return batch.take(likely).append_column("chance", pa.array(chances[likely], pa.float64()))


def first_rows(batches: Iterable[pa.RecordBatch], most: int) -> Iterator[pa.RecordBatch]:
    """Yield the first `most` rows, and read no batch beyond them."""
    for batch in filter(len, batches):
        yield batch.slice(0, most)
        if (most := most - len(batch)) <= 0:
            return
