"""The findings table: what every scan found, and the next scan's memory."""

import json
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from ramark_spark.errors import RamarkError
from ramark_spark.lake.memory import Memo
from ramark_spark.lake.walk import in_catalog
from ramark_spark.profile.keys import Secret
from ramark_spark.progress import notice
from ramark_spark.tables import storage
from ramark_spark.tables.catalog.names import CATALOG_PREFIX, name_parts, quoted
from ramark_spark.tables.catalog.session import get_spark, spark_errors
from ramark_spark.tables.delta.files import is_delta, load_delta
from ramark_spark.tables.options import ReadOptions, StorageOptions
from ramark_spark.tables.source import open_table
from ramark_spark.tables.write.target import Target, write_table

FORMAT = 2

_FORMAT_1 = pa.schema(
    {
        "scan_id": pa.string(),
        "scanned_at": pa.timestamp("us", "UTC"),
        "table_name": pa.string(),
        "verdict": pa.string(),
        "reason": pa.string(),
        "owner": pa.string(),
        "dataset": pa.string(),
        "dataset_id": pa.string(),
        "scheme": pa.string(),
        "score": pa.float64(),
        "log10_p": pa.float64(),
        "bound": pa.string(),
        "first_version": pa.int64(),
        "first_version_exact": pa.bool_(),
        "released_here": pa.bool_(),
        "related": pa.bool_(),
        "rows": pa.int64(),
        "version": pa.int64(),
        "fingerprint": pa.string(),
        "false_alarm": pa.float64(),
        "tables_tested": pa.int64(),
        "format": pa.int64(),
        "memo": pa.string(),
    }
)
_ADDED = pa.schema(
    {
        "part": pa.string(),
        "leads": pa.string(),
        "derived": pa.bool_(),
        "derived_log10_p": pa.float64(),
        "registry_damage": pa.string(),
    }
)
SCHEMA = pa.unify_schemas([_FORMAT_1, _ADDED])
_REMEMBERED = ["scanned_at", "table_name", "format", "memo"]


class Findings:
    def __init__(self, location: str, secret: Secret, storage_options: StorageOptions, spark: Any) -> None:
        self.name, self._secret = storage.display(location), secret
        self._table = (
            _CatalogTable(location, spark) if in_catalog(location) else _PathTable(location, storage_options)
        )

    def open(self) -> Mapping[str, Memo]:
        """Each table's last memo. New findings are made now, so that a refusal precedes the work."""
        try:
            rows = self._table.read()
            if rows is None:
                self._table.append(SCHEMA.empty_table())
                return {}
        except RamarkError as error:
            remedy = "--findings keeps the findings elsewhere, and --no-findings keeps none."
            raise RamarkError(f"{str(error).rstrip('.')}. {remedy}") from None
        if (newest := pc.max(rows["format"]).as_py() or 0) > FORMAT:
            raise RamarkError(
                f"The findings in {self.name} have format {newest}, and this version of ramark-spark reads "
                f"format {FORMAT}. Upgrade ramark-spark."
            )
        self._table.add_columns()
        rows = rows.filter(rows["memo"].is_valid()).sort_by("scanned_at")
        latest = dict(zip(rows["table_name"].to_pylist(), rows["memo"].to_pylist(), strict=True))
        memos = (Memo.unsealed(sealed, self._secret) for sealed in latest.values())
        return {memo.scanned.table: memo for memo in memos if memo is not None}

    def append(self, scan_id: str, memos: Sequence[Memo]) -> None:
        rows = []
        for memo in memos:
            common = {
                "scan_id": scan_id,
                "scanned_at": datetime.now(UTC),
                "table_name": memo.scanned.table,
                "false_alarm": memo.share.false_alarm,
                "tables_tested": memo.share.tables,
                "format": FORMAT,
            }
            records = [_published(record) | common for record in memo.scanned.records()]
            if memo.scanned.verdict != "error":
                records[0]["memo"] = memo.sealed(self._secret)
            rows += [{name: _storable(value) for name, value in record.items()} for record in records]
        if rows:
            self._table.append(pa.Table.from_pylist(rows, SCHEMA))


