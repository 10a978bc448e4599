"""Where each table of each owner goes."""

import os

from ramark_spark.errors import RamarkError
from ramark_spark.tables import storage
from ramark_spark.tables.catalog.names import CATALOG_PREFIX
from ramark_spark.tables.formats import SUFFIXES, split_suffix
from ramark_spark.tables.write.owner_paths import PLACEHOLDER, for_owner

TABLE = "{table}"
_ONE_FILE = (*SUFFIXES, "db", "duckdb", "sqlite", "sqlite3", "zip")


def pattern_of(out: storage.Location) -> str:
    """Return `out` with a place for the table's name. Without one, it is a folder or a catalog's schema."""
    if not isinstance(out, str | os.PathLike) or not (pattern := os.fsdecode(out)).strip():
        raise RamarkError("For related tables, out (--out) is a folder or a catalog: schema.")
    if TABLE in pattern:
        return pattern
    if pattern.startswith(CATALOG_PREFIX):
        return f"{pattern}.{TABLE}"
    if split_suffix(pattern)[0] in _ONE_FILE:
        raise RamarkError(
            f"{storage.display(pattern)} names one file, and each table needs its own. Give a folder, or a "
            f"name such as 'share/{TABLE}.csv'."
        )
    return storage.join(pattern, TABLE)


def place_of(pattern: str, owner: str, table: str) -> storage.Location:
    """A table's name comes from a file that others wrote, so it is made as safe as an owner's."""
    own = os.fspath(for_owner(pattern, owner)).replace(TABLE, PLACEHOLDER)
    return for_owner(own, table.lower() if pattern.startswith(CATALOG_PREFIX) else table)
