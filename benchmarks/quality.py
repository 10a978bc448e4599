"""The main job with its defaults, on real tables: are releases traced, and their rows good and private?

python -m benchmarks.quality [TABLE...]
"""

from collections.abc import Sequence
from functools import cached_property, partial
from pathlib import Path
from statistics import mean
from tempfile import TemporaryDirectory

import click
import numpy as np
import pyarrow as pa
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.metrics import roc_auc_score

import ramark_spark as ramark
from benchmarks import data
from benchmarks.cache import model_file
from benchmarks.harness import Harness, Plan, benchmark, work_folder
from benchmarks.store import Figures, Results
from benchmarks.survival.visibility import features
from benchmarks.wording import Tables, count, printed
from benchmarks.wording import table as markdown
from ramark_spark.auditing.comparison import comparable, modelled_columns
from ramark_spark.auditing.privacy import hold_out, measure_privacy
from ramark_spark.auditing.utility import distinguishability, ml_efficiency
from ramark_spark.generator.model import Model
from ramark_spark.rules import RuledEncoding

SECRET = "the quality benchmark's secret"
OWNERS = [f"owner-{number:06}" for number in range(100_000)]
SEEDS = 3
MOST_JUDGED = 32_000
"""Rows that the learners see. Only the flights have more."""


class QualityBench:
    def __init__(self, name: str) -> None:
        self.split = data.load(name)
        self.seeds = range(SEEDS if len(self.split.train) <= MOST_JUDGED else 1)

    @cached_property
    def path(self) -> Path:
        """The model is fitted only if a trial is missing."""
        return model_file(self.split)

    @cached_property
    def model(self) -> Model:
        return Model.from_bytes(self.path.read_bytes(), "cpu")

    @property
    def encoding(self) -> RuledEncoding:
        return self.model.decoder.encoding

    @cached_property
    def registry(self) -> Path:
        if not (registry := work_folder() / "quality" / self.split.name).exists():
            ramark.owners.add(OWNERS, registry, secret=SECRET)
        return registry

    def description(self) -> Figures:
        profile, rules = self.model.profile, [entry.rule.text for entry in self.encoding.rules]
        return {"strength": profile.default_strength, "marked": profile.names, "rules": rules}

    def release(self, seed: int) -> Figures:
        owner, source = OWNERS[4999 * (seed + 1)], self.split.train
        with TemporaryDirectory() as folder:
            out = Path(folder) / "release"
            result = ramark.release(
                self.path, self.registry, owner, len(source), out, seed=seed, secret=SECRET
            )
            table = ramark.read_table(out)
        traced = ramark.trace(table, self.registry, secret=SECRET)
        named = [match.owner for match in traced.matches]
        # Delta has one string type where Arrow has two.
        schema = [f.with_type(pa.string()) if f.type == pa.large_string() else f for f in source.schema]
        return {
            "traceable": result.traceable,
            "named": owner in named,
            "wrong": len(set(named) - {owner}),
            "score": round(result.score, 2),
            "runner_up": round(traced.findings[0].highest_unnamed_score or 0, 2),
            "keeps_schema": table.schema == pa.schema(schema),
            **self.judged(table, seed),
        }

    def sample(self, seed: int) -> pa.Table:
        return ramark.sample(self.path, min(len(self.split.train), MOST_JUDGED), seed=seed)

    def unmarked(self, seed: int) -> Figures:
        return self.judged(self.sample(seed), seed)

    def verdicts(self) -> dict[str, str]:
        tables = {"real": self.split.train, "unmarked": self.sample(0)}
        return {k: ramark.trace(table, self.registry, secret=SECRET).verdict for k, table in tables.items()}

    def judged(self, table: pa.Table, seed: int) -> Figures:
        broken = int(self.encoding.broken(table).any(axis=0).sum())
        return (
            {"rows": len(table), "broken": broken}
            | worth(self.split, table, seed)
            | self.privacy(table, seed)
        )

    def privacy(self, table: pa.Table, seed: int) -> Figures:
        """Against the rows that `fit` held out. The file's later rows may be of other months or places."""
        train = self.split.train
        held_out = hold_out(len(train), self.encoding.columns.owners(train), 0)
        kinds = modelled_columns(self.encoding)
        made, real = (comparable(rows, kinds, "the table") for rows in (table[:MOST_JUDGED], train))
        found = measure_privacy(made, real.filter(~held_out), real.filter(held_out), seed=seed).to_dict()
        kept = ("copies", "chance_copies", "nearer_to_seen", "nearer_margin")
        return {name: round(found[name], 4) for name in (*kept, "membership_auc", "membership_margin")}


