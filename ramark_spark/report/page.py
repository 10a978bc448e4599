"""A result as a whole page or as a notebook's output, and where a page may be written."""

import os
from collections.abc import Iterable
from datetime import UTC, datetime
from importlib.resources import files
from typing import Any

from ramark_spark.errors import RamarkError
from ramark_spark.lake.result import ScanResult
from ramark_spark.registry import Registry
from ramark_spark.registry.places import refuse_overlap
from ramark_spark.report import wording
from ramark_spark.report.markup import Content, Html, tag
from ramark_spark.report.scanning import scan_report
from ramark_spark.report.tracing import detection_report, trace_report
from ramark_spark.results import TraceResult
from ramark_spark.schemes.sinusoid.paper.algorithm1 import Detection
from ramark_spark.tables import storage
from ramark_spark.tables.options import StorageOptions
from ramark_spark.version import __version__

_HEAD = Html(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    """<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">"""
)


def check_destination(
    path: storage.Location,
    overwrite: bool,
    storage_options: StorageOptions = None,
    inputs: Iterable[str | None] = (),
) -> None:
    """Raise now what would stop a report from being written after the work."""
    place = storage.absolute(path)
    if entry := storage.stat(place, storage_options):
        if entry.is_folder:
            raise RamarkError(f"{storage.display(path)} is a folder. Name a file, such as report.html.")
        if any(
            given and os.path.realpath(storage.absolute(given)) == os.path.realpath(place) for given in inputs
        ):
            raise RamarkError(f"The report would replace its own input {path}. Write it somewhere else.")
        if not overwrite:
            raise storage.already_exists(path)
    storage.check_permission(place, storage.display(path))


def render(
    result: Any,
    path: storage.Location | None = None,
    *,
    registry: storage.Location | Registry | None = None,
    command: str | None = None,
    overwrite: bool = False,
    storage_options: StorageOptions = None,
    secret: str | bytes | None = None,
    spark: Any = None,
) -> str:
    """The page, which is also written to `path` if there is one.

    Args:
        registry: the one that was traced against. The page then lists the named owners' releases.
        command: what repeats the result, if the result itself does not say enough.
    """
    opened = None
    if registry is not None:
        opened = Registry.open(registry, secret=secret, storage_options=storage_options, spark=spark)
        if path is not None:
            refuse_overlap(path, opened.name, spark)
    title, contents = _contents(result, opened, command)
    made = (
        f"Made by ramark-spark {__version__} on {datetime.now(UTC):%Y-%m-%d at %H:%M} UTC. It holds no key."
    )
    head = tag("head", _HEAD, tag("title", title), _style("body{margin:0;background:#fff}"))
    body = tag("body", tag("main.ramark", contents, tag("footer", made)))
    page = f"<!doctype html>\n{tag('html', head, body, lang='en').source}\n"
    if path is not None:
        storage.write_bytes(path, page.encode(), storage_options, overwrite=overwrite)
    return page


def fragment(result: Any) -> str:
    """Return the report as a notebook's output. Its styles reach nothing outside it."""
    return tag("div.ramark", _style(), _contents(result, None, None)[1]).source


def _style(more: str = "") -> Html:
    return tag("style", Html(files(__package__).joinpath("style.css").read_text("utf-8") + more))


def _contents(result: Any, registry: Registry | None, command: str | None) -> tuple[str, list[Content]]:
    if isinstance(result, TraceResult):
        named = [match.owner for match in result.matches]
        releases = registry.releases().where(owner=named).to_pylist() if registry else None
        if command is None and registry is not None and not result.target:
            command = _trace_command(result, registry)
        return f"Trace report: {result.verdict.replace('_', ' ')}", trace_report(result, releases, command)
    if isinstance(result, Detection):
        return "Detection report", detection_report(result, command)
    if isinstance(result, ScanResult):
        return "Scan report", scan_report(result)
    from ramark_spark.report.auditing import audit_report  # It loads SciPy's statistics; tracing does not.

    return "Audit report", audit_report(result, command)


def _trace_command(result: TraceResult, registry: Registry) -> str:
    """Return the command that repeats a trace. It says TABLE for a frame in memory, which has no name."""
    is_stored = not storage.is_local(result.table) or result.table.startswith("catalog:")
    given = {c.suspect: c.original for finding in result.findings for c in finding.columns if c.by == "given"}
    options = {
        "registry": registry.name,
        "false-alarm": result.false_alarm,
        "version-as-of": result.version,
        "column": given,
    }
    return wording.command(
        "trace", result.table if is_stored or storage.exists(result.table) else "TABLE", options
    )
