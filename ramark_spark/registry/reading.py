"""One reading of a registry: what is sound in it, and what is not.

A seal shows that a batch is as it was written, but not that one is absent. So the journal lists and counts
the batches, each batch names the journal's heads, and the ledger names owners and data sets. Each is held to
the others here.
"""

import json
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ramark_spark.errors import RegistryError
from ramark_spark.printable import counted
from ramark_spark.profile.keys import Secret
from ramark_spark.registry.journal import Draft, Journal, greatest, lacking, rows_of
from ramark_spark.registry.records import DATASETS, FORMAT, JOURNAL, LEDGER, OWNERS, TableFormat
from ramark_spark.registry.seals import Sound, anchor_of, salvage, unseal
from ramark_spark.registry.stores.base import JOURNAL_TABLE, Store
from ramark_spark.registry.summary import Summary

Found = TypeVar("Found")

_READING_ORDER = (LEDGER, DATASETS, OWNERS)
"""Tables are read so, after the journal. Whatever one names was committed before a later one is read."""


class Reading:
    def __init__(
        self,
        store: Store,
        secrets: Sequence[Secret],
        digest: Sequence[str],
        formats: Collection[TableFormat],
        *,
        salvaging: bool = False,
        summary: Summary | None = None,
    ) -> None:
        """Read the tables. `salvaging` also takes what is sound in old files, and the journal's copies.

        A `summary` spares the parts that were checked before. Such a reading raises at a part that is not
        sound, and its `damage` says only whether there is any.
        """
        self._store, self._secrets, self._salvaging, self._summary = store, secrets, salvaging, summary
        self.unreadable: dict[str, RegistryError] = {}
        self.unsalvaged: list[RegistryError] = []
        self.journal = self._journal()
        self.tables = {each: self._table(each) for each in _READING_ORDER if each in formats}
        self.rolled_back = self.journal.unknown(digest)
        self.cut, anchored = self._cuts()
        self.counts = greatest([self.journal.counts, anchored])
        self.missing_owners = self._missing(OWNERS, "name", "owner")
        self.missing_datasets = self._missing(DATASETS, "id", "dataset")
        self.journal_damage = self._journal_damage()
        self.damage = [*self.journal_damage, *self._table_damage()]
        self.is_ledger_whole = not self.journal_damage and not (LEDGER in formats and self.is_faulty(LEDGER))

    def once(self, name: str, sources: Sequence[object], compute: Callable[[], Found]) -> Found:
        """Compute what follows from the journal or tables alone, unless an earlier reading of them has."""
        return self._summary.once(name, tuple(sources), compute) if self._summary else compute()

    def rows(self, table_format: TableFormat) -> pa.Table:
        """The sealed columns and the envelope, in the order of writing."""
        return self.tables[table_format].rows

    def absent(self, table_format: TableFormat) -> set[Any]:
        """The batches that the journal lists and the table lacks."""
        journal, table, name = self.journal, self.tables[table_format], table_format.name
        found = self.once(
            f"absent {name}", [journal, table], lambda: lacking(journal.listed(name), table.ids)
        )
        return found - set(journal.written_off.batches)

    def lost(self, table_format: TableFormat) -> int:
        """How many batches the table lacks, at least. Those whose entries are gone too are still counted."""
        return max(
            len(self.absent(table_format)), self.counts.get(table_format.name, 0) - self._held(table_format)
        )

    def is_faulty(self, table_format: TableFormat) -> bool:
        unreadable = table_format.name in self.unreadable
        return bool(unreadable or self.tables[table_format].rejected or self.lost(table_format))

    def unchained(self, table_format: TableFormat) -> pa.Table:
        """The rows of format 1, and of writes that are under way or were stopped before their entry."""
        journal, table, name = self.journal, self.tables[table_format], table_format.name
        batches = self.once(
            f"unchained {name}", [journal, table], lambda: lacking(table.ids, journal.chained(name))
        )
        rows = self.rows(table_format)
        return rows.filter(pc.is_in(rows["batch"], pa.array(batches, pa.int64()))) if batches else rows[:0]

    def can_catch_up(self) -> bool:
        """Say whether every batch without an entry has its seal, which the entry will copy."""
        unchained = map(self.unchained, self.tables)
        return not any(rows["seal"].filter(pc.equal(rows["position"], 0)).null_count for rows in unchained)

    def draft(self) -> Draft:
        return Draft(
            self.journal, greatest([self.counts, {each.name: self._held(each) for each in self.tables}])
        )

    def catch_up(self, draft: Draft) -> None:
        """Draft an entry for each batch that has none."""
        if self.journal.format < FORMAT or not self.journal.has_start:
            draft.add()
        for table_format in reversed(self.tables):
            enter(draft, table_format, self.unchained(table_format))

    def _held(self, table_format: TableFormat) -> int:
        written_off = self.journal.written_off.counts.get(table_format.name, 0)
        return len(self.tables[table_format].ids) + written_off

    def _stored(self, table: str, columns: list[str] | None) -> pa.Table | None:
        try:
            return self._store.read(table, columns)
        except RegistryError as error:
            self.unreadable[table] = error
            return None

    def _sources(self, table: str, columns: list[str]) -> Iterator[pa.Table]:
        if (stored := self._stored(table, None if table == JOURNAL_TABLE else columns)) is not None:
            yield stored
        try:
            yield from self._store.remnants(table, columns) if self._salvaging else ()
        except RegistryError as error:
            self.unsalvaged.append(error)

    def _journal(self) -> Journal:
        if self._summary:
            journal = self._summary.journal(self._secrets)
        else:
            sources = self._sources(JOURNAL_TABLE, JOURNAL.names)
            journal = Journal([row for source in sources for row in rows_of(source)], self._secrets)
        if journal.format > FORMAT:
            raise later_format(self._store.name, journal.format)
        return journal

    def _table(self, table_format: TableFormat) -> Sound:
        keyring, schema = self.journal.keyring, table_format.checked
        if self._summary:
            return self._summary.table(table_format, keyring)
        if not self._salvaging:
            return unseal(keyring, table_format, self._stored(table_format.name, schema.names))

        def sources() -> Iterator[pa.Table]:
            yield from self._sources(table_format.name, schema.names)
            copies = self.journal.copies(table_format.name)
            yield pa.Table.from_pylist([row | {"seal": bytes.fromhex(row["seal"])} for row in copies], schema)

        # A data set's row was written off with its profile, and would only come back as damage.
        given_up = pa.array(self.journal.written_off.batches if table_format.attachment else [], pa.int64())
        rows = salvage(keyring, table_format, sources()).table
        return Sound(table_format, rows.filter(pc.invert(pc.is_in(rows["batch"], given_up))), keyring)

    def _cuts(self) -> tuple[set[str], dict[str, int]]:
        """The entries that batches follow and the journal lacks, and what those batches counted."""
        cut = set[str]().union(*map(self._followed_in_vain, self.tables.values()))
        if cut:  # Other writers may have gone on since the journal was read.
            cut = self._journal().unknown(cut)
        seals = [seal for table in self.tables.values() if cut for seal in table.rows["seal"].drop_null()]
        anchors = map(json.loads, filter(None, (anchor_of(seal.as_py()) for seal in seals)))
        return cut, greatest(anchor["counts"] for anchor in anchors if cut.intersection(anchor["after"]))

    def _followed_in_vain(self, table: Sound) -> set[str]:
        return self.once(
            f"cuts {table.format.name}",
            [self.journal, table],
            lambda: self.journal.unknown(pc.list_flatten(table.table["after"])),
        )

    def _missing(self, table_format: TableFormat, key: str, reference: str) -> list[str]:
        if table_format not in self.tables or LEDGER not in self.tables:
            return []
        named, known = self.rows(LEDGER)[reference], self.rows(table_format)[key]
        sources = [self.tables[LEDGER], self.tables[table_format]]
        missing = self.once(f"missing {table_format.name}", sources, lambda: lacking(named, known))
        found = [name for name in pc.unique(named).to_pylist() if name in missing] if missing else []
        if table_format is not DATASETS:
            return found
        written_off = self.journal.written_off
        unlisted = lacking(pa.array(written_off.unaccounted, pa.string()), known)
        found += [id_ for id_ in written_off.unaccounted if id_ in unlisted - missing]
        return [id_ for id_ in found if id_ not in written_off.datasets]

    def _journal_damage(self) -> list[str]:
        found = []
        if self.journal.is_superseded:
            found.append("its secret was rotated, and later releases cannot be traced without the new one")
        if self.rolled_back:
            found.append(
                "its history does not hold the given digest, so it was rolled back or is another registry"
            )
        if JOURNAL_TABLE in self.unreadable:
            return [*found, _clause(self.unreadable[JOURNAL_TABLE])]
        found += self.journal.damage()
        if self.cut - self.journal.gaps and self.journal.links:
            found.append("its journal has lost its end")
        return found

    def _table_damage(self) -> Iterator[str]:
        for table_format in reversed(self.tables):
            name, table = table_format.name, self.tables[table_format]
            if name in self.unreadable:
                yield _clause(self.unreadable[name])
            elif table.rejected:
                rows = counted(table.rejected, "row")
                yield f"its table {name!r} has {rows} whose seal does not hold"
            elif lost := self.lost(table_format):
                yield f"its table {name!r} has lost rows, of {counted(lost, 'write')}"
        if self.missing_owners:
            yield f"its ledger has releases to {some(self.missing_owners)}, missing from its owners"
        if self.missing_datasets:
            yield f"its ledger has releases of {some(self.missing_datasets)}, missing from its data sets"


