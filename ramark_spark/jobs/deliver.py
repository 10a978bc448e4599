"""How marked tables reach their owners, for `release` and `mark` alike.

The order of steps makes a crash or a refusal harmless: check everything; enter the table in the ledger; write
shards that no table lists yet; commit; record the outcome. Each step can be repeated. The table is traced
before its commit: a copy even before it is entered, and a release once its first shards are written.
Where one job serves several owners, each step is taken for all of them before the next.
"""

from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, NamedTuple

import pyarrow as pa

from ramark_spark.errors import RamarkError
from ramark_spark.jobs.enrolment import Enrolment
from ramark_spark.jobs.trace.candidates import candidates, catalogue
from ramark_spark.printable import counted
from ramark_spark.profile.profile import Profile
from ramark_spark.progress import notice
from ramark_spark.registry import Registry, ReleaseRecord
from ramark_spark.registry.places import refuse_overlap
from ramark_spark.results import DIGITS, ENDS
from ramark_spark.tables.write.target import Earlier, Target
from ramark_spark.tracing.budget import Budget
from ramark_spark.tracing.matched import match_among
from ramark_spark.tracing.scheme import Scheme
from ramark_spark.tracing.self_check import FALSE_ALARM, Margin, rows_needed
from ramark_spark.tracing.views import in_memory

_LIKE_ROWS = 2048


class Delivered:
    """What the results of `release` and `mark` share."""

    score: float
    threshold: float
    layers: tuple[str, ...]
    rows_needed: int | None
    digits: bool

    @property
    def margin(self) -> float:
        """How much of the score edits may take before the owner is no longer named."""
        return self.score - self.threshold

    def to_dict(self: Any) -> dict[str, Any]:
        return asdict(self) | {"margin": self.margin}

    def _reach(self, predating: str | None) -> str:
        """Say how many rows name the owner. Where digits apply, `predating` says what may be older."""
        sentences = []
        if predating and DIGITS not in self.layers:
            absent = f"The table has no spare digits, or {predating} before they were used"
            cause = absent if self.digits else "The layer in the last digits was turned off"
            sentences.append(f"{cause}, so single rows carry no mark.")
        if self.rows_needed:
            sentences.append(f"It takes about {counted(self.rows_needed, 'unedited row')} to name the owner.")
        return " ".join(sentences)


@dataclass(frozen=True)
class Layering:
    """The layers of one copy's mark."""

    scheme: Scheme
    profile: Profile
    digits: bool
    ends: bool = True

    @property
    def names(self) -> tuple[str, ...]:
        is_used = {DIGITS: self.digits, ENDS: self.ends}
        return tuple(name for name in self.scheme.layers(self.profile) if is_used.get(name, True))

    @property
    def labels(self) -> tuple[str, ...]:
        """Return what is added to the labels of the job's id. That is nothing, unless a layer is left out."""
        return tuple(f"no {name}" for name in self.scheme.layers(self.profile) if name not in self.names)

    def account(self, margin: Margin, rows_checked: int) -> dict[str, Any]:
        """Return a result's fields. `rows_needed` rests on how the scores of layers grow with the rows."""
        bits = self.scheme.bits_a_row(self.profile) if self.digits else 0.0
        needed = rows_needed(margin, rows_checked, bits) if self.names else None
        return {"layers": self.names, "rows_needed": needed, "digits": self.digits}


@dataclass(frozen=True)
class Steps:
    """How one kind of table is made."""

    some_rows: Callable[[int], pa.Table]
    """So many rows like the table's own, which show what other data sets it resembles."""
    trace: Callable[[str, Budget], Margin]
    """This traces an owner's table."""
    commit: Callable[[Sequence[str]], Iterable[tuple[int | None, int]]]
    """This writes what these owners lack. After each commit it gives the Delta version and the new rows."""
    traces_shards: bool = False
    """Whether `trace` writes marked rows. The number of rows is then known beforehand."""
    budget: Budget | None = None
    """This is the tables' `budget_of`, if that is known already."""


@dataclass
class Delivery:
    """This delivers one owner's table. Call `check`, and then `deliver`, which alone changes anything."""

    registry: Registry
    owner: str
    target: Target
    require_traceable: bool
    skip_finished: bool
    spark: Any
    stands_alone: bool = True
    """This is False for a table that goes out beside a marked one, and need not be traceable itself."""

    def __post_init__(self) -> None:
        refuse_overlap(self.target.name, self.registry.name, self.spark)
        self.owner = self.registry.resolve_owner(self.owner)

    @cached_property
    def history(self) -> dict[str, dict[str, Any]]:
        """The ledger's entries for the target, by id."""
        entries = self.registry.releases().where(target=[self.target.uri])
        return {entry["id"]: entry for entry in entries.to_pylist()}

    def check(self, job_id: str, schema: pa.Schema, rows: int, exists: RamarkError) -> None:
        """Refuse a target that cannot take `rows` rows, or with `exists` one that holds them already."""
        target, entry = self.target, self.history.get(job_id)
        finished = entry if entry and entry["status"] == "released" else None
        earlier: Earlier = "committed" if finished else "unsure" if entry else "none"
        must_be_new = finished is not None and target.mode == "create" and not self.skip_finished
        target.check(schema, job_id, rows=rows, earlier="none" if must_be_new else earlier)
        self.committed = target.committed(job_id)
        self.finished = finished if self.committed else None
        if self.committed and must_be_new:
            raise exists
        # A Delta folder keeps overwritten and uncommitted files, and whoever gets the folder gets those too.
        others = {entry["owner"] for entry in self.history.values()} - {self.owner}
        if others and target.format == "delta" and target.exists():
            more = f" and {len(others) - 1:,} more" if len(others) > 1 else ""
            notice(
                f"{target.name} may also hold rows marked for {min(others)}{more}, and a leak of those would "
                "name them. Give each owner a table of their own."
            )

    def require(self, margin: Margin, discard: str | None = None) -> None:
        if self.require_traceable and not margin.traceable:
            if discard:
                self.target.discard(discard)
            raise RamarkError(
                f"Nothing was written to {self.target.name}: the release scores {margin.score:.1f}, and "
                f"{margin.threshold:.1f} is needed to name its owner. {margin.advice or ''}".strip()
            )


