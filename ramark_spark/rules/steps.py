"""The steps that mend a block of generated rows, so that rules hold by construction.

Each changes as little as it can, since the mark is in the values that the network drew.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pyarrow as pa

from ramark_spark.columns.column import Floats
from ramark_spark.rules.evaluation import calendar_part, evaluate, rounding_error
from ramark_spark.rules.lookup import Lookup, nearest_in_group
from ramark_spark.rules.sheet import Grid, Mask, RuleSheet, joint_codes
from ramark_spark.rules.syntax import Node

DAY = 86_400


@dataclass(frozen=True)
class Draws:
    """What a step may use besides the rows. Both follow from the block's seed."""

    random: np.random.Generator
    gaps: Mapping[str, Floats]


class Step(Protocol):
    def mend(self, sheet: RuleSheet, draws: Draws) -> None: ...


def _holds(condition: Node | None, sheet: RuleSheet) -> Mask:
    return np.ones(sheet.rows, bool) if condition is None else np.asarray(evaluate(condition, sheet) == 1)


@dataclass(frozen=True)
class Presence:
    """This step empties a column where a condition holds, or fills it there from the block's other rows."""

    column: str
    when: Node
    empty: bool

    def mend(self, sheet: RuleSheet, draws: Draws) -> None:
        is_null, array = sheet.is_null(self.column), sheet.array(self.column)
        rows = _holds(self.when, sheet) & (is_null != self.empty)
        if self.empty:
            sheet.put(self.column, rows, pa.nulls(rows.sum(), array.type))
        elif not is_null.all():
            sheet.put(
                self.column, rows, array.take(draws.random.choice(np.flatnonzero(~is_null), rows.sum()))
            )


@dataclass(frozen=True)
class OneHotStep:
    """This step leaves at most one flag set, or `exactly` one."""

    flags: tuple[str, ...]
    shares: Floats
    exactly: bool

    def mend(self, sheet: RuleSheet, draws: Draws) -> None:
        flags = np.stack([sheet.numbers(name) for name in self.flags], axis=1)
        count = flags.sum(axis=1)
        rows = (count > 1) | ((count == 0) & self.exactly)
        ends = np.where(count[:, None] > 0, flags, self.shares).cumsum(axis=1)
        chosen = (ends > draws.random.random((sheet.rows, 1)) * ends[:, -1:]).argmax(axis=1)
        for k, name in enumerate(self.flags):
            sheet.put_numbers(name, rows & (flags[:, k] != (chosen == k)), 1.0 * (chosen == k))


@dataclass(frozen=True)
class Formula:
    """This step computes a column from others, or sets it to a text, in rows where a condition holds."""

    column: str
    formula: Node
    places: int | None
    when: Node | None = None

    def mend(self, sheet: RuleSheet, draws: Draws) -> None:
        rows = _holds(self.when, sheet) & ~sheet.is_null(self.column)
        if self.formula.op == "text":
            sheet.put(self.column, rows, pa.repeat(self.formula.name, rows.sum()))
            return
        grid = Grid(self.places)
        values = grid.value(grid.index(evaluate(self.formula, sheet)))
        sheet.put_numbers(self.column, rows & np.isfinite(sheet.numbers(self.column)), values)


@dataclass(frozen=True)
class Bound:
    limit: Node
    strict: bool


