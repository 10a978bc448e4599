"""Whole commands beside an earlier version's, and traces as the registry grows. Run it on an idle machine.

    git worktree add ../before f762e2d
    python -m benchmarks.timing.speedups --before ../before [PART...]

Both versions run in this environment.
"""

import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import Any

import click
import numpy as np
import pyarrow.parquet as pq

import ramark_spark as ramark
from benchmarks import ROOT, data, lakes
from benchmarks.harness import Harness, benchmark
from benchmarks.timing.checkouts import beside_a_checkout
from benchmarks.timing.speed import FOLDER, medians, registry_of, run_and_list
from ramark_spark.generator.model import Model
from ramark_spark.profile.profile import Profile
from ramark_spark.registry import Registry, ReleaseRecord

SAMPLED_TABLES = 40
"""The earlier version takes most of an hour for the whole lake, so it scans only so many of the tables."""
_WARM = (
    "import sys, time, statistics, ramark_spark as r; stamps = [time.perf_counter()]\n"
    "for _ in range(4): assert r.trace(*sys.argv[1:]).matches; stamps.append(time.perf_counter())\n"
    "print(statistics.median(b - a for a, b in zip(stamps[1:], stamps[2:])))"
)


def python(checkout: Path, *arguments: object) -> tuple[float, str]:
    """The seconds that it took, and what it printed."""
    started, environment = time.perf_counter(), os.environ | {"PYTHONPATH": str(checkout)}
    line = [sys.executable, *map(str, arguments)]
    printed = subprocess.check_output(line, cwd=checkout, env=environment, text=True)
    return round(time.perf_counter() - started, 2), printed


def command(checkout: Path, *arguments: object) -> tuple[float, str]:
    return python(checkout, "-m", "ramark_spark", *arguments)


def beside(seconds: dict[str, float]) -> dict[str, float]:
    return seconds | {"times_as_fast": round(seconds["before"] / seconds["now"], 2)}


