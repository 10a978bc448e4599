"""Merging only what changed. A merge notes its source in the copy's log, and the next starts from there."""

import hmac
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple, dataclass
from functools import partial

import numpy as np
import pyarrow as pa

from ramark_spark.copies.hashing import Hashes, digest_of, row_hashes
from ramark_spark.copies.lasting.identity import Identity, entries_of
from ramark_spark.engines.copying import Original
from ramark_spark.errors import RamarkError
from ramark_spark.jobs.deliver import Delivery
from ramark_spark.jobs.marking.copier import Copier
from ramark_spark.profile.keys import Secret
from ramark_spark.tables.delta.changes import Changes
from ramark_spark.tables.write.target import Increment


class WholeSourceNeededError(RamarkError):
    """The changed rows do not continue the data set that the copies are of."""


@dataclass(frozen=True)
class Merged:
    """A copy holds its owner's rows of this source."""

    dataset: str
    table_id: str
    version: int
    rows: int
    digest: int

    def note(self, secret: Secret, owner: str, share: float) -> str:
        """Word this for the copy's log. The seal is void for another owner, share or secret."""
        text = json.dumps(astuple(self))
        return f"{secret.derive('merged', owner, share.hex(), text).hex()[:32]} {text}"

    @classmethod
    def noted(cls, note: str | None, secret: Secret, owner: str, share: float) -> "Merged | None":
        try:
            merged = cls(*json.loads((note or "").partition(" ")[2]))
        except (ValueError, TypeError):
            return None
        is_sealed = hmac.compare_digest(merged.note(secret, owner, share).encode(), (note or "").encode())
        return merged if is_sealed else None


@dataclass(frozen=True, repr=False)
class Update:
    """What the source has gained and lost since every one of the copies was last merged."""

    before: Merged
    notes: Mapping[str, str]
    changes: Changes
    added: Copier
    removed: Original

    @classmethod
    def of(
        cls, copier: Copier, deliveries: Sequence[Delivery], secret: Secret, share: float
    ) -> "Update | None":
        """Return None unless the copies stand at one version of the source, whose log tells the rest."""
        notes = {each.owner: each.target.last_origin() or "" for each in deliveries}
        before, *others = {Merged.noted(note, secret, owner, share) for owner, note in notes.items()}
        changes = before and not others and copier.changes_since(before.table_id, before.version)
        if not (before and changes and changes.added.plan.pieces):
            return None
        return cls(
            before, notes, changes, copier.of_rows(changes.added), copier.of_rows(changes.removed).original
        )

    def totals(self, rows: int, digest: int, salt: bytes) -> tuple[int, int]:
        """Return the whole source's rows and digest, given those of the added rows. Both add up."""
        gone = self._removed(partial(row_hashes, salt=salt))
        return self.before.rows + rows - len(gone), (self.before.digest + digest - digest_of(gone)) % 2**64

    def removed_entries(self, identity: Identity) -> Hashes:
        return entries_of(self._removed(identity))

    def increment(self, owner: str) -> Increment:
        return Increment(self.notes[owner], self.changes.removed)

    def _removed(self, hashed: Callable[[pa.RecordBatch], Hashes]) -> Hashes:
        return (
            self.removed.reduce(hashed, np.concatenate)
            if self.changes.removed.plan.pieces
            else np.empty(0, np.uint64)
        )
