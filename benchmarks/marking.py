"""What a marked copy survives and costs: `python -m benchmarks.marking [PART...]`."""

from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial
from itertools import chain
from statistics import mean
from typing import Any

import click
import numpy as np
import pyarrow as pa

from benchmarks import data
from benchmarks.baselines import BASELINES
from benchmarks.cache import Cache
from benchmarks.comparison.plan import load as load_baselines
from benchmarks.comparison.report import BaselineFindings, traced
from benchmarks.data import CALIFORNIA, HOUSE
from benchmarks.harness import Harness, Plan, benchmark, work_folder
from benchmarks.protocol import FALSE_ALARM, OWNERS, Seeds
from benchmarks.resamplers import sequential_trees
from benchmarks.store import Results
from benchmarks.wording import Tables, count, middle, number, printed, tally
from benchmarks.wording import table as markdown
from ramark_spark.auditing import attacks, edits
from ramark_spark.auditing.columns import floats, with_values
from ramark_spark.auditing.copies import CopyRehearsal
from ramark_spark.auditing.rehearsal import RECIPIENTS
from ramark_spark.auditing.utility import distinguishability, ml_efficiency
from ramark_spark.copies.cost import Cost
from ramark_spark.copies.hashing import row_hashes
from ramark_spark.copies.settings import Settings
from ramark_spark.profile.profile import Profile
from ramark_spark.tracing.scheme import Decision

TRIALS = {CALIFORNIA: 5, HOUSE: 5, "adult": 5, "higgs_small": 3, "nycflights13": 1}
TITLES = {name: title for name, title in data.TITLES.items() if name in TRIALS}
UNION_TRIALS = 10
SETTINGS = {
    "withhold": Settings.of(),
    "withhold 0.15": Settings.of(share=0.15),
    "nudge": Settings.of("nudge"),
}
STRONG = "withhold 0.15"
RETRAININGS = 5
EDITS = [attack for attack in ("none", *attacks.COMMON_EDITS) if not attack.startswith("dilute")]
"""Dilution needs four times as many unmarked rows as the real table has."""
POST_HOC = ("s2r2w", "tabularmark", "wgtd", "pkf", "b2mark")
_COALITIONS, _EARLIER_SHARES = (2, 3, 5), (0.5, 0.9, 0.99)


class CopyBench:
    """One source under one setting. Every owner and seed follows from the secret, which is public here."""

    def __init__(self, source: pa.Table, setting: str) -> None:
        self.source, self._settings = source, SETTINGS[setting]
        self.copy = cache(lambda owner: self._rehearsal.copy(owner))

    @cached_property
    def _rehearsal(self) -> CopyRehearsal:
        return CopyRehearsal(self.source, Seeds(tuning=False).secret, self._settings, OWNERS, RECIPIENTS)

    @property
    def profile(self) -> Profile:
        return self._rehearsal.profile

    def outcome(self, suspect: pa.Table, guilty: Sequence[int] = ()) -> dict[str, Any]:
        return outcome_of(self._rehearsal.trace(suspect, FALSE_ALARM), guilty)

    def leak(self, owner: int, edit: Callable[[pa.Table], pa.Table]) -> dict[str, Any]:
        return self.outcome(edit(self.copy(owner)), [owner])

    def colluded(self, owners: Sequence[int], join: Callable[[list[pa.Table]], pa.Table]) -> dict[str, Any]:
        return self.outcome(join([self.copy(owner) for owner in owners]), owners)


def outcome_of(decision: Decision, guilty: Sequence[int]) -> dict[str, Any]:
    scores = decision.scores[list(guilty) or slice(None)]
    return {
        "verdict": "match" if decision.named else "inconclusive" if decision.doubt else "no_match",
        "score": round(float(scores.max()), 1),
        "lowest": round(float(scores.min()), 1),
        "named": len(decision.named.keys() & set(guilty)),
        "wrong": len(decision.named.keys() - set(guilty)),
    }


def union(tables: Sequence[pa.Table]) -> pa.Table:
    every = pa.concat_tables(tables)
    return every.take(np.sort(np.unique(row_hashes(every, b""), return_index=True)[1]))


