"""What a suspect model may have been trained on: a model's releases, or the withheld copies of a table."""

import os
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ramark_spark.copies.survey import Survey
from ramark_spark.errors import RamarkError, TableError
from ramark_spark.jobs.marking.copier import open_original
from ramark_spark.jobs.release import noise_of
from ramark_spark.jobs.sampling_run import Sampler
from ramark_spark.jobs.trace.candidates import candidates
from ramark_spark.jobs.trace.suspects import needs_spark
from ramark_spark.printable import counted, listed
from ramark_spark.probing.disclosure import disclosed
from ramark_spark.probing.questions import Notes, Questions
from ramark_spark.probing.twins import FOR_A_RECIPIENT, Noise, Twins, score_of
from ramark_spark.probing.withheld import OF_A_TABLE, Withheld, questions_about, rows_asked
from ramark_spark.profile.cells import Floats
from ramark_spark.profile.profile import name_hashes
from ramark_spark.progress import notice, progress
from ramark_spark.registry import Registry
from ramark_spark.results import DIGITS
from ramark_spark.schemes.spread.layers.layer import Weights
from ramark_spark.schemes.spread.score import decided, score_alone
from ramark_spark.tables import storage
from ramark_spark.tables.options import ReadOptions
from ramark_spark.tracing.budget import Budget
from ramark_spark.tracing.candidate import Candidate, Heir
from ramark_spark.tracing.scheme import Decision

MOST_QUESTIONS = 2_000_000
_LATEST = 3
"""A model is asked about so many of each recipient's releases."""

Test = tuple[Candidate, str, Budget, Decision]
"""These are a data set, the name of a scheme, and what the answers show of its keys."""


class Source(ABC):
    name: str
    key: bytes
    """This seals the ids of the questions."""
    real_rows: bool
    hidden: Sequence[str] = ()
    """The questions leave these columns empty."""

    def __init__(self, registry: Registry, target: str) -> None:
        self.registry, self.target, self.owners = registry, target, registry.owner_names()

    @abstractmethod
    def questions(self, rows: int | None, owners: Collection[str], include: Collection[str]) -> Questions: ...

    @abstractmethod
    def tests(self, notes: Notes, fits: Floats, false_alarm: float) -> Iterator[Test]: ...


def open_source(source: Any, registry: Registry, target: str, options: ReadOptions, spark: Any) -> Source:
    if not isinstance(target, str):
        raise RamarkError(f"target (--target) takes the name of a column, not {target!r}.")
    if _is_model(source, options):
        return _Releases(registry, target, Sampler(source, options.storage_options, "local", None, "auto"))
    return _Copies(registry, target, source, options, spark)


