"""Whether column matching pairs each real table with its own data set and no other, and at what cost.

    python -m benchmarks.matching MODEL...

Each model is a fit of the table in `benchmarks.data` that has its name. That table's test rows are matched
with all the models: as they are, and without names in three ways.
"""

import time
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import click
import numpy as np
import pyarrow as pa

from benchmarks import wording
from benchmarks.data import load
from benchmarks.harness import Harness, Plan, benchmark
from benchmarks.store import Figures
from ramark_spark.generator.model import Model
from ramark_spark.profile.profile import Profile
from ramark_spark.tables.labels import LabelReader, commonest_labels
from ramark_spark.tables.numbers import number_reader
from ramark_spark.tables.options import AUTOMATIC
from ramark_spark.tracing.forms.rowwise import prepare
from ramark_spark.tracing.matched import match_all
from ramark_spark.tracing.matching.outline import Outline
from ramark_spark.tracing.matching.screen import Screen
from ramark_spark.tracing.views import in_memory

ROWS = 10_000


def forms(table: pa.Table) -> Iterator[tuple[str, pa.Table]]:
    from scipy.stats import rankdata

    yield "as it is", table
    table = table.select(np.random.default_rng(0).permutation(table.num_columns).tolist())
    names = [f"c{place}" for place in range(table.num_columns)]
    yield "renamed", table.rename_columns(names)
    values = [(number_reader(c) or LabelReader(tuple(sorted(commonest_labels(c)))))(c) for c in table.columns]
    yield "standardised", pa.table([(v - np.nanmean(v)) / (np.nanstd(v) or 1) for v in values], names=names)
    yield "ranks", pa.table([rankdata(v, nan_policy="omit") for v in values], names=names)


def measure(profiles: Mapping[str, Profile], name: str, form: str, table: pa.Table) -> Figures:
    start = time.process_time()
    match_all(in_memory(table), [name], profiles.__getitem__)
    alone = time.process_time() - start
    related, _ = match_all(in_memory(table), profiles, profiles.__getitem__)
    further = (time.process_time() - start - 2 * alone) / max(len(profiles) - 1, 1)
    found = max((len(matched.pairings) for each, matched in related if each == name), default=0)
    screen = Screen([Outline.of(profile) for profile in profiles.values()])
    passed = screen.passed(prepare(table, AUTOMATIC, 10**8)[0])
    return {
        "table": name,
        "form": form,
        "own columns found": f"{found} of {len(profiles[name].columns)}",
        "others": ", ".join(each for each, _ in related if each != name) or "none",
        "pass the screen": ", ".join(list(profiles)[place] for place in passed) or "none",
        "seconds alone": round(alone, 2),
        "for each other": round(further, 2),
    }


def plan(profiles: Mapping[str, Profile], prefix: str) -> Plan:
    match_all(in_memory(load(min(profiles)).test[:100]), profiles, profiles.__getitem__)  # loads the code
    for name in profiles:
        for form, table in forms(load(name).test[:ROWS]):
            yield f"{prefix}{name}/{form}", partial(measure, profiles, name, form, table)


@benchmark("matching")
@click.argument("paths", metavar="MODEL...", nargs=-1, required=True)
def main(harness: Harness, paths: Sequence[str]) -> None:
    """Match each model's real table with all the models."""
    models = [Model.load(path) for path in paths]
    prefix = "+".join(sorted(model.dataset_id for model in models)) + "/"
    harness.run(plan({model.name: model.profile for model in models}, prefix))
    trials = harness.results.under(prefix)
    click.echo(wording.table(list(trials[0]) if trials else [], (trial.values() for trial in trials)))


if __name__ == "__main__":
    main()
