"""Sums, differences, products and ratios, found as linear relations among columns or their logarithms."""

import math
from collections.abc import Iterable, Iterator
from itertools import islice, permutations, product

import numpy as np
from scipy.linalg import cho_solve, solve_triangular
from threadpoolctl import threadpool_limits

from ramark_spark.columns.column import Codes, Floats
from ramark_spark.rules.evaluation import clock_minutes, evaluate
from ramark_spark.rules.learning.evidence import RuleJudge
from ramark_spark.rules.planning import spread
from ramark_spark.rules.rule import Rule
from ramark_spark.rules.sheet import TIMES, Mask, RuleSheet
from ramark_spark.rules.syntax import SECONDS, quote_name, quote_value

WINDOW = 256
"""So many columns are searched together. In a wider table, a relation's columns must be neighbours."""
MOST_TERMS = 64
_ROWS = 2048
_PASSES = 8
_FEW_COLUMNS = 40
_UNEXPLAINED = 2e-3
"""The share of a column's variance that rounding may leave."""

Relation = dict[int, float]
"""Weights by column, whose weighted sum is the same in nearly every row."""


def learn_equations(evidence: RuleJudge, skip: set[str]) -> list[Rule]:
    names = [name for name in evidence.of_kind("number", "truth", *TIMES) if name not in skip]
    if len(names) < 2:
        return []
    found = _Found(evidence)
    for text in _clock_sums(evidence):
        found.best([text])
    values = evidence.finite(names)
    with threadpool_limits(1, "blas"), np.errstate(all="ignore"):  # the model must not depend on the threads
        for relation in _relations(values):
            found.best(_sums({names[j]: w for j, w in _completed(relation, values).items()}, evidence.sample))
        numbers = [
            name for name in evidence.of_kind("number") if name in names and name not in evidence.flags
        ]
        for factors, logarithms in _factors(evidence, numbers):
            for relation in _relations(logarithms):
                found.best(_products({factors[j]: w for j, w in relation.items()}, evidence.sample))
    return found.rules


class _Found:
    def __init__(self, evidence: RuleJudge) -> None:
        self._evidence = evidence
        self.rules: list[Rule] = []

    def best(self, texts: Iterable[str]) -> None:
        """Of these ways to write one relation, keep the first that fewest rows break."""
        held: list[tuple[int, Rule]] = []
        for rule in islice(filter(None, map(self._evidence.accept, texts)), 3):
            if any(set(rule.tree.columns) == set(known.tree.columns) for known in self.rules):
                return
            held.append((int(rule.broken(self._evidence.source.sheet).sum()), rule))
            if not held[-1][0]:
                break
        if held:
            self.rules.append(min(held, key=lambda entry: entry[0])[1])


def _relations(values: Floats) -> Iterator[Relation]:
    for columns, rows in _complete_blocks(~np.isnan(values)):
        block = values[rows[:_ROWS]][:, columns]
        for relation in _relations_in(block):
            yield {columns[j]: weight for j, weight in relation.items()}


