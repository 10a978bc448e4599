"""Fitting a model to a private table."""

import os
import time
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import pyarrow as pa

from ramark_spark.auditing.comparison import comparable, modelled_columns
from ramark_spark.auditing.privacy import Privacy, hold_out, measure_privacy
from ramark_spark.columns import Encoding
from ramark_spark.columns.arrow_types import to_plain
from ramark_spark.errors import (
    RamarkError,
    TableError,
)
from ramark_spark.generator.fixed_in_groups import varying_in_groups
from ramark_spark.jobs.sampling_run import MAX_SEED, check_whole
from ramark_spark.jobs.trace.trace import needs_spark
from ramark_spark.printable import counted
from ramark_spark.progress import notice
from ramark_spark.rules import RuledEncoding
from ramark_spark.tables import storage
from ramark_spark.tables.options import ReadOptions
from ramark_spark.tables.source import open_table

FEWEST_ROWS = 50
MOST_STEPS = 10**7
SAMPLE_CELLS = 20_000_000
MOST_ROWS = 500_000


@dataclass(frozen=True)
class FitResult:
    model: str
    dataset: str
    dataset_id: str
    rows: int
    """This is the number of rows in the private table."""
    rows_used: int
    roles: dict[str, str]
    marked_columns: list[str]
    notices: list[str]
    seconds: float
    rules: list[str] = field(default_factory=list)
    """What holds in every row that the model gives, declared or learned, as `rules` would declare it."""
    rule_exceptions: dict[str, int] = field(default_factory=dict)
    """For each learned rule that a few of the private rows break, how many do."""
    stand_ins: list[str] = field(default_factory=list)
    """The columns that get made-up values."""
    real_labels: list[str] = field(default_factory=list)
    """The columns of text that hold nothing but their common labels."""
    privacy: Privacy | None = None
    strength: float | None = None
    """This is the default strength of releases under `spread`."""
    distilled: bool = False

    def __fspath__(self) -> str:
        """Return the model's path, so that the result can be passed wherever a model is asked for."""
        return self.model

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {"privacy": self.privacy and self.privacy.to_dict()}

    def __str__(self) -> str:
        sampled = "" if self.rows_used == self.rows else f"a sample of {self.rows_used:,} of "
        lines = [
            f"Fitted {self.dataset} to {sampled}{self.rows:,} rows in {self.seconds:.0f} s: {self.model}. "
            f"{len(self.marked_columns)} of its {len(self.roles)} columns can carry a mark"
            + (f", at a default strength of {self.strength:g}." if self.strength else ".")
        ]
        if self.distilled:
            lines.append("It is distilled, so its releases are faster.")
        if self.rules:
            lines.append("Every generated row will keep these rules:")
        for rule in self.rules:
            broken = self.rule_exceptions.get(rule)
            lines.append(
                f"  {rule}" + (f"    (broken by {counted(broken, 'private row')})" if broken else "")
            )
        return "\n".join([*lines, str(self.privacy)] if self.privacy else lines)


