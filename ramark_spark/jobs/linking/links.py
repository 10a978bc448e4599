"""Foreign keys: how a user writes one, and how the keys of its two tables are compared."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ramark_spark.columns.arrow_types import plain_type
from ramark_spark.columns.roles.guess import is_supported
from ramark_spark.copies.hashing import Hashes, mixed, value_hashes
from ramark_spark.copies.keys import exact_key_hashes, joining_hashes
from ramark_spark.copies.survey import flattened
from ramark_spark.errors import RamarkError
from ramark_spark.jobs.linking.surveyed import Surveyed
from ramark_spark.printable import listed

NO_KEY = np.uint64(0)
"""This stands for a key with a missing value, which refers to nothing."""

Schemas = Mapping[str, pa.Schema]
_End = tuple[str, tuple[str, ...]]


@dataclass(frozen=True)
class KeyReader:
    """This hashes one end of a link. It can be pickled."""

    columns: tuple[str, ...]
    is_loose: tuple[bool, ...]
    """Text, and a column that the two tables type differently, are compared by their `joining_hashes`."""
    shared: Hashes = field(default_factory=lambda: np.empty(0, np.uint64), repr=False, compare=False)
    """Several of the parent's keys have each of these hashes, so such keys are compared exactly instead."""

    def __call__(self, rows: pa.Table | pa.RecordBatch) -> Hashes:
        hashes = self._hashed(rows, joining_hashes)
        if (is_shared := np.isin(hashes, self.shared)).any():
            hashes[is_shared] = mixed(self._hashed(rows, exact_key_hashes)[is_shared])
        return hashes

    def spellings(self, rows: pa.Table | pa.RecordBatch) -> Hashes:
        """Return the keys' loose hashes above their exact ones."""
        return np.stack([self._hashed(rows, joining_hashes), self._hashed(rows, exact_key_hashes)])

    def _hashed(
        self, rows: pa.Table | pa.RecordBatch, loosely: Callable[[pa.ChunkedArray], Hashes]
    ) -> Hashes:
        plain = flattened(rows.select(list(dict.fromkeys(self.columns))))
        hashes, is_missing = np.zeros(len(rows), np.uint64), np.zeros(len(rows), bool)
        for name, is_loose in zip(self.columns, self.is_loose, strict=True):
            column = plain[name]
            if is_loose and pa.types.is_date(column.type):
                column = column.cast(pa.timestamp("us"), safe=False)
            hashes = mixed(hashes ^ mixed(loosely(column) if is_loose else value_hashes(column)))
            is_missing |= np.asarray(pc.is_null(column, nan_is_null=True), bool)
        return np.where(is_missing, NO_KEY, hashes)


@dataclass(frozen=True, order=True)
class Link:
    child: str
    columns: tuple[str, ...]
    parent: str
    key: tuple[str, ...]

    def __str__(self) -> str:
        return f"{self.child}.{','.join(self.columns)}={self.parent}.{','.join(self.key)}"

    def readers(self, schemas: Schemas, parent: Surveyed | None = None) -> tuple[KeyReader, KeyReader]:
        """Return the readers of the child's columns and of the key. They keep the `parent`'s keys apart."""
        kinds = [
            {_kind(schemas[self.child].field(own).type), _kind(schemas[self.parent].field(key).type)}
            for own, key in zip(self.columns, self.key, strict=True)
        ]
        is_loose = tuple(len(both) > 1 or _kind(pa.string()) in both for both in kinds)
        key = KeyReader(self.key, is_loose)
        if parent and any(is_loose):
            loose, exact = parent.reduce(key.spellings, _side_by_side)
            _, first, places = np.unique(loose, return_index=True, return_inverse=True)
            key = replace(key, shared=np.unique(loose[exact != exact[first][places]]))
        return replace(key, columns=self.columns), key


def _side_by_side(parts: Sequence[Hashes]) -> Hashes:
    return np.concatenate(parts, axis=1)


