"""Which unit each row descends from, and which rows stay behind with an owner's withheld units.

The keys that links refer to are the nodes of a graph. A row that refers to one key and has another is an edge
between the two. So chains, rows with two parents, and cycles are all a search from the units.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from ramark_spark.copies.hashing import Hashes, digest_of, row_hashes
from ramark_spark.copies.lasting.identity import Identity
from ramark_spark.copies.method import Marker
from ramark_spark.copies.reserve import looked_up
from ramark_spark.copies.survey import changed
from ramark_spark.engines.copying import Original
from ramark_spark.errors import TableError
from ramark_spark.jobs.linking.links import NO_KEY, KeyReader, Link
from ramark_spark.profile.cells import Indices
from ramark_spark.rules.sheet import Mask

NO_UNIT = np.uint64(0)

_Keys = tuple[np.typing.NDArray[np.uint64], int]
"""These are rows' keys, of shape (readers, rows), and the digest of the rows."""


@dataclass(frozen=True)
class Following(Marker):
    """This withholds the rows that refer to any of the sorted keys."""

    withheld: Sequence[tuple[KeyReader, Hashes]] = field(repr=False)
    together: bool = False

    def __call__(self, rows: pa.Table, hashes: Hashes) -> pa.Table:
        stays = [looked_up(reader(rows), keys)[1] for reader, keys in self.withheld]
        return rows.filter(~np.any(stays, axis=0)) if stays else rows


@dataclass(frozen=True, repr=False)
class Parent:
    """A table whose rows may be withheld, and that others refer to. `salt` gave its rows the `digest`."""

    original: Original
    salt: bytes
    digest: int


class Descent:
    """The `links` are those whose parents lose rows. Each of those parents is read once."""

    def __init__(
        self,
        unit: str,
        identity: Identity,
        parents: Mapping[str, Parent],
        links: Mapping[Link, tuple[KeyReader, KeyReader]],
    ) -> None:
        self._unit, self._links = unit, links
        self._keys: dict[Link | None, Hashes] = {}
        """These are the sorted keys of each link. None stands for the units' own identities."""
        steps: list[tuple[Link | None, Hashes, Link | None, Hashes]] = []
        for name, parent in parents.items():
            above: list[Link | None] = [link for link in links if link.child == name]
            below: list[Link | None] = [link for link in links if link.parent == name]
            readers: list[Callable[[pa.RecordBatch], Hashes]] = [links[i][0] for i in above if i]
            readers += [links[i][1] for i in below if i]
            read = list(_read(parent, [*readers, identity] if name == unit else readers))
            named, own = read[: len(above)], read[len(above) :][: len(below)]
            if name == unit:
                steps += [(link, keys, None, read[-1]) for link, keys in zip(above, named, strict=True)]
                above, named, self._keys[None] = [None], [read[-1]], np.unique(read[-1])
            for link, keys in zip(below, own, strict=True):
                self._keys[link] = _distinct(link, keys, named)
                steps += [(each, theirs, link, keys) for each, theirs in zip(above, named, strict=True)]
        order = [None, *links]
        ends = np.cumsum([len(self._keys[each]) for each in order])
        self._spans = {i: slice(end - len(self._keys[i]), end) for i, end in zip(order, ends, strict=True)}
        edges = np.concatenate([np.empty((2, 0), np.intp), *(self._edges(*step) for step in steps)], axis=1)
        self._graph = csr_array((np.ones(edges.shape[1]), edges.astype(np.int32)), shape=(ends[-1], ends[-1]))
        self._nearest = self._search(np.arange(len(self.units)))

    @property
    def units(self) -> Hashes:
        """These are the identities of the source's units, sorted."""
        return self._keys[None]

    def _edges(self, above: Link | None, named: Hashes, below: Link | None, own: Hashes) -> Indices:
        (start, has_parent), (end, has_key) = (
            looked_up(named, self._keys[above]),
            looked_up(own, self._keys[below]),
        )
        return np.stack([start + self._spans[above].start, end + self._spans[below].start])[
            :, has_parent & has_key
        ]

    def _search(self, units: Indices) -> Indices:
        """Return the nearest of these units for each node, or a negative number if it descends from none."""
        if not len(units):
            return np.full(self._graph.shape[0], -1)
        found = dijkstra(self._graph, indices=units, unweighted=True, min_only=True, return_predecessors=True)
        return np.asarray(found[2])

    def links_of(self, table: str) -> list[Link]:
        return [link for link in self._links if link.child == table]

    def units_of(self, table: str, rows: pa.Table) -> Hashes:
        """Return each row's unit, or `NO_UNIT`. Of a row's several units, the first link's counts."""
        units = np.full(len(rows), NO_UNIT)
        for link in reversed(self.links_of(table)):
            places, is_found = looked_up(self._links[link][0](rows), self._keys[link])
            found = np.flatnonzero(is_found)
            nearest = self._nearest[self._spans[link]][places[found]]
            units[found[nearest >= 0]] = self.units[nearest[nearest >= 0]]
        return units

    def orphans(self, link: Link) -> "Orphans":
        return Orphans(self._links[link][0], self._keys[link])

    def withheld(self, is_withheld: Mask) -> dict[Link, tuple[KeyReader, Hashes]]:
        """Return the keys that stay behind with the flagged `units`, and what reads references to them."""
        is_reached = self._search(np.flatnonzero(is_withheld)) >= 0
        if (is_reached[self._spans[None]] & ~is_withheld).any():
            link = self.links_of(self._unit)[0]
            raise TableError(
                f"Rows of {self._unit} refer to other rows of it ({link}), so withholding some would make "
                "orphans. Choose another table as the unit (--unit), or accept them by leaving that link "
                f"out. The link {link.child}.{','.join(link.columns)}= switches off a declared one."
            )
        return {i: (own, self._keys[i][is_reached[self._spans[i]]]) for i, (own, _) in self._links.items()}


