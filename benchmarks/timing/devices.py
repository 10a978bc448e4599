"""A fit and a release with a GPU, beside the same machine with its GPU hidden.

    python -m benchmarks.timing.devices [TABLE...]

Every time is the clock's, of a whole command that may use every core.
"""

import json
import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import click
import pyarrow.parquet as pq

from benchmarks import ROOT, data
from benchmarks.harness import Harness, Plan, benchmark, work_folder
from benchmarks.resamplers import sequential_trees
from benchmarks.store import Figures, Results
from benchmarks.survival.visibility import histogram_trees
from benchmarks.timing.checkouts import python
from benchmarks.wording import Tables, printed
from benchmarks.wording import table as markdown
from ramark_spark import RamarkError, fit

TABLES = (data.HOUSE, "adult")
DEVICES = {"cuda": "the GPU", "cpu": "the processors"}
ROWS = 1_500_000
_OWNERS = [f"owner-{number}" for number in range(20)]
_SETTINGS = {"RAMARK_SECRET": "the secret of the devices", "RAMARK_PROGRESS": "0"}


@cache
def _ready_gpu() -> str:
    """Return the GPU's name, after a brief fit has compiled the kernels."""
    import torch

    if not torch.cuda.is_available():
        raise RamarkError("torch finds no GPU here.")
    with TemporaryDirectory() as folder:
        fit(data.load("abalone").train, Path(folder) / "model", steps=100)
    return torch.cuda.get_device_name()


@dataclass(frozen=True)
class DeviceBench:
    split: data.SplitTable
    device: str

    @property
    def model(self) -> Path:
        return work_folder() / "devices" / f"{self.split.name}-{self.device}.model"

    def command(self, *arguments: object, device: str | None = None) -> tuple[float, Figures]:
        """Return a command's time, and its result."""
        hidden = {"CUDA_VISIBLE_DEVICES": ""} if (device or self.device) == "cpu" else {}
        start = time.perf_counter()
        _, output = python(ROOT, "-m", "ramark_spark", *arguments, "--json", **_SETTINGS, **hidden)
        return round(time.perf_counter() - start, 2), json.loads(output)

    def fit(self) -> Figures:
        gpu = _ready_gpu()
        self.model.parent.mkdir(parents=True, exist_ok=True)
        pq.write_table(self.split.train, source := self.model.with_name(f"{self.split.name}.parquet"))
        seconds, _ = self.command("fit", source, "--out", self.model, "--overwrite")
        return {"seconds": seconds, "gpu": gpu}

    def release(self) -> Figures:
        """Time a large release, and judge one of as many rows as were fitted. Tracing has no GPU."""
        with TemporaryDirectory() as name:
            folder = Path(name)
            registry = ("--registry", folder / "registry")
            self.command("owners", "add", *_OWNERS, *registry)
            release = ("release", self.model, *registry, "--device", self.device, "--owner")
            small, leak = folder / "small.parquet", folder / "leak.parquet"
            _, result = self.command(*release, _OWNERS[0], "--rows", len(self.split.train), "--out", small)
            seconds, _ = self.command(*release, _OWNERS[1], "--rows", ROWS, "--out", folder / "large")
            pq.write_table(sequential_trees(table := pq.read_table(small), 0), leak)
            _, traced = self.command("trace", leak, *registry, device="cpu")
        named = {match["owner"]: match["score"] for match in traced["matches"]}
        return {
            "seconds": seconds,
            "auc": round(histogram_trees(self.split.train, table), 4),
            "score": round(result["score"], 2),
            "after_trees": round(named.pop(_OWNERS[0], 0), 2),
            "wrong": len(named),
        }


def plan(names: Sequence[str]) -> Plan:
    for name, device in product(names, DEVICES):
        bench = DeviceBench(data.load(name), device)
        yield f"{name}/{device}/fit", bench.fit
        yield f"{name}/{device}/release", bench.release


def tables(results: Results) -> Tables:
    def row(name: str, device: str) -> list[str]:
        fitted, released = (results[f"{name}/{device}/{part}"] for part in ("fit", "release"))
        seconds = (fitted["seconds"], released["seconds"])
        return [
            data.TITLES[name], DEVICES[device], *(f"{each:.0f} s" for each in seconds),
            f"{released['auc']:.3f}", f"{released['score']:.1f}", f"{released['after_trees']:.1f}",
        ]  # fmt: skip

    run = (each for each in product(data.TITLES, DEVICES) if "/".join([*each, "release"]) in results.trials)
    header = ["Table", "On", "Fit", "1.5 million rows", "AUC", "Score", "Score after trees"]
    return {"times": markdown(header, (row(*each) for each in run), 2)}


@benchmark("devices")
@click.argument("names", type=click.Choice(list(data.TARGETS)), nargs=-1)
def main(harness: Harness, names: Sequence[str]) -> None:
    """Time a fit and a release with and without a GPU, and judge their rows and marks."""
    harness.run(plan(names or TABLES))
    click.echo(printed(tables(harness.results)))


if __name__ == "__main__":
    main()
