"""Tracing a table against a registry."""

from collections.abc import Mapping
from functools import cache
from typing import Any

from ramark_spark.jobs.trace.candidates import catalogue
from ramark_spark.jobs.trace.examination import TraceRequest, trace_table
from ramark_spark.jobs.trace.listing import RowListing
from ramark_spark.jobs.trace.suspects import needs_spark, open_suspect
from ramark_spark.registry import Registry
from ramark_spark.registry.places import refuse_overlap
from ramark_spark.results import TraceResult
from ramark_spark.tables import storage
from ramark_spark.tables.options import ReadOptions
from ramark_spark.tracing.verdict import check_false_alarm

__all__ = ["needs_spark", "open_suspect", "trace"]


def trace(
    table: Any,
    registry: storage.Location | Registry,
    *,
    false_alarm: float = 1e-6,
    engine: str | None = None,
    columns: Mapping[str, str] | None = None,
    exhaustive: bool = False,
    spark: Any = None,
    secret: str | bytes | None = None,
    digest: str | None = None,
    rows_out: storage.Location | None = None,
    **read_options: Any,
) -> TraceResult:
    """Say whose marks `table` carries, of all the registry's owners, data sets and schemes.

    Args:
        table: a path or URI, a "catalog:" name, or a pandas, Arrow or Spark frame. Every sheet,
            member and table of a file is tested, and they share `false_alarm`.
        false_alarm: the chance, at most, of naming any innocent owner.
        engine: "local" or "spark". By default, Spark for its own frames and catalog names.
        columns: the suspect's names mapped to the data set's, where matching by name and content fails.
        exhaustive: score every `sinusoid` key on every row, not just a shortlist.
        digest: one that `verify_registry` gave earlier. A registry rolled back behind it clears nothing.
        rows_out: a new table, in which to list the rows that are more likely than not a named owner's. They
            keep their columns, and gain `ramark_owner` and `ramark_chance`. At most 100,000 are listed for an
            owner. Only the layer "digits" can tell rows apart, and without it nothing is written.
        read_options: as for `read_table`.

    Returns:
        A `TraceResult`. Only its `matches` name an owner.

    Raises:
        TableError: the table cannot be read, or `rows_out` cannot be written.
        OutputExistsError: `rows_out` is already there.
        RegistryError: the registry is missing, or too damaged to use.
        SecretError: the secret is missing, or is not the registry's.

    Example:
        >>> [match.owner for match in ramark.trace("for_acme", "registry").matches]
        ['acme']
    """
    false_alarm = check_false_alarm(false_alarm)
    options = ReadOptions.from_keywords(read_options)
    opened = Registry.open(
        registry, secret=secret, storage_options=options.storage_options, spark=spark, digest=digest
    )
    listing = None if rows_out is None else RowListing(rows_out, table, options.storage_options, spark)
    if rows_out is not None:
        refuse_overlap(rows_out, opened.name, spark)
    owners = opened.owner_names()
    request = TraceRequest(
        catalogue(opened, owners), owners, false_alarm, options, columns, exhaustive, opened.damage,
        cache(opened.releases),
    )  # fmt: skip
    return trace_table(table, request, engine, spark, listing)
