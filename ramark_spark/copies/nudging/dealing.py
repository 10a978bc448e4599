"""Nudging: within a block of rows, each column's own values are dealt out again.

Every number is pushed towards a higher likelihood by at most half the tolerance, and the column's sorted
values are dealt in the order of the pushed ones. Sorting moves no value further than the largest push, so no
number ends more than the tolerance from where it was. The same holds of the numbers' logarithms, which bounds
each change by a share of the number itself. A row that would break a rule sits the deal out.

The last digits are a second deal, among close neighbours. A row sits that out if it could pass a limit.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

import numpy as np
import pyarrow as pa

from ramark_spark.columns.arrow_types import from_plain, plain_type
from ramark_spark.copies.columns import located
from ramark_spark.copies.hashing import Hashes
from ramark_spark.copies.likelihood import Likelihood
from ramark_spark.copies.method import Marker
from ramark_spark.copies.survey import flattened
from ramark_spark.profile.cells import NULL, Floats, Indices
from ramark_spark.profile.embedding import Exchange
from ramark_spark.rules import Rule, RuledEncoding
from ramark_spark.rules.sheet import Mask
from ramark_spark.tables.numbers import number_reader
from ramark_spark.tracing.locator import Locator

_Own = TypeVar("_Own")


@dataclass(frozen=True)
class Dealer:
    reach: Mapping[str, float]
    """The largest push in each column, in its own units."""
    share: float
    """The largest push as a share of the number itself."""
    ranks: float
    """The largest push as a share of the rows."""
    encoding: RuledEncoding = field(repr=False)
    every_rule: Sequence[Rule] = field(repr=False)

    def rules(self, names: Collection[str] = ()) -> list[Rule]:
        """List the rules that read these columns, or by default those that are dealt."""
        return [
            rule for rule in self.every_rule if not set(names or self.reach).isdisjoint(rule.tree.columns)
        ]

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
    dealer: Dealer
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


def with_numbers(rows: pa.Table, source: pa.Table, name: str, numbers: Floats, wanted: Mask) -> pa.Table:
    """Put the `wanted` numbers into a column, where its type holds them. An unmoved one is the source's."""
    own, kind = numbers_of(source[name]), source[name].type
    stays = wanted & (numbers.view(np.uint64) == own.view(np.uint64))
    made = pa.array(np.where(wanted & ~stays, numbers, 0))
    if pa.types.is_decimal(plain_type(kind)):  # A float's shortest spelling has the decimal's own digits.
        made = made.cast(pa.string())
    made = from_plain(made.cast(plain_type(kind), safe=False), kind)
    is_made = wanted & ~stays & (numbers_of(made) == numbers)
    choices = pa.chunked_array([*rows[name].chunks, *source[name].chunks, made], kind)
    column = choices.take(np.arange(len(rows)) + len(rows) * (stays + 2 * is_made))
    return rows.set_column(place := rows.schema.get_field_index(name), rows.field(place), column)


def _is_exact(column: pa.ChunkedArray, values: Floats) -> Mask:
    """Say which cells hold a number that `values` has exactly. Beyond 2^53 floats skip whole numbers."""
    return np.asarray(np.abs(values) < (np.inf if pa.types.is_floating(column.type) else 2**53))


def numbers_of(column: pa.Array | pa.ChunkedArray) -> Floats:
    read = number_reader(column)
    assert read is not None
    return read(column)
