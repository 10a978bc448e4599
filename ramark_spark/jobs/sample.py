"""Sampling without a mark."""

from __future__ import annotations

import hashlib
import json
import time
from dataclasses import asdict, dataclass
from typing import Any, overload

import pyarrow as pa

from ramark_spark.engines.shards import SamplingJob
from ramark_spark.errors import RamarkError
from ramark_spark.jobs.key_room import check_room
from ramark_spark.jobs.sampling_run import Sampler, already_exists, check_request, nothing_to_do
from ramark_spark.progress import notice, progress
from ramark_spark.tables.options import StorageOptions
from ramark_spark.tables.storage import Location
from ramark_spark.tables.write.target import Target


@dataclass(frozen=True)
class SampleResult:
    table: str
    format: str
    version: int | None
    """The Delta version that holds the rows."""
    dataset: str
    dataset_id: str
    rows: int
    rows_written: int
    """This call wrote so many: fewer than `rows` if it resumed, and none if the table held them already."""
    seed: int
    engine: str
    seconds: float
    where: str | None = None

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def __str__(self) -> str:
        segment = "" if self.where is None else f" where {self.where}"
        return (
            f"{self.table} holds {self.rows:,} unmarked rows of {self.dataset}{segment}. "
            "They cannot be traced, and would help a recipient to remove a mark: keep them private."
        )


@overload
def sample(
    model: Location,
    rows: int,
    out: None = None,
    *,
    seed: int = 0,
    storage_options: StorageOptions = None,
    device: str = "auto",
    where: str | None = None,
) -> pa.Table: ...


@overload
def sample(
    model: Location,
    rows: int,
    out: Location,
    *,
    seed: int = 0,
    engine: str = "local",
    mode: str = "create",
    actors: int | None = None,
    storage_options: StorageOptions = None,
    device: str = "auto",
    where: str | None = None,
    spark: Any = None,
) -> SampleResult: ...


def sample(
    model: Location,
    rows: int,
    out: Location | None = None,
    *,
    seed: int = 0,
    engine: str = "local",
    mode: str = "create",
    actors: int | None = None,
    storage_options: StorageOptions = None,
    device: str = "auto",
    where: str | None = None,
    spark: Any = None,
) -> pa.Table | SampleResult:
    """Sample unmarked rows into the table `out`, or without one into an Arrow table in memory.

    The rows depend on the model, `seed`, `rows` and `where`. The other options are those of `release`.

    Returns:
        A `SampleResult`, or without `out` the rows.

    Raises:
        ModelError: the model file is missing or corrupt.
        OutputExistsError: `out` is already there.
        TableError: `out` cannot be written.

    Example:
        >>> ramark.sample("loans.model", 100).num_rows
        100
    """
    started = time.monotonic()
    check_request(rows, seed, engine, mode, actors, device)
    rows, seed = int(rows), int(seed)
    if out is None and (engine, mode) != ("local", "create"):
        raise RamarkError("An engine or a mode needs a table to write to. Give `out`.")
    target = None if out is None else Target(out, mode, storage_options, spark)
    sampler = Sampler(model, storage_options, engine, actors, device, where)
    fitted, plan = sampler.model, sampler.plan(rows)
    # No secret is involved, whereas a release's noise derives from one: they never share it.
    noise = _digest("unmarked noise", fitted.dataset_id, seed, rows, *sampler.segment_labels)

    if target is None:
        check_room(fitted.numbering(noise, sampler.segment), rows)
        with progress("Sampling", rows) as advance:
            parts = []
            for span in plan.spans():
                parts.append(fitted.sample(span.first_row, span.rows, seed=noise, segment=sampler.segment))
                advance(span.rows)
        return pa.concat_tables(parts)

    job_id = _digest("sample", noise.hex(), plan.shard_rows).hex()[:32]
    job = SamplingJob(job_id, plan, target, noise, segment=sampler.segment)
    # No ledger says whether this very append has run before.
    target.check(fitted.schema, job.id, rows=rows, earlier="unsure" if mode == "append" else "none")
    if target.committed(job.id):
        if mode == "create":
            raise already_exists(target.name)
        notice(nothing_to_do(target.name))
        version, written = target.commit(job.id, (), fitted.schema).version, 0
    else:
        with sampler.start(job) as run:
            run.write()
            version, written = run.commit(fitted.schema)
    return SampleResult(
        table=target.name,
        format=target.format,
        version=version,
        dataset=fitted.name,
        dataset_id=fitted.dataset_id,
        rows=rows,
        rows_written=written,
        seed=seed,
        engine=engine,
        seconds=time.monotonic() - started,
        where=where,
    )


def _digest(*labels: str | int) -> bytes:
    return hashlib.sha256(json.dumps(["ramark/1", *labels]).encode()).digest()
