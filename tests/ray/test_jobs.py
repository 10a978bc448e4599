"""The entry scripts of ray_jobs/, submitted as the manual says."""

import json
import os
import shlex
import subprocess
from pathlib import Path

import pytest

from ramark_spark.cli.generating import release as release_command
from ramark_spark.jobs.admin.ledger import ledger
from ramark_spark.jobs.release import release
from ramark_spark.tables import storage
from ramark_spark.tables.source import read_table
from ray_jobs.release_many import table_name
from tests.ray.conftest import RAY
from tests.release.support import named_owners, new_registry
from tests.tables.test_object_store import s3  # noqa: F401

ROOT = Path(__file__).parents[2]


def submit(cluster, script, *arguments):
    command = [
        RAY,
        "job",
        "submit",
        "--address",
        cluster.jobs_url,
        "--runtime-env",
        "ray_jobs/runtime_env.yaml",
    ]
    command += ["--", "python", script, *map(str, arguments)]
    run = subprocess.run(
        command, cwd=ROOT, env=os.environ | cluster.variables, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stdout + run.stderr
    return run.stdout


@pytest.mark.full
@pytest.mark.ray
def test_a_submitted_release_works_wholly_on_s3(cluster, small_model, s3):  # noqa: F811
    model, out = "s3://lake/model", "s3://lake/releases/acme"
    storage.write_bytes(model, small_model.read_bytes(), s3)
    registry = new_registry("s3://lake/registry", storage_options=s3)
    options = [f"--storage-option={key}={value}" for key, value in s3.items()]
    submit(
        cluster,
        "release_one.py",
        model,
        "--registry",
        registry,
        "--owner=acme",
        "--rows=6000",
        "--out",
        out,
        *options,
    )
    assert len(read_table(out, storage_options=s3)) == 6000
    assert named_owners(out, registry, storage_options=s3) == ["acme"]
    [entry] = ledger(registry, storage_options=s3).to_pylist()
    assert (entry["status"], entry["engine"], entry["target"]) == ("released", "ray", out)


@pytest.mark.ray
def test_many_owners_get_a_table_each_and_finished_ones_are_skipped(cluster, small_model, tmp_path):
    registry, out, listing = new_registry(tmp_path / "registry"), tmp_path / "out", tmp_path / "owners.txt"
    listing.write_text("acme\nglobex\nacme\n")
    release(small_model, registry, "acme", 6000, out / table_name("acme"))
    options = ["--registry", registry, "--owners", listing, "--out", out, "--rows=6000", "--parallel=2"]
    log = submit(cluster, "release_many.py", small_model, *options)
    results = [json.loads(line) for line in log.splitlines() if line.startswith('{"id"')]
    assert [(result["owner"], result["rows_written"]) for result in results] == [
        ("acme", 0),
        ("globex", 6000),
    ]
    assert named_owners(results[1]["table"], registry) == ["globex"]


def test_an_owners_name_cannot_choose_the_path():
    names = [table_name(owner) for owner in ("../../etc", "a.csv", "A.csv", "名前", "x" * 300)]
    assert len(set(names)) == 5
    assert all(name.replace("-", "").isalnum() and name.isascii() and len(name) < 60 for name in names)


def test_the_kuberay_manifest_gives_the_secret_to_the_head_alone():
    yaml = pytest.importorskip("yaml")
    job = yaml.safe_load((ROOT / "ray_jobs" / "kuberay.yaml").read_text())["spec"]
    [head] = job["rayClusterSpec"]["headGroupSpec"]["template"]["spec"]["containers"]
    assert [(entry["name"], list(entry["valueFrom"])) for entry in head["env"]] == [
        ("RAMARK_SECRET", ["secretKeyRef"])
    ]
    assert "RAMARK_SECRET" not in str(job["rayClusterSpec"]["workerGroupSpecs"])
    _, script, *arguments = shlex.split(job["entrypoint"])
    assert (ROOT / script.removeprefix("/opt/ramark/")).is_file()
    assert release_command.make_context("release", arguments).params["owner"] == "acme"
