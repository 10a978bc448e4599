"""Which files make up a table that is not Delta."""

import os
import re
from collections.abc import Iterator
from urllib.parse import unquote

from ramark_spark.errors import TableError
from ramark_spark.tables import storage
from ramark_spark.tables.delta.files import LOG_FOLDER, is_delta
from ramark_spark.tables.formats import STAGING_FOLDER, Part, format_by_name, split_suffix
from ramark_spark.tables.options import StorageOptions

_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"
_PART_NAME = re.compile(
    r"part[-_.]?([mr]-)?\d|data_\d|\d+_\d+(\b|_copy_)|[0-9a-f]{8}-?[0-9a-f]{4}"
    r"|ramark-[0-9a-f]{16}|\w+-\d{5}-of-\d{5}"
)
_UNSUFFIXED_PART = re.compile(r"part-([mr]-)?\d|\d+_\d+(_copy_\d+)?(\.(gz|bz2|zst))?$")


class UnfinishedError(TableError):
    """A folder holds the files of a job that has not committed them."""


class SeveralTablesError(TableError):
    """A folder holds tables, and is not one itself."""


def table_format(uri: storage.Location, storage_options: StorageOptions = None) -> str | None:
    """A form such as "delta", "parquet" or "csv", going by names alone; None if it is not one table.

    A folder counts only if its files are partitioned or named as parts, so that a walk descends into a
    folder of unrelated files.
    """
    location = os.fspath(uri)
    entry = storage.stat(location, storage_options)
    if entry is None or not entry.is_folder:
        return format_by_name(location) if entry else None
    if is_delta(location, storage_options):
        return "delta"
    entries = storage.listing(location, storage_options)
    visible = [entry for entry in entries if not is_hidden(entry)]
    if _unfinished(entries) or not all(map(_is_named_as_part, visible)):
        return None
    # Hive and Hadoop give their parts no suffix.
    parts = folder_parts(location, storage_options, any_folder=False)
    forms = {format_by_name(part.uri) if split_suffix(part.uri)[0] else "csv" for part in parts}
    return forms.pop() if len(forms) == 1 else None


def _is_named_as_part(entry: storage.FileEntry) -> bool:
    if entry.is_folder:
        return "=" in entry.path
    return bool(_PART_NAME.match(entry.path))


def _unfinished(entries: list[storage.FileEntry]) -> bool:
    return any(entry.path in (STAGING_FOLDER, LOG_FOLDER) for entry in entries)


def table_parts(uri: str, storage_options: StorageOptions) -> list[Part]:
    """The files of a table that is not Delta: at least one, none empty, all of one form."""
    name = storage.display(uri)
    entry = storage.stat(uri, storage_options)
    if entry is None:
        raise TableError(f"{name} does not exist. Check the path.")
    if not entry.is_folder:
        if not entry.size:
            raise TableError(f"{name} is empty, or is a pipe. Save the table as a file and name that.")
        return [Part(storage.absolute(uri), name, entry.size, entry.modified_ns, {}, storage_options)]
    if _unfinished(storage.listing(uri, storage_options)):
        raise UnfinishedError(
            f"{name} is not a table yet: nothing was committed to it. Run its release again."
        )
    # Spark leaves an empty text file for an empty partition; an empty Parquet file is damage.
    parts = [
        part
        for part in folder_parts(uri, storage_options)
        if part.size or format_by_name(part.uri) == "parquet"
    ]
    if not parts:
        raise TableError(f"{name} holds no table: no Delta log, and no Parquet, CSV or JSON Lines files.")
    forms = sorted({format_by_name(part.uri) or "unnamed" for part in parts})
    if len(forms) > 1:
        raise TableError(
            f"{name} mixes {' and '.join(forms)} files. Name one table, such as {parts[0].name}."
        )
    return parts


def is_hidden(entry: storage.FileEntry) -> bool:
    """Say whether Hadoop hides an entry: _SUCCESS and .crc files are not data, but _year=2024/ is."""
    return entry.path.startswith((".", "_", "~$")) and not (entry.is_folder and "=" in entry.path)


def folder_parts(uri: str, storage_options: StorageOptions, *, any_folder: bool = True) -> list[Part]:
    """The data files under a folder, with the partition values in their paths."""
    parts = [
        part
        for part in _files(uri, storage_options, any_folder)
        if format_by_name(part.uri) or _UNSUFFIXED_PART.match(part.uri.rpartition("/")[2])
    ]
    # A .json file beside files of another form is a manifest.
    return [part for part in parts if split_suffix(part.uri)[0] != "json"] or parts


def _files(uri: str, storage_options: StorageOptions, any_folder: bool) -> Iterator[Part]:
    def walk(folder: str, partition: dict[str, str | None], depth: int) -> Iterator[Part]:
        entries = storage.listing(folder, storage_options)
        if depth > 32 or (depth and any(entry.path in ("_delta_log", STAGING_FOLDER) for entry in entries)):
            raise SeveralTablesError(
                f"{storage.display(uri)} holds other tables. Name one, such as {folder}."
            )
        for entry in sorted(entries, key=lambda entry: natural_order(entry.path)):
            path = storage.join(folder, entry.path)
            if is_hidden(entry):
                continue
            if not entry.is_folder:
                yield Part(path, path, entry.size, entry.modified_ns, partition, storage_options)
            elif "=" in entry.path:
                key, value = map(unquote, entry.path.split("=", 1))
                yield from walk(
                    path, {**partition, key: None if value == _NULL_PARTITION else value}, depth + 1
                )
            elif any_folder:
                yield from walk(path, partition, depth + 1)

    return walk(storage.absolute(uri), {}, 0)


def natural_order(name: str) -> list[str]:
    """Return a key that sorts part-2 before part-10."""
    return [run.zfill(20) if run.isdigit() else run for run in re.split(r"(\d+)", name)]
