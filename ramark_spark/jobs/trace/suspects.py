"""What the user named, opened as one suspect or, if it is a file of several tables, as many."""

import os
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

from ramark_spark.engines.local_suspect import LocalSuspect
from ramark_spark.engines.suspect import Suspect
from ramark_spark.errors import RamarkError, TableError
from ramark_spark.tables import storage
from ramark_spark.tables.base import sampled_rows
from ramark_spark.tables.catalog.session import is_spark_frame
from ramark_spark.tables.containers.contents import WHOLE, Contents
from ramark_spark.tables.containers.leftovers import cells_could_hold_rows, file_could_hold_rows
from ramark_spark.tables.containers.scratch import plain_text
from ramark_spark.tables.containers.sources import StackedSource
from ramark_spark.tables.delta.files import is_delta
from ramark_spark.tables.folders import stray_files
from ramark_spark.tables.formats import Part, decompressed
from ramark_spark.tables.options import ReadOptions
from ramark_spark.tables.pieces import DAMAGED
from ramark_spark.tables.source import TableSource, open_contents, open_table
from ramark_spark.tracing.forms.packed import leaves, unpack

_JUDGED_CELLS = 1 << 16
_JUDGED_ROWS = 1000


@dataclass(frozen=True)
class Suspects:
    """These are a file's suspects, by the label of a sheet, member or table. `WHOLE` is the table itself."""

    name: str
    parts: dict[str, Suspect]
    stacks: dict[str, Suspect] = field(default_factory=dict)
    """Parts with the same columns, together: a leak may be cut into pieces that are each too small."""
    unreadable: dict[str, str] = field(default_factory=dict)
    ignored: dict[str, str] = field(default_factory=dict)

    @property
    def version(self) -> int | None:
        return self.parts[WHOLE].version if WHOLE in self.parts else None


def needs_spark(table: Any) -> bool:
    return is_spark_frame(table) or (isinstance(table, str) and table.startswith("catalog:"))


def open_suspect(table: Any, options: ReadOptions, engine: str | None = None, spark: Any = None) -> Suspect:
    _check_engine(engine)
    if engine == "spark" or needs_spark(table):
        from ramark_spark.engines.spark.suspect import open_spark_suspect

        return open_spark_suspect(table, options, spark)
    return LocalSuspect(open_table(table, options))


@contextmanager
def open_suspects(table: Any, options: ReadOptions, engine: str | None, spark: Any) -> Iterator[Suspects]:
    """Open a table as its suspects. Whatever was unpacked is removed when the block ends."""
    if (whole := _whole(table, options, engine, spark)) is not None:
        strays = {} if whole.version is not None else _unread_strays(table, options)
        yield Suspects(whole.name, {WHOLE: whole}, unreadable=strays)
        return
    contents = open_contents(table, options)
    try:
        parts, stacks = (
            {label: open_suspect(source, options, engine, spark) for label, source in sources.items()}
            for sources in (contents.tables, _stacks(contents))
        )
        unreadable = contents.unreadable | _unread_strays(table, options)
        yield Suspects(contents.name, parts, stacks, unreadable, contents.ignored)
    finally:
        contents.scratch.close()


def unread_columns(label: str, suspect: Suspect) -> dict[str, str]:
    """The reason, for each column of a part that matched nothing whose cells could be rows themselves."""
    table, _ = suspect.sample(_JUDGED_CELLS)
    table = table.take(sampled_rows(table.num_rows, _JUDGED_ROWS))
    unread = {}
    for name, column in zip(table.column_names, table.columns, strict=True):
        # What tracing unpacks has been understood, down to these plain values.
        for values in unpack(column, [path[1:] for path in leaves((name,), column)]).values():
            is_text = "string" in str(values.type) or "binary" in str(values.type)
            if is_text and cells_could_hold_rows(list(map(plain_text, values.drop_null().to_pylist()))):
                unread[f"{label} (column {name[:60]})".lstrip()] = (
                    f"{suspect.name} has cells in its column {name[:60]!r} that could be rows of their own."
                )
    return unread


def _unread_strays(table: Any, options: ReadOptions) -> dict[str, str]:
    """The reason, for each file in a folder that could hold rows and is no part of its table."""
    if not isinstance(table, str | os.PathLike) or needs_spark(table):
        return {}
    try:
        strays = stray_files(os.fspath(table), options.storage_options)
    except RamarkError:  # Only Spark reaches the folder, and it reads all that is in it.
        return {}
    unread = {}
    for part in strays:
        name = storage.display(part.uri)
        with (
            suppress(TableError),
            storage.failures("read", name, None, DAMAGED),
            decompressed(part) as stream,
        ):
            if not file_could_hold_rows(stream):
                continue
        label = part.uri.removeprefix(storage.join(storage.absolute(table), ""))
        unread[label] = f"{name} could hold rows, and is no part of the folder's table. Scan the folder."
    return unread


def _check_engine(engine: str | None) -> None:
    if engine not in (None, "local", "spark"):
        raise RamarkError(f"the engine for tracing is local or spark, not {engine!r}")


def _whole(table: Any, options: ReadOptions, engine: str | None, spark: Any) -> Suspect | None:
    """Open a table as one suspect, or return None for plain files, which may hold several tables."""
    _check_engine(engine)
    if isinstance(table, Part):
        return None
    if not isinstance(table, str | os.PathLike) or needs_spark(table):
        return open_suspect(table, options, engine, spark)
    if engine != "spark":
        return open_suspect(table, options) if is_delta(table, options.storage_options) else None
    # Spark goes first, as it may reach what this process cannot.
    try:
        suspect = open_suspect(table, options, engine, spark)
    except TableError:
        if not storage.exists(table, options.storage_options) or is_delta(table, options.storage_options):
            raise
        return None
    return None if isinstance(suspect, LocalSuspect) else suspect


def _stacks(contents: Contents) -> dict[str, TableSource]:
    """Stack the tables that have the same columns. Any that prove unreadable move to `unreadable`."""
    alike = defaultdict(list)
    for label, source in list(contents.tables.items()) if len(contents.tables) > 1 else ():
        try:
            alike[frozenset(source.schema.names)].append(label)
        except TableError as error:
            contents.unreadable[label] = str(error)
            del contents.tables[label]
    stacks: dict[str, TableSource] = {}
    for labels in alike.values():
        if len(labels) > 1:
            label = f"{labels[0]} and {len(labels) - 1:,} more with the same columns"
            stacks[label] = StackedSource(f"{contents.name}!{label}", [contents.tables[n] for n in labels])
    return stacks
