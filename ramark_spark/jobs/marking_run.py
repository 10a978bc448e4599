"""One survey of a table, and the copies that its owners get from it."""

import time
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import asdict, replace
from functools import cache, cached_property, lru_cache, partial
from typing import Any

from threadpoolctl import threadpool_limits

from ramark_spark.copies.columns import personal_columns
from ramark_spark.copies.cost import Cost
from ramark_spark.copies.lineage import Lineage
from ramark_spark.copies.method import Marker, Preview
from ramark_spark.copies.settings import Settings
from ramark_spark.copies.survey import Survey
from ramark_spark.errors import OutputExistsError
from ramark_spark.jobs.copier import Copier, Copy
from ramark_spark.jobs.deliver import Delivery, Layering, Outcome, Steps, deliver
from ramark_spark.jobs.enrolment import Enrolment
from ramark_spark.jobs.mark_result import MarkResult
from ramark_spark.profile.embedding import Embedding
from ramark_spark.profile.mark import Mark
from ramark_spark.profile.profile import Profile
from ramark_spark.progress import notice
from ramark_spark.registry import Registry, ReleaseRecord
from ramark_spark.schemes import scheme_labelled
from ramark_spark.schemes.spread.layers import with_layers
from ramark_spark.tables.write.target import Target
from ramark_spark.tracing.budget import Budget
from ramark_spark.tracing.self_check import Margin, check_release


class MarkingRun:
    """A run reads the table when it is made. Only `deliver` writes."""

    def __init__(
        self, registry: Registry, copier: Copier, settings: Settings, name: str, engine: str, digits: bool
    ) -> None:
        self._copier, self._settings, self._engine, original = copier, settings, engine, copier.original
        self._salt = registry.secret.derive("rows")
        self._survey = survey = Survey.of(original, self._salt)
        self._way, self._scheme = settings.method_for(survey), scheme_labelled(settings.method)
        known = {each.id: each for each in registry.datasets()}
        identity = (settings.method, str(survey.rows), str(survey.digest), *self._way.labels)
        dataset = registry.secret.derive("table", *identity).hex()[:16]
        self._forgotten: set[str] = set()
        while dataset in known and known[dataset].forgotten:  # The same rows then make a new data set.
            self._forgotten.add(dataset)
            dataset = registry.secret.derive("table", dataset).hex()[:16]
        whole = None if survey.is_whole else (original, survey.rows)
        self._enrolment = Enrolment.of(registry, dataset, name, lambda: survey.sample, whole)
        if dataset in known:
            self._profile = Profile.from_bytes(registry.profile_bytes(dataset))
        else:
            reserves = self._enrolment.reserves
            lineage = Lineage(reserves, original, self._salt) if reserves else None
            self._profile = self._way.profile(with_layers, lineage)
        self._keyed = registry.secret_for(dataset)
        self._layering = Layering(self._scheme, self._profile, digits)
        self._marker = cache(self._new_marker)
        self._preview = lru_cache(1)(self._new_preview)  # Each is as large as the sample.
        self._accounts: dict[str, dict[str, Any]] = {}
        """By owner, the fields of the result that are known before the copy is written."""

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
            written = copier.write(self._way, self._settings.size, copies, self._salt)
            for (job_id, target, _), shards in zip(copies, written, strict=True):
                yield target.commit(job_id, shards, copier.schema).version, sum(each.rows for each in shards)

        steps = Steps(lambda rows: self._preview(deliveries[-1].owner).copy[:rows], self._trace, commit)
        outcomes = deliver(
            tables, self._enrolment, self._profile.to_bytes, nullcontext(steps),
            "{} already holds this copy, so no row was written.".format,
        )  # fmt: skip
        return [self._result(*each, started) for each in zip(deliveries, outcomes, strict=True)]

    def _material(self, owner: str) -> bytes:
        return self._scheme.keys(self._profile, self._keyed, self._enrolment.id, [owner]).fetch([0]).tobytes()

    def _embedding(self, owner: str) -> Embedding:
        embedding = self._scheme.embedding(
            self._profile, self._material(owner), self._profile.default_strength
        )
        return embedding if self._layering.digits else replace(embedding, exchanges=())

    def _new_marker(self, owner: str, size: float) -> Marker:
        return self._way.marker(self._profile, self._embedding(owner), size)

    def _new_preview(self, owner: str) -> Preview:
        marker = self._marker(owner, self._settings.size)
        return Preview.of(self._survey, self._profile, self._embedding(owner), marker)

    def _plan(self, delivery: Delivery) -> ReleaseRecord:
        """Check that the owner's table can take the copy, and return the copy's entry for the ledger."""
        owner, target, way, size = delivery.owner, delivery.target, self._way, self._settings.size
        dataset, survey, account = self._enrolment.id, self._survey, way.account(self._profile, size)
        labels = (dataset, owner, size.hex(), target.uri, *way.copy_labels, *self._layering.labels)
        job_id = self._keyed.salted("copy", *labels).hex()[:32]
        had_them = any(entry["dataset"] in self._forgotten for entry in delivery.history.values())
        if had_them and target.mode == "append" and target.exists():
            raise OutputExistsError(
                f"{target.name} was given these rows before their data set was forgotten, and would hold "
                "them twice. Overwrite it, or write a new table."
            )
        dropped = self._copier.lay_out(target, moved=account.get("tolerances", ()))
        delivery.check(job_id, self._copier.schema, way.fewest_rows(size), _exists(target))
        preview = self._preview(owner)
        cost = asdict(Cost.of(survey.sample, preview.copy))
        self._accounts[owner] = account | cost | {"dropped": dropped, "rows_checked": len(preview.checked)}
        expected = round(survey.rows * len(preview.copy) / len(survey.sample))
        return ReleaseRecord(
            job_id, dataset, owner, self._settings.method, preview.strength, expected, 0, target.uri,
            self._engine, self._layering.names,
        )  # fmt: skip

    def _trace(self, owner: str, budget: Budget) -> Margin:
        profile, preview, marker = (
            self._profile,
            self._preview(owner),
            self._marker(owner, self._settings.size),
        )
        checked = self._copier.as_written(self._survey, preview, marker, self._salt, profile.names)
        mark = Mark(self._scheme, self._material(owner), preview.strength)
        with threadpool_limits(1, "blas"):  # on busy cores, its threads mostly wait for each other
            margin = check_release(checked, profile, self._scheme, mark, budget)
        if not margin.advice:
            return margin
        return replace(
            margin, advice=f"{margin.advice} {self._settings.remedy(self._way, len(profile.names))}"
        )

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
            source_version=original.version,
            source_rows=survey.rows,
            rows=rows,
            rows_withheld=survey.rows - rows,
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
