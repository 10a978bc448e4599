"""Whether a year of deliveries stays traceable: `python -m benchmarks.deliveries [PART...]`."""

import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from deltalake import DeltaTable, write_deltalake

from benchmarks import data, months, slices
from benchmarks.harness import Harness, Plan, benchmark
from benchmarks.protocol import OWNERS, Seeds
from benchmarks.store import Results
from benchmarks.wording import Tables, middle, number, printed, tally
from benchmarks.wording import table as markdown
from ramark_spark import mark, owners, read_table, rotate_registry, trace

SEEDS, MONTHS, TRIALS = Seeds(tuning=False), 12, 1
RECIPIENTS = [str(place) for place in range(5)]


class Provider:
    def __init__(self, folder: Path, label: str) -> None:
        self.folder, self.registry, self.secret = folder, folder / "registry", SEEDS(label).hex()
        owners.add(map(str, range(OWNERS)), self.registry, secret=self.secret)

    def deliver(self, table: Any, out: str, mode: str, to: list[str] = RECIPIENTS) -> Any:
        place = str(self.folder / out / "{owner}")
        return mark(table, self.registry, to, place, name="product", mode=mode, secret=self.secret)[0]

    def rotate(self) -> None:
        rotate_registry(self.registry, secret=self.secret, new_secret=self.secret[::-1])
        self.secret = self.secret[::-1]

    def traced(self, table: pa.Table) -> dict[str, Any]:
        result = trace(table, self.registry, secret=self.secret)
        own = [match for match in result.matches if match.owner == RECIPIENTS[0]]
        return {
            "verdict": result.verdict,
            "score": round(own[0].score, 1) if own else None,
            "deliveries": own[0].deliveries if own else None,
            "wrong": len(result.matches) - len(own),
            "edits": [edit for finding in result.findings if finding.decisive for edit in finding.edits],
        }

    @property
    def size(self) -> int:
        return sum(file.stat().st_size for file in self.registry.rglob("*") if file.is_file())


@contextmanager
def provider(label: str) -> Iterator[Provider]:
    with tempfile.TemporaryDirectory() as folder:
        yield Provider(Path(folder), label)


def _whole(name: str) -> pa.Table:
    split = data.load(name)
    return pa.concat_tables([split.train, split.validation, split.test]).combine_chunks()


def _seconds(job: Callable[[], object]) -> float:
    started = time.process_time()
    job()
    return time.process_time() - started


