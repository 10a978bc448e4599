"""Traces and scans as the registry grows, by the clock. Run it on an idle machine.

python -m benchmarks.timing.registries [PART...]
"""

import json
import shutil
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import click
import numpy as np

import ramark_spark as ramark
from benchmarks import ROOT, lakes
from benchmarks.harness import Harness, benchmark
from benchmarks.store import Figures
from benchmarks.timing.checkouts import command, python
from benchmarks.timing.speed import FOLDER, medians, registry_of, run_and_list
from ramark_spark.generator.model import Model
from ramark_spark.profile.profile import Profile
from ramark_spark.registry import Registry, ReleaseRecord


def traces() -> Figures:
    """Trace 63,000 rows of Higgs among 100,000 owners beside other data sets, and among a million."""
    registries = {f"{count} data sets": _registry_with(count) for count in (1, 21, 200)}
    registries["a million owners"], leak = registry_of(1_000_000), FOLDER / "leak"
    assert all(ramark.trace(leak, each).matches for each in registries.values())
    ways = {
        "warm": lambda registry: ramark.trace(leak, registry),
        "command": lambda registry: command(ROOT, "trace", leak, "--registry", registry),
    }
    return {
        way: medians({name: partial(trace, each) for name, each in registries.items()}, 3)
        for way, trace in ways.items()
    }


def scan() -> Figures:
    folder = lake()
    shutil.rmtree(registry := FOLDER / "scan-registry", ignore_errors=True)
    shutil.copytree(folder / "registry", registry)

    def timed() -> tuple[float, str]:
        started = time.perf_counter()
        words = ("-m", "ramark_spark", "scan", folder / "lake", "--registry", registry, "--json")
        _, printed = python(ROOT, *words, OMP_NUM_THREADS="1")
        return round(time.perf_counter() - started, 2), printed

    (first, printed), (again, _) = timed(), timed()
    found = {(Path(match["table"]).stem, match["owner"]) for match in json.loads(printed)["matches"]}
    leaks = {(f"leak-{number}", f"owner-{number}") for number in range(lakes.LEAKS)}
    return {"seconds": first, "again": again, "found": len(found & leaks), "wrong": len(found - leaks)}


def lake() -> Path:
    if not (folder := FOLDER / "scan").exists():
        shutil.rmtree(draft := FOLDER / "draft-lake", ignore_errors=True)
        lakes.make(draft)
        draft.rename(folder)
    return folder


def _registry_with(count: int) -> Path:
    if count == 1:
        return registry_of(100_000)
    if not (folder := FOLDER / f"registry-of-{count}").exists():
        shutil.rmtree(draft := FOLDER / "draft", ignore_errors=True)
        registry = Registry.open(shutil.copytree(registry_of(100_000), draft))
        for number in range(count - 1):
            variant, kind = divmod(number, lakes.DATA_SETS)
            profile = _varied(Model.load(lake() / f"{kind}.model").profile, variant)
            registry.enrol(id_ := f"{number:016x}", f"set-{number}", profile.to_bytes)
            registry.begin_release(ReleaseRecord(id_, id_, "owner-1", "spread", 0.8, 3000, 0, "a", "local"))
        ramark.repair_registry(draft)  # which stores the outlines, as a whole release would have
        draft.rename(folder)
    return folder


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


PARTS = {part.__name__: part for part in (traces, scan)}


@benchmark("registries")
@click.argument("parts", type=click.Choice(list(PARTS)), nargs=-1)
def main(harness: Harness, parts: Sequence[str]) -> None:
    """Time traces and scans as the registry grows."""
    run_and_list(harness, ((part, PARTS[part]) for part in parts or PARTS))


if __name__ == "__main__":
    main()
