"""Making a damaged registry whole, without ever turning a leak that it could name into one that it clears.

The tables are rewritten first, and the journal, which is the evidence of any loss, after them. So a repair
that is stopped leaves a registry that is still seen to be damaged, and can be run again.
"""

from collections.abc import Iterator, Mapping

import pyarrow as pa
import pyarrow.compute as pc

from ramark_spark.errors import RegistryError
from ramark_spark.printable import counted
from ramark_spark.registry.contents import outdated
from ramark_spark.registry.encryption import encrypted
from ramark_spark.registry.journal import WriteOff, table_of
from ramark_spark.registry.reading import some
from ramark_spark.registry.records import (
    DATASETS,
    FORMAT,
    LEDGER,
    OWNERS,
    TABLE_FORMATS,
    dataset_row,
    owner_rows,
)
from ramark_spark.registry.salts import possible_salts, stored_salts
from ramark_spark.registry.sealed_tables import SealedTables
from ramark_spark.registry.seals import Sound
from ramark_spark.registry.stores.base import JOURNAL_TABLE


class Repair:
    """This plans a repair, which only `run` writes. `models` gives a name and a profile by data set id."""

    def __init__(self, tables: SealedTables, models: Mapping[str, tuple[str, bytes]]) -> None:
        self._tables = tables
        self._found = tables.read_every_row()
        # Old files also hold writes that were never committed, so a sound registry is left to its logs.
        self._best = tables.read_every_row(salvaging=True) if self._found.damage else self._found
        tables.require_current(self._best)
        if self._best.unsalvaged:  # Out of reach is not lost.
            raise self._best.unsalvaged[0]
        self._profiles: dict[int, bytes | None] = {}
        """By batch. A forgotten data set, or an outdated revision, keeps its row and has no profile."""
        self._has_bad_profile = False
        names = {id_: id_ for id_ in self._best.missing_datasets}
        forgotten = self._best.journal.written_off.forgotten
        readable, old = set(forgotten), outdated(self._best)
        for row in self._best.rows(DATASETS).drop_columns("recorded_at").to_pylist():
            names[row["id"]] = row["name"]
            if row["id"] in forgotten or row["batch"] in old:
                self._profiles[row["batch"]] = None
            elif self._find_profile(row["batch"], row["profile_sha256"]):
                readable.add(row["id"])
        self._datasets = list(names)
        self._restored = {id_: model for id_, model in models.items() if id_ not in readable}
        self._gone = {id_: name for id_, name in names.items() if id_ not in {*readable, *self._restored}}
        self._restored |= {id_: (id_, b"") for id_ in self._best.missing_datasets if id_ in forgotten}

    def _losses(self) -> Iterator[str]:
        """What cannot be brought back, and without which a leak could be cleared."""
        best = self._best
        if best.rolled_back:
            yield "it was rolled back behind the given digest, and what was recorded since is gone"
        if best.journal.has_foreign_entries:
            yield "part of it is under a secret that is not at hand (--old-secret-file gives an earlier one)"
        if gone := [*self._gone.values()]:
            yield f"the reference of the data set {some(gone)} is gone (--model gives it back)"
        for table_format, what in ((OWNERS, "owners"), (DATASETS, "data sets"), (LEDGER, "releases")):
            is_out_of_sight = table_format.name in best.unreadable and not self._tables.store.keeps_remnants
            if best.lost(table_format) and is_out_of_sight:
                yield f"its {what} cannot be read (RESTORE may bring the table back)"
            elif best.lost(table_format) and best.lost(LEDGER) and table_format is not LEDGER:
                yield f"it has lost both {what} and the releases that would name them"

    def run(self, *, accept_loss: bool) -> list[str]:
        """Repair the registry, and say in sentences what was done."""
        losses = list(self._losses())
        if losses and not accept_loss:
            raise RegistryError(
                f"The registry {self._tables.name} cannot be made whole, and was not changed: "
                f"{'; '.join(losses)}. Restore it from a backup, or pass --accept-loss, after which a leak "
                "of what was lost may be cleared."
            )
        lost = self._write_off()
        done = [*self._rewrite_tables(), *self._rewrite_journal(lost), *self._add_back()]
        if count := self._best.lost(OWNERS):
            done.append(
                f"The owners table has lost {counted(count, 'write')} for good. Add and retire "
                "those owners again."
            )
        if lost.unaccounted:
            done.append(
                "The ledger may lack releases, so its data sets are tested under every scheme from now on."
            )
        return [*done, *(f"Accepted as lost: {loss.partition(' (')[0]}." for loss in losses)]

    def _find_profile(self, batch: int, sha256: str) -> bool:
        content = self._tables.attachment(self._best, batch, sha256)
        if content is None:
            self._has_bad_profile = True
            content = self._tables.salvaged_attachment(self._best, batch, sha256)
        if content is not None:
            self._profiles[batch] = content
        return content is not None

    def _write_off(self) -> WriteOff:
        found, best = self._found, self._best
        lost = WriteOff(sorted(best.journal.gaps | best.cut | best.rolled_back), datasets=[*self._gone])
        for table_format, table in best.tables.items():
            kept = self._profiles.keys() if table_format is DATASETS else table.batches.keys()
            lost.batches += sorted(best.absent(table_format) | (table.batches.keys() - kept))
            short = best.draft().counts[table_format.name] - len(kept)
            if short > best.journal.written_off.counts.get(table_format.name, 0):
                lost.counts[table_format.name] = short
        # Where the journal is damaged as well, it may not know all that the ledger lacks.
        is_unknown = bool(best.rolled_back) or (best.journal.format == 1 and not best.journal.has_start)
        if best.lost(LEDGER) or is_unknown or (found.journal_damage and found.tables[LEDGER].rejected):
            lost.unaccounted = dict.fromkeys([*self._datasets, *self._restored], len(best.journal.keyring))
        return lost

    def _rewrite_tables(self) -> Iterator[str]:
        for table_format in TABLE_FORMATS:
            found, best = self._found.tables[table_format], self._best.tables[table_format]
            is_faulty = self._found.is_faulty(table_format) or (
                table_format is DATASETS and self._has_bad_profile
            )
            if is_faulty or best.batches.keys() != found.batches.keys():
                rows = self._with_profiles(best) if table_format is DATASETS else best.rows
                self._tables.store.replace(table_format.name, rows)
                yield f"Rewrote the {table_format.name} table from its sound rows ({len(rows):,})."

    def _with_profiles(self, datasets: Sound) -> pa.Table:
        rows = datasets.rows.filter(pc.is_in(datasets.rows["batch"], pa.array(self._profiles, pa.int64())))
        contents = ((self._profiles[id_], datasets.batches[id_].secret) for id_ in rows["batch"].to_pylist())
        profiles = pa.chunked_array(
            [[content and encrypted(content, secret)] for content, secret in contents], pa.binary()
        )
        return rows.add_column(len(DATASETS.sealed), DATASETS.attachment, profiles)

    def _rewrite_journal(self, lost: WriteOff) -> Iterator[str]:
        found, best = self._found, self._best
        draft = best.draft()
        best.catch_up(draft)
        if lost != WriteOff():
            draft.write_off(lost)
        rows = draft.rows
        if found.journal_damage or set(best.journal.rows) != set(found.journal.rows):
            self._tables.store.replace(JOURNAL_TABLE, table_of([*best.journal.rows, *rows]))
            yield "Rewrote the journal with its sound entries."
        elif rows:
            self._tables.commit(draft)
            yield f"Added {len(rows):,} {'entry' if len(rows) == 1 else 'entries'} to the journal."
        if best.journal.format < FORMAT:
            yield f"The registry now has format {FORMAT}, which earlier versions do not open."

    def _add_back(self) -> Iterator[str]:
        if names := self._best.missing_owners:
            self._tables.append(self._tables.read(), OWNERS, owner_rows(names))
            yield f"Registered {some(names)} again, from the ledger."
        for id_, (name, profile) in self._restored.items():
            salts = stored_salts(self._best, id_) or possible_salts(self._best, self._tables.store.place)
            self._tables.append(self._tables.read(), DATASETS, dataset_row(id_, name, profile), salts=salts)
            yield f"Enrolled the data set {name!r} again, {'from its model' if profile else 'as forgotten'}."
