"""Marking and tracing a table in memory, with made-up owners and no registry. Owners are numbered from 0."""

from collections.abc import Iterable
from functools import cached_property

import pyarrow as pa

from ramark_spark.copies.hashing import row_hashes
from ramark_spark.copies.method import Marker, Preview
from ramark_spark.copies.settings import Settings
from ramark_spark.copies.survey import Survey, require_rows
from ramark_spark.engines.local_copying import LocalOriginal
from ramark_spark.probing.fit import fits
from ramark_spark.probing.guess import Taught
from ramark_spark.probing.questions import guesses_in
from ramark_spark.probing.withheld import OF_A_TABLE, Withheld, questions_about, rows_asked
from ramark_spark.profile.embedding import Embedding
from ramark_spark.profile.keys import Keys, Secret
from ramark_spark.schemes import scheme_labelled
from ramark_spark.schemes.spread.layers import with_layers
from ramark_spark.schemes.spread.score import score_alone
from ramark_spark.tables.source import open_table
from ramark_spark.tracing.budget import Budget
from ramark_spark.tracing.scheme import Decision
from ramark_spark.tracing.verdict import decide_table


class CopyRehearsal:
    def __init__(
        self, table: pa.Table, secret: Secret, settings: Settings, owners: int, recipients: int
    ) -> None:
        self.table, self.settings, self.owners = table, settings, owners
        self._salt, self._recipients = secret.derive("rows"), range(recipients)
        original = LocalOriginal(open_table(table))
        require_rows(original.name, len(table))
        self._method = settings.method_for(Survey.of(original, self._salt))
        self.profile, self._scheme = self._method.profile(with_layers), scheme_labelled(settings.method)
        names = [str(owner) for owner in range(owners)]
        keys = self._scheme.keys(self.profile, secret, str(self._method.survey.of_columns), names)
        self._keys = Keys.given(keys.fetch(range(owners)))

    def copy(self, owner: int, size: float | None = None) -> pa.Table:
        """Make an owner's copy. `size` is another share or tolerance than that of the settings."""
        return self._marker(owner, size)(self.table, row_hashes(self.table, self._salt))

    @cached_property
    def strength(self) -> float:
        """Return the strength that the ledger would hold for a copy."""
        survey = self._method.survey
        return Preview.of(survey, self._marker(0, None)).strength(survey, self.profile, self._embedding(0))

    def trace(
        self, suspect: pa.Table, false_alarm: float, recipients: Iterable[int] | None = None
    ) -> Decision:
        places = tuple({place for place in recipients or self._recipients if place < self.owners})
        budget = Budget(false_alarm, self.owners, places)
        return decide_table(suspect, self.profile, self._scheme, self._keys, budget, self.strength)

    def trace_model(self, suspect: Taught, false_alarm: float) -> Decision | None:
        """Trace a trained model by its answers. That takes a withheld table whose rows can be told apart."""
        survey = self._method.survey
        if not (dataset := self._scheme.has_reserve and Withheld.of(self.profile, survey)):
            return None
        asked = questions_about(survey, [dataset], suspect.guesser.target, OF_A_TABLE)
        own = fits(guesses_in(asked.notes), suspect.answers(asked.rows))
        budget = Budget(false_alarm, self.owners, tuple(self._recipients))
        return score_alone(dataset.weights(rows_asked(asked.notes, survey)[0], own), self._keys, budget)

    def _marker(self, owner: int, size: float | None) -> Marker:
        return self._method.marker(self.profile, self._embedding(owner), size or self.settings.size)

    def _embedding(self, owner: int) -> Embedding:
        material = self._keys.fetch([owner % self.owners]).tobytes()
        return self._scheme.embedding(self.profile, material, self.profile.default_strength)
