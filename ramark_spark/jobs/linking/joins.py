"""Marks that only a join shows.

A table that a recipient sent back has rows only for what they were given. It may show no mark itself, and yet
pick their copy out of any table that it is joined to, in either direction and by any key.
"""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa

from ramark_spark.copies.hashing import Hashes
from ramark_spark.copies.reserve import looked_up
from ramark_spark.copies.survey import Survey
from ramark_spark.engines.copying import CopyJob, Original, Summary, WrittenShards
from ramark_spark.errors import TableError
from ramark_spark.jobs.linking.links import NO_KEY, KeyReader, Link
from ramark_spark.jobs.linking.surveyed import Surveyed
from ramark_spark.jobs.provenance import Provenance
from ramark_spark.registry import Registry
from ramark_spark.registry.records import Inheritance
from ramark_spark.tracing.self_check import FALSE_ALARM

_BY_LUCK = 1e-3
"""Unmarked tables are refused about so often, however many ways they join in."""

Readers = Mapping[Link, tuple[KeyReader, KeyReader]]


def refuse_marked_joins(
    registry: Registry,
    tables: Mapping[str, Surveyed],
    links: Readers,
    owners: Collection[str],
    inherited: Collection[Inheritance],
) -> None:
    """Refuse tables whose join carries another owner's mark, unless a trace would list it as `inherited`."""
    if not any(dataset.groups or dataset.unaccounted for dataset in registry.datasets()):
        return
    found, tried = [], 0
    for start, name, part in _joined_parts(tables, links, registry.secret.derive("rows")):
        tried += 1
        found += [
            (log10_p, mark.owner, start, name)
            for mark, log10_p in provenance_of(registry, part).found.items()
            if mark not in inherited and set(owners) != {mark.owner}
        ]
    if found and min(found)[0] <= math.log10(max(FALSE_ALARM, _BY_LUCK / tried)):
        _, owner, start, name = min(found)
        raise TableError(
            f"{start} carries the mark of {owner}, in which rows of {name} it joins, so a leak of another "
            f"owner's join could name them. Nothing was written. Leave {start} out, or use a table that was "
            "not made from their copy."
        )


def provenance_of(registry: Registry, table: Surveyed) -> Provenance:
    survey = table.survey
    whole = None if survey.is_whole else (table.original, survey.rows)
    return Provenance.of(registry, lambda: survey.sample, whole) if survey.rows else Provenance()


def _joined_parts(
    tables: Mapping[str, Surveyed], links: Readers, salt: bytes
) -> Iterator[tuple[str, str, Surveyed]]:
    """Yield a table's name, another's, and the other's rows that join the first, unless all or none do."""
    steps = [(link, link.child, own, link.parent, key) for link, (own, key) in links.items()]
    steps += [(link, there, theirs, here, own) for link, here, own, there, theirs in steps]
    seen = set()
    for start, table in tables.items():
        queue: list[tuple[str, Surveyed, Link | None]] = [(start, table, None)]
        taken = set[tuple[int, Link | None]]()
        while queue:
            name, rows, came_by = queue.pop(0)
            for place, (link, here, own, there, theirs) in enumerate(steps):
                if (
                    here != name
                    or link == came_by
                    or (place, came_by) in taken
                    or not tables[there].survey.rows
                ):
                    continue
                taken.add((place, came_by))
                keys = rows.reduce(partial(_keys, own), _distinct)
                if part := _part(tables[there], _Joining(theirs, keys), salt):
                    queue.append((there, part, link))
                    if (known := (there, part.survey.rows, int(part.survey.hashes.sum()))) not in seen:
                        seen.add(known)
                        yield start, there, part


def _keys(reader: KeyReader, rows: pa.Table | pa.RecordBatch) -> Hashes:
    keys = np.unique(reader(rows))
    return np.asarray(keys[keys != NO_KEY])


def _total(counts: Sequence[int]) -> int:
    return sum(counts)


def _distinct(parts: Sequence[Hashes]) -> Hashes:
    return np.unique(np.concatenate(parts))


@dataclass(frozen=True, repr=False)
class _Joining:
    """This flags the rows that have one of the sorted keys."""

    reader: KeyReader
    keys: Hashes

    def __call__(self, rows: pa.Table | pa.RecordBatch) -> np.typing.NDArray[np.bool_]:
        return looked_up(self.reader(rows), self.keys)[1]

    def count(self, rows: pa.Table | pa.RecordBatch) -> int:
        return int(self(rows).sum())

    def summary(self, summarise: Callable[[pa.RecordBatch], Summary], batch: pa.RecordBatch) -> Summary:
        return summarise(batch.filter(self(batch)))


def _part(table: Surveyed, joining: _Joining, salt: bytes) -> Surveyed | None:
    """A large table's part gets a sample of its own, since the table's may hold few of its rows."""
    survey, rows = table.survey, table.reduce(joining.count, _total)
    if rows in (0, survey.rows):
        return None
    original = _Part(table.original, joining, rows)
    if not survey.is_whole:
        return Surveyed(original, Survey.of(original, salt))
    joins = joining(survey.sample)
    sample, hashes, is_spare = survey.sample.filter(joins), survey.hashes[joins], survey.is_spare[joins]
    return Surveyed(original, replace(survey, rows=rows, sample=sample, hashes=hashes, is_spare=is_spare))


@dataclass(frozen=True, repr=False)
class _Part:
    """These are a table's rows that join. They are only read."""

    whole: Original
    joining: _Joining
    rows: int
    version: int | None = None

    @property
    def name(self) -> str:
        return self.whole.name

    @property
    def schema(self) -> pa.Schema:
        return self.whole.schema

    def count(self) -> int:
        return self.rows

    def reduce(
        self, summarise: Callable[[pa.RecordBatch], Summary], merge: Callable[[Sequence[Summary]], Summary]
    ) -> Summary:
        return self.whole.reduce(partial(self.joining.summary, summarise), merge)

    def write(self, job: CopyJob) -> list[WrittenShards]:
        raise NotImplementedError
