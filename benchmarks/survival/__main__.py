"""The command that measures what a release survives: `python -m benchmarks.survival`."""

from dataclasses import replace
from itertools import product

import click

from benchmarks import data
from benchmarks.attackers import ATTACKERS
from benchmarks.harness import Harness, Plan, benchmark
from benchmarks.protocol import OWNERS, Seeds
from benchmarks.survival import plan, report
from benchmarks.survival.plan import FURTHER_TABLES, GROUPS, SETTINGS, TABLES
from benchmarks.survival.trials import ReleaseBench
from benchmarks.wording import printed
from ramark_spark.auditing import attacks as edits


def _attacks(_context, _option, given: tuple[str, ...]) -> list[str]:
    names = [name for word in given for name in GROUPS.get(word, [word])]
    for name in names:
        try:
            if name not in (*ATTACKERS, *plan.NEGATIVES):
                edits.title(name)
        except (KeyError, ValueError):
            choices = ", ".join(["none", *ATTACKERS, *GROUPS])
            raise click.BadParameter(f"{name!r} is not an edit such as noise:0.3, nor {choices}.") from None
    return list(dict.fromkeys(names))


@benchmark("survival")
@click.option("--setting", "settings", type=click.Choice(list(SETTINGS)), multiple=True, default=["default"])
@click.option(
    "--attack",
    "attacks",
    multiple=True,
    default=["none"],
    callback=_attacks,
    help=f"none (which measures the cost), an attacker, an edit, or a group: {', '.join(GROUPS)}.",
)
@click.option(
    "--table", "tables", type=click.Choice([*TABLES, *FURTHER_TABLES]), multiple=True, help="Default: all."
)
@click.option("--trials", type=click.IntRange(min=1), default=3)
@click.option("--utility-trials", type=click.IntRange(min=0), default=1, help="Retrained tables to score.")
@click.option("--tuning", is_flag=True, help="Use the tuning secret, and store in the work folder.")
@click.option("--strength", type=float, help="With --tuning: in place of the setting's.")
@click.option("--owners", type=click.IntRange(min=100), default=OWNERS)
def main(harness: Harness, **given) -> None:
    """Measure what a release survives and what its mark costs."""
    if given["strength"] is not None and not given["tuning"]:
        raise click.UsageError("--strength needs --tuning: the reported figures are the named settings'.")
    if given["tuning"]:
        harness = harness.aside("tuning")
    results = harness.results
    replace(harness, outdated=results.trials.keys() - plan.reported(results)).run(_plan(**given))
    click.echo(printed(report.tables(results)))


def _plan(settings, attacks, tables, trials, utility_trials, tuning, strength, owners) -> Plan:
    for setting in settings:
        for table in tables or SETTINGS[setting].tables:
            bench = ReleaseBench(data.load(table), setting, Seeds(tuning), owners, strength)
            for index, attack in product(range(trials), attacks):
                yield bench.planned(plan.SurvivalTrial(table, setting, attack, index), index < utility_trials)


if __name__ == "__main__":
    main()
