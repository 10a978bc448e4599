"""Whether a job's made-up keys have room."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ramark_spark.errors import RamarkError
from ramark_spark.progress import notice

if TYPE_CHECKING:
    from ramark_spark.generator.numbering import Numbering

_REMEDY = "Ask for fewer rows, or fit a table in which the column has a wider type or more digits."


def check_room(numbering: Numbering, rows: int) -> None:
    """Refuses to repeat a unique key, and says so if another made-up column runs out of values."""
    for name, room in numbering.room.items():
        if numbering.needed(name, rows) > room:
            short = (
                f"Column {name!r} has room for {room:,} made-up values, which is too few for {rows:,} rows"
            )
            if numbering.must_be_unique(name):
                raise RamarkError(f"{short}, and a key must not repeat. {_REMEDY}")
            notice(f"{short}, so they will repeat.")
