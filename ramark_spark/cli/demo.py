"""The demo command."""

from functools import partial
from typing import Any

import click

from ramark_spark.cli.options import json_option, read_options
from ramark_spark.cli.output import FAULT, say, show


@click.command()
@click.argument("table", required=False)
@click.option(
    "--dir", "folder", metavar="DIR", help="Keep the files here; in a new subfolder if it holds any."
)
@click.option("--distributed", is_flag=True, help="Release with Ray and trace with Spark.")
@read_options
@json_option
def demo(table: str | None, folder: str | None, as_json: bool, **options: Any) -> int:
    """Mark, release, leak and trace, on a simulated table or yours."""
    from ramark_spark.jobs.demo import demo

    show(result := demo(table, folder, narrate=partial(say, err=as_json), **options), as_json)
    return FAULT if any(case.is_wrong for case in result.cases) else 0
