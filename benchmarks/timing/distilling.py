"""What `fit --distil` saves and costs, beside a plain model and beside an earlier version.

    git worktree add ../before 32eac4a
    python -m benchmarks.timing.distilling --before ../before [TABLE...]

Every time is the processor time of a whole command on one thread. The leaker's trees are those of
`benchmarks.resamplers`, which work as synthpop's do.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatch
from functools import partial
from pathlib import Path
from statistics import mean
from tempfile import TemporaryDirectory

import click
import pyarrow.parquet as pq

from benchmarks import ROOT, data
from benchmarks.harness import Harness, Plan, benchmark, work_folder
from benchmarks.resamplers import sequential_trees
from benchmarks.store import Figures, Results
from benchmarks.timing import AVX2, WITHOUT_BYTES
from benchmarks.timing.checkouts import beside_a_checkout, python
from benchmarks.wording import table as markdown
from ramark_spark.auditing.utility import distinguishability, ml_efficiency

TABLES = (data.HOUSE, "adult")
FORMS = ("before", "plain", "distilled")
ROWS, SEEDS = 1_500_000, 3
HELD_ROWS = 100_000
"""A processor that is held to AVX2 releases only so many, as it is several times slower."""
_OWNERS = [f"owner-{number}" for number in range(20)]
_SETTINGS = {"RAMARK_SECRET": "the secret of distilling", "RAMARK_PROGRESS": "0", "OMP_NUM_THREADS": "1"}
_COMMAND = "import runpy; runpy.run_module('ramark_spark', run_name='__main__')"


@dataclass(frozen=True)
class FormBench:
    """One table's model in one of the `FORMS`, and the checkout that fits and releases it."""

    split: data.SplitTable
    form: str
    checkout: Path

    @property
    def model(self) -> Path:
        return work_folder() / "distilling" / f"{self.split.name}-{self.form}.model"

    def command(self, *arguments: object, is_held: bool = False) -> tuple[float, Figures]:
        """Return a command's processor time, and its result."""
        code, variables = WITHOUT_BYTES * is_held + _COMMAND, _SETTINGS | (AVX2 if is_held else {})
        seconds, printed = python(self.checkout, "-c", code, *arguments, "--json", **variables)
        return round(seconds, 2), json.loads(printed)

    def fit(self) -> Figures:
        self.model.parent.mkdir(parents=True, exist_ok=True)
        pq.write_table(self.split.train, source := self.model.with_name(f"{self.split.name}.parquet"))
        flags = ["--overwrite", *["--distil"] * (self.form == "distilled")]
        seconds, result = self.command("fit", source, "--out", self.model, *flags)
        return {"seconds": seconds} | {name: result.get(name) for name in ("strength", "dataset_id")}

    def _released(
        self, folder: Path, rows: int, out: str, seed: int = 0, *, is_held: bool = False
    ) -> tuple[float, Figures]:
        if not (registry := folder / "registry").exists():
            self.command("owners", "add", *_OWNERS, "--registry", registry)
        request = ("--owner", _OWNERS[seed], "--seed", seed, "--rows", rows, "--out", folder / out)
        return self.command("release", self.model, "--registry", registry, *request, is_held=is_held)

    def release(self, rows: int, *, is_held: bool = False) -> Figures:
        with TemporaryDirectory() as first, TemporaryDirectory() as second:
            self._released(Path(first), 1024, "compiling", is_held=is_held)
            seconds, result = self._released(Path(second), rows, "release", is_held=is_held)
        return {"seconds": seconds, "rows": rows, "score": round(result["score"], 2)}

    def quality(self, seed: int) -> Figures:
        """Release as many rows as were fitted, judge them, and trace what trees make of them."""
        split = self.split
        with TemporaryDirectory() as name:
            folder = Path(name)
            _, result = self._released(folder, len(split.train), "release.parquet", seed)
            table = pq.read_table(folder / "release.parquet")
            pq.write_table(sequential_trees(table, seed), leak := folder / "leak.parquet")
            _, traced = self.command("trace", leak, "--registry", folder / "registry")
        named = {match["owner"]: match["score"] for match in traced["matches"]}
        figures = {
            "auc": distinguishability(split.train, table, seed=seed),
            "utility": ml_efficiency(table, split.test, split.target, validation=split.validation, seed=seed),
            "score": result["score"],
            "lasting_score": result.get("lasting_score") or result["score"],
            "after_trees": named.pop(_OWNERS[seed], 0),
            "wrong": len(named),
        }
        return {name: round(value, 4) for name, value in figures.items()}


def plan(name: str, before: Path) -> Plan:
    split = data.load(name)
    benches = {form: FormBench(split, form, before if form == "before" else ROOT) for form in FORMS}
    for form, bench in benches.items():
        yield f"{name}/fit/{form}", bench.fit
    for form, bench in benches.items():
        yield f"{name}/release/{form}", partial(bench.release, ROWS)
    for form, bench in benches.items():
        yield f"{name}/held/{form}", partial(bench.release, HELD_ROWS, is_held=True)
    for form, bench in benches.items():
        for seed in range(SEEDS):
            yield f"{name}/quality/{form}/{seed}", partial(bench.quality, seed)


def summary(results: Results) -> str:
    measures = {
        "Fit, s": ("fit", "seconds", 0),
        f"{ROWS:,} rows, s": ("release", "seconds", 1),
        f"{HELD_ROWS:,} rows, held to AVX2, s": ("held", "seconds", 1),
        "Strength": ("fit", "strength", 2),
        "AUC": ("quality", "auc", 3),
        "Utility": ("quality", "utility", 3),
        "Score": ("quality", "score", 1),
        "Without digits and ends": ("quality", "lasting_score", 1),
        "After trees": ("quality", "after_trees", 1),
    }

    def cell(name: str, form: str, part: str, figure: str, places: int) -> str:
        trials = results.under(f"{name}/{part}/{form}")
        return f"{mean(trial[figure] for trial in trials):.{places}f}" if trials else ""

    fitted = [(name, form) for name in data.TARGETS for form in FORMS if results.under(f"{name}/fit/{form}")]
    rows = ([*each, *(cell(*each, *measure) for measure in measures.values())] for each in fitted)
    return markdown(["Table", "Model", *measures], rows)


@benchmark("distilling")
@click.argument("tables", type=click.Choice(list(data.TARGETS)), nargs=-1)
@beside_a_checkout
@click.option("--only", multiple=True, default=["*"], help="Run the trials whose keys match, as '*/fit/*'.")
def main(harness: Harness, tables: Sequence[str], before: Path | None, only: Sequence[str]) -> None:
    """Time distilled models beside plain ones, and judge their rows and marks."""
    trials = (planned for name in tables or TABLES for planned in plan(name, before))
    harness.run(planned for planned in trials if any(fnmatch(planned[0], pattern) for pattern in only))
    click.echo(summary(harness.results))


if __name__ == "__main__":
    main()