def fit(
    table: Any,
    out: storage.Location,
    *,
    seed: int = 0,
    steps: int | None = None,
    name: str | None = None,
    roles: Mapping[str, str] | None = None,
    keep_out: Collection[str] = (),
    rules: Sequence[str] = (),
    learn_rules: bool = True,
    distil: bool = False,
    overwrite: bool = False,
    spark: Any = None,
    **read_options: Any,
) -> FitResult:
    """Fit a diffusion model to `table`, or to a uniform sample of it if large, and write it to `out`.

    Args:
        table: a path or URI, a "catalog:" name, or a pandas, Arrow or Spark frame.
        steps: of training. By default up to 5,000, and fewer for a small table, which would be memorised.
        name: of the data set, as results show it. By default, the table's.
        roles: "numeric", "category", "identifier", "text" or "drop", by column, where the guess is wrong.
            "personal" gives a column stand-ins, and "public" says that it describes no person.
        keep_out: columns that are generated but carry no mark, such as the target of the recipients' models.
        rules: that every generated row must keep, such as "start <= end" or "town -> region".
        learn_rules: whether to keep, besides, the rules that all or nearly all of the table's rows do.
        distil: whether small networks should learn the fitted one's work. The fit takes up to twice as
            long, and releases are several times as fast.
        read_options: as for `read_table`.

    Returns:
        A `FitResult`, which also serves as the model's path.

    Raises:
        TableError: the table cannot be read, or has too few rows or usable columns, or breaks one of `rules`.
        OutputExistsError: `out` is already there.

    Example:
        >>> ramark.fit("private.parquet", "quick.model", steps=5).dataset
        'private'
    """
    started = time.monotonic()
    check_whole("seed", seed, 0, MAX_SEED)
    if steps is not None:
        check_whole("number of steps", steps, 1, MOST_STEPS)
    if name is not None and not (
        isinstance(name, str) and name.strip() and name.isprintable() and len(name) <= 256
    ):
        raise RamarkError("a data set's name is one line of at most 256 characters")
    keep_out = [keep_out] if isinstance(keep_out, str) else list(keep_out or ())
    rules = [rules] if isinstance(rules, str) else list(rules or ())
    if not all(isinstance(rule, str) for rule in rules):
        raise RamarkError('each rule is text, such as "start <= end"')
    options = ReadOptions.from_keywords(read_options)
    _check_out(table, out, overwrite, options)

    sample, rows = _training_sample(table, options, seed, spark)
    if rows < FEWEST_ROWS:
        raise TableError(f"the table has {rows} rows, and a model needs at least {FEWEST_ROWS}")
    for column in keep_out:
        if column not in sample.column_names:
            raise RamarkError(f"--keep-out names {column!r}, and the table has no such column")
    columns = Encoding.fit(sample, roles=roles, total_rows=rows, date_order=options.date_order)
    encoding = RuledEncoding.fit(sample, columns, rules, learn=learn_rules)
    for message in columns.notices:
        notice(message)
    people = columns.owners(sample)
    held_out = hold_out(sample.num_rows, people, int(seed))

    def compare(generated: pa.Table) -> tuple[pa.Table, pa.Table]:
        # Read as one, so that a spelling is understood alike in both.
        kinds = modelled_columns(encoding)
        both = pa.concat_tables(
            [pa.table({name: to_plain(t[name]) for name in kinds}) for t in (sample, generated)]
        )
        both = comparable(both, kinds, "the table")
        return both[: sample.num_rows], both[sample.num_rows :]

    def examine(generated: pa.Table) -> dict[str, Any]:
        real, made = compare(generated)
        seen, unseen = real.filter(~held_out), real.filter(held_out)
        unseen_people = None if people is None else len(set(people[held_out]))
        return measure_privacy(made, seen, unseen, seed=int(seed), people=unseen_people).to_dict()

    from ramark_spark.auditing.strength import fitted_strength
    from ramark_spark.generator.fitting import fit_model
    from ramark_spark.generator.model import Model
    from ramark_spark.schemes.spread.layers import with_layers

    data = fit_model(
        sample, encoding, name=name or storage.default_name(table), seed=int(seed), steps=steps,
        keep_out=keep_out, held_out=held_out, examine=examine, distil=bool(distil), add_layers=with_layers,
        calibrate=lambda model: fitted_strength(model, compare, sample.num_rows),
    )  # fmt: skip
    model = Model.from_bytes(data, "cpu")
    varying = varying_in_groups(sample, model.decoder.encoding)  # the model's, as training may give up a rule
    for message in varying:
        notice(message)
    storage.write_bytes(out, data, options.storage_options, overwrite=overwrite)
    kept = model.decoder.encoding.rules
    return FitResult(
        model=storage.display(out),
        dataset=model.name,
        dataset_id=model.dataset_id,
        rows=rows,
        rows_used=sample.num_rows,
        roles=dict(columns.roles),
        marked_columns=model.profile.names,
        notices=columns.notices + varying,
        seconds=time.monotonic() - started,
        rules=[entry.rule.text for entry in kept],
        rule_exceptions={entry.rule.text: entry.exceptions for entry in kept if entry.exceptions},
        stand_ins=columns.stand_ins,
        real_labels=columns.real_labels,
        strength=model.profile.default_strength,
        distilled=model.is_distilled,
        privacy=None if model.privacy is None else Privacy.from_dict(model.privacy),
    )


def _training_sample(table: Any, options: ReadOptions, seed: int, spark: Any) -> tuple[pa.Table, int]:
    if needs_spark(table):
        from ramark_spark.engines.spark.open import open_frame
        from ramark_spark.engines.spark.sample import sample_frame

        frame = open_frame(table, options, spark)
        return sample_frame(frame, _sample_rows(len(frame.columns)), seed)
    source = open_table(table, options)
    return source.sample(_sample_rows(source.width), seed)


def _sample_rows(columns: int) -> int:
    return min(MOST_ROWS, SAMPLE_CELLS // max(1, columns))


def _check_out(table: Any, out: storage.Location, overwrite: bool, options: ReadOptions) -> None:
    """Refuse a bad `out` before minutes of training, not after."""
    if not isinstance(out, str | os.PathLike) or not os.fspath(out):
        raise RamarkError("`out` is the path of the model file to write")
    entry = storage.stat(out, options.storage_options)
    if entry is None:
        return
    if entry.is_folder:
        raise RamarkError(f"{storage.display(out)} is a folder, and a model is one file; name a file in it")
    if isinstance(table, str | os.PathLike) and storage.absolute(table) == storage.absolute(out):
        raise RamarkError("the model would replace the table that it is fitted to; write it somewhere else")
    if not overwrite:
        raise storage.already_exists(out)
