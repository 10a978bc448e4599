"""The pools of a scan: finding them without reading unchanged files, and choosing which to report."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from typing import Any

from ramark_spark.errors import TableError
from ramark_spark.jobs.trace.pools import POOL_BYTES, Shape, find_pools, followers
from ramark_spark.lake.result import ScannedTable
from ramark_spark.tables.containers.contents import Contents
from ramark_spark.tables.containers.inventory import within
from ramark_spark.tables.containers.sources import StackedSource
from ramark_spark.tables.options import ReadOptions
from ramark_spark.tables.source import TableSource, open_contents

LARGEST_POOLED = 32 << 20
"""A file of more bytes has rows enough to be tested alone."""

StoredShapes = dict[str, dict[str, Any]]
"""The fields of each table's `Shape`, by its label in the file, as a memo keeps them."""


class LakePools:
    """This learns the columns of a lake's small files, and keeps some open so that they are parsed once."""

    def __init__(self, options: ReadOptions) -> None:
        self._options, self._room = options, POOL_BYTES
        self._open: dict[str, Contents] = {}
        self._places: dict[str, tuple[str, str]] = {}
        self.shapes: dict[str, StoredShapes] = {}
        self.followers: dict[str, list[str]] = {}
        """For each pool that was found, these are its `followers`."""

    def read(self, file: str) -> None:
        contents, shapes = open_contents(file, self._options), {}
        with ExitStack() as opened:
            opened.callback(contents.scratch.close)
            for label, source in contents.tables.items():
                try:
                    shapes[label] = Shape.of(source)
                except TableError:  # Its own examination reports that.
                    continue
            self.shapes[file] = {label: asdict(shape) for label, shape in shapes.items()}
            size = sum(shape.size for shape in shapes.values()) + contents.scratch.unpacked
            if size <= self._room:
                self._open[file], self._room = contents, self._room - size
                opened.pop_all()

    def find(self) -> dict[str, list[str]]:
        """Return the pools that span several files. One within a file is tested with that file."""
        self._places = {within(f, label): (f, label) for f, own in self.shapes.items() for label in own}
        shapes = {name: Shape(**self.shapes[file][label]) for name, (file, label) in self._places.items()}
        pools = {name: own for name, own in find_pools(shapes).items() if len(self.files(own)) > 1}
        self.followers = {name: followers(own, shapes) for name, own in pools.items()}
        return pools

    def files(self, members: Sequence[str]) -> list[str]:
        return list(dict.fromkeys(self._places[member][0] for member in members))

    @contextmanager
    def stacked(self, name: str, members: Sequence[str]) -> Iterator[TableSource]:
        with ExitStack() as opened:
            contents = {file: self._open.get(file) for file in self.files(members)}
            sources = []
            for file, label in map(self._places.__getitem__, members):
                if (own := contents[file]) is None:
                    own = contents[file] = open_contents(file, self._options)
                    opened.callback(own.scratch.close)
                if label not in own.tables:
                    raise TableError(f"{own.name} changed while the lake was being read. Scan again.")
                sources.append(own.tables[label])
            yield StackedSource(name, sources)

    def take(self, file: str) -> Contents | None:
        """Hand over a file that is still open, which the caller then closes."""
        return self._open.pop(file, None)

    def close(self) -> None:
        while self._open:
            self._open.popitem()[1].scratch.close()


def worth_listing(scanned: Mapping[str, ScannedTable]) -> list[ScannedTable]:
    """Return every file and table, and the pools that say something which their files do not."""
    listed = {name: table for name, table in scanned.items() if not table.files}
    told = {name: _evidence(table) for name, table in listed.items()}
    waiting = {name for name, table in listed.items() if table.judged_in_pool}
    for pool in sorted((table for table in scanned.values() if table.files), key=lambda t: len(t.files)):
        known = set[object]().union(*(told.get(file, ()) for file in pool.files))
        stands_in = pool.related and not pool.judged_in_pool and not waiting.isdisjoint(pool.files)
        if stands_in or _evidence(pool) - known:
            listed[pool.table] = pool
            waiting.difference_update(pool.files if stands_in else ())
            told |= {file: told.get(file, set()) | _evidence(pool) for file in pool.files}
    return [listed[name] for name in sorted(listed)]


def _evidence(table: ScannedTable) -> set[object]:
    """Return what a table shows. A name implies a lead, and both imply that it is derived."""
    named = {(match.owner, match.dataset_id) for match in table.matches}
    suspected = named | {(lead.owner, lead.dataset_id) for lead in table.leads}
    return {*suspected, *(("named", mark) for mark in named), *["derived"] * (table.derived or bool(named))}
