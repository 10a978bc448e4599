"""The command that measures a leaker who knows the method: `python -m benchmarks.informed`."""

from itertools import product

import click

from benchmarks import data, wording
from benchmarks.harness import Harness, Plan, benchmark
from benchmarks.informed.trials import ATTACKS, InformedBench
from benchmarks.protocol import OWNERS, Seeds
from benchmarks.store import Figures
from benchmarks.survival.plan import TABLES

_TABLES = (data.HOUSE, data.CALIFORNIA, "adult")


@benchmark("informed")
@click.option("--table", "tables", type=click.Choice(_TABLES), multiple=True, default=_TABLES)
@click.option("--attack", "attacks", type=click.Choice(list(ATTACKS)), multiple=True, default=list(ATTACKS))
@click.option("--trials", type=click.IntRange(min=1), default=1)
@click.option("--tuning", is_flag=True, help="Use the tuning secret, and store in the work folder.")
@click.option("--owners", type=click.IntRange(min=100), default=OWNERS)
def main(harness: Harness, tuning: bool, **given) -> None:
    """Attack a release, and print each cell's verdict (score; utility; AUC against real rows)."""
    if tuning:
        harness = harness.aside("tuning")
    harness.run(_plan(Seeds(tuning), **given))
    click.echo(summary(harness.results.under()))


def _plan(seeds: Seeds, tables, attacks, trials, owners) -> Plan:
    for table, index in product(tables, range(trials)):
        yield from map(InformedBench(data.load(table), index, seeds, owners).planned, attacks)


def summary(trials: list[Figures]) -> str:
    def cell(table: str, attack: str) -> str:
        own = (t for t in trials if (t["table"], t["attack"]) == (table, attack))
        told = (f"{t['verdict']} ({t['score']:.1f}; {t['utility']:.3f}; {t['real_auc']:.2f})" for t in own)
        return ", ".join(told) or wording.NOT_RUN

    rows = ([title, *(cell(table, attack) for table in _TABLES)] for attack, title in ATTACKS.items())
    cleared, alone = (
        sum(t[k] == "cleared" for t in trials) for k in ("verdict", "verdict_as_only_recipient")
    )
    return (
        f"{wording.table(['Attack', *(TABLES[table] for table in _TABLES)], rows)}\n\n"
        f"Trials: {len(trials)}. Wrong owners: {sum(t['wrong'] for t in trials)}. Leaks cleared: {cleared}, "
        f"or {alone} had the leaker been the only recipient."
    )


if __name__ == "__main__":
    main()
