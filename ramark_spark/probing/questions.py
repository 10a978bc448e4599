"""Questions, each with an id in which its note is sealed. So nothing is stored, and no answer is forged.

id = "q" || base32(AES-SIV(note)), under a key of the registry's secret and the target's name
"""

from base64 import b32decode, b32encode
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESSIV
from numpy.typing import NDArray

from ramark_spark.probing.guess import Guesses
from ramark_spark.profile.cells import Floats, Indices

ID = "ramark_question"
NOTE = np.dtype(
    [("release", "<u8"), ("row", "<u8"), ("side", "i1"), ("truth", "<f2"), ("guess", "<f4"), ("classes", "?")]
)
"""A real row has the release 0, and its hash. A synthetic one has the number of its pair, and the side 1 if
it was drawn from the release's own noise, and -1 if not."""
Notes = NDArray[np.void]


@dataclass(frozen=True, repr=False)
class Questions:
    rows: pa.Table
    notes: Notes

    @classmethod
    def of(cls, rows: pa.Table, guesses: Guesses, worth: Floats, most: int, **fields: object) -> "Questions":
        """Ask about those `most` of the rows that are worth most. Ties are broken without regard to order."""
        notes = np.zeros(len(rows), NOTE)
        own = {"truth": guesses.truth, "guess": guesses.guess, "classes": guesses.has_classes}
        for name, values in (fields | own).items():
            notes[name] = values
        order = np.lexsort((np.random.default_rng(0).random(len(rows)), -worth))
        chosen: Indices = order[worth[order] > 0][:most]
        return cls(rows.take(chosen), notes[chosen])

    @classmethod
    def joined(cls, parts: Sequence["Questions"]) -> "Questions":
        return cls(pa.concat_tables(p.rows for p in parts), np.concatenate([p.notes for p in parts]))

    def sealed(self, key: bytes) -> pa.Table:
        """Return the rows with their ids, in the order of those, which says nothing of the notes."""
        cipher = AESSIV(key)
        ids = ["q" + b32encode(cipher.encrypt(note.tobytes(), None)).decode().lower() for note in self.notes]
        return self.rows.add_column(0, ID, pa.array(ids, pa.string())).take(np.argsort(ids))


def opened(ids: Sequence[object], key: bytes) -> tuple[Notes, NDArray[np.bool_]]:
    """Return each id's note, and whether it is one of ours."""
    cipher, notes, is_ours = AESSIV(key), np.zeros(len(ids), NOTE), np.zeros(len(ids), bool)
    for place, id_ in enumerate(ids):
        try:
            note = cipher.decrypt(b32decode(str(id_).strip()[1:], casefold=True), None)
        except (InvalidTag, ValueError):
            continue
        notes[place], is_ours[place] = np.frombuffer(note, NOTE)[0], True
    return notes, is_ours


def guesses_in(notes: Notes) -> Guesses:
    return Guesses(notes["truth"].astype(float), notes["guess"].astype(float), bool(notes["classes"].any()))
