"""Which processors sample."""

from pathlib import Path

import pytest
import torch

from ramark_spark import RamarkError, sample
from ramark_spark.engines.ray.sampling import plan_actors
from ramark_spark.generator.model import Model

MODEL = next((Path(__file__).parents[1] / "golden/v1").glob("*.model"))
DISTILLED = Path(__file__).parents[1] / "golden/distilled/stored/loans.model"
MIXED, GPU_NODES = [{"CPU": 4, "GPU": 1}, {"CPU": 60}], [{"CPU": 2}, *[{"CPU": 8, "GPU": 2}] * 2]


@pytest.mark.parametrize(
    ("nodes", "actors", "device", "plan"),
    [
        (MIXED, None, "auto", (64, "cpu")),
        (MIXED, 16, "auto", (16, "cpu")),
        (MIXED, 1, "auto", (1, "auto")),
        (MIXED, None, "cuda", (1, "cuda")),
        (GPU_NODES, None, "auto", (18, "cpu")),
        (GPU_NODES, 4, "auto", (4, "auto")),
        ([{"CPU": 2}, {"CPU": 6, "GPU": 4}], None, "auto", (4, "auto")),
        (GPU_NODES, None, "cpu", (18, "cpu")),
        ([{"CPU": 2}, {"GPU": 1}], None, "auto", (2, "cpu")),
        ([{}], None, "auto", (1, "cpu")),
    ],
)
def test_one_gpu_does_not_idle_a_cluster(nodes, actors, device, plan):
    assert plan_actors(nodes, actors, device) == plan


@pytest.mark.parametrize(
    ("cores", "device", "taken"), [(2, "auto", None), (16, "auto", "cpu"), (16, "cuda", "cuda")]
)
def test_many_local_cores_go_before_a_gpu(cores, device, taken, monkeypatch):
    def loaded(content, given, what):
        raise LookupError(given)

    monkeypatch.setenv("OMP_NUM_THREADS", str(cores))
    monkeypatch.setattr("ramark_spark.engines.devices._has_gpu", lambda: True)
    monkeypatch.setattr(Model, "from_bytes", loaded)
    with pytest.raises(LookupError, match=str(taken)):
        sample(MODEL, 5, device=device)


def test_a_device_that_is_not_there_is_refused(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    assert sample(MODEL, 5, device="cpu") == sample(MODEL, 5)
    for device, cause in [("cuda", "no GPU"), ("tpu", "auto, cpu or cuda")]:
        with pytest.raises(RamarkError, match=cause):
            sample(MODEL, 5, device=device)


def test_nobody_is_sent_for_a_gpu_that_a_distilled_model_would_refuse(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    with pytest.raises(RamarkError, match="processors only"):
        sample(DISTILLED, 5, device="cuda")


def test_a_distilled_model_takes_the_cpus_of_a_cluster_of_gpus(tmp_path, monkeypatch):
    def planned(content, job, actors, device):
        raise LookupError(plan_actors([{"CPU": 8, "GPU": 4}], actors, device))

    monkeypatch.setattr("ramark_spark.engines.ray.sampling.ray_sampling", planned)
    with pytest.raises(LookupError, match="8, 'cpu'"):
        sample(DISTILLED, 5, tmp_path / "t", engine="ray")


@pytest.mark.ray
def test_actors_sample_on_cpus_when_the_only_gpu_is_out_of_reach(cluster, ray, tmp_path, monkeypatch):
    monkeypatch.setenv("RAMARK_RAY_PATIENCE", "120")
    with pytest.raises(RamarkError, match="has no GPU"):
        sample(MODEL, 5, tmp_path / "t", engine="ray", device="cuda")
    node = cluster.add_node(num_cpus=0, num_gpus=1)  # No actor fits there, as each needs a CPU.
    try:
        assert sample(MODEL, 5, tmp_path / "t", engine="ray").rows_written == 5
    finally:
        cluster.nodes.remove_node(node)
