"""A registry as many separate commands leave it, made without running them.

Each recipient has three writes: their registration, and the start and the end of their release. Each write is
a batch of its own, with its own seal and its own entry in the journal. The rows follow the pattern of the
registry's last ones, so the registry keeps its format.
"""

import json
import random
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
from deltalake import DeltaTable

from ramark_spark.profile.keys import Secret
from ramark_spark.registry import Registry, journal, seals
from ramark_spark.registry.reading import Reading
from ramark_spark.registry.records import JOURNAL, LEDGER, OWNERS, TableFormat
from ramark_spark.registry.secret import fingerprint
from ramark_spark.registry.stores.delta import _COMPACT_BYTES
from ramark_spark.tables.delta.types import file_statistics

Row = dict[str, Any]

_FILE_BYTES = _COMPACT_BYTES * 5 // 6
"""Compaction leaves a file alone once the next 32 small ones no longer fit beside it."""
_SAMPLE = 1000
_CHECKPOINT_EVERY = 100


def lengthen(folder: Path, numbers: range) -> None:
    """Give the registry's last release, which must be finished, to "owner-<n>" for each of the numbers."""
    tables = Registry.open(folder).tables
    reading, written = tables.read(), {OWNERS: [], LEDGER: []}
    patterns = [
        (each, row)
        for each, count in ((OWNERS, 1), (LEDGER, 2))
        for row in _sealed_rows(tables.store.read(each.name))[-count:].to_pylist()
    ]
    writes = list(_writes(patterns, numbers))
    for each, row in writes:
        written[each].append(row)
    digests = {
        each: iter(seals._digests(each, pa.Table.from_pylist(rows, each.checked), [*range(len(rows) + 1)]))
        for each, rows in written.items()
    }
    entries = list(
        _sealed(reading, tables.secret, [(each, row, next(digests[each])) for each, row in writes])
    )
    for each, rows in written.items():
        _add_compacted(folder / each.name, pa.Table.from_pylist(rows, each.checked))
    _add_compacted(folder / "journal", pa.table(list(zip(*entries, strict=True)), schema=JOURNAL))


def fill_logs(folder: Path, releases: int) -> None:
    """Add to the tables' logs the commits, the checkpoints and the tombstones of so many recent releases."""
    for name, commits in (("owners", releases), ("ledger", 2 * releases), ("journal", 3 * releases)):
        first = DeltaTable(folder / name).version() + 1
        for version in range(first, first + commits):
            now = time.time_ns() // 1_000_000
            gone = {"path": _file_name(), "deletionTimestamp": now, "dataChange": False, "size": 4000}
            _commit(folder / name, version, [{"remove": gone}])
            if (version + 1) % _CHECKPOINT_EVERY == 0:
                DeltaTable(folder / name).create_checkpoint()


def _sealed_rows(rows: pa.Table) -> pa.Table:
    return rows.filter(rows["seal"].is_valid()).sort_by("recorded_at")


def _writes(patterns: list[tuple[TableFormat, Row]], numbers: range) -> Iterator[tuple[TableFormat, Row]]:
    rng, now = random.Random(numbers.start), time.time_ns() // 1000
    for number in numbers:
        name = f"owner-{number}"
        release = {"id": rng.randbytes(16).hex(), "owner": name, "target": f"s3://exports/{name}/table"}
        for each, pattern in patterns:
            own = {"name": name} if each is OWNERS else release
            now += 1
            row = pattern | own | {"batch": rng.getrandbits(63), "position": 0, "recorded_at": now}
            yield each, row | ({"score": row["score"] + rng.gauss()} if row.get("score") else {})


def _sealed(
    reading: Reading, secret: Secret, writes: list[tuple[TableFormat, Row, bytes]]
) -> Iterator[journal.Row]:
    """Seal each row in place, and yield its entry."""
    after, counts, version = reading.journal.heads, reading.draft().counts, reading.journal.format
    name = fingerprint(secret)
    for each, row, digest in writes:
        anchor = json.loads(seals.anchor_of(row["seal"])) | {"after": after, "counts": counts}
        anchor = journal._json(anchor).encode()
        row["seal"] = seals._mac(secret, each, digest, anchor) + anchor
        counts[each.name] += 1
        copy = row | {"seal": row["seal"].hex()}
        text = journal._json({"after": after, "counts": counts, "at": row["recorded_at"], "copy": copy})
        seal = journal._seal(secret, version, each.name, row["batch"], text)
        after = [seal[:32]]
        yield journal.Row(version, f"{name} {seal} {text}", each.name, row["batch"])


def _add_compacted(table: Path, rows: pa.Table) -> None:
    """Add the rows in files of the size, and with the compression, that the store's compaction leaves."""
    pq.write_table(rows[:_SAMPLE], sample := pa.BufferOutputStream(), compression="zstd")
    step, added = _FILE_BYTES * len(rows[:_SAMPLE]) // sample.tell(), []
    for start in range(0, len(rows), step):
        pq.write_table(rows[start : start + step], file := table / _file_name(), compression="zstd")
        size, now = file.stat().st_size, time.time_ns() // 1_000_000
        fields = {"size": size, "modificationTime": now, "partitionValues": {}, "dataChange": True}
        stats = file_statistics(rows[start : start + step])
        added.append({"add": {"path": file.name, "stats": stats, **fields}})
    _commit(table, DeltaTable(table).version() + 1, added)


def _commit(table: Path, version: int, actions: list[Row]) -> None:
    (table / "_delta_log" / f"{version:020d}.json").write_text("\n".join(map(json.dumps, actions)))


def _file_name() -> str:
    return f"part-00000-{uuid.uuid4()}-c000.zstd.parquet"
