"""Which files leave a table, and which enter it, so that it holds the rows that are wanted.

A file stays if the shards bring back every row that it would lose. The shards then go in without those rows.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ramark_spark.tables.base import TableSource
from ramark_spark.tables.delta.files import DeltaPlan
from ramark_spark.tables.delta.types import to_delta
from ramark_spark.tables.pieces import Piece, read_piece
from ramark_spark.tables.write.merge.pruning import FileRanges
from ramark_spark.tables.write.merge.tally import Hashes, Tally, row_hashes
from ramark_spark.tables.write.staging import DataFile

_FILE_BYTES = 32 << 20


class Revision(NamedTuple):
    leaving: list[int]
    """These are places among the table's pieces."""
    entering: list[DataFile]


@dataclass(frozen=True)
class Reviser:
    """A reviser compares a table with a job's shards, which have the same columns. It commits nothing."""

    table: DeltaPlan
    staged: Sequence[DataFile]
    read: Callable[[DataFile], pa.Table]
    write: Callable[[pa.Table], Sequence[DataFile]]
    """This stages further rows."""

    def replacing_all(self) -> Revision:
        """Plan for the table to hold the staged rows and no others."""
        wanted, pieces = Tally(self._staged_hashes), self.table.pieces
        leaving = [place for place, piece in enumerate(pieces) if not self._take_all(piece, wanted)]
        return Revision(leaving, self._still_wanted(wanted))

    def taking_out(self, removed: TableSource, ranges: FileRanges) -> Revision:
        """Plan for the table to lose those of the `removed` rows that it has, and to gain the staged ones."""
        may_hold, parts = np.zeros(len(self.table.pieces), np.bool_), []
        for batch in removed.batches():
            rows = to_delta(pa.Table.from_batches([batch]))
            may_hold |= ranges.may_hold(rows)
            parts.append(self._hashes(rows))
        if not may_hold.any():
            return Revision([], list(self.staged))
        unwanted, wanted, revision = Tally(parts), Tally(self._staged_hashes), Revision([], [])
        for place in np.flatnonzero(may_hold).tolist():
            piece = self.table.pieces[place]
            goes, lost = [], [np.empty(0, np.uint64)]
            for hashes in map(self._hashes, read_piece(piece)):
                goes.append(unwanted.take(hashes))
                lost.append(hashes[goes[-1]])
            if not wanted.take_all(np.concatenate(lost)):
                revision.leaving.append(place)
                for rows in _survivors(piece, goes):
                    revision.entering.extend(self.write(rows))
        revision.entering.extend(self._still_wanted(wanted))
        return revision

    def _hashes(self, rows: pa.Table | pa.RecordBatch) -> Hashes:
        return row_hashes(rows, self.table.schema.names)

    @cached_property
    def _staged_hashes(self) -> list[Hashes]:
        return [self._hashes(self.read(file)) for file in self.staged]

    def _take_all(self, piece: Piece, wanted: Tally) -> bool:
        """Take the file's rows out of the tally if all are in it. Reading stops at one that is not."""
        parts = [np.empty(0, np.uint64)]
        for hashes in map(self._hashes, read_piece(piece)):
            if not wanted.holds(hashes):
                return False
            parts.append(hashes)
        return wanted.take_all(np.concatenate(parts))

    def _still_wanted(self, wanted: Tally) -> list[DataFile]:
        """Return files with the staged rows that are left in the tally."""
        files: list[DataFile] = []
        for file, hashes in zip(self.staged, self._staged_hashes, strict=True):
            if (is_new := wanted.take(hashes)).any():
                files += [file] if is_new.all() else self.write(self.read(file).filter(is_new))
        return files


def _survivors(piece: Piece, goes: Sequence[NDArray[np.bool_]]) -> Iterator[pa.Table]:
    """Yield the rows that stay, a file's worth at a time. `goes` has a mask for each of the batches."""
    if all(mask.all() for mask in goes):
        return
    held: list[pa.RecordBatch] = []
    for batch, mask in zip(read_piece(piece), goes, strict=True):
        held += [] if mask.all() else [batch.filter(~mask)]
        if sum(each.nbytes for each in held) >= _FILE_BYTES:
            yield pa.Table.from_batches(held)
            held = []
    if held:
        yield pa.Table.from_batches(held)
