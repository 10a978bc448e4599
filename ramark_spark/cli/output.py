"""What commands print. Results go to standard output, notices to standard error."""

import codecs
import json
import logging
import math
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from itertools import islice
from typing import Any, Protocol

import click

from ramark_spark.printable import printable

FAULT, BAD_INPUT, INTERRUPTED = 1, 2, 130
"""Exit statuses."""
_LINES_AT_ONCE = 4096


class Result(Protocol):
    """A command prints a result: `to_dict` as JSON, or `str(result)` as its account in plain words."""

    def to_dict(self) -> dict[str, Any]: ...


def one_line(text: str) -> str:
    return printable(re.sub(r"\s*\n\s*", " ", text.strip()))


def say(text: str, *, err: bool = False) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    if codecs.lookup(encoding).name == "ascii":  # an unset locale, where click writes UTF-8
        encoding = "utf-8"
    click.echo(printable(text).encode(encoding, "backslashreplace").decode(encoding), err=err)


def show(result: Result, as_json: bool) -> None:
    if as_json:
        show_json(result.to_dict())
    else:
        say(str(result))


def show_json(value: Mapping[str, Any]) -> None:
    click.echo(json.dumps(_for_json(value), indent=2))


def show_lines(lines: Iterable[str]) -> None:
    remaining = iter(lines)
    while some := list(islice(remaining, _LINES_AT_ONCE)):
        say("\n".join(some))


def show_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    cells = [[one_line(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    show_lines("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


class NoticeHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        click.echo(f"Note: {one_line(record.getMessage())}", err=True)


def _for_json(value: Any) -> Any:
    """Turn dates into text, and NaN and infinity into null, since JSON has none of them."""
    if isinstance(value, Mapping):
        return {key: _for_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_for_json(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value.isoformat() if isinstance(value, date) else value
