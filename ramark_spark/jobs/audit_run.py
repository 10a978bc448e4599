"""An audit's steps, for a model or for a table: making copies, attacking them and scoring them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from statistics import mean
from typing import Any

import numpy as np
import pyarrow as pa

from ramark_spark.auditing import attacks
from ramark_spark.auditing.budget import try_strengths
from ramark_spark.auditing.comparison import comparable, modelled_columns
from ramark_spark.auditing.copies import CopyRehearsal
from ramark_spark.auditing.privacy import Privacy, measure_privacy
from ramark_spark.auditing.rehearsal import Rehearsal
from ramark_spark.auditing.result import Survival, Utility
from ramark_spark.auditing.utility import METRICS, ml_efficiency, task_of
from ramark_spark.columns import Encoding
from ramark_spark.copies.settings import RANGES, Settings
from ramark_spark.copies.survey import flattened
from ramark_spark.errors import RamarkError
from ramark_spark.generator.fitting import fit_model
from ramark_spark.generator.model import Model
from ramark_spark.probing.guess import Guesser, Taught
from ramark_spark.profile.keys import Secret
from ramark_spark.progress import progress
from ramark_spark.rules import RuledEncoding
from ramark_spark.schemes import scheme_named
from ramark_spark.tables import storage
from ramark_spark.tables.options import ReadOptions
from ramark_spark.tables.source import open_table
from ramark_spark.tracing.scheme import STRONGEST, Decision

FEWEST_ROWS = 50
MOST_DEFAULT_ROWS = 50_000
MOST_REAL_ROWS = 200_000
EDITS = ("none", "few_rows:10", *attacks.COMMON_EDITS, "clip:0.05", "units", "pool:3")


@dataclass(frozen=True)
class Trial:
    owners: int
    recipients: int
    false_alarm: float
    seed: int

    @property
    def secret(self) -> Secret:
        """Derive a secret from the seed, so that the audit repeats. Its rows never leave this process."""
        return Secret(f"ramark audit {self.seed}".encode())


class Audit(ABC):
    name: str
    dataset_id: str
    strength: float
    private: pa.Table
    holdout: pa.Table | None
    _target: str | None
    _rows: int
    _columns: dict[str, bool]
    _edits: tuple[str, ...] = EDITS
    _strongest = STRONGEST
    _lacks = "The model learned no column"

    def __init__(self, trial: Trial) -> None:
        self._seed, self._false_alarm = trial.seed, trial.false_alarm
        self.notes: list[str] = []

    @abstractmethod
    def release(self, owner: int, strength: float | None = None) -> pa.Table: ...

    @abstractmethod
    def unmarked(self, label: int | str, rows: int | None = None) -> pa.Table: ...

    @abstractmethod
    def privacy(self, released: pa.Table) -> Privacy | None: ...

    @abstractmethod
    def _decide(self, suspect: pa.Table) -> Decision: ...

    @abstractmethod
    def _trace_model(self, suspect: Taught) -> Decision | None: ...

    def view(self, table: pa.Table) -> pa.Table:
        return comparable(table, self._columns, "the model's output")

    def edits(self, leak: pa.Table) -> Iterator[Survival]:
        means = attacks.Means(lambda rows: self.unmarked("dilution", rows), self.release)
        idle = []
        with progress("edits", len(self._edits), "edits") as advance:
            for attack in self._edits:
                try:
                    edited = attacks.apply(attack, leak, means, self._seed)
                except RamarkError:  # a row filter, on a table without numbers
                    edited = leak
                if attack == "none" or not edited.equals(leak):
                    yield self._trace(attack, attacks.title(attack), edited)
                else:
                    idle.append(attacks.title(attack).lower())
                advance(1)
        if idle:
            self.notes.append(f"Left out, because they change nothing in this table: {'; '.join(idle)}.")

    def retraining(self, leak: pa.Table, steps: int | None) -> list[Survival]:
        roles = {name: "category" for name, numeric in self._columns.items() if not numeric}
        try:
            stolen = leak.select(list(self._columns))
            encoding = RuledEncoding.fit(stolen, Encoding.fit(stolen, roles=roles))
            thief = Model.from_bytes(
                fit_model(stolen, encoding, name="copy", seed=self._seed + 1, steps=steps)
            )
        except RamarkError as error:
            self.notes.append(f"No model could be retrained on {self._rows:,} released rows: {error}")
            return []
        copy = thief.sample(0, self._rows, seed=self._noise("retrained"))
        survival = self._trace("retrain", "A diffusion model retrained on the leak", copy)
        return [replace(survival, utility=self._score(copy) if self._target is not None else None)]

    def trained_model(self, leak: pa.Table) -> list[Survival]:
        """Train boosted trees to predict the target from the leak, and trace them by their answers."""
        if self._target is None:
            return []
        try:
            outcome = self._trace_model(
                Guesser.of(leak, self._target, list(self._columns)).taught_by(leak, {})
            )
        except RamarkError as error:
            self.notes.append(f"No predictor was traced: {error}")
            return []
        title = "Boosted trees trained on it, by their answers"
        return [self._survival("model", title, len(leak), outcome)] if outcome else []

    def utility(self, budget: float, trials: int) -> Utility | None:
        if self._target is None:
            return None
        with progress("utility", None, "fits") as advance:

            def scores(strength: float | None) -> list[float]:
                tables = (self.release(i, strength) if strength else self.unmarked(i) for i in range(trials))
                measured = [self._score(table) for table in tables]
                advance(trials)
                return measured

            unmarked = scores(None)
            tried = try_strengths(scores, unmarked, self.strength, budget, self._strongest)
        train, test = self._train_and_test()
        result = Utility(
            target=self._target,
            metric=METRICS[task_of(test, self._target)],
            budget=budget,
            trials=trials,
            real=ml_efficiency(train, test, self._target, seed=self._seed),
            unmarked=mean(unmarked),
            marked=next(trial.utility for trial in tried if trial.strength == self.strength),
            strengths=tried,
            strongest_within_budget=max((t.strength for t in tried if t.within_budget), default=None),
        )
        if any(t.loss_error is None or abs(t.loss - budget) < 2 * t.loss_error for t in tried):
            self.notes.append(
                "A loss is within its noise of the budget. More trials would settle which side it is on."
            )
        if result.metric == METRICS["regression"] and result.unmarked < 0.1:
            self.notes.append(
                f"{self._target!r} can hardly be predicted, so the budget holds the mark back little."
            )
        return result

    def _real_rows(self, table: Any, what: str, options: ReadOptions) -> tuple[pa.Table, int]:
        sample, total = open_table(table, options).sample(MOST_REAL_ROWS, self._seed)
        if total < FEWEST_ROWS:
            raise RamarkError(f"An audit needs at least {FEWEST_ROWS} rows in {what}, which has {total}.")
        return comparable(sample, self._columns, what, options), total

    def _train_and_test(self) -> tuple[pa.Table, pa.Table]:
        shuffled = self.private.take(np.random.default_rng(self._seed).permutation(len(self.private)))
        if self.holdout is not None:
            return shuffled[: self._rows], self.holdout
        cut = math.ceil(len(shuffled) / 4)
        return shuffled[cut : cut + self._rows], shuffled[:cut]

    def _score(self, table: pa.Table) -> float:
        return ml_efficiency(self.view(table), self._train_and_test()[1], str(self._target), seed=self._seed)

    def _trace(self, attack: str, title: str, suspect: pa.Table) -> Survival:
        return self._survival(attack, title, len(suspect), self._decide(suspect))

    def _survival(self, attack: str, title: str, rows: int, outcome: Decision) -> Survival:
        guilty = set(range(attacks.leakers(attack)))
        score = float(outcome.scores[: len(guilty)].min())
        traced, wrong = guilty <= outcome.named.keys(), len(outcome.named.keys() - guilty)
        threshold = outcome.threshold if math.isfinite(outcome.threshold) else None
        carried = (outcome.measures.get(owner, {}).get("layers", ()) for owner in sorted(guilty) if traced)
        layers = tuple(dict.fromkeys(layer for own in carried for layer in own))
        lasting = None if outcome.lasting is None else float(outcome.lasting[: len(guilty)].min())
        return Survival(
            attack, title, rows, score, threshold, traced, wrong, layers=layers, lasting_score=lasting
        )

    def _aim_at(self, target: str | None) -> None:
        if target is not None and target not in self._columns:
            raise RamarkError(
                f"{self._lacks} {target!r}. Choose the target from: {', '.join(self._columns)}."
            )
        self._target = target
        if target is None:
            self.notes.append(
                "No target was given, so utility and the strongest affordable mark are not measured."
            )
        else:
            task_of(self._train_and_test()[1], target)

    def _noise(self, label: int | str) -> bytes:
        return f"audit {self._seed} {label}".encode()


class ModelAudit(Audit):
    def __init__(
        self, trial: Trial, model: Model, scheme: str, strength: float | str | None, rows: int | None
    ) -> None:
        super().__init__(trial)
        kind = scheme_named(scheme)
        self._model, self.name, self.dataset_id = model, model.name, model.dataset_id
        self.strength = kind.mark(model.profile, trial.secret, model.dataset_id, "", strength).strength
        self._rows = int(rows or np.clip(model.training_rows, FEWEST_ROWS, MOST_DEFAULT_ROWS))
        self._rehearsal = Rehearsal(model, trial.secret, kind, trial.owners, trial.recipients)
        self._columns = modelled_columns(model.decoder.encoding)

    def read(self, real: Any, holdout: Any, target: str | None, options: ReadOptions) -> None:
        """Read the user's tables, so that whatever is wrong with them shows before the slow work."""
        self.private, total = self._real_rows(real, "the real table", options)
        self.holdout = None
        if total != self._model.training_rows:
            self.notes.append(
                f"The real table has {total:,} rows and the model was fitted on "
                f"{self._model.training_rows:,}. Closeness says nothing about fitted rows that are not in it."
            )
        if total > len(self.private):
            self.notes.append(
                f"A sample of {len(self.private):,} real rows was used; copies of others go unseen."
            )
        if holdout is None:
            self.notes.append(
                "No holdout was given. Closeness is set against the private rows' distances to each other, "
                "which shows copying but not whether the model favours rows that it saw. Utility and "
                "fidelity are measured on rows that it saw, so they flatter it. For a fair figure, fit on "
                "part of the table and give the rest as the holdout."
            )
        else:
            # A version or timestamp belongs to the real table alone.
            latest = replace(options, version=None, timestamp=None)
            self.holdout, _ = self._real_rows(holdout, "the holdout", latest)
            if self.holdout.equals(self.private):
                raise RamarkError("The holdout is the real table itself. Give rows that the model never saw.")
        self._aim_at(target)

    def release(self, owner: int, strength: float | None = None) -> pa.Table:
        noise, strength = self._noise(owner), strength or self.strength
        return self._rehearsal.release(owner % self._rehearsal.owners, self._rows, noise, strength)

    def unmarked(self, label: int | str, rows: int | None = None) -> pa.Table:
        return self._model.sample(0, rows or self._rows, seed=self._noise(label))

    def privacy(self, released: pa.Table) -> Privacy | None:
        if self.holdout is not None:
            return measure_privacy(released, self.private, self.holdout, seed=self._seed)
        if self._model.privacy is None:
            return None
        self.notes.append("The privacy findings are those of `fit`, against the rows that it held back.")
        return Privacy.from_dict(self._model.privacy)

    def _decide(self, suspect: pa.Table) -> Decision:
        return self._rehearsal.trace(suspect, self._false_alarm, weakest=self.strength)

    def _trace_model(self, suspect: Taught) -> Decision:
        return self._rehearsal.trace_model(suspect, self._noise(0), self._rows, self._false_alarm)


