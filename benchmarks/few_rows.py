"""What a few rows, and unions of copies, show: `python -m benchmarks.few_rows [PART...]`."""

import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache, cached_property, lru_cache, partial
from itertools import product
from pathlib import Path
from statistics import mean
from typing import Any

import click
import numpy as np
import pyarrow as pa

from benchmarks import data, slices
from benchmarks.cache import model_file
from benchmarks.calibration import false_names_by_layer
from benchmarks.data import CALIFORNIA, HIGGS, HOUSE, TITLES
from benchmarks.harness import Harness, Plan, benchmark
from benchmarks.marking import TITLES as LARGE
from benchmarks.marking import CopyBench, outcome_of, union
from benchmarks.protocol import FALSE_ALARM, OWNERS, Seeds
from benchmarks.store import Results
from benchmarks.wording import Tables, number, paragraphs, printed, tally
from benchmarks.wording import count as counted
from benchmarks.wording import table as markdown
from ramark_spark import mark, owners, release, trace
from ramark_spark.auditing.rehearsal import RECIPIENTS, Rehearsal
from ramark_spark.auditing.utility import distinguishability
from ramark_spark.generator.model import Model
from ramark_spark.schemes import scheme_named
from ramark_spark.schemes.spread import layers

TRIALS, RELEASED, HAYSTACK, SECRETS = 10, 2000, 100_000, 2000
SEEDS, SPREAD = Seeds(tuning=False), scheme_named("spread")
TRIPS = {
    "as given": lambda rows: rows,
    "CSV": slices.via_csv,
    "xlsx": slices.via_xlsx,
    "float32": slices.as_float32,
}
SLICES = {"filter": slices.filtered, "sort": slices.sorted_top, "join": slices.joined}


class ReleaseBench:
    def __init__(self, name: str) -> None:
        self.split = data.load(name)
        self.release = lru_cache(1)(lambda owner: self.rehearsal.release(owner, RELEASED, SEEDS(owner)))

    @cached_property
    def model(self) -> Model:
        return Model.load(model_file(self.split))

    @cached_property
    def rehearsal(self) -> Rehearsal:
        return Rehearsal(self.model, SEEDS.secret, SPREAD, OWNERS)

    @cached_property
    def unmarked(self) -> pa.Table:
        return self.model.sample(0, HAYSTACK, seed=SEEDS("haystack"))

    def leak(self, owner: int, cut: Callable[[pa.Table], pa.Table]) -> dict[str, Any]:
        decision = self.rehearsal.trace(cut(self.release(owner)), FALSE_ALARM)
        return outcome_of(decision, [owner]) | {"rows": decision.measures.get(owner, {}).get("rows")}

    def cost(self, owner: int) -> dict[str, float]:
        """The same rows with the layer and without, against the real ones."""
        real, model = self.split.train, self.model
        own = SPREAD.mark(model.profile, SEEDS.secret, model.dataset_id, str(owner))
        rows = min(len(real), 10_000)
        pair = [
            model.sample(0, rows, seed=SEEDS(owner), mark=replace(own, digits=each)) for each in (False, True)
        ]
        return _added_auc(real, *pair, owner) | {"bits": round(SPREAD.bits_a_row(model.profile), 1)}


def _added_auc(real: pa.Table, before: pa.Table, after: pa.Table, seed: int) -> dict[str, float]:
    figures = {}
    for label, shown in (
        ("auc", lambda table: table),
        ("auc with digits", partial(slices.with_last_digits, like=real)),
    ):
        without, with_it = (
            distinguishability(shown(real), shown(each), seed=seed) for each in (before, after)
        )
        figures |= {label: round(without, 4), f"{label} added": round(with_it - without, 4)}
    return figures


def _few(trial: int, counts: Iterable[int]) -> dict[str, Callable[[pa.Table], pa.Table]]:
    return {
        f"{count} rows/{label}": lambda table, count=count, trip=trip: trip(slices.some(table, count, trial))
        for count in counts
        for label, trip in TRIPS.items()
    } | {
        "half of the columns": lambda table: slices.half_of_the_columns(slices.some(table, 50, trial), trial)
    }


