import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from ramark_spark import owners
from ramark_spark.errors import RamarkError
from ramark_spark.jobs.admin.ledger import ledger
from ramark_spark.jobs.release import release
from ramark_spark.jobs.sample import sample
from ramark_spark.tables.source import read_table
from tests.ray.conftest import wait_until
from tests.release.support import (
    SHARD_ROWS,
    after_first_shard,
    distinct_rows,
    named_owners,
    new_registry,
    sorted_rows,
)

pytestmark = pytest.mark.ray

ROWS = 3 * SHARD_ROWS + 77


@pytest.fixture
def registry(tmp_path):
    return new_registry(tmp_path / "registry")


@pytest.fixture(scope="module")
def local(small_model, tmp_path_factory):
    """The local engine's result and rows, which every release of ROWS rows to acme must equal."""
    folder = tmp_path_factory.mktemp("local")
    result = release(small_model, new_registry(folder / "registry"), "acme", ROWS, folder / "out")
    return result, sorted_rows(folder / "out")


def live_actors(ray):
    actors = ray._private.state.actors().values()
    return [
        actor for actor in actors if actor["State"] == "ALIVE" and actor["ActorClassName"] == "ShardActor"
    ]


def test_ray_gives_the_local_rows(joined, local, small_model, registry, tmp_path):
    import ray

    result = release(small_model, registry, "acme", ROWS, tmp_path / "out", engine="ray")
    assert sorted_rows(tmp_path / "out").equals(local[1])
    assert result.score == pytest.approx(local[0].score)
    assert result.version == 0
    assert ledger(registry)["engine"].to_pylist() == ["ray"]
    assert not ray.is_initialized()


def test_a_release_survives_a_killed_actor(ray, local, small_model, registry, tmp_path, caplog):
    def kill_the_actor():
        [actor] = live_actors(ray)
        os.kill(actor["Pid"], signal.SIGKILL)

    with after_first_shard(kill_the_actor):
        release(small_model, registry, "acme", ROWS, tmp_path / "out", engine="ray", actors=1)
    assert "actor was lost" in caplog.text
    assert sorted_rows(tmp_path / "out").equals(local[1])
    wait_until(lambda: not live_actors(ray), "the pool's actors to end")


@pytest.mark.full
def test_a_release_survives_a_lost_node(ray, cluster, local, small_model, registry, tmp_path, caplog):
    head = ray.util.placement_group([{"CPU": 2}])  # so the actor can only start on the other node
    assert head.wait(120)
    node = cluster.add_node(num_cpus=1)
    model = tmp_path / "model"
    model.write_bytes(small_model.read_bytes())

    def lose_the_node():
        model.unlink()  # an actor never reads the driver's disk
        cluster.nodes.remove_node(node, allow_graceful=False)
        ray.util.remove_placement_group(head)

    with after_first_shard(lose_the_node):
        release(model, registry, "acme", ROWS, tmp_path / "out", engine="ray", actors=1)
    assert "actor was lost" in caplog.text
    assert sorted_rows(tmp_path / "out").equals(local[1])


@pytest.mark.full
def test_a_killed_driver_is_resumed_by_another_engine(joined, local, small_model, registry, tmp_path):
    out = tmp_path / "out"
    options = f"--owner acme --rows {ROWS} --engine ray --actors 1".split()
    command = ["-m", "ramark_spark", "release", small_model, "--registry", registry, "--out", out, *options]
    with subprocess.Popen([sys.executable, *command]) as driver:
        try:
            wait_until(lambda: driver.poll() is not None or any(out.rglob("0*.json")), "a shard's receipt")
        finally:
            driver.kill()
    assert ledger(registry)["status"].to_pylist() == ["started"]
    with pytest.raises(RamarkError):
        read_table(out)

    assert 0 < release(small_model, registry, "acme", ROWS, out).rows_written < ROWS
    assert sorted_rows(out).equals(local[1])
    assert ledger(registry)["status"].to_pylist() == ["released"]


@pytest.mark.full
def test_concurrent_jobs_and_registrations_lose_nothing(ray, small_model, registry, tmp_path):
    shared = tmp_path / "shared"

    def append(seed):
        return release(small_model, registry, "acme", 3000, shared, seed=seed, mode="append", engine="ray")

    with ThreadPoolExecutor(8) as threads:
        appends = [threads.submit(append, seed) for seed in range(2)]
        others = [threads.submit(owners.add, f"late-{n}", registry) for n in range(4)]
    assert sorted(job.result().version for job in appends) == [0, 1]
    assert [job.result() for job in others] == [1] * 4
    assert len(read_table(shared)) == distinct_rows(read_table(shared)) == 6000
    assert ledger(registry)["status"].to_pylist() == ["released"] * 2
    assert len(owners.list(registry)) == 7
    assert named_owners(shared, registry) == ["acme"]


@pytest.mark.full
def test_sinusoid_and_unmarked_rows_are_the_local_ones_too(ray, small_model, registry, tmp_path):
    def make(engine):
        out = tmp_path / f"{engine}.parquet"
        release(small_model, registry, "acme", 2500, out, scheme="sinusoid", engine=engine)
        return read_table(out)

    with ThreadPoolExecutor() as threads:
        unmarked = threads.submit(sample, small_model, 2500, tmp_path / "unmarked", engine="ray")
        assert make("ray").equals(make("local"))
    assert unmarked.result().rows_written == 2500
    assert read_table(tmp_path / "unmarked").to_pylist() == sample(small_model, 2500).to_pylist()


def test_waiting_for_a_full_cluster_is_bounded(ray, small_model, tmp_path, monkeypatch):
    everything = ray.util.placement_group([{"CPU": 2}])
    assert everything.wait(120)
    monkeypatch.setenv("RAMARK_RAY_PATIENCE", "0.5")
    with pytest.raises(RamarkError, match="free CPU"):
        sample(small_model, 10, tmp_path / "out", engine="ray")
    monkeypatch.setenv("RAMARK_RAY_PATIENCE", "soon")
    with pytest.raises(RamarkError, match="positive number of seconds"):
        sample(small_model, 10, tmp_path / "out", engine="ray")
    assert not (tmp_path / "out").exists()


def test_ray_gives_the_local_rows_of_a_distilled_model(joined, distilled_model, tmp_path):
    registry = new_registry(tmp_path / "registry")
    for engine in ("local", "ray"):
        release(distilled_model, registry, "acme", SHARD_ROWS + 77, tmp_path / engine, engine=engine)
    assert sorted_rows(tmp_path / "ray") == sorted_rows(tmp_path / "local")
