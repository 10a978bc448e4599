"""The commands that make things: fit, sample and release."""

from typing import Any

import click

from ramark_spark.cli.options import (
    ends_option,
    json_option,
    overwrite_option,
    pairs_option,
    read_options,
    registry_option,
    seed_option,
    storage_option,
    strength_option,
    target_option,
    together,
)
from ramark_spark.cli.output import show

out_option = click.option(
    "--out",
    required=True,
    metavar="TABLE",
    help="A path whose suffix picks the format (none is Delta), or catalog:NAME.",
)
mode_options = together(
    click.option("--mode", metavar="create|append|overwrite", help="If the table exists.  [default: create]"),
    overwrite_option,
)
digits_option = click.option(
    "--no-digits", is_flag=True, help="Leave the last digits unmarked. Naming an owner then takes more rows."
)
_sampling_options = together(
    click.option("--rows", type=int, required=True, metavar="N", help="How many rows to make."),
    out_option,
    click.option("--where", metavar="CONDITION", help='Make only rows of this segment, such as "age >= 30".'),
    seed_option,
    click.option("--engine", default="local", metavar="local|ray", help="Where the rows are sampled."),
    click.option(
        "--actors", type=int, metavar="N", help="Ray actors.  [default: one for each CPU or GPU used]"
    ),
    click.option("--device", default="auto", metavar="auto|cpu|cuda", help="The processors that sample."),
    mode_options,
    storage_option,
    json_option,
)


@click.command()
@click.argument("table")
@click.option("--out", required=True, metavar="MODEL", help="The model file to write.")
@seed_option
@click.option("--steps", type=int, metavar="N", help="Training steps.  [default: chosen from the table]")
@click.option("--name", metavar="NAME", help="The data set's name in verdicts.  [default: the table's]")
@pairs_option(
    "--role",
    "roles",
    metavar="COLUMN=ROLE",
    help="Override a column's role: numeric, category, identifier, text, personal, public or drop.",
)
@click.option(
    "--rule",
    "rules",
    multiple=True,
    metavar="RULE",
    help='A rule to keep, such as "start <= end". Repeatable.',
)
@click.option("--no-learned-rules", is_flag=True, help="Keep only the rules that --rule declares.")
@click.option(
    "--keep-out", multiple=True, metavar="COLUMN", help="Keep a column out of the mark. Repeatable."
)
@click.option("--distil", is_flag=True, help="Fit for up to twice as long, so that releases are much faster.")
@overwrite_option
@read_options
@json_option
def fit(table: str, out: str, no_learned_rules: bool, as_json: bool, **options: Any) -> None:
    """Fit a model to a private table."""
    from ramark_spark.jobs.fit import fit

    show(fit(table, out, learn_rules=not no_learned_rules, **options), as_json)


@click.command()
@click.argument("model")
@_sampling_options
def sample(model: str, out: str, mode: str | None, overwrite: bool, as_json: bool, **options: Any) -> None:
    """Sample an unmarked table. It cannot be traced, so do not hand it out."""
    mode = write_mode(mode, overwrite)
    from ramark_spark.jobs.sample import sample

    show(sample(model, out=out, mode=mode, **options), as_json)


@click.command()
@click.argument("model")
@registry_option
@click.option("--owner", required=True, metavar="NAME", help="The registered recipient.")
@click.option("--scheme", default="spread", metavar="spread|sinusoid", help="The kind of mark.")
@strength_option
@target_option
@digits_option
@ends_option
@click.option("--require-traceable", is_flag=True, help="Write nothing if the mark is too weak to trace.")
@_sampling_options
def release(
    model: str,
    mode: str | None,
    overwrite: bool,
    no_digits: bool,
    no_ends: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Sample a table that carries one owner's mark."""
    mode = write_mode(mode, overwrite)
    from ramark_spark.jobs.release import release

    show(release(model, mode=mode, digits=not no_digits, ends=not no_ends, **options), as_json)


def write_mode(mode: str | None, overwrite: bool) -> str:
    if overwrite and mode not in (None, "overwrite"):
        raise click.UsageError(f"--overwrite contradicts --mode {mode}; give one of them.")
    if mode is not None:
        return mode
    return "overwrite" if overwrite else "create"