def releases() -> Plan:
    for name in TITLES:
        bench = ReleaseBench(name)
        for trial in range(TRIALS):
            cuts = _few(trial, (10, 2) if name in (HOUSE, HIGGS) else (10,))
            cuts |= {label: partial(cut, rows=100, seed=trial) for label, cut in SLICES.items()}
            cuts["haystack"] = lambda table, b=bench, t=trial: slices.hidden(table[:1000], b.unmarked, t)
            for label, cut in cuts.items():
                yield f"release/{name}/{label}/{trial}", partial(bench.leak, trial, cut)
        for trial in range(TRIALS if name == HIGGS else 2):
            yield f"cost/{name}/{trial}", partial(bench.cost, trial)


@cache
def _whole(name: str) -> pa.Table:
    """The whole table, with a key column."""
    split = data.load(name)
    table = pa.concat_tables([split.train, split.validation, split.test]).combine_chunks()
    return table.add_column(0, "id", pa.array(100_000 + np.arange(len(table))))


def nudged() -> Plan:
    for name in (HOUSE, CALIFORNIA, "abalone"):
        bench = CopyBench(_whole(name), "nudge")
        for trial in range(TRIALS):
            for label, cut in _few(trial, (10,)).items():
                yield f"nudge/{name}/{label}/{trial}", partial(bench.leak, trial, cut)


def coalitions() -> Plan:
    for name in LARGE:
        bench = CopyBench(_whole(name), "withhold")
        for trial in range(TRIALS):
            order = np.random.default_rng(SEEDS.number(f"coalition {trial}")).permutation(RECIPIENTS).tolist()
            joins = {
                "3": (3, union),
                "5": (5, union),
                "3 without the key": (3, lambda t: union(t).drop_columns("id")),
            }
            joins["5, the key alone"] = 5, lambda tables: union(tables).select(["id"])
            if name == "nycflights13":
                joins["10"] = 10, union
            for label, (count, join) in joins.items():
                yield f"union/{name}/{label}/{trial}", partial(bench.colluded, order[:count], join)
            cut = partial(slices.some, rows=1000, seed=trial)
            yield f"union/{name}/1,000 rows of one/{trial}", partial(bench.leak, trial, cut)


def calibration() -> Plan:
    bench, copies = ReleaseBench(CALIFORNIA), CopyBench(_whole(CALIFORNIA), "withhold")
    kinds: dict[str, Callable[[pa.Table], pa.Table]] = {
        "another owner's copy": lambda table: table,
        "10 of its rows": lambda table: table[:10],
        "repeated rows": lambda table: table.take(np.arange(20_000) % 200),
        "constant digits": slices.with_constant_digits,
    }

    def measure(source: str, cut: Callable[[pa.Table], pa.Table]) -> dict[str, Any]:
        table, profile = (
            (bench.release(0), bench.model.profile)
            if source == "digits"
            else (copies.copy(0), copies.profile)
        )
        return false_names_by_layer(cut(table), profile, secrets=SECRETS, rates=(0.1, 0.01))

    for source in ("digits", "lots"):
        for label, cut in kinds.items():
            yield f"calibration/{source}/{label}", partial(measure, source, cut)


def _times(job: Callable[[int], object], rounds: int) -> dict[str, float]:
    """The least processor time of a job with the layers that lie in rows, and without, taking turns."""
    every, seconds = list(layers.LAYERS), {True: [], False: []}
    try:
        for turn in range(2 * rounds + 2):
            is_on = turn % 2 == 0
            layers.LAYERS[:] = [_Silenced(each) if each.in_rows and not is_on else each for each in every]
            start = time.process_time()
            job(turn)
            seconds[is_on].append(time.process_time() - start)
    finally:
        layers.LAYERS[:] = every
    with_them, without = (min(seconds[is_on][1:]) for is_on in (True, False))
    return {"seconds": round(without, 3), "added": round(with_them / without - 1, 3)}


class _Silenced:
    """This stands in for a layer, and takes no bits."""

    def __init__(self, layer: Any) -> None:
        self.name, self.in_rows = layer.name, True

    def bits(self, profile: object) -> int:
        return 0


def _speed(kind: str) -> dict[str, float]:
    split = data.load(HOUSE)
    with tempfile.TemporaryDirectory() as name:
        folder, secret = Path(name), "the benchmark's secret, which is public"
        registry, model = folder / "registry", model_file(split)
        owners.add([str(owner) for owner in range(OWNERS)], registry, secret=secret)

        def give(turn: int) -> str:
            return release(model, registry, "0", 65_536, folder / f"{turn}.parquet", secret=secret).table

        if kind == "release":
            return _times(give, 2)
        if kind == "trace of a withheld copy":
            table = mark(_whole(HOUSE), registry, "0", folder / "copy.parquet", secret=secret).table
        else:
            table = give(0)
        if kind == "trace of unmarked rows":
            table = Model.load(model).sample(0, 65_536, seed=b"speed")
        return _times(lambda _: trace(table, registry, secret=secret), 3)


