"""What every readable table offers, whatever its form."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ramark_spark.errors import TableError
from ramark_spark.tables.columns import selected
from ramark_spark.tables.formats import Part, change_stamp, content_hash
from ramark_spark.tables.limits import check_cells

Result = TypeVar("Result")
Consumer = Callable[[Iterator[pa.RecordBatch]], Result]


class TableSource(ABC):
    """A table that can be read any number of times, in the same order, a batch at a time."""

    name: str
    """This is the table's name, fit to print: it has no credentials."""
    version: int | None = None
    """The pinned version of a Delta table."""

    @property
    def has_header(self) -> bool:
        """Return False if the columns had no names and are called column_1, column_2 and so on."""
        return True

    @property
    @abstractmethod
    def schema(self) -> pa.Schema:
        """Return the schema, which holds for every row. A text file is read through once to settle it."""

    @property
    def width(self) -> int:
        """About how many columns there are, known without reading the rows."""
        return len(self.schema)

    @abstractmethod
    def fingerprint(self) -> str:
        """Return what identifies the content: a hash of it, or a Delta table's id and version."""

    @abstractmethod
    def stamp(self) -> str:
        """Return a text that changes when the table does, without reading any rows."""

    @abstractmethod
    def _batches(self, schema: pa.Schema) -> Iterator[pa.RecordBatch]:
        """Every row, for a selection from `self.schema`."""

    def _consume(self, consumer: Consumer[Result]) -> Result:
        """`consumer(self.batches())`, which a source may compute while it settles its schema."""
        return consumer(self.batches())

    def batches(self, columns: Sequence[str] | None = None) -> Iterator[pa.RecordBatch]:
        for batch in self._batches(selected(self.schema, columns, self.name)):
            if len(batch):
                check_cells(batch, self.name)
                yield batch

    def read(self) -> pa.Table:
        batches: list[pa.RecordBatch] = self._consume(list)
        return pa.Table.from_batches(batches, self.schema)

    def sample(self, rows: int, seed: int = 0) -> tuple[pa.Table, int]:
        """Up to `rows` rows drawn uniformly without replacement, in table order; and the row count."""
        batches, total = self._consume(lambda batches: _draw(batches, rows, seed))
        return pa.Table.from_batches(batches, self.schema), total


class FileSource(TableSource):
    """A table that is stored as plain files."""

    def __init__(self, name: str, parts: Sequence[Part]) -> None:
        self.name = name
        self.parts = parts

    def fingerprint(self) -> str:
        return content_hash(self.parts)

    def stamp(self) -> str:
        return change_stamp(self.parts)

    def _check_same_columns(self, part: Part, names: Sequence[str], first_names: Sequence[str]) -> None:
        if set(names) != set(first_names):
            raise TableError(
                f"{part.name} and {self.parts[0].name} have different columns, so {self.name} is not one "
                "table. Name one file."
            )


def sampled_rows(total: int, rows: int, seed: int = 0) -> NDArray[np.int64]:
    """The numbers, in order, of the rows that `sample(rows, seed)` takes from a table of `total` rows."""
    step = 1 << 20
    numbers = (np.arange(start, min(start + step, total)) for start in range(0, total, step))
    batches, _ = _draw((pa.record_batch({"row": run}) for run in numbers), rows, seed)
    return np.concatenate([np.empty(0, np.int64), *(batch["row"].to_numpy() for batch in batches)])


def _draw(batches: Iterator[pa.RecordBatch], rows: int, seed: int) -> tuple[list[pa.RecordBatch], int]:
    """Sample by lot: each row draws one and the lowest win, so the batch sizes do not matter."""
    random = np.random.default_rng(seed % 2**64)
    kept: list[tuple[pa.RecordBatch, NDArray[np.float64]]] = []
    cutoff, total, held = 1.0, 0, 0

    def below_cutoff(
        batch: pa.RecordBatch, lots: NDArray[np.float64]
    ) -> list[tuple[pa.RecordBatch, NDArray[np.float64]]]:
        chosen = np.flatnonzero(lots < cutoff)
        if len(chosen) == len(lots):
            return [(batch, lots)]
        return [(batch.take(chosen), lots[chosen])] if len(chosen) else []

    def thin() -> None:
        nonlocal cutoff, kept, held
        cutoff = float(np.partition(np.concatenate([lots for _, lots in kept]), rows)[rows])
        kept, held = [part for pair in kept for part in below_cutoff(*pair)], rows

    for batch in batches:
        total += len(batch)
        for part in below_cutoff(batch, random.random(len(batch))):
            kept.append(part)
            held += len(part[1])
        if held > 1.5 * rows:
            thin()
    if held > rows:
        thin()
    return [batch for batch, _ in kept], total
