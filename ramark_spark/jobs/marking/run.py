"""One survey of a table, and the copies that its owners get from it."""

import time
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import asdict, replace
from functools import cache, cached_property, lru_cache, partial
from typing import Any

import pyarrow as pa
from threadpoolctl import threadpool_limits

from ramark_spark.copies.columns import personal_columns
from ramark_spark.copies.method import Preview
from ramark_spark.errors import OutputExistsError
from ramark_spark.jobs.deliver import Delivery, Layering, Outcome, Steps, deliver
from ramark_spark.jobs.marking.choice import Choice
from ramark_spark.jobs.marking.copier import Copier, Copy
from ramark_spark.jobs.marking.dataset import MarkedDataset
from ramark_spark.jobs.marking.result import MarkResult
from ramark_spark.jobs.marking.updates import Merged
from ramark_spark.profile.mark import Mark
from ramark_spark.progress import notice
from ramark_spark.registry import ReleaseRecord
from ramark_spark.tables.write.target import Shard, Target
from ramark_spark.tracing.budget import Budget
from ramark_spark.tracing.self_check import Margin, check_release


class MarkingRun:
    """A run plans the copies of one source. Only `deliver` writes."""

    def __init__(self, choice: Choice, copier: Copier, engine: str) -> None:
        self._copier, self._settings, self._engine = copier, choice.settings, engine
        self._survey, self._forgotten = choice.survey, choice.forgotten
        self._totals, self._update, self._secret = choice.totals, choice.update, choice.registry.secret
        self._salt, self._dataset = choice.registry.secret.derive("rows"), choice.dataset()
        self._keying, self._profile = self._dataset.keying, self._dataset.profile
        self._way = self._dataset.way
        self._enrolment, self._scheme = self._keying.enrolment, self._keying.scheme
        self._layering = Layering(self._scheme, self._profile, choice.digits)
        self._marker = cache(self._dataset.marker)
        self._strength = cache(self._new_strength)
        self._preview = lru_cache(1)(self._new_preview)  # Each is as large as the sample.
        self._pooled = lru_cache(1)(self._dataset.pooled)
        self._accounts: dict[str, dict[str, Any]] = {}
        """By owner, the fields of the result that are known before the copy is written."""

    @property
    def dataset(self) -> MarkedDataset:
        return self._dataset

    def deliver(
        self, deliveries: Sequence[Delivery], *, must_be_new: bool, started: float
    ) -> list[MarkResult]:
        copier, tables = self._copier, [(each, self._plan(each)) for each in deliveries]
        if must_be_new and all(each.finished for each in deliveries):
            raise _exists(deliveries[0].target)
        for conversion in copier.conversions:
            notice(conversion)
        planned = {record.owner: (record.id, delivery.target) for delivery, record in tables}

        def commit(owners: Sequence[str]) -> Iterator[tuple[int | None, int]]:
            copies = [Copy(*planned[owner], partial(self._marker, owner)) for owner in owners]
            size = self._settings.size
            written = copier.write(self._survey, size, self._dataset.fewest_rows(size), copies, self._salt)
            for owner, shards in zip(owners, written, strict=True):
                yield self._commit(owner, *planned[owner], shards)

        steps = Steps(lambda rows: self._preview(deliveries[-1].owner).copy[:rows], self._trace, commit)
        outcomes = deliver(
            tables, self._enrolment, self._dataset.stored, nullcontext(steps),
            "{} already holds this copy, so no row was written.".format,
        )  # fmt: skip
        return [self._result(*each, started) for each in zip(deliveries, outcomes, strict=True)]

    def _commit(self, owner: str, job_id: str, target: Target, shards: list[Shard]) -> tuple[int | None, int]:
        """Return the table's new version, and the rows of the copy."""
        copier, note = self._copier, None
        if target.mode != "merge":
            return target.commit(job_id, shards, copier.schema).version, sum(each.rows for each in shards)
        if self._profile.history and copier.table_id and copier.version is not None:
            merged = Merged(self._enrolment.id, copier.table_id, copier.version, *self._totals)
            note = merged.note(self._secret, owner, self._settings.size)
        increment = self._update.increment(owner) if self._update else None
        version, _, rows = target.merge(job_id, shards, copier.schema, origin=note, increment=increment)
        return version, rows

    def _new_preview(self, owner: str) -> Preview:
        return Preview.of(self._survey, self._marker(owner, self._settings.size))

    def _new_strength(self, owner: str) -> float:
        embedding = self._keying.embedding(self._profile, owner)
        return self._preview(owner).strength(self._way.survey, self._profile, embedding)

    def _plan(self, delivery: Delivery) -> ReleaseRecord:
        """Check that the owner's table can take the copy, and return the copy's entry for the ledger."""
        owner, target, way, size = delivery.owner, delivery.target, self._way, self._settings.size
        dataset, survey, account = self._enrolment.id, self._survey, way.account(self._profile, size)
        labels = (dataset, owner, size.hex(), target.uri, *way.copy_labels, *self._layering.labels)
        job_id = self._keying.secret.salted("copy", *labels, *self._dataset.labels).hex()[:32]
        had_them = any(entry["dataset"] in self._forgotten for entry in delivery.history.values())
        if had_them and target.mode == "append" and target.exists():
            raise OutputExistsError(
                f"{target.name} was given these rows before their data set was forgotten, and would hold "
                "them twice. Overwrite it, or write a new table."
            )
        dropped = self._copier.lay_out(target, moved=account.get("tolerances", ()))
        delivery.check(job_id, self._copier.schema, self._dataset.fewest_rows(size), _exists(target))
        preview = self._preview(owner)
        cost = asdict(preview.cost(survey))
        checked, strength = self._pooled(owner) or (preview.checked, self._strength(owner))
        account |= {
            "dropped": dropped,
            "rows_checked": len(checked),
            "pooled": checked is not preview.checked,
        }
        self._accounts[owner] = account | cost | self._dataset.result_fields()
        expected = round(self._totals[0] * len(preview.copy) / len(survey.sample))
        return ReleaseRecord(
            job_id, dataset, owner, self._settings.method, strength, expected, 0, target.uri,
            self._engine, self._layering.names, source_version=self._copier.version,
            **self._dataset.ledger_fields(owner),
        )  # fmt: skip

    def _trace(self, owner: str, budget: Budget) -> Margin:
        profile = self._profile
        checked, strength = self._pooled(owner) or self._as_written(owner)
        mark = Mark(self._scheme, self._keying.material(profile, owner), strength)
        with threadpool_limits(1, "blas"):  # on busy cores, its threads mostly wait for each other
            margin = check_release(checked, profile, self._scheme, mark, budget)
        if not margin.advice:
            return margin
        return replace(
            margin, advice=f"{margin.advice} {self._settings.remedy(self._way, len(profile.names))}"
        )

    def _as_written(self, owner: str) -> tuple[pa.Table, float]:
        preview, marker = self._preview(owner), self._marker(owner, self._settings.size)
        names = [name for name in self._profile.names if name in self._survey.sample.column_names]
        rows = self._copier.as_written(self._survey, preview, marker, self._salt, names)
        return rows, self._strength(owner)

    def _result(self, delivery: Delivery, outcome: Outcome, started: float) -> MarkResult:
        survey, original, account = self._survey, self._copier.original, self._accounts[delivery.owner]
        rows = delivery.finished["rows"] if delivery.finished else outcome.written
        return MarkResult(
            **outcome.fields,
            **self._layering.account(outcome.margin, account["rows_checked"]),
            **account,
            dataset=self._enrolment.name,
            method=self._settings.method,
            source=original.name,
            source_version=self._copier.version,
            source_rows=self._totals[0],
            rows=rows,
            rows_withheld=self._totals[0] - rows,
            marked_columns=self._profile.names,
            rows_compared=len(survey.sample),
            seconds=time.monotonic() - started,
            conversions=self._copier.conversions,
            personal_columns=list(self._personal),
            key_column=self._profile.key_column,
        )

    @cached_property
    def _personal(self) -> list[str]:
        return personal_columns(self._survey)


def _exists(target: Target) -> OutputExistsError:
    return OutputExistsError(f"{target.name} already exists, and holds this very copy.")
