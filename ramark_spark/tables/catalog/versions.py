"""Which version of a Delta table to read through Spark."""

from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ramark_spark.errors import RamarkError
from ramark_spark.progress import notice
from ramark_spark.tables import storage
from ramark_spark.tables.catalog.session import spark_errors
from ramark_spark.tables.delta.files import is_delta, load_delta
from ramark_spark.tables.options import ReadOptions

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


@dataclass(frozen=True)
class Pin:
    table_id: str
    version: int

    @property
    def fingerprint(self) -> str:
        return f"delta:{self.table_id}@{self.version}"


def pin_version(spark: "SparkSession", table: str, location: str | None, options: ReadOptions) -> Pin | None:
    """The version that `options` ask for, by default the latest. None if no history can be read.

    `table` is a quoted name. Spark may have credentials that this process lacks, so it is asked first about
    a remote table. But it dates a commit by its file, which copying changes, and the local engine by the
    time that the commit records; so a timestamp is looked up in the log wherever that can be read.
    """
    log_first = options.moment is not None or (location is not None and storage.is_local(location))
    if log_first and (pin := _by_log(location, options)):
        return pin
    if (pin := _by_history(spark, table, options)) is None:
        return None if log_first else _by_log(location, options)
    if options.moment is not None:
        notice(f"The log of {table} is out of reach, so Spark's history chose version {pin.version}.")
    return pin


def _by_log(location: str | None, options: ReadOptions) -> Pin | None:
    try:
        if location is None or not is_delta(location, options.storage_options):
            return None
    except RamarkError:
        return None
    try:
        table = load_delta(location, options)
    except RamarkError:
        if not options.travels:
            return None  # The table may have features that only Spark knows.
        raise
    return Pin(str(table.metadata().id), table.version())


def _by_history(spark: "SparkSession", table: str, options: ReadOptions) -> Pin | None:
    with suppress(RamarkError), spark_errors("read the history"):
        table_id = spark.sql(f"DESCRIBE DETAIL {table}").select("id").collect()[0][0]
        if options.version is not None:
            return Pin(table_id, options.version)
        history = spark.sql(f"DESCRIBE HISTORY {table}" + (" LIMIT 1" if options.moment is None else ""))
        if options.moment is not None:
            # As a number: Spark would read a spelled time in the session's zone.
            history = history.where(f"unix_micros(timestamp) <= {round(options.moment.timestamp() * 1e6)}")
        if (version := history.selectExpr("max(version)").collect()[0][0]) is not None:
            return Pin(table_id, version)
    return None
