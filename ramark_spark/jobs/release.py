"""Releasing a table that carries one owner's mark.

The order of steps is what makes a crash harmless: check everything; enter the release in the ledger; write
shards that no table lists yet; trace them; commit; record the outcome. Each step can be repeated.
"""

from __future__ import annotations

import time
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from ramark_spark.engines.shards import SamplingJob
from ramark_spark.jobs.enrolment import Enrolment, reference_table
from ramark_spark.jobs.handover import refuse_inside_registry, untraceable, warn_of_other_owners
from ramark_spark.jobs.release_budget import release_budget
from ramark_spark.jobs.sampling_run import Sampler, already_exists, check_request, nothing_to_do
from ramark_spark.profile.keys import Secret
from ramark_spark.profile.mark import Mark
from ramark_spark.progress import notice
from ramark_spark.registry import Registry, ReleaseRecord
from ramark_spark.results import InheritedMark
from ramark_spark.schemes import scheme_labelled, scheme_named
from ramark_spark.tables import storage
from ramark_spark.tables.options import StorageOptions
from ramark_spark.tables.write.target import Earlier, Target
from ramark_spark.tracing.budget import Budget
from ramark_spark.tracing.scheme import Scheme
from ramark_spark.tracing.self_check import CHECK_ROWS, Margin, check_release, survival

if TYPE_CHECKING:
    from ramark_spark.generator.model import Model

_LIKE_ROWS = 2048


