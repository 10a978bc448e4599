"""The value of an expression in every row. As in SQL, what involves a null is unknown, here NaN."""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ramark_spark.columns.column import Floats
from ramark_spark.errors import RamarkError
from ramark_spark.rules.sheet import TIMES, Kind, RuleSheet
from ramark_spark.rules.syntax import CALENDAR, COMPARISONS, Node

_LOGIC = ("and", "or", "not", "if")
# NumPy and Arrow call these alike.
_COMPARERS = dict(
    zip(COMPARISONS, ("equal", "not_equal", "less", "less_equal", "greater", "greater_equal"), strict=True)
)
_UNKNOWN = 0.5  # Kleene's logic: AND is then the least of its parts, OR the greatest, and NOT is 1 - x


def _round(values: Floats, places: Floats | float = 0.0) -> Floats:
    """Round with halves going away from zero, as in SQL and spreadsheets."""
    scale = 10.0**places
    return np.asarray(np.sign(values) * np.floor(np.abs(values) * scale * (1 + 1e-15) + 0.5) / scale)


def clock_minutes(hhmm: Floats) -> Floats:
    return np.asarray(hhmm // 100 * 60 + hhmm % 100)


def _clock(hhmm: Floats, minutes: Floats, midnight: Floats | float = 0.0) -> Floats:
    later = (clock_minutes(hhmm) + minutes) % 1440
    return np.where(later == 0, midnight, later // 60 * 100 + later % 60)


_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": lambda *terms: reduce(np.add, terms),
    "-": np.negative,
    "*": np.multiply,
    "/": lambda a, b: np.where(b == 0, np.nan, a / b),
    "%": np.mod,
    "abs": np.abs,
    "floor": lambda x: np.floor(x + 1e-9),
    "round": _round,
    "least": lambda *values: reduce(np.minimum, values),
    "greatest": lambda *values: reduce(np.maximum, values),
    "clock": _clock,
}


def evaluate(node: Node, sheet: RuleSheet) -> Floats:
    """Evaluate in every row an expression that has passed `kind_of`. Truth is 1 and falsehood 0."""
    with np.errstate(all="ignore"):
        return np.broadcast_to(_value(node, sheet), sheet.rows)


def _value(node: Node, sheet: RuleSheet) -> Any:
    op, args = node.op, node.args
    if op == "column":
        return sheet.numbers(node.name)
    if op in ("number", "span"):
        return np.float64(node.value)
    if op == "null":
        return 1.0 * (
            sheet.is_null(args[0].name) if args[0].op == "column" else np.isnan(_value(args[0], sheet))
        )
    if op in COMPARISONS:
        return _compare(op, args[0], args[1], sheet)
    if op in CALENDAR:
        return calendar_part(op, evaluate(args[0], sheet), _zone(args[0], sheet))
    if op in _LOGIC:
        parts = [np.nan_to_num(_value(arg, sheet), nan=_UNKNOWN) for arg in args]
        if op in ("not", "if"):
            parts[0] = 1 - parts[0]
        truth = reduce(np.minimum if op == "and" else np.maximum, parts)
        return np.where(truth == _UNKNOWN, np.nan, truth)
    return _ARITHMETIC[op](*(_value(arg, sheet) for arg in args))


def _compare(op: str, left: Node, right: Node, sheet: RuleSheet) -> Any:
    if _as_text(op, left, right, sheet):
        a, b = (side.name if side.op == "text" else _text(side.name, sheet) for side in (left, right))
        truth = pc.call_function(
            _COMPARERS[op], [pa.scalar(x, pa.large_binary()) if isinstance(x, str) else x for x in (a, b)]
        )
        return truth.cast(pa.float64()).to_numpy(zero_copy_only=False)
    a, b = _side(left, right, sheet), _side(right, left, sheet)
    difference = np.where(a == b, 0.0, a - b)  # infinities are equal too
    difference = np.where(
        np.abs(difference) <= rounding_error(Node(op, (left, right)), sheet), 0.0, difference
    )
    return np.where(np.isnan(difference), np.nan, getattr(np, _COMPARERS[op])(difference, 0))


def _text(name: str, sheet: RuleSheet) -> pa.Array:
    return sheet.array(name).cast(pa.large_binary())


def _as_text(op: str, left: Node, right: Node, sheet: RuleSheet) -> bool:
    """Say whether to compare as text: two texts, or a column that spells numbers and a word like "n/a"."""
    for one, other in ((left, right), (right, left)):
        if one.op == "column" and sheet.array(one.name).type == pa.large_string() and other.op == "text":
            kind = sheet.kind(one.name)
            is_word = op in ("=", "!=") and math.isnan(literal(other.name, kind, None))
            return kind == "text" or is_word
    return all(side.op in ("text", "column") and kind_of(side, sheet) == "text" for side in (left, right))


def _side(node: Node, other: Node, sheet: RuleSheet) -> Any:
    if node.op == "text":
        return literal(node.name, kind_of(other, sheet), _zone(other, sheet))
    if node.op == "number" and other.op == "column" and sheet.is_single(other.name):
        return np.float64(np.float32(node.value))
    return _value(node, sheet)


def rounding_error(node: Node, sheet: RuleSheet) -> Floats | float:
    """How far floating point may move the expression, so that 0.1 + 0.2 = 0.3. Without arithmetic, zero."""
    if not any(part.op in ("+", "*", "/") for part in node.walk()):
        return 0.0
    error = np.zeros(sheet.rows)
    for name in node.columns:
        size = np.nan_to_num(np.abs(sheet.numbers(name)), posinf=0)
        error += size * (3e-7 if sheet.is_single(name) else 2e-16 if sheet.kind(name) == "date" else 1e-14)
    return error


def literal(text: str, kind: Kind, zone: str | None) -> float:
    """Quoted text as a value of this kind, or NaN. A time without a zone is in the column's."""
    try:
        if kind == "date":
            moment = pd.Timestamp(pd.to_datetime(text, format="ISO8601") if text[:1].isdigit() else pd.NaT)
            if zone and moment.tzinfo is None:
                moment = moment.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
            return float(moment.timestamp())
        if kind == "time of day":
            return float(
                pd.Timedelta(text + ":00" * (text.count(":") == 1) if ":" in text else "?").total_seconds()
            )
        if kind == "truth":
            return float(["false", "true"].index(text.lower()))
        return float(text) if kind == "number" else np.nan
    except (ValueError, OverflowError):
        return np.nan


def _zone(node: Node, sheet: RuleSheet) -> str | None:
    return next(filter(None, map(sheet.zone, node.columns)), None)


def calendar_part(part: str, seconds: Floats, zone: str | None) -> Floats:
    """Return one part of each time, such as its month. Weekdays count from Monday, which is 0."""
    known = np.abs(seconds) < 1e12
    times = pa.array(np.floor(np.where(known, seconds, 0)).astype(np.int64), pa.timestamp("s", zone))
    values = pc.day_of_week(times) if part == "weekday" else getattr(pc, part)(times)
    return np.where(known, values.to_numpy(), np.nan)


def kind_of(node: Node, sheet: RuleSheet) -> Kind:
    """Return an expression's kind, or raise `RamarkError` with a clause on why it makes no sense here."""
    op = node.op
    if op == "column":
        return sheet.kind(node.name)
    if not node.args:
        return "text" if op == "text" else "duration" if op == "span" else "number"
    kinds = [kind_of(arg, sheet) for arg in node.args]
    if op == "null":
        if not node.columns:
            raise RamarkError("IS NULL needs a column; a name goes bare or in backticks, and text in quotes")
        return "truth"
    if op in _LOGIC:
        if any(kind != "truth" for kind in kinds):
            raise RamarkError(
                f"each part of {op.upper()} must be a comparison, or a column of true and false"
            )
        return "truth"
    if op in COMPARISONS:
        _check_comparable(node, kinds, sheet)
        return "truth"
    for arg, kind in zip(node.args, kinds, strict=True):
        if kind == "text":
            _check_spells_numbers(arg, sheet)
    if op in CALENDAR:
        if kinds[0] in ("number", "truth", "duration"):
            raise RamarkError(f"{op} needs a date or a time")
        return "number"
    return _kind_of_arithmetic(node, kinds)


def _kind_of_arithmetic(node: Node, kinds: list[Kind]) -> Kind:
    timed = [kind for kind in kinds if kind in TIMES]
    if "text" in kinds:
        return "text"  # it may spell numbers or dates
    if not timed:
        return "number"
    if node.op == "+":
        if len(timed) < len(kinds):
            raise RamarkError("a number that is added to a time needs a unit, as in 3 days or nights * 1 day")
        points = [
            (kind, arg.op == "-") for kind, arg in zip(kinds, node.args, strict=True) if kind != "duration"
        ]
        return points[0][0] if sum(-1 if minus else 1 for _, minus in points) else "duration"
    return "number" if node.op == "/" and len(timed) == 2 else timed[0]


def _check_comparable(node: Node, kinds: list[Kind], sheet: RuleSheet) -> None:
    left, right = node.args
    if not left.columns and not right.columns:
        raise RamarkError("one side of each comparison must name a column")
    if _as_text(node.op, left, right, sheet):
        return
    for side, kind, other in ((left, kinds[0], kinds[1]), (right, kinds[1], kinds[0])):
        if side.op == "text" and np.isnan(literal(side.name, other, None)):
            example = {"date": ", such as '2024-01-31'", "time of day": ", such as '08:30'"}.get(other, "")
            raise RamarkError(
                f"{side.name!r} is not a {'truth value' if other == 'truth' else other}{example}"
            )
        if side.op == "column" and kind == "text":
            _check_spells_numbers(side, sheet)
    first, second = ("number" if kind == "truth" else kind for kind in kinds)
    if first != second and "text" not in kinds:
        hint = "; write dates as '2024-01-31', times as '08:30' and spans as 3 days"
        raise RamarkError(f"a {first} cannot be compared with a {second}{hint}")


def _check_spells_numbers(node: Node, sheet: RuleSheet) -> None:
    if node.op == "text":
        raise RamarkError(f"{node.name!r} is text, where a number is needed")
    if node.op == "column" and np.isnan(sheet.numbers(node.name)).all():
        raise RamarkError(f"{node.name!r} holds text, where a number is needed; text goes in single quotes")