@dataclass(frozen=True)
class Order:
    """This step keeps a column above its bounds, or below them if `sign` is -1.

    A "gap" column lies so close to its bound that the network cannot tell the two apart. The network draws
    the gap instead, in steps of the grid. Otherwise only a value on the wrong side moves: it is "reflected"
    in the bound, or "clamped" to it where the source often sits there.
    """

    column: str
    bounds: tuple[Bound, ...]
    sign: int
    grid: Grid
    way: str
    far: float
    """Values beyond this, times `sign`, are sentinels such as 9999-12-31, and no gap replaces them."""

    def least(self, sheet: RuleSheet) -> Floats:
        """The first index on the grid that the bounds allow, times `sign`; NaN if they are all null."""
        least = np.full(sheet.rows, np.nan)
        for bound in self.bounds:
            limit, error = evaluate(bound.limit, sheet), rounding_error(bound.limit, sheet)
            index = self.grid.index(np.where(np.isfinite(limit), limit, np.nan))
            margin = self.sign * (self.grid.value(index) - limit)
            short = margin <= error if bound.strict else margin < -error
            step = 1.0 if self.grid.places is not None else np.abs(index) * 1e-6
            least = np.fmax(least, self.sign * index + short * step)
        return least

    def gaps(self, sheet: RuleSheet) -> Floats:
        """Return each row's gap: negative where the rule is broken, and NaN where it does not apply."""
        values = sheet.numbers(self.column)
        usual = np.isfinite(values) & (self.sign * values <= self.far)
        return np.where(usual, self.sign * self.grid.index(values) - self.least(sheet), np.nan)

    def mend(self, sheet: RuleSheet, draws: Draws) -> None:
        gaps = self.gaps(sheet)
        if self.way == "gap":
            rows, gaps = ~np.isnan(gaps), draws.gaps[self.column]
            gaps = gaps if self.grid.places is None else np.rint(gaps)
        else:
            rows, gaps = gaps < 0, np.abs(gaps) * (self.way == "reflected")
        sheet.put_numbers(self.column, rows, self.grid.value(self.sign * (self.least(sheet) + gaps)))


@dataclass(frozen=True)
class Combination:
    """This step moves rows onto a lookup's entries. Each attempt names the columns that it leaves alone."""

    lookup: Lookup
    attempts: tuple[tuple[str, ...], ...]
    near: bool

    def mend(self, sheet: RuleSheet, draws: Draws) -> None:
        rows, uniform = self.lookup.broken(sheet), draws.random.random(sheet.rows)
        for kept in self.attempts:
            if rows.any():
                rows = self.lookup.move(sheet, rows, kept, self.near, uniform)


@dataclass(frozen=True)
class CalendarStep:
    """This step moves a time to the nearest with the year, weekday, hour and so on of its other columns.

    The other way round would lose what depends on those: the network cannot see an hour in a timestamp.
    """

    column: str
    parts: tuple[tuple[str, str, float], ...]
    """Each function of the calendar, its column, and what that column adds to it."""
    first_day: int
    last_day: int

    def mend(self, sheet: RuleSheet, draws: Draws) -> None:
        times, zone = sheet.numbers(self.column).copy(), sheet.zone(self.column)
        wanted = {part: sheet.numbers(name) - offset for part, name, offset in self.parts}
        wanted = {p: np.where(np.isnan(v), calendar_part(p, times, zone), v) for p, v in wanted.items()}
        rows = (times >= self.first_day * DAY) & (times < (self.last_day + 1) * DAY)
        if of_days := [part for part in wanted if part not in ("hour", "minute")]:
            days = np.arange(self.first_day, self.last_day + 1.0)
            values = [np.r_[calendar_part(part, days * DAY, None), wanted[part]] for part in of_days]
            joint = joint_codes([np.nan_to_num(v, nan=-1).astype(np.int64) for v in values])
            groups, asked = joint[: len(days)], joint[len(days) :]
            rows &= np.isin(asked, groups)
            clock = calendar_part("hour", times, zone) * 3600 + calendar_part("minute", times, zone) * 60
            today = np.rint((times - clock) / DAY)[rows]  # in the column's zone
            times[rows] += (days[nearest_in_group(groups, days, asked[rows], today)] - today) * DAY
        for part, seconds in (("hour", 3600), ("minute", 60)):
            if part in wanted:
                times += (wanted[part] - calendar_part(part, times, zone)) * seconds
        sheet.put_numbers(self.column, rows, times)
        for part, name, offset in self.parts:  # for 30 February, say, the time decides
            actual = calendar_part(part, sheet.numbers(self.column), zone) + offset
            sheet.put_numbers(name, np.abs(actual - sheet.numbers(name)) > 0, actual)
