import importlib
import os
import socket
import subprocess
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import torch

from benchmarks import attackers
from benchmarks.attackers import mixed, tabddpm

pytestmark = pytest.mark.full


@pytest.fixture(scope="module")
def leak():
    random = np.random.default_rng(0)
    label, x = random.integers(2, size=600), random.normal(size=600)
    tail = np.where(random.random(600) < 0.2, 0, np.exp(x + 0.3 * random.normal(size=600)))
    return pd.DataFrame(
        {"x": x, "tail": tail, "shifted": 3.0 * label + random.normal(size=600), "label": label}
    )


def assert_copies_the_dependencies(copy, leak):
    assert set(copy) == set(leak)
    assert len(copy) == len(leak)
    assert set(copy.label) == {0, 1}
    correlation = copy.corr("spearman")
    assert correlation.x["tail"] > 0.25
    assert correlation.shifted["label"] > 0.4


@pytest.mark.parametrize("name", ["tabddpm", "tabdiff", "ctabgan"])
def test_an_attacker_learns_a_small_table(name, leak):
    attacker = importlib.import_module(f"{attackers.__name__}.{name}")
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(0)
            copy = attacker.retrain(leak.astype(float), "label", len(leak), seed=0, effort=0.06)
    finally:
        torch.set_num_threads(threads)
    assert_copies_the_dependencies(copy, leak)


@pytest.fixture(scope="module")
def mixed_leak(leak):
    random = np.random.default_rng(1)
    colour = np.where(leak.x > 0, "red", np.where(random.random(len(leak)) < 0.3, None, "blue"))
    when = np.datetime64("2019-03-01", "us") + (1e11 * leak.shifted).to_numpy().astype("timedelta64[us]")
    frame = leak.assign(colour=colour, when=when, tail=leak["tail"].mask(random.random(len(leak)) < 0.2))
    return pa.Table.from_pandas(frame).replace_schema_metadata()


def test_coding_a_mixed_table_loses_nothing(mixed_leak):
    coded = mixed.Coded(mixed_leak, seed=0)
    assert np.isfinite(coded.numbers).all(axis=None)
    assert coded.restore(coded.numbers).equals(mixed_leak)


def test_a_step_back_of_a_label_is_drawn_from_its_posterior():
    torch.manual_seed(0)
    for now, clean in ((0, 0), (0, 2)):
        codes, a, b = torch.full((100_000, 1), now), 0.6, 0.3
        drawn = tabddpm.step_back(codes, torch.full_like(codes, clean), torch.tensor([3]), a, b)
        posterior = (a * np.eye(3)[now] + (1 - a) / 3) * (b * np.eye(3)[clean] + (1 - b) / 3)
        assert np.bincount(drawn[:, 0]) / len(drawn) == pytest.approx(posterior / posterior.sum(), abs=0.01)


def needs_environment(name):
    reason = "needs an environment of benchmarks/requirements.txt"
    return pytest.mark.skipif(not attackers.interpreter(name).exists(), reason=reason)


EFFORTS = {"tabddpm": 0.06, "tvae": 0.04, "trees": 1, "sdv_copula": 1, "sdv_tvae": 0.5, "argn": 0.15}


@pytest.mark.parametrize("name", [pytest.param(name, marks=needs_environment(name)) for name in EFFORTS])
def test_an_attacker_learns_a_mixed_table_and_keeps_its_schema(name, mixed_leak, tmp_path):
    source, out = tmp_path / "leak.parquet", tmp_path / "copy.parquet"
    if name == "argn":  # On 600 rows, the library's own early stopping ends it before it has learned.
        mixed_leak = pa.concat_tables([mixed_leak] * 6)
    pq.write_table(mixed_leak, source)
    attackers.run(name, source, out, target="label", seed=0, effort=EFFORTS[name])
    assert pq.read_schema(out) == mixed_leak.schema
    copy = pd.read_parquet(out)
    assert len(copy) == len(mixed_leak)
    assert set(copy.when.dt.year) == {2019}
    assert copy.x.corr(copy.colour == "red") > 0.2
    assert copy.shifted.corr(copy.label) > 0.3


@needs_environment("argn")
def test_the_faster_forms_are_the_libraries_own():
    command = [attackers.interpreter("argn"), "-m", "tests.benchmarks.library_checks"]
    done = subprocess.run(
        command, cwd=attackers.ROOT, env=os.environ | attackers.OFFLINE, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()


def test_an_attacker_that_opens_a_connection_is_stopped():
    with socket.create_server(("127.0.0.1", 0)) as server:
        script = (
            "import socket; from benchmarks.attackers.__main__ import stay_offline; "
            f"stay_offline(); socket.socket().connect({server.getsockname()})"
        )
        done = subprocess.run([sys.executable, "-c", script], cwd=attackers.ROOT, capture_output=True)
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()
    assert b"tried to use the network" in done.stderr
