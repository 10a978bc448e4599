"""Sources for what a file holds: one plain table, one that was unpacked, or several read as one."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property

import pyarrow as pa

from ramark_spark.errors import TableError
from ramark_spark.tables import storage
from ramark_spark.tables.base import Consumer, Result, TableSource
from ramark_spark.tables.columns import decoded_type, make_batch
from ramark_spark.tables.containers.scratch import Scratch, plain_text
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

    `inner` reads the unpacked table, and `outer` are the parts of the file that held it. `is_laid_out`
    says that its columns were learnt from a text.
    """

    def __init__(
        self,
        source: TableSource,
        outer: Sequence[Part],
        fingerprint: Callable[[], str],
        scratch: Scratch,
        is_laid_out: bool,
    ) -> None:
        self.name, self.is_laid_out = scratch.reworded(source.name), is_laid_out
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
    """Tables that have the same columns, one below the other.

    One without a header takes the names of the first, and one that lacks a column is null in it.
    """

    def __init__(self, name: str, sources: Sequence[TableSource]) -> None:
        self.name, self._sources = name, sources

    @property
    def has_header(self) -> bool:
        return self._sources[0].has_header

    @cached_property
    def _columns(self) -> list[dict[str, pa.Field]]:
        """Return each source's columns by their names in the stack."""
        first = self._sources[0].schema.names
        return [
            dict(zip(schema.names if source.has_header or len(schema) != len(first) else first, schema))  # noqa: B905
            for source, schema in ((source, source.schema) for source in self._sources)
        ]

    @cached_property
    def schema(self) -> pa.Schema:
        names = dict.fromkeys(name for own in self._columns for name in own)
        return pa.schema((n, _common_type([own[n].type for own in self._columns if n in own])) for n in names)

    def fingerprint(self) -> str:
        return _joined([source.fingerprint() for source in self._sources])

    def stamp(self) -> str:
        return _joined([source.stamp() for source in self._sources])

    def _batches(self, schema: pa.Schema) -> Iterator[pa.RecordBatch]:
        for source, own in zip(self._sources, self._columns, strict=True):
            wanted = [own[name].name for name in schema.names if name in own]
            for batch in source.batches(wanted or None):
                with storage.failures("combine the tables in", self.name):
                    arrays = [
                        _as_type(batch[own[c.name].name], c.type)
                        if c.name in own
                        else pa.nulls(len(batch), c.type)
                        for c in schema
                    ]
                yield make_batch(arrays, schema, len(batch))


def _as_type(cells: pa.Array, kind: pa.DataType) -> pa.Array:
    """Cast a column. Where files disagree on its type, lists and bytes are spelt out as text."""
    is_text = pa.types.is_large_string(kind)
    if is_text and (pa.types.is_nested(cells.type) or "binary" in str(cells.type)):
        return pa.array([cell if cell is None else plain_text(cell) for cell in cells.to_pylist()], kind)
    return cells.cast(kind, safe=False)


def _joined(hashes: list[str]) -> str:
    """Return the hash that the tables of one file share, or a hash of several files' hashes."""
    if len(set(hashes)) == 1:
        return hashes[0]
    return f"sha256:{hashlib.sha256(' '.join(hashes).encode()).hexdigest()}"


def _common_type(kinds: list[pa.DataType]) -> pa.DataType:
    schemas = [pa.schema({"x": decoded_type(kind)}) for kind in dict.fromkeys(kinds)]
    try:
        return pa.unify_schemas(schemas, promote_options="permissive").field(0).type
    except pa.ArrowException:
        return pa.large_string()
