"""The scan command."""

from typing import Any

import click

from ramark_spark.cli.options import (
    false_alarm_option,
    json_option,
    registry_option,
    spelling_options,
    storage_option,
)
from ramark_spark.cli.output import show
from ramark_spark.cli.registry import digest_option

_MATCH_FOUND, _TABLE_UNREAD, _TABLE_IN_DOUBT = 3, 4, 5


@click.command()
@click.argument("root")
@registry_option
@digest_option
@click.option("--findings", metavar="TABLE", help="Append the verdicts here.  [default: in the registry]")
@click.option("--no-findings", is_flag=True, help="Keep no findings, and so read every table.")
@click.option("--rescan", is_flag=True, help="Read even the tables that have not changed.")
@click.option(
    "--exclude", multiple=True, metavar="PATTERN", help="Leave out these names or paths. Repeatable."
)
@click.option(
    "--history", type=int, default=32, metavar="N", help="Earlier Delta versions to try for a mark."
)
@click.option("--past", is_flag=True, help="Also report marks that only earlier versions hold.")
@click.option("--fail-on-match", is_flag=True, help=f"Exit with {_MATCH_FOUND} if a table carries a mark.")
@click.option("--fail-on-error", is_flag=True, help=f"Exit with {_TABLE_UNREAD} if anything cannot be read.")
@click.option(
    "--fail-on-inconclusive",
    is_flag=True,
    help=f"Exit with {_TABLE_IN_DOUBT} if a table resembles a data set and is not cleared.",
)
@false_alarm_option
@click.option("--engine", metavar="local|spark", help="Where the tables are read.  [default: local]")
@spelling_options
@storage_option
@json_option
def scan(
    root: str,
    findings: str | None,
    no_findings: bool,
    fail_on_match: bool,
    fail_on_error: bool,
    fail_on_inconclusive: bool,
    as_json: bool,
    **options: Any,
) -> int:
    """Trace every table in a folder, a bucket prefix or a catalog schema."""
    if no_findings and findings is not None:
        raise click.UsageError("--no-findings contradicts --findings; give one of them.")
    from ramark_spark.jobs.trace.scan import scan

    result = scan(root, findings=not no_findings if findings is None else findings, **options)
    show(result, as_json)
    if fail_on_match and result.matches:
        return _MATCH_FOUND
    if fail_on_error and (result.errors or result.registry_damage):
        return _TABLE_UNREAD
    return _TABLE_IN_DOUBT if fail_on_inconclusive and result.in_doubt else 0
