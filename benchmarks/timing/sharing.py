"""Work that similar data sets share in a trace, and owners in `mark`. The figures are processor-seconds.

    git worktree add ../before 32eac4a
    python -m benchmarks.timing.sharing --before ../before [PART...]

Each version makes its own registries, and the versions take turns.
"""

import json
import os
import shutil
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from statistics import median

import click

from benchmarks import ROOT, data
from benchmarks.harness import Harness, benchmark, work_folder
from benchmarks.store import Figures
from benchmarks.timing import similar_sets
from benchmarks.timing.checkouts import beside_a_checkout, command, python
from benchmarks.timing.similar_sets import DATA_SETS, LEAK, LEAKER
from benchmarks.wording import listing
from ramark_spark import RamarkError, read_table

FOLDER = work_folder() / "sharing"
SECRET = "the sharing benchmark's secret"
TABLES = {"marked": data.HIGGS, "fitted": data.HOUSE}
OWNERS, ROUNDS = 10, 3
_WARM = """
import json, sys, time, ramark_spark
leak, rounds, *registries = sys.argv[1:]
def seconds(registry):
    started = time.process_time()
    ramark_spark.trace(leak, registry)
    return time.process_time() - started
seconds(registries[-1])
print(json.dumps([list(map(seconds, registries)) for _ in range(int(rounds))]))
"""

Versions = Mapping[str, Path]


def _source(name: str) -> Path:
    data.load(name)  # which says what to do if the table is missing
    return data.usual_folder() / f"{name}.parquet"


def _registries(kind: str, version: str, checkout: Path) -> Path:
    if not (folder := FOLDER / f"{kind}-{version}").exists():
        shutil.rmtree(draft := FOLDER / "draft", ignore_errors=True)
        python(checkout, similar_sets.__file__, kind, _source(TABLES[kind]), draft)
        draft.rename(folder)
    return folder


def _six_beside_one(rounds: Sequence[Sequence[float]]) -> Figures:
    one, six = map(median, zip(*rounds, strict=True))
    return {"one": round(one, 2), "six": round(six, 2), "ratio": round(six / one, 2)}


def similar(kind: str, versions: Versions) -> Figures:
    """Trace the first data set's leak among 100,000 owners, alone and beside five data sets like it."""
    folders, counts = {name: _registries(kind, name, at) for name, at in versions.items()}, (1, DATA_SETS)

    def traced(name: str, count: int) -> float:
        words = ("trace", folders[name] / LEAK, "--registry", folders[name] / str(count), "--json")
        seconds, printed = command(versions[name], *words)
        result = json.loads(printed)
        named, tested = [m["owner"] for m in result["matches"]], {f["dataset_id"] for f in result["findings"]}
        if (named, len(tested)) != ([LEAKER], count):
            raise RamarkError(f"{name} named {named}, and tested {len(tested)} of {count} data sets")
        return seconds

    warm, whole = {}, {name: [] for name in versions}
    for name, folder in folders.items():  # This goes first, and so compiles the kernels.
        registries = (folder / str(count) for count in counts)
        warm[name] = json.loads(python(versions[name], "-c", _WARM, folder / LEAK, ROUNDS, *registries)[1])
    for _, name in product(range(ROUNDS), versions):
        whole[name].append([traced(name, count) for count in counts])
    return {
        name: {"command": _six_beside_one(whole[name]), "warm": _six_beside_one(warm[name])}
        for name in versions
    }


def owners(versions: Versions) -> Figures:
    """Mark the flights for ten owners. The one command runs before each half of the ten."""
    source, names = _source("nycflights13"), [f"owner-{number}" for number in range(OWNERS)]
    shutil.rmtree(folder := FOLDER / "owners", ignore_errors=True)
    for name, checkout in versions.items():
        command(checkout, "owners", "add", *names, "--registry", folder / f"{name}-empty")

    def marked(version: str, run: str, some: Sequence[str], out: str) -> float:
        if not (registry := folder / run / "registry").exists():
            shutil.copytree(folder / f"{version}-empty", registry)
        words = ("mark", source, "--registry", registry, "--out", folder / run / out)
        return command(versions[version], *words, *(f"--owner={name}" for name in some))[0]

    for version in versions:  # which compiles the kernels
        marked(version, f"{version}-first", names[:1], "copy")
    together, apart = [], 0.0
    for turn, half in enumerate((names[: OWNERS // 2], names[OWNERS // 2 :])):
        together.append(marked("now", f"together-{turn}", names, "{owner}"))
        apart += sum(marked("before", "apart", [name], name) for name in half)
    # Keys belong to a registry, so the last owner's own command is run in the same one.
    alone = marked("now", "together-0", names[-1:], "alone")
    return {
        "ten_commands_before": round(apart, 1),
        "one_command": round(median(together), 1),
        "times_as_fast": round(apart / median(together), 2),
        "a_further_command": round(alone, 1),
        "same_copy": read_table(folder / "together-0" / "alone").equals(
            read_table(folder / "together-0" / names[-1])
        ),
    }


PARTS = {**{kind: partial(similar, kind) for kind in TABLES}, "owners": owners}


@benchmark("sharing")
@click.argument("parts", type=click.Choice(list(PARTS)), nargs=-1)
@beside_a_checkout
def main(harness: Harness, parts: Sequence[str], before: Path | None) -> None:
    """Time a trace among similar data sets, and `mark` for ten owners, beside an earlier version."""
    os.environ["RAMARK_SECRET"] = SECRET
    versions = {"before": before, "now": ROOT}
    harness.run((part, partial(PARTS[part], versions)) for part in parts or PARTS)
    click.echo(listing(harness.results))


if __name__ == "__main__":
    main()