class Outcome(NamedTuple):
    margin: Margin
    written: int
    """These rows were written by this call."""
    fields: dict[str, Any]
    """These are the fields that the results of `release` and `mark` both have."""


def deliver(
    tables: Sequence[tuple[Delivery, ReleaseRecord]],
    enrolment: Enrolment,
    profile: Callable[[], bytes],
    start: AbstractContextManager[Steps],
    nothing_to_do: Callable[[str], str],
) -> list[Outcome]:
    """Deliver tables of one data set, each to another owner. `nothing_to_do` words a notice on a table."""
    margins: dict[str, Margin] = {}
    commits: dict[str, tuple[int | None, int]] = {}
    for delivery, record in tables:
        if done := delivery.finished:
            notice(nothing_to_do(delivery.target.name))
            margin = Margin(done["score"], done["threshold"], done["traceable"], None, done["lasting_score"])
            delivery.require(margin)
            margins[record.owner], commits[record.owner] = margin, (done["version"], 0)
    if due := [(delivery, record) for delivery, record in tables if not delivery.finished]:
        records = [record for _, record in due]
        with start as steps, ExitStack() as staged:
            if steps.traces_shards:
                enrolment.enter(records, profile)
            budget = steps.budget or budget_of(enrolment.registry, records, steps.some_rows)
            for delivery, record in due:
                margins[record.owner] = margin = steps.trace(record.owner, budget)
                if not (steps.traces_shards and delivery.committed):
                    delivery.require(margin, discard=record.id if steps.traces_shards else None)
            if not steps.traces_shards:
                for delivery, record in due:
                    staged.enter_context(delivery.target.staging(record.id, resumable=False))
                enrolment.enter(records, profile)
            for record, commit in zip(records, steps.commit([each.owner for each in records]), strict=True):
                margin, commits[record.owner] = margins[record.owner], commit
                enrolment.registry.finish_release(
                    record.id, version=commit[0], score=margin.score, threshold=margin.threshold,
                    traceable=margin.traceable, rows=None if steps.traces_shards else commit[1],
                    lasting_score=margin.lasting_score,
                )  # fmt: skip
    return [_outcome(d, record, enrolment, margins[d.owner], *commits[d.owner]) for d, record in tables]


def _outcome(
    delivery: Delivery,
    record: ReleaseRecord,
    enrolment: Enrolment,
    margin: Margin,
    version: int | None,
    written: int,
) -> Outcome:
    target = delivery.target
    if delivery.stands_alone and not margin.traceable:
        notice(f"A leak of {target.name} would not be traced to {record.owner}. Do not hand it out as it is.")
    return Outcome(margin, written, asdict(margin) | {
        "id": record.id, "owner": record.owner, "dataset_id": record.dataset, "engine": record.engine,
        "table": target.name, "format": target.format, "version": version,
        "inherited": list(enrolment.inherited),
    })  # fmt: skip


def budget_of(
    registry: Registry, records: Sequence[ReleaseRecord], some_rows: Callable[[int], pa.Table]
) -> Budget:
    """The share of the false-alarm rate that a trace of any of the tables will have, once all are entered."""
    dataset, scheme, owners = records[0].dataset, records[0].scheme, registry.owner_names()
    own = [key_set for each in candidates(registry, owners, dataset) for key_set in each.key_sets]
    groups = [group for each in registry.datasets() if each.id == dataset for group in each.groups]
    secret = registry.secret_for(dataset)
    current = [i for i in groups if (i.scheme, i.secret.value) == (scheme, secret.value)]
    count, datasets = len(own) + (not current), catalogue(registry, owners)
    if datasets.size > bool(own):
        related, _ = match_among(in_memory(some_rows(_LIKE_ROWS)), datasets)
        count += sum(len(other.key_sets) for other, _ in related if other.id != dataset)
    given = {record.owner for record in records}.union(*(group.recipients for group in current))
    recipients = tuple(place for place, owner in enumerate(owners) if owner in given)
    return Budget(FALSE_ALARM, len(owners), recipients, count)
