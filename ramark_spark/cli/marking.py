"""The mark command."""

from typing import Any

import click

from ramark_spark.cli.generating import digits_option, out_option, write_mode
from ramark_spark.cli.options import json_option, overwrite_option, read_options, registry_option, together
from ramark_spark.cli.output import say, show, show_json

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
@click.option(
    "--owner",
    multiple=True,
    metavar="NAME",
    help="A registered recipient. Repeatable, with {owner} in --out.",
)
@click.option("--owners", "owners_file", metavar="FILE", help="A file of recipients, one name a line.")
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
@click.option(
    "--key",
    multiple=True,
    metavar="COLUMN",
    help="A column by which rows are known again. Repeatable.  [default: found]",
)
@click.option(
    "--unit",
    multiple=True,
    metavar="COLUMN",
    help="Rows with the same value here share their fate. Repeatable. Of related tables, the one that "
    "loses rows.",
)
@click.option(
    "--link",
    multiple=True,
    callback=lambda context, option, links: links or None,
    metavar="CHILD.COLUMN=PARENT.COLUMN",
    help="A foreign key among the tables of a folder, database or schema. With nothing after the =, it "
    "switches a declared one off. Repeatable.",
)
@click.option("--require-traceable", is_flag=True, help="Write nothing if the mark is too weak to trace.")
@click.option(
    "--mode", metavar="create|append|overwrite|merge", help="If the table exists.  [default: create]"
)
@overwrite_option
@read_options
@json_option
def mark(
    table: str,
    owner: tuple[str, ...],
    owners_file: str | None,
    mode: str | None,
    overwrite: bool,
    no_learned_rules: bool,
    no_digits: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Copy a table's real rows, with a mark for each owner."""
    mode = write_mode(mode, overwrite)
    if not owner and owners_file is None:
        raise click.UsageError("Missing option '--owner'. Give a NAME, or --owners FILE.")
    from ramark_spark.jobs.mark import mark
    from ramark_spark.tables.names import read_names
    from ramark_spark.tables.options import ReadOptions

    names = list(owner)
    if owners_file is not None:
        names += read_names(owners_file, ReadOptions(storage_options=options["storage_options"]))
    results = mark(
        table, owner=names, mode=mode, learn_rules=not no_learned_rules, digits=not no_digits, **options
    )
    if len(owner) == 1 and owners_file is None:
        show(results[0], as_json)
    elif as_json:
        show_json({"copies": [result.to_dict() for result in results]})
    else:
        say("\n\n".join(map(str, results)))
