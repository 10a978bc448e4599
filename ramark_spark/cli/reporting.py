"""The --report option."""

from collections.abc import Callable

import click

from ramark_spark.cli.options import together
from ramark_spark.cli.output import Result, say, show

report_options = together(
    click.option("--report", metavar="FILE.html", help="Also write a report that a person can read."),
    click.option("--overwrite", is_flag=True, help="Replace the report if it exists."),
)

_INPUTS = ("table", "key", "model", "real", "holdout", "source", "answers")
# Storage options may hold credentials. The others do not bear on the result.
_NOT_REPEATED = ("storage_options", "report", "overwrite", "as_json", "rows_out")


def run_and_report(job: Callable[[], Result], report: str | None, overwrite: bool, as_json: bool) -> None:
    if report is None:
        if overwrite:
            raise click.UsageError("--overwrite applies only together with --report.")
        return show(job(), as_json)
    from ramark_spark.registry.places import refuse_overlap
    from ramark_spark.report import check_destination, render
    from ramark_spark.tables.storage import absolute

    context = click.get_current_context()
    storage_options = context.params["storage_options"]
    if registry := context.params.get("registry"):
        refuse_overlap(report, registry)
    if (rows_out := context.params.get("rows_out")) and absolute(rows_out) == absolute(report):
        raise click.UsageError("--report and --rows-out name the same place; give each its own.")
    check_destination(report, overwrite, storage_options, map(context.params.get, _INPUTS))
    result = job()
    show(result, as_json)
    render(
        result,
        report,
        registry=registry,
        command=_command(context, getattr(result, "version", None)),
        overwrite=overwrite,
        storage_options=storage_options,
    )
    return say(f"Report: {report}", err=as_json)


def _command(context: click.Context, version: int | None) -> str:
    """This very command, pinned to the version that it read."""
    from ramark_spark.report.wording import command

    values = context.params | ({} if version is None else {"version": version, "timestamp": None})
    subject = ""
    options: dict[str, object] = {}
    for parameter in context.command.params:
        value = values.get(str(parameter.name))
        if isinstance(parameter, click.Argument):
            subject = str(value)
        elif value is False and parameter.secondary_opts:
            options[parameter.secondary_opts[0].removeprefix("--")] = True
        elif parameter.name not in _NOT_REPEATED and (
            value != parameter.default or parameter.name == "false_alarm"
        ):
            options[parameter.opts[0].removeprefix("--")] = value
    return command(str(context.command.name), subject, options)
