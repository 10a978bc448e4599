"""Whole commands as the ledger grows, beside an earlier version's. The figures are processor-seconds.

    git worktree add ../before 32eac4a
    python -m benchmarks.timing.ledger --before ../before

Each version fits California's training rows and releases 5,000 rows. Its registry is then lengthened, so that
every owner is a recipient of that model. The commands release 5,000 rows more, mark the training rows, and
trace the first release. The mark is the table's first, so it also searches its source for every owner's mark.
"""

import os
import shutil
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import click
import pyarrow.parquet as pq

from benchmarks import ROOT, data
from benchmarks.harness import Harness, benchmark, work_folder
from benchmarks.timing.checkouts import beside_a_checkout, command
from benchmarks.timing.long_ledgers import fill_logs, lengthen
from benchmarks.wording import listing
from ramark_spark.registry import Registry
from ramark_spark.registry.summary import STORE_AFTER

FOLDER = work_folder() / "ledger"
SECRET = "the speed benchmark's secret"
FEW, ROWS = 20, 5000
COMMANDS = ("release", "mark", "trace")
_RELEASES_AN_HOUR = 900
"""A long registry's logs keep an hour, in which one release has followed another."""
_UNSUMMARISED = STORE_AFTER // 6 - 10
"""So many recipients came after the stored summary, which is then nearly as old as it gets."""


class Version:
    def __init__(self, name: str, checkout: Path) -> None:
        self._folder, self._run, self._has_summary = (
            FOLDER / name,
            partial(command, checkout),
            checkout == ROOT,
        )
        self._source, self._model, self._leak = (
            self._folder / each for each in ("source.parquet", "fitted.model", "leak.parquet")
        )

    def measure(self, verb: str, recipients: int, repeats: int) -> dict[str, Any]:
        """The two lengths take turns, so a slow spell hits them alike."""
        registries = [self.registry(FEW), self.registry(recipients)]
        self._timed(verb, registries[0])  # which compiles the kernels
        runs = [[self._timed(verb, each) for each in registries] for _ in range(repeats)]
        few, many = map(median, zip(*runs, strict=True))
        return {"few": round(few, 2), "many": round(many, 2), "ratio": round(many / few, 2), "runs": repeats}

    def registry(self, recipients: int) -> Path:
        if (folder := self._folder / f"registry-{recipients}").exists():
            return folder
        draft = self._copy(self._first_release())
        if recipients <= _UNSUMMARISED:
            lengthen(draft, range(1, recipients))
        else:
            lengthen(draft, range(1, recipients - _UNSUMMARISED))
            if self._has_summary:
                Registry.open(draft).tables.keep_summary()
            lengthen(draft, range(recipients - _UNSUMMARISED, recipients))
            fill_logs(draft, _RELEASES_AN_HOUR)
        return draft.rename(folder)

    def _first_release(self) -> Path:
        if not self._model.exists():
            self._folder.mkdir(parents=True, exist_ok=True)
            pq.write_table(data.load(data.CALIFORNIA).train, self._source)
            self._run("fit", self._source, "--out", self._model, "--steps", 100)
        if not (registry := self._folder / "registry-1").exists():
            shutil.rmtree(draft := self._folder / "draft", ignore_errors=True)
            self._run("owners", "add", "owner-0", "next", "--registry", draft)
            given = ("--owner", "owner-0", "--rows", ROWS, "--out", self._leak, "--overwrite")
            self._run("release", self._model, "--registry", draft, *given)
            draft.rename(registry)
        return registry

    def _copy(self, registry: Path) -> Path:
        shutil.rmtree(copy := self._folder / "draft", ignore_errors=True)
        return shutil.copytree(registry, copy)

    def _timed(self, verb: str, registry: Path) -> float:
        (out := self._folder / "out.parquet").unlink(missing_ok=True)
        arguments = {
            "release": (self._model, "--owner", "next", "--rows", ROWS, "--out", out),
            "mark": (self._source, "--owner", "next", "--out", out),
            "trace": (self._leak,),
        }
        seconds, printed = self._run(verb, *arguments[verb], "--registry", self._copy(registry))
        assert verb != "trace" or ("the mark of owner-0 " in printed and "damage" not in printed), printed
        return seconds


@benchmark("ledger")
@beside_a_checkout
@click.option("--recipients", default=100_000, help="The length of the long ledger.")
@click.option("--recipients-before", default=10_000, help="The same for the earlier version, which is slow.")
def main(harness: Harness, before: Path | None, recipients: int, recipients_before: int) -> None:
    """Time a release, a mark and a trace with a short ledger and with a long one."""
    os.environ |= {"RAMARK_SECRET": SECRET, "RAMARK_PROGRESS": "0"}
    versions = (("now", ROOT, recipients, 3), ("before", before, recipients_before, 1))
    harness.run(
        (f"{name}/{verb}/{count}", partial(Version(name, checkout).measure, verb, count, repeats))
        for name, checkout, count, repeats in versions
        for verb in COMMANDS
    )
    click.echo(listing(harness.results))


if __name__ == "__main__":
    main()
