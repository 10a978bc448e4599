"""Whether related tables stay whole and traceable: `python -m benchmarks.related [PART...]`."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import click
import pyarrow as pa

from benchmarks import data, shop, slices
from benchmarks.deliveries import RECIPIENTS, provider, traces_in
from benchmarks.harness import Harness, Plan, benchmark
from benchmarks.store import Results
from benchmarks.wording import Tables, middle, printed, tally
from benchmarks.wording import count as counted
from benchmarks.wording import table as markdown
from ramark_spark import RamarkError, mark, read_table

TRIALS, CUSTOMERS = 3, 10_000
FLIGHT_LINKS = [
    "flights.carrier=airlines.carrier",
    "flights.origin=airports.faa",
    "flights.tailnum=planes.tailnum",
    "flights.origin,time_hour=weather.origin,time_hour",
    "flights.dest=airports.faa",
]
SALES = [
    "InvoiceLine.InvoiceId=Invoice.InvoiceId",
    "Invoice.CustomerId=Customer.CustomerId",
    "InvoiceLine.TrackId=Track.TrackId",
]
Suspects = Callable[[shop.Tables, shop.Tables, int], shop.Tables]


def _file(name: str) -> Path:
    if not (folder := data.usual_folder()) or not (folder / name).exists():
        raise RamarkError(
            f"Set RAMARK_DATA to a folder that holds {name}. docs/results/benchmarks.md says what it is."
        )
    return folder / name


def flight_tables() -> shop.Tables:
    related = {path.stem: path for path in sorted(_file("nycflights13_related").glob("*.parquet"))}
    return {
        name: read_table(path)
        for name, path in (related | {"flights": _file("nycflights13.parquet")}).items()
    }


def _trial(
    label: str, trial: int, source: Any, links: list[str], suspects: Suspects, **options: Any
) -> dict[str, Any]:
    with provider(f"related {label} {trial}") as seller:
        out = str(seller.folder / "{owner}")
        result = mark(source, seller.registry, RECIPIENTS, out, link=links, secret=seller.secret, **options)[
            0
        ]
        copy = {result.unit_table: read_table(result.table)} | {
            i.name: read_table(i.table) for i in result.related
        }
        whole = {n: source[n] if isinstance(source, dict) else read_table(source, sheet=n) for n in copy}
        orphans, broken = shop.damage(whole, copy, result.links)
        losing = {result.unit_table: result} | {each.name: each for each in result.related if each.follows}
        return {
            "unit": result.unit_table,
            "new orphans": orphans,
            "broken groups": broken,
            "rows": {name: each.source_rows for name, each in losing.items()},
            "withheld": {name: round(1 - each.rows / each.source_rows, 4) for name, each in losing.items()},
            "self-check": {name: [each.traceable, round(each.score, 1)] for name, each in losing.items()},
        } | {name: _verdict(seller.traced(table)) for name, table in suspects(whole, copy, trial).items()}


def _verdict(traced: dict[str, Any]) -> dict[str, Any]:
    return {name: traced[name] for name in ("verdict", "score", "wrong")}


def _bare(table: pa.Table) -> pa.Table:
    return table.drop_columns([name for name in table.column_names if name in (*shop.KEYS, "email")])


def _of_the_shop(source: shop.Tables, copy: shop.Tables, trial: int) -> shop.Tables:
    suspects = {name: copy[name] for name in ("customers", "orders", "lines")}
    suspects["join"] = shop.joined(copy, [shop.LINKS[1], shop.LINKS[0], shop.LINKS[2]])
    for name, table in list(suspects.items()):
        suspects[f"{name}, no keys"] = _bare(table)
        suspects[f"{name}, a fifth, no keys"] = slices.some(_bare(table), len(table) // 5, trial)
    return suspects | {f"source of {name}": source[name] for name in ("customers", "orders", "lines")}


def _of_flights(source: shop.Tables, copy: shop.Tables, trial: int) -> shop.Tables:
    join = shop.joined(copy, FLIGHT_LINKS[:4])
    return {
        "flights": copy["flights"],
        "join": join,
        "join, a fifth": slices.some(join, len(join) // 5, trial),
        "source of flights": source["flights"],
    }


def _of_chinook(source: shop.Tables, copy: shop.Tables, trial: int) -> shop.Tables:
    return {"Invoice": copy["Invoice"], "InvoiceLine": copy["InvoiceLine"], "join": shop.joined(copy, SALES)}


def _shop(trial: int, customers: int) -> dict[str, Any]:
    return _trial(f"shop {customers}", trial, shop.shop(customers, trial), shop.LINKS, _of_the_shop)


def _flights(trial: int) -> dict[str, Any]:
    return _trial("flights", trial, flight_tables(), FLIGHT_LINKS, _of_flights)


def _chinook(trial: int) -> dict[str, Any]:
    return _trial("chinook", trial, _file("chinook.sqlite"), [], _of_chinook)


PARTS = {"shop": partial(_shop, customers=CUSTOMERS), "flights": _flights, "chinook": _chinook}


def trials(part: str, count: int) -> Plan:
    return ((f"{part}/{trial}", partial(PARTS[part], trial)) for trial in range(count))


_SOURCES = {
    "shop": ("An invented shop", ("customers", "orders", "lines", "join")),
    "flights": ("New York's flights", ("flights", "join")),
    "chinook": ("Chinook", ("Invoice", "InvoiceLine", "join")),
}


def tables(results: Results) -> Tables:
    def row(own: list[dict[str, Any]], name: str) -> list[str | None]:
        def share(verdict: str, *keys: str) -> str | None:
            return counted(t[key]["verdict"] == verdict for t in own for key in keys if key in t)

        return [
            "a join" if name == "join" else f"`{name}`" + ", the unit" * all(t["unit"] == name for t in own),
            middle((t["rows"].get(name) for t in own), ",.0f"),
            middle((t["withheld"].get(name) for t in own), ".1%"),
            share("match", name),
            middle(t[name]["score"] for t in own),
            share("match", f"{name}, no keys"),
            share("match", f"{name}, a fifth", f"{name}, a fifth, no keys"),
            share("no_match", f"source of {name}"),
        ]

    rows = (
        [title, *row(results.under(f"{part}/"), name)]
        for part, (title, names) in _SOURCES.items()
        for name in names
    )
    named = ("Named as given", "Its score", "Named without keys", "Named from a fifth")
    orphans, broken = (sum(t[key] for t in results.under()) for key in ("new orphans", "broken groups"))
    return {
        "named": markdown(["Source", "Table", "Rows", "Held back", *named, "Source cleared"], rows, 2),
        "tally": f"The copies that were examined had {orphans or 'no'} new orphans and {broken or 'no'} "
        f"incomplete groups.\n{tally(traces_in(results))}",
    }


@benchmark("related")
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--trials", "count", default=TRIALS, help="So many trials of each part.")
def main(harness: Harness, parts: tuple[str, ...], count: int) -> None:
    for part in parts or PARTS:
        harness.run(trials(part, count))
    click.echo(printed(tables(harness.results)))


if __name__ == "__main__":
    main()
