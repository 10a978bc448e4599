import pyarrow.parquet as pq
import pytest

from benchmarks.data import HOUSE
from ramark_spark.jobs.fit import fit
from tests.benchmarks.simulated import sample


@pytest.fixture(scope="session")
def bench_folder(tmp_path_factory):
    """A simulated table under House-16H's name, and a briefly trained model of it."""
    folder = tmp_path_factory.mktemp("bench")
    table = sample(2000, b"private")
    pq.write_table(table, folder / f"{HOUSE}.parquet")
    fit(table[:1280], folder / f"{HOUSE}.model", steps=40, keep_out=table.column_names[8:])
    return folder


@pytest.fixture(autouse=True)
def private_work_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("RAMARK_BENCH_WORK", str(tmp_path / "work"))
