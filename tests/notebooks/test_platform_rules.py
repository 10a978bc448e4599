"""The bundle and the manifest against what the platforms' manuals say. No platform is here to ask."""

import os
import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml

from ramark_spark import RamarkError

ROOT = Path(__file__).parents[2]


@pytest.fixture
def databricks(tmp_path, monkeypatch):
    """Makes a workspace on a cluster of so many workers. `started` gets what Ray is asked for."""
    started = {}
    ray_on_spark = SimpleNamespace(setup_ray_cluster=started.update, shutdown_ray_cluster=lambda: None)
    monkeypatch.setitem(sys.modules, "ray.util.spark", ray_on_spark)
    for name in ("RAMARK_SPARK_SHARED_DIR", "RAMARK_STAGING_DIR"):
        monkeypatch.setenv(name, "")  # so that it is restored

    def workspace(workers):
        widgets = {"folder": str(tmp_path)}
        dbutils = SimpleNamespace(
            widgets=SimpleNamespace(text=widgets.setdefault, get=widgets.get),
            secrets=SimpleNamespace(get=lambda scope, key: "a secret"),
        )
        conf = {"spark.databricks.clusterUsageTags.clusterWorkers": str(workers)}
        notebook = {"dbutils": dbutils, "spark": type("SparkSession", (), {"conf": conf})()}
        return runpy.run_path(str(ROOT / "notebooks/workspace.py"))["Workspace"](notebook)

    return SimpleNamespace(workspace=workspace, started=started)


def test_ray_leaves_a_worker_to_the_catalog_registry(databricks):
    # The docstring of ray.util.spark.setup_ray_cluster: by default a node takes all of its worker's CPUs.
    bundle = yaml.safe_load((ROOT / "notebooks/databricks.yml").read_text())
    for workers, nodes in [(bundle["variables"]["cluster"]["default"]["num_workers"], 2), (2, 1)]:
        with databricks.workspace(workers).ray_cluster(2):
            assert databricks.started["max_worker_nodes"] == nodes < workers
    with pytest.raises(RamarkError, match="two workers"), databricks.workspace(1).ray_cluster(2):
        pass


def test_keys_and_shards_go_through_the_volume(databricks, tmp_path):
    # What shared compute lacks: https://docs.databricks.com/en/compute/access-mode-limitations.html
    # Nothing promises that a UDF sees an artifact, so the notebooks do not rely on it.
    databricks.workspace(2)
    for name in ("RAMARK_SPARK_SHARED_DIR", "RAMARK_STAGING_DIR"):
        assert Path(os.environ[name]).parent == tmp_path
        assert Path(os.environ[name]).is_dir()


def test_the_manifest_states_the_versions_that_token_authentication_needs():
    # https://docs.ray.io/en/latest/cluster/kubernetes/user-guides/kuberay-auth.html
    text = (ROOT / "ray_jobs/kuberay.yaml").read_text()
    cluster = yaml.safe_load(text)["spec"]["rayClusterSpec"]
    assert cluster["authOptions"] == {"mode": "token"}
    assert tuple(map(int, cluster["rayVersion"].split("."))) >= (2, 52)
    assert f"ray=={cluster['rayVersion']}" in (ROOT / "ray_jobs/Dockerfile").read_text()
    assert "KubeRay 1.5.1" in text


def test_the_manual_advises_no_deep_clone():
    # Open-source Delta has only shallow clones: https://docs.delta.io/latest/delta-utility.html
    assert not [page.name for page in (ROOT / "docs").rglob("*.md") if "DEEP CLONE" in page.read_text()]
