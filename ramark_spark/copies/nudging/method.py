"""Nudging as a method: which columns may move, how far, and within which rules."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pyarrow as pa

from ramark_spark.columns import Encoding
from ramark_spark.columns.arrow_types import is_number
from ramark_spark.columns.forms.written import Written
from ramark_spark.columns.recognise import some
from ramark_spark.copies.columns import build_profile, locator_of, markable, personal_columns
from ramark_spark.copies.hashing import Hashes, mixed
from ramark_spark.copies.likelihood import Likelihood
from ramark_spark.copies.method import Limits, Marker, Method
from ramark_spark.copies.nudging.dealing import Dealer, Nudger, numbers_of
from ramark_spark.copies.nudging.quantities import is_quantity
from ramark_spark.copies.survey import Survey
from ramark_spark.errors import RamarkError, TableError
from ramark_spark.printable import listed
from ramark_spark.profile.cells import Floats
from ramark_spark.profile.embedding import Embedding
from ramark_spark.profile.origin import AddLayers, OfNudging
from ramark_spark.profile.profile import MOST_COLUMNS, Profile
from ramark_spark.progress import notice
from ramark_spark.rules import Rule, RuledEncoding

_RANKS_A_DEVIATION = 0.4
"""As in the middle of a normal curve. It keeps a long tail, which inflates the deviation, from licensing
large moves among the usual values."""
MOST_TOLERANCE = 1.0
_RULE_ROWS = 50_000
_ROWS_TO_WITHHOLD = 1000
"""Withholding is advised from so many rows: its default scores about 0.18 sqrt(rows), too little below."""
_LEAST_MOVED, _MOST_BROKEN = 0.15, 0.25
"""A column is nudged only if a trial moves this share of its rows, and breaks none of its rules in more."""


class Nudging(Method):
    setting_name = "tolerance"

    def __init__(
        self,
        survey: Survey,
        tolerance: float,
        protected: Collection[str] = (),
        rules: Sequence[str] = (),
        learn_rules: bool = True,
        moved: Collection[str] = (),
    ) -> None:
        self.survey, self._protected = survey, protected
        rows = survey.sample.slice(0, _RULE_ROWS)
        columns = Encoding.fit(rows, total_rows=survey.rows)
        self._encoding = RuledEncoding.fit(rows, columns, rules, learn=learn_rules)
        self._rules = [entry.rule for entry in self._encoding.rules]
        # A dependence, or a trait that all of a person's rows share, cannot be checked one row at a time.
        tied = {name for e in self._encoding.rules if e.rule.is_dependence for name in e.rule.tree.columns}
        tied |= set(columns.fixed_per_entity)
        numbers = {
            name: numbers_of(survey.sample[name])
            for name in rows.column_names
            if is_number(rows[name].type) and name not in protected
        }
        for name in moved:
            if name not in numbers:
                raise _immovable(name, "it is not a column of numbers")
            if name in personal_columns(survey):
                raise _immovable(name, "it looks personal, and the registry would hold its values")
        sure = {
            name
            for name in markable(survey, protected)
            if name in numbers
            and columns.roles[name] == "numeric"
            and not isinstance(columns.coders[name], Written)  # such as 20240131
            and is_quantity(name, numbers[name])
        }
        chosen = [name for name in numbers if name in moved or name in sure]
        self._deviations: Mapping[str, float] = {name: _deviation(numbers[name]) for name in chosen}
        shares, stiff = self._trial(rows, [name for name in chosen if name not in tied], tolerance)
        tied |= stiff
        self._immovable = [
            _immovable(name, "a rule, or the person whom it describes, ties it to other columns")
            if name in tied
            else _immovable(name, f"its values are too far apart for a tolerance of {tolerance:g}")
            for name in moved
            if name in tied or not shares[name]
        ]
        free = [name for name in chosen if name not in tied]
        found = [name for name in free if name not in moved and shares[name] >= _LEAST_MOVED]
        # A profile has room for only so many columns, and must not drop those that the user asked for.
        kept = {*moved, *found[: max(0, MOST_COLUMNS - len(moved)) if moved else None]}
        self.labels = [name for name in free if name in kept]
        self._numbers = list(numbers)
        # A copy that was nudged without the relative bound is another copy, and must not pass for this one.
        self.copy_labels = ("relative", *(rule.text for rule in self._rules))
        self._doubted = [
            name
            for name in numbers
            if name not in {*chosen, *tied} and columns.roles[name] in ("numeric", "identifier")
        ]
        self._tied, self._tolerance = tied, tolerance
        self._could_be_raised = len(free) >= 2 and tolerance < MOST_TOLERANCE

    def limits(self, profile: Profile) -> Limits:
        rules = [rule.text for rule in self._rules if not rule.is_dependence]
        return Limits({name: self._deviations[name] for name in profile.names}, rules)

    def by_identity(self, identities: Hashes, limits: Limits | None = None) -> Self:
        way, rows = super().by_identity(identities), self.survey.sample.slice(0, _RULE_ROWS)
        if not limits:
            return way
        way._deviations, way._rules = limits.deviations, list(self._rules)
        for text in (each for each in limits.rules if each not in [rule.text for rule in self._rules]):
            with suppress(RamarkError):  # The rule reads a column that has gone, or is of another kind.
                way._rules.append(Rule.parse(text, self._encoding.sheet(rows)))
        if stuck := [n for n in limits.deviations if n in rows.column_names and n not in self._numbers]:
            notice(f"These columns are no longer read as numbers, so they go out unmoved: {listed(stuck)}.")
        return way

    def account(self, profile: Profile, setting: float) -> dict[str, Any]:
        return {
            "tolerances": {name: setting * self._deviations[name] for name in self._present(profile)},
            "rules": [rule.text for rule in self._rules],
            "relative_tolerance": setting,
            "unmoved_columns": [name for name in self._numbers if name not in profile.names],
        }

    def alternatives(self, columns: int) -> list[str]:
        """Advise withholding if it would do better. That never advises nudging, so there is no circle."""
        is_better = self.survey.rows >= _ROWS_TO_WITHHOLD and self._withholding_has_more(columns)
        return ['method="withhold" (--method withhold), which can use more of its columns'] * is_better

    def _withholding_has_more(self, columns: int) -> bool:
        """Whether withholding would mark more columns than these."""
        rows = self.survey.sample
        varied = [name for name in markable(self.survey, self._protected) if _varies(rows[name])]
        return len(varied) > columns

    def profile(self, add_layers: AddLayers, earlier: object = None) -> Profile:
        return self.first_reference(add_layers, None, None)[0]

    def first_reference(
        self, add_layers: AddLayers, earlier: object, key: str | None
    ) -> tuple[Profile, pa.Table]:
        if self._immovable or len(self.labels) < 2:
            raise next(iter(self._immovable), None) or self._too_narrow()
        order = np.flatnonzero(~self.survey.is_spare)
        profile = replace(build_profile(self.survey, self.labels, order), source_rows=self.survey.rows)
        profile = add_layers(replace(profile, reserve=np.empty(0, np.uint64)), OfNudging())
        return profile, self.survey.sample.take(order)

    def marker(self, profile: Profile, embedding: Embedding, setting: float) -> Marker:
        present, locator = self._present(profile), locator_of(profile, self.survey)
        dealer = self._dealer([name for name in present if name not in self._tied], setting)
        likelihood = Likelihood.of(profile, embedding.code)
        return Nudger(dealer, profile.names, present, locator, likelihood, embedding.exchanges)

    def _present(self, profile: Profile) -> list[str]:
        return [name for name in profile.names if name in self._numbers]

    def _dealer(self, names: Sequence[str], tolerance: float) -> Dealer:
        reach = {name: 0.4999 * tolerance * self._deviations[name] for name in names}
        # Two pushes by this share, in opposite ways, stay within a factor of 1 + tolerance.
        share = 1 - (1 + tolerance) ** -0.4999
        return Dealer(reach, share, 0.5 * tolerance * _RANKS_A_DEVIATION, self._encoding, self._rules)

    def _trial(
        self, rows: pa.Table, names: Sequence[str], tolerance: float
    ) -> tuple[dict[str, float], set[str]]:
        """Deal random pushes, with no key. Return each column's moved share, and those that rules hold."""
        dealer, hashes = self._dealer(names, tolerance), self.survey.hashes[: len(rows)]
        pushes = {name: (mixed(hashes, j + 1) % 2) * 2.0 - 1 for j, name in enumerate(names)}
        trial, rules = dealer.deal(rows, pushes, ()), dealer.rules()
        moved = {name: np.abs(numbers_of(trial[name]) - numbers_of(rows[name])) > 0 for name in names}
        stiff: set[str] = set()
        for rule, now, before in zip(rules, *(dealer.broken(t, rules) for t in (trial, rows)), strict=True):
            broken = now & ~before
            for name in moved.keys() & set(rule.tree.columns):
                # An equation breaks wherever its column moves, even if that is in few rows.
                if broken.mean() > _MOST_BROKEN or broken[moved[name]].sum() > 0.9 * moved[name].sum():
                    stiff.add(name)
        return {name: float(own.mean()) for name, own in moved.items()}, stiff

    def _too_narrow(self) -> TableError:
        remedies = ["raise tolerance (--tolerance)"] if self._could_be_raised else []
        if self._doubted:
            remedies.append(f"give move (--move) any of {some(self._doubted)} that is a quantity")
        if self._withholding_has_more(1):
            remedies.append('use method="withhold" (--method withhold)')
        found = f"only {self.labels[0]!r} does" if self.labels else "none does"
        advice = f"You can {', or '.join(remedies)}." if remedies else "The table is too narrow to mark."
        return TableError(
            f"Nudging needs two columns of quantities that can move by {self._tolerance:g} deviations within "
            f"the table's rules, and {found}. {advice}"
        )


def _immovable(name: str, cause: str) -> TableError:
    return TableError(f"move (--move) names {name!r}, which cannot be nudged: {cause}.")


def _varies(column: pa.ChunkedArray) -> bool:
    return len(column.drop_null().unique()) > 1


def _deviation(values: Floats) -> float:
    finite = values[np.abs(values) < 1e150]
    return float(finite.std()) if len(finite) else 0.0
