"""Running a checkout's code in a process of its own, and counting its processor time."""

import os
import subprocess
import sys
from collections.abc import Callable
from functools import wraps
from pathlib import Path

import click

from benchmarks.harness import Harness, children_seconds


def beside_a_checkout(main: Callable[..., None]) -> Callable[..., None]:
    """Give a benchmark the option --before, which only a report can do without."""

    @click.option(
        "--before",
        type=click.Path(exists=True, file_okay=False, path_type=Path, resolve_path=True),
        help="A checkout of the earlier version.",
    )
    @wraps(main)
    def checked(harness: Harness, before: Path | None, **options: object) -> None:
        if not before and not harness.report_only:
            raise click.UsageError("Give --before, or --report to print what is stored.")
        main(harness, before=before, **options)

    return checked


def python(checkout: Path, *arguments: object, **variables: str) -> tuple[float, str]:
    """Return the processor-seconds that it took, and what it printed."""
    line, before = [sys.executable, *map(str, arguments)], children_seconds()
    environment = os.environ | variables | {"PYTHONPATH": str(checkout)}
    printed = subprocess.check_output(line, cwd=checkout, env=environment, text=True)
    return children_seconds() - before, printed


def command(checkout: Path, *arguments: object) -> tuple[float, str]:
    return python(checkout, "-m", "ramark_spark", *arguments)