class _Releases(Source):
    real_rows = False

    def __init__(self, registry: Registry, target: str, sampler: Sampler) -> None:
        super().__init__(registry, target)
        self._sampler, model = sampler, sampler.model
        self.name, self.key = model.name, registry.secret.derive("questions", model.dataset_id, target)
        self._candidate = next(candidates(registry, self.owners, model.dataset_id), None)
        if self._candidate is None:
            registry.require_whole()
            raise RamarkError(
                f"{registry.name} has no release of the model {model.name}, or has forgotten it."
            )
        self._ledger = registry.releases()
        self._entries = self._ledger.where(dataset=[model.dataset_id]).to_pylist()

    def questions(self, rows: int | None, owners: Collection[str], include: Collection[str]) -> Questions:
        rows, noises = (
            rows or FOR_A_RECIPIENT,
            self._noises({self.registry.resolve_owner(o, allow_retired=True) for o in owners}),
        )
        if rows * len(noises) > MOST_QUESTIONS:
            raise RamarkError(
                f"{counted(len(noises), 'recipient')} would need over {MOST_QUESTIONS:,} questions. Name the "
                "suspects with owners (--owner), or give fewer rows (--rows)."
            )
        twins, parts = Twins(self._sampler.model, self.target), []
        with progress("Drawing questions", len(noises), "recipients") as advance:
            for own in noises.values():
                parts += [twins.questions(noise, rows // len(own)) for noise in own]
                advance(1)
        return Questions.joined(parts)

    def _noises(self, owners: Collection[str]) -> dict[str, list[Noise]]:
        (dataset,) = (each for each in self.registry.datasets() if each.id == self._sampler.model.dataset_id)
        found: dict[str, dict[bytes, Noise]] = {}
        wanted = [entry for entry in self._entries if entry["owner"] in owners or not owners]
        for entry in wanted:
            for seed, rows in noise_of(entry, dataset.groups, self._sampler):
                own = found.setdefault(entry["owner"], {})
                own.setdefault(seed, Noise(_number(entry), seed, rows))
        if lacking := sorted({*owners, *(entry["owner"] for entry in wanted)} - found.keys()):
            cause = f"{listed(lacking)} got no release of {self.name}, or only segments (--where)"
            if not found:
                raise RamarkError(f"There is nothing to ask: {cause}.")
            notice(f"Not every owner is asked about: {cause}.")
        return {owner: list(own.values())[-_LATEST:] for owner, own in found.items()}

    def tests(self, notes: Notes, fits: Floats, false_alarm: float) -> Iterator[Test]:
        assert self._candidate is not None
        candidate = replace(
            self._candidate, heirs=[*self._candidate.heirs, *self._unseen_heirs(self._candidate)]
        )
        answered = set(np.unique(notes["release"]).tolist())
        entries = [entry for entry in self._entries if _number(entry) in answered]
        schemes, places = (
            dict.fromkeys(e["scheme"] for e in entries),
            {o: i for i, o in enumerate(self.owners)},
        )
        for scheme in schemes:
            releases: dict[int, list[int]] = {}
            for entry in (each for each in entries if each["scheme"] == scheme and each["owner"] in places):
                releases.setdefault(places[entry["owner"]], []).append(_number(entry))
            # A model may have been trained on any one release, or on all of them.
            views = {i: [*([each] for each in own), own][: 2 * len(own) - 1] for i, own in releases.items()}
            by_view = np.full((max(map(len, views.values()), default=1), len(self.owners)), -np.inf)
            for place, own in views.items():
                for view, numbers in enumerate(own):
                    is_own = np.isin(notes["release"], np.array(numbers, np.uint64))
                    by_view[view, place] = score_of(notes[is_own], fits[is_own])
            given = sorted({places[entry["owner"]] for entry in self._entries if entry["owner"] in places})
            budget = Budget(false_alarm, len(self.owners), tuple(given), len(schemes))
            yield candidate, scheme, budget, decided(by_view, budget)

    def _unseen_heirs(self, candidate: Candidate) -> Iterator[Heir]:
        """Yield the tables that were marked later for others, and could hold a faint release unnoticed.

        A model shows the rows that it saw whatever their mark, while `mark` finds returned rows only by that.
        """
        columns = name_hashes(candidate.profile.names)
        faint = [
            entry
            for entry in self._entries
            if not entry["traceable"] or DIGITS not in (entry["layers"] or ())
        ]
        for later in candidates(self.registry, self.owners) if faint else ():
            own = later.profile.source_columns | name_hashes(later.profile.names)
            copies = self._ledger.where(dataset=[later.id]).select(["owner", "started_at"]).to_pylist()
            for entry in faint if later.gives_source_rows and 2 * len(columns & own) > len(columns) else ():
                if any(
                    c["owner"] != entry["owner"] and c["started_at"] >= entry["started_at"] for c in copies
                ):
                    yield Heir(later.id, later.name, entry["owner"], entry["scheme"])


class _Copies(Source):
    real_rows = True

    def __init__(self, registry: Registry, target: str, table: Any, options: ReadOptions, spark: Any) -> None:
        super().__init__(registry, target)
        original = open_original(table, options, "spark" if needs_spark(table) else "local", spark)
        self.name, self._original = original.name, original
        self.key = registry.secret.derive("questions", "", target)
        self._survey = Survey.of(original, registry.secret.derive("rows"))
        withheld = (c for c in candidates(registry, self.owners) if c.has_reserve and not c.profile.leader)
        self._datasets = [(c, own) for c in withheld if (own := Withheld.of(c.profile, self._survey))]
        if not self._datasets:
            registry.require_whole()
            raise TableError(
                f"{self.name} is the source of no withheld copy in {registry.name}. Give the table that was "
                "marked, and not a copy of it, or the model that was released from. A model of a nudged "
                "copy cannot be traced."
            )

    def questions(self, rows: int | None, owners: Collection[str], include: Collection[str]) -> Questions:
        if owners:
            raise RamarkError(
                "The same questions serve all owners of a withheld table, so leave out owners (--owner)."
            )
        asked = questions_about(
            self._survey, [own for _, own in self._datasets], self.target, rows or OF_A_TABLE
        )
        marked = {name for candidate, _ in self._datasets for name in candidate.profile.names}
        if unknown := [name for name in include if name not in asked.rows.column_names]:
            raise TableError(
                f"include (--include) names {unknown[0]!r}, and the questions have no such column."
            )
        self.hidden = [name for name in asked.rows.column_names if name not in {*marked, *include}]
        return Questions(disclosed(asked.rows, self._original, marked, include), asked.notes)

    def weights(self, notes: Notes, fits: Floats) -> list[tuple[Candidate, Weights]]:
        rows, is_here = rows_asked(notes, self._survey)
        if not is_here.all():
            cause = f"{self.name} lacks {counted(int(np.sum(~is_here)), 'row')} that the questions were about"
            if is_here.mean() < 0.5:
                raise TableError(f"{cause}. Give the version of it that was probed.")
            notice(f"{cause}, so those answers are left out.")
        return [(candidate, own.weights(rows[is_here], fits[is_here])) for candidate, own in self._datasets]

    def tests(self, notes: Notes, fits: Floats, false_alarm: float) -> Iterator[Test]:
        count = sum(len(candidate.key_sets) for candidate, _ in self._datasets)
        for candidate, weights in self.weights(notes, fits):
            for key_set in (each for each in candidate.key_sets if each.scheme.has_reserve):
                budget = Budget(false_alarm, key_set.keys.count, key_set.recipients, count)
                yield candidate, key_set.scheme.name, budget, score_alone(weights, key_set.keys, budget)


def _number(entry: dict[str, Any]) -> int:
    return int(entry["id"][:15], 16) + 1


def _is_model(source: Any, options: ReadOptions) -> bool:
    """Say whether a file starts as our own do: with the length of a header, and then that header."""
    if isinstance(source, str | os.PathLike) and not needs_spark(source):
        with suppress(RamarkError, OSError), storage.open_file(source, options.storage_options) as file:
            return bool(file.read(10)[5:] == b'\0\0\0{"')
    return False