def enter(draft: Draft, table_format: TableFormat, rows: pa.Table) -> None:
    """An entry for each batch of these rows. That of a batch of one row holds a copy, for repair."""
    starts = np.flatnonzero(rows["position"].to_numpy() == 0)
    firsts = rows.select(table_format.checked.names).take(starts)
    times = firsts["recorded_at"].cast(pa.int64()).to_pylist()
    sizes = np.diff([*starts, rows.num_rows])
    for row, time, size in zip(firsts.drop_columns("recorded_at").to_pylist(), times, sizes, strict=True):
        copy = {"copy": row | {"recorded_at": time, "seal": row["seal"].hex()}} if size == 1 else {}
        draft.add(table_format.name, row["batch"], **copy)


def later_format(registry: str, version: int) -> RegistryError:
    return RegistryError(
        f"The registry {registry} has format {version}, and this version of ramark-spark reads up to "
        f"format {FORMAT}. Upgrade ramark-spark."
    )


def some(names: Sequence[str]) -> str:
    shown = ", ".join(map(repr, names[:3]))
    return f"{shown} and {len(names) - 3:,} more" if len(names) > 3 else shown


def _clause(error: RegistryError) -> str:
    text = str(error).rstrip(". ")
    return text if text.startswith("Spark") else text[:1].lower() + text[1:]
