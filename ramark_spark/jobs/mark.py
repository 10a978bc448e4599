"""A traceable copy of a table that already exists."""

import time
from collections.abc import Collection, Sequence
from contextlib import nullcontext
from dataclasses import asdict, replace
from functools import cache
from typing import Any

from threadpoolctl import threadpool_limits

from ramark_spark.copies.columns import personal_columns
from ramark_spark.copies.cost import Cost
from ramark_spark.copies.lineage import Lineage
from ramark_spark.copies.method import Preview
from ramark_spark.copies.settings import Settings
from ramark_spark.copies.survey import Survey
from ramark_spark.errors import OutputExistsError, RamarkError
from ramark_spark.jobs.copier import Copier
from ramark_spark.jobs.deliver import Delivery, Layering, Steps
from ramark_spark.jobs.enrolment import Enrolment
from ramark_spark.jobs.fit import default_name
from ramark_spark.jobs.mark_result import MarkResult
from ramark_spark.jobs.sampling_run import check_choice
from ramark_spark.jobs.trace.suspects import needs_spark
from ramark_spark.profile.mark import Mark
from ramark_spark.profile.profile import Profile
from ramark_spark.progress import notice
from ramark_spark.registry import Registry, ReleaseRecord
from ramark_spark.registry.places import refuse_inside
from ramark_spark.schemes import scheme_labelled
from ramark_spark.schemes.spread.layers import with_layers
from ramark_spark.tables import storage
from ramark_spark.tables.options import ReadOptions
from ramark_spark.tables.write.target import Target
from ramark_spark.tracing.budget import Budget
from ramark_spark.tracing.self_check import Margin, check_release

__all__ = ["MarkResult", "mark"]


