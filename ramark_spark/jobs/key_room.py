"""Whether a job's made-up keys have room, alone and beside those of the table that it appends to."""

from ramark_spark.columns.arrow_types import to_plain
from ramark_spark.engines.shards import SamplingJob
from ramark_spark.errors import RamarkError
from ramark_spark.generator.numbering import NO_SKIPS, Numbering, Skips
from ramark_spark.progress import notice

_REMEDY = "Ask for fewer rows, or fit a table in which the column has a wider type or more digits."


def check_room(numbering: Numbering, rows: int) -> None:
    """Refuse to repeat a unique key, and say so if another made-up column runs out of values."""
    for name, room in numbering.room.items():
        if numbering.needed(name, rows) > room:
            short = (
                f"Column {name!r} has room for {room:,} made-up values, which is too few for {rows:,} rows"
            )
            _run_short(numbering, name, short)


def skips_for(numbering: Numbering, job: SamplingJob) -> dict[str, Skips]:
    """What keeps each made-up column of an append clear of the values that the table holds now."""
    if job.target.mode != "append" or not numbering.room:
        return {}
    skips, rows = dict.fromkeys(numbering.room, NO_SKIPS), job.plan.rows
    if not (table := job.target.read_keys(list(skips))):
        return skips
    for name in skips:
        held = to_plain(table[name]).drop_null().unique()
        if (found := numbering.avoiding(name, held, rows)) is not None:
            skips[name] = found
            continue
        short = (
            f"Column {name!r} has room for {numbering.room[name]:,} made-up values, and {job.target.name} "
            f"leaves too few of them for {rows:,} more rows"
        )
        _run_short(numbering, name, short)
    return skips


def _run_short(numbering: Numbering, name: str, short: str) -> None:
    if numbering.must_be_unique(name):
        raise RamarkError(f"{short}, and a key must not repeat. {_REMEDY}")
    notice(f"{short}, so they will repeat.")
