"""The mark command."""

from typing import Any

import click

from ramark_spark.cli.generating import digits_option, mode_options, out_option, write_mode
from ramark_spark.cli.options import json_option, read_options, registry_option, together
from ramark_spark.cli.output import show

size_options = together(
    click.option(
        "--share",
        type=float,
        metavar="SHARE",
        help="Withhold at most this share of the rows.  [default: 0.1]",
    ),
    click.option(
        "--tolerance",
        type=float,
        metavar="DEVIATIONS",
        help="Nudge a number by at most so many of its column's standard deviations, and by at most this "
        "share of itself.  [default: 0.05]",
    ),
    click.option(
        "--protect", multiple=True, metavar="COLUMN", help="Keep a column out of the mark. Repeatable."
    ),
    click.option(
        "--move", multiple=True, metavar="COLUMN", help="Nudge this column of numbers too. Repeatable."
    ),
)


@click.command()
@click.argument("table")
@registry_option
@click.option("--owner", required=True, metavar="NAME", help="The registered recipient.")
@out_option
@click.option(
    "--method", default="withhold", metavar="withhold|nudge", help="Leave rows out, or move numbers a little."
)
@click.option("--engine", metavar="local|spark", help="Where the rows are marked.  [default: local]")
@size_options
@digits_option
@click.option("--rule", "rules", multiple=True, metavar="RULE", help="A rule that nudging keeps. Repeatable.")
@click.option("--no-learned-rules", is_flag=True, help="Keep only the rules that --rule declares.")
@click.option("--name", metavar="NAME", help="The data set's name in verdicts.  [default: the table's]")
@click.option("--require-traceable", is_flag=True, help="Write nothing if the mark is too weak to trace.")
@mode_options
@read_options
@json_option
def mark(
    table: str,
    mode: str | None,
    overwrite: bool,
    no_learned_rules: bool,
    no_digits: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Copy a table's real rows with one owner's mark."""
    mode = write_mode(mode, overwrite)
    from ramark_spark.jobs.mark import mark

    show(mark(table, mode=mode, learn_rules=not no_learned_rules, digits=not no_digits, **options), as_json)
