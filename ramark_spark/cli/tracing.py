"""The commands that examine a suspect table: trace and detect."""

import sys
from collections.abc import Callable
from typing import Any

import click

from ramark_spark.cli.options import (
    false_alarm_option,
    json_option,
    pairs_option,
    read_options,
    registry_option,
    together,
)
from ramark_spark.cli.output import Result, say
from ramark_spark.cli.registry import digest_option
from ramark_spark.cli.reporting import report_options, run_and_report

_examining_options = together(
    false_alarm_option,
    click.option("--engine", metavar="local|spark", help="Where the table is read.  [default: local]"),
    pairs_option(
        "--column", "columns", metavar="SUSPECT=ORIGINAL", help="Say which column a renamed one was."
    ),
    click.option("--rows-out", metavar="TABLE", help="List the named owners' rows in this new table."),
    report_options,
    read_options,
    json_option,
)


def _on_table(job: Callable[..., Result], table: str, against: str, options: dict[str, Any]) -> Result:
    """Run a job on the table that is named, or on standard input for a dash."""
    if table != "-":
        return job(table, against, **options)
    from ramark_spark.tables.containers.piped import piped

    if sys.stdin.isatty():
        say("Paste the rows with their heading, then press Ctrl-D on an empty line.", err=True)
    with piped(sys.stdin.buffer, "standard input") as part:
        return job(part, against, **options)


@click.command()
@click.argument("table")
@registry_option
@digest_option
@click.option("--exhaustive", is_flag=True, help="Score every sinusoid key on every row, with no screening.")
@_examining_options
def trace(
    table: str, registry: str, report: str | None, overwrite: bool, as_json: bool, **options: Any
) -> None:
    """Say whose mark a table carries, among all registered owners.

    A TABLE of - is read from standard input.
    """
    from ramark_spark.jobs.trace.trace import trace

    run_and_report(lambda: _on_table(trace, table, registry, options), report, overwrite, as_json)


@click.command()
@click.argument("table")
@click.option("--key", required=True, metavar="FILE", help="A key from 'ramark owners export-key'.")
@_examining_options
def detect(table: str, key: str, report: str | None, overwrite: bool, as_json: bool, **options: Any) -> None:
    """Test a table against one exported key, without the registry.

    A TABLE of - is read from standard input.
    """
    from ramark_spark.jobs.trace.detect import detect

    run_and_report(lambda: _on_table(detect, table, key, options), report, overwrite, as_json)
