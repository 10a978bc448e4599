"""Whether a trained model's answers name the owner: `python -m benchmarks.models [PART...]`."""

import os
from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial
from typing import Any

import click
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks import data
from benchmarks.cache import model_file
from benchmarks.harness import Harness, Plan, benchmark, claim, work_folder
from benchmarks.learners import trained
from benchmarks.protocol import OWNERS, Seeds
from benchmarks.store import Results
from benchmarks.wording import Tables, count, printed, tally
from benchmarks.wording import table as markdown
from ramark_spark import mark, owners, probe, read_table, release, sample, trace_model
from ramark_spark.auditing.rehearsal import RECIPIENTS
from ramark_spark.jobs.probing.sources import open_source
from ramark_spark.probing.answers import Answers
from ramark_spark.probing.fit import fits
from ramark_spark.probing.questions import guesses_in
from ramark_spark.probing.twins import Noise, Twins, score_of
from ramark_spark.profile.keys import Keys, Secret
from ramark_spark.registry import Registry
from ramark_spark.schemes.spread.bound import threshold_for
from ramark_spark.schemes.spread.score import score_alone
from ramark_spark.tables.options import AUTOMATIC
from ramark_spark.tracing.budget import Budget

TITLES = {name: data.TITLES[name] for name in (data.HOUSE, data.CALIFORNIA, "adult")}
_COPIES = {"release": "a release", "withhold": "a withheld copy"}
SEEDS, TRIALS, SECRETS, RATES = Seeds(tuning=False), 5, 2000, (0.1, 0.01)
SUSPECTS = {
    "boosted trees": ("boosted", {}),
    "forest": ("forest", {}),
    "network": ("network", {}),
    "linear": ("linear", {}),
    "boosted, labels": ("boosted", {"gives": "labels"}),
    "forest, labels": ("forest", {"gives": "labels"}),
    "boosted, mixed": ("boosted", {}),
}
"""Labels are tried on the table that has them. A mixed copy has as many unmarked rows beside it."""


