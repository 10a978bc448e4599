"""A table of data sets' outlines, which spare a trace their profiles.

An outline follows from its profile, so the table is no part of the journal's record. A row that is lost or
fails its seal costs only the time to load that profile.
"""

import hashlib
import hmac
from collections.abc import Mapping
from contextlib import suppress

import pyarrow as pa

from ramark_spark.errors import RegistryError
from ramark_spark.progress import notice
from ramark_spark.registry.encryption import decrypted, encrypted
from ramark_spark.registry.records import Dataset
from ramark_spark.registry.sealed_tables import SealedTables

OUTLINES_TABLE = "outlines"
_SCHEMA = pa.schema([("dataset", pa.string()), ("outline", pa.binary()), ("seal", pa.binary())])


class StoredOutlines:
    def __init__(self, tables: SealedTables, version: int) -> None:
        self._tables, self._version = tables, version
        self._found: dict[str, bytes] = {}
        self._is_readable = False
        with suppress(RegistryError, pa.ArrowException):
            stored = tables.store.read(OUTLINES_TABLE, _SCHEMA.names)
            for row in [] if stored is None else stored.cast(_SCHEMA).to_pylist():
                outline = decrypted(row["outline"], tables.secret) if all(row.values()) else None
                if outline and hmac.compare_digest(row["seal"], self._seal(row["dataset"], outline)):
                    self._found[row["dataset"]] = outline
            self._is_readable = True

    def of(self, dataset: Dataset) -> bytes | None:
        return self._found.get(dataset.id)

    def add(self, outlines: Mapping[Dataset, bytes]) -> None:
        """Store these outlines. A failure is no error, since the next release tries again."""
        rows = [
            (each.id, encrypted(outline, self._tables.secret), self._seal(each.id, outline))
            for each, outline in outlines.items()
        ]
        write = self._tables.store.append if self._is_readable else self._tables.store.replace
        try:
            write(OUTLINES_TABLE, pa.table(list(zip(*rows, strict=True)), schema=_SCHEMA))
        except RegistryError as error:
            notice(f"Traces may be slower until the next release stores the data sets' outlines. {error}")

    def _seal(self, dataset_id: str, outline: bytes) -> bytes:
        """Seal an outline to its data set's id, whose marked columns never change. A rotation voids it."""
        return self._tables.secret.derive(
            "outline", str(self._version), dataset_id, hashlib.sha256(outline).digest()
        )
