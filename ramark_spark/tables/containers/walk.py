"""Sorting everything under a folder into tables and the rest. No file goes unaccounted for."""

import os
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from fnmatch import fnmatchcase

from ramark_spark.errors import RamarkError
from ramark_spark.tables import storage
from ramark_spark.tables.containers.delta_log import LOG_FILE, LOG_SUBFOLDERS, logged_files
from ramark_spark.tables.containers.layouts.choice import may_hold_rows
from ramark_spark.tables.containers.leftovers import lines_could_be_rows
from ramark_spark.tables.delta.files import LOG_FOLDER, is_delta
from ramark_spark.tables.folders import SeveralTablesError, folder_parts, table_format
from ramark_spark.tables.formats import (
    STAGING_FOLDER,
    NoTableError,
    Part,
    as_text,
    first_bytes,
    format_by_name,
    is_binary,
    looks_delimited,
    recognise,
    split_suffix,
)
from ramark_spark.tables.options import ReadOptions
from ramark_spark.tables.pieces import DAMAGED

# Any other hidden name is walked: a leak may well be kept in one.
_BOOKKEEPING_FOLDER = re.compile(rf"{STAGING_FOLDER}|_spark_metadata|\.git|\.ramark-.*")
_BOOKKEEPING_FILE = re.compile(
    r"_SUCCESS|_(started|committed)_.*|\.DS_Store|\..*\.crc|\._.*|~\$.*|\.ramark-.*"
)
_SUMMARY_FILE = re.compile(r"_(common_)?metadata")
_DELETION_VECTOR = re.compile(r"deletion_vector_[0-9a-f-]{36}\.bin")
_BOOKKEEPING = "It is a program's bookkeeping."
_SMALLEST_DISGUISE = 512
_JUDGED_BYTES = 1 << 20
_TEXT_AMID_BYTES = re.compile(r"[^\0\x04-\x08\x0e-\x1a\ufffd]{500,}")
_NUMBER = re.compile(r"[-+]?\d[\d.]*")
_VAGUE = (
    "",
    "txt",
    "text",
    "dat",
    "data",
    "bak",
    "old",
    "orig",
    "out",
    "tmp",
    "bin",
    "dump",
    "export",
    "zip",
)
_BINARY_DATA = (
    "xls",
    "ods",
    "xlsb",
    "tar",
    "tgz",
    "zip",
    "7z",
    "rar",
    "sqlite",
    "sqlite3",
    "npy",
    "npz",
    "dta",
)


@dataclass
class FolderSurvey:
    """This lists a folder's tables, and gives the reason for each place that is not among them."""

    tables: list[str] = field(default_factory=list)
    ignored: dict[str, str] = field(default_factory=dict)
    excluded: dict[str, str] = field(default_factory=dict)
    unreadable: dict[str, str] = field(default_factory=dict)


def place_identity(uri: str) -> str:
    """Return a name that is equal for two spellings of one path or URI."""
    place = storage.absolute(uri)
    return os.path.realpath(place) if storage.is_local(place) else re.sub("^s3a:", "s3:", place)


def survey_folder(
    root: str,
    options: ReadOptions,
    exclude: Sequence[str] = (),
    reserved: Mapping[str, str] | None = None,
    *,
    files_alone: bool = False,
    done: Collection[str] = (),
    is_trace: bool = True,
) -> FolderSurvey:
    """Sort a folder. `exclude` has patterns for names or paths; `reserved` says why a place is left out.

    With `files_alone`, no folder but a Delta table's counts as one table. The files in `done` are not listed.
    """
    walk = _Walk(root, options, exclude, reserved or {}, files_alone, done)
    walk.is_trace = is_trace
    walk.folder(root)
    return walk.survey


