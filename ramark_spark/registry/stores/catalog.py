"""Registry tables in a catalog schema, through Spark."""

import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any, TypeVar

import pyarrow as pa

from ramark_spark.errors import RegistryError, raised_as
from ramark_spark.progress import notice
from ramark_spark.registry.records import TABLE_FORMATS
from ramark_spark.registry.stores.base import JOURNAL_TABLE, Parts
from ramark_spark.tables.catalog.description import describe
from ramark_spark.tables.catalog.names import CATALOG_PREFIX, name_parts, quoted
from ramark_spark.tables.catalog.session import find_spark, is_embedded, spark_errors

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

TABLE_PREFIX = "ramark_"
_LOCK = "lock"

# Making a table takes two steps, in an order that depends on the catalog: the entry in the catalog, and the
# first commit. Between them, another job finds a table that it can neither make nor use.
_PAUSES = (0.25, 0.5, 1.0, 2.0, 4.0, 8.0)

# Some engines take a constant column from the log's statistics, where a double can lose its last bit. That
# would break its row's seal, so the log holds no values.
_EXACT = {"delta.dataSkippingNumIndexedCols": "0"}

Outcome = TypeVar("Outcome")


class CatalogStore:
    keeps_remnants = False  # A catalog does not show its files.

    def __init__(self, schema: str, spark: Any) -> None:
        self.name = CATALOG_PREFIX + schema
        with raised_as(RegistryError):
            self._schema = name_parts(schema)
            session = find_spark(spark)
        self.place = CATALOG_PREFIX + ".".join(self._schema).lower()
        if session is None or (spark is None and is_embedded(session)):
            raise RegistryError(
                f"The registry {self.name} needs a Spark session with a lasting catalog. Start that session "
                "first, set SPARK_REMOTE, or keep the registry in a folder."
            )
        self._spark: SparkSession = session
        with _explained(f"open the registry {self.name}"):
            if not self._spark.catalog.databaseExists(quoted(*self._schema)):
                raise RegistryError(
                    f"The catalog has no schema {schema!r}. Check the name, or CREATE SCHEMA."
                )

    def read(self, table: str, columns: list[str] | None = None, batch: int | None = None) -> pa.Table | None:
        def rows() -> pa.Table | None:
            if not self._exists(table):
                return None
            # Spark keeps the file list of a Parquet table. Serverless refuses the call, and has Delta.
            with suppress(Exception):
                self._spark.catalog.refreshTable(self._qualified(table))
            frame = self._spark.table(self._qualified(table))
            if batch is not None:
                frame = frame.where(f"batch = {batch:d}")
            return frame.select(columns or ["*"]).toArrow()

        return self._patiently("read", table, rows, _PAUSES[:3])

    def files(self, table: str, columns: list[str], known: Collection[str]) -> Parts | None:
        return None

    def remnants(self, table: str, columns: list[str], batch: int | None = None) -> Iterator[pa.Table]:
        return iter(())

    def create(self, table: str, rows: pa.Table) -> None:
        if self._patiently("make", table, lambda: self._save_as_new(table, self._frame(rows))):
            return
        for pause in _PAUSES:
            if self.read(table):
                return
            time.sleep(pause)
        self.append(table, rows)  # Whoever made the table was stopped before its rows were in.

    def append(self, table: str, rows: pa.Table) -> None:
        # Should an attempt that failed have landed after all, readers drop the repeat.
        self._patiently("write", table, lambda: self._insert(table, rows, overwrite=False))

    def append_checked(
        self, table: str, rows: pa.Table, check: Callable[[pa.Table], None], columns: list[str] | None = None
    ) -> None:
        with self._locked():
            if (stored := self.read(table, columns)) is not None:
                check(stored)
            elif table == JOURNAL_TABLE:
                raise RegistryError(f"The registry {self.name} has lost its {table} table.")
            self.append(table, rows)

    def empty_cells(self, table: str, column: str, batches: Collection[int]) -> None:
        chosen = f"batch IN ({', '.join(f'{batch:d}' for batch in batches)}) AND {column} IS NOT NULL"
        with _explained(f"tidy the table {table!r} of the registry {self.name}"):
            self._spark.sql(f"UPDATE {self._qualified(table)} SET {column} = NULL WHERE {chosen}").collect()

    def can_convert(self, table: str) -> bool:
        with raised_as(RegistryError):  # Spark deletes a Parquet table's files before it writes the new ones.
            return describe(self._spark, self._qualified(table)).provider == "delta"

    def convert(self, table: str, change: Callable[[pa.Table], pa.Table | None]) -> bool:
        stored = self.read(table)
        if stored is None or (rows := change(stored)) is None or not self.can_convert(table):
            return False
        self.replace(table, rows)
        return True

    def erase_remnants(self, table: str, columns: list[str], is_needless: Callable[[pa.Table], bool]) -> int:
        return 0

    def replace(self, table: str, rows: pa.Table) -> None:
        self._patiently("write", table, lambda: self._insert(table, rows, overwrite=True))

    def occupants(self) -> list[str]:
        with _explained(f"open the registry {self.name}"):
            return [
                TABLE_PREFIX + table_format.name
                for table_format in TABLE_FORMATS
                if self._exists(table_format.name)
            ]

    @contextmanager
    def _locked(self) -> Iterator[None]:
        """Lock with a view: Spark has no conditional append, but a catalog gives a name to only one asker."""
        view = self._qualified(_LOCK)
        try:
            with _explained(f"lock the registry {self.name}"):
                self._spark.sql(f"CREATE VIEW {view} AS SELECT 1 AS held").collect()
        except RegistryError as error:
            raise RegistryError(
                f"{error} A rotation or delivery may be under way. If one was stopped, DROP VIEW {view}."
            ) from None
        try:
            yield
        finally:
            try:
                with _explained(f"drop the view {view}"):
                    self._spark.sql(f"DROP VIEW {view}").collect()
            except RegistryError as error:
                notice(f"{error} Drop it before the next rotation or delivery.")

    def _patiently(
        self, verb: str, table: str, step: Callable[[], Outcome], pauses: Sequence[float] | None = None
    ) -> Outcome:
        action = f"{verb} the table {table!r} of the registry {self.name}"
        for pause in _PAUSES if pauses is None else pauses:
            with suppress(RegistryError), _explained(action):
                return step()
            time.sleep(pause)
        with _explained(action):
            return step()

    def _insert(self, table: str, rows: pa.Table, *, overwrite: bool) -> None:
        frame = self._frame(rows)
        if not self._save_as_new(table, frame):
            frame.write.insertInto(self._qualified(table), overwrite)  # The table keeps its grants.

    def _frame(self, rows: pa.Table) -> "DataFrame":
        return self._spark.createDataFrame(rows.combine_chunks()).coalesce(1)

    def _save_as_new(self, table: str, frame: "DataFrame") -> bool:
        """Make the table from the frame. Return False if it is there, or another writer made it first."""
        if self._exists(table):
            return False
        try:
            frame.write.mode("error").format("delta").options(**_EXACT).saveAsTable(self._qualified(table))
        except Exception as error:
            if self._exists(table):
                return False
            if "DATA_SOURCE_NOT_FOUND" not in str(error):
                raise
            if table == JOURNAL_TABLE:
                notice(f"This Spark has no Delta, so {self.name} is plain Parquet. Use one writer at a time.")
            frame.write.mode("error").format("parquet").saveAsTable(self._qualified(table))
        return True

    def _exists(self, table: str) -> bool:
        return self._spark.catalog.tableExists(self._qualified(table))

    def _qualified(self, table: str) -> str:
        return quoted(*self._schema, TABLE_PREFIX + table)


@contextmanager
def _explained(action: str) -> Iterator[None]:
    with raised_as(RegistryError), spark_errors(action):
        yield
