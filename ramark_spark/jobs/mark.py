"""A traceable copy of a table that already exists."""

import time
from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import Any, overload

from ramark_spark.copies.settings import Settings
from ramark_spark.copies.survey import Survey
from ramark_spark.errors import RamarkError
from ramark_spark.jobs.deliver import Delivery
from ramark_spark.jobs.linking.job import Request, mark_related
from ramark_spark.jobs.linking.sources import is_database
from ramark_spark.jobs.marking.choice import Choice
from ramark_spark.jobs.marking.copier import Copier
from ramark_spark.jobs.marking.guards import refuse_shared, unless_overtaken
from ramark_spark.jobs.marking.result import MarkResult
from ramark_spark.jobs.marking.run import MarkingRun
from ramark_spark.jobs.marking.updates import Update, WholeSourceNeededError
from ramark_spark.jobs.sampling_run import check_choice
from ramark_spark.jobs.trace.suspects import needs_spark
from ramark_spark.registry import Registry
from ramark_spark.registry.places import refuse_inside
from ramark_spark.tables import storage
from ramark_spark.tables.options import ReadOptions
from ramark_spark.tables.write.owner_paths import PLACEHOLDER, for_owner, has_placeholder
from ramark_spark.tables.write.target import TableMovedError, Target

__all__ = ["MarkResult", "mark"]


@overload
def mark(
    table: Any,
    registry: storage.Location | Registry,
    owner: str,
    out: storage.Location,
    *,
    method: str = ...,
    engine: str | None = ...,
    share: float | None = ...,
    tolerance: float | None = ...,
    protect: Collection[str] = ...,
    move: Collection[str] = ...,
    rules: Sequence[str] = ...,
    learn_rules: bool = ...,
    name: str | None = ...,
    mode: str = ...,
    require_traceable: bool = ...,
    skip_finished: bool = ...,
    secret: str | bytes | None = ...,
    spark: Any = ...,
    digits: bool = ...,
    key: str | Sequence[str] | None = ...,
    unit: str | Sequence[str] | None = ...,
    link: str | Sequence[str] | None = ...,
    **read_options: Any,
) -> MarkResult: ...


@overload
def mark(
    table: Any,
    registry: storage.Location | Registry,
    owner: list[str] | tuple[str, ...],
    out: storage.Location,
    **options: Any,
) -> list[MarkResult]: ...


