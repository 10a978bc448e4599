"""The command, its refusals, and what a crash leaves."""

import os
import subprocess
import sys

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable

from ramark_spark import OutputExistsError, RamarkError, TableError, ledger, mark, read_table
from ramark_spark.engines.local_copying import LocalOriginal
from ramark_spark.tables.source import open_table
from tests.copies.support import FEW_COLUMNS, multiset
from tests.simulated import simulated_table

KILLED = """
import os, sys
from ramark_spark import mark
from ramark_spark.engines import copying
from ramark_spark.tables.write.target import Target

copying.SHARD_BYTES = 1
write = Target.write_shard

def dying(target, job, index, table):
    assert "torch" not in sys.modules
    return write(target, job, index, table) if index < 2 else os.kill(os.getpid(), 9)

Target.write_shard = dying
mark("source.parquet", "registry", "acme", "copy")
"""


@pytest.fixture
def source(tmp_path):
    pq.write_table(simulated_table(4000).select(FEW_COLUMNS), tmp_path / "source.parquet", row_group_size=500)
    return tmp_path / "source.parquet"


def test_the_command_says_what_the_copy_is_and_costs(ramark, source, registry):
    words = ["mark", source, "--registry", registry, "--owner", "acme", "--out", "copy.csv"]
    said = ramark(*words).out
    assert all(
        part in said for part in ("real rows", "400 rows of 4,000", "mean", "correlation", "Traceable")
    )
    assert "holds this very copy" in ramark(*words).err
    result = ramark(*words, "--overwrite", "--share", "0.2", "--json").json
    assert (result["rows"], result["method"], result["dataset"]) == (3200, "withhold", "source")
    assert ledger(registry, scheme="withhold")["rows"].to_pylist() == [3600, 3200]


def test_a_killed_run_leaves_no_table_and_is_finished_by_the_next(source, registry, tmp_path):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OMP_NUM_THREADS": "1"}
    assert subprocess.run([sys.executable, "-c", KILLED], cwd=tmp_path, env=environment).returncode == -9
    assert len(list((tmp_path / "copy").glob("*.parquet"))) == 2
    with pytest.raises(TableError):
        read_table(tmp_path / "copy")
    assert ledger(registry)["status"].to_pylist() == ["started"]

    result = mark(source, registry, "acme", tmp_path / "copy")
    assert ledger(registry)["status"].to_pylist() == ["released"]
    assert (result.version, len(list((tmp_path / "copy").glob("*.parquet")))) == (0, 1)
    mark(source, registry, "acme", tmp_path / "unbroken")
    assert multiset(read_table(tmp_path / "copy")) == multiset(read_table(tmp_path / "unbroken"))
    for options in ({"skip_finished": True}, {"mode": "append"}):
        assert mark(source, registry, "acme", tmp_path / "copy", **options).rows == result.rows
    assert DeltaTable(tmp_path / "copy").version() == 0


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "spread"}, "withhold or nudge"),
        ({"engine": "ray"}, "local or spark"),
        ({"share": 10}, "from 0.01 to 0.5"),
        ({"share": float("nan")}, "from 0.01 to 0.5"),
        ({"tolerance": 0.1}, 'for method="nudge".$'),
        ({"method": "nudge", "share": 0.1}, "no share. Give tolerance.$"),
        ({"method": "nudge", "rules": ["age > 50"]}, "breaks the rule"),
        ({"method": "nudge", "protect": FEW_COLUMNS[1:]}, "only 'income' does"),
        ({"protect": "salary"}, "no such column"),
        ({"protect": FEW_COLUMNS}, "two usable columns"),
        ({"owner": "initech"}, "Unknown owner"),
        ({"out": "source.parquet", "mode": "overwrite"}, "the table to be marked"),
        ({"out": "registry/ledger", "mode": "overwrite"}, "inside the registry"),
        ({"table": simulated_table(49)}, "at least 50"),
        ({"table": pa.table({"nested": [[n] for n in range(99)]})}, "two usable columns"),
    ],
)
def test_a_bad_request_changes_nothing(options, cause, source, registry, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    with pytest.raises(RamarkError, match=cause):
        mark(**{"table": source, "registry": registry, "owner": "acme", "out": "copy"} | options)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == before


def test_another_table_is_not_replaced(source, registry, tmp_path):
    mark(source, registry, "acme", tmp_path / "copy")
    with pytest.raises(OutputExistsError):
        mark(source, registry, "globex", tmp_path / "copy")


def test_a_faint_mark_is_reported_or_refused(registry, tmp_path):
    tiny = simulated_table(60).select(["income", "insured"])
    with pytest.raises(RamarkError, match="Nothing was written"):
        mark(tiny, registry, "acme", tmp_path / "copy", require_traceable=True)
    assert not (tmp_path / "copy").exists()
    assert "NOT traceable" in str(mark(tiny, registry, "acme", tmp_path / "copy"))


def test_a_table_that_changes_while_it_is_marked_is_refused(source, registry, tmp_path, monkeypatch):
    write = LocalOriginal.write
    other = LocalOriginal(open_table(simulated_table(4000, seed=1).select(FEW_COLUMNS)))
    monkeypatch.setattr(LocalOriginal, "write", lambda _, job: write(other, job))
    with pytest.raises(TableError, match="other rows when it was read again"):
        mark(source, registry, "acme", tmp_path / "copy")
    assert not (tmp_path / "copy").exists()
