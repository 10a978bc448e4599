"""Releasing a table that carries one owner's mark."""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from ramark_spark.engines.shards import SamplingJob
from ramark_spark.errors import RamarkError
from ramark_spark.jobs.deliver import Delivered, Delivery, Layering, Steps, deliver
from ramark_spark.jobs.enrolment import Enrolment, reference_table
from ramark_spark.jobs.provenance import Provenance
from ramark_spark.jobs.sampling_run import Sampler, already_exists, check_request, nothing_to_do
from ramark_spark.jobs.sparing import Sparing
from ramark_spark.profile.keys import Secret
from ramark_spark.profile.mark import Mark
from ramark_spark.registry import Registry, ReleaseRecord
from ramark_spark.registry.records import ReleaseGroup
from ramark_spark.results import InheritedMark
from ramark_spark.schemes import LABELS, scheme_labelled, scheme_named
from ramark_spark.tables import storage
from ramark_spark.tables.options import StorageOptions
from ramark_spark.tables.write.target import Target
from ramark_spark.tracing.budget import Budget
from ramark_spark.tracing.scheme import Scheme
from ramark_spark.tracing.self_check import CHECK_ROWS, Margin, check_release, survival

if TYPE_CHECKING:
    from ramark_spark.generator.model import Model

_KEEP_ENDS = "To keep the extremes, give --no-ends or ends=False."


@dataclass(frozen=True)
class ReleaseResult(Delivered):
    id: str
    """The release's entry in the ledger."""
    owner: str
    dataset: str
    dataset_id: str
    scheme: str
    strength: float
    rows: int
    rows_written: int
    """This call wrote so many: fewer than `rows` if it resumed, and none if the table held them already."""
    seed: int
    table: str
    format: str
    version: int | None
    """The Delta version that holds the rows."""
    engine: str
    score: float
    """The owner's score when the first `rows_checked` rows are traced."""
    threshold: float
    """The score at which a recipient is named, given the registry's owners, recipients and data sets."""
    rows_checked: int
    traceable: bool
    advice: str | None
    seconds: float
    where: str | None = None
    survival: str | None = None
    """What the copy is expected to survive, in one sentence."""
    inherited: list[InheritedMark] = field(default_factory=list, kw_only=True)
    """Other marks that the model learned from its source, and that the release therefore carries."""
    layers: tuple[str, ...] = field(default=(), kw_only=True)
    """These are the layers of the mark that the copy has."""
    lasting_score: float | None = field(default=None, kw_only=True)
    """The score without "digits" and "ends", which edits erase. It is None if the data set has neither."""
    rows_needed: int | None = field(default=None, kw_only=True)
    """About so many unedited rows name the owner. It is None if none would, or under `sinusoid`."""
    digits: bool = field(default=True, kw_only=True)
    """This is False if the layer in the last digits was turned off."""
    cut_ends: list[dict[str, Any]] = field(default_factory=list, kw_only=True)
    """Each has a "column", its "lower" or "upper" "end", and about the largest "share" that is cut."""
    target: str | None = field(default=None, kw_only=True)
    """The mark spares this column."""
    visibility: float | None = field(default=None, kw_only=True)
    """With a `target`, this is the AUC of boosted trees that tell such rows from unmarked ones."""

    def __str__(self) -> str:
        version = "" if self.version is None else f" (Delta version {self.version})"
        checked = (
            "it scores" if self.rows_checked == self.rows else f"its first {self.rows_checked:,} rows score"
        )
        segment = "" if self.where is None else f" where {self.where}"
        lines = [
            f"Released {self.rows:,} rows of {self.dataset}{segment} to {self.owner}: {self.table}{version}.",
            f"{'Traceable' if self.traceable else 'NOT traceable'}: {checked} {self.score:.1f} under the "
            f"{self.scheme} scheme, and {self.threshold:.1f} names an owner (margin {self.margin:+.1f}).",
        ]
        reach = self._reach("its model was fitted" if self.layers else None)
        return "\n".join(filter(None, [*lines, reach, self._cuts, self._spared, self.survival, self.advice]))

    @property
    def _cuts(self) -> str | None:
        if not self.cut_ends:
            return None
        ends = ", ".join(f"the {e['end']} {e['share']:.1%} of {e['column']!r}" for e in self.cut_ends)
        return f"Up to about {ends} are each set to one value, their mean. {_KEEP_ENDS}"

    @property
    def _spared(self) -> str | None:
        return self.target and (
            f"The mark spares {self.target!r}, and has the strength {self.strength:g}. A classifier tells "
            f"such rows from unmarked ones with an AUC of {self.visibility:.2f}, where 0.5 is invisible."
        )


