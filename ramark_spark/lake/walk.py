"""Finding the tables under a folder, a bucket prefix or a catalog schema. No rows are read."""

from collections.abc import Sequence
from fnmatch import fnmatchcase

from ramark_spark.errors import RamarkError
from ramark_spark.tables import storage
from ramark_spark.tables.catalog.names import CATALOG_PREFIX, catalog_tables, name_parts
from ramark_spark.tables.containers.walk import FolderSurvey, place_identity, survey_folder
from ramark_spark.tables.options import ReadOptions

_OWN = "It is a table of the registry or of the findings."


def in_catalog(location: storage.Location) -> bool:
    return isinstance(location, str) and location.startswith(CATALOG_PREFIX)


def identity(location: str) -> str:
    """Return a name for a place that is equal for all of its spellings."""
    if in_catalog(location):
        return CATALOG_PREFIX + ".".join(name_parts(location.removeprefix(CATALOG_PREFIX))).lower()
    return place_identity(location)


def survey(
    root: str, own: Sequence[str], exclude: Sequence[str], options: ReadOptions, spark: object
) -> FolderSurvey:
    """Find the tables under `root`, but not the `own` ones, nor any name or path that fits a pattern."""
    identities = {identity(table) for table in own}
    if in_catalog(root):
        reasons = {table: _exclusion(table, identities, exclude) for table in catalog_tables(root, spark)}
        return FolderSurvey(
            [table for table, reason in reasons.items() if not reason],
            excluded={table: reason for table, reason in reasons.items() if reason},
        )
    entry = storage.stat(root, options.storage_options)
    if entry is None:
        raise RamarkError(f"{storage.display(root)} does not exist. Check the path.")
    if identity(root) in identities:
        raise RamarkError(f"{root} is a table of the registry or of the findings. Name the lake to scan.")
    if not entry.is_folder:
        return FolderSurvey([root])
    return survey_folder(root, options, exclude, dict.fromkeys(identities, _OWN))


def _exclusion(table: str, own: set[str], exclude: Sequence[str]) -> str | None:
    parts = name_parts(table.removeprefix(CATALOG_PREFIX))
    lowered = [part.lower() for part in parts]
    for other in filter(in_catalog, own):
        # Either name may leave out the session's current catalog.
        theirs = other.removeprefix(CATALOG_PREFIX).split(".")
        if all(a == b for a, b in zip(reversed(lowered), reversed(theirs), strict=False)):
            return _OWN
    return next((f"It fits the pattern {p}." for p in exclude if fnmatchcase(parts[-1], p)), None)
