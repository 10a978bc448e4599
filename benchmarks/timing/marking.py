"""Marking beside a plain copy, from Delta to Delta. Each run is a process of its own, and they take turns.

A plain copy is delta-rs streaming the table into a new one, or on Spark reading and writing its Parquet
files, since the JVM's Delta connector is not at hand.
"""

import json
import os
import resource
import shutil
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from statistics import median

import click
import numpy as np
import pyarrow as pa

from benchmarks import ROOT, data, wording
from benchmarks.harness import Harness, Plan, benchmark, work_folder
from benchmarks.store import Figures, Results
from benchmarks.timing import process_tree

FOLDER = work_folder() / "marking-speed"
ROWS, FEWER_ROWS, ROUNDS = 10_000_000, 2_500_000, 1
_FILE_ROWS = 500_000
_CHILD = (
    "import json, sys; "
    "from benchmarks.timing.marking import run_here as run; print(json.dumps(run(*sys.argv[1:])))"
)


def _source(rows: int) -> Path:
    """House-16H's rows, drawn again and again with 1% of noise."""
    from deltalake import write_deltalake

    path = FOLDER / f"source-{rows}"
    if not path.exists():
        real, random, draft = data.load("house_16h").train, np.random.default_rng(0), FOLDER / "draft"
        shutil.rmtree(draft, ignore_errors=True)
        for _ in range(rows // _FILE_ROWS):
            drawn = real.take(random.integers(len(real), size=_FILE_ROWS))
            noisy = [c.to_numpy() * random.normal(1, 0.01, _FILE_ROWS) for c in drawn.columns]
            write_deltalake(draft, pa.table(noisy, names=real.column_names), mode="append")
        draft.rename(path)
    return path


def _seconds_of_tree(pid: int) -> float:
    """The processor time of a process and all below it, such as Spark's JVM and its Python workers."""
    stats = ((process / "stat").read_text().rpartition(")")[2].split() for process in process_tree(pid))
    return sum(int(ticks) for fields in stats for ticks in fields[11:15]) / os.sysconf("SC_CLK_TCK")


def run_here(verb: str, engine: str, source: str) -> Figures:
    """Imports and the start of Spark's session are left out of both sides."""
    from deltalake import DeltaTable, write_deltalake

    from ramark_spark import mark, owners
    from ramark_spark.tables.catalog.session import get_spark

    work = FOLDER / "run"
    shutil.rmtree(work, ignore_errors=True)
    secret, spark = "a public secret for the speed benchmark", get_spark() if engine == "spark" else None
    owners.add(["acme"], work / "registry", secret=secret)
    if spark:
        spark.range(4).mapInArrow(lambda batches: batches, "id long").count()
    started, used = time.perf_counter(), _seconds_of_tree(os.getpid())
    if verb == "mark":
        result = mark(source, work / "registry", "acme", work / "out", engine=engine, secret=secret)
        assert result.traceable and result.rows_withheld <= 0.1 * result.source_rows
    elif spark:
        spark.read.parquet(*DeltaTable(source).file_uris()).write.parquet(str(work / "out"))
    else:
        write_deltalake(work / "out", DeltaTable(source).to_pyarrow_dataset().scanner().to_reader())
    measured = {
        "seconds": round(time.perf_counter() - started, 1),
        "processor seconds": round(_seconds_of_tree(os.getpid()) - used, 1),
        "peak MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024,
        "load": round(os.getloadavg()[0], 1),
    }
    if spark:
        measured["worker peak MB"] = max(_python_peaks(os.getpid())[1:], default=0)
    shutil.rmtree(work)
    return measured


def _python_peaks(pid: int) -> list[int]:
    texts = ((process / "status").read_text() for process in process_tree(pid))
    statuses = (dict(line.split(":", 1) for line in text.splitlines()) for text in texts)
    return [int(s["VmHWM"].split()[0]) // 1024 for s in statuses if "python" in s["Name"] and "VmHWM" in s]


def _run(verb: str, engine: str, rows: int) -> Figures:
    command = [sys.executable, "-c", _CHILD, verb, engine, str(_source(rows))]
    environment = {name: value for name, value in os.environ.items() if name != "OMP_NUM_THREADS"}
    return json.loads(subprocess.check_output(command, cwd=ROOT, env=environment).splitlines()[-1])


def plan() -> Plan:
    for engine in ("local", "spark"):
        turns = [("mark", FEWER_ROWS, 0), *((v, ROWS, i) for i in range(ROUNDS) for v in ("copy", "mark"))]
        for verb, rows, turn in turns:
            yield f"{engine}/{verb}/{rows}/{turn}", partial(_run, verb, engine, rows)


def table(results: Results) -> str:
    header = ["Plain copy", "Marking", "Ratio", "In processor time", "Peak, 2.5M rows", "Peak, 10M rows"]
    rows = []
    for engine in ("local", "spark"):
        copies, marks = (results.under(f"{engine}/{verb}/{ROWS}/") for verb in ("copy", "mark"))
        if copies and marks:
            (copy, own), (copy_used, own_used) = (
                [median(run[key] for run in runs) for runs in (copies, marks)]
                for key in ("seconds", "processor seconds")
            )
            peaks = [
                " + ".join(f"{max(run[key] for run in runs):,} MB" for key in runs[0] if "peak" in key)
                for runs in (results.under(f"{engine}/mark/{FEWER_ROWS}/"), marks)
            ]
            cells = [f"{copy:.0f} s", f"{own:.0f} s", f"{own / copy:.1f}", f"{own_used / copy_used:.1f}"]
            rows.append([engine, *cells, *peaks])
    return wording.table(["Engine", *header], rows)


@benchmark("marking_speed")
def main(harness: Harness) -> None:
    """Time marking beside a plain copy, from Delta to Delta."""
    harness.run(plan())
    click.echo(table(harness.results))


if __name__ == "__main__":
    main()