def intersection(tables: Sequence[pa.Table]) -> pa.Table:
    first = row_hashes(tables[0], b"")
    return tables[0].filter(np.all([np.isin(first, row_hashes(table, b"")) for table in tables[1:]], axis=0))


def average(tables: Sequence[pa.Table]) -> pa.Table:
    """Of nudged copies, row by row, as colluders with a key column could."""
    result = tables[0]
    for name in result.column_names:
        if not all(table[name].equals(result[name]) for table in tables):
            result = with_values(result, name, np.mean([floats(table[name]) for table in tables], axis=0))
    return result


@cache
def _source_and_holdout(name: str) -> tuple[pa.Table, pa.Table]:
    """Four fifths and one, at random: some of the files are sorted."""
    split = data.load(name)
    table = pa.concat_tables([split.train, split.validation, split.test])
    table = table.take(np.random.default_rng(0).permutation(len(table))).combine_chunks()
    return table[: len(table) * 4 // 5], table[len(table) * 4 // 5 :]


@cache
def _split(name: str) -> data.SplitTable:
    """House-16H is split as for the baselines. California's file is sorted by place, so it is shuffled."""
    if name == HOUSE:
        return data.load(name)
    return data.split(name, pa.concat_tables(_source_and_holdout(name)), data.TARGETS[name])


def _utility(name: str, table: pa.Table, seed: int) -> float:
    split = _split(name)
    return round(ml_efficiency(table, split.test, split.target, validation=split.validation, seed=seed), 4)


def _leaks(trial: int) -> dict[str, Callable[[pa.Table], pa.Table]]:
    return {
        "given": lambda copy: copy,
        "half": partial(edits.delete_rows, share=0.5, seed=trial),
        "fifth": partial(edits.delete_rows, share=0.8, seed=trial),
        "noise": partial(edits.gaussian_noise, sigma=0.1, seed=trial),
        "trees": partial(sequential_trees, seed=trial),
    }


def default() -> Plan:
    for name, trials in TRIALS.items():
        source, holdout = _source_and_holdout(name)
        bench = CopyBench(source, "withhold")
        for trial in range(trials):
            for label, edit in _leaks(trial).items():
                yield f"default/{name}/{label}/{trial}", partial(bench.leak, trial, edit)
        for trial in range(3):
            yield f"cost/{name}/{trial}", partial(_cost, bench, holdout, trial)
        for trial in range(UNION_TRIALS):
            pair = [2 * trial, 2 * trial + 1]
            yield f"default/{name}/union/{trial}", partial(bench.colluded, pair, union)
        innocents = {
            "source": source,
            "half of the source": source[: len(source) // 2],
            "earlier version": source[: len(source) * 4 // 5],
            "later version": pa.concat_tables([source, holdout]),
            "holdout": holdout,
        }
        for label, table in innocents.items():
            yield f"innocent/{label}/{name}", partial(bench.outcome, table)


def _cost(bench: CopyBench, holdout: pa.Table, trial: int) -> dict[str, Any]:
    copy = bench.copy(trial)
    cost = Cost.of(bench.source, copy)
    before, after = (distinguishability(holdout, table, seed=trial) for table in (bench.source, copy))
    return {
        "rows": len(bench.source),
        "withheld": round(1 - len(copy) / len(bench.source), 4),
        "mean": round(cost.mean_change or 0, 4),
        "correlation": round(cost.correlation_change or 0, 4),
        "auc added": round(after - before, 4),
    }


def collusion() -> Plan:
    for name in (CALIFORNIA, HOUSE):
        source, _ = _source_and_holdout(name)
        withheld, nudged = CopyBench(source, "withhold"), CopyBench(source, "nudge")
        for trial in range(3):
            for size in _COALITIONS:
                owners = range(5 * trial, 5 * trial + size)
                joins = {
                    "union": (withheld, union),
                    "half of the union": (withheld, lambda t: edits.delete_rows(union(t), 0.5)),
                    "intersection": (withheld, intersection),
                    "stack": (withheld, pa.concat_tables),
                    "average": (nudged, average),
                }
                for label, (bench, join) in joins.items():
                    key = f"collusion/{label}/{size}/{name}/{trial}"
                    yield key, partial(bench.colluded, owners, join)
            for share in _EARLIER_SHARES:
                earlier = source[: int(share * len(source))]
                key = f"earlier/{share}/{name}/{trial}"
                yield key, partial(withheld.leak, trial, lambda copy, e=earlier: union([e, copy]))
            yield f"nudge/{name}/{trial}", partial(_nudged, nudged, name, trial)


def _nudged(bench: CopyBench, name: str, trial: int) -> dict[str, Any]:
    outcomes = {label: bench.leak(trial, edit) for label, edit in _leaks(trial).items() if label != "half"}
    return outcomes | _cost(bench, _source_and_holdout(name)[1], trial)


def _retrained(bench: CopyBench, name: str, trial: int) -> dict[str, Any]:
    kept = Cache(work_folder(), _split(name))
    outcome = bench.leak(trial, lambda copy: kept.retrained("tabddpm", copy, trial)[0])
    return outcome | _downstream(bench, name, trial)


def _downstream(bench: CopyBench, name: str, trial: int) -> dict[str, float]:
    return {
        "marked": _utility(name, bench.copy(trial), trial),
        "unmarked": _utility(name, bench.source, trial),
        "auc": round(distinguishability(_split(name).test, bench.copy(trial), seed=trial), 4),
    }


def strong() -> Plan:
    benches = {name: CopyBench(_split(name).train, STRONG) for name in (CALIFORNIA, HOUSE)}
    for trial in range(RETRAININGS):
        for name, bench in benches.items():
            yield f"tabddpm/{STRONG}/{name}/{trial}", partial(_retrained, bench, name, trial)


def baseline_edits() -> Plan:
    """The baselines' edits, on the rows that their model was fitted to."""
    split = _split(HOUSE)
    for setting in ("withhold", STRONG):
        bench = CopyBench(split.train, setting)
        means = attacks.Means(None, None, keep=[split.target])
        for trial in range(5):
            yield f"downstream/{setting}/{trial}", partial(_downstream, bench, HOUSE, trial)
            for attack in EDITS:
                edit = partial(attacks.apply, attack, means=means, seed=trial)
                yield f"edits/{setting}/{attack}/{trial}", partial(bench.leak, trial, edit)


def default_retrained() -> Plan:
    bench = CopyBench(_split(HOUSE).train, "withhold")
    for trial in range(3):
        yield f"tabddpm/withhold/{HOUSE}/{trial}", partial(_retrained, bench, HOUSE, trial)


def _named(outcomes: Sequence[dict[str, Any]]) -> str | None:
    return count(outcome["named"] for outcome in outcomes)


def _verdicts(label: list[object], outcomes: Sequence[dict[str, Any]]) -> list[object]:
    found = [outcome["verdict"] for outcome in outcomes]
    return [*label, *(found.count(each) for each in ("match", "inconclusive", "no_match") if found)]


def _beside_baselines(results: Results) -> str:
    """Ours mark the real rows that the baselines' model was fitted to; they mark as many of its samples."""
    findings, columns = BaselineFindings(load_baselines(Results("comparison", results.path.parent))), {}
    for setting, title in (("withhold", "`mark`"), (STRONG, "`mark`, share 0.15")):
        if costs := results.under(f"downstream/{setting}/"):
            prefixes = [*(f"edits/{setting}/{attack}/" for attack in EDITS), f"tabddpm/{setting}/{HOUSE}/"]
            outcomes = [results.under(prefix) for prefix in prefixes]
            loss = mean(cost["unmarked"] - cost["marked"] for cost in costs)
            wrong = sum(outcome["wrong"] for each in outcomes for outcome in each)
            columns[title] = [*map(_named, outcomes), wrong, number(loss, ".3f")]
    for method in POST_HOC:
        if (loss := findings.loss(HOUSE, method)) is not None:
            cells = [findings.of(HOUSE, method, attack) for attack in (*EDITS, "tabddpm")]
            wrong = sum(result.wrong for cell in cells for result in cell)
            columns[BASELINES[method].title] = [*map(traced, cells), wrong, number(loss, ".3f")]
    labels = [*map(attacks.title, EDITS), "TabDDPM trained on it", "**Wrong owners named**", "**R² lost**"]
    return markdown(["House-16H", *columns], zip(labels, *columns.values(), strict=True))


def tables(results: Results) -> Tables:
    under = results.under
    leaks = {
        "given": "As given", "half": "Half of the rows", "fifth": "A fifth", "noise": "Noise of 0.1",
        "trees": "Resampled by trees",
    }  # fmt: skip
    outcomes, costs = {}, {}
    for name, title in TITLES.items():
        outcomes["withhold", title] = [under(f"default/{name}/{leak}/") for leak in leaks]
        costs["withhold", title] = under(f"cost/{name}/")
    for name, title in TITLES.items():
        costs["nudge", title] = own = under(f"nudge/{name}/")
        outcomes["nudge", title] = [[each[leak] for each in own if leak in each] for leak in leaks]

    scores = ([*label, *(middle(o["score"] for o in own) for own in row)] for label, row in outcomes.items())

    def over_all_tables(method: str) -> list[str | None]:
        by_leak = zip(*(outcomes[method, title] for title in TITLES.values()), strict=True)
        return [method, *(_named(list(chain(*own))) for own in by_leak)]

    def cost(own: list[dict[str, Any]]) -> list[str | None]:
        largest = (f"{max(c[key] for c in own):.3f}" for key in ("mean", "correlation"))
        added = number(mean(c["auc added"] for c in own), "+.3f")
        return [f"{own[0]['rows']:,}", f"{max(c['withheld'] for c in own):.0%}", *largest, added]

    retrained = (
        [
            title, SETTINGS[setting].size, _named(found), middle(o["score"] for o in found),
            f"{1 - sum(o['marked'] for o in found) / sum(o['unmarked'] for o in found):.2%}",
            f"{mean(o['auc'] for o in found):.2f}",
        ]
        for setting in ("withhold", STRONG)
        for name, title in TITLES.items()
        if (found := under(f"tabddpm/{setting}/{name}/"))
    )  # fmt: skip
    joins = (
        [join, *(_named(under(f"collusion/{join}/{size}/")) for size in _COALITIONS)]
        for join in ("union", "half of the union", "intersection", "stack", "average")
    )
    filled = (_verdicts([f"{share:.0%}"], under(f"earlier/{share}/")) for share in _EARLIER_SHARES)
    labels = sorted({key.split("/")[1] for key in results.trials if key.startswith("innocent/")})
    innocent = (_verdicts([label], under(f"innocent/{label}/")) for label in labels)
    verdicts, changes = ("`match`", "`inconclusive`", "`no_match`"), ("Mean", "Correlation", "AUC added")
    traces = [each for each in under() if "wrong" in each]
    traces += [each[leak] for each in under("nudge/") for leak in leaks if leak in each]
    return {
        "named": markdown(["Method", *leaks.values()], map(over_all_tables, ("withhold", "nudge"))),
        "score": markdown(["Method", "Table", *leaks.values()], scores, 2),
        "cost": markdown(
            ["Method", "Table", "Rows", "Held back", *changes],
            ([*label, *cost(own)] for label, own in costs.items() if own),
        ),
        "retrained": markdown(["Table", "Share", "Named", "Score", "Utility lost", "AUC"], retrained),
        "compared": markdown(["They leak the", *(f"{size} recipients" for size in _COALITIONS)], joins),
        "filled": markdown(["Share of the rows in the unmarked version", *verdicts], filled),
        "innocent": markdown(["The table", *verdicts], innocent),
        "baselines": _beside_baselines(results),
        "tally": tally(traces),
    }


PARTS = {
    "default": default,
    "collusion": collusion,
    "strong": strong,
    "edits": baseline_edits,
    "retrained": default_retrained,
}


@benchmark("marking")
@click.argument("parts", type=click.Choice(list(PARTS)), nargs=-1)
def main(harness: Harness, parts: Sequence[str]) -> None:
    """Measure what a marked copy survives and costs."""
    harness.run(planned for part in parts or PARTS for planned in PARTS[part]())
    click.echo(printed(tables(harness.results)))


if __name__ == "__main__":
    main()