def worth(split: data.SplitTable, table: pa.Table, seed: int) -> Figures:
    real = split.train
    gaps = [table[c].null_count / len(table) - real[c].null_count / len(real) for c in table.column_names]
    real, table, validation, test = map(_thinned, (real, table, split.validation, split.test))
    measures = {
        "null_gap": max(map(abs, gaps)),
        "auc_catboost": distinguishability(real, table, seed=seed),
        "auc_sklearn": second_opinion(real, table, seed),
        "utility": ml_efficiency(table, test, split.target, validation=validation, seed=seed),
    }
    return {name: round(value, 4) for name, value in measures.items()}


def _thinned(table: pa.Table) -> pa.Table:
    if len(table) <= MOST_JUDGED:
        return table
    return table.take(np.random.default_rng(0).permutation(len(table))[:MOST_JUDGED])


def second_opinion(real: pa.Table, synthetic: pa.Table, seed: int) -> float:
    """The AUC of scikit-learn's boosted trees, with their defaults, which take 255 labels a column."""
    rows = features([real, synthetic])
    is_synthetic = np.repeat([0, 1], [len(real), len(synthetic)])
    seen = np.random.default_rng(seed).random(len(rows)) < 0.7
    classifier = HistGradientBoostingClassifier(random_state=seed).fit(rows[seen], is_synthetic[seen])
    return float(roc_auc_score(is_synthetic[~seen], classifier.predict_proba(rows[~seen])[:, 1]))


def plan(name: str) -> Plan:
    run = QualityBench(name)
    yield f"{name}/model", run.description
    yield f"{name}/marked/0", partial(run.release, 0)
    for seed in run.seeds:
        yield f"{name}/unmarked/{seed}", partial(run.unmarked, seed)
    yield f"{name}/verdicts", run.verdicts


def tables(results: Results) -> Tables:
    def both(name: str, measure: str) -> list[str]:
        kinds = (results.under(f"{name}/{kind}/") for kind in ("unmarked", "marked"))
        return [f"{mean(trial[measure] for trial in trials):.3f}" for trials in kinds]

    def traced(name: str) -> list[object]:
        trials = results.under(f"{name}/marked/")
        return [
            results[f"{name}/model"]["strength"],
            count(t["named"] for t in trials), sum(t["wrong"] for t in trials),
            f"{min(t['score'] for t in trials):.1f}", f"{max(t['runner_up'] for t in trials):.1f}",
            *(f"`{verdict}`" for verdict in results[f"{name}/verdicts"].values()),
        ]  # fmt: skip

    def useful(name: str) -> list[object]:
        return [cell for each in ("utility", "auc_catboost", "auc_sklearn") for cell in both(name, each)]

    def sound(name: str) -> list[object]:
        trials = results.under(f"{name}/marked/") + results.under(f"{name}/unmarked/")
        return [
            len(results[f"{name}/model"]["rules"]),
            f"{sum(t['broken'] for t in trials)} of {sum(t['rows'] for t in trials):,}",
            max(both(name, "null_gap")),
        ]

    def private(name: str) -> list[object]:
        first = results.under(f"{name}/marked/")[0]
        return [
            *both(name, "nearer_to_seen"), f"{first['nearer_margin']:.3f}",
            *both(name, "membership_auc"), f"{first['membership_margin']:.3f}",
            max(both(name, "copies")), f"{first['chance_copies']:.3f}",
        ]  # fmt: skip

    def pair(heading: str) -> tuple[str, str]:
        return f"{heading}, unmarked", f"{heading}, marked"

    headers = {
        traced: (
            "Strength", "Named", "Innocents named", "Score", "Best innocent", "The source", "Unmarked rows",
        ),
        useful: (*pair("Utility"), *pair("CatBoost's AUC"), *pair("scikit-learn's AUC")),
        sound: ("Rules learned", "Rows that break one", "Largest error in a share of nulls"),
        private: (
            *pair("Closeness"), "Its margin", *pair("Membership"), "Its margin",
            "Copies", "Copies among real rows",
        ),
    }  # fmt: skip
    titles = {name: title for name, title in data.TITLES.items() if f"{name}/verdicts" in results.trials}
    return {
        cells.__name__: markdown(
            ["Table", *header], ([title, *cells(name)] for name, title in titles.items())
        )
        for cells, header in headers.items()
    }


@benchmark("quality")
@click.argument("names", type=click.Choice(list(data.TARGETS)), nargs=-1)
def main(harness: Harness, names: Sequence[str]) -> None:
    """Measure whether releases are traced, and whether their rows are useful and private."""
    harness.run(planned for name in names or data.TARGETS for planned in plan(name))
    click.echo(printed(tables(harness.results)))


if __name__ == "__main__":
    main()
