"""Sources for what a file holds: one plain table, one that was unpacked, or several read as one."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property

import pyarrow as pa

from ramark_spark.errors import TableError
from ramark_spark.tables import storage
from ramark_spark.tables.base import Consumer, Result, TableSource
from ramark_spark.tables.columns import decoded_type
from ramark_spark.tables.containers.scratch import Scratch
from ramark_spark.tables.formats import Part, change_stamp
from ramark_spark.tables.options import ReadOptions
from ramark_spark.tables.text.source import TextSource
from ramark_spark.tables.typed_sources import ArrowFileSource, OrcSource, ParquetSource

_TYPED: dict[str, Callable[[str, Sequence[Part]], TableSource]] = {
    "parquet": ParquetSource,
    "arrow": ArrowFileSource,
    "orc": OrcSource,
}


def plain_source(name: str, parts: Sequence[Part], form: str, options: ReadOptions) -> TableSource:
    return _TYPED[form](name, parts) if form in _TYPED else TextSource(name, parts, form, options)


class MemberSource(TableSource):
    """A table within a file. It has that file's fingerprint, and keeps the unpacked copy alive.

    `inner` reads the unpacked table, and `outer` are the parts of the file that held it.
    """

    def __init__(
        self, source: TableSource, outer: Sequence[Part], fingerprint: Callable[[], str], scratch: Scratch
    ) -> None:
        self.name = scratch.reworded(source.name)
        self.inner, self.outer, self._fingerprint, self._scratch = source, outer, fingerprint, scratch

    @contextmanager
    def _reworded(self) -> Iterator[None]:
        try:
            yield
        except TableError as error:
            error.args = (self._scratch.reworded(str(error)),)
            raise

    @property
    def has_header(self) -> bool:
        with self._reworded():
            return self.inner.has_header

    @property
    def schema(self) -> pa.Schema:
        with self._reworded():
            return self.inner.schema

    @property
    def width(self) -> int:
        with self._reworded():
            return self.inner.width

    def fingerprint(self) -> str:
        return self._fingerprint()

    def stamp(self) -> str:
        return change_stamp(self.outer)

    def _batches(self, schema: pa.Schema) -> Iterator[pa.RecordBatch]:
        with self._reworded():
            yield from self.inner.batches(schema.names)

    def _consume(self, consumer: Consumer[Result]) -> Result:
        with self._reworded():
            return self.inner._consume(consumer)


class StackedSource(TableSource):
    """Tables of one file that have the same columns, one below the other."""

    def __init__(self, name: str, sources: Sequence[TableSource]) -> None:
        self.name, self._sources = name, sources

    @property
    def has_header(self) -> bool:
        return self._sources[0].has_header

    @cached_property
    def schema(self) -> pa.Schema:
        names = self._sources[0].schema.names
        return pa.schema((n, _common_type([s.schema.field(n).type for s in self._sources])) for n in names)

    def fingerprint(self) -> str:
        return self._sources[0].fingerprint()

    def stamp(self) -> str:
        return self._sources[0].stamp()

    def _batches(self, schema: pa.Schema) -> Iterator[pa.RecordBatch]:
        for source in self._sources:
            for batch in source.batches(schema.names):
                with storage.failures("combine the tables in", self.name):
                    yield batch.cast(schema, safe=False)


def _common_type(kinds: list[pa.DataType]) -> pa.DataType:
    schemas = [pa.schema({"x": decoded_type(kind)}) for kind in dict.fromkeys(kinds)]
    try:
        return pa.unify_schemas(schemas, promote_options="permissive").field(0).type
    except pa.ArrowException:
        return pa.large_string()