def _year_of_snapshots(name: str, trial: int) -> dict[str, Any]:
    sources, copies = list(months.monthly(_whole(name), MONTHS, trial)), []
    with provider(f"{name} {trial}") as shop, provider(f"{name} {trial} once") as once:
        for month, source in enumerate(sources, 1):
            if month == MONTHS // 2:
                shop.rotate()
            result = shop.deliver(source, f"month {month}", "create")
            copies.append(read_table(result.table))
            if month == 1:
                first_size = shop.size
        single = read_table(once.deliver(sources[-1], "once", "create").table)
        merged, middle = months.upserted(copies), copies[(3 + 4 * trial) % MONTHS]
        suspects = {"upserted": merged, "first month": copies[0], "a month": middle, "last month": copies[-1]}
        for label, table in (("upserted", merged), ("a month", middle)):
            bare = table.drop_columns([months.KEY, months.EXPORTED])
            suspects[f"half, bare: {label}"] = slices.some(bare, len(bare) // 2, trial)
        suspects |= {"source": sources[-1], "first source": sources[0]}
        times = [
            [_seconds(partial(*job)) for job in ((shop.traced, copies[-1]), (once.traced, single))]
            for _ in range(3)
        ]
        return {label: shop.traced(table) for label, table in suspects.items()} | {
            "single copy": once.traced(single),
            "delivery": result.delivery,
            "changed fates": months.changed_fates(sources, copies),
            "most withheld": round(max(1 - len(c) / len(s) for c, s in zip(copies, sources, strict=True)), 4),
            "registry": round(shop.size / first_size, 2),
            "trace time": round(min(each[0] for each in times) / min(each[1] for each in times), 2),
        }


def _year_of_batches(trial: int) -> dict[str, Any]:
    flights = _whole("nycflights13")
    with provider(f"flights {trial}") as shop:
        for month in range(1, MONTHS + 1):
            batch = flights.filter(pc.equal(flights["month"], month))
            result = shop.deliver(batch, "year", "append", RECIPIENTS[:1])
            if month == 1:
                first_size = shop.size
        year = read_table(result.table)
        suspects = {"whole": year, "3,000 rows": slices.some(year, 3000, trial), "source": flights}
        for label, size in (("month", 1), ("quarter", 3)):
            for part in range(MONTHS // size):
                suspects[f"{label} {part + 1}"] = year.filter((year["month"].to_numpy() - 1) // size == part)
        return {label: shop.traced(table) for label, table in suspects.items()} | {
            "delivery": result.delivery,
            "registry": round(shop.size / first_size, 2),
        }


def _merge_of_a_hundredth(partitions: int = 100, rows: int = 100_000) -> dict[str, Any]:
    """Half of the change updates rows of the two newest partitions, and half is new rows."""

    def partition(day: int, count: int) -> pa.Table:
        z = np.random.default_rng(day).normal(size=(9, count))
        measures = {f"amount {j}": np.exp(4 + (z[j] + z[8]) / 2).round(2) for j in range(8)}
        return pa.table({months.KEY: day * rows + np.arange(count), "day": np.full(count, day), **measures})

    with provider("merge") as shop:
        source, results = shop.folder / "source", []
        for day in range(partitions):
            write_deltalake(source, partition(day, rows), mode="append", partition_by=["day"])

        def merge() -> None:
            results.append(shop.deliver(source, "copy", "merge", RECIPIENTS[:1]))

        first = _seconds(merge)
        DeltaTable(source).update(
            {"`amount 0`": "`amount 0` + 1"}, predicate=f"day >= {partitions - 2} AND {months.KEY} % 4 = 0"
        )
        write_deltalake(source, partition(partitions, rows // 2), mode="append")
        second = _seconds(merge)
        return {
            "first": round(first, 1),
            "second over first": round(second / first, 3),
            "by the clock": round(results[1].seconds / results[0].seconds, 3),
            "rows read": results[1].rows_compared,
            "registry": shop.size,
        }


def merges() -> Plan:
    yield "merges/10 million rows", _merge_of_a_hundredth


def snapshots() -> Plan:
    for trial in range(TRIALS):
        for name in (data.CALIFORNIA, "adult"):
            yield f"snapshots/{name}/{trial}", partial(_year_of_snapshots, name, trial)


def batches() -> Plan:
    for trial in range(TRIALS):
        yield f"batches/{trial}", partial(_year_of_batches, trial)


_OF_SNAPSHOTS = {
    "single copy": "A single copy of the last month, in a registry of its own",
    "upserted": "The recipient's upserted table",
    "first month": "The first month's copy",
    "last month": "The last month's copy",
    "half, bare: upserted": "Half of the upserted table, without its key or date",
    "half, bare: a month": "Half of one month's copy, without its key or date",
    "first source": "The first month's source",
    "source": "The last month's source",
}
_OF_BATCHES = {
    "whole": "The whole year",
    "quarter": "The quarter that scored least",
    "month": "The month that scored least",
    "3,000 rows": "3,000 random rows",
    "source": "The source",
}
_UPKEEP = {
    "changed fates": ("Rows that changed their fate", ".0f"),
    "registry": ("The registry's size, over that after the first month", ".2f"),
    "trace time": ("A trace's time, over that of the single copy", ".2f"),
}


def tables(results: Results) -> Tables:
    def weakest(traces: list[dict[str, Any]]) -> str | None:
        """The lowest score, or the verdict of a trace that named nobody."""
        if not (least := min(traces, key=lambda trace: trace["score"] or 0, default=None)):
            return None
        return number(least["score"], ".1f") or f"`{least['verdict']}`"

    years = {data.TITLES[name]: results.under(f"snapshots/{name}/") for name in (data.CALIFORNIA, "adult")}
    flights = results.under("batches/")
    snapshots = (
        [title, *(weakest([year[key] for year in own]) for own in years.values())]
        for key, title in _OF_SNAPSHOTS.items()
    )
    batches = (
        [title, weakest([year[each] for year in flights for each in year if each.startswith(key)])]
        for key, title in _OF_BATCHES.items()
    )
    upkeep = (
        [title, *(middle((year.get(key) for year in own), form) for own in (*years.values(), flights))]
        for key, (title, form) in _UPKEEP.items()
    )
    merged = (
        [
            f"{each['first']:.0f} s",
            f"{each['first'] * each['second over first']:.0f} s",
            f"{each['rows read']:,}",
        ]
        for each in results.under("merges/")
    )
    return {
        "snapshots": markdown(["The table that was traced", *years], snapshots),
        "batches": markdown(["The table that was traced", "Flights"], batches),
        "upkeep": markdown(["After twelve deliveries", *years, "Flights"], upkeep),
        "merges": markdown(
            ["The first merge", "Merging a change to 1% of the rows", "Rows read for it"], merged
        ),
        "tally": tally(traces_in(results)),
    }


def traces_in(results: Results) -> list[dict[str, Any]]:
    return [
        each
        for trial in results.under()
        for each in trial.values()
        if isinstance(each, dict) and "wrong" in each
    ]


PARTS = {"snapshots": snapshots, "batches": batches, "merges": merges}


@benchmark("deliveries")
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
def main(harness: Harness, parts: tuple[str, ...]) -> None:
    """Measure a year of snapshots, a year of batches, and a merge into a large table."""
    for part in parts or PARTS:
        harness.run(PARTS[part]())
    click.echo(printed(tables(harness.results)))


if __name__ == "__main__":
    main()
