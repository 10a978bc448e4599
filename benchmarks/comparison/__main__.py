"""The command that measures the baselines: `python -m benchmarks.comparison`."""

from contextlib import nullcontext
from dataclasses import replace

import click

from benchmarks import data
from benchmarks.attackers import PAPERS
from benchmarks.baselines import BASELINES
from benchmarks.comparison import plan
from benchmarks.comparison.report import comparison
from benchmarks.comparison.trials import BaselineOptions, BaselineRun
from benchmarks.data import HIGGS, HOUSE
from benchmarks.harness import Harness, benchmark, process_workers, ray_workers, work_folder
from benchmarks.protocol import OWNERS
from benchmarks.wording import printed

COUNT = click.IntRange(min=0)
METHOD = click.Choice(list(BASELINES))


@benchmark("comparison")
@click.option("--table", "tables", type=click.Choice([HOUSE, HIGGS]), multiple=True, default=[HOUSE])
@click.option("--method", "methods", type=METHOD, multiple=True, default=list(BASELINES))
@click.option("--part", "parts", type=click.Choice(["edits", "retraining", "curves"]), multiple=True)
@click.option("--attack", "attacks", multiple=True, help="Only this attack, such as tvae or noise:0.3.")
@click.option("--full", is_flag=True, help="50 + 50 trials of everything.")
@click.option("--edits", type=COUNT, help="Trials of each edit. Default: 10.")
@click.option("--retrainings", type=(click.Choice(list(PAPERS)), COUNT), multiple=True)
@click.option("--tuning-trials", type=click.IntRange(min=1), default=5)
@click.option("--utility-trials", type=COUNT, default=5, help="Releases scored by CatBoost.")
@click.option("--strength", "strengths", type=(METHOD, float), multiple=True, help="Skips tuning.")
@click.option("--owners", type=click.IntRange(min=1000), default=OWNERS)
@click.option("--workers", type=click.IntRange(min=1), default=1)
@click.option("--ray", "on_ray", is_flag=True, help="Run on the cluster in RAY_ADDRESS, or an embedded one.")
def main(harness: Harness, tables, **given) -> None:
    """Measure the RaMark paper's baselines by its protocol, most important trials first."""
    if not harness.report_only:
        _measure(harness, tables, **given)
    click.echo("\n\n".join(printed(comparison(plan.load(harness.results), table)) for table in tables))


def _measure(harness, tables, methods, parts, attacks, full, edits, workers, on_ray, **given) -> None:
    usual = plan.Counts.full() if full else plan.Counts()
    retrainings = {**usual.retrainings, **dict(given["retrainings"])}
    counts = plan.Counts(usual.edits if edits is None else edits, retrainings)
    options = BaselineOptions(data.usual_folder(), work_folder(), given["owners"], given["utility_trials"])
    pool = ray_workers(workers) if on_ray else process_workers(workers) if workers > 1 else nullcontext()
    with pool as started:
        harness = replace(harness, workers=started)
        baselines = BaselineRun(harness, options, dict(given["strengths"]), given["tuning_trials"])
        for part, trials in plan.plan(counts, tables):
            if not parts or part in parts:
                baselines.run(
                    [t for t in trials if t.method in methods and (not attacks or t.attack in attacks)]
                )


if __name__ == "__main__":
    main()