def _complete_blocks(present: Mask) -> Iterator[tuple[list[int], Codes]]:
    """Sets of columns, and the rows in which none of them is null: three or more for each column."""
    rows, width = present.shape
    size = max(4, min(WINDOW, rows // 3))
    for start in range(0, max(1, width - size // 2), size // 2):
        window = range(start, min(start + size, width))
        waiting = [j for j in window if present[:, j].sum() >= 40]
        for _ in range(_PASSES):
            if not waiting:
                break
            kept: list[int] = []
            complete = present[:, waiting[0]]
            for j in sorted(window, key=lambda j: (-present[complete, j].sum(), abs(j - waiting[0]))):
                if (narrower := complete & present[:, j]).sum() >= min(
                    complete.sum(), max(200, 3 * len(kept))
                ):
                    kept.append(j)
                    complete = narrower
            yield sorted(kept), np.flatnonzero(complete)
            waiting = [j for j in waiting[1:] if j not in kept]


def _relations_in(block: Floats) -> Iterator[Relation]:
    """Regress each column on the earlier ones, by a Cholesky factor that grows a row at a time."""
    centred = block - np.median(block, axis=0)
    scales = np.sqrt(np.mean(centred**2, axis=0))
    usable = np.flatnonzero(np.isfinite(scales) & (scales > 0))
    x = np.c_[np.ones(len(block)), centred[:, usable] / scales[usable]]
    gram = x.T @ x
    basis, factor = [0], np.zeros_like(gram)
    factor[0, 0] = math.sqrt(gram[0, 0])
    for j in range(1, len(gram)):
        size = len(basis)
        row = solve_triangular(factor[:size, :size], gram[basis, j], lower=True, check_finite=False)
        left = gram[j, j] - row @ row
        weights = np.zeros(len(gram))
        weights[basis] = solve_triangular(factor[:size, :size].T, row, check_finite=False)
        if (terms := _exact_terms(x, gram, basis, j, x[:, j] - x @ weights)) is not None:
            terms[j] = -1.0
            yield {int(usable[k - 1]): w / scales[usable[k - 1]] for k, w in terms.items() if k}
        if left > 1e-11 * len(x) and size < len(x) // 2:  # an exact combination would make the rest ambiguous
            factor[size, :size], factor[size, size] = row, math.sqrt(left)
            basis.append(j)


def _exact_terms(x: Floats, gram: Floats, basis: list[int], j: int, residual: Floats) -> Relation | None:
    """The few columns that give column j, once the rows that fit worst are set aside."""
    rows, drop = np.ones(len(x), bool), max(1, len(x) // 50)
    for attempt in range(5):
        squares = np.where(rows, residual**2, 0)
        worst = np.argpartition(squares, -drop)[-drop:]
        total, explained = squares.sum(), _UNEXPLAINED * x[rows, j].var() * rows.sum()
        # Exceptions hold nearly all of the error. In ordinary noise the worst 2% of rows hold a seventh.
        if total < 1e-16 * len(x) or squares[worst].sum() < 0.5 * total or attempt == 4:
            break
        rows[worst] = False
        residual = x[:, j] - x[:, basis] @ _regress(x, gram, basis, j, ~rows)[0]
    if not total < explained:
        return None
    terms = basis
    for _ in range(2):
        weights, errors = _regress(x, gram, terms, j, ~rows)
        noise = math.sqrt(total / max(1, rows.sum() - len(basis)))
        terms = [
            k
            for k, w, e in zip(terms, weights, errors, strict=True)
            if not k or abs(w) > 5 * noise * e + 1e-9
        ]
    if not 1 < len(terms) <= MOST_TERMS:
        return None
    return dict(zip(terms, _regress(x, gram, terms, j, ~rows)[0].tolist(), strict=True))


def _regress(x: Floats, gram: Floats, terms: list[int], j: int, left_out: Mask) -> tuple[Floats, Floats]:
    """Least squares without some rows: the weights, and their standard errors for noise of deviation 1."""
    out = x[left_out]
    moments = gram[np.ix_(terms, terms)] - out[:, terms].T @ out[:, terms]
    ridge = 1e-12 * len(x) * np.eye(len(terms))
    try:
        root = np.linalg.cholesky(moments + ridge)
    except np.linalg.LinAlgError:
        return np.zeros(len(terms)), np.ones(len(terms))
    inverse = cho_solve((root, True), np.eye(len(terms)), check_finite=False)
    target = gram[terms, j] - out[:, terms].T @ out[:, j]
    weights = cho_solve((root, True), target, check_finite=False)
    return weights + inverse @ (target - moments @ weights), np.sqrt(np.abs(inverse.diagonal()))


def _completed(relation: Relation, values: Floats) -> Relation:
    """Add a term that is so seldom other than zero, as a toll is, that its rows passed for exceptions."""
    for _ in range(4):
        weights = np.array(list(relation.values()))
        residual = values[:, list(relation)] @ weights
        residual -= np.nanmedian(residual)
        unit = float(np.median(np.abs(weights)))
        odd = np.abs(residual) > max(10 * np.nanquantile(np.abs(residual), 0.8), 1e-4 * unit)
        ratios = residual[odd, None] / values[odd] / unit
        rare = np.mean(np.nan_to_num(values) != 0, axis=0) <= 1.5 * odd.mean()
        hits = np.stack([(np.abs(ratios - sign) < 1e-3).sum(axis=0) * rare for sign in (1, -1)])
        negative, j = np.unravel_index(hits.argmax(), hits.shape)
        if hits.max() < 2 or j in relation:
            break
        relation = relation | {int(j): unit if negative else -unit}
    return relation


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def _sums(relation: dict[str, float], sheet: RuleSheet) -> Iterator[str]:
    """Ways to write the relation, the plainest first: solved for each wide column, with round weights."""
    widths = {name: abs(weight) * spread(sheet.numbers(name)) for name, weight in relation.items()}

    def awkwardness(name: str) -> tuple[int, float]:
        return sum(w * relation[name] > 0 for w in relation.values()), -widths[name]

    narrow = [name for name in relation if sheet.kind(name) == "number"][-1:]  # days = (end - start) / 1 day
    targets = dict.fromkeys([*sorted(relation, key=awkwardness)[:3], *narrow, list(relation)[-1]])
    seen = set()
    for digits in (2, 3, 4, 6):
        for target in targets:
            weights = {name: -w / relation[target] for name, w in relation.items() if name != target}
            for text in _sum_texts(target, weights, digits, sheet):
                if text not in seen:
                    seen.add(text)
                    yield text


def _sum_texts(target: str, weights: dict[str, float], digits: int, sheet: RuleSheet) -> Iterator[str]:
    timed = sheet.kind(target) in TIMES
    if not timed and any(sheet.kind(name) in TIMES for name in weights):
        yield from _elapsed_texts(target, weights, sheet)
        return
    terms, rest = [], sheet.numbers(target).copy()
    for name, weight in sorted(
        weights.items(), key=lambda term: (term[1] < 0, sheet.kind(term[0]) != "date")
    ):
        size, inverse = _rounded(abs(weight), digits), _rounded(1 / abs(weight), digits)
        if timed and sheet.kind(name) not in TIMES:
            unit = min(SECONDS, key=lambda unit: abs(math.log(SECONDS[unit] / abs(weight))))
            size, text = SECONDS[unit], f"{quote_name(name)} * 1 {unit}"
        elif size < 1 and abs(1 / inverse - abs(weight)) < 0.1 * abs(size - abs(weight)):
            size, text = 1 / inverse, f"{quote_name(name)} / {quote_value(inverse)}"
        else:
            text = quote_name(name) if size == 1 else f"{quote_value(float(size))} * {quote_name(name)}"
        terms.append(f"{'-' if weight < 0 else '+'} {text}")
        rest -= math.copysign(size, weight) * sheet.numbers(name)
    places = sheet.grid(target).places
    constant = round(float(np.nanmedian(rest)), 6 if places is None else places)
    if constant and math.isfinite(constant):
        unit = next(
            (unit for unit, seconds in SECONDS.items() if not constant % seconds and unit != "week"), "second"
        )
        text = (
            f"{quote_value(abs(constant) / SECONDS[unit])} {unit}s" if timed else quote_value(abs(constant))
        )
        terms.insert(len(terms) if terms[0][0] == "+" else 0, f"{'-' if constant < 0 else '+'} {text}")
    yield f"{quote_name(target)} = {' '.join(terms).removeprefix('+ ')}"


def _elapsed_texts(target: str, weights: dict[str, float], sheet: RuleSheet) -> Iterator[str]:
    """A number of days, hours or minutes between two times."""
    if len(weights) != 2 or not all(sheet.kind(name) in TIMES for name in weights):
        return
    start, end = sorted(weights, key=weights.__getitem__)
    units = {f"1 {unit}": float(seconds) for unit, seconds in SECONDS.items()} | {
        "365.25 days": 365.25 * 86_400
    }
    unit = min(units, key=lambda unit: abs(math.log(units[unit] * abs(weights[end]))))
    elapsed = f"({quote_name(end)} - {quote_name(start)}) / {unit}"
    yield f"{quote_name(target)} = {elapsed}"
    yield f"{quote_name(target)} = floor({elapsed})"


def _factors(evidence: RuleJudge, names: list[str]) -> Iterator[tuple[list[tuple[str, str]], Floats]]:
    """Sets of a product's possible factors, each as (column, text), and their logarithms.

    A rate r, such as a discount, may enter as r, 1 - r or 1 + r.
    """
    if len(names) < 2:
        return
    values = evidence.finite(names)
    is_listed = np.array([name in evidence.source.labels for name in names])
    is_rate = ~((values < 0) | (values >= 1)).any(axis=0) & is_listed
    rates = np.flatnonzero(is_rate)[: 2 if len(names) <= _FEW_COLUMNS else 0]
    for signs in product((0, -1, 1), repeat=len(rates)):
        texts, forms = list(map(quote_name, names)), np.abs(values)
        for j, sign in zip(rates, signs, strict=True):
            if sign:
                texts[j], forms[:, j] = f"(1 {'+' if sign > 0 else '-'} {texts[j]})", 1 + sign * values[:, j]
        yield list(zip(names, texts, strict=True)), np.log(np.where(forms > 0, forms, np.nan))


def _products(relation: dict[tuple[str, str], float], sheet: RuleSheet) -> Iterator[str]:
    targets = [factor for factor in relation if factor[1] == quote_name(factor[0])]

    def coarseness(factor: tuple[str, str]) -> tuple[float, int]:
        """Rank a product's targets: its most precise column says the most, then fewest divisions."""
        places, size = sheet.grid(factor[0]).places, np.nanmean(np.abs(sheet.numbers(factor[0])))
        divisions = sum(weight * relation[factor] > 0 for weight in relation.values())
        return 0.0 if places is None else float(10.0**-places / size), divisions

    for target in sorted(targets, key=coarseness)[:6]:
        powers = {factor: -w / relation[target] for factor, w in relation.items() if factor != target}
        if any(abs(p - round(p)) > 0.1 or abs(p) > 2.5 for p in powers.values()):
            continue
        above = [text for (_, text), power in powers.items() for _ in range(round(power))]
        below = [text for (_, text), power in powers.items() for _ in range(-round(power))]
        if len(above) + len(below) < 2 and not below:
            continue  # a multiple of one column is a sum too
        formula = " / ".join([" * ".join(above) or "1", *below])
        rule = Rule.parse(f"{target[1]} = {formula}", sheet)
        ratio = float(np.nanmedian(sheet.numbers(target[0]) / evaluate(rule.tree.args[1], sheet)))
        if math.isfinite(ratio):
            for constant in dict.fromkeys(_rounded(ratio, digits) for digits in (1, 2, 3, 4)):
                yield rule.text if constant == 1 else f"{target[1]} = {quote_value(constant)} * {formula}"


def _clock_sums(evidence: RuleJudge) -> Iterator[str]:
    """Times of day written as 1745, of which one is another plus a column of minutes."""
    sheet = evidence.sample
    whole = [name for name in evidence.of_kind("number") if sheet.grid(name).places == 0]
    if len(whole) < 3:
        return
    values = evidence.finite(whole)
    odd = (values < 0) | (values > 2400) | (values % 100 >= 60)
    clocks = [j for j in range(len(whole)) if not odd[:, j].any() and (values[:, j] > 300).mean() > 0.5]
    for later, earlier in permutations(clocks[:16], 2):
        elapsed = clock_minutes(values[:256, later]) - clock_minutes(values[:256, earlier])
        misses = (elapsed[:, None] - values[:256]) % 1440
        for j in np.flatnonzero((misses == 0).sum(axis=0) > 20 * (misses > 0).sum(axis=0)):
            midnight = ", 2400" if (evidence.source.sheet.numbers(whole[later]) == 2400).any() else ""
            time, start, minutes = (quote_name(whole[k]) for k in (later, earlier, j))
            yield f"{time} = clock({start}, {minutes}{midnight})"