def speed() -> Plan:
    for kind in ("release", "trace of a release", "trace of unmarked rows", "trace of a withheld copy"):
        yield f"speed/{kind}", partial(_speed, kind)


_FEW = {
    "2 rows": ["2 rows/as given"],
    "10 rows": ["10 rows/as given"],
    "10 rows, saved as CSV, xlsx or float32": [f"10 rows/{trip}" for trip in list(TRIPS)[1:]],
    "50 rows, half of the columns": ["half of the columns"],
}
_PARTS_OF_A_COPY = {
    ("release", "filter"): "100 rows of a release that a filter left",
    ("release", "sort"): "the first 100 rows of a sorted release",
    ("release", "join"): "100 rows of a release, joined to another table",
    ("release", "haystack"): "1,000 rows of a release, among 100,000 unmarked ones",
    ("union", "1,000 rows of one"): "1,000 rows of a withheld copy",
}
_UNIONS = {
    "3": (3, "3 copies"),
    "3 without the key": (3, "3 copies, without the key column"),
    "5": (5, "5 copies"),
    "5, the key alone": (5, "5 copies, with only the key column"),
    "10": (10, "10 copies of the flights"),
}


def tables(results: Results) -> Tables:
    def named(part: str, names: Iterable[str], cuts: Iterable[str], members: int = 1) -> str | None:
        trials = (
            each for name, cut in product(names, cuts) for each in results.under(f"{part}/{name}/{cut}/")
        )
        return counted(each["named"] == members for each in trials)

    def cost(trials: list[dict[str, float]]) -> list[object]:
        added = (mean(each[f"{kind} added"] for each in trials) for kind in ("auc", "auc with digits"))
        return [trials[0]["bits"], len(trials), *(number(each, "+.3f") for each in added)]

    figures = {tuple(key.split("/")): results[key] for key in sorted(results.trials)}
    few = (
        [kind, title, *(named(part, [name], cuts) for cuts in _FEW.values())]
        for part, kind in (("release", "a release"), ("nudge", "a nudged copy"))
        for name, title in TITLES.items()
    )
    parts = ([title, named(part, TITLES, [cut])] for (part, cut), title in _PARTS_OF_A_COPY.items())
    unions = ([title, named("union", LARGE, [cut], members)] for cut, (members, title) in _UNIONS.items())
    costs = ([title, *cost(own)] for name, title in TITLES.items() if (own := results.under(f"cost/{name}/")))
    innocent = (
        [f"`{key[1]}`", key[2], *(max(each[rate].values()) for rate in ("0.1", "0.01"))]
        for key, each in figures.items()
        if key[0] == "calibration"
    )
    times = ([key[1], f"{each['added']:+.0%}"] for key, each in figures.items() if key[0] == "speed")
    needles = [each["rows"] or 0 for name in TITLES for each in results.under(f"release/{name}/haystack/")]
    counts = f"The hidden rows were counted as {min(needles):,} to {max(needles):,}." if needles else ""
    return {
        "few": markdown(["Rows of", "Table", *_FEW], few, 2),
        "slices": paragraphs(markdown(["The leak was", "Named"], parts), counts),
        "unions": markdown(["The union of", "Every member named"], unions),
        "cost": markdown(["Table", "Bits a row", "Trials", "AUC added", "Given the last digits"], costs),
        "calibration": markdown(["Layer", "The table", "At a rate of 0.1", "At 0.01"], innocent),
        "speed": markdown(["Job", "Processor time added"], times),
        "tally": tally([each for each in results.under() if "wrong" in each]),
    }


PARTS = {each.__name__: each for each in (releases, nudged, coalitions, calibration, speed)}


@benchmark("few_rows")
@click.argument("parts", type=click.Choice(list(PARTS)), nargs=-1)
def main(harness: Harness, parts: Sequence[str]) -> None:
    """Measure what a few rows, a needle in a haystack and a union of copies show."""
    harness.run(planned for part in parts or PARTS for planned in PARTS[part]())
    click.echo(printed(tables(harness.results)))


if __name__ == "__main__":
    main()
