"""Erasing what the registry holds of a data set's rows, while its ledger and its seals stay whole.

A seal covers a profile's hash and not the profile, so the cell can be emptied. The journal says first that
this is meant. An erasure that is stopped after that is therefore no damage, and the same call finishes it.
"""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import asdict

import pyarrow as pa
import pyarrow.compute as pc

from ramark_spark.errors import RegistryError
from ramark_spark.registry.contents import outdated, revisions, stored_profiles
from ramark_spark.registry.journal import WriteOff
from ramark_spark.registry.outlines import OUTLINES_TABLE
from ramark_spark.registry.reading import Reading
from ramark_spark.registry.records import DATASETS, Forgotten
from ramark_spark.registry.sealed_tables import SealedTables
from ramark_spark.registry.seals import anchor_of, revision_in
from ramark_spark.registry.stores.base import Store

_PROFILE = str(DATASETS.attachment)
_HOLDERS = ((DATASETS.name, "id", _PROFILE), (OUTLINES_TABLE, "dataset", "outline"))
"""The tables that describe rows, each with its column of data set ids and its column of descriptions."""


def erase(tables: SealedTables, datasets: Mapping[str, Forgotten]) -> None:
    """Forget these data sets, by id. Every other profile must have been read back, since old files go."""
    reading, store = tables.read_whole(), tables.store
    if not store.can_convert(DATASETS.name):
        raise RegistryError(
            f"The tables of {tables.name} are plain Parquet, which cannot be rewritten in one step, so "
            "nothing was forgotten. Copy them all into Delta tables, and forget the data set there."
        )
    known = reading.journal.written_off.forgotten
    if new := {id_: asdict(kept) for id_, kept in datasets.items() if id_ not in known}:
        draft = reading.draft()
        reading.catch_up(draft)
        draft.write_off(WriteOff(forgotten=new))
        tables.commit(draft)
        tables.read_whole()  # After a rotation that came between, the entry would not count.
    for table, key, column in _HOLDERS:
        _erase_from(store, table, key, column, [*known, *new])


def erase_outdated(tables: SealedTables, dataset_id: str) -> None:
    """Erase a lasting data set's earlier profiles, in old files too, once its newest has been read back."""
    reading = tables.read_whole((DATASETS,))
    newest, own = revisions(reading)[dataset_id], reading.rows(DATASETS).select(["id", "batch"]).to_pylist()
    old = outdated(reading).intersection(row["batch"] for row in own if row["id"] == dataset_id)
    (batch, sha256), *_ = stored_profiles(reading, dataset_id)
    if not old or not tables.attachment(reading, batch, sha256):
        return

    def is_outdated(rows: pa.Table) -> bool:
        """A writer that lost a race has left a file too, with a revision that can no longer be committed."""
        held = (
            rows.filter(_describes(rows, "id", _PROFILE, [dataset_id])).select(["batch", "seal"]).to_pylist()
        )
        return any(row["batch"] != batch and revision_in(anchor_of(row["seal"])) <= newest for row in held)

    tables.store.empty_cells(DATASETS.name, _PROFILE, old)
    tables.store.erase_remnants(DATASETS.name, ["id", "batch", "seal", _PROFILE], is_outdated)


def erase_outline(tables: SealedTables, dataset_id: str) -> None:
    """Erase the outline of a data set that is about to lose a column. It is made afresh when it is needed."""
    if tables.store.can_convert(DATASETS.name):
        _erase_from(tables.store, *_HOLDERS[1], [dataset_id])


def unerased(store: Store, reading: Reading) -> list[str]:
    """Return the ids of the forgotten data sets that a table, or one of its old files, still describes."""
    forgotten, found = reading.journal.written_off.forgotten, set[str]()
    for table, key, column in _HOLDERS if forgotten else ():
        with suppress(RegistryError, pa.ArrowException):  # Damage is reported by others.
            columns = [key, column]
            files = store.remnants(table, columns) if store.keeps_remnants else [store.read(table, columns)]
            for rows in filter(None, files):
                found.update(rows[key].filter(_describes(rows, key, column, forgotten)).to_pylist())
    return sorted(found)


def _erase_from(store: Store, table: str, key: str, column: str, ids: Collection[str]) -> None:
    def holds(rows: pa.Table) -> bool:
        return bool(pc.any(_describes(rows, key, column, ids)).as_py())

    def emptied(rows: pa.Table) -> pa.Table | None:
        if not holds(rows):
            return None
        cells = pc.if_else(_describes(rows, key, column, ids), None, rows[column])
        return rows.set_column(rows.schema.get_field_index(column), column, cells)

    store.convert(table, emptied)
    store.erase_remnants(table, [key, column], holds)


def _describes(rows: pa.Table, key: str, column: str, ids: Collection[str]) -> pa.ChunkedArray:
    is_listed = pc.is_in(rows[key].cast(pa.string()), pa.array(ids, pa.string()))
    return pc.and_(is_listed, pc.fill_null(pc.greater(pc.binary_length(rows[column]), 0), False))