def release(
    model: storage.Location,
    registry: storage.Location | Registry,
    owner: str,
    rows: int,
    out: storage.Location,
    *,
    scheme: str = "spread",
    strength: float | str | None = None,
    seed: int = 0,
    engine: str = "local",
    mode: str = "create",
    actors: int | None = None,
    require_traceable: bool = False,
    skip_finished: bool = False,
    storage_options: StorageOptions = None,
    secret: str | bytes | None = None,
    spark: Any = None,
    device: str = "auto",
    where: str | None = None,
    digits: bool = True,
    ends: bool = True,
    target: str | None = None,
) -> ReleaseResult:
    """Sample `rows` rows that carry `owner`'s mark into the table `out`, and enter them in the ledger.

    The same call resumes an interrupted release, on either engine, and never writes its rows twice.

    Args:
        out: a Delta table, a "catalog:" name, or one file if its suffix names a format.
        scheme: "spread" or "sinusoid".
        strength: the guidance's alpha. A stronger mark survives more and distorts more. By default it is
            the one that `fit` found for the table; "strong" is 2.5 times that, and "extreme" 6 times.
        seed: another seed gives the same owner fresh rows.
        engine: "local" or "ray". On one kind of device, the rows are the same.
        mode: "create", "append" or "overwrite".
        actors: how many Ray actors sample. By default, one for each CPU or GPU that is used.
        require_traceable: refuse, and commit nothing, if the table would not be traced to its owner.
        skip_finished: under "create", accept a table that holds this very release instead of refusing it.
        spark: the session through which a "catalog:" registry or table is reached.
        device: "cpu", "cuda", or "auto" for GPUs only where there are few CPUs beside them.
        where: a condition, such as "region = 'north' AND age >= 30", that all of the `rows` rows meet.
        digits: also mark the numbers' last digits, where the table has any to spare, so that a few unedited
            rows name the owner. Without that the rows are otherwise the same.
        ends: also cut some columns' thinnest tails at keyed values, which SDV's generators repeat. Turn it
            off for recipients who study extremes. A segment, or under 1,000 rows, is never cut.
        target: the column that recipients will predict. The mark spares it and, unless `strength` is given,
            is the strongest that costs 1% of that score, however visible.

    Returns:
        A `ReleaseResult`, with the score that the release's own rows reach.

    Raises:
        ModelError: the model file is missing or corrupt.
        OutputExistsError: `out` is already there.
        TableError: `out` cannot be written.
        RegistryError: the registry is missing or damaged, or the owner is unknown or retired.
        SecretError: the secret is missing, or is not the registry's.

    Example:
        >>> ramark.release("loans.model", "registry", "globex", 3000, "for_globex.csv").traceable
        True
    """
    started = time.monotonic()
    check_request(rows, seed, engine, mode, actors, device)
    kind = scheme_named(scheme)
    table = Target(out, mode, storage_options, spark)
    opened = Registry.open(registry, secret=secret, storage_options=storage_options, spark=spark)
    delivery = Delivery(opened, owner, table, require_traceable, skip_finished, spark)
    owner, rows, seed = delivery.owner, int(rows), int(seed)
    sampler = Sampler(model, storage_options, engine, actors, device, where)
    fitted = sampler.model
    kind.bits_a_row(fitted.profile)  # reads the last digits, so that damaged ones never enter the registry
    keyed, known = opened.secret_for(fitted.dataset_id), delivery.history

    def planned(kind: Scheme, strength: float | str | None) -> tuple[Scheme, Mark, SamplingJob]:
        mark = kind.mark(fitted.profile, keyed, fitted.dataset_id, owner, strength)
        mark = replace(mark, rows=rows, digits=bool(digits), ends=bool(ends), spared=target)
        mark = mark.for_rows(is_segment=where is not None)
        return kind, mark, _job(keyed, sampler, owner, kind, mark, rows, seed, table)

    if not isinstance(target, str | None):
        raise RamarkError(f"--target takes the name of one column, not {target!r}.")
    (kind, mark, job), sparing = planned(kind, strength), None
    if target is not None:
        sparing = Sparing.of(opened, fitted, kind, target, None if strength is None else mark)
        kind, mark, job = planned(kind, sparing.strength)
    elif kind.label != scheme and mode != "overwrite":
        # The same call may have been made under the scheme's first label. Its rows are not written twice.
        first = planned(scheme_labelled(scheme), strength)
        if job.id not in known and first[2].id in known and table.exists():
            kind, mark, job = first

    @contextmanager
    def steps() -> Iterator[Steps]:
        def trace(owner: str, budget: Budget) -> Margin:
            if not delivery.committed:
                # A refusal should not wait for rows that the check does not read.
                run.write(CHECK_ROWS if require_traceable else None)
            return run.inspect(partial(_self_check, kind, mark, budget), CHECK_ROWS)

        def commit(owners: Sequence[str]) -> list[tuple[int | None, int]]:
            if not delivery.committed:
                run.write()
            return [run.commit(fitted.schema)]

        with sampler.start(job) as run:
            yield Steps(partial(fitted.sample, 0, seed=b"like a release"), trace, commit, traces_shards=True)

    delivery.check(job.id, fitted.schema, rows, already_exists(table.name))
    provenance = partial(Provenance.of, opened, partial(reference_table, fitted.profile, heaped=True))
    enrolment = Enrolment.of(opened, fitted.dataset_id, fitted.name, provenance)
    cut_ends = kind.cut_ends(fitted.profile, mark)
    layering, checked = Layering(kind, fitted.profile, mark.digits, bool(cut_ends)), min(rows, CHECK_ROWS)
    record = ReleaseRecord(
        job.id, fitted.dataset_id, owner, kind.label, mark.strength, rows, seed, table.uri, engine,
        layering.names,
    )  # fmt: skip
    record = replace(record, **asdict(sparing)) if sparing else record
    ((margin, written, shared),) = deliver(
        [(delivery, record)], enrolment, fitted.profile.to_bytes, steps(), nothing_to_do
    )
    return ReleaseResult(
        **shared,
        **layering.account(margin, checked),
        dataset=fitted.name,
        scheme=scheme,
        strength=mark.strength,
        rows=rows,
        rows_written=written,
        seed=seed,
        rows_checked=checked,
        seconds=time.monotonic() - started,
        where=where,
        cut_ends=cut_ends,
        target=target,
        visibility=sparing.visibility if sparing else None,
        # The forecasts are for rows like the reference's, which a segment's are not.
        survival=survival(margin, {} if where else kind.scores_after(fitted.profile, mark)),
    )


