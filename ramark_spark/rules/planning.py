"""Chooses the steps that meet a list of rules, and their order.

One step owns each column that it writes, and comes before those that read it. A rule that gets no step,
because its form has none or its columns are taken, is met by drawing again the rows that break it.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from graphlib import CycleError, TopologicalSorter

import numpy as np
from scipy.special import ndtr, ndtri

from ramark_spark.columns.column import Floats
from ramark_spark.rules.evaluation import calendar_part, evaluate
from ramark_spark.rules.lookup import Lookup
from ramark_spark.rules.rule import Rule
from ramark_spark.rules.source import Source
from ramark_spark.rules.steps import (
    DAY,
    Bound,
    CalendarStep,
    Combination,
    Formula,
    OneHotStep,
    Order,
    Presence,
    Step,
)
from ramark_spark.rules.syntax import CALENDAR, Node, column, number

NETWORK_ERROR = 0.08
"""About how far the network misses a tight relation, in a column's normal score."""
MOST_CODED_LABELS = 250


@dataclass
class Plan:
    steps: list[Step] = field(default_factory=list)
    derived: list[str] = field(default_factory=list)
    """Columns that steps compute in every row, whatever the network drew for them."""
    guards: list[Rule] = field(default_factory=list)
    """What a computed column must keep to besides: it stays positive if it always was."""


def plan(rules: Sequence[Rule], lookups: Iterable[Lookup], source: Source) -> Plan:
    """Plan the steps. Earlier rules have first claim on a column. `lookups` are the dependences'."""
    planner = _Planner(source)
    clauses = [clause for rule in rules if not rule.is_dependence for clause in _clauses(rule.tree, None)]
    clauses = [(c, when) for c, when in clauses if set(c.columns) <= set(source.columns)]
    clauses = [(c, when) for c, when in clauses if not planner.presence(c, when)]
    plain = [clause for clause, when in clauses if when is None]
    plain = [clause for clause in plain if not planner.one_hot(clause)]
    plain = planner.calendars(plain)
    for clause in plain:
        planner.formula(clause)
    planner.cases([(clause, when) for clause, when in clauses if when is not None])
    for lookup in sorted(lookups, key=lambda lookup: len(lookup.weights)):  # a region before its towns
        planner.combination(lookup)
    planner.orders(plain)
    return planner.finish()


def _clauses(node: Node, when: Node | None) -> Iterator[tuple[Node, Node | None]]:
    """The parts that must all hold, each with the condition under which it must."""
    if node.op == "and":
        for part in node.args:
            yield from _clauses(part, when)
    elif node.op == "if":
        yield from _clauses(node.args[1], node.args[0])
    elif node.op == "=" and when is None and _null_test(node.args[0]):
        yield node.args[0], node.args[1]
        yield Node("not", node.args[:1]), Node("not", node.args[1:])
    else:
        yield node, when


def _null_test(node: Node) -> tuple[str, bool] | None:
    """The column, and whether it is to be null."""
    if node.op == "not" and (inner := _null_test(node.args[0])):
        return inner[0], not inner[1]
    return (node.args[0].name, True) if node.op == "null" and node.args[0].op == "column" else None


def linear_form(node: Node) -> dict[str | None, float] | None:
    """Each column's coefficient, with the constant under None; or nothing if the expression is not linear."""
    if node.op in ("column", "number", "span"):
        return {node.name: 1.0} if node.op == "column" else {None: float(node.name)}
    forms = [form for form in map(linear_form, node.args) if form is not None]
    if len(forms) < len(node.args):
        return None
    if node.op in ("+", "-"):
        total: dict[str | None, float] = defaultdict(float)
        for form in forms:
            for name, weight in form.items():
                total[name] += weight if node.op == "+" else -weight
        return dict(total)
    if node.op == "*" and list(forms[0]) == [None]:
        forms.reverse()
    if node.op in ("*", "/") and list(forms[1]) == [None] and (factor := forms[1][None]):
        return {name: w * factor if node.op == "*" else w / factor for name, w in forms[0].items()}
    return None


def _difference(node: Node) -> dict[str | None, float]:
    """The linear form of a comparison's left side less its right, or an empty one."""
    if len(node.args) != 2:
        return {}
    return linear_form(Node("+", (node.args[0], Node("-", node.args[1:])))) or {}


def spread(values: Floats) -> float:
    finite = values[np.isfinite(values)]
    return float(np.abs(finite - np.median(finite)).mean()) if len(finite) else 0.0


