"""One-hot columns: flags of which no row has two, put together again as one column of categories."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from itertools import takewhile
from operator import or_

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ramark_spark.tables.numbers import NumberReader, number_reader
from ramark_spark.tables.options import ReadOptions

NO_FLAG = "(no flag)"
"""The category of a row without one: the category whose column was dropped, or null."""

_PROBE_ROWS = 256
_SEPARATOR = re.compile(r"[_.=:\- \[]+")
_MOST_STEPS = 2000
_LONGEST_PREFIX = 500
"""Prefixes stop at this length: a name may be a cell of any length, and all of them take its square."""


@dataclass(frozen=True)
class Flag:
    name: str
    read: NumberReader
    above: float
    """A value above this is set. Scaling keeps that order."""


@dataclass(frozen=True)
class OneHot:
    name: str
    flags: tuple[Flag, ...]
    labels: tuple[str, ...] | None
    """The labels come from the flags' names. Without any, a category is the position of its flag."""

    def __call__(self, columns: Mapping[str, pa.Array | pa.ChunkedArray]) -> pa.Array:
        places = np.zeros(len(columns[self.flags[0].name]), np.int32)
        for place, flag in enumerate(self.flags, 1):
            places[flag.read(columns[flag.name]) > flag.above] = place
        return pa.array([NO_FLAG, *self.labels]).take(places) if self.labels else pa.array(places)


def find_one_hots(table: pa.Table, options: ReadOptions) -> list[OneHot]:
    flags, rows = {}, {}
    for name, column in zip(table.column_names, table.columns, strict=True):
        if found := _flag(name, column, options):
            flags[name], rows[name] = found

    named = _by_prefix(rows, table.num_rows)
    # Labels alone may begin alike too, as Self-emp-inc and Self-emp-not-inc do among their neighbours.
    loose = set(rows).difference(*named)
    runs = [set(run) for run in _by_position(rows) if not loose.isdisjoint(run)]
    named = [group for group in named if not any(run.issuperset(group) for run in runs)]
    loose = set(rows).difference(*named)
    rest = {name: bits for name, bits in rows.items() if name in loose}
    everything = (1 << table.num_rows) - 1
    unnamed = _by_position(rest)
    if len(unnamed) > 2:
        unnamed = min(unnamed, _by_cover(rest, everything), key=len)

    one_hots = []
    order = {name: place for place, name in enumerate(rows)}
    for group in sorted([*named, *unnamed], key=lambda group: min(map(order.__getitem__, group))):
        if len(group) >= 2:
            shared = takewhile(lambda letters: len(set(letters)) == 1, zip(*group, strict=False))
            separators = list(_SEPARATOR.finditer("".join(letters[0] for letters in shared)))
            stem, start = (
                (group[0][: separators[-1].start()], separators[-1].end()) if separators else ("", 0)
            )
            labels = tuple(name[start:] for name in group)
            # column_7 and features.7 only count the columns.
            is_named = group in named or not all(re.fullmatch(r"[A-Za-z]*\d+", label) for label in labels)
            name = stem if stem and is_named else f"{group[0]} to {group[-1]}"
            one_hots.append(OneHot(name, tuple(flags[n] for n in group), labels if is_named else None))
    return one_hots


def _flag(name: str, column: pa.ChunkedArray, options: ReadOptions) -> tuple[Flag, int] | None:
    """The column as a flag, and the rows in which it is set as the bits of a number."""
    if pa.types.is_nested(column.type) or isinstance(column.type, pa.BaseExtensionType):
        return None
    if len(pc.unique(column[:_PROBE_ROWS])) > 4 or (read := number_reader(column, options)) is None:
        return None
    values = read(column)
    present = values[~np.isnan(values)]
    if not len(present) or not np.isin(present, (low := present.min(), high := present.max())).all():
        return None
    if low == high:  # a sparse form leaves out the zeros
        low = 0.0
        if high != 1 or len(present) == len(values):
            return None
    above = float(low) / 2 + float(high) / 2
    return Flag(name, read, above), int.from_bytes(np.packbits(values > above, bitorder="little"), "little")


def _are_exclusive(flags: list[int]) -> bool:
    return reduce(or_, flags).bit_count() == sum(bits.bit_count() for bits in flags)


def _by_prefix(rows: dict[str, int], count: int) -> list[list[str]]:
    """Flags whose names begin alike, by the shortest beginning that leaves no row with two."""
    names, sharing = list(rows), defaultdict(list)
    for name in rows:
        for separator in _SEPARATOR.finditer(name, 0, _LONGEST_PREFIX):
            sharing[name[: separator.end()]].append(name)
    groups: list[list[str]] = []
    taken: set[str] = set()
    for prefix in sorted(sharing, key=len) * 2:  # job_ is left with its own flags once job_title_ is taken
        group = [name for name in sharing[prefix] if name not in taken]
        if len(group) < 2 or not _are_exclusive([rows[n] for n in group]):
            continue
        # Rare flags miss each other by luck, so they have to be neighbours as well.
        sizes = np.array([rows[name].bit_count() for name in group], float)
        by_luck = (sizes.sum() ** 2 - sizes @ sizes) / (2 * count)
        if by_luck > 8 or names.index(group[-1]) - names.index(group[0]) < len(group):
            groups.append(group)
            taken.update(group)
    return groups


def _by_position(rows: dict[str, int]) -> list[list[str]]:
    """Group the flags into runs of neighbours, which is how every encoder writes them."""
    groups: list[list[str]] = []
    covered = 0
    for name, bits in rows.items():
        if not groups or bits & covered:
            groups.append([])
            covered = 0
        groups[-1].append(name)
        covered |= bits
    return groups


def _by_cover(rows: dict[str, int], everything: int) -> list[list[str]]:
    """Group flags in any order: first sets that give each row exactly one, then any, commonest first."""
    left = sorted(rows, key=lambda name: -rows[name].bit_count())
    groups = []
    for name in list(left):
        if name in left and (cover := _exact_cover(rows, left, name, everything)):
            groups.append(cover)
            left = [other for other in left if other not in cover]
    while left:
        group, covered = [], 0
        for name in left:
            if not rows[name] & covered:
                group.append(name)
                covered |= rows[name]
        groups.append(group)
        left = [name for name in left if name not in group]
    order = {name: place for place, name in enumerate(rows)}
    return [sorted(group, key=order.__getitem__) for group in groups]


def _exact_cover(rows: dict[str, int], names: list[str], first: str, everything: int) -> list[str] | None:
    """Find flags that give each row exactly one, depth first by the first row that still has none."""
    stack = [([first], rows[first], names)]
    for _ in range(_MOST_STEPS // max(1, len(names) // 100)):
        if not stack:
            break
        chosen, covered, usable = stack.pop()
        if covered == everything:
            return chosen
        usable = [name for name in usable if not rows[name] & covered]
        if reduce(or_, (rows[name] for name in usable), covered) == everything:
            row = ~covered & (covered + 1)
            stack += [([*chosen, n], covered | rows[n], usable) for n in reversed(usable) if rows[n] & row]
    return None