def _kind(kind: pa.DataType) -> str:
    """Name the types whose equal values hash alike."""
    kind = plain_type(kind)
    families = (pa.types.is_integer, pa.types.is_floating, pa.types.is_timestamp, pa.types.is_date)
    return next((test.__name__ for test in families if test(kind)), str(kind))


def links_among(schemas: Schemas, written: object, declared: Sequence[Link]) -> list[Link]:
    """Return each link once, in a fixed order and spelt as the tables are."""
    texts = written if isinstance(written, list | tuple | set) else [] if written is None else [written]
    ends, ignored = [], []
    for text in texts:
        # With nothing on its right, a link switches off the declared ones from those columns.
        if (
            isinstance(text, str)
            and text.strip().endswith("=")
            and (own := _declared(text, schemas, declared))
        ):
            ignored += own
        else:
            ends.append(_parsed(text, schemas))
    ends += [
        ((each.child, each.columns), (each.parent, each.key)) for each in declared if each not in ignored
    ]
    links = set()
    for child, parent in ends:
        link = Link(*_resolved(child, schemas), *_resolved(parent, schemas))
        if len(link.columns) != len(link.key):
            raise RamarkError(f"The link {link} must name as many columns on the left as on the right.")
        links.add(link)
    return sorted(links)


def _declared(text: str, schemas: Schemas, declared: Sequence[Link]) -> list[Link]:
    """List the declared links whose left side this text has."""
    named = [(table, [*map(str.casefold, own)]) for table, own in _ends(text.strip()[:-1], schemas)]
    return [link for link in declared if (link.child, [*map(str.casefold, link.columns)]) in named]


def spelt(name: str, names: Iterable[str]) -> str | None:
    """Find a name among these. Its case may differ, as in SQL, if that leaves no doubt."""
    alike = [each for each in names if each.casefold() == name.casefold()]
    return name if name in alike else alike[0] if len(alike) == 1 else None


def _parsed(text: object, schemas: Schemas) -> tuple[_End, _End]:
    """Names may hold dots, commas and equals signs, so the tables' own names decide where to cut."""
    readings = [
        (child, parent)
        for left, right in _cuts(text if isinstance(text, str) else "", "=")
        for child in _ends(left, schemas)
        for parent in _ends(right, schemas)
    ]
    if not readings:
        raise RamarkError(
            f"Cannot read the link {text!r}. Write CHILD.COLUMN=PARENT.COLUMN, with commas between the "
            f"columns of a longer key. The tables are {listed(list(schemas))}."
        )
    return min(
        readings,
        key=lambda ends: sum(not spelt(name, schemas[table].names) for table, own in ends for name in own),
    )


def _cuts(text: str, mark: str) -> Iterator[tuple[str, str]]:
    return ((text[:i].strip(), text[i + 1 :].strip()) for i, each in enumerate(text) if each == mark)


def _ends(text: str, schemas: Schemas) -> Iterator[_End]:
    for name, rest in _cuts(text, "."):
        if table := spelt(name, schemas):
            is_one = spelt(rest, schemas[table].names)
            yield table, (rest,) if is_one else tuple(each.strip() for each in rest.split(","))


def _resolved(end: _End, schemas: Schemas) -> _End:
    table, columns = spelt(end[0], schemas), []
    assert table is not None
    for name in end[1]:
        if not (column := spelt(name, schemas[table].names)):
            raise RamarkError(f"A link names the column {name!r} of {table}, which has no such column.")
        if not is_supported(schemas[table].field(column).type):
            raise RamarkError(f"The column {column!r} of {table} is nested, so it cannot be part of a link.")
        columns.append(column)
    return table, tuple(columns)


def descendants(table: str, links: Sequence[Link]) -> list[str]:
    """List the table, and then those whose rows refer to its rows, however indirectly."""
    found = [table]
    for parent in found:
        found += dict.fromkeys(i.child for i in links if i.parent == parent and i.child not in found)
    return found
