"""Files of a Delta table, read as a table."""

from collections.abc import Iterator

import pyarrow as pa

from ramark_spark.tables import storage
from ramark_spark.tables.base import TableSource
from ramark_spark.tables.delta.files import DeltaPlan, plan_delta_read
from ramark_spark.tables.options import ReadOptions
from ramark_spark.tables.pieces import read_piece


class DeltaSource(TableSource):
    def __init__(self, name: str, plan: DeltaPlan) -> None:
        self.name, self.plan = name, plan
        self.version, self.pieces = plan.version, plan.pieces

    @staticmethod
    def at(uri: str, options: ReadOptions) -> "DeltaSource":
        return DeltaSource(storage.display(uri), plan_delta_read(uri, options))

    @property
    def schema(self) -> pa.Schema:
        return self.plan.schema

    def fingerprint(self) -> str:
        return self.plan.fingerprint

    def stamp(self) -> str:
        return self.plan.fingerprint

    def _batches(self, schema: pa.Schema) -> Iterator[pa.RecordBatch]:
        for piece in self.plan.pieces:
            yield from read_piece(piece, schema.names)
