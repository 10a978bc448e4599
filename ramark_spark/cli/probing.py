"""The commands that examine a trained model: probe and trace-model."""

from typing import Any

import click

from ramark_spark.cli.options import false_alarm_option, json_option, read_options, registry_option, together
from ramark_spark.cli.output import show
from ramark_spark.cli.reporting import report_options, run_and_report

_about_a_source = together(
    click.argument("source"),
    registry_option,
    click.option("--target", required=True, metavar="COLUMN", help="The column that the suspect predicts."),
)


@click.command()
@_about_a_source
@click.option("--out", required=True, metavar="TABLE", help="A new table for the questions.")
@click.option(
    "--rows",
    type=int,
    metavar="N",
    help="The most questions.  [default: 10,000 for each recipient of a release, 50,000 of a table]",
)
@click.option(
    "--owner",
    "owners",
    multiple=True,
    metavar="NAME",
    help="Ask only about this recipient's releases. Repeatable.",
)
@click.option(
    "--include",
    multiple=True,
    metavar="COLUMN",
    help="Fill in this unmarked column of a table too. Repeatable.",
)
@read_options
@json_option
def probe(as_json: bool, **options: Any) -> None:
    """Write questions for a suspect model to answer.

    SOURCE is the table that was marked, or the model file that was released from.
    """
    from ramark_spark.jobs.probing.probe import probe

    show(probe(**options), as_json)


@click.command("trace-model")
@_about_a_source
@click.option("--answers", required=True, metavar="TABLE", help="The questions, with a column 'prediction'.")
@false_alarm_option
@report_options
@read_options
@json_option
def trace_model(answers: str, report: str | None, overwrite: bool, as_json: bool, **options: Any) -> None:
    """Say whose copy a model was trained on, from its answers."""
    from ramark_spark.jobs.probing.trace_model import trace_model

    run_and_report(lambda: trace_model(answers, **options), report, overwrite, as_json)
