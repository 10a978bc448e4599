"""Bringing tasks' results to the driver, however large they are and however many tasks there are.

Spark Connect before 4.1 fails on a row of over 128 MiB, and all the results of a job must fit
`spark.driver.maxResultSize`, which is 1 GiB by default. So a result travels in pieces, the results of many
tasks are merged on the workers first, and what is still too much is fetched by several jobs.
"""

import pickle
import secrets
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import groupby
from math import ceil
from operator import itemgetter
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from ramark_spark.engines.copying import Summary, merge_all
from ramark_spark.engines.spark.parcel import Parcels
from ramark_spark.engines.spark.run import run
from ramark_spark.engines.spark.split import Batches, Split
from ramark_spark.errors import RamarkError
from ramark_spark.tables.catalog.session import spark_errors

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

PIECES = "lane long, result long, place long, pieces long, content binary"
"""A result is cut into so many `pieces`. The results of one `lane` go to one task."""
PIECE_BYTES = 1 << 20
JOB_BYTES = 512 << 20
LANES = 4
_MOST_UNMERGED = 16


def reduced(
    parts: Split,
    task: Callable[[Iterator[Any]], Iterable[Summary]],
    merge: Callable[[Sequence[Summary]], Summary],
    parcels: Parcels,
) -> list[Summary]:
    """Merge all that `task` gives in all partitions into a list of one, or of none. It may run twice."""
    senders = parts.tasks if parts.tasks and parts.tasks <= _MOST_UNMERGED else None

    def results(most: int | None) -> "DataFrame":
        if senders:
            return run(parts, partial(_send_own, task, merge, most), PIECES, parcels)
        own = run(parts, partial(_send_own, task, merge, None), PIECES, parcels)
        return run(by_lane(own), partial(_send_merged, merge, most), PIECES, parcels)

    found = results(JOB_BYTES // (senders or LANES)).toArrow()
    contents = _in_several_jobs(results(None)) if found["content"].null_count else _contents(found)
    return merge_all(map(_loaded, contents), merge)


def listed(parts: Split, task: Callable[[Iterator[Any]], Iterable[Any]], parcels: Parcels) -> list[Any]:
    """Return all that `task` gives in all partitions."""
    return _chained(reduced(parts, lambda given: [list(task(given))], _chained, parcels))


def task_number() -> int:
    """Return a number in the partitions' order, where the server tells it. No two calls give the same."""
    return _partition() << 44 | secrets.randbits(44)


def cut(lane: int, content: pa.Buffer) -> Batches:
    """Cut the content into rows of the columns `PIECES`."""
    result, starts = task_number() % 2**63, range(0, len(content), PIECE_BYTES)
    for place, start in enumerate(starts):
        yield _row(lane, result, place, len(starts), content[start : start + PIECE_BYTES].to_pybytes())


def by_lane(pieces: "DataFrame", tasks: int | None = None) -> Split:
    """Shuffle pieces, so that a task gets pairs of a lane and its contents. Spark may choose the tasks."""
    dealt = pieces.repartition(tasks, "lane") if tasks else pieces.repartition("lane")
    return Split(dealt.sortWithinPartitions("lane", "result"), _lanes)


def _partition() -> int:
    from pyspark import TaskContext

    context = TaskContext.get()
    return context.partitionId() if context else 0


def _row(lane: int, result: int, place: int, pieces: int, content: bytes | None) -> pa.RecordBatch:
    numbers = {"lane": [lane], "result": [result], "place": [place], "pieces": [pieces]}
    return pa.record_batch({**numbers, "content": pa.array([content], pa.binary())})


def _joined(batches: Iterable[pa.RecordBatch]) -> Iterator[tuple[int, bytes]]:
    """Yield each result with its lane, as soon as its last piece has come."""
    held: dict[int, dict[int, bytes]] = defaultdict(dict)
    for batch in batches:
        for lane, result, place, pieces, content in zip(*batch.columns, strict=True):
            own = held[result.as_py()]
            own[place.as_py()] = content.as_py()
            if len(own) == pieces.as_py():
                del held[result.as_py()]
                yield lane.as_py(), b"".join(own.pop(each) for each in sorted(own))
    if held:
        raise RamarkError("Spark lost a part of a task's result. Run the command again.")


def _lanes(batches: Batches) -> Iterator[tuple[int, Iterator[bytes]]]:
    return ((lane, map(itemgetter(1), own)) for lane, own in groupby(_joined(batches), itemgetter(0)))


def _send_own(
    task: Callable[[Iterator[Any]], Iterable[Any]], merge: Any, most: int | None, given: Iterator[Any]
) -> Batches:
    for result in merge_all(task(given), merge):
        yield from _sent(_partition() % LANES, result, most)


def _send_merged(merge: Any, most: int | None, lanes: Iterator[tuple[int, Iterator[bytes]]]) -> Batches:
    for lane, contents in lanes:
        yield from _sent(lane, merge_all(map(_loaded, contents), merge)[0], most)


def _sent(lane: int, result: Any, most: int | None) -> Batches:
    """A result of more than `most` bytes is held back, and a null says so."""
    sink = pa.BufferOutputStream()
    # Counts and sums over a small partition are mostly zeros.
    with pa.CompressedOutputStream(sink, "zstd") as stream:
        pickle.dump(result, stream)
    content = sink.getvalue()
    return cut(lane, content) if most is None or len(content) <= most else iter([_row(lane, 0, 0, 1, None)])


def _loaded(content: bytes) -> Any:
    return pickle.loads(pa.CompressedInputStream(pa.BufferReader(content), "zstd").read())


def _contents(pieces: pa.Table) -> list[bytes]:
    return [content for _, content in _joined(pieces.sort_by("result").to_batches())]


def _in_several_jobs(pieces: "DataFrame") -> list[bytes]:
    """Have the workers cache the pieces, and fetch them in turns.

    Serverless refuses to cache. A server that ignores the request gives each turn the pieces of other
    results, which do not join. Both get one job.
    """
    with suppress(RamarkError), spark_errors("cache the results"):
        pieces.persist()
        try:
            size = pieces.selectExpr("sum(octet_length(content))").collect()[0][0] or 0
            turns = max(1, ceil(size * LANES / JOB_BYTES))
            parts = [pieces.where(f"place % {turns} = {turn}").toArrow() for turn in range(turns)]
            return _contents(pa.concat_tables(parts))
        finally:
            pieces.unpersist()
    return _contents(pieces.toArrow())


def _chained(lists: Sequence[list[Any]]) -> list[Any]:
    return [item for own in lists for item in own]
