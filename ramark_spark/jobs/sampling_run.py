"""What `release` and `sample` share: checking the request, and taking a job from its plan to its commit."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from numbers import Integral
from typing import TYPE_CHECKING

from ramark_spark.engines.ray.cluster import require_ray
from ramark_spark.engines.shards import Finding, SamplingEngine, SamplingJob, ShardPlan
from ramark_spark.errors import OutputExistsError, RamarkError
from ramark_spark.generator.numbering import NO_SKIPS, Numbering
from ramark_spark.jobs.key_room import check_room, skips_for
from ramark_spark.progress import notice, progress
from ramark_spark.tables import storage
from ramark_spark.tables.delta.types import to_delta
from ramark_spark.tables.options import StorageOptions
from ramark_spark.tables.write.repeats import TableMovedError
from ramark_spark.tables.write.target import MODES, Commit, Shard

if TYPE_CHECKING:
    import pyarrow as pa

    from ramark_spark.generator.model import Model

ENGINES = ("local", "ray")
DEVICES = ("auto", "cpu", "cuda")
MAX_ROWS = 10**11
MAX_SEED = 2**63 - 1
MAX_ACTORS = 10_000
LARGE_ROWS = 500_000
_NOTABLE_SPEEDUP = 1.5
_MOST_LOST_RACES = 50


def check_request(rows: int, seed: int, engine: str, mode: str, actors: int | None, device: str) -> None:
    check_whole("number of rows", rows, 1, MAX_ROWS)
    check_whole("seed", seed, 0, MAX_SEED)
    check_choice("engine", engine, ENGINES)
    check_choice("device", device, DEVICES)
    check_choice("mode", mode, MODES)
    if actors is not None:
        check_whole("number of actors", actors, 1, MAX_ACTORS)
        if engine != "ray":
            raise RamarkError("Only the Ray engine has actors. Add --engine ray, or leave out --actors.")
    if engine == "ray":
        require_ray()


def check_choice(what: str, value: str, choices: Sequence[str]) -> None:
    if value not in choices:
        raise RamarkError(f"Unknown {what} {value!r}. Choose {', '.join(choices[:-1])} or {choices[-1]}.")


def check_whole(what: str, value: object, least: int, most: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise RamarkError(f"The {what} must be a whole number from {least} to {most:,}, not {value!r}.")


def already_exists(table: str) -> OutputExistsError:
    return OutputExistsError(
        f"{table} already exists, and holds the rows of this very command. "
        "For fresh rows give another --seed, with another --out, --mode append or --overwrite."
    )


def nothing_to_do(table: str) -> str:
    return f"{table} already holds these rows, so none was written. Another --seed gives fresh rows."


class Sampler:
    """A model file, and the engine that is to sample from it.

    Only making one of a plain model imports torch, so that a bad request is refused without that wait.
    """

    def __init__(
        self,
        location: storage.Location,
        storage_options: StorageOptions,
        engine: str,
        actors: int | None,
        device: str,
        where: str | None = None,
    ) -> None:
        from ramark_spark.engines.devices import load_model, local_device
        from ramark_spark.generator.model import model_bytes

        self._engine, self._actors, self._device = engine, actors, device
        self._content = model_bytes(location, storage_options)
        here = "cpu" if engine == "ray" else local_device(device)  # a driver leaves the GPU to the actors
        self.model = load_model(self._content, here, storage.display(location))
        if self.model.is_distilled:
            if device == "cuda":
                raise RamarkError("A distilled model samples on processors only. Leave out --device.")
            self._device = "cpu"
        self.segment = None if where is None else self.model.segment(where)

    @property
    def segment_labels(self) -> tuple[str, ...]:
        """What a segment adds to the labels of the noise. Each has its own, and so its own job id."""
        return () if self.segment is None else ("where", self.segment.tree.canonical())

    def plan(self, rows: int) -> ShardPlan:
        from ramark_spark.generator.model import BLOCK_ROWS

        page_rows = BLOCK_ROWS * self.model.decoder.page_blocks
        return ShardPlan.for_table(rows, len(self.model.schema), page_rows)

    @contextmanager
    def start(self, job: SamplingJob) -> Iterator[SamplingRun]:
        numbering = self.model.numbering(job.noise, job.segment)
        check_room(numbering, job.plan.rows)
        if not job.target.committed(job.id):
            job = replace(job, skips=skips_for(numbering, job))
            self._suggest_distilling(job.plan.rows)
        numbering = replace(numbering, skips=job.skips)
        with job.target.staging(job.id, resumable=True):
            if self._engine == "local":
                from ramark_spark.engines.local_sampling import LocalSampling

                yield SamplingRun(job, LocalSampling(self.model, job), numbering)
                return
            from ramark_spark.engines.ray.sampling import ray_sampling

            with ray_sampling(self._content, job, self._actors, self._device) as engine:
                yield SamplingRun(job, engine, numbering)

    def _suggest_distilling(self, rows: int) -> None:
        speedup = self.model.decoder.diffusion.distilling_speedup() or 1
        if rows >= LARGE_ROWS and speedup >= _NOTABLE_SPEEDUP and self._device != "cuda":
            notice(
                f"A model fitted with --distil would make these rows about {speedup:.1f} times as fast on "
                "processors, judging by this one's size. That fit takes up to twice as long, and makes a "
                "new data set."
            )


class SamplingRun:
    """One attempt at a job. It takes over the shards that earlier attempts finished."""

    def __init__(self, job: SamplingJob, engine: SamplingEngine, numbering: Numbering) -> None:
        self._job, self._engine, self._numbering = job, engine, numbering
        found = job.target.finished_shards(job.id)
        self._written: dict[int, Shard] = {
            span.number: found[span.number]
            for span in job.plan.spans()
            if span.number in found and found[span.number].rows == span.rows
        }
        self.resumed_rows = sum(shard.rows for shard in self._written.values())
        if self.resumed_rows:
            notice(f"Resuming: an earlier run finished {self.resumed_rows:,} of {job.plan.rows:,} rows.")
            self._renumber()

    def write(self, leading_rows: int | None = None) -> None:
        """Write the missing shards: all, or those that hold the first `leading_rows` rows."""
        missing = [span for span in self._job.plan.spans(leading_rows) if span.number not in self._written]
        with progress("Sampling", sum(span.rows for span in missing)) as advance:
            for span, shard in self._engine.write(missing):
                self._written[span.number] = shard
                advance(span.rows)

    def inspect(self, examine: Callable[[pa.Table, Model], Finding], rows: int) -> Finding:
        numbers = {span.number for span in self._job.plan.spans(rows)}
        leading = {number: shard for number, shard in self._written.items() if number in numbers}
        return self._engine.inspect(examine, rows, leading)

    def commit(self, schema: pa.Schema) -> tuple[int | None, int]:
        """The Delta version that holds the rows, and how many of them this run wrote."""
        version, added = self._commit(schema)
        if not added:
            notice(nothing_to_do(self._job.target.name))
        return version, self._job.plan.rows - self.resumed_rows if added else 0

    def _commit(self, schema: pa.Schema) -> Commit:
        job = self._job
        if job.skips and job.target.in_catalog:  # which cannot refuse a commit to a table that has changed
            self._catch_up()
        for _ in range(_MOST_LOST_RACES):
            with suppress(TableMovedError):
                return job.target.commit(job.id, self._written, schema)
            self._catch_up()
        return job.target.commit(job.id, self._written, schema)

    def _catch_up(self) -> None:
        """Make way for the keys that other writers have added to the table."""
        skips = skips_for(self._numbering, self._job)
        is_same = all(skips[name].equals(self._numbering.skips[name]) for name in skips)
        if not is_same and not self._job.target.committed(self._job.id):
            self._numbering = replace(self._numbering, skips=skips)
            self._renumber()

    def _renumber(self) -> None:
        """Give the written shards the keys that are free now. Their other values stay."""
        job, names = self._job, list(self._numbering.room)
        # An earlier attempt may have been an append, though this one is not.
        numbering = replace(self._numbering, skips=self._numbering.skips or dict.fromkeys(names, NO_SKIPS))
        for span in job.plan.spans() if names else ():
            if span.number in self._written:
                stored = job.target.read_shard(self._written[span.number])
                rows = numbering.keyed(stored, span.first_row)
                if to_delta(rows.select(names)).columns != to_delta(stored.select(names)).columns:
                    self._written[span.number] = job.target.write_shard(job.id, span.number, rows)
