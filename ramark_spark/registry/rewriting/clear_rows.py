"""Finding and encrypting the profiles and outlines that formats 1 and 2 stored in the clear."""

from collections.abc import Callable, Iterator
from contextlib import suppress

import pyarrow as pa

from ramark_spark.errors import RegistryError
from ramark_spark.printable import counted
from ramark_spark.profile.keys import Secret
from ramark_spark.registry.encryption import holds_clear, with_encrypted
from ramark_spark.registry.outlines import OUTLINES_TABLE
from ramark_spark.registry.reading import Reading
from ramark_spark.registry.records import DATASETS
from ramark_spark.registry.sealed_tables import SealedTables
from ramark_spark.registry.stores.base import Store

_PROFILE, _OUTLINE = str(DATASETS.attachment), "outline"


def in_the_clear(store: Store, reading: Reading) -> list[str]:
    """The data sets whose profile or outline can be read without the secret, in a table or its old files."""
    if not _has_early_datasets(reading):
        return []
    ids: list[str] = []
    for table, key, column in ((DATASETS.name, "id", _PROFILE), (OUTLINES_TABLE, "dataset", _OUTLINE)):
        with suppress(RegistryError, pa.ArrowException):  # Damage is reported by others.
            columns = [key, column]
            for rows in (
                store.remnants(table, columns) if store.keeps_remnants else [store.read(table, columns)]
            ):
                if rows:
                    ids += [
                        id_.as_py() for i, id_ in enumerate(rows[key]) if holds_clear(rows[column][i : i + 1])
                    ]
    names = {row["id"]: row["name"] for row in reading.rows(DATASETS).select(["id", "name"]).to_pylist()}
    return sorted({names.get(id_, str(id_)) for id_ in ids})


def encrypt_stored(tables: SealedTables) -> Iterator[str]:
    """Encrypt a whole, current registry's clear rows, and say what was done. If stopped, it can run again."""
    reading, store = tables.read_whole(), tables.store
    if not _has_early_datasets(reading):
        return
    batches = reading.tables[DATASETS].batches

    def sealers(rows: pa.Table) -> list[Secret]:
        # A row that came after the reading is encrypted already.
        return [batches[id_].secret if id_ in batches else tables.secret for id_ in rows["batch"].to_pylist()]

    changed = _encrypt(store, DATASETS.name, _PROFILE, sealers)
    with suppress(RegistryError):  # Outlines that cannot be read are made afresh.
        changed |= _encrypt(store, OUTLINES_TABLE, _OUTLINE, lambda rows: [tables.secret] * len(rows))
    if changed:
        yield "Encrypted what it holds of its data sets. Earlier backups still hold that in the clear."
    if changed and not store.keeps_remnants:
        yield "So do the old versions of its tables of data sets and outlines, until you VACUUM them."

    # An old file goes only once each of its profiles has been read back from the table.
    stored = reading.rows(DATASETS).select(["batch", "profile_sha256"]).to_pylist()
    safe = {row["batch"] for row in stored if tables.attachment(reading, row["batch"], row["profile_sha256"])}
    erased = store.erase_remnants(
        DATASETS.name,
        ["batch", _PROFILE],
        lambda rows: holds_clear(rows[_PROFILE]) and safe.issuperset(rows["batch"].to_pylist()),
    )
    erased += store.erase_remnants(OUTLINES_TABLE, [_OUTLINE], lambda rows: holds_clear(rows[_OUTLINE]))
    if erased:
        yield f"Deleted {counted(erased, 'old file')} that held that in the clear."


def _has_early_datasets(reading: Reading) -> bool:
    """Say whether the registry has data sets from before format 3, or may have written some off."""
    batches = reading.tables[DATASETS].batches.values()
    return any(batch.is_early for batch in batches) or bool(reading.journal.written_off.batches)


def _encrypt(store: Store, table: str, column: str, keys: Callable[[pa.Table], list[Secret]]) -> bool:
    def change(rows: pa.Table) -> pa.Table | None:
        return with_encrypted(rows, column, keys(rows)) if holds_clear(rows[column]) else None

    return store.convert(table, change)
