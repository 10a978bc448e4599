"""The demo's checks, its folder and its report. Its two parts go through the functions that users call."""

import itertools
import os
import secrets
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pyarrow as pa

from ramark_spark.engines.ray.cluster import require_ray
from ramark_spark.errors import RamarkError, TableError
from ramark_spark.jobs.demo.real_rows import leak_real_rows
from ramark_spark.jobs.demo.result import DemoResult
from ramark_spark.jobs.demo.stage import OWNERS, Scale, Stage
from ramark_spark.jobs.demo.synthetic_rows import leak_synthetic_rows
from ramark_spark.jobs.demo_table import simulated_loans
from ramark_spark.jobs.fit import FEWEST_ROWS
from ramark_spark.printable import counted
from ramark_spark.tables import storage
from ramark_spark.tables.catalog.session import get_spark
from ramark_spark.tables.options import ReadOptions
from ramark_spark.tables.source import open_table
from ramark_spark.tables.write.target import write_table

SIMULATED = Scale(rows=2000, steps=50)
OWN = Scale(rows=10_000, steps=200)
"""A user's table may be narrow or hard to learn, so it gets more of both."""


def demo(
    table: Any = None,
    folder: storage.Location | None = None,
    *,
    distributed: bool = False,
    narrate: Callable[[str], object] = print,
    **read_options: Any,
) -> DemoResult:
    """Give real rows to one of 100,000 owners and synthetic rows to another, and trace what they leak.

    Args:
        table: the private table, of which up to 10,000 rows are used. By default a simulated one.
        folder: keep the files here, or in a new folder inside it if it holds anything. The registries then
            belong to your secret, like any other. By default no secret is touched, and only the report is
            kept, as a temporary file.
        distributed: release with Ray, and trace with Spark.
        narrate: is given the text of each step as it happens.

    Returns:
        A `DemoResult`, with the verdict on each leak, the steps that do not apply, and the report's path.

    Raises:
        TableError: the table cannot be read, or can be neither marked nor fitted.

    Example:
        >>> ramark.demo("absent.csv")
        Traceback (most recent call last):
        ramark_spark.errors.TableError: ...absent.csv...
    """
    started = time.monotonic()
    options = ReadOptions.from_keywords(read_options)
    # A bad table is refused before anything is made.
    private, opening = _simulated() if table is None else _sampled(table, options)
    name, scale = ("loans", SIMULATED) if table is None else (storage.default_name(table), OWN)
    if distributed:
        require_ray()
        get_spark()
    with _workspace(folder) as place:
        is_kept = folder is not None
        secret = None if is_kept else secrets.token_hex(32)
        stage = Stage(private, name, scale, options.date_order, place, secret, distributed, narrate)
        narrate(opening)
        if is_kept and table is None:
            write_table(private, place / "loans.parquet")
        leak_real_rows(stage)
        leak_synthetic_rows(stage)
        report = _report(stage, is_kept)
    seconds = time.monotonic() - started
    return DemoResult(stage.cases, OWNERS, str(place) if is_kept else None, seconds, report, stage.skipped)


def _simulated() -> tuple[pa.Table, str]:
    # The time of a fit and of each trace grows with the pairs of columns.
    loans = simulated_loans(SIMULATED.rows).drop_columns(["loan_id", "region", "years_employed", "defaulted"])
    return loans, f"Your private table has {len(loans):,} simulated loans, in {loans.num_columns} columns."


def _sampled(table: Any, options: ReadOptions) -> tuple[pa.Table, str]:
    sample, rows = open_table(table, options).sample(OWN.rows)
    if rows < FEWEST_ROWS:
        raise TableError(f"The table has {counted(rows, 'row')}, and a mark needs at least {FEWEST_ROWS}.")
    used = f" The demo uses a random {len(sample):,} of the rows." if len(sample) < rows else ""
    return sample, f"Your private table has {rows:,} rows and {counted(sample.num_columns, 'column')}.{used}"


def _report(stage: Stage, is_kept: bool) -> str | None:
    """Write the page of the last leak that was named. It holds no row and no key, so it may stay behind."""
    if stage.last_match is None:
        return None
    found, registry = stage.last_match
    if is_kept:
        found.to_html(path := str(stage.place / "report.html"), registry=registry)
        return path
    # No command could repeat the trace, since its table and its secret are gone.
    page = found.to_html(registry=registry, secret=stage.secret, command="")
    descriptor, path = tempfile.mkstemp(prefix="ramark-demo-", suffix=".html")
    with os.fdopen(descriptor, "w", encoding="utf-8") as file:
        file.write(page)
    return path


@contextmanager
def _workspace(folder: storage.Location | None) -> Iterator[Path]:
    if folder is None:
        with tempfile.TemporaryDirectory(prefix="ramark-demo-") as temporary:
            yield Path(temporary)
        return
    if not storage.is_local(folder):
        raise RamarkError("The demo keeps its files on this machine. Give --dir a local folder.")
    parent = Path(storage.absolute(folder))
    if parent.exists() and not parent.is_dir():
        raise RamarkError(f"{folder} is a file. Give --dir a folder.")
    parent.mkdir(parents=True, exist_ok=True)
    yield _new_folder(parent) if any(parent.iterdir()) else parent


def _new_folder(parent: Path) -> Path:
    for number in itertools.count(2):
        with suppress(FileExistsError):
            (folder := parent / f"demo-{number}").mkdir()
            break
    return folder
