"""The command that measures a leaker who knows the method: `python -m benchmarks.informed`."""

from itertools import product

import click

from benchmarks import data, wording
from benchmarks.harness import Harness, Plan, benchmark
from benchmarks.informed import report
from benchmarks.informed.trials import ATTACKS, InformedBench
from benchmarks.protocol import OWNERS, Seeds

_TABLES = (data.HOUSE, data.CALIFORNIA, "adult")


@benchmark("informed")
@click.option("--table", "tables", type=click.Choice(_TABLES), multiple=True, default=_TABLES)
@click.option("--attack", "attacks", type=click.Choice(list(ATTACKS)), multiple=True, default=list(ATTACKS))
@click.option("--trials", type=click.IntRange(min=1), default=1)
@click.option("--tuning", is_flag=True, help="Use the tuning secret, and store in the work folder.")
@click.option("--owners", type=click.IntRange(min=100), default=OWNERS)
def main(harness: Harness, tuning: bool, **given) -> None:
    """Attack a release, and measure what is left of its mark and of its worth."""
    if tuning:
        harness = harness.aside("tuning")
    harness.run(_plan(Seeds(tuning), **given))
    click.echo(wording.printed(report.tables(harness.results)))


def _plan(seeds: Seeds, tables, attacks, trials, owners) -> Plan:
    for table, index in product(tables, range(trials)):
        yield from map(InformedBench(data.load(table), index, seeds, owners).planned, attacks)


if __name__ == "__main__":
    main()
