"""Searching a Delta table's versions for the first in which a mark appears."""

import re
from collections.abc import Callable, Collection, Hashable
from dataclasses import replace
from typing import Generic, TypeVar

from ramark_spark.errors import RamarkError
from ramark_spark.lake.walk import in_catalog
from ramark_spark.tables import storage
from ramark_spark.tables.delta.files import LOG_FOLDER, plan_delta_read
from ramark_spark.tables.options import ReadOptions

Mark = TypeVar("Mark", bound=Hashable)

# What Spark says of a version whose log entries were cleaned up, or whose files were vacuumed.
_GONE = re.compile(
    r"(?i)cannot time travel|version_?not_?found|truncated_transaction_log|retention_duration"
    r"|file_?not_?(exist|found)|referenced in the transaction log cannot be found|no such file"
)


def is_gone(table: str, version: int, error: RamarkError, options: ReadOptions) -> bool:
    """Whether a version that failed to be read is lost for good. If not, the failure may pass."""
    if in_catalog(table):
        return bool(_GONE.search(str(error)))
    try:
        log = [
            entry.path for entry in storage.listing(storage.join(table, LOG_FOLDER), options.storage_options)
        ]
        starts = [int(name[:20]) for name in log if re.match(r"0{20}\.json|\d{20}\.checkpoint\.", name)]
        if starts and min(starts) > version:
            return True
        files = {piece.uri for piece in plan_delta_read(table, replace(options, version=version)).pieces}
        return not all(storage.exists(file, options.storage_options) for file in files)
    except RamarkError:
        return False


class History(Generic[Mark]):
    """This searches a table's versions from the oldest, not by bisection alone, as a mark may come and go.

    `marks_at` gives the marks in one version, or None if it can no longer be read. Of more than `limit`
    earlier versions, that many evenly spaced ones are tried, and then the gap before a find is bisected.
    """

    def __init__(self, marks_at: Callable[[int], Collection[Mark] | None], latest: int, limit: int) -> None:
        self._marks_at, self._latest = marks_at, latest
        count = min(latest, limit)
        self.probes = [step * latest // count for step in range(count)]
        self._seen: dict[int, Collection[Mark] | None] = {}

    def marks(self, version: int) -> Collection[Mark]:
        if version not in self._seen:
            self._seen[version] = self._marks_at(version)
        return self._seen[version] or ()

    def first(self, mark: Mark) -> tuple[int, bool]:
        """Return where a mark in the latest version or a probed one starts, and whether that is certain."""
        absent, present = -1, self._latest
        for version in self.probes:
            if mark in self.marks(version):
                present = version
                break
            absent = version
        while self.probes and present - absent > 1:
            middle = (absent + present) // 2
            if mark in self.marks(middle):
                present = middle
            else:
                absent = middle
        return present, all(self._seen.get(version) is not None for version in range(present))
