"""Nudging: within a block of rows, each column's own values are dealt out again.

Every number is pushed towards a higher likelihood by at most half the tolerance, and the column's sorted
values are dealt in the order of the pushed ones. Sorting moves no value further than the largest push, so no
number ends more than the tolerance from where it was. The same holds of the numbers' logarithms, which bounds
each change by a share of the number itself. A row that would break a rule sits the deal out.

The last digits are a second deal, among close neighbours. A row sits that out if it could pass a limit.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from ramark_spark.columns import Encoding
from ramark_spark.columns.arrow_types import from_plain, is_number, plain_type
from ramark_spark.columns.forms.written import Written
from ramark_spark.columns.recognise import some
from ramark_spark.copies.columns import build_profile, located, locator_of, markable, personal_columns
from ramark_spark.copies.hashing import Hashes, mixed
from ramark_spark.copies.likelihood import Likelihood
from ramark_spark.copies.method import Marker, Method
from ramark_spark.copies.quantities import is_quantity
from ramark_spark.copies.survey import Survey, flattened
from ramark_spark.errors import TableError
from ramark_spark.profile.cells import NULL, Floats, Indices
from ramark_spark.profile.embedding import Embedding, Exchange
from ramark_spark.profile.origin import AddLayers, OfNudging
from ramark_spark.profile.profile import MOST_COLUMNS, Profile
from ramark_spark.rules import Rule, RuledEncoding
from ramark_spark.rules.sheet import Mask
from ramark_spark.tables.numbers import number_reader
from ramark_spark.tracing.locator import Locator

_Own = TypeVar("_Own")

_RANKS_A_DEVIATION = 0.4
"""As in the middle of a normal curve. It keeps a long tail, which inflates the deviation, from licensing
large moves among the usual values."""
MOST_TOLERANCE = 1.0
_RULE_ROWS = 50_000
_ROWS_TO_WITHHOLD = 1000
"""Withholding is advised from so many rows: its default scores about 0.18 sqrt(rows), too little below."""
_LEAST_MOVED, _MOST_BROKEN = 0.15, 0.25
"""A column is nudged only if a trial moves this share of its rows, and breaks none of its rules in more."""


@dataclass(frozen=True)
class _Dealer:
    reach: Mapping[str, float]
    """The largest push in each column, in its own units."""
    share: float
    """The largest push as a share of the number itself."""
    ranks: float
    """The largest push as a share of the rows."""
    encoding: RuledEncoding = field(repr=False)

    def rules(self, names: Collection[str] = ()) -> list[Rule]:
        """List the rules that read these columns, or by default those that are dealt."""
        every = (entry.rule for entry in self.encoding.rules)
        return [rule for rule in every if not set(names or self.reach).isdisjoint(rule.tree.columns)]

    def donors(self, name: str, values: Floats, pushes: Floats, dealt: Indices) -> Indices:
        """The row whose value each row gets. `pushes` lie in [-1, 1], and only the rows `dealt` take part."""
        order = dealt[np.argsort(values[dealt], kind="stable")]
        ordered, push = values[order], pushes[order]
        aim = np.arange(len(order)) + np.rint(push * self.ranks * len(order)).astype(np.intp)
        most = np.minimum(self.reach[name], self.share * np.abs(ordered)) * np.abs(push)
        pushed = ordered + (ordered[aim.clip(0, len(order) - 1)] - ordered).clip(-most, most)
        donors = np.arange(len(values))
        donors[order[np.argsort(pushed, kind="stable")]] = order
        return donors

    def deal(self, rows: pa.Table, pushes: Mapping[str, Floats], rules: Sequence[Rule]) -> pa.Table:
        values = {name: numbers_of(rows[name]) for name in pushes}
        deals = {name: partial(self.donors, name, values[name], pushes[name]) for name in pushes}
        return self._dealt(rows, deals, {name: _is_exact(rows[name], values[name]) for name in pushes}, rules)

    def exchange(self, source: pa.Table, rows: pa.Table, exchanges: Mapping[str, Exchange]) -> pa.Table:
        """Deal once more `rows` that were dealt from `source`, within the same limits for both deals."""
        is_dealt = {}
        for name, exchange in exchanges.items():
            own = numbers_of(source[name])
            most = np.minimum(2 * self.reach[name], np.abs(own) * (1 - (1 - self.share) ** 2))
            low, high = exchange.extent
            with np.errstate(invalid="ignore"):
                is_dealt[name] = (own - low <= most) & (high - own <= most) & _is_exact(source[name], own)
        return self._dealt(
            rows, {name: each.donors for name, each in exchanges.items()}, is_dealt, self.rules()
        )

    def _dealt(
        self,
        rows: pa.Table,
        deals: Mapping[str, Callable[[Indices], Indices]],
        is_dealt: dict[str, Mask],
        rules: Sequence[Rule],
    ) -> pa.Table:
        broken_before = self.broken(rows, rules)
        result, pending = rows, set(deals)
        while pending:
            for name in pending:
                donors = deals[name](np.flatnonzero(is_dealt[name]))
                zeros = np.flatnonzero(numbers_of(rows[name]) == 0)
                donors[zeros], place = zeros, rows.schema.get_field_index(name)  # 0 and -0 do not trade.
                result = result.set_column(place, rows.field(place), rows[name].take(donors))
            pending = set()
            for rule, now, before in zip(rules, self.broken(result, rules), broken_before, strict=True):
                for name in deals.keys() & set(rule.tree.columns):
                    if (sits_out := now & ~before & is_dealt[name]).any():
                        is_dealt[name] &= ~sits_out
                        pending.add(name)
        return result

    def broken(self, rows: pa.Table, rules: Sequence[Rule]) -> list[Mask]:
        if not rules:
            return []
        sheet = self.encoding.sheet(flattened(rows))
        return [rule.broken(sheet) for rule in rules]


@dataclass(frozen=True)
class Nudger(Marker):
    dealer: _Dealer
    names: Sequence[str]
    """These are the profile's columns. A later delivery may lack some."""
    columns: Collection[str]
    """The table has these of them, as numbers."""
    locator: Locator = field(repr=False)
    likelihood: Likelihood
    exchanges: Sequence[Callable[[pa.Table], Mapping[str, Exchange]]] = field(repr=False)
    together: bool = True

    def __call__(self, rows: pa.Table, hashes: Hashes) -> pa.Table:
        if not len(rows):
            return rows
        order = np.argsort(hashes, kind="stable")
        rows = rows.take(order)
        cells = located(self.locator, rows)
        counts = np.array([[len(each.mass)] for each in self.locator.cells])
        step = np.rint(self.dealer.ranks * counts).clip(1).astype(np.intp)
        lower, upper = (
            np.where(cells == NULL, NULL, (cells + way).clip(0, counts - 1)).astype(np.uint8)
            for way in (-step, step)
        )
        rises = self.likelihood.rises(cells, lower, upper)
        pushes = (rises / np.median(np.abs(rises), axis=1, keepdims=True).clip(1)).clip(-1, 1)
        dealt = self.dealer.deal(rows, self._free(zip(self.names, pushes, strict=True)), self.dealer.rules())
        for exchanges in self.exchanges:
            marked = {
                n: dealt[n] if n in self.columns else pa.nulls(len(rows), "float64") for n in self.names
            }
            dealt = self.dealer.exchange(rows, dealt, self._free(exchanges(pa.table(marked)).items()))
        return dealt.take(np.argsort(order))

    def within_rules(self, source: pa.Table, rows: pa.Table) -> pa.Table:
        """Give the source's numbers back to each row in which the moves break a rule."""
        rules = self.dealer.rules(self.columns)
        broken_before = self.dealer.broken(source, rules)
        for _ in self.columns:  # In each round, a row that still breaks one gets back another number.
            broken = zip(rules, self.dealer.broken(rows, rules), broken_before, strict=True)
            if not (newly := [(rule, own) for rule, now, before in broken if (own := now & ~before).any()]):
                break
            for rule, is_broken in newly:
                for name in set(self.columns).intersection(rule.tree.columns):
                    rows = with_numbers(rows, source, name, numbers_of(source[name]), is_broken)
        return rows

    def _free(self, by_column: Iterable[tuple[str, _Own]]) -> dict[str, _Own]:
        return {name: own for name, own in by_column if name in self.dealer.reach}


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
        self.deviations: Mapping[str, float] = {name: _deviation(numbers[name]) for name in chosen}
        shares, stiff = self._trial(rows, [name for name in chosen if name not in tied], tolerance)
        tied |= stiff
        for name in moved:
            if name in tied:
                raise _immovable(name, "a rule, or the person whom it describes, ties it to other columns")
            if not shares[name]:
                raise _immovable(name, f"its values are too far apart for a tolerance of {tolerance:g}")
        free = [name for name in chosen if name not in tied]
        found = [name for name in free if name not in moved and shares[name] >= _LEAST_MOVED]
        # A profile has room for only so many columns, and must not drop those that the user asked for.
        kept = {*moved, *found[: max(0, MOST_COLUMNS - len(moved)) if moved else None]}
        self.labels = [name for name in free if name in kept]
        self._numbers, self._rules = list(numbers), [entry.rule.text for entry in self._encoding.rules]
        # A copy that was nudged without the relative bound is another copy, and must not pass for this one.
        self.copy_labels = ("relative", *self._rules)
        self._doubted = [
            name
            for name in numbers
            if name not in {*chosen, *tied} and columns.roles[name] in ("numeric", "identifier")
        ]
        self._tied, self._tolerance = tied, tolerance
        self._could_be_raised = len(free) >= 2 and tolerance < MOST_TOLERANCE

    def account(self, profile: Profile, setting: float) -> dict[str, Any]:
        return {
            "tolerances": {name: setting * self.deviations[name] for name in self._present(profile)},
            "rules": self._rules,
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
        if len(self.labels) < 2:
            raise self._too_narrow()
        order = np.flatnonzero(~self.survey.is_spare)
        profile = replace(build_profile(self.survey, self.labels, order), source_rows=self.survey.rows)
        return add_layers(
            replace(profile, reserve=np.empty(0, np.uint64)), OfNudging()
        ), self.survey.sample.take(order)

    def marker(self, profile: Profile, embedding: Embedding, setting: float) -> Marker:
        present, locator = self._present(profile), locator_of(profile, self.survey)
        dealer = self._dealer([name for name in present if name not in self._tied], setting)
        likelihood = Likelihood.of(profile, embedding.code)
        return Nudger(dealer, profile.names, present, locator, likelihood, embedding.exchanges)

    def _present(self, profile: Profile) -> list[str]:
        return [name for name in profile.names if name in self._numbers]

    def _dealer(self, names: Sequence[str], tolerance: float) -> _Dealer:
        reach = {name: 0.4999 * tolerance * self.deviations[name] for name in names}
        # Two pushes by this share, in opposite ways, stay within a factor of 1 + tolerance.
        share = 1 - (1 + tolerance) ** -0.4999
        return _Dealer(reach, share, 0.5 * tolerance * _RANKS_A_DEVIATION, self._encoding)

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


def with_numbers(rows: pa.Table, source: pa.Table, name: str, numbers: Floats, wanted: Mask) -> pa.Table:
    """Put the `wanted` numbers into a column, where its type holds them. An unmoved one is the source's."""
    own, kind = numbers_of(source[name]), source[name].type
    stays = wanted & (numbers.view(np.uint64) == own.view(np.uint64))
    made = from_plain(
        pa.array(np.where(wanted & ~stays, numbers, 0)).cast(plain_type(kind), safe=False), kind
    )
    is_made = wanted & ~stays & (numbers_of(made) == numbers)
    choices = pa.chunked_array([*rows[name].chunks, *source[name].chunks, made], kind)
    column = choices.take(np.arange(len(rows)) + len(rows) * (stays + 2 * is_made))
    return rows.set_column(place := rows.schema.get_field_index(name), rows.field(place), column)


def _immovable(name: str, cause: str) -> TableError:
    return TableError(f"move (--move) names {name!r}, which cannot be nudged: {cause}.")


def _is_exact(column: pa.ChunkedArray, values: Floats) -> Mask:
    """Say which cells hold a number that `values` has exactly. Beyond 2^53 floats skip whole numbers."""
    return np.asarray(np.abs(values) < (np.inf if pa.types.is_floating(column.type) else 2**53))


def _varies(column: pa.ChunkedArray) -> bool:
    return len(column.drop_null().unique()) > 1


def numbers_of(column: pa.Array | pa.ChunkedArray) -> Floats:
    read = number_reader(column)
    assert read is not None
    return read(column)


def _deviation(values: Floats) -> float:
    finite = values[np.abs(values) < 1e150]
    return float(finite.std()) if len(finite) else 0.0