class _Planner:
    def __init__(self, source: Source) -> None:
        self._source, self._sheet = source, source.sheet
        self._plan = Plan()
        self._claims: list[tuple[Sequence[Step], set[str]]] = []
        self._owners: dict[str, int] = {}
        self._presences: list[Presence] = []

    def finish(self) -> Plan:
        # Nulls come first: no other step fills a cell. One that follows another's nulls comes after it.
        presences, waiting = [], self._presences
        while waiting:
            unsettled = {step.column for step in waiting}
            ready = [s for s in waiting if not unsettled & set(s.when.columns)] or waiting[:1]
            presences += ready
            waiting = [step for step in waiting if step not in ready]
        steps = [step for claim in self._sorted() for step in self._claims[claim][0]]
        # Once more at the end, for a label that decides a null may have changed.
        again = [step for step in presences if self._owners.keys() & set(step.when.valued_columns)]
        self._plan.steps = [*presences, *steps, *(step for step in again if step.empty)]
        return self._plan

    def _sorted(self) -> list[int]:
        before = {
            claim: sorted({self._owners[name] for name in reads if name in self._owners} - {claim})
            for claim, (_, reads) in enumerate(self._claims)
        }
        return list(TopologicalSorter(before).static_order())

    def _claim(self, steps: Sequence[Step], reads: Iterable[str], writes: Sequence[str]) -> bool:
        if any(name in self._owners for name in writes):
            return False
        self._owners |= dict.fromkeys(writes, len(self._claims))
        self._claims.append((steps, set(reads)))
        try:
            self._sorted()
        except CycleError:
            self._claims.pop()
            self._owners = {name: claim for name, claim in self._owners.items() if name not in writes}
            return False
        return True

    def _is_number(self, node: Node) -> bool:
        return node.op == "column" and self._sheet.kind(node.name) != "text"

    def presence(self, clause: Node, when: Node | None) -> bool:
        if when is None or not (test := _null_test(clause)):
            return False
        self._presences.append(Presence(test[0], when, test[1]))
        return True

    def one_hot(self, clause: Node) -> bool:
        form = _difference(clause)
        flags = [name for name in form if name is not None]
        if (
            clause.op not in ("=", "<=")
            or len(flags) < 2
            or form != {n: -1 if n is None else 1 for n in [*flags, None]}
        ):
            return False
        values = np.stack([self._sheet.numbers(name) for name in flags])
        if "text" in map(self._sheet.kind, flags) or not np.isin(np.nan_to_num(values), (0, 1)).all():
            return False
        return self._claim(
            [OneHotStep(tuple(flags), np.nanmean(values, axis=1), clause.op == "=")], (), flags
        )

    def calendars(self, clauses: list[Node]) -> list[Node]:
        """Claim the clauses such as `hour = hour(time)`, and return the others."""
        parts, others = defaultdict(list), []
        for clause in clauses:
            target, call = clause.args if clause.op == "=" else (clause, clause)
            offset = 0.0
            if call.op == "+" and len(call.args) == 2 and call.args[1].op == "number":
                call, offset = call.args[0], float(call.args[1].name)
            if self._is_number(target) and call.op in CALENDAR and self._is_free_date(call.args[0]):
                parts[call.args[0].name].append((call.op, target.name, offset))
            else:
                others.append(clause)
        for name, found in parts.items():
            # Whole years, which give nobody's date away.
            times = self._sheet.numbers(name)
            first, last = np.nanquantile(calendar_part("year", times, None), [0.001, 0.999], method="nearest")
            years = np.array([first, min(last, first + 200) + 1]).astype(np.int64) - 1970
            days = years.astype("datetime64[Y]").astype("datetime64[D]").astype(np.int64)
            step = CalendarStep(name, tuple(found), int(days[0]), int(days[1]) - 1)
            self._claim([step], (), [name, *(part for _, part, _ in found)])
        return others

    def _is_free_date(self, node: Node) -> bool:
        return (
            node.op == "column" and self._sheet.kind(node.name) == "date" and not self._is_monthly(node.name)
        )

    def _is_monthly(self, name: str) -> bool:
        """Whether the dates all start a month or all end one, so that no number of days may be added."""
        if self._sheet.kind(name) != "date":
            return False
        times, zone = self._sheet.numbers(name)[:4096], self._sheet.zone(name)
        return any(not (calendar_part("day", times + shift, zone) > 1).any() for shift in (0, DAY))

    def formula(self, clause: Node) -> None:
        if clause.op != "=":
            return
        for name, formula in self._solutions(clause):
            if self._claim([Formula(name, formula, self._sheet.grid(name).places)], formula.columns, [name]):
                self._plan.derived.append(name)
                if self._sheet.kind(name) != "date" and not (self._sheet.numbers(name) < 0).any():
                    self._plan.guards.append(Rule(f"{name} >= 0", Node(">=", (column(name), number(0)))))
                return

    def _solutions(self, equation: Node) -> Iterator[tuple[str, Node]]:
        """Solve for each column, the widest first: the errors of the others then matter least."""
        form, sheet = _difference(equation), self._sheet
        names = [name for name, weight in form.items() if name and weight and self._is_number(column(name))]
        for name in sorted(names, key=lambda name: -abs(form[name]) * spread(sheet.numbers(name))):
            terms = [
                number(-w / form[name]) if n is None else Node("*", (number(-w / form[name]), column(n)))
                for n, w in form.items()
                if n != name
            ]
            solved = Node("+", tuple(terms) or (number(0),))
            if Rule("", Node("=", (column(name), solved))).broken(sheet).mean() <= 0.01:
                yield name, solved
        for target, formula in (equation.args, equation.args[::-1]):
            if self._is_number(target) and target.name not in formula.columns and formula.op != "text":
                yield target.name, formula

    def cases(self, clauses: list[tuple[Node, Node]]) -> None:
        """Claim the clauses of the form IF ... THEN column = ..., all those of a column together."""
        steps = defaultdict(list)
        for clause, when in clauses:
            if clause.op == "=" and clause.args[0].op == "column":
                target, formula = clause.args
                is_number = self._is_number(target)
                if is_number != (formula.op == "text"):
                    places = self._sheet.grid(target.name).places if is_number else None
                    steps[target.name].append((Formula(target.name, formula, places, when), when))
        for name, found in steps.items():
            reads = [read for step, when in found for read in step.formula.columns + when.columns]
            self._claim([step for step, _ in found], reads, [name])

    def combination(self, lookup: Lookup) -> None:
        keys, parts, labels = lookup.keys, lookup.parts, self._source.labels
        near = len(keys) == 1 and keys[0] not in labels and self._sheet.kind(keys[0]) != "text"
        # The network knows a region better than one of its towns, but a product better than its exact price.
        is_tail = len(keys) == 1 and len(lookup.weights) > MOST_CODED_LABELS
        parts_first = near or is_tail or set(parts) <= labels
        read = {name for _, reads in self._claims for name in reads}
        for pinned in (set(self._owners), {*self._owners, *read}):
            taken = tuple(name for name in lookup.names if name in pinned)
            attempts = [parts, keys] if parts_first else [keys, parts]
            kept = [tuple(dict.fromkeys(attempt + taken)) for attempt in [*attempts, ()]]
            step = Combination(lookup, tuple(dict.fromkeys(filter(None, kept))), near)
            if self._claim([step], taken, [name for name in lookup.names if name not in taken]):
                return

    def orders(self, clauses: list[Node]) -> None:
        waiting = []
        for clause in clauses:
            if clause.op in ("<", "<=", ">", ">=") and all(side.columns for side in clause.args):
                low, high = clause.args if clause.op[0] == "<" else clause.args[::-1]
                waiting.append((low, high, len(clause.op) == 1))
        for sign in (1, -1):  # raise the greater side if that is free, and else lower the lesser
            by_column = defaultdict(list)
            for low, high, strict in waiting:
                moved, limit = (high, low) if sign == 1 else (low, high)
                if self._is_number(moved) and moved.name not in limit.columns:
                    by_column[moved.name].append((Bound(limit, strict), (low, high, strict)))
            for name, found in by_column.items():
                bounds = tuple(bound for bound, _ in found)
                step = None if name in self._owners else self._order(name, bounds, sign)
                if step and self._claim([step], [n for b in bounds for n in b.limit.columns], [name]):
                    self._plan.derived += [name] * (step.way == "gap")
                    waiting = [clause for clause in waiting if clause not in [c for _, c in found]]

    def _order(self, name: str, bounds: tuple[Bound, ...], sign: int) -> Order | None:
        sheet, grid = self._sheet, self._sheet.grid(name)
        values = sheet.numbers(name)
        if name in self._source.packed or self._is_monthly(name):
            return None
        if name in self._source.labels:  # a value between those listed must not appear
            indices = np.unique(grid.index(values[np.isfinite(values)]))
            if grid.places is None or np.ptp(indices) >= len(indices):
                return None
        limits = sign * np.concatenate([evaluate(bound.limit, sheet) for bound in bounds])
        finite = limits[np.isfinite(limits)]
        low, high = np.quantile(finite if len(finite) else [0], [0.01, 0.99])
        step = Order(name, bounds, sign, grid, "clamped", float(np.finfo(float).max))
        gaps = step.gaps(sheet)
        if (gaps >= 0).sum() < 20 or name in self._source.labels:
            return step
        far = max(high + 20 * (high - low), np.nanmedian(sign * values) + 20 * (high - low))
        rows = np.flatnonzero((gaps >= 0) & (sign * values <= far))[:8192]
        is_trait = bool(self._source.traits & {name, *(n for b in bounds for n in b.limit.columns)})
        if not is_trait and _is_tight(sign * grid.index(values[rows]), step.least(sheet)[rows]):
            return replace(step, way="gap", far=float(far))
        return step if np.mean(gaps[gaps >= 0] == 0) > 0.02 else replace(step, way="reflected")


def _is_tight(values: Floats, least: Floats) -> bool:
    """Whether the two rank all but alike, and an error of the network's size would often cross them."""
    from scipy.stats import rankdata  # slow to import, and only a fit needs it

    if len(values) < 20 or np.ptp(values) == 0 or np.ptp(least) == 0:
        return False
    scores = [ndtri((rankdata(side) - 0.5) / len(side)) for side in (values, least)]
    noise = np.random.default_rng(0).normal(0, NETWORK_ERROR, len(values))
    missed = np.sort(values)[(ndtr(scores[0] + noise) * (len(values) - 1)).round().astype(np.int64)]
    return bool(np.corrcoef(scores)[0, 1] > 0.98 and np.mean(missed < least) > 0.05)
