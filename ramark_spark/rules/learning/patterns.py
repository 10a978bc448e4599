"""One-hot groups, nulls that go together, the parts of a date, and bands of a number."""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import product

import numpy as np
from numpy.typing import NDArray

from ramark_spark.columns.column import Floats
from ramark_spark.columns.rarity import FEWEST_HOLDERS
from ramark_spark.rules.evaluation import calendar_part
from ramark_spark.rules.learning.evidence import CONTRAST, EXCEPTIONS, RuleJudge
from ramark_spark.rules.rule import Rule
from ramark_spark.rules.sheet import RuleSheet
from ramark_spark.rules.syntax import CALENDAR, quote_name, quote_value

MOST_STATES = 24
"""The most labels of a column that decides another's nulls, or names the bands of a number."""
_MOST_DATES = 24


def learn_one_hot(evidence: RuleJudge) -> Iterator[Rule]:
    if len(names := evidence.flags) < 2:
        return
    flags = np.stack([evidence.source.sheet.numbers(name)[:50_000] == 1 for name in names]).astype(np.float32)
    together = flags @ flags.T  # whole numbers, so exact in any order
    counts, rows = together.diagonal(), flags.shape[1]
    apart = together <= np.maximum(
        np.outer(counts, counts) / rows / CONTRAST, EXCEPTIONS * np.minimum.outer(counts, counts)
    )
    free = np.ones(len(names), bool)
    for first in range(len(names)):
        group, fitting = [first], free & apart[first] & free[first]
        while fitting[group[-1] + 1 :].any():
            group.append(group[-1] + 1 + int(fitting[group[-1] + 1 :].argmax()))
            fitting &= apart[group[-1]]
        total = " + ".join(quote_name(names[j]) for j in group)
        if len(group) > 1:
            unset = np.mean(evidence.finite([names[j] for j in group]).sum(axis=1) == 0)
            sign = "=" if unset <= EXCEPTIONS / 2 else "<="
            if rule := evidence.accept(f"{total} {sign} 1"):
                free[group] = False
                yield rule


def learn_nulls(evidence: RuleJudge) -> Iterator[Rule]:
    sheet = evidence.source.sheet
    names = [name for name in evidence.source.columns if sheet.array(name).null_count]
    if not names:
        return
    nulls = np.stack([sheet.is_null(name) for name in names])
    both = np.zeros((len(names), len(names)))
    for start in range(0, sheet.rows, 16_384):
        part = nulls[:, start : start + 16_384].astype(np.float32)
        both += part @ part.T
    counts = both.diagonal()
    # implies[a, b]: b is null wherever a is. Exceptions count against the nulls, not against all rows.
    alone, by_chance = counts[:, None] - both, np.outer(counts, 1 - counts / sheet.rows)
    implies = (alone <= EXCEPTIONS * counts[:, None]) & (CONTRAST * alone <= by_chance)
    # The chance that a's nulls all fall among b's is (b's share)^(a's count), which a few nulls make tiny.
    surprise = both * -np.log(counts.clip(1) / sheet.rows)

    def holds(a: int, b: int) -> bool:
        return bool(implies[a, b]) and evidence.is_surprising(0.8 * surprise[a, b], [names[a], names[b]])

    leaders: list[int] = []
    for j, name in enumerate(names):
        leader = next((k for k in leaders if implies[k, j] and holds(j, k)), None)
        if leader is not None:
            yield Rule.parse(f"({quote_name(name)} IS NULL) = ({quote_name(names[leader])} IS NULL)", sheet)
        else:
            leaders.append(j)
    follows = np.array([[a != b and holds(a, b) for b in leaders] for a in leaders], np.float32)
    for a, b in np.argwhere((follows > 0) & (follows @ follows == 0)):
        first, second = quote_name(names[leaders[a]]), quote_name(names[leaders[b]])
        yield Rule.parse(f"IF {first} IS NULL THEN {second} IS NULL", sheet)
    yield from _nulls_by_label(evidence, [names[j] for j in leaders])


def _few_labels(evidence: RuleJudge) -> list[str]:
    """The columns of a few labels that a rule may print."""
    source, sample = evidence.source, evidence.sample
    names = [name for name in evidence.of_kind("text", "number", "truth") if name in source.labels]
    return [
        name
        for name in names
        if 0 < sample.codes(name).max() < MOST_STATES
        and isinstance(sample.array(name).drop_null()[0].as_py(), str | int | float)
    ]


def _common_labels(evidence: RuleJudge, name: str) -> dict[int, str]:
    """The text of each code in the sample whose label enough people share."""
    source, sample = evidence.source, evidence.sample
    common = source.sheet.array(name).filter(
        source.support(source.sheet.codes(name))[source.sheet.codes(name)] >= FEWEST_HOLDERS
    )
    allowed = set(common.unique().to_pylist())
    labels = sample.array(name).dictionary_encode().dictionary.to_pylist()
    return {
        code: quote_value(label) for code, label in enumerate(labels) if label in allowed and label == label
    }


