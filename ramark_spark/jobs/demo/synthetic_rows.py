"""The demo's second part fits a model and releases its rows. Nothing before it imports torch."""

from contextlib import nullcontext
from pathlib import Path

import pyarrow as pa

from ramark_spark.auditing import edits
from ramark_spark.engines.ray.cluster import ray_cluster
from ramark_spark.errors import TableError
from ramark_spark.jobs.demo.leaker import retrained
from ramark_spark.jobs.demo.stage import EDITOR, RETRAINER, Stage, too_faint
from ramark_spark.jobs.fit import fit
from ramark_spark.jobs.release import ReleaseResult, release
from ramark_spark.jobs.sample import sample
from ramark_spark.printable import counted, listed
from ramark_spark.tables.source import read_table

STRENGTH = 1.5
"""This is the most that `fit` ever chooses. A fainter mark needs more rows, and a longer retraining."""


def leak_synthetic_rows(stage: Stage) -> None:
    stage.narrate("\nSynthetic rows")
    stage.step("You fit a diffusion model to the table. A real fit trains far longer, and makes better rows.")
    model = stage.place / "model.ramark"
    try:
        fitted = fit(
            stage.table, model, steps=stage.scale.steps, name=stage.name, date_order=stage.date_order
        )
    except TableError as error:
        stage.skip("Fitting a model", error)
        return
    if fitted.stand_ins:
        stage.remark(f"Made-up values take the place of {listed(fitted.stand_ins)}.")

    registry = stage.new_registry("registry")
    releases = _released(stage, model, registry)
    # Edits erase the last digits, so only the other layers count.
    lasting = min(each.score if each.lasting_score is None else each.lasting_score for each in releases)
    if lasting < releases[-1].threshold:
        stage.skip("Tracing edited or retrained rows", too_faint(lasting, releases[-1].threshold))
        return
    for leak, released in zip((_edit, _retrain), releases, strict=True):
        leak(stage, read_table(released.table), registry)
    _suspect_unmarked(stage, model, registry)


def _released(stage: Stage, model: Path, registry: Path) -> list[ReleaseResult]:
    rows, engine = stage.scale.rows, "ray" if stage.distributed else "local"
    where = ", from Ray actors to Delta tables" * stage.distributed
    stage.step(
        f"You release {rows:,} synthetic rows each to {EDITOR} and {RETRAINER}, with a strong mark{where}."
    )
    with ray_cluster() if stage.distributed else nullcontext():
        return [
            release(
                model, registry, owner, rows, stage.place / "releases" / owner,
                strength=STRENGTH, engine=engine, secret=stage.secret,
            )
            for owner in (EDITOR, RETRAINER)
        ]  # fmt: skip


def _edit(stage: Stage, released: pa.Table, registry: Path) -> None:
    narrower = edits.delete_columns(edits.delete_rows(released, 0.5), 0.2)
    leak = edits.uniform_noise(narrower, 0.1)
    dropped = released.num_columns - leak.num_columns
    columns = f" and {counted(dropped, 'column')}" * bool(dropped)
    noise = "" if leak.equals(narrower) else ", adds noise to the numbers,"
    stage.step(f"{EDITOR} drops half of the rows{columns}{noise} and leaks the rest.")
    stage.cases.append(stage.trace("The edited leak", leak, "leak-edited.csv", registry, EDITOR))


def _retrain(stage: Stage, released: pa.Table, registry: Path) -> None:
    stage.step(
        f"{RETRAINER} trains a diffusion model on their release, and leaks only the rows that it makes."
    )
    leak = retrained(released, stage.scale.steps, stage.date_order)
    stage.cases.append(stage.trace("The retrained leak", leak, "leak-retrained.parquet", registry, RETRAINER))


def _suspect_unmarked(stage: Stage, model: Path, registry: Path) -> None:
    stage.step("Rows of your own model, which have no mark, come under suspicion too.")
    rows, description = stage.scale.rows, "The unmarked table"
    case = stage.trace(description, sample(model, rows), "unmarked.parquet", registry, None)
    if case.verdict == "inconclusive":  # by chance alone, up to one clean table in twenty is not cleared
        stage.remark("That accuses nobody, and asks for more rows. So three times as many are traced.")
        case = stage.trace(description, sample(model, 3 * rows), "unmarked-more.parquet", registry, None)
    stage.cases.append(case)
