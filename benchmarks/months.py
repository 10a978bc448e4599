"""A table that lives: every month some rows come, some are updated and some go."""

from collections.abc import Iterable, Iterator
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

KEY, EXPORTED, LATER = "customer_id", "exported", "segment"
NEW, UPDATED, DELETED = 0.03, 0.02, 0.01


def monthly(rows: pa.Table, months: int, seed: int) -> Iterator[pa.Table]:
    """Yield each month's snapshot. An update takes two cells from another row. A column comes in month 3."""
    random = np.random.default_rng(seed)
    names, rows = rows.column_names, rows.take(random.permutation(len(rows)))
    rows = rows.add_column(0, KEY, pa.array(100_000 + np.arange(len(rows))))
    used = int(len(rows) / (1 + NEW) ** months)
    table = rows[:used]
    for month in range(1, months + 1):
        if month > 1:
            count, order = len(table), random.permutation(len(table))
            changed = order[: round(UPDATED * count)]
            for name in random.choice(names, 2, replace=False):
                donors = np.arange(count)
                donors[changed] = random.integers(count, size=len(changed))
                table = table.set_column(table.column_names.index(name), name, table[name].take(donors))
            stay, new = np.sort(order[: count - round(DELETED * count)]), rows[used:][: round(NEW * count)]
            table, used = pa.concat_tables([table.take(stay), new]).combine_chunks(), used + len(new)
        dated = table.append_column(
            EXPORTED, pa.repeat(date(2025 + month // 12, 1 + month % 12, 1), len(table))
        )
        yield dated if month < 3 else dated.append_column(LATER, pa.array(table[KEY].to_numpy() * 7 % 5))


def upserted(copies: Iterable[pa.Table]) -> pa.Table:
    """Return the table of a recipient who keeps each key's newest row, and deletes none."""
    newest, *earlier = reversed(list(copies))
    for copy in earlier:
        lacking = copy.filter(pc.invert(pc.is_in(copy[KEY], newest[KEY].combine_chunks())))
        newest = pa.concat_tables([newest, lacking], promote_options="default")
    return newest


def changed_fates(sources: Iterable[pa.Table], copies: Iterable[pa.Table]) -> int:
    """Count the keys that went out in one month and were withheld in another."""
    given, withheld = set(), set()
    for source, copy in zip(sources, copies, strict=True):
        out = set(copy[KEY].to_pylist())
        given |= out
        withheld |= set(source[KEY].to_pylist()) - out
    return len(given & withheld)


def changed_moves(sources: Iterable[pa.Table], copies: Iterable[pa.Table]) -> int:
    """Count the cells that stayed as they were from one month to the next, and yet went out otherwise."""
    changed, earlier = 0, dict[tuple[int, str], tuple[object, object]]()
    for source, copy in zip(sources, copies, strict=True):
        pairs = zip(source.sort_by(KEY).to_pylist(), copy.sort_by(KEY).to_pylist(), strict=True)
        cells = {(row[KEY], name): (repr(row[name]), repr(out[name])) for row, out in pairs for name in row}
        changed += sum(
            own[0] == cells[at][0] and own != cells[at] for at, own in earlier.items() if at in cells
        )
        earlier = cells
    return changed
