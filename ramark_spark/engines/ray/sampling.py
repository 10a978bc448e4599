"""Sampling on Ray. Actors write shards straight into the target; the driver sees only their receipts."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from typing import Any

import pyarrow as pa
import ray

from ramark_spark.engines.devices import CPUS_A_GPU, load_model
from ramark_spark.engines.ray.cluster import is_embedded_ray, ray_cluster
from ramark_spark.engines.ray.pool import ActorPool, Call, patience
from ramark_spark.engines.shards import Finding, SamplingJob, ShardWorker, Span
from ramark_spark.errors import RamarkError
from ramark_spark.generator.model import Model
from ramark_spark.tables import storage
from ramark_spark.tables.write.catalog_target import STAGING_VARIABLE
from ramark_spark.tables.write.target import Shard


class ShardActor:
    """This actor loads the model once, onto its GPU if Ray gave it one, and samples on one thread."""

    def load(self, model_file: bytes, job: SamplingJob, device: str) -> None:
        pa.set_cpu_count(1)
        self._worker = ShardWorker(load_model(model_file, device), job, threads=1)

    def write(self, span: Span) -> tuple[Shard, str]:
        return self._worker.write(span), ray.get_runtime_context().get_node_id()

    def inspect(
        self, examine: Callable[[pa.Table, Model], Finding], rows: int, written: dict[int, Shard]
    ) -> Finding:
        return self._worker.inspect(examine, rows, written)


class RaySampling:
    def __init__(self, job: SamplingJob, pool: ActorPool) -> None:
        self._job, self._pool = job, pool
        self._nodes_seen: set[str] = set()

    def write(self, spans: Sequence[Span]) -> Iterator[tuple[Span, Shard]]:
        for position, (shard, node) in self._pool.run([Call("write", (span,)) for span in spans]):
            if node not in self._nodes_seen:
                self._require_shared_storage(shard)
                self._nodes_seen.add(node)
            yield spans[position], shard

    def inspect(
        self, examine: Callable[[pa.Table, Model], Finding], rows: int, written: dict[int, Shard]
    ) -> Finding:
        finding: Finding
        [(_, finding)] = self._pool.run([Call("inspect", (examine, rows, written))])
        return finding

    def _require_shared_storage(self, shard: Shard) -> None:
        """Refuse a node that writes to its own disk, which the commit would notice only after all work."""
        target = self._job.target
        if storage.is_local(target.uri) and shard.index not in target.finished_shards(self._job.id):
            remedy = f"Set {STAGING_VARIABLE} to" if target.in_catalog else "Write to"
            raise RamarkError(
                f"A Ray node wrote rows for {target.name}, but this machine does not see the file. "
                f"{remedy} an object store, or to a folder that every node mounts."
            )


def plan_actors(nodes: Sequence[Mapping[str, float]], actors: int | None, device: str) -> tuple[int, str]:
    """How many actors to ask for, and their device, given each node's resources.

    All get the same kind, as rows differ a little between kinds. "auto" takes GPUs if each of the actors
    asked for can have one; or, with no number given, if they would do as much as all the CPUs.
    It then stays "auto", since a node's torch may be unable to use its GPU.
    """
    gpus, cpus = (int(sum(node.get(kind, 0) for node in nodes)) for kind in ("GPU", "CPU"))
    if device == "auto":
        gpus = int(sum(min(node.get("GPU", 0), node.get("CPU", 0)) for node in nodes))  # An actor needs both.
        enough = actors <= gpus if actors else gpus > 0 and CPUS_A_GPU * gpus >= cpus
        return actors or (gpus if enough else cpus) or 1, "auto" if enough else "cpu"
    return actors or (gpus if device == "cuda" else cpus) or 1, device


@contextmanager
def ray_sampling(
    model_file: bytes, job: SamplingJob, actors: int | None, device: str = "auto"
) -> Iterator[RaySampling]:
    patience()  # a bad setting is refused before anything starts
    with ray_cluster(actors):
        nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]  # type: ignore[no-untyped-call]
        may_grow = actors is not None and not is_embedded_ray()
        if device == "cuda" and not may_grow and not any(node.get("GPU") for node in nodes):
            raise RamarkError(
                "The device is cuda, but the Ray cluster has no GPU. Use --device cpu or auto; "
                "on a cluster that adds GPU nodes on demand, give --actors."
            )
        size, device = plan_actors(nodes, actors, device)
        actor_class: Any = ray.remote(num_cpus=1, num_gpus=0 if device == "cpu" else 1)(ShardActor)
        # Through the object store, the model reaches nodes that cannot read the driver's disk.
        setup = Call("load", (ray.put(model_file), ray.put(job), device))
        with closing(ActorPool(actor_class.remote, setup, size)) as pool:
            yield RaySampling(job, pool)
