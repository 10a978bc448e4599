"""What a mark costs on one model or table, and what it survives. No registry or master secret is touched."""

import time
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

from ramark_spark.auditing.comparison import closeness, fidelity
from ramark_spark.auditing.rehearsal import RECIPIENTS
from ramark_spark.auditing.result import AuditResult
from ramark_spark.auditing.utility import require_learners
from ramark_spark.copies.settings import Settings
from ramark_spark.engines.devices import load_model, local_device
from ramark_spark.errors import RamarkError
from ramark_spark.generator.model import model_bytes
from ramark_spark.jobs.audit_run import FEWEST_ROWS, Audit, ModelAudit, TableAudit, Trial
from ramark_spark.tables import storage
from ramark_spark.tables.options import ReadOptions

MOST_ROWS = 1_000_000


def audit(
    model: Any,
    real: Any = None,
    *,
    target: str | None = None,
    holdout: Any = None,
    budget: float = 0.01,
    rows: int | None = None,
    seed: int = 0,
    retrain: bool = True,
    scheme: str = "spread",
    strength: float | str | None = None,
    owners: int = 100_000,
    recipients: int = RECIPIENTS,
    false_alarm: float = 1e-6,
    trials: int = 3,
    steps: int | None = None,
    method: str | None = None,
    share: float | None = None,
    tolerance: float | None = None,
    protect: Collection[str] = (),
    move: Collection[str] = (),
    **read_options: Any,
) -> AuditResult:
    """Rehearse releases of `rows` rows under a throw-away secret, and measure, attack and trace them.

    `real` is the table that the model was fitted on, and `holdout` more of its kind that the model never saw.
    With a `target` to predict, the audit also finds the strongest mark that loses at most `budget` of R^2 or
    macro F1, averaged over `trials` seeds. `steps` are those of the retraining.

    With a `method`, the first argument is a table and not a model, and the audit is of the copies that `mark`
    would make of it with the same `share`, `tolerance`, `protect` and `move`.

    Returns:
        An `AuditResult`.

    Raises:
        ModelError: the model file is missing or corrupt.
        TableError: the table cannot be read.

    Example:
        >>> report = ramark.audit("loans.model", "private.parquet", owners=100, rows=2000, retrain=False)
        >>> report.survival[0].traced
        True
    """
    started = time.monotonic()
    _check(
        budget,
        false_alarm,
        rows=rows,
        seed=seed,
        owners=owners,
        recipients=recipients,
        trials=trials,
        steps=steps,
    )
    options = ReadOptions.from_keywords(read_options)
    require_learners()
    trial = Trial(int(owners), int(recipients), false_alarm, int(seed))
    run: Audit
    if method is None:
        if share is not None or tolerance is not None or protect or move:
            raise RamarkError(
                "share, tolerance, protect and move (--share, --tolerance, --protect, --move) are for "
                "auditing a table. Add method (--method)."
            )
        if real is None:
            raise RamarkError(
                "Give --real, the table that the model was fitted to; or --method, to audit a table."
            )
        content = model_bytes(model, options.storage_options)
        fitted = load_model(content, local_device("auto"), storage.display(model))  # as a release samples
        run = ModelAudit(trial, fitted, scheme, strength, rows)
        run.read(real, holdout, target, options)
    else:
        if real is not None or rows is not None or strength is not None or scheme != "spread":
            raise RamarkError(
                "--real, --rows, --scheme and --strength are for auditing a model, not a table."
            )
        settings = Settings.of(method, share, tolerance, protect, move=move)
        run = TableAudit(trial, settings, model, holdout, target, options)

    leak = run.release(0)
    marked, unmarked = run.view(leak), run.view(run.unmarked(0))
    survival = [*run.edits(leak), *run.trained_model(leak)]
    if retrain:
        survival += run.retraining(leak, steps)
    if fragile := [entry.title.lower() for entry in survival if entry.is_fragile]:
        run.notes.append(
            "Traced only thanks to last digits, lots or ends, which a leaker can erase by adding noise to "
            f"the numbers and dropping any key column: {'; '.join(fragile)}."
        )
    judge = run.private if run.holdout is None else run.holdout
    return AuditResult(
        dataset=run.name,
        dataset_id=run.dataset_id,
        scheme=method or scheme,
        strength=run.strength,
        rows=len(leak),
        owners=int(owners),
        false_alarm=float(false_alarm),
        seed=int(seed),
        utility=run.utility(float(budget), int(trials)),
        unmarked_fidelity=fidelity(judge, unmarked, seed=seed),
        marked_fidelity=fidelity(judge, marked, seed=seed),
        closeness=closeness(marked, run.private, run.holdout, seed=seed),
        survival=survival,
        notes=run.notes,
        privacy=run.privacy(marked),
        seconds=time.monotonic() - started,
    )


def _check(budget: float, false_alarm: float, **counts: int | None) -> None:
    if not (isinstance(budget, Real) and 0 <= budget < 1):
        raise RamarkError(
            f"The budget is a loss of R^2 or F1 from 0 to below 1, such as 0.01, not {budget!r}."
        )
    if not (isinstance(false_alarm, Real) and 0 < false_alarm < 1):
        raise RamarkError(f"The false-alarm rate must be between 0 and 1, such as 1e-6, not {false_alarm!r}.")
    limits = {
        "rows": (FEWEST_ROWS, MOST_ROWS),
        "seed": (0, 2**32 - 1),
        "owners": (3, 1_000_000),
        "recipients": (3, 1_000_000),
        "trials": (1, 100),
        "steps": (1, 10_000_000),
    }
    for name, value in counts.items():
        least, most = limits[name]
        if value is None and name in ("rows", "steps"):
            continue
        if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
            raise RamarkError(f"{name} must be a whole number from {least:,} to {most:,}, not {value!r}.")
