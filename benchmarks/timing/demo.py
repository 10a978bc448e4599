"""The demo beside an earlier version's, in processor seconds without Numba's compiling.

    git worktree add ../before 32eac4a
    python -m benchmarks.timing.demo --before ../before

The earlier demo is costly, so it runs once, between the runs of this one.
"""

import json
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks import ROOT
from benchmarks.harness import Harness, benchmark
from benchmarks.store import Figures
from benchmarks.timing.checkouts import beside_a_checkout, python

RUNS = ("now 1", "before", "now 2", "now 3")


def timed(checkout: Path) -> Figures:
    """Time a whole process, from its start to its exit."""
    python(checkout, "-m", "compileall", "-q", "ramark_spark")
    spent, printed = python(checkout, "-P", Path(__file__).with_name("one_demo.py"))
    figures = json.loads(printed)
    return {"seconds": round(spent - figures["compiling"], 1), **figures}


@benchmark("demo")
@beside_a_checkout
def main(harness: Harness, before: Path | None) -> None:
    """Time the demo's first named leak and the whole of it, beside an earlier version's."""
    harness.run((run, partial(timed, before if run == "before" else ROOT)) for run in RUNS)
    print("| Run | First leak named | In all | Compiling, besides | As expected |")
    print("|---|---|---|---|---|")
    for run, trial in harness.results.trials.items():
        cells = (trial.figures[name] for name in ("first_name", "seconds", "compiling", "as_expected"))
        print(f"| {run} | {' | '.join(map(str, cells))} |")
    if (now := harness.results.under("now")) and (earlier := harness.results.under("before")):
        share = median(each["seconds"] for each in now) / earlier[0]["seconds"]
        print(f"\nThe demo takes {share:.2f} of its earlier time.")


if __name__ == "__main__":
    main()
