"""The demo's first part marks the table itself. It fits nothing, so it names a leak within moments."""

from contextlib import suppress
from pathlib import Path

from ramark_spark.auditing import edits
from ramark_spark.errors import RamarkError, TableError
from ramark_spark.jobs.demo.stage import GIVEN_REAL, OWNERS, Stage, too_faint, without_notices
from ramark_spark.jobs.mark import MarkResult, mark
from ramark_spark.printable import listed
from ramark_spark.results import DIGITS
from ramark_spark.tables.source import read_table

_AMPLE = 6
"""The leak has so many times the rows that just name an owner, and so about twice the score."""
_COPY = f"copy-for-{GIVEN_REAL}.parquet"


def leak_real_rows(stage: Stage) -> None:
    stage.narrate("\nReal rows")
    stage.step(f"You register {OWNERS:,} owners, and give {GIVEN_REAL} a marked copy of the table.")
    # With the model in the same registry, its unmarked rows would look like a remade leak of this copy.
    registry = stage.new_registry("registry-of-real-rows")
    try:
        copy = _marked(stage, registry)
    except TableError as error:
        stage.skip("Marking real rows", error)
        return
    if not copy.traceable:
        stage.skip("Marking real rows", too_faint(copy.score, copy.threshold))
        return
    stage.remark(_account(copy))

    rows = min(copy.rows, -(-_AMPLE * (copy.rows_needed or copy.rows) // 10) * 10)
    share = f"all {rows:,}" if rows == copy.rows else f"{rows:,} of the {copy.rows:,}"
    stage.step(f"{GIVEN_REAL} leaks {share} rows. A trace sees only the leak, and tests every owner.")
    leak = edits.pool([read_table(stage.place / _COPY)], rows=rows)
    description = f"The leak of {rows:,} real rows"
    stage.cases.append(stage.trace(description, leak, "leak-real-rows.parquet", registry, GIVEN_REAL))


def _marked(stage: Stage, registry: Path) -> MarkResult:
    """Nudge the table, which marks single rows, or else withhold some rows. A refusal writes nothing."""

    def by(method: str, *, require_traceable: bool) -> MarkResult:
        return mark(
            stage.table, registry, GIVEN_REAL, stage.place / _COPY, method=method, name=stage.name,
            require_traceable=require_traceable, secret=stage.secret, date_order=stage.date_order,
        )  # fmt: skip

    with without_notices():
        with suppress(RamarkError):  # any cause but the table's numbers stops withholding too
            return by("nudge", require_traceable=True)
        return by("withhold", require_traceable=False)


def _account(copy: MarkResult) -> str:
    if copy.method == "nudge":
        account = "It has every row. The mark lies in small changes to some numbers, of at most 5%."
    else:
        account = (
            "Small changes to this table's numbers cannot carry a mark. So no value changes, and the mark "
            f"lies in which {copy.rows_withheld:,} rows are held back."
        )
    if DIGITS not in copy.layers:
        account += " Single rows carry no mark, so it takes many to name the owner."
    if copy.personal_columns:
        account += f" These seem personal, and go out as they are: {listed(copy.personal_columns)}."
    return account
