"""Writing the questions that a suspect model is to answer."""

import secrets
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import pyarrow as pa

from ramark_spark.errors import OutputExistsError, TableError
from ramark_spark.jobs.probing.sources import MOST_QUESTIONS, Source, open_source
from ramark_spark.jobs.sampling_run import check_whole
from ramark_spark.jobs.trace.listing import write_whole
from ramark_spark.printable import counted, listed
from ramark_spark.probing.answers import PREDICTION, is_prediction
from ramark_spark.probing.questions import ID
from ramark_spark.registry import Registry
from ramark_spark.registry.places import refuse_inside, refuse_overlap
from ramark_spark.tables import storage
from ramark_spark.tables.options import ReadOptions
from ramark_spark.tables.write.target import Target

FEWEST_QUESTIONS = 100


@dataclass(frozen=True)
class ProbeResult:
    table: str
    source: str
    target: str
    rows: int
    real_rows: bool
    """This is set if the questions are rows of the source, which they disclose but for the target."""
    hidden_columns: list[str]
    """These columns carry no mark, and are empty in the questions."""

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def __str__(self) -> str:
        return (
            f"Wrote {counted(self.rows, 'question')} about {self.target} in {self.source}: {self.table}.\n"
            f"{disclosure(self.real_rows, self.hidden_columns)}\n"
            f"Keep the column {ID}, add the model's answers as {PREDICTION}, and run trace-model."
        )


def probe(
    source: Any,
    registry: storage.Location | Registry,
    out: storage.Location,
    *,
    target: str,
    rows: int | None = None,
    owners: str | Sequence[str] = (),
    include: str | Sequence[str] = (),
    secret: str | bytes | None = None,
    spark: Any = None,
    **read_options: Any,
) -> ProbeResult:
    """Write questions for a suspect model to the new table `out`. `trace_model` takes the answers.

    Args:
        source: the table whose copies were withheld, or the model file that was released from.
        target: the column that the suspect predicts. The questions lack it.
        rows: the most questions. By default 10,000 for each recipient of a release, and 50,000 of a table.
        owners: of a model's recipients, those to ask about. By default, all.
        include: of a table, columns that the suspect needs besides the marked ones. Any others are empty.
        read_options: as for `read_table`, for a source that is a table.

    Returns:
        A `ProbeResult`, which says whether the questions hold real rows.

    Raises:
        TableError: the source or the target does not suit, or `out` cannot be written.
        OutputExistsError: `out` is already there.
        RegistryError: the registry is missing or damaged.
        SecretError: the secret is missing, or is not the registry's.

    Example:
        >>> ramark.probe("loans.model", "registry", "questions.csv", target="income", rows=500).real_rows
        False
    """
    options = ReadOptions.from_keywords(read_options)
    opened = Registry.open(registry, secret=secret, storage_options=options.storage_options, spark=spark)
    place, job = Target(out, "create", options.storage_options, spark), secrets.token_hex(16)
    refuse_inside(place, source, "probed", spark)
    refuse_overlap(out, opened.name, spark)
    if place.exists():
        raise OutputExistsError(f"{place.name} already exists. Give out (--out) a new name.")
    asked = open_source(source, opened, target, options, spark)
    questions = questions_of(asked, rows, owners, include)
    write_whole(place, job, questions)
    return ProbeResult(place.name, asked.name, target, len(questions), asked.real_rows, list(asked.hidden))


def questions_of(
    source: Source, rows: int | None, owners: str | Sequence[str], include: str | Sequence[str]
) -> pa.Table:
    if rows is not None:
        check_whole("number of questions", rows, FEWEST_QUESTIONS, MOST_QUESTIONS)
    questions = source.questions(
        rows, *([each] if isinstance(each, str) else each for each in (owners, include))
    )
    if taken := [n for n in questions.rows.column_names if n == ID or is_prediction(n)]:
        raise TableError(f"{source.name} has a column {taken[0]!r}, which would be taken for the answers.")
    return questions.sealed(source.key)


def disclosure(real_rows: bool, hidden: Sequence[str]) -> str:
    if not real_rows:
        return "The questions are synthetic rows, and carry nobody's mark."
    emptied = (
        f" These unmarked columns are left empty, unless --include names them: {listed(hidden)}."
        if hidden
        else ""
    )
    return (
        f"The questions are real rows, but for the target, and some were withheld from each owner.{emptied}"
    )