def check_holds_table(part: Part, options: ReadOptions, *, is_trace: bool, strict: bool = False) -> None:
    """Raise NoTableError unless the first bytes promise a table, and TableError if it is one not read."""
    if not part.size:
        raise NoTableError(f"{part.name} is empty.")
    with part.reading():
        if recognise(part) != "csv":
            return
        text, suffix = as_text(first_bytes(part)), split_suffix(part.uri)[0]
    if is_binary(text) and options.encoding is None:
        if suffix in _BINARY_DATA:
            raise RamarkError(f"{part.name} does not begin as a .{suffix} file does. {DAMAGED}")
        raise NoTableError(f"{part.name} is binary, in no format that is known to hold tables.")
    if _is_a_few_rows(text) and not strict:
        return
    if not looks_delimited(text, strict=strict or suffix not in _VAGUE, delimiter=options.delimiter):
        with part.reading():
            if not (is_trace and may_hold_rows(part)):
                raise NoTableError(f"{part.name} is text that does not begin like a table.")


def _is_a_few_rows(text: str) -> bool:
    """Say whether a text that is too short to judge by its usual line is cut alike, and has numbers."""
    lines = [line for line in text.splitlines() if line.strip()]
    for mark in ",\t;|\x01" if 0 < len(lines) < 7 else ():
        rows = [re.sub(r'"[^"]*"', "x", line).split(mark) for line in lines]
        if all(2 < len(row) == len(rows[0]) for row in rows) and any(map(_NUMBER.fullmatch, rows[-1])):
            return True
    return False


def looks_like_rows(part: Part) -> bool:
    """Say whether a file that no reader took has text with many values, alone or amid other bytes."""
    with suppress(NoTableError), part.reading():
        if part.size and recognise(part) == "csv":  # The reader of any other form has judged it.
            text = as_text(first_bytes(part, _JUDGED_BYTES))
            return lines_could_be_rows("\n".join(_TEXT_AMID_BYTES.findall(text)) if is_binary(text) else text)
    return False


def is_blank(path: str, options: ReadOptions) -> bool:
    """Say whether this is an empty part of a text table, compressed or not. Empty Parquet is damage."""
    entry = storage.stat(path, options.storage_options)
    if entry is None or entry.is_folder or entry.size > _SMALLEST_DISGUISE:
        return False
    part = Part(path, storage.display(path), entry.size, entry.modified_ns, {}, options.storage_options)
    if format_by_name(path) in (None, "csv", "jsonl"):
        with suppress(RamarkError), part.reading():
            return not (part.size and as_text(first_bytes(part)).strip())
    return False


