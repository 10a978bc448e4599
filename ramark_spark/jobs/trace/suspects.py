"""What the user named, opened as one suspect or, if it is a file of several tables, as many."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

from ramark_spark.engines.local_suspect import LocalSuspect
from ramark_spark.engines.suspect import Suspect
from ramark_spark.errors import RamarkError, TableError
from ramark_spark.jobs.trace.folder import FolderFiles
from ramark_spark.jobs.trace.pools import Shape, find_pools, followers
from ramark_spark.tables import limits, storage
from ramark_spark.tables.base import sampled_rows
from ramark_spark.tables.catalog.session import is_spark_frame
from ramark_spark.tables.containers.contents import WHOLE, Contents
from ramark_spark.tables.containers.leftovers import cells_could_hold_rows
from ramark_spark.tables.containers.scratch import Scratch, plain_text
from ramark_spark.tables.containers.sources import StackedSource
from ramark_spark.tables.delta.files import is_delta
from ramark_spark.tables.folders import UnfinishedError, table_parts
from ramark_spark.tables.formats import Part
from ramark_spark.tables.options import ReadOptions
from ramark_spark.tables.source import TableSource, open_contents, open_table, open_worded
from ramark_spark.tracing.forms.packed import leaves, unpack
from ramark_spark.tracing.matched import SAMPLE_CELLS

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
    members: dict[str, list[str]] = field(default_factory=dict)
    """These are the labels of each stack's parts."""
    files: dict[str, Part] = field(default_factory=dict)
    """If `WHOLE` is a folder, these are its files. A leak in one of them may not show in the whole."""
    followers: dict[str, list[str]] = field(default_factory=dict)
    """These are the members that take over each stack's column matching."""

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
def open_suspects(
    table: Any, options: ReadOptions, engine: str | None, spark: Any, contents: Contents | None = None
) -> Iterator[Suspects]:
    """Open a table as its suspects. Whatever was unpacked is removed when the block ends.

    `contents` are the table's, if they were opened before.
    """
    with ExitStack() as opened:
        if contents:
            opened.callback(contents.scratch.close)
        whole = _whole(table, options, engine, spark)
        is_folder = (whole is None or whole.version is None) and _is_folder(table, options)
        files: list[Part] = []
        if is_folder:
            whole, contents, files = _open_folder(os.fspath(table), options, whole, contents, opened)
        elif whole:
            contents = Contents(whole.name, Scratch(whole.name, 0))
        elif contents is None:
            contents = open_contents(table, options)
            opened.callback(contents.scratch.close)
        if whole:
            with suppress(TableError):  # Its examination meets the fault again.
                opened.callback(contents.adopt(WHOLE, open_worded(_rows_at_hand(whole), options)))
        members = find_pools(shapes := _shapes(contents))
        stacks = {
            label: StackedSource(f"{contents.name}!{label}", [contents.tables[each] for each in own])
            for label, own in members.items()
        }
        parts, stacked = (
            {label: open_suspect(source, options, engine, spark) for label, source in sources.items()}
            for sources in (contents.tables, stacks)
        )
        parts = {WHOLE: whole, **parts} if whole else parts
        root = storage.join(storage.absolute(table), "") if files else ""
        alone = {file.uri.removeprefix(root): file for file in files if WHOLE in parts}
        following = {label: followers(own, shapes) for label, own in members.items()}
        yield Suspects(
            contents.name, parts, stacked, contents.unreadable, contents.ignored, members, alone, following
        )


def _rows_at_hand(suspect: Suspect) -> TableSource:
    """Return a table's rows or, if Spark holds them, the sample that its test draws anyway."""
    if isinstance(suspect, LocalSuspect):
        return suspect.source
    source = open_table(suspect.sample(SAMPLE_CELLS)[0])
    source.name = suspect.name
    return source


def _is_folder(table: Any, options: ReadOptions) -> bool:
    if not isinstance(table, str | os.PathLike) or needs_spark(table):
        return False
    try:
        entry = storage.stat(table, options.storage_options)
    except RamarkError:  # Only Spark reaches the folder, and it reads all that is in it.
        return False
    return bool(entry and entry.is_folder)


def _open_folder(
    folder: str, options: ReadOptions, whole: Suspect | None, contents: Contents | None, opened: ExitStack
) -> tuple[Suspect | None, Contents, list[Part]]:
    """Open a folder's table and the files beside it or, if it is not one table, each of its files.

    Return `whole` if it stands, the other tables, and the files of the folder's table to test one by one.
    """
    name, fault = storage.display(folder), None
    options.refuse_travel(name)
    try:
        own = table_parts(folder, options.storage_options)
        is_small = sum(part.size for part in own) <= limits.MAX_UNPACKED_BYTES
        if whole:
            contents = None
        else:
            contents = contents or open_contents(folder, options)
            opened.callback(contents.scratch.close)
            for source in contents.tables.values() if is_small else ():
                _ = source.schema  # which shows whether the files can be read as one
    except UnfinishedError:
        raise
    except TableError as error:
        own, is_small, whole, contents, fault = [], False, None, None, error
    contents = contents or Contents(name, Scratch(name, 0))
    FolderFiles(folder, options, contents, opened).add_all_but({part.uri for part in own})
    if fault and not contents.tables:
        raise fault
    return whole, contents, own if is_small and len(own) > 1 else []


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


def _shapes(contents: Contents) -> dict[str, Shape]:
    """Learn the tables' columns. Any that prove unreadable move to `unreadable`."""
    shapes = {}
    for label, source in list(contents.tables.items()) if len(contents.tables) > 1 else ():
        try:
            shapes[label] = Shape.of(source)
        except TableError as error:
            contents.unreadable[label] = str(error)
            del contents.tables[label]
    return shapes
