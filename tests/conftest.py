"""Fixtures that every test may use."""

import os
import secrets
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

from tests.sharing import once_for_all_workers
from tests.simulated import simulated_table

os.environ.setdefault("GRPC_ENABLE_FORK_SUPPORT", "0")  # every fork here is followed by an exec

SECRET = "a secret for tests and nothing else"
SLOW_FOLDERS = {"benchmarks", "generator", "notebooks", "whole"}
SLOW_FIXTURES = {"small_model", "distilled_model", "real_data", "s3"}
"""Tests that fit a model, read the real tables or start a server stay out of the quick tier."""

WITH_A_JVM = {"api", "docs", "notebooks", "spark"}
LONGEST_FIRST = [
    "ray",
    "spark",
    "copies",
    "deliveries",
    "tracing",
    "release",
    "layers",
    "registry",
    "stores",
    "histories",
]
"""The short groups come last, so that neither worker idles for long at the end."""

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None,
    suppress_health_check=list(HealthCheck),
)  # fmt: skip
settings.load_profile("seeded")
# Hypothesis also draws literals from whatever modules happen to be imported, which differs from run to run.
providers._get_local_constants = providers.Constants


def group_of(item):
    folder = item.path.parent.name
    return "spark" if folder in WITH_A_JVM else folder


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """In a parallel run a group's tests stay in one process, which then builds their fixtures once.

    Ray's go first: it forks to start its nodes, and a fork can abort once Spark Connect's gRPC is running.
    """
    places = {group: place for place, group in enumerate(LONGEST_FIRST)}
    items.sort(key=lambda item: places.get(group_of(item), len(places)))
    for item in items:
        folder = item.path.parent.name
        item.add_marker(pytest.mark.xdist_group(group_of(item)))
        if folder in ("ray", "spark"):
            item.add_marker(folder)
        if folder in SLOW_FOLDERS or SLOW_FIXTURES.intersection(item.fixturenames):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session", autouse=True)
def private_environment(tmp_path_factory):
    """No test reads or writes the developer's own secret, or joins their cluster."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RAMARK_SECRET", SECRET)
        patch.setenv("RAMARK_SALT", "")  # else each registry has keys of its own, and no score repeats
        patch.setenv("RAMARK_PROGRESS", "0")
        patch.setenv("XDG_CONFIG_HOME", str(tmp_path_factory.mktemp("config")))
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
        patch.setenv("RAY_AUTH_TOKEN", secrets.token_hex(32))  # else Ray writes one into the home folder
        patch.delenv("RAY_ADDRESS", raising=False)
        patch.setenv("RAY_worker_niceness", "0")  # else Ray's actors starve beside the other tests
        # A short-lived JVM spends more on optimising its code than it gains.
        patch.setenv("SPARK_SUBMIT_OPTS", "-XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=256m")
        yield


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("RAMARK_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("RAMARK_DATA does not name the folder of real tables")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def other_writers_tables(real_data):
    """A folder of Delta tables that other engines wrote."""
    if not (real_data / "delta").is_dir():
        pytest.skip("RAMARK_DATA has no `delta` folder, which `python -m benchmarks.fetch` does not get")
    return real_data / "delta"


@pytest.fixture(scope="session")
def small_table():
    return simulated_table(6000)


@pytest.fixture(scope="session")
def small_model(small_table, tmp_path_factory):
    """The path of a briefly trained model of `small_table`, named "loans"."""
    from ramark_spark import fit

    def make(folder):
        return Path(fit(small_table, folder / "loans.model", steps=200, name="loans"))

    return once_for_all_workers(tmp_path_factory, "loans", make)


@pytest.fixture(scope="session")
def distilled_model(small_table, tmp_path_factory):
    """The path of the same model, distilled."""
    from ramark_spark import fit

    def make(folder):
        return Path(fit(small_table, folder / "loans.model", steps=200, name="loans", distil=True))

    return once_for_all_workers(tmp_path_factory, "distilled", make)
