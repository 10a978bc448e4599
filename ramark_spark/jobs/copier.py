"""The part of `mark` that concerns formats: how the source's rows get into the output."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import pyarrow as pa

from ramark_spark.engines.copying import CopyJob, Original
from ramark_spark.engines.local_copying import LocalOriginal
from ramark_spark.errors import RamarkError
from ramark_spark.marking.method import Marker, Preview
from ramark_spark.marking.rewriting import Marking
from ramark_spark.marking.settings import Settings
from ramark_spark.marking.survey import Survey, changed
from ramark_spark.tables.delta.types import delta_type
from ramark_spark.tables.options import ReadOptions
from ramark_spark.tables.source import open_table
from ramark_spark.tables.write.target import Shard, Target

_ATTEMPTS = 4


class Copier:
    """Opens the table to be marked, and writes its copy to one target. Only `write` changes anything."""

    def __init__(self, table: Any, target: Target, options: ReadOptions, engine: str, spark: Any) -> None:
        self.original, self._target = _open(table, options, engine, spark), target

    @property
    def schema(self) -> pa.Schema:
        """Of the shards, for the target's `check` and `commit`. It raises if the output cannot hold them."""
        return self.original.schema

    @cached_property
    def conversions(self) -> list[str]:
        """What the output's format makes of the source's cells, in sentences."""

        def kind_of(kind: pa.DataType) -> str:
            return str(getattr(kind, "value_type", kind) if pa.types.is_dictionary(kind) else kind)

        said = []
        for column in self.schema if self._target.format == "delta" else ():
            own, stored = kind_of(column.type).replace("large_", ""), str(delta_type(column.type))
            if not pa.types.is_nested(column.type) and own != stored:
                said.append(f"Delta has no type {own}, so column {column.name!r} is stored as {stored}.")
        return said

    def as_written(
        self, survey: Survey, preview: Preview, marker: Marker, salt: bytes, names: Sequence[str]
    ) -> pa.Table:
        """These columns of the rows for the self-check, as a trace would read them from the copy."""
        return preview.checked.select(names)

    def write(
        self, survey: Survey, settings: Settings, marker: Callable[[float], Marker], salt: bytes, job_id: str
    ) -> list[Shard]:
        """The limit on withheld rows is hard. Where the sample has misled, fewer are withheld next time."""
        original, target, size = self.original, self._target, settings.size
        blocks = -(-survey.rows // survey.block_rows) if marker(size).together else 0
        keeps_nanoseconds = target.format not in ("delta", "parquet") and not target.in_catalog
        try:
            for _ in range(_ATTEMPTS):
                target.discard(job_id)  # whatever an earlier run left, which may have been cut otherwise
                job = CopyJob(job_id, target, Marking(marker(size), salt, blocks, keeps_nanoseconds))
                written = original.write(job)
                if sum(each.digest for each in written) % 2**64 != survey.digest:
                    raise changed(original.name)
                shards = [each.shard for each in written if each.shard]
                if (rows := sum(shard.rows for shard in shards)) >= settings.fewest_rows(survey.rows):
                    return shards
                size *= 0.95 * settings.size * survey.rows / (survey.rows - rows)
            raise RamarkError(
                f"No copy of {original.name} stays within the share of {settings.size:g}: too many of its "
                "rows are repeats of a few. Nothing was written. Remove the repeats, or use --method nudge."
            )
        except RamarkError:
            with suppress(RamarkError):
                target.discard(job_id)
            raise


def _open(table: Any, options: ReadOptions, engine: str, spark: Any) -> Original:
    if engine == "spark":
        from ramark_spark.engines.spark.copying import open_spark_original

        return open_spark_original(table, options, spark)
    return LocalOriginal(open_table(table, options))
