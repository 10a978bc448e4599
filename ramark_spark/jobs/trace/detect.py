"""Testing a table against one key, without a registry."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ramark_spark.errors import RamarkError
from ramark_spark.jobs.trace.examination import TraceRequest, trace_table
from ramark_spark.jobs.trace.key_file import ExportedKey, load_key
from ramark_spark.jobs.trace.listing import RowListing
from ramark_spark.jobs.trace.suspects import needs_spark
from ramark_spark.results import TraceResult
from ramark_spark.schemes.sinusoid.paper.algorithm1 import Detection, SinusoidKey, merge_bin_sums
from ramark_spark.schemes.sinusoid.paper.raw_binner import RawBinner
from ramark_spark.tables import storage
from ramark_spark.tables.options import ReadOptions
from ramark_spark.tables.source import open_table
from ramark_spark.tracing.catalogue import Catalogue
from ramark_spark.tracing.verdict import check_false_alarm


def detect(
    table: Any,
    key: storage.Location | SinusoidKey,
    *,
    false_alarm: float = 1e-6,
    engine: str | None = None,
    columns: Mapping[str, str] | None = None,
    spark: Any = None,
    rows_out: storage.Location | None = None,
    **read_options: Any,
) -> TraceResult | Detection:
    """Test `table` against one key.

    A file from `owners.export_key` gives a `TraceResult` for its one owner. A `SinusoidKey`, or a JSON file
    of its fields, gives the `Detection` of the paper's Algorithm 1. `rows_out` is as for `trace`.

    Returns:
        A `TraceResult` or a `Detection`, by the kind of key.

    Raises:
        TableError: the table cannot be read, or `rows_out` cannot be written.
        OutputExistsError: `rows_out` is already there.
        RamarkError: the key is missing or malformed.

    Example:
        >>> ramark.detect("for_acme", "acme.key").verdict
        'match'
    """
    false_alarm = check_false_alarm(false_alarm)
    options = ReadOptions.from_keywords(read_options)
    loaded = load_key(key, options.storage_options)
    if isinstance(loaded, ExportedKey):
        held = Catalogue.held(loaded.candidates, lambda candidate: candidate.profile)
        held = replace(held, forgotten=loaded.forgotten)
        request = TraceRequest(held, [loaded.owner], false_alarm, options, columns)
        listing = None if rows_out is None else RowListing(rows_out, table, options.storage_options, spark)
        return trace_table(table, request, engine, spark, listing)
    if rows_out is not None:
        raise RamarkError("a hand-made key marks no single row, so leave out --rows-out")
    if columns:
        raise RamarkError("a hand-made key names its own columns, so leave out --column")
    if engine == "spark" or needs_spark(table):
        from ramark_spark.jobs.trace.spark_frames import raw_bin_sums

        return Detection.of(loaded, raw_bin_sums(table, loaded, options, spark))
    source = open_table(table, options)
    binner = RawBinner.of(loaded, source.sample(20_000)[0], options, source.name)
    return Detection.of(loaded, merge_bin_sums(map(binner, source.batches(loaded.columns))))
