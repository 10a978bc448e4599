"""What the registry asks of its storage."""

from collections.abc import Callable, Collection, Iterator
from typing import Protocol

import pyarrow as pa

from ramark_spark.errors import RegistryError

JOURNAL_TABLE = "journal"

Parts = dict[str, pa.Table | None]
"""A table in parts, by the hashes of their content. A part that the caller knows already has no rows here."""


class Store(Protocol):
    """A set of append-only tables. Rows may come back in any order. Every failure is a RegistryError."""

    keeps_remnants: bool
    """Whether `remnants` can find anything."""

    @property
    def name(self) -> str:
        """Where the tables are, fit to print: no credentials."""

    @property
    def place(self) -> str:
        """Where the tables are, in the same words from any working folder."""

    def read(self, table: str, columns: list[str] | None = None, batch: int | None = None) -> pa.Table | None:
        """The table's rows, or those of one batch. None if there is no such table."""

    def files(self, table: str, columns: list[str], known: Collection[str]) -> Parts | None:
        """The table's data files as parts. None if the store cannot show them, or they alone are not it."""

    def remnants(self, table: str, columns: list[str], batch: int | None = None) -> Iterator[pa.Table]:
        """The rows of each data file that the table ever had and that can still be decoded, log or no log."""

    def create(self, table: str, rows: pa.Table) -> None:
        """Make the table with these rows, unless it exists."""

    def append(self, table: str, rows: pa.Table) -> None:
        """Add rows atomically, making the table if need be."""

    def append_checked(
        self, table: str, rows: pa.Table, check: Callable[[pa.Table], None], columns: list[str] | None = None
    ) -> None:
        """Add rows unless `check` raises on those that are there. Of two such calls, one sees the other."""

    def empty_cells(self, table: str, column: str, batches: Collection[int]) -> None:
        """Set a column to null in these batches, in one step that loses no other writer's rows."""

    def can_convert(self, table: str) -> bool:
        """Whether the rows of a table that exists can be replaced in one step."""

    def convert(self, table: str, change: Callable[[pa.Table], pa.Table | None]) -> bool:
        """Put `change` of a sound table's rows in their place, in one step.

        False if it gives None, or if there is no such table or no such step.
        """

    def erase_remnants(self, table: str, columns: list[str], is_needless: Callable[[pa.Table], bool]) -> int:
        """Delete the data files that the table no longer lists and whose rows are needless; count them."""

    def replace(self, table: str, rows: pa.Table) -> None:
        """Make the table hold just these rows, whatever state it is in. No remnant is destroyed."""

    def occupants(self) -> list[str]:
        """What lies where the registry's tables would, apart from a journal that is being made."""


def damaged(registry: str, cause: str) -> RegistryError:
    return RegistryError(
        f"The registry {registry} is damaged: {cause}. Run `ramark registry repair`, or restore a backup."
    )
