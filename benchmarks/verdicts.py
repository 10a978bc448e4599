"""What the verdict says of leaks and of clean tables: `python -m benchmarks.verdicts [PART...]`.

Among 100,000 owners, of whom 20 are recipients, at the default strength and 1e-6.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import click
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks import data, resamplers
from benchmarks.cache import model_file
from benchmarks.calibration import false_findings
from benchmarks.harness import Harness, Plan, benchmark, work_folder
from benchmarks.protocol import FALSE_ALARM, OWNERS
from benchmarks.store import Results
from benchmarks.survival.overmark import add_own_mark
from benchmarks.wording import Tables, count, printed, tally
from benchmarks.wording import table as markdown
from ramark_spark.auditing import attacks, edits
from ramark_spark.auditing.rehearsal import RECIPIENTS, Rehearsal
from ramark_spark.generator.model import Model
from ramark_spark.profile.keys import Secret
from ramark_spark.schemes import scheme_named

MOST_ROWS, CLEAN_ROWS, SOURCE_SAMPLES = 15_000, 10_000, 3
LEAKS = {
    "Edits": (
        "noise:0.3", "noise:1", "gaussian:0.5", "delete_rows:0.9", "delete_rows:0.98", "insert_rows:3",
        "delete_columns:0.5", "delete_columns:0.75", "round:0", "filter:0.5", "hidden_filter:0.5",
        "dilute:0.2",
    ),
    "Gaussian copula": ("copula",) * 3,
    "Sequential trees": ("trees",) * 2,
    "Variational autoencoder": ("autoencoder",) * 2,
    "A second mark": ("own_mark:0.2", "own_mark:0.4"),
    "Swapped cells": ("swap:0.4", "swap:0.7", "swap:1"),
    "Pools": ("pool:5", "pool:10", "pool:20", "pool_cut:10", "pool_cut:20"),
    "Faint releases": ("faint:0.15", "faint:0.05", "faint:0.01"),
}  # fmt: skip
RESAMPLERS = {"trees": resamplers.sequential_trees, "autoencoder": resamplers.autoencoder}
ROW_COUNTS = (100, 200, 300, 500, 1000, 2000)


class VerdictBench:
    def __init__(self, name: str, secret: str) -> None:
        self.split = data.load(name)
        self.model, self.rows = Model.load(model_file(self.split)), min(len(self.split.train), MOST_ROWS)
        self.secret = Secret(secret.encode())
        self.rehearsal = Rehearsal(self.model, self.secret, scheme_named("spread"), OWNERS)
        self._folder = work_folder() / "verdicts" / f"{self.model.dataset_id} {secret}"

    def kept(self, label: str, make: Callable[[], pa.Table]) -> pa.Table:
        """Tables are kept, so that a changed detector is measured without making them again."""
        path = self._folder / f"{label}.parquet"
        if not path.exists():
            self._folder.mkdir(parents=True, exist_ok=True)
            pq.write_table(make(), path.with_suffix(".draft"))
            path.with_suffix(".draft").replace(path)
        return pq.read_table(path)

    def release(self, owner: int, strength: float | None = None, *, digits: bool = True) -> pa.Table:
        label = f"release {owner} {strength}"
        seed = self.secret.value + f" {label}".encode()
        make = partial(self.rehearsal.release, owner, self.rows, seed, strength, digits=digits)
        return self.kept(label if digits else f"{label} without digits", make)

    def unmarked(self, rows: int) -> pa.Table:
        return self.kept(f"unmarked {rows}", lambda: self.model.sample(0, rows, seed=self.secret.value))

    def leak(self, attack: str, index: int) -> dict[str, Any]:
        kind, level = attacks.parse(attack)
        guilty = [(index + offset) % RECIPIENTS for offset in range(attacks.leakers(attack))]
        if kind == "faint":
            return self.outcome(self.release(guilty[0], level), guilty, weakest=level)
        leak = self.release(guilty[0])
        if kind in RESAMPLERS:
            return self.outcome(self.kept(f"{kind} {index}", partial(RESAMPLERS[kind], leak, index)), guilty)
        if kind == "own_mark":
            return self.outcome(add_own_mark(leak, self.model.profile, level, seed=index), guilty)
        means = attacks.Means(self.unmarked, lambda offset: self.release(guilty[offset]))
        return self.outcome(attacks.apply(attack, leak, means, index), guilty)

    def outcome(self, table: pa.Table, guilty: list[int], **ledger: Any) -> dict[str, Any]:
        decision = self.rehearsal.trace(table, FALSE_ALARM, **ledger)
        return {
            "verdict": "match" if decision.named else "inconclusive" if decision.doubt else "no_match",
            "guilty": len(guilty),
            "named": len(decision.named.keys() & guilty),
            "leads": len(decision.leads.keys() & guilty),
            "wrong": len(decision.named.keys() - guilty),
            "wrong_leads": len(decision.leads.keys() - guilty),
            "score": round(float(np.median(decision.scores[guilty])), 1) if guilty else None,
            "expected": decision.expected_score and round(decision.expected_score, 1),
            "derived": decision.derived_log10_p and round(decision.derived_log10_p, 1),
        }


def leaks(bench: VerdictBench) -> Plan:
    trials = [(kind, attack) for kind, listed in LEAKS.items() for attack in listed]
    for index, (kind, attack) in enumerate(trials):
        yield f"leaks/{kind}/{bench.split.name}/{attack}/{index}", partial(bench.leak, attack, index)


def clean(bench: VerdictBench) -> Plan:
    source, name = bench.split.train, bench.split.name
    for index in range(6):
        rows = bench.unmarked(6 * CLEAN_ROWS).slice(index * CLEAN_ROWS, CLEAN_ROWS)
        yield f"clean/Unmarked samples/{name}/{index}", partial(bench.outcome, rows, [])
    for index in range(SOURCE_SAMPLES if len(source) > CLEAN_ROWS else 1):
        rows = source.take(np.random.default_rng(index).permutation(len(source))[:CLEAN_ROWS])
        yield f"clean/Private sources/{name}/{index}", partial(bench.outcome, rows, [])


def rows(bench: VerdictBench) -> Plan:
    """These releases have no last digits, which a few rows would give away. One size gets many trials."""

    def traced(size: int, index: int) -> dict[str, Any]:
        owner = index % RECIPIENTS
        part = bench.release(owner, digits=False).slice(index // RECIPIENTS * size, size)
        return bench.outcome(part, [owner])

    for size in ROW_COUNTS:
        for index in range(100 if (bench.split.name, size) == ("house_16h", 300) else 5):
            yield f"rows/{bench.split.name}/{size}/{index}", partial(traced, size, index)


def pools(bench: VerdictBench) -> Plan:
    if bench.split.name != "house_16h":
        return

    def pooled(shares: dict[int, float], recipients: range) -> dict[str, Any]:
        tables = [bench.release(owner)[: round(share * bench.rows)] for owner, share in shares.items()]
        return bench.outcome(edits.pool(tables), list(shares), recipients=recipients)

    for index, first in enumerate((0, 15, 30)):
        twenty = range(first, first + RECIPIENTS)
        for label, shares in {
            "10": dict.fromkeys(twenty[:10], 1.0),
            "20": dict.fromkeys(twenty, 1.0),
            "6, each half the last": {owner: 0.5**place for place, owner in enumerate(twenty[:6])},
        }.items():
            yield f"pools/{label}/{index}", partial(pooled, shares, twenty)
    yield "pools/50 of 50 recipients/0", partial(pooled, dict.fromkeys(range(50), 1.0), range(50))


def calibration(bench: VerdictBench) -> Plan:
    """2,000 fresh secrets for each table, with 200 owners of whom 20 are recipients."""
    if bench.split.name != "house_16h":
        return
    source, model = bench.split.train, bench.model
    keys = scheme_named("spread").keys(model.profile, bench.secret, model.dataset_id, ["0", "1", "2"])
    shared = np.random.default_rng(0).normal(size=(1, len(source)))
    alike = shared + 0.05 * np.random.default_rng(1).normal(size=(source.num_columns, len(source)))
    tables = {
        "The private source": (source, None),
        "A pool of three guilty recipients": (
            edits.pool([bench.release(i) for i in range(3)]),
            keys.fetch(range(3)),
        ),
        "Columns that are all but equal": (pa.table(list(alike), names=source.column_names), None),
        "Three columns of 30 repeated rows": (source.select(range(3)).take(np.arange(6000) % 30), None),
    }
    for label, (table, guilty) in tables.items():
        measure = partial(false_findings, table, model.profile, guilty, secrets=2000, rates=(0.1, 0.01))
        yield f"calibration/{label}", measure


_KINDS = {
    "leaks/Edits": "an edited release",
    "leaks/Gaussian copula": "resampled by an empirical copula",
    "leaks/Sequential trees": "resampled by sequential trees",
    "leaks/Variational autoencoder": "resampled by a variational autoencoder",
    "leaks/A second mark": "covered by the leaker's own mark",
    "leaks/Swapped cells": "a release with 40% to 100% of its cells swapped",
    "leaks/Pools": "a pool of 5 to 20 releases",
    "leaks/Faint releases": "a faint release, of strength 0.01 to 0.15",
    "clean/Unmarked samples": "**no leak:** 10,000 unmarked rows",
    "clean/Private sources": "**no leak:** up to 10,000 rows of the source",
}
_POOLS = {
    "10": "10 of 20 recipients",
    "20": "all 20 recipients",
    "50 of 50 recipients": "all 50 recipients",
    "6, each half the last": "6 recipients, each with half the rows of the last",
}


def tables(results: Results) -> Tables:
    def verdicts(trials: list[dict[str, Any]]) -> list[int]:
        found = Counter(trial["verdict"] for trial in trials)
        hinted = sum(
            t["verdict"] == "inconclusive" and (t["leads"] > 0 or (t["derived"] or 0) <= -6) for t in trials
        )
        return [len(trials), found["match"], hinted, found["inconclusive"] - hinted, found["no_match"]]

    def pooled(trials: list[dict[str, Any]]) -> list[object]:
        named, guilty, leads = (sum(t[field] for t in trials) for field in ("named", "guilty", "leads"))
        return [len(trials), f"{named} of {guilty}", leads, f"{max(t['derived'] for t in trials):.0f}"]

    kinds = ([title, *verdicts(own)] for key, title in _KINDS.items() if (own := results.under(f"{key}/")))
    pools = (
        [title, *pooled(own)] for key, title in _POOLS.items() if (own := results.under(f"pools/{key}/"))
    )
    sizes = (
        [title, *(count(t["named"] for t in results.under(f"rows/{name}/{size}/")) for size in ROW_COUNTS)]
        for name, title in data.TITLES.items()
    )
    false = (
        [key.removeprefix("calibration/"), rate, *(counts[kind] for kind in ("names", "leads", "derived"))]
        for key in sorted(results.trials)
        if key.startswith("calibration/")
        for rate, counts in results[key].items()
    )
    traces = [trial for trial in results.under() if "wrong" in trial]
    inconclusive = ("`inconclusive`, with a guilty lead or shown to derive", "Other `inconclusive`")
    return {
        "verdicts": markdown(["The table was", "Trials", "`match`", *inconclusive, "`no_match`"], kinds),
        "pools": markdown(
            ["The pool", "Trials", "Members named", "Leads", "Highest `derived_log10_p`"], pools
        ),
        "rows": markdown(["Table", *(f"{size:,} rows" for size in ROW_COUNTS)], sizes),
        "calibration": markdown(
            ["The table", "Rate", "False names", "False leads", "Falsely derived"], false
        ),
        "tally": f"{tally(traces)} Innocent recipients were listed as leads "
        f"{sum(trace['wrong_leads'] for trace in traces)} times.",
    }


PARTS = {part.__name__: part for part in (leaks, clean, rows, pools, calibration)}


@benchmark("verdicts")
@click.argument("parts", type=click.Choice(list(PARTS)), nargs=-1)
@click.option("--table", "names", type=click.Choice(list(data.TARGETS)), multiple=True, help="Default: all.")
@click.option("--secret", default="published", help="Any other is for tuning, and stores in the work folder.")
def main(harness: Harness, parts: Sequence[str], names: Sequence[str], secret: str) -> None:
    """Count the verdicts on leaks and on clean tables."""
    if secret != "published":
        harness = harness.aside(f"tuning-{secret}")
    benches = (VerdictBench(name, secret) for name in names or data.TARGETS)
    harness.run(planned for bench in benches for part in parts or PARTS for planned in PARTS[part](bench))
    click.echo(printed(tables(harness.results)))


if __name__ == "__main__":
    main()
