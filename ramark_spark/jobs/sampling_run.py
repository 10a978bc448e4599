"""What `release` and `sample` share: checking the request, and taking a job from its plan to its commit."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from numbers import Integral
from typing import TYPE_CHECKING

from ramark_spark.engines.ray.cluster import require_ray
from ramark_spark.engines.shards import Finding, SamplingEngine, SamplingJob, ShardPlan
from ramark_spark.errors import (
    OutputExistsError,
    RamarkError,
)
from ramark_spark.jobs.key_room import check_room
from ramark_spark.progress import notice, progress
from ramark_spark.tables import storage
from ramark_spark.tables.options import StorageOptions
from ramark_spark.tables.write.target import MODES, Shard

if TYPE_CHECKING:
    import pyarrow as pa

    from ramark_spark.generator.model import Model

ENGINES = ("local", "ray")
DEVICES = ("auto", "cpu", "cuda")
MAX_ROWS = 10**11
MAX_SEED = 2**63 - 1
MAX_ACTORS = 10_000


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

    Only making one imports torch, so that a bad request is refused without that wait.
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
        from ramark_spark.engines.devices import load_model
        from ramark_spark.generator.model import model_bytes

        self._engine, self._actors, self._device = engine, actors, device
        self._content = model_bytes(location, storage_options)
        here = "cpu" if engine == "ray" else device  # a driver leaves the GPU to the actors
        self.model = load_model(self._content, here, storage.display(location))
        self.segment = None if where is None else self.model.segment(where)

    @property
    def segment_labels(self) -> tuple[str, ...]:
        """What a segment adds to the labels of the noise. Each has its own, and so its own job id."""
        return () if self.segment is None else ("where", self.segment.tree.canonical())

    def plan(self, rows: int) -> ShardPlan:
        from ramark_spark.generator.model import BLOCK_ROWS

        return ShardPlan.for_table(rows, len(self.model.schema), BLOCK_ROWS)

    @contextmanager
    def start(self, job: SamplingJob) -> Iterator[SamplingRun]:
        check_room(self.model.numbering(job.noise, job.segment), job.plan.rows)
        if self._engine == "local":
            from ramark_spark.engines.local_sampling import LocalSampling

            yield SamplingRun(job, LocalSampling(self.model, job))
            return
        from ramark_spark.engines.ray.sampling import ray_sampling

        with ray_sampling(self._content, job, self._actors, self._device) as engine:
            yield SamplingRun(job, engine)


class SamplingRun:
    """One attempt at a job. It takes over the shards that earlier attempts finished."""

    def __init__(self, job: SamplingJob, engine: SamplingEngine) -> None:
        self._job, self._engine = job, engine
        found = job.target.finished_shards(job.id)
        self._written: dict[int, Shard] = {
            span.number: found[span.number]
            for span in job.plan.spans()
            if span.number in found and found[span.number].rows == span.rows
        }
        self.resumed_rows = sum(shard.rows for shard in self._written.values())
        if self.resumed_rows:
            notice(f"Resuming: an earlier run finished {self.resumed_rows:,} of {job.plan.rows:,} rows.")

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
        version, added = self._job.target.commit(self._job.id, self._written, schema)
        if not added:
            notice(nothing_to_do(self._job.target.name))
        return version, self._job.plan.rows - self.resumed_rows if added else 0