def mark(
    table: Any,
    registry: storage.Location | Registry,
    owner: str,
    out: storage.Location,
    *,
    method: str = "withhold",
    engine: str | None = None,
    share: float | None = None,
    tolerance: float | None = None,
    protect: Collection[str] = (),
    move: Collection[str] = (),
    rules: Sequence[str] = (),
    learn_rules: bool = True,
    name: str | None = None,
    mode: str = "create",
    require_traceable: bool = False,
    skip_finished: bool = False,
    secret: str | bytes | None = None,
    spark: Any = None,
    digits: bool = True,
    **read_options: Any,
) -> MarkResult:
    """Write a copy of `table` that carries `owner`'s mark to `out`, and enter it in the ledger.

    The copy holds real rows. The same call finishes an interrupted one, and never writes its rows twice.

    Args:
        table: a path or URI, a "catalog:" name, or a pandas, Arrow or Spark frame.
        out: a Delta table, a "catalog:" name, or one file if its suffix names a format.
        method: "withhold" leaves some rows out and changes none; "nudge" keeps all and moves numbers.
        engine: "local" or "spark"; by default Spark only for what needs it. The rows are the same.
        share: under withhold, the most that is held back. By default 0.1.
        tolerance: under nudge, the furthest that a number moves, both in standard deviations and as a share
            of itself. By default 0.05.
        protect: columns that carry no mark. Nudging leaves them as they are, and the registry holds none.
        move: under nudge, columns of numbers to move besides those that are surely quantities.
        rules: under nudge, what every row must keep, such as "start <= end".
        learn_rules: under nudge, whether to keep, besides, the rules that nearly all of the table's rows do.
        name: of the data set, as results show it. By default, the table's.
        mode: "create", "append" or "overwrite".
        require_traceable: refuse, and write nothing, if the copy would not be traced to its owner.
        skip_finished: under "create", accept a table that holds this very copy instead of refusing it.
        digits: under nudge, also mark the numbers' last digits, so that a few unedited rows name the owner.
        read_options: as for `read_table`.

    Returns:
        A `MarkResult`, with what the copy costs and the score that it reaches.

    Raises:
        TableError: the table is unreadable or has too few rows or usable columns, or `out` is unwritable.
        OutputExistsError: `out` is already there.
        RegistryError: the registry is missing or damaged, or the owner is unknown or retired.
        SecretError: the secret is missing, or is not the registry's.

    Example:
        >>> ramark.mark("customers.parquet", "registry", "globex", "real_for_globex.parquet").traceable
        True
    """
    started = time.monotonic()
    settings = Settings.of(method, share, tolerance, protect, rules, learn_rules, move)
    if method == "withhold" and not digits:
        raise RamarkError(
            "Withholding changes no value, so it has no digits to turn off. Leave out --no-digits."
        )
    check_choice("engine", engine or "local", ("local", "spark"))
    engine = "spark" if needs_spark(table) else engine or "local"
    name = _dataset_name(name, table)
    options = ReadOptions.from_keywords(read_options)
    target = Target(out, mode, options.storage_options, spark)
    opened = Registry.open(registry, secret=secret, storage_options=options.storage_options, spark=spark)
    delivery = Delivery(opened, owner, target, require_traceable, skip_finished, spark)
    owner = delivery.owner
    copier = Copier(table, target, options, engine, spark)
    original = copier.original
    refuse_inside(target, table, "marked", spark)  # a copy that replaced it would lose the withheld rows
    settings.check_columns(original.schema.names)
    if not any(entry["owner"] == owner for entry in delivery.history.values()):
        target.check(copier.schema, "a new copy")  # before the table is read, not after

    salt = opened.secret.derive("rows")
    survey = Survey.of(original, salt)
    way, scheme = settings.method_for(survey), scheme_labelled(method)
    identity = (method, str(survey.rows), str(survey.digest), *way.labels)
    dataset = opened.secret.derive("table", *identity).hex()[:16]
    enrolment = Enrolment.of(
        opened, dataset, name, lambda: survey.sample, None if survey.is_whole else (original, survey.rows)
    )
    if any(each.id == dataset for each in opened.datasets()):
        profile = Profile.from_bytes(opened.profile_bytes(dataset))
    else:
        profile = way.profile(
            with_layers, Lineage(enrolment.reserves, original, salt) if enrolment.reserves else None
        )
    keyed = opened.secret_for(dataset)
    material = scheme.keys(profile, keyed, dataset, [owner]).fetch([0]).tobytes()
    embedding = scheme.embedding(profile, material, profile.default_strength)
    layering = Layering(scheme, profile, bool(digits))
    if not digits:
        embedding = replace(embedding, exchanges=())
    marker = cache(lambda size: way.marker(profile, embedding, size))
    preview = Preview.of(survey, profile, embedding, marker(settings.size))

    def trace(budget: Budget) -> Margin:
        checked = copier.as_written(survey, preview, marker(settings.size), salt, profile.names)
        with threadpool_limits(1, "blas"):  # on busy cores, its threads mostly wait for each other
            margin = check_release(checked, profile, scheme, Mark(scheme, material, preview.strength), budget)
        if not margin.advice:
            return margin
        return replace(margin, advice=f"{margin.advice} {settings.remedy(way, len(profile.names))}")

    def commit() -> tuple[int | None, int]:
        shards = copier.write(way, settings.size, marker, salt, job_id)
        return target.commit(job_id, shards, copier.schema).version, sum(shard.rows for shard in shards)

    labels = (dataset, owner, settings.size.hex(), target.uri, *way.copy_labels, *layering.labels)
    job_id = keyed.salted("copy", *labels).hex()[:32]
    exists = OutputExistsError(f"{target.name} already exists, and holds this very copy.")
    delivery.check(job_id, copier.schema, way.fewest_rows(settings.size), exists)
    for conversion in copier.conversions:
        notice(conversion)
    expected = round(survey.rows * len(preview.copy) / len(survey.sample))
    record = ReleaseRecord(
        job_id, dataset, owner, method, preview.strength, expected, 0, target.uri, engine, layering.names
    )
    steps = nullcontext(Steps(lambda rows: preview.copy.slice(0, rows), trace, commit))
    nothing_to_do = f"{target.name} already holds this copy, so no row was written."
    margin, written, shared = delivery.run(record, enrolment, profile.to_bytes, steps, nothing_to_do)
    rows = delivery.finished["rows"] if delivery.finished else written
    return MarkResult(
        **shared,
        **layering.account(margin, len(preview.checked)),
        **asdict(Cost.of(survey.sample, preview.copy)),
        **way.account(profile, settings.size),
        dataset=enrolment.name,
        method=method,
        source=original.name,
        source_version=original.version,
        source_rows=survey.rows,
        rows=rows,
        rows_withheld=survey.rows - rows,
        marked_columns=profile.names,
        rows_compared=len(survey.sample),
        rows_checked=len(preview.checked),
        seconds=time.monotonic() - started,
        conversions=copier.conversions,
        personal_columns=personal_columns(survey),
        key_column=profile.key_column,
    )


def _dataset_name(name: str | None, table: Any) -> str:
    if name is None:
        return default_name(table)
    if not (isinstance(name, str) and name.strip() and name.isprintable() and len(name) <= 256):
        raise RamarkError("A data set's name is one line of at most 256 characters.")
    return name