def _published(record: dict[str, Any]) -> dict[str, Any]:
    """Round scores, which would show a leaker what each edit does. Chances round up, to stay bounds."""

    def coarse(entry: dict[str, Any]) -> dict[str, Any]:
        rounded = {"score": math.floor, "log10_p": math.ceil, "derived_log10_p": math.ceil}
        present = [name for name in rounded if entry.get(name) is not None and math.isfinite(entry[name])]
        return entry | {name: float(rounded[name](entry[name])) for name in present}

    lists = {
        "leads": [coarse(lead) for lead in record["leads"]],
        "registry_damage": record["registry_damage"],
    }
    return coarse(record) | {
        name: json.dumps(items, ensure_ascii=False) if items else None for name, items in lists.items()
    }


def _storable(value: object) -> object:
    """Escape what is not valid Unicode, as a file's name may be."""
    return value.encode(errors="backslashreplace").decode() if isinstance(value, str) else value


def _check_columns(names: Sequence[str], table: str) -> None:
    if not set(_FORMAT_1.names) <= set(names):
        raise RamarkError(f"{table} is not a table of findings, so it is left alone.")


class _PathTable:
    def __init__(self, uri: str, storage_options: StorageOptions) -> None:
        self._uri, self._options = uri, storage_options
        if Target(uri).format != "delta":
            raise RamarkError(f"Findings are kept in a Delta table. Name {uri} without its suffix.")

    def read(self) -> pa.Table | None:
        if not is_delta(self._uri, self._options):
            return None
        source = open_table(self._uri, ReadOptions(storage_options=self._options))
        _check_columns(source.schema.names, source.name)
        batches = list(source.batches(_REMEMBERED))
        return pa.Table.from_batches(batches) if batches else SCHEMA.empty_table()

    def add_columns(self) -> None:
        """Give a table of format 1 the columns of format 2, in one commit that rewrites no row."""
        from deltalake import Schema

        table = load_delta(self._uri, ReadOptions(storage_options=self._options))
        present = {column.name for column in table.schema().fields}
        if missing := [column for column in _ADDED if column.name not in present]:
            with storage.failures("add columns to", self._uri, self._options):
                table.alter.add_columns(Schema.from_arrow(pa.schema(missing)).fields)

    def append(self, rows: pa.Table) -> None:
        write_table(rows, self._uri, "append", self._options)


class _CatalogTable:
    def __init__(self, location: str, spark: Any) -> None:
        self._name, self._spark = location, get_spark(spark)
        self._quoted = quoted(*name_parts(location.removeprefix(CATALOG_PREFIX)))

    def read(self) -> pa.Table | None:
        with spark_errors(f"read {self._name}"):
            if not self._spark.catalog.tableExists(self._quoted):
                return None
            with suppress(Exception):  # Spark keeps a Parquet table's file list. Serverless refuses the call.
                self._spark.catalog.refreshTable(self._quoted)
            frame = self._spark.table(self._quoted)
            _check_columns(frame.columns, self._name)
            return frame.select(_REMEMBERED).toArrow()

    def add_columns(self) -> None:
        """Add the columns of format 2. Without the right to alter the table, only its own are filled."""
        kinds = {pa.string(): "STRING", pa.bool_(): "BOOLEAN", pa.float64(): "DOUBLE"}
        with spark_errors(f"read {self._name}"):
            present = self._spark.table(self._quoted).columns
        if missing := ", ".join(f"{c.name} {kinds[c.type]}" for c in _ADDED if c.name not in present):
            try:
                with spark_errors(f"add columns to {self._name}"):
                    self._spark.sql(f"ALTER TABLE {self._quoted} ADD COLUMNS ({missing})").collect()
            except RamarkError as error:
                notice(f"{error} Until it has the columns ({missing}), the findings go without them.")

    def append(self, rows: pa.Table) -> None:
        from pyspark.sql.pandas.types import from_arrow_schema

        with spark_errors(f"write {self._name}"):
            # Spark Connect infers no schema from an Arrow table that is empty.
            frame = self._spark.createDataFrame(rows, from_arrow_schema(SCHEMA)).coalesce(1)
            if self._spark.catalog.tableExists(self._quoted):
                # insertInto goes by position.
                return frame.select(self._spark.table(self._quoted).columns).write.insertInto(self._quoted)
            try:
                return frame.write.format("delta").saveAsTable(self._quoted)
            except Exception as error:
                if "DATA_SOURCE_NOT_FOUND" not in str(error):
                    raise
            return frame.write.format("parquet").saveAsTable(self._quoted)
