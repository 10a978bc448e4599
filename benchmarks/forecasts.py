"""Checks what a release forecasts of two copulas, on narrow tables that set none of its constants."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import product

import click
import numpy as np
import pyarrow.parquet as pq

from benchmarks import data
from benchmarks.cache import Cache, model_file
from benchmarks.harness import Harness, Planned, benchmark, work_folder
from benchmarks.protocol import FALSE_ALARM, OWNERS, Seeds, standing
from benchmarks.store import Figures, Results
from benchmarks.wording import Tables, count, middle, printed, table
from ramark_spark.auditing.rehearsal import Rehearsal
from ramark_spark.errors import RamarkError
from ramark_spark.generator.model import Model
from ramark_spark.schemes import scheme_named
from ramark_spark.schemes.spread.layers.generators import GeneratorKind
from ramark_spark.tracing.self_check import is_expected

ROWS, TRIALS = 3000, 2
TABLES = {
    "Weather": (
        "nycflights13_related/weather",
        "origin month hour temp dewp humid wind_dir wind_speed pressure",
    ),
    "Planes": ("nycflights13_related/planes", "year type manufacturer model engines seats engine"),
    "Flights": (
        "nycflights13",
        "month day dep_time dep_delay arr_delay carrier origin dest air_time distance",
    ),
}
COPULAS = {"copula": GeneratorKind.COPULA, "sdv_copula": GeneratorKind.SDV_COPULA}


def _split(title: str) -> data.SplitTable:
    name, columns = TABLES[title]
    if not (folder := data.usual_folder()) or not (path := folder / f"{name}.parquet").is_file():
        raise RamarkError(f"Set RAMARK_DATA to a folder that holds {name}.parquet.")
    whole = pq.read_table(path, columns=columns.split()).replace_schema_metadata()
    rows = whole.take(np.random.default_rng(0).permutation(len(whole))[:ROWS])
    return data.SplitTable(f"narrow-{title.lower()}", rows.column_names[-1], rows, rows[:0], rows[:0])


def _trial(title: str, owner: int) -> Figures:
    split, seeds, scheme = _split(title), Seeds(tuning=False), scheme_named("spread")
    model = Model.load(model_file(split))
    rehearsal = Rehearsal(model, seeds.secret, scheme, OWNERS)
    leak = rehearsal.release(owner, ROWS, seeds(owner))
    mark = replace(scheme.mark(model.profile, seeds.secret, model.dataset_id, str(owner)), rows=ROWS)
    forecasts, figures = scheme.scores_after(model.profile, mark), {"table": title}
    for attacker, kind in COPULAS.items():
        copy, _ = Cache(work_folder(), split).retrained(attacker, leak, seeds.number(f"{attacker} {owner}"))
        decision = rehearsal.trace(copy, FALSE_ALARM)
        figures[attacker] = standing(decision.scores, [owner], decision.named) | {
            "forecast": round(forecasts[kind], 2),
            "expected": is_expected(forecasts[kind], decision.threshold),
            "named": owner in decision.named,
            "cleared": not (decision.named or decision.doubt),
        }
    return figures


def _plan() -> Iterator[Planned]:
    for title, owner in product(TABLES, range(TRIALS)):
        yield f"{title}/{owner}", partial(_trial, title, owner)


def tables(results: Results) -> Tables:
    def rows() -> Iterator[list[object]]:
        for title, (attacker, kind) in product(TABLES, COPULAS.items()):
            if own := [figures[attacker] for figures in results.under(f"{title}/")]:
                said = "survives" if own[0]["expected"] else "may not survive"
                scores = (middle(each[field] for each in own) for field in ("forecast", "score"))
                yield [title, kind, said, *scores, count(each["named"] for each in own)]

    return {"checked": table(["Table", "After", "The release said", "Forecast", "Score", "Named"], rows())}


@benchmark("forecasts")
def main(harness: Harness) -> None:
    """Compare a release's forecasts with its scores after an empirical copula and after SDV's."""
    harness.run(_plan())
    click.echo(printed(tables(harness.results)))


if __name__ == "__main__":
    main()