class TableAudit(Audit):
    """This audits the copies of a table. Its strength is the share that is withheld, or the tolerance."""

    _edits = tuple(attack for attack in EDITS if not attack.startswith("dilute"))  # there are no spare rows
    _lacks = "The table has no quantity or category"

    def __init__(
        self,
        trial: Trial,
        settings: Settings,
        table: Any,
        holdout: Any,
        target: str | None,
        options: ReadOptions,
    ) -> None:
        super().__init__(trial)
        sample, total = open_table(table, options).sample(MOST_REAL_ROWS, trial.seed)
        settings.check_columns(sample.column_names)
        if total < 5 * FEWEST_ROWS:
            raise RamarkError(
                f"An audit needs at least {5 * FEWEST_ROWS} rows in the table, which has {total}."
            )
        if total > len(sample):
            self.notes.append(f"A sample of {len(sample):,} rows was marked. More rows are easier to trace.")
        sample = flattened(sample)
        if holdout is None:
            is_aside = np.random.default_rng(trial.seed).permutation(len(sample)) < len(sample) // 5
            sample, holdout = sample.filter(~is_aside), sample.filter(is_aside)
            self.notes.append("No holdout was given, so a fifth of the rows were set aside as one.")
        self.notes.append("The copies hold real rows, and disclose whatever the table does.")

        self._source, self._rows = sample, len(sample)
        self._rehearsal = CopyRehearsal(sample, trial.secret, settings, trial.owners, trial.recipients)
        self.name, self.dataset_id = storage.default_name(table), ""
        self.strength, self._strongest = settings.size, RANGES[settings.method][1]
        self._columns = modelled_columns(RuledEncoding(Encoding.fit(sample)))
        self.private = comparable(sample, self._columns, "the table", options)
        latest = replace(options, version=None, timestamp=None)
        self.holdout, _ = self._real_rows(holdout, "the holdout", latest)
        self._aim_at(target)

    def release(self, owner: int, strength: float | None = None) -> pa.Table:
        return self._rehearsal.copy(owner, strength)

    def unmarked(self, label: int | str, rows: int | None = None) -> pa.Table:
        return self._source

    def privacy(self, released: pa.Table) -> None:
        return None

    def _decide(self, suspect: pa.Table) -> Decision:
        return self._rehearsal.trace(suspect, self._false_alarm)

    def _trace_model(self, suspect: Taught) -> Decision | None:
        return self._rehearsal.trace_model(suspect, self._false_alarm)