def _nulls_by_label(evidence: RuleJudge, nullable: list[str]) -> Iterator[Rule]:
    """Find nulls that a label decides, as when a closing date is null just while the status is 'open'."""
    sample = evidence.sample
    nulls = np.stack([sample.is_null(name) for name in nullable], axis=1).astype(np.float32)
    waiting = nulls.sum(axis=0) >= 20
    for name in _few_labels(evidence):
        members = (sample.codes(name) == np.arange(sample.codes(name).max() + 1)[:, None]).astype(np.float32)
        empty, sizes = members @ nulls, members.sum(axis=1, keepdims=True)
        mixed = np.minimum(empty, sizes - empty).sum(axis=0)
        fewer = np.minimum(empty.sum(axis=0), sizes.sum() - empty.sum(axis=0))
        for j in np.flatnonzero(waiting & (CONTRAST * mixed < fewer)):
            labels = _common_labels(evidence, name)
            listed = sorted(text for code, text in labels.items() if 2 * empty[code, j] > sizes[code, 0])
            text = f"({quote_name(nullable[j])} IS NULL) = ({quote_name(name)} IN ({', '.join(listed)}))"
            if name != nullable[j] and (rule := evidence.accept(text, chosen=len(listed))):
                waiting[j] = False
                yield rule


def learn_calendar(evidence: RuleJudge) -> Iterator[Rule]:
    sample = evidence.sample
    names = [name for name in evidence.of_kind("number") if sample.grid(name).places == 0]
    if not names:
        return
    values, waiting = evidence.finite(names)[:256], np.ones(len(names), bool)
    forms = [(part, 0) for part in CALENDAR] + [("weekday", 1)]
    for date, (part, offset) in product(evidence.of_kind("date")[:_MOST_DATES], forms):
        misses = np.abs(
            values - calendar_part(part, sample.numbers(date)[:256], sample.zone(date))[:, None] - offset
        )
        for j in np.flatnonzero(waiting & ((misses == 0).sum(axis=0) > CONTRAST * (misses > 0).sum(axis=0))):
            rule = evidence.accept(f"{quote_name(names[j])} = {part}({quote_name(date)}){' + 1' * offset}")
            if rule and not _is_in_another_zone(rule, date, part, evidence.source.sheet):
                waiting[j] = False
                yield rule


def _is_in_another_zone(rule: Rule, date: str, part: str, sheet: RuleSheet) -> bool:
    """Whether the exceptions are just the hours in which two time zones disagree about the month or year."""
    times = sheet.numbers(date)[rule.broken(sheet)]
    earlier, later = (calendar_part(part, times + hours * 3600, sheet.zone(date)) for hours in (-14, 14))
    return len(times) > 0 and bool(np.mean(earlier != later) > 0.9)


def learn_bands(evidence: RuleJudge, skip: set[str]) -> Iterator[Rule]:
    """A label that says in which range a number lies: one rule for each range."""
    sample = evidence.sample
    labelled = [name for name in _few_labels(evidence) if name not in skip]
    numbers = [name for name in evidence.of_kind("number") if name not in evidence.source.labels]
    if not labelled:
        return
    codes = np.stack([sample.codes(name) for name in labelled], axis=1).astype(np.int8)
    waiting = np.ones(len(labelled), bool)
    for name in numbers:
        values = sample.numbers(name)
        order = np.argsort(values, kind="stable")[: int((~np.isnan(values)).sum())]
        changes = (np.diff(codes[order], axis=0) != 0).sum(axis=0)
        for j in np.flatnonzero(waiting & (changes <= codes.max(axis=0))):
            starts = np.flatnonzero(np.diff(codes[order, j])) + 1
            rules = _bands(evidence, name, labelled[j], values[order], codes[order, j], starts)
            waiting[j] = not rules
            yield from rules


def _bands(
    evidence: RuleJudge,
    number: str,
    label: str,
    values: Floats,
    codes: NDArray[np.int8],
    starts: NDArray[np.intp],
) -> list[Rule]:
    labels, name = _common_labels(evidence, label), quote_name(number)
    bands = codes[np.r_[0, starts]].tolist() if len(starts) else []
    if not bands or max(Counter(bands).values()) > 1 or not set(bands) <= set(labels):
        return []
    if (
        np.any(values[starts - 1] == values[starts])
        or not np.isfinite(values[np.r_[starts - 1, starts]]).all()
    ):
        return []
    cuts = [_roundest(float(values[start - 1]), float(values[start])) for start in starts]
    above = [f"{name} {'>=' if opens else '>'} {quote_value(cut)}" for cut, opens in cuts]
    below = [f"{name} {'<' if opens else '<='} {quote_value(cut)}" for cut, opens in cuts]
    ranges = [" AND ".join(filter(None, sides)) for sides in zip(["", *above], [*below, ""], strict=True)]
    texts = [
        f"IF {r} THEN {quote_name(label)} = {labels[band]}" for r, band in zip(ranges, bands, strict=True)
    ]
    return [rule for text in texts if (rule := evidence.accept(text, chosen=1))]


def _roundest(last: float, first: float) -> tuple[float, bool]:
    """The roundest number from one band's last value to the next's first, and whether it opens the next."""
    if last <= 0 <= first:
        return 0.0, last < 0
    digits = -math.ceil(math.log10(max(abs(last), abs(first))))
    while not last <= (cut := round(last / 2 + first / 2, digits)) <= first:
        digits += 1
    return cut, cut > last