class Provider:
    """Of the twenty recipients, the first five have whole copies, and train models on them."""

    def __init__(self, kind: str, name: str) -> None:
        self.kind, self.split, self.folder = kind, data.load(name), work_folder() / "models" / kind / name
        self.registry, self.secret = self.folder / "registry", SEEDS(f"models {kind} {name}").hex()

    @cached_property
    def source(self) -> Any:
        return model_file(self.split) if self.kind == "release" else self.folder / "source.parquet"

    @cached_property
    def questions(self) -> pd.DataFrame:
        path, out = self.folder / "questions.parquet", str(self.folder / "{owner}.parquet")
        with claim(str(path), wait=True):
            if not path.exists():
                self.folder.mkdir(parents=True, exist_ok=True)
                if not self.registry.exists():
                    owners.add(map(str, range(OWNERS)), self.registry, secret=self.secret)
                self._deliver(out, {"secret": self.secret, "skip_finished": True})
                probe(self.source, self.registry, path, target=self.split.target, secret=self.secret)
        return pd.read_parquet(path)

    def _deliver(self, out: str, options: dict[str, Any]) -> None:
        names = list(map(str, range(RECIPIENTS)))
        if self.kind == "withhold":
            pq.write_table(pa.concat_tables([self.split.train, self.split.validation]), self.source)
            mark(self.source, self.registry, names, out, **options)
        for place, name in enumerate(names if self.kind == "release" else ()):
            rows = len(self.split.train) if place < TRIALS else 500
            release(self.source, self.registry, name, rows, out.format(owner=name), **options)

    def answers(self, rows: pa.Table, suspect: str) -> pd.DataFrame:
        learner, options = SUSPECTS[suspect]
        given = trained(learner, rows, self.split.target, **options)(self.questions)
        return self.questions.assign(prediction=list(given))

    def copy(self, trial: int) -> pa.Table:
        assert len(self.questions)
        return read_table(self.folder / f"{trial}.parquet")

    def unmarked(self, rows: int, trial: int) -> pa.Table:
        return sample(model_file(self.split), rows, seed=SEEDS.number(f"unmarked {trial}"))

    def traced(self, rows: pa.Table, suspect: str, owner: str | None) -> dict[str, Any]:
        answers, target = self.answers(rows, suspect), self.split.target
        result = trace_model(answers, self.source, self.registry, target=target, secret=self.secret)
        own = [each.score for each in (*result.matches, *result.leads) if each.owner == owner]
        return {
            "named": any(match.owner == owner for match in result.matches),
            "first lead": not result.matches and [lead.owner for lead in result.leads[:1]] == [owner],
            "score": round(own[0], 1) if own else None,
            "wrong": sum(match.owner != owner for match in result.matches),
        }

    def trial(self, suspect: str, trial: int) -> dict[str, Any]:
        rows = self.copy(trial)
        if suspect.endswith("mixed"):
            rows = pa.concat_tables([rows, self.unmarked(len(rows), trial).cast(rows.schema)])
        return self.traced(rows, suspect, str(trial))

    def control(self, suspect: str, trained_on: str) -> dict[str, Any]:
        source = pa.concat_tables([self.split.train, self.split.validation])
        return self.traced(
            source if trained_on == "source" else self.unmarked(len(source), -1), suspect, None
        )

    def calibration(self) -> dict[str, int]:
        if self.kind == "withhold":
            answers = self.answers(self.copy(0), "forest")
            about = answers, self.source, self.registry, self.split.target
            return innocent_passes_of_a_table(*about, secrets=SECRETS, secret=self.secret)
        from ramark_spark.generator.model import Model

        twins = Twins(Model.load(self.source), self.split.target)
        predict, scores = trained("boosted", self.copy(0), self.split.target), []
        # A fresh secret only gives an innocent owner other noise, so every 100 pairs stand for one secret.
        for batch in range(SECRETS // 100):
            asked = twins.questions(Noise(1, SEEDS(f"innocent {batch}"), 100 * 100), 8000)
            answers = predict(asked.rows.to_pandas()).reshape(len(asked.rows), -1)
            for part in range(100):
                own = asked.notes[is_own := asked.notes["row"] // 100 == part]
                scores.append(score_of(own, fits(guesses_in(own), answers[is_own])))
        return _passes(np.array(scores))


def innocent_passes_of_a_table(
    answers: pd.DataFrame, table: Any, registry: Any, target: str, *, secrets: int, secret: str | None = None
) -> dict[str, int]:
    """Count, for each rate, the fresh secrets whose innocent key passes."""
    source = open_source(table, Registry.open(registry, secret=secret), target, AUTOMATIC, None)
    given = Answers.of(pa.Table.from_pandas(answers), "the answers", source.key)
    ((candidate, weights),) = source.weights(given.notes, fits(guesses_in(given.notes), given.values))
    scheme = candidate.key_sets[0].scheme
    fresh = (scheme.keys(candidate.profile, Secret(b"fresh %d" % n), "", ["owner"]) for n in range(secrets))
    keys = Keys.given(np.concatenate([each.fetch([0]) for each in fresh]))
    return _passes(score_alone(weights, keys, Budget(RATES[0], 1)).scores)


def _passes(scores: np.ndarray) -> dict[str, int]:
    return {str(rate): int(np.sum(scores >= threshold_for(rate, 1))) for rate in RATES}


provider = cache(Provider)


def _plan(kind: str) -> Plan:
    for name in TITLES:
        own = provider(kind, name)
        for suspect in SUSPECTS:
            for trial in range(TRIALS if name == "adult" or not suspect.endswith("labels") else 0):
                yield f"{kind}/{name}/{suspect}/{trial}", partial(own.trial, suspect, trial)
        for trained_on in ("source", "unmarked"):
            for suspect in ("boosted trees", "forest"):
                yield (
                    f"control/{kind}/{name}/{trained_on}/{suspect}",
                    partial(own.control, suspect, trained_on),
                )
    yield f"calibration/{kind}", provider(kind, data.CALIFORNIA).calibration


def tables(results: Results) -> Tables:
    cells = {
        (copy, suspect): [results.under(f"{kind}/{name}/{suspect}/") for name in TITLES]
        for kind, copy in _COPIES.items()
        for suspect in SUSPECTS
    }
    with_leads = [label for label, row in cells.items() if any(t["first lead"] for own in row for t in own)]

    def grid(labels: Sequence[tuple[str, str]], passes: Callable[[dict[str, Any]], bool]) -> str:
        rows = ([*label, *(count(map(passes, own)) for own in cells[label])] for label in labels)
        return markdown(["Trained on", "The model", *TITLES.values()], rows, 2)

    innocent = (
        [copy, *(each[str(rate)] for rate in RATES)]
        for kind, copy in _COPIES.items()
        for each in results.under(f"calibration/{kind}")
    )
    return {
        "named": grid(list(cells), lambda trial: trial["named"]),
        "leads": grid(with_leads, lambda trial: trial["named"] or trial["first lead"]),
        "calibration": markdown(["The model was trained on", "At a rate of 0.1", "At 0.01"], innocent),
        "tally": tally([each for each in results.under() if "wrong" in each]),
    }


PARTS = ("withhold", "release")


@benchmark("models")
@click.argument("parts", type=click.Choice(PARTS), nargs=-1)
def main(harness: Harness, parts: Sequence[str]) -> None:
    """Measure how often a model that was trained on a copy names its owner."""
    os.environ["RAMARK_SALT"] = ""  # Else the keys would differ from one work folder to the next.
    harness.run(planned for part in parts or PARTS for planned in _plan(part))
    click.echo(printed(tables(harness.results)))


if __name__ == "__main__":
    main()