def mark(
    table: Any,
    registry: storage.Location | Registry,
    owner: str | list[str] | tuple[str, ...],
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
    key: str | Sequence[str] | None = None,
    unit: str | Sequence[str] | None = None,
    link: str | Sequence[str] | None = None,
    **read_options: Any,
) -> MarkResult | list[MarkResult]:
    """Write a copy of `table` that carries `owner`'s mark to `out`, and enter it in the ledger.

    The copy holds real rows. The same call finishes an interrupted one, and never writes its rows twice.
    A later version or batch of a table continues its data set, and each row keeps its fate.

    Args:
        table: a path or URI, a "catalog:" name, or a pandas, Arrow or Spark frame.
        owner: a name, or a list of names. The table is read no more often for many owners than for one.
        out: a Delta table, a "catalog:" name, or one file if its suffix names a format. Each owner's name
            takes the place of "{owner}" in it.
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
        mode: "create", "append", "overwrite", or "merge", which brings a Delta table up to date.
        require_traceable: refuse, and write nothing, if the copy would not be traced to its owner.
        skip_finished: under "create", accept a table that holds this very copy instead of refusing it.
        digits: under nudge, also mark the numbers' last digits, so that a few unedited rows name the owner.
        key: the columns by which a row is known again. By default one is looked for.
        unit: under withhold, the columns that name an order, say, whose rows all go out or all stay behind.
        link: foreign keys, as "child.column=parent.column". `table` is then a folder, a database file, a
            catalog's schema or a mapping of tables, `unit` is the one that loses rows, and `out` is a folder.
        read_options: as for `read_table`.

    Returns:
        A `MarkResult`, with what the copy costs and the score that it reaches; for a list of owners, a list.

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
    settings = Settings.of(method, share, tolerance, protect, rules, learn_rules, move, key, unit)
    if method == "withhold" and not digits:
        raise RamarkError(
            "Withholding changes no value, so it has no digits to turn off. Leave out --no-digits."
        )
    check_choice("engine", engine or "local", ("local", "spark"))
    engine = "spark" if needs_spark(table) else engine or "local"
    given_name, name = name, _dataset_name(name, table)
    options = ReadOptions.from_keywords(read_options)
    is_list = isinstance(owner, list | tuple)
    names = list(owner) if isinstance(owner, list | tuple) else [owner]
    _check_outputs(names, out)
    if link is not None or (method == "withhold" and is_database(table, options)):
        opened = Registry.open(registry, secret=secret, storage_options=options.storage_options, spark=spark)
        asked = (settings, link, given_name, mode, engine, options, require_traceable, skip_finished, spark)
        copies = mark_related(table, opened, names, out, Request(*asked, started))
        return copies if is_list else copies[0]
    Target(for_owner(out, "owner"), mode, options.storage_options, spark)  # a bad one is refused first
    opened = Registry.open(registry, secret=secret, storage_options=options.storage_options, spark=spark)
    names = list(dict.fromkeys(map(opened.resolve_owner, names)))
    targets = [Target(for_owner(out, each), mode, options.storage_options, spark) for each in names]
    refuse_shared(names, targets, opened if has_placeholder(out) else None)
    # Of several copies, some may have been finished by a run that was stopped.
    accepts_finished = skip_finished or len(names) > 1
    deliveries = [
        Delivery(opened, each, target, require_traceable, accepts_finished, spark)
        for each, target in zip(names, targets, strict=True)
    ]
    copier = Copier(table, targets[0], options, engine, spark)
    for target in targets:
        refuse_inside(target, table, "marked", spark)  # a copy that replaced it would lose the withheld rows
    settings.check_columns(copier.original.schema.names)
    for delivery in deliveries:
        if not any(entry["owner"] == delivery.owner for entry in delivery.history.values()):
            copier.lay_out(delivery.target)
            delivery.target.check(copier.schema, "a new copy")  # before the table is read, not after

    must_be_new = mode == "create" and not skip_finished

    def delivered(source: Copier, update: Update | None) -> list[MarkResult]:
        survey = Survey.of(source.original, opened.secret.derive("rows"))
        given = (
            settings.method_for(survey),
            settings,
            name,
            names,
            bool(digits),
            bool(update) or mode == "append",
        )

        def attempt() -> list[MarkResult]:
            choice = Choice(opened, source.original, survey, *given, update, targets=[t.uri for t in targets])
            run = MarkingRun(choice, source, engine)
            return run.deliver(deliveries, must_be_new=must_be_new, started=started)

        return unless_overtaken(attempt)

    results = []
    if method == "withhold" and (update := Update.of(copier, deliveries, opened.secret, settings.size)):
        with suppress(WholeSourceNeededError, TableMovedError):
            results = delivered(update.added, update)
    results = results or delivered(copier, None)
    return results if is_list else results[0]


def _check_outputs(owners: Sequence[str], out: storage.Location) -> None:
    if not owners:
        raise RamarkError("The list of owners is empty. Give at least one.")
    if len(owners) > 1 and not has_placeholder(out):
        raise RamarkError(
            f"Each owner needs a table of their own, so out (--out) must hold {PLACEHOLDER}, as in "
            f"'share/{PLACEHOLDER}'."
        )


def _dataset_name(name: str | None, table: Any) -> str:
    if name is None:
        return storage.default_name(table)
    if not (isinstance(name, str) and name.strip() and name.isprintable() and len(name) <= 256):
        raise RamarkError("A data set's name is one line of at most 256 characters.")
    return name
