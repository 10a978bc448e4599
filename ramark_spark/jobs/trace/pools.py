"""Which files are also traced as one table. Their columns and folders decide, and never a key."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import median_low

import pyarrow as pa

from ramark_spark.tables.containers.sources import MemberSource
from ramark_spark.tables.folders import natural_order
from ramark_spark.tables.source import TableSource
from ramark_spark.tables.text.source import TextSource

POOL_BYTES = 256 << 20
"""A pool is held in memory, so a larger one is cut into runs of files."""
_OUTSIZED = 8
"""A file with this many times the usual rows could drown the others, which are then also pooled alone."""
FEW_PARTS = 8
"""The parts of a pool of no more than so many are each tested in full."""
AMPLE_ROWS = 1000
"""A part of so many rows is never too small to be judged alone."""
_EMPTY = "?"


@dataclass(frozen=True)
class Shape:
    names: list[str]
    kinds: str
    """Each column has a letter for its inferred type, or `_EMPTY` if it holds no value."""
    rows: int
    size: int
    """The rows take so many bytes in memory."""
    has_header: bool
    omits_nulls: bool
    """This is set for JSON Lines and for learnt layouts, where a small part may lack a column altogether."""

    @classmethod
    def of(cls, source: TableSource) -> "Shape":
        schema, rows, size = source.schema, 0, 0
        filled: set[str] = set()
        for batch in source.batches():
            rows, size = rows + len(batch), size + batch.get_total_buffer_size()
            filled.update(
                n for n, c in zip(schema.names, batch.columns, strict=True) if c.null_count < len(c)
            )
        kinds = "".join(_kind(column.type) if column.name in filled else _EMPTY for column in schema)
        inner = source.inner if isinstance(source, MemberSource) else source
        is_json = isinstance(inner, TextSource) and inner.form == "jsonl"
        is_learnt = isinstance(source, MemberSource) and source.is_laid_out
        return cls(schema.names, kinds, rows, size, source.has_header, is_json or is_learnt)

    def could_continue(self, other: "Shape") -> bool:
        """Say whether rows with no header fit another file's. A few rows may give a column another type."""
        if len(self.kinds) != len(other.kinds):
            return False
        pairs = zip(self.kinds, other.kinds, strict=True)
        return 4 * sum(a != b and _EMPTY not in a + b and {a, b} != set("if") for a, b in pairs) <= len(
            self.kinds
        )


def _kind(kind: pa.DataType) -> str:
    if pa.types.is_integer(kind):
        return "i"
    return "f" if pa.types.is_floating(kind) else "d" if pa.types.is_temporal(kind) else "t"


def find_pools(shapes: Mapping[str, Shape]) -> dict[str, list[str]]:
    """Return each pool's members by its label, largest pool first. The keys of `shapes` are paths."""
    found: dict[tuple[str, ...], None] = {}
    for family in _families({path: shapes[path] for path in sorted(shapes, key=natural_order)}):
        for pool in _by_folder([path for path in family if shapes[path].rows], shapes):
            usual = median_low(shapes[path].rows for path in pool)
            for bound in (math.inf, _OUTSIZED * usual, AMPLE_ROWS):
                if len(below := tuple(path for path in pool if shapes[path].rows < bound)) > 1:
                    found[below] = None
    pools: dict[str, list[str]] = {}
    for members in sorted(found, key=len, reverse=True):
        label = f"{members[0] or '.'} and {len(members) - 1:,} more with the same columns"
        pools[f"{label} ({len(pools) + 1})" if label in pools else label] = list(members)
    return pools


def followers(members: Sequence[str], shapes: Mapping[str, Shape]) -> list[str]:
    """Return the members that take over a pool's column matching, and may be left to its verdict.

    Large files would drown a small one, so it follows only a pool of small ones.
    """
    ample = [path for path in members if shapes[path].rows >= AMPLE_ROWS]
    return (ample or list(members)) if len(members) > FEW_PARTS else []


def _families(shapes: Mapping[str, Shape]) -> list[list[str]]:
    """Group the files that have the same columns.

    Without a header only the types can tell. So such files are grouped both strictly, which keeps strangers
    out, and loosely, which keeps a table whole.
    """
    strict: dict[object, list[str]] = defaultdict(list)
    loose: dict[object, list[list[str]]] = defaultdict(list)
    previous = None
    for path, shape in shapes.items():
        strict[frozenset(shape.names) if shape.has_header else shape.kinds].append(path)
        if not shape.has_header:
            groups = loose[len(shape.kinds)]
            group = next((each for each in groups if shape.could_continue(shapes[each[0]])), None)
            if group is None:  # `split` leaves the header in the first part only.
                is_beside = previous is not None and _folder(previous) == _folder(path)
                is_headed = is_beside and previous and shape.could_continue(shapes[previous])
                groups.append(group := [previous] if previous and is_headed else [])
            group.append(path)
        elif shape.omits_nulls:
            groups = loose["keys"]
            group = next((each for each in groups if _share_most(shape, shapes[each[0]])), None)
            if group is None:
                groups.append(group := [])
            group.append(path)
        previous = path if shape.has_header and shape.rows else None
    return [*strict.values(), *(group for groups in loose.values() for group in groups)]


def _share_most(one: Shape, other: Shape) -> bool:
    return 3 * len(set(one.names) & set(other.names)) >= 2 * len({*one.names, *other.names})


def _folder(path: str) -> str:
    return re.sub(r"[/!]?[^/!]*\Z", "", path, count=1)


def _by_folder(family: list[str], shapes: Mapping[str, Shape]) -> Iterator[list[str]]:
    """Pool a folder's own files, and then all that lie below it. A full run goes no higher."""
    own: dict[str, list[str]] = defaultdict(list)
    below: dict[str, list[str]] = defaultdict(list)
    for path in family if len(family) > 1 else ():
        own[folder := _folder(path)].append(path)
        while folder not in below:
            below[folder], folder = [], _folder(folder)
    for folder in sorted(below, key=len, reverse=True):
        runs = _runs(own[folder], shapes)
        yield from filter(None, runs)
        if below[folder]:
            runs = _runs(sorted(runs[-1] + below[folder], key=natural_order), shapes)
            yield from filter(None, runs)
        if folder:
            below[_folder(folder)] += runs[-1]


def _runs(paths: list[str], shapes: Mapping[str, Shape]) -> list[list[str]]:
    """Cut files into runs of about `POOL_BYTES`. The last run is the one that has room left."""
    runs: list[list[str]] = [[]]
    size = 0
    for path in paths:
        runs[-1].append(path)
        if (size := size + shapes[path].size) >= POOL_BYTES:
            runs, size = [*runs, []], 0
    return runs