@dataclass(frozen=True)
class ReleaseResult:
    id: str
    """The release's entry in the ledger."""
    owner: str
    dataset: str
    dataset_id: str
    scheme: str
    strength: float
    rows: int
    rows_written: int
    """By this call: fewer than `rows` if it resumed, and none if the table held them already."""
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

    @property
    def margin(self) -> float:
        """How much of the score edits may take before the owner is no longer named."""
        return self.score - self.threshold

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {"margin": self.margin}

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
        return "\n".join(filter(None, [*lines, self.survival, self.advice]))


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
) -> ReleaseResult:
    """Sample `rows` rows that carry `owner`'s mark into the table `out`, and enter them in the ledger.

    The same call resumes an interrupted release, on either engine, and never writes its rows twice.

    Args:
        out: a Delta table, a "catalog:" name, or one file if its suffix names a format.
        scheme: "spread" or "sinusoid".
        strength: the guidance's alpha. A stronger mark survives more and distorts more. By default it is
            the one that `fit` found for the table; "strong" is 2.5 times that, and "extreme" 6 times.
        seed: another seed gives the same owner fresh rows.
        engine: "local" or "ray". The rows are the same.
        mode: "create", "append" or "overwrite".
        actors: how many Ray actors sample. By default, one for each GPU, or else for each CPU.
        require_traceable: refuse, and commit nothing, if the table would not be traced to its owner.
        skip_finished: under "create", accept a table that holds this very release instead of refusing it.
        spark: the session through which a "catalog:" registry or table is reached.
        device: "cpu", "cuda", or "auto" for GPUs where there are enough of them.
        where: a condition, such as "region = 'north' AND age >= 30", that all of the `rows` rows meet.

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
    target = Target(out, mode, storage_options, spark)
    opened = Registry.open(registry, secret=secret, storage_options=storage_options, spark=spark)
    refuse_inside_registry(target, opened, spark)
    owner = opened.resolve_owner(owner)
    sampler = Sampler(model, storage_options, engine, actors, device, where)
    fitted = sampler.model
    keyed = opened.secret_for(fitted.dataset_id)
    history = [entry for entry in opened.ledger().to_pylist() if entry["target"] == target.uri]

    def planned(kind: Scheme) -> tuple[Scheme, Mark, SamplingJob]:
        mark = kind.mark(fitted.profile, keyed, fitted.dataset_id, owner, strength)
        mark = replace(mark, rows=int(rows))
        return kind, mark, _job(keyed, sampler, owner, kind.label, mark, int(rows), int(seed), target)

    kind, mark, job = planned(kind)
    if kind.label != scheme and mode != "overwrite":
        # The same call may have been made under the scheme's first label. Its rows are not written twice.
        first, known = planned(scheme_labelled(scheme)), {entry["id"] for entry in history}
        if job.id not in known and first[2].id in known and target.exists():
            kind, mark, job = first

    finished = next((e for e in history if e["id"] == job.id and e["status"] == "released"), None)
    started_before = any(entry["id"] == job.id for entry in history)
    earlier: Earlier = "committed" if finished else "unsure" if started_before else "none"
    must_be_new = finished is not None and mode == "create" and not skip_finished
    target.check(fitted.schema, job.id, rows=job.plan.rows, earlier="none" if must_be_new else earlier)
    committed = target.committed(job.id)
    if committed and must_be_new:
        raise already_exists(target.name)
    warn_of_other_owners(target, {entry["owner"] for entry in history} - {owner})
    enrolment = Enrolment.of(opened, fitted.dataset_id, fitted.name, partial(reference_table, fitted.profile))

    if committed and finished:
        notice(nothing_to_do(target.name))
        margin = Margin(finished["score"], finished["threshold"], finished["traceable"], None)
        if require_traceable and not margin.traceable:
            raise untraceable(margin, target)
        version, written = finished["version"], 0
    else:
        record = ReleaseRecord(
            job.id, fitted.dataset_id, owner, kind.label, mark.strength, int(rows), int(seed), target.uri,
            engine,
        )  # fmt: skip
        with sampler.start(job) as run:
            enrolment.enter(record, fitted.profile.to_bytes)
            budget = release_budget(
                opened, record, lambda: fitted.sample(0, _LIKE_ROWS, seed=b"like a release")
            )
            if not committed:
                # A refusal should not wait for rows that the check does not read.
                run.write(CHECK_ROWS if require_traceable else None)
            margin = run.inspect(partial(_self_check, kind, mark, budget), CHECK_ROWS)
            if not committed:
                if require_traceable and not margin.traceable:
                    target.discard(job.id)
                    raise untraceable(margin, target)
                run.write()
            version, written = run.commit(fitted.schema)
        opened.finish_release(
            job.id,
            version=version,
            score=margin.score,
            threshold=margin.threshold,
            traceable=margin.traceable,
        )
    if not margin.traceable:
        notice(f"A leak of {target.name} would not be traced to {owner}. Do not hand it out as it is.")

    return ReleaseResult(
        id=job.id,
        owner=owner,
        dataset=fitted.name,
        dataset_id=fitted.dataset_id,
        scheme=scheme,
        strength=mark.strength,
        rows=job.plan.rows,
        rows_written=written,
        seed=int(seed),
        table=target.name,
        format=target.format,
        version=version,
        engine=engine,
        rows_checked=min(job.plan.rows, CHECK_ROWS),
        score=margin.score,
        threshold=margin.threshold,
        traceable=margin.traceable,
        advice=margin.advice,
        seconds=time.monotonic() - started,
        where=where,
        inherited=list(enrolment.inherited),
        # The forecasts are for rows like the reference's, which a segment's are not.
        survival=survival(
            margin, {} if where else kind.scores_after(fitted.profile, mark.strength, int(rows))
        ),
    )


def _job(
    secret: Secret, sampler: Sampler, owner: str, label: str, mark: Mark, rows: int, seed: int, target: Target
) -> SamplingJob:
    # Two tables from the same noise could be subtracted row by row, which would lay the mark bare; so
    # registries, owners, schemes and strengths each get their own. With the row count in it, a longer
    # release appended to a shorter one does not repeat its rows.
    labels = (sampler.model.dataset_id, owner, label, mark.strength.hex(), str(rows), str(seed))
    noise = secret.salted("noise", *labels, *sampler.segment_labels)
    plan = sampler.plan(rows)
    # The table's file names come from the id. Without the secret they say nothing about the owner.
    job_id = secret.derive("release", noise, str(plan.shard_rows), target.uri).hex()[:32]
    return SamplingJob(job_id, plan, target, noise, mark, sampler.segment)


def _self_check(scheme: Scheme, mark: Mark, budget: Budget, table: pa.Table, model: Model) -> Margin:
    return check_release(table, model.profile, scheme, mark, budget)
