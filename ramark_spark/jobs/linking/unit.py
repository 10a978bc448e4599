"""Choosing the table that loses rows, if the user has named none."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pyarrow as pa

from ramark_spark.copies.hashing import Hashes
from ramark_spark.copies.survey import FEWEST_ROWS
from ramark_spark.engines.copying import Original
from ramark_spark.jobs.linking.links import NO_KEY, KeyReader, Link, descendants

_AMPLE_ROWS = 2500
"""From about so many units on, their lots alone name an owner."""
_NEARLY_ALL, _MOST_PARTS = 0.9, 50

_Counts = tuple[Hashes, np.typing.NDArray[np.float64]]


def likeliest_unit(tables: Mapping[str, Original], links: Sequence[Link]) -> str:
    """Prefer a table that breaks no group, then one that is large enough, then one with the most parts."""
    rows = {name: table.count() for name, table in tables.items()}
    parts = _parts(tables, links, rows)

    def merit(name: str) -> tuple[bool, int, int, int]:
        losing, own = descendants(name, links), descendants(name, parts)
        # A customer may lack an order, but an order may not lack a line.
        broken = [i for i in parts if i.child in losing and i.parent not in losing]
        broken = [i for i in broken if i.child != name or len(own) == 1]
        is_circular = any(i.child == name and i.parent in losing for i in links)
        is_usable = rows[name] >= FEWEST_ROWS and not is_circular
        return is_usable, -len(broken), min(rows[name], _AMPLE_ROWS), sum(rows[each] for each in own)

    return max(tables, key=merit)


def _parts(tables: Mapping[str, Original], links: Sequence[Link], rows: Mapping[str, int]) -> list[Link]:
    """List the links by which a table's rows are parts of another's, as lines are of orders.

    Nearly every row of both tables then takes part, and a parent has few parts. Of several such links, the
    one to the largest table counts.
    """
    schemas, found = {name: table.schema for name, table in tables.items()}, dict[str, Link]()
    for link in sorted(links, key=lambda link: -rows[link.parent]):
        parts, wholes = rows[link.child], rows[link.parent]
        if link.child in found or link.child == link.parent or not 0 < parts <= _MOST_PARTS * wholes:
            continue
        (named, copies), (keys, _) = (
            tables[name].reduce(partial(_counted, reader), _merged)
            for name, reader in zip((link.child, link.parent), link.readers(schemas), strict=True)
        )
        is_found = np.isin(named, keys) & (named != NO_KEY)
        if copies[is_found].sum() >= _NEARLY_ALL * parts and is_found.sum() >= _NEARLY_ALL * wholes:
            found[link.child] = link
    return list(found.values())


def _counted(reader: KeyReader, batch: pa.RecordBatch) -> _Counts:
    return _merged([(reader(batch), np.ones(len(batch)))])


def _merged(parts: Sequence[_Counts]) -> _Counts:
    keys, places = np.unique(np.concatenate([keys for keys, _ in parts]), return_inverse=True)
    return keys, np.bincount(places, np.concatenate([copies for _, copies in parts]), len(keys)).astype(float)
