"""How a Ray release and a Spark trace scale: time and peak memory by rows, scheme and number of actors.

    python -m benchmarks.scale --model MODEL [--work FOLDER]

Each measurement is one whole `ramark` command, so it includes starting Python, Ray or Spark. Memory is the
peak of the summed proportional set size (PSS) of the command's process tree, which counts shared pages once;
it needs Linux. Results are saved after each measurement, and a rerun takes only the missing ones.
"""

import argparse
import hashlib
import json
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

from ramark_spark import owners

RESULTS = Path(__file__).parent / "results" / "scale.json"
SECRET = "the scale benchmark's secret, which guards nothing"
OWNER = "owner-0"
POLL_SECONDS = 1.0


def tree_memory(root: int) -> int:
    """Bytes of PSS in a process and its descendants."""
    total, pending = 0, [root]
    while pending:
        process = Path("/proc", str(pending.pop()))
        with suppress(OSError):  # it ended meanwhile
            for children in process.glob("task/*/children"):
                with suppress(OSError):
                    pending += map(int, children.read_text().split())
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


class Benchmark:
    def __init__(self, model: Path, work: Path, owner_count: int, results: Path) -> None:
        self.model, self.work, self.owner_count, self.results = model, work, owner_count, results
        setup = {
            "model_sha256": hashlib.sha256(model.read_bytes()).hexdigest(),
            "owners": owner_count,
            "cpus": os.cpu_count(),
            "machine": platform.machine(),
            "versions": {name: version(name) for name in ("ray", "pyspark", "deltalake", "torch")},
        }
        self.saved = json.loads(results.read_text()) if results.exists() else {"setup": setup, "runs": {}}
        if self.saved["setup"] != setup:
            raise SystemExit(f"{results} is from another model or machine. Remove it, or give --results.")
        self.runs = self.saved["runs"]

    def run(self, scheme: str, rows: int, actors: int, *, traced: bool) -> None:
        releasing, tracing = f"release {scheme} rows={rows} actors={actors}", f"trace {scheme} rows={rows}"
        if releasing in self.runs and (tracing in self.runs or not traced):
            return
        # A registry for each table, so that a trace tests one scheme.
        folder = self.work / f"{scheme}-{rows}-{actors}"
        table, registry = folder / "table", folder / "registry"
        if releasing not in self.runs or not table.exists():
            shutil.rmtree(folder, ignore_errors=True)  # a resumed release would be timed short
            owners.add((f"owner-{n}" for n in range(self.owner_count)), registry, secret=SECRET)
            cost, result = measure(
                *("release", self.model, "--registry", registry, "--owner", OWNER, "--scheme", scheme),
                *("--rows", rows, "--out", table, "--engine", "ray", "--actors", actors),
            )
            self.save(
                releasing, rows, cost | {"dataset": result["dataset"], "traceable": result["traceable"]}
            )
        if traced:
            cost, result = measure("trace", table, "--registry", registry, "--engine", "spark")
            named = {match["owner"]: round(match["score"], 1) for match in result["matches"]}
            found = {"verdict": result["verdict"], "named": named, "right": list(named) == [OWNER]}
            self.save(tracing, result["rows"], cost | found)
        shutil.rmtree(folder)

    def save(self, name: str, rows: int, figures: dict) -> None:
        self.runs[name] = figures | {"rows": rows, "rows_per_second": round(rows / figures["seconds"])}
        print(f"{name}: {self.runs[name]}", file=sys.stderr)
        self.results.parent.mkdir(parents=True, exist_ok=True)
        draft = self.results.with_suffix(".tmp")
        draft.write_text(json.dumps(self.saved, indent=1) + "\n")
        draft.replace(self.results)

    def report(self, schemes: list[str], small: int, large: int, compared: int, actors: int) -> None:
        print("| Run | Seconds | Rows/s | Peak MB |\n|---|---:|---:|---:|")
        for name, run in sorted(self.runs.items()):
            print(f"| {name} | {run['seconds']} | {run['rows_per_second']:,} | {run['peak_mb']:,} |")
        print()
        for scheme in schemes:
            for name in (f"release {scheme} rows={{}} actors={actors}", f"trace {scheme} rows={{}}"):
                few, many = self.runs[name.format(small)], self.runs[name.format(large)]
                print(
                    f"{name.partition(' rows')[0]}: {large / small:g} times the rows take "
                    f"{many['seconds'] / few['seconds']:.1f} times as long, and peak memory changes by "
                    f"{many['peak_mb'] / few['peak_mb'] - 1:+.0%}."
                )
        one, several = (
            [
                self.runs[f"release {schemes[0]} rows={rows} actors={n}"]["seconds"]
                for rows in (small, compared)
            ]
            for n in (1, actors)
        )
        print(f"{small:,} rows: {actors} actors give {one[0] / several[0]:.2f} times one.")
        # Start-up is the same at both sizes, so it drops out of their difference.
        print(f"Start-up aside, they give {(one[0] - one[1]) / (several[0] - several[1]):.2f} times one.")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--model", type=Path, required=True, help="a model from `ramark fit`")
    parser.add_argument("--rows", type=int, nargs=2, default=[10**6, 10**7], metavar=("SMALL", "LARGE"))
    parser.add_argument(
        "--schemes", nargs="+", choices=["spread", "sinusoid"], default=["spread", "sinusoid"]
    )
    parser.add_argument("--owners", type=int, default=100_000)
    parser.add_argument("--actors", type=int, default=2, help="compared with one actor")
    parser.add_argument("--compare-rows", type=int, default=200_000, help="a second size for that")
    parser.add_argument("--work", type=Path, default=Path(tempfile.gettempdir()), help="room for one table")
    parser.add_argument("--results", type=Path, default=RESULTS)
    given = parser.parse_args()
    if given.compare_rows == given.rows[0]:
        parser.error("--compare-rows must differ from SMALL.")

    work = given.work / "ramark-scale-benchmark"
    benchmark = Benchmark(given.model, work, given.owners, given.results)
    for rows in given.rows:
        for scheme in given.schemes:
            benchmark.run(scheme, rows, given.actors, traced=True)
    for rows in (given.rows[0], given.compare_rows):
        for actors in (1, given.actors):
            benchmark.run(given.schemes[0], rows, actors, traced=False)
    benchmark.report(given.schemes, *given.rows, given.compare_rows, given.actors)


if __name__ == "__main__":
    main()
