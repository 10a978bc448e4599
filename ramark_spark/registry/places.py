"""Keeping outputs off their inputs and off the registry, whose Delta tables one slip could replace."""

import os
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

from ramark_spark.errors import RamarkError
from ramark_spark.registry.outlines import OUTLINES_TABLE
from ramark_spark.registry.records import TABLE_FORMATS
from ramark_spark.registry.secret import secret_places
from ramark_spark.registry.stores.base import JOURNAL_TABLE
from ramark_spark.registry.stores.catalog import TABLE_PREFIX
from ramark_spark.registry.summary import SUMMARY_TABLE
from ramark_spark.tables import storage
from ramark_spark.tables.catalog.description import catalog_aliases, full_parts, table_exists
from ramark_spark.tables.catalog.names import CATALOG_PREFIX, name_parts
from ramark_spark.tables.catalog.session import find_spark
from ramark_spark.tables.write.target import Target

FINDINGS_TABLE = "findings"
TABLES = (
    FINDINGS_TABLE,
    JOURNAL_TABLE,
    OUTLINES_TABLE,
    SUMMARY_TABLE,
    *(each.name for each in TABLE_FORMATS),
)
_SAME_STORE = {"s3a": "s3", "abfs": "abfss", "azure": "az"}


def refuse_overlap(
    out: storage.Location, registry: storage.Location, spark: Any = None, *, but: Collection[str] = ()
) -> None:
    """Raise if `out`, by whatever name, is in one of the registry's tables, holds one, or is a secret's file.

    `but` lists the tables that this output may be.
    """
    name, registry = os.fspath(out), os.fspath(registry)
    tables = [table for table in TABLES if table not in but]
    inside = RamarkError(f"{storage.display(out)} is inside the registry. Write somewhere else.")
    if name.startswith(CATALOG_PREFIX):
        last = name_parts(name.removeprefix(CATALOG_PREFIX))[-1].lower()
        if last in [TABLE_PREFIX + table for table in tables]:
            raise inside
    if registry.startswith(CATALOG_PREFIX):
        own = [f"{registry}.{TABLE_PREFIX}{table}" for table in tables]
    else:
        own = [storage.join(storage.absolute(registry), table) for table in tables]
    for place in _places(name, spark):
        for files in (each for table in own for each in _places(table, spark)):
            if _is_within(place, files):
                raise inside
            if _is_within(files, place):
                raise RamarkError(f"{storage.display(out)} holds the registry. Write somewhere else.")
        if any(_is_within(place, os.path.realpath(kept)) for kept in secret_places()):
            raise RamarkError(f"{storage.display(out)} is where a secret is kept. Write somewhere else.")


def refuse_inside(target: Target, table: Any, verb: str, spark: Any) -> None:
    """Raise if the output is in the `table` that the job reads. `verb` says what is done to that."""
    if not isinstance(table, str | os.PathLike):
        return

    def places(name: storage.Location) -> list[str]:
        if os.fspath(name).startswith(CATALOG_PREFIX):
            return catalog_aliases(os.fspath(name), spark)
        uri = storage.absolute(name)
        return [os.path.realpath(uri) if storage.is_local(uri) else uri]

    theirs = places(target.uri) if not target.in_catalog or target.exists() else []
    for source in places(table):
        if any(storage.join(out, "").startswith(storage.join(source, "")) for out in theirs):
            raise RamarkError(f"{target.name} is the table to be {verb}, or inside it. Write somewhere else.")


def _places(name: str, spark: Any) -> list[str]:
    """Return where a table's files are, with links followed. A catalog may not say."""
    if name.startswith(CATALOG_PREFIX):
        with suppress(RamarkError):
            if (session := find_spark(spark)) and table_exists(session, full_parts(session, name)):
                return [each for files in catalog_aliases(name, session)[1:] for each in _places(files, None)]
        return []
    uri = storage.absolute(name)
    if storage.is_local(uri):
        return [os.path.realpath(uri)]
    scheme, _, rest = uri.partition("://")
    return [f"{_SAME_STORE.get(scheme.lower(), scheme.lower())}://{rest}"]


def _is_within(inner: str, outer: str) -> bool:
    if not (storage.is_local(inner) and storage.is_local(outer)):
        return storage.join(inner, "").startswith(storage.join(outer, ""))
    for folder in (Path(inner), *Path(inner).parents):
        # A second mount, or a disk that ignores case, gives one folder two real paths.
        with suppress(OSError):
            if folder == Path(outer) or folder.samefile(outer):
                return True
    return False