class _Walk:
    is_trace = True
    """A trace reads more layouts of text than other commands do."""

    def __init__(
        self,
        root: str,
        options: ReadOptions,
        exclude: Sequence[str],
        reserved: Mapping[str, str],
        files_alone: bool,
        done: Collection[str],
    ) -> None:
        self.survey = FolderSurvey()
        self._root, self._options, self._storage = root, options, options.storage_options
        self._exclude = [pattern.rstrip("/") for pattern in exclude]
        self._reserved, self._files_alone, self._done = reserved, files_alone, done
        self._visited = {place_identity(root): root}  # so that a link is followed once

    def folder(self, uri: str) -> None:
        if is_delta(uri, self._storage):
            self.survey.tables.append(uri)
            return self._strays(uri, self._delta_files(uri))
        entries = storage.listing(uri, self._storage)
        if any(entry.path == LOG_FOLDER for entry in entries):
            self.survey.unreadable[uri] = "Its Delta log holds no commit, so its files are read one by one."
        try:
            is_table = not self._files_alone and table_format(uri, self._storage) is not None
            parts = folder_parts(uri, self._storage) if is_table else []
        except SeveralTablesError:  # Named like partitions, its folders hold tables of their own.
            parts = []
        if parts:
            self.survey.tables.append(uri)
        return self._strays(uri, {part.uri for part in parts}, entries)

    def _delta_files(self, uri: str) -> set[str]:
        """List a table's files that belong to some version. The log is read only as far back as needed."""
        files = {path.removeprefix(f"{uri}/") for path in self._files(uri)}
        log = {path for path in files if _is_log(path) or _DELETION_VECTOR.fullmatch(path.rpartition("/")[2])}
        checksums = {path for path in files - log if path.endswith(".crc")}
        unexplained = files - log - checksums
        with self._guarded(storage.join(uri, LOG_FOLDER)):
            for paths in logged_files(uri, self._storage):
                unexplained -= paths
                # Some writers log absolute paths.
                unexplained -= {path.rpartition(f"{uri.rpartition(':')[2]}/")[2] for path in paths}
                if not unexplained:
                    break
        return {storage.join(uri, path) for path in files - unexplained - checksums}

    def _files(self, uri: str, depth: int = 0) -> Iterator[str]:
        for entry in storage.listing(uri, self._storage):
            path = storage.join(uri, entry.path)
            if not entry.is_folder:
                yield path
            elif depth < 32 and not (storage.is_local(path) and os.path.islink(path)):  # noqa: PTH114
                yield from self._files(path, depth + 1)

    def _strays(self, uri: str, claimed: set[str], entries: list[storage.FileEntry] | None = None) -> None:
        """Walk whatever lies under a folder, other than the files of its own table."""
        holders = set()
        for path in claimed:
            while len(path := path.rpartition("/")[0]) > len(uri) and path not in holders:
                holders.add(path)
        pending = [(uri, entries)]
        while pending:
            folder, listed = pending.pop()
            for entry in storage.listing(folder, self._storage) if listed is None else listed:
                path = storage.join(folder, entry.path)
                if path in holders:
                    pending.append((path, None))
                elif path not in claimed and path not in self._done:
                    with self._guarded(path):
                        self._entry(path, entry)

    @contextmanager
    def _guarded(self, path: str) -> Iterator[None]:
        try:
            yield
        except NoTableError as error:
            self.survey.ignored[path] = str(error)
        except RamarkError as error:
            self.survey.unreadable[path] = str(error)

    def _entry(self, path: str, entry: storage.FileEntry) -> None:
        if reason := self._exclusion(path, entry):
            self.survey.excluded[path] = reason
        elif entry.is_folder:
            self.folder(path)
        else:
            part = Part(path, path, entry.size, entry.modified_ns, {}, self._storage)
            is_bookkeeping = _BOOKKEEPING_FILE.fullmatch(entry.path)
            if is_bookkeeping and not self._is_disguised(part):
                self.survey.excluded[path] = _BOOKKEEPING
                return
            if format_by_name(path) is None:
                check_holds_table(part, self._options, is_trace=self.is_trace)
            self.survey.tables.append(path)

    def _is_disguised(self, part: Part) -> bool:
        if part.size < _SMALLEST_DISGUISE:
            return False
        try:
            check_holds_table(part, self._options, is_trace=self.is_trace)
        except NoTableError:
            return False
        with storage.failures("read", part.name, self._storage):
            return not first_bytes(part).startswith(b'{"added"')  # Databricks' list of a job's files

    def _exclusion(self, path: str, entry: storage.FileEntry) -> str | None:
        relative = path.removeprefix(self._root).lstrip("/")
        for pattern in self._exclude:
            if fnmatchcase(relative, pattern) or fnmatchcase(entry.path, pattern):
                return f"It fits the pattern {pattern}."
        if (_BOOKKEEPING_FOLDER if entry.is_folder else _SUMMARY_FILE).fullmatch(entry.path):
            return _BOOKKEEPING
        if (identity := place_identity(path)) in self._reserved:
            return self._reserved[identity]
        if (first := self._visited.setdefault(identity, path)) != path:
            return f"It is the same as {first}."
        return None


def _is_log(path: str) -> bool:
    steps = path.split("/")
    if steps[0] != LOG_FOLDER or len(steps) < 2:
        return False
    return bool(LOG_FILE.fullmatch(steps[1]) or steps[1] in LOG_SUBFOLDERS or steps[1].endswith(".crc"))
