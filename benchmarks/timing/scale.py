"""How a Ray release and a Spark trace scale: time and peak memory by rows, scheme and number of actors.

    python -m benchmarks.timing.scale --model MODEL

Each measurement is one whole `ramark` command, so it includes starting Python, Ray or Spark. Memory is the
peak of the summed proportional set size (PSS) of the command's process tree, which counts shared pages once;
it needs Linux.
"""

import hashlib
import json
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from itertools import product
from pathlib import Path

import click

from benchmarks.harness import Harness, Plan, benchmark, work_folder
from benchmarks.protocol import OWNERS
from benchmarks.store import Figures, Results
from benchmarks.timing import process_tree
from benchmarks.wording import table
from ramark_spark import owners
from ramark_spark.errors import RamarkError

SECRET = "the scale benchmark's secret, which guards nothing"
OWNER = "owner-0"
SCHEMES = ("spread", "sinusoid")
POLL_SECONDS = 1.0


def tree_memory(root: int) -> int:
    """Bytes of PSS in a process and its descendants."""
    total = 0
    for process in process_tree(root):
        with suppress(OSError):  # it ended meanwhile
            lines = (process / "smaps_rollup").read_text().splitlines()
            total += sum(1024 * int(line.split()[1]) for line in lines if line.startswith("Pss:"))
    return total


def measure(*arguments: object) -> tuple[dict, dict]:
    """Run a command; return its cost and the JSON that it printed."""
    command = [sys.executable, "-m", "ramark_spark", *map(str, arguments), "--json"]
    with tempfile.TemporaryFile("w+") as printed:
        started, peak = time.monotonic(), 0
        with subprocess.Popen(command, stdout=printed, env=os.environ | {"RAMARK_SECRET": SECRET}) as process:
            while process.returncode is None:
                peak = max(peak, tree_memory(process.pid))
                with suppress(subprocess.TimeoutExpired):
                    process.wait(POLL_SECONDS)
        seconds = time.monotonic() - started
        if process.returncode:
            raise SystemExit(f"ramark {arguments[0]} failed with status {process.returncode}.")
        printed.seek(0)
        return {"seconds": round(seconds, 1), "peak_mb": round(peak / 1e6)}, json.load(printed)


@dataclass(frozen=True)
class ScaleRun:
    """One release and its trace. Each has its own registry, so that a trace tests one scheme."""

    model: Path
    owners: int
    scheme: str
    rows: int
    actors: int

    @property
    def _folder(self) -> Path:
        return work_folder() / "scale" / f"{self.scheme}-{self.rows}-{self.actors}"

    def plan(self, *, traced: bool) -> Plan:
        yield f"release {self.scheme} rows={self.rows} actors={self.actors}", self._release
        if traced:
            yield f"trace {self.scheme} rows={self.rows}", self._trace
        shutil.rmtree(self._folder, ignore_errors=True)

    def _release(self) -> Figures:
        shutil.rmtree(self._folder, ignore_errors=True)  # a resumed release would be timed short
        registry, out = self._folder / "registry", self._folder / "table"
        owners.add((f"owner-{n}" for n in range(self.owners)), registry, secret=SECRET)
        cost, result = measure(
            *("release", self.model, "--registry", registry, "--owner", OWNER, "--scheme", self.scheme),
            *("--rows", self.rows, "--out", out, "--engine", "ray", "--actors", self.actors),
        )
        return _with_rate(self.rows, cost | {"dataset": result["dataset"], "traceable": result["traceable"]})

    def _trace(self) -> Figures:
        if not (out := self._folder / "table").exists():
            self._release()
        cost, result = measure("trace", out, "--registry", self._folder / "registry", "--engine", "spark")
        named = {match["owner"]: round(match["score"], 1) for match in result["matches"]}
        found = {"verdict": result["verdict"], "named": named, "right": list(named) == [OWNER]}
        return _with_rate(result["rows"], cost | found)


def _with_rate(rows: int, figures: Figures) -> Figures:
    return figures | {"rows": rows, "rows_per_second": round(rows / figures["seconds"])}


def plan(results: Results, model: Path, owner_count: int, schemes, rows, compared: int, actors: int) -> Plan:
    setup = {
        "model_sha256": hashlib.sha256(model.read_bytes()).hexdigest(),
        "owners": owner_count,
        "cpus": os.cpu_count(),
        "machine": platform.machine(),
        "versions": {name: version(name) for name in ("ray", "pyspark", "deltalake", "torch")},
    }
    if results.under("setup") not in ([], [setup]):
        raise RamarkError(f"{results.path} is from another model or machine. Give another --results.")
    yield "setup", lambda: setup
    run = partial(ScaleRun, model, owner_count)
    for size, scheme in product(rows, schemes):
        yield from run(scheme, size, actors).plan(traced=True)
    for size, count in product((rows[0], compared), (1, actors)):
        yield from run(schemes[0], size, count).plan(traced=False)


def report(results: Results, schemes: Sequence[str], rows: Sequence[int], compared: int, actors: int) -> None:
    """Print every run, and the ratios whose runs are all stored."""
    runs, (small, large) = {key: results[key] for key in sorted(results.trials) if key != "setup"}, rows
    cells = ([k, r["seconds"], f"{r['rows_per_second']:,}", f"{r['peak_mb']:,}"] for k, r in runs.items())
    print(table(["Run", "Seconds", "Rows/s", "Peak MB"], cells), end="\n\n")
    for scheme in schemes:
        for name in (f"release {scheme} rows={{}} actors={actors}", f"trace {scheme} rows={{}}"):
            if (few := runs.get(name.format(small))) and (many := runs.get(name.format(large))):
                print(
                    f"{name.partition(' rows')[0]}: {large / small:g} times the rows take "
                    f"{many['seconds'] / few['seconds']:.1f} times as long, and peak memory changes by "
                    f"{many['peak_mb'] / few['peak_mb'] - 1:+.0%}."
                )
    with suppress(KeyError):
        one, several = (
            [runs[f"release {schemes[0]} rows={size} actors={n}"]["seconds"] for size in (small, compared)]
            for n in (1, actors)
        )
        print(f"{small:,} rows: {actors} actors give {one[0] / several[0]:.2f} times one.")
        # Start-up is the same at both sizes, so it drops out of their difference.
        print(f"Start-up aside, they give {(one[0] - one[1]) / (several[0] - several[1]):.2f} times one.")


@benchmark("scale")
@click.option(
    "--model", type=click.Path(exists=True, dir_okay=False, path_type=Path), help="From `ramark fit`."
)
@click.option("--rows", type=(int, int), default=(10**6, 10**7), metavar="SMALL LARGE")
@click.option("--scheme", "schemes", type=click.Choice(SCHEMES), multiple=True, default=SCHEMES)
@click.option("--owners", "owner_count", default=OWNERS)
@click.option("--actors", default=2, help="This many are compared with one.")
@click.option("--compare-rows", "compared", default=200_000, help="A second size for that comparison.")
def main(harness: Harness, model: Path | None, owner_count: int, **sizes) -> None:
    """Measure how a Ray release and a Spark trace scale."""
    if not model and not harness.report_only:
        raise click.UsageError("Give --model, or --report to print what is stored.")
    if sizes["compared"] == sizes["rows"][0]:
        raise click.UsageError("--compare-rows must differ from SMALL.")
    harness.run(plan(harness.results, model, owner_count, **sizes))
    report(harness.results, **sizes)


if __name__ == "__main__":
    main()