@dataclass(frozen=True, repr=False)
class Orphans:
    """This counts the rows that refer to a key which is not there, and those whose key is."""

    reader: KeyReader
    keys: Hashes

    def __call__(self, rows: pa.Table | pa.RecordBatch) -> tuple[int, int]:
        named = self.reader(rows)
        found = int(looked_up(named, self.keys)[1].sum())
        return int(np.sum(named != NO_KEY)) - found, found

    @staticmethod
    def merged(parts: Sequence[tuple[int, int]]) -> tuple[int, int]:
        return sum(part[0] for part in parts), sum(part[1] for part in parts)


def _distinct(link: Link | None, keys: Hashes, named: Sequence[Hashes]) -> Hashes:
    """Rows may share a key only if they refer to the same rows, since they then share their fate."""
    distinct, first, places = np.unique(keys, return_index=True, return_inverse=True)
    if link and any(((each != each[first][places]) & (keys != NO_KEY)).any() for each in named):
        raise TableError(
            f"Different rows of {link.parent} have the same {', '.join(link.key)}, so the link {link} does "
            "not lead to one parent. The child goes on the left, and the parent's whole key on the right."
        )
    return np.asarray(distinct[distinct != NO_KEY])


@dataclass(frozen=True, repr=False)
class _Reading:
    readers: Sequence[Callable[[pa.RecordBatch], Hashes]]
    salt: bytes

    def __call__(self, batch: pa.RecordBatch) -> _Keys:
        return np.stack([read(batch) for read in self.readers]), digest_of(row_hashes(batch, self.salt))


def _joined(parts: Sequence[_Keys]) -> _Keys:
    return np.concatenate([keys for keys, _ in parts], axis=1), sum(digest for _, digest in parts) % 2**64


def _read(parent: Parent, readers: Sequence[Callable[[pa.RecordBatch], Hashes]]) -> Hashes:
    keys, digest = parent.original.reduce(_Reading(readers, parent.salt), _joined)
    if digest != parent.digest:
        raise changed(parent.original.name)
    return keys