def _job(
    secret: Secret,
    sampler: Sampler,
    owner: str,
    kind: Scheme,
    mark: Mark,
    rows: int,
    seed: int,
    target: Target,
) -> SamplingJob:
    noise = _noise(secret, sampler, owner, kind, mark.strength, rows, seed, mark.spared)
    layering = Layering(kind, sampler.model.profile, mark.digits, mark.ends)
    job_id = _job_id(secret, sampler, noise, rows, target.uri, layering)
    return SamplingJob(job_id, sampler.plan(rows), target, noise, mark, sampler.segment)


def _noise(
    secret: Secret,
    sampler: Sampler,
    owner: str,
    kind: Scheme,
    strength: float,
    rows: int,
    seed: int,
    spared: str | None,
) -> bytes:
    # Two tables from the same noise could be subtracted row by row, which would lay the mark bare; so
    # registries, owners, schemes and strengths each get their own. With the row count in it, a longer
    # release appended to a shorter one does not repeat its rows.
    labels = (sampler.model.dataset_id, owner, kind.label, strength.hex(), str(rows), str(seed))
    return secret.salted("noise", *labels, *sampler.segment_labels, *(("spared", spared) if spared else ()))


def _job_id(secret: Secret, sampler: Sampler, noise: bytes, rows: int, uri: str, layering: Layering) -> str:
    """The table's file names come from the id. Without the secret they say nothing about the owner."""
    return secret.derive("release", noise, str(sampler.plan(rows).shard_rows), uri, *layering.labels).hex()[
        :32
    ]


def noise_of(
    entry: Mapping[str, Any], groups: Sequence[ReleaseGroup], sampler: Sampler
) -> Iterator[tuple[bytes, int]]:
    """Yield the seed and the number of the rows drawn for an entry of the ledger, unless it is a segment."""
    profile, rows = sampler.model.profile, entry["rows"]
    for group in (each for each in groups if entry["owner"] in each.recipients and each.scheme in LABELS):
        secret, kind = group.secret, scheme_labelled(group.scheme)
        noise = _noise(
            secret, sampler, entry["owner"], kind, entry["strength"], rows, entry["seed"], entry["spared"]
        )
        layerings = (Layering(kind, profile, *used) for used in product((True, False), repeat=2))
        if any(
            entry["id"] == _job_id(secret, sampler, noise, rows, entry["target"], own) for own in layerings
        ):
            yield sampler.model.drawn_for(noise, rows, kind)


def _self_check(scheme: Scheme, mark: Mark, budget: Budget, table: pa.Table, model: Model) -> Margin:
    return check_release(table, model.profile, scheme, mark, budget)
