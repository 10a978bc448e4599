"""Columns that one or two others fix: hierarchies, codes and their names, price lists."""

from collections.abc import Collection, Iterator
from itertools import combinations

import numpy as np

from ramark_spark.columns.column import Codes, Floats
from ramark_spark.columns.rarity import FEWEST_HOLDERS
from ramark_spark.rules.learning.evidence import EXCEPTIONS, RuleJudge
from ramark_spark.rules.rule import Rule, usual_codes
from ramark_spark.rules.sheet import joint_codes
from ramark_spark.rules.syntax import quote_name

MOST_KEYS = 100_000
MOST_PAIRED = 24
"""At most so many columns of labels are tried two at a time as a key."""
_FEW_NUMBERS = 64
_PAIRS = 384


def learn_dependences(evidence: RuleJudge, known: list[Rule]) -> list[Rule]:
    """Find the columns that others fix, but not those that one of the `known` rules already relates."""
    search = _DependenceSearch(evidence, [set(rule.tree.columns) for rule in known])
    source, sample = evidence.source, evidence.sample
    labels = [name for name in search.names if name in source.labels]
    # A measurement is no key: the list would be one of the things, or people, that were measured.
    coded = [n for n in search.names if n not in labels and sample.grid(n).places == 0]
    fixes: dict[tuple[str, ...], list[str]]
    fixes = {(key,): parts for key in labels + coded if (parts := search.fixed_by((key,)))}
    taken = {part for parts in fixes.values() for part in parts}
    paired = [name for name in labels if name not in evidence.flags][:MOST_PAIRED]
    pairs = [
        (a, b)
        for a, b in combinations(paired, 2)
        if a not in fixes.get((b,), ()) and b not in fixes.get((a,), ())
    ]
    _drop_implied(fixes, search)
    for pair in pairs:
        if parts := search.fixed_by(pair, skip=taken):
            fixes[pair] = parts
            taken.update(parts)
    texts = [
        " -> ".join(", ".join(map(quote_name, side)) for side in sides) for sides in fixes.items() if sides[1]
    ]
    return [Rule.parse(text, sample) for text in texts]


def _drop_implied(fixes: dict[tuple[str, ...], list[str]], search: "_DependenceSearch") -> None:
    """Drop what follows, as a town's country from its region. If two fix each other, text is the key."""
    sample = search.evidence.sample
    for key in sorted((key for (key,) in fixes), key=lambda key: sample.kind(key) != "text"):
        for part in fixes.get((key,), []):
            if key in fixes.get((part,), []):
                del fixes[(part,)]
    direct = {key: list(parts) for key, parts in fixes.items()}
    for keys, parts in direct.items():
        complete = [part for part in parts if search.is_present_with(part, keys[0])]
        fixes[keys] = [part for part in parts if not any(part in direct.get((via,), []) for via in complete)]


class _DependenceSearch:
    def __init__(self, evidence: RuleJudge, related: list[set[str]]) -> None:
        self.evidence, self._related = evidence, related
        source, sample = evidence.source, evidence.sample
        # A table of the real values of a trait that is no label would describe people.
        self.names = [name for name in source.columns if name not in source.traits or name in source.labels]
        self._codes = np.zeros((sample.rows, len(self.names)), np.int32)
        for j, name in enumerate(self.names):
            self._codes[:, j] = sample.codes(name)
        self._distinct = self._codes.max(axis=0) + 1
        self._differ_by_chance = self._differing(np.arange(sample.rows - 1), np.arange(1, sample.rows))

    def is_present_with(self, name: str, key: str) -> bool:
        sheet = self.evidence.source.sheet
        return not (sheet.is_null(name) & ~sheet.is_null(key)).any()

    def _differing(self, first: Codes, second: Codes) -> Floats:
        """For each column, the share of these pairs of rows that differ in it."""
        a, b = self._codes[first], self._codes[second]
        known = (a >= 0) & (b >= 0)
        return np.asarray((((a != b) & known).sum(axis=0) + 1e-9) / (known.sum(axis=0) + 1e-9))

    def fixed_by(self, keys: tuple[str, ...], skip: Collection[str] = ()) -> list[str]:
        sample, labels = self.evidence.sample, self.evidence.source.labels
        codes = joint_codes([sample.codes(name) for name in keys])
        order = np.argsort(codes, kind="stable")
        twins = np.flatnonzero((np.diff(codes[order]) == 0) & (codes[order[1:]] >= 0))
        if len(twins) < 20:
            return []
        twins = twins[:: -(-len(twins) // _PAIRS)]
        differing = self._differing(order[twins], order[twins + 1])
        likely = (differing <= 5 * EXCEPTIONS) & (differing < self._differ_by_chance / 5)
        if keys[0] not in labels:
            likely &= (self._distinct <= _FEW_NUMBERS) | [name in labels for name in self.names]
        parts = [self.names[j] for j in np.flatnonzero(likely)]
        parts = [p for p in parts if p not in keys and p not in skip]
        parts = [p for p in parts if not any({p, *keys} <= related for related in self._related)]
        return list(self._confirmed(keys, parts)) if parts else []

    def _confirmed(self, keys: tuple[str, ...], parts: list[str]) -> Iterator[str]:
        source = self.evidence.source
        codes = joint_codes([source.sheet.codes(name) for name in keys])
        common = source.support(codes) >= FEWEST_HOLDERS
        listed = (codes >= 0) & common[codes]
        # A rare label is withheld in any case, but a rare number or pair of labels would be lost to the list.
        needed = 0.5 if len(keys) == 1 and keys[0] in source.labels else 0.98
        if listed.sum() < needed * (codes >= 0).sum() or common.sum() > MOST_KEYS:
            return
        for name in parts:
            part = source.sheet.codes(name)
            key, part = codes[listed & (part >= 0)], part[listed & (part >= 0)]
            broken, by_chance = (
                int((values != usual_codes(key, values)[key]).sum())
                for values in (part, self.evidence.random.permutation(part))
            )
            if broken <= EXCEPTIONS * len(key) and self.evidence.is_convincing(
                broken, by_chance, [*keys, name]
            ):
                yield name
