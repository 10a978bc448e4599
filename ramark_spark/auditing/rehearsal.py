"""Releasing and tracing in memory, with made-up owners and no registry. Owners are numbered from 0.

Unless a trace says otherwise, the first of them are the recipients.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from ramark_spark.generator.model import Model
from ramark_spark.probing.fit import fits
from ramark_spark.probing.guess import Taught
from ramark_spark.probing.questions import guesses_in
from ramark_spark.probing.twins import FOR_A_RECIPIENT, Noise, Twins, score_of
from ramark_spark.profile.keys import Keys, Secret
from ramark_spark.schemes.spread.score import decided
from ramark_spark.tracing.budget import Budget
from ramark_spark.tracing.scheme import Decision, Scheme
from ramark_spark.tracing.verdict import decide_table

RECIPIENTS = 20


class Rehearsal:
    def __init__(
        self, model: Model, secret: Secret, scheme: Scheme, owners: int, recipients: int = RECIPIENTS
    ) -> None:
        self._recipients = range(recipients)
        self._model, self._secret, self._scheme, self.owners = model, secret, scheme, owners
        names = [str(owner) for owner in range(owners)]
        self._keys = Keys.given(
            scheme.keys(model.profile, secret, model.dataset_id, names).fetch(range(owners))
        )

    def release(
        self, owner: int, rows: int, seed: bytes, strength: float | str | None = None, **options: Any
    ) -> pa.Table:
        """Sample marked rows. The noise follows `seed` alone, so its unmarked rows compare fairly.

        The `options` are further fields of the `Mark`.
        """
        model = self._model
        mark = self._scheme.mark(model.profile, self._secret, model.dataset_id, str(owner), strength)
        return model.sample(0, rows, seed=seed, mark=replace(mark, rows=rows, **options))

    def trace_model(self, suspect: Taught, seed: bytes, rows: int, false_alarm: float) -> Decision:
        """Trace a model that was trained on owner 0's release of so many rows, which came from this seed."""
        noise = Noise(1, *self._model.drawn_for(seed, rows, self._scheme))
        asked = Twins(self._model, suspect.guesser.target).questions(noise, FOR_A_RECIPIENT)
        score = score_of(asked.notes, fits(guesses_in(asked.notes), suspect.answers(asked.rows)))
        return decided(np.array([[score]]), Budget(false_alarm, self.owners, tuple(self._recipients)))

    def trace(
        self,
        suspect: pa.Table,
        false_alarm: float,
        *,
        weakest: float | None = None,
        recipients: Iterable[int] | None = None,
        spared: str | None = None,
    ) -> Decision:
        """Trace as a registry would whose ledger has these `recipients` and no strength below `weakest`."""
        budget = Budget(
            false_alarm, self.owners, tuple({p for p in recipients or self._recipients if p < self.owners})
        )
        return decide_table(suspect, self._model.profile, self._scheme, self._keys, budget, weakest, spared)
