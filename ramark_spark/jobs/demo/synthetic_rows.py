"""The demo's second part fits a model and releases its rows. Nothing before it imports torch."""

from pathlib import Path

import pyarrow as pa

from ramark_spark.auditing import edits
from ramark_spark.auditing.columns import number_columns
from ramark_spark.columns.roles.guess import is_supported
from ramark_spark.errors import RamarkError
from ramark_spark.jobs.demo.leaker import retrained
from ramark_spark.jobs.demo.result import TracedLeak
from ramark_spark.jobs.demo.stage import GIVEN_SYNTHETIC, Stage, too_faint, without_notices
from ramark_spark.jobs.fit import fit
from ramark_spark.jobs.release import ReleaseResult, release
from ramark_spark.jobs.sample import sample
from ramark_spark.printable import counted, listed
from ramark_spark.tables.source import read_table

STRENGTH = 1.5
"""This is the most that `fit` ever chooses. A fainter mark needs more rows, and a longer retraining."""
UNMARKED_ROWS = 10_000
"""It takes more rows to clear a table than to name an owner."""


def leak_synthetic_rows(stage: Stage) -> None:
    stage.narrate("\nSynthetic rows")
    model = stage.place / "model.ramark"
    try:
        _fit(stage, model)
    except RamarkError as error:
        if not stage.cases:
            raise
        stage.skip("Fitting a model", error)
        return
    registry = stage.new_registry("registry")
    released = _released(stage, model, registry)
    # Edits erase the last digits, so only the other layers count.
    lasting = released.score if released.lasting_score is None else released.lasting_score
    if lasting < released.threshold:
        stage.skip("Tracing edited or retrained rows", too_faint(lasting, released.threshold))
        return
    rows = read_table(released.table)
    _edit(stage, rows, registry)
    _retrain(stage, rows, registry)
    _suspect_unmarked(stage, model, registry)


def _fit(stage: Stage, model: Path) -> None:
    stage.step("You fit a diffusion model to the table.")
    from ramark_spark.generator.training import default_steps

    steps = default_steps(len(stage.table))  # a longer fit would memorise the rows
    if stage.scale.steps < steps:
        steps = stage.scale.steps
        stage.remark("It trains briefly: enough to show the mark, but not to judge the rows' quality.")
    if nested := [column.name for column in stage.table.schema if not is_supported(column.type)]:
        stage.remark(f"It leaves out {listed(nested)}, since nested values and intervals cannot be modelled.")
    with without_notices():
        table = stage.table.drop_columns(nested)
        fitted = fit(table, model, steps=steps, name=stage.name, date_order=stage.date_order)
    if fitted.stand_ins:
        stage.remark(f"Made-up values take the place of {listed(fitted.stand_ins)}.")


def _released(stage: Stage, model: Path, registry: Path) -> ReleaseResult:
    rows, engine = stage.scale.rows, "ray" if stage.distributed else "local"
    where = ", from Ray actors to a Delta table" * stage.distributed
    stage.step(f"You release {rows:,} synthetic rows to {GIVEN_SYNTHETIC}, with a strong mark{where}.")
    out = stage.place / f"release-for-{GIVEN_SYNTHETIC}"
    return release(
        model, registry, GIVEN_SYNTHETIC, rows, out, strength=STRENGTH, engine=engine, secret=stage.secret
    )


def _edit(stage: Stage, released: pa.Table, registry: Path) -> None:
    narrower = edits.delete_columns(edits.delete_rows(released, 0.5), 0.2)
    leak = edits.uniform_noise(narrower, 0.1)
    dropped = released.num_columns - leak.num_columns
    columns = f" and {counted(dropped, 'column')}" * bool(dropped)
    noise = ", adds noise to the numbers," * bool(number_columns(leak))
    stage.step(f"{GIVEN_SYNTHETIC} drops half of the rows{columns}{noise} and leaks the rest.")
    stage.cases.append(stage.trace("The edited leak", leak, "leak-edited.csv", registry, GIVEN_SYNTHETIC))


def _retrain(stage: Stage, released: pa.Table, registry: Path) -> None:
    stage.step(
        f"{GIVEN_SYNTHETIC} tries harder: it trains a model on the release, and leaks only its output."
    )
    leak = retrained(released, stage.scale.steps, stage.date_order)
    case = stage.trace("The retrained leak", leak, "leak-retrained.parquet", registry, GIVEN_SYNTHETIC)
    stage.cases.append(case)


def _suspect_unmarked(stage: Stage, model: Path, registry: Path) -> None:
    def traced(rows: int, file: str) -> TracedLeak:
        return stage.trace("The unmarked table", sample(model, rows), file, registry, None)

    stage.step("A table from your own model, which has no mark, comes under suspicion too.")
    case = traced(UNMARKED_ROWS, "unmarked.parquet")
    if case.verdict == "inconclusive":  # by chance alone, up to about one clean table in twenty is
        stage.remark("That accuses nobody, and asks for more rows. So a table of twice as many is traced.")
        case = traced(2 * UNMARKED_ROWS, "unmarked-larger.parquet")
    stage.cases.append(case)
