"""Options that several commands share. Their values are judged by the jobs, as a Python caller's are."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

Function = TypeVar("Function", bound=Callable[..., Any])


def together(*options: Callable[[Any], Any]) -> Callable[[Function], Function]:
    def decorate(command: Function) -> Function:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def pairs_option(
    flag: str, name: str, *, metavar: str, help: str, equals_in_value: bool = False
) -> Callable[[Function], Function]:
    """A repeatable KEY=VALUE option that arrives as a dict, or as None when it is not given."""

    def parse(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> dict[str, str] | None:
        pairs: dict[str, str] = {}
        for text in given:
            key, equals, value = text.partition("=") if equals_in_value else text.rpartition("=")
            if not (key and equals):
                raise click.BadParameter(f"write it as {metavar}.")  # not echoed: it may be a credential
            if pairs.setdefault(key, value) != value:
                raise click.BadParameter(f"{key!r} is given twice, with different values.")
        return pairs or None

    return click.option(
        flag, name, metavar=metavar, multiple=True, callback=parse, help=f"{help} Repeatable."
    )


def _number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


strength_option = click.option(
    "--strength",
    type=_number_or_name,
    metavar="ALPHA",
    help="A number, 'strong' (2.5 times the default) or 'extreme' (6 times).  [default: the model's]",
)

target_option = click.option(
    "--target",
    metavar="COLUMN",
    help="Spare the column that recipients will predict, and mark as strongly as 1% of that score allows.",
)
ends_option = click.option(
    "--no-ends", is_flag=True, help="Leave the ends of ranges uncut, for recipients who study extremes."
)

json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as one JSON object.")

registry_option = click.option(
    "--registry", required=True, metavar="DIR", help="The registry's folder or URI."
)

seed_option = click.option(
    "--seed", type=int, default=0, metavar="N", help="The same seed repeats the result."
)

overwrite_option = click.option("--overwrite", is_flag=True, help="Replace the output if it exists.")

false_alarm_option = click.option(
    "--false-alarm",
    type=float,
    default=1e-6,
    metavar="RATE",
    help="The accepted chance of naming an innocent owner.",
)

storage_option: Callable[[Any], Any] = pairs_option(
    "--storage-option",
    "storage_options",
    metavar="KEY=VALUE",
    help="An object store's setting, such as AWS_REGION. Keep credentials in the environment.",
    equals_in_value=True,
)

# These parameters are named after the fields of ReadOptions, so a command passes them straight on.
text_options = together(
    click.option("--encoding", metavar="NAME", help="A text file's encoding, such as cp1252."),
    click.option("--delimiter", metavar="CHAR", help="A text file's field separator."),
    click.option("--header/--no-header", default=None, help="Whether the first row names the columns."),
    click.option("--sheet", metavar="NAME", help="One sheet, member or table of a file that has several."),
)

spelling_options = together(
    text_options,
    click.option("--decimal", metavar="CHAR", help="The decimal mark: '.' or ','."),
    click.option("--date-order", metavar="dmy|mdy|ymd", help="How to read a date such as 01/02/2024."),
)

read_options = together(
    spelling_options,
    click.option("--version-as-of", "version", type=int, metavar="N", help="A Delta table's version."),
    click.option("--timestamp-as-of", "timestamp", metavar="TIME", help="A Delta table as it was then."),
    storage_option,
)