class VersionBench:
    def __init__(self, before: Path) -> None:
        self.versions = {"before": before, "now": ROOT}

    def fit(self) -> dict[str, Any]:
        pq.write_table(data.load("house_16h").train, source := FOLDER / "house_16h.parquet")
        seconds = {}
        for name, checkout in self.versions.items():
            fit = ("fit", source, "--out", FOLDER / f"{name}.model", "--overwrite")
            seconds[name] = command(checkout, *fit)[0]
        return beside(seconds)

    def _released(self, name: str, owners: int, rows: int) -> tuple[float, Path, Path]:
        """Each version releases its own model, from `fit`, in its own registry."""
        checkout, registry, out = self.versions[name], FOLDER / f"{name}-registry", FOLDER / f"{name}-release"
        for folder in (registry, out):
            shutil.rmtree(folder, ignore_errors=True)
        (listing := FOLDER / "owners.txt").write_text("".join(f"owner-{n}\n" for n in range(owners)))
        command(checkout, "owners", "add", "--from", listing, "--registry", registry)
        release = ("release", FOLDER / f"{name}.model", "--registry", registry, "--owner", "owner-7")
        return command(checkout, *release, "--rows", rows, "--out", out)[0], registry, out

    def release(self) -> dict[str, Any]:
        for name in self.versions:  # which compiles the kernels
            self._released(name, 20, 60_000)
        return beside({name: self._released(name, 20, 1_500_000)[0] for name in self.versions})

    def owners(self) -> dict[str, Any]:
        """63,000 rows of House-16H among a million owners."""
        warm, whole = {}, {}
        for name, checkout in self.versions.items():
            _, registry, leak = self._released(name, 1_000_000, 63_000)
            warm[name] = round(float(python(checkout, "-c", _WARM, leak, registry)[1]), 2)
            whole[name] = median(
                command(checkout, "trace", leak, "--registry", registry)[0] for _ in range(3)
            )
        return {"warm": beside(warm), "command": beside(whole)}

    def _lake(self) -> Path:
        """The earlier version makes it, so that both can read its registry."""
        if not (folder := FOLDER / "scan").exists():
            python(self.versions["before"], lakes.__file__, draft := FOLDER / "draft")
            draft.rename(folder)
        return folder

    def datasets(self) -> dict[str, Any]:
        """63,000 rows of Higgs among 100,000 owners, with other data sets beside its own."""
        registries, leak = {count: self._registry_with(count) for count in (1, 21, 200)}, FOLDER / "leak"
        assert all(ramark.trace(leak, each).matches for each in registries.values())
        warm = medians({n: lambda r=r: ramark.trace(leak, r) for n, r in registries.items()}, 3)
        whole = medians(
            {n: lambda r=r: command(ROOT, "trace", leak, "--registry", r) for n, r in registries.items()}, 3
        )
        return {
            name: {str(n): {"seconds": s, "ratio": round(s / seconds[1], 2)} for n, s in seconds.items()}
            for name, seconds in (("warm", warm), ("command", whole))
        }

    def _registry_with(self, count: int) -> Path:
        if count == 1:
            return registry_of(100_000)
        if not (folder := FOLDER / f"registry-of-{count}").exists():
            shutil.rmtree(draft := FOLDER / "draft", ignore_errors=True)
            registry = Registry.open(shutil.copytree(registry_of(100_000), draft))
            for number in range(count - 1):
                variant, kind = divmod(number, lakes.DATA_SETS)
                profile = _varied(Model.load(self._lake() / f"{kind}.model").profile, variant)
                registry.enrol(id_ := f"{number:016x}", f"set-{number}", profile.to_bytes)
                registry.begin_release(
                    ReleaseRecord(id_, id_, "owner-1", "spread", 0.8, 3000, 0, "a", "local")
                )
            ramark.repair_registry(draft)  # which stores the outlines, as a whole release would have
            draft.rename(folder)
        return folder

    def scan(self) -> dict[str, Any]:
        folder, some = self._lake(), FOLDER / "some-tables"
        for old in (some, FOLDER / "scan-registry"):
            shutil.rmtree(old, ignore_errors=True)
        some.mkdir()
        for table in sorted((folder / "lake").glob("table-*"))[:SAMPLED_TABLES]:
            shutil.copy(table, some)
        registry = shutil.copytree(folder / "registry", FOLDER / "scan-registry")
        before, _ = command(self.versions["before"], "scan", some, "--registry", registry, "--no-findings")
        ramark.repair_registry(registry)
        (first, printed), (again, _) = (
            command(ROOT, "scan", folder / "lake", "--registry", registry, "--json") for _ in range(2)
        )
        found = {(Path(match["table"]).stem, match["owner"]) for match in json.loads(printed)["matches"]}
        leaks = {(f"leak-{number}", f"owner-{number}") for number in range(lakes.LEAKS)}
        return {
            "a_table": beside(
                {"before": round(before / SAMPLED_TABLES, 3), "now": round(first / lakes.TABLES, 3)}
            ),
            "seconds": first,
            "again": again,
            "found": len(found & leaks),
            "wrong": len(found - leaks),
        }


def _varied(profile: Profile, variant: int) -> Profile:
    """Another data set for the price of none: other names, and values bent by an increasing function."""

    def bent(values: np.ndarray) -> np.ndarray:
        return np.sign(values) * np.abs(values) ** (1 + variant / 10)

    columns = (
        replace(column, name=f"{column.name}{'x' * variant}")
        if column.labels
        else replace(
            column,
            name=f"{column.name}{'x' * variant}",
            cells=replace(column.cells, edges=bent(column.cells.edges)),
            quantiles=bent(column.quantiles),
        )
        for column in profile.columns
    )
    return replace(profile, columns=tuple(columns))


PARTS = ("fit", "release", "owners", "datasets", "scan")


@benchmark("speedups")
@click.argument("parts", type=click.Choice(PARTS), nargs=-1)
@beside_a_checkout
def main(harness: Harness, parts: Sequence[str], before: Path | None) -> None:
    """Time whole commands beside an earlier version's, and traces as the registry grows."""
    run_and_list(harness, ((part, getattr(VersionBench(before), part)) for part in parts or PARTS))


if __name__ == "__main__":
    main()
