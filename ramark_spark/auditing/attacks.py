"""Every edit by name, for the audit and the benchmark. "noise:0.3" is the edit "noise" at the level 0.3."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import pyarrow as pa

from ramark_spark.auditing import edits

COMMON_EDITS = (
    "noise:0.3",
    "delete_rows:0.9",
    "insert_rows:1",
    "delete_columns:0.5",
    "round:2",
    "filter:0.5",
    "dilute:0.2",
)

_TITLES = {
    "none": "No edit",
    "few_rows": "{:g} rows, as they were given",
    "noise": "Uniform noise of {:g} deviations",
    "gaussian": "Gaussian noise of {:g} deviations",
    "delete_rows": "{:.0%} of the rows deleted",
    "insert_rows": "{:.0%} more rows inserted",
    "delete_columns": "{:.0%} of the columns deleted",
    "round": "Rounded to {:g} decimals",
    "clip": "{:.0%} clipped at each end",
    "units": "Units changed",
    "filter": "Rows above one column's {:.0%} point",
    "hidden_filter": "Rows above one column's {:.0%} point, without that column",
    "copula": "Gaussian copula retraining",
    "swap": "{:.0%} of each column's cells swapped",
    "dilute": "Diluted to {:.0%} with unmarked rows",
    "pool": "{:g} owners pool their tables",
    "pool_cut": "{:g} owners pool, then cut to one table's size",
    "own_mark": "A second mark added, moving rows by {:g}",  # the benchmarks make this one
}


@dataclass(frozen=True)
class Means:
    """What an attacker has besides the leak."""

    unmarked: Callable[[int], pa.Table]
    """This gives so many unmarked rows."""
    accomplice: Callable[[int], pa.Table]
    """The table of the first, second, ... other owner."""
    keep: Collection[str] = ()
    """Columns that the attacker needs, and so does not delete."""


def parse(attack: str) -> tuple[str, float]:
    kind, _, level = attack.partition(":")
    return kind, float(level or 0)


def title(attack: str) -> str:
    kind, level = parse(attack)
    return _TITLES[kind].format(level)


def leakers(attack: str) -> int:
    """How many owners' marks the result holds."""
    kind, level = parse(attack)
    return int(level) if kind in ("pool", "pool_cut") else 1


def apply(attack: str, leak: pa.Table, means: Means, seed: int) -> pa.Table:
    kind, level = parse(attack)

    def pooled(rows: int | None) -> pa.Table:
        return edits.pool([leak, *map(means.accomplice, range(1, int(level)))], rows=rows, seed=seed)

    actions: dict[str, Callable[[], pa.Table]] = {
        "none": lambda: leak,
        "few_rows": lambda: edits.pool([leak], rows=int(level), seed=seed),
        "noise": lambda: edits.uniform_noise(leak, level, seed=seed),
        "gaussian": lambda: edits.gaussian_noise(leak, level, seed=seed),
        "delete_rows": lambda: edits.delete_rows(leak, level, seed=seed),
        "insert_rows": lambda: edits.insert_rows(leak, level, seed=seed),
        "delete_columns": lambda: edits.delete_columns(leak, level, seed=seed, keep=means.keep),
        "round": lambda: edits.round_values(leak, int(level)),
        "clip": lambda: edits.clip_tails(leak, level),
        "units": lambda: edits.change_units(leak, seed=seed),
        "filter": lambda: edits.filter_rows(leak, level, seed=seed),
        "hidden_filter": lambda: edits.filter_rows(leak, level, seed=seed, keep=means.keep, hide=True),
        "copula": lambda: edits.gaussian_copula(leak, seed=seed),
        "swap": lambda: edits.swap_cells(leak, level, seed=seed),
        "dilute": lambda: edits.dilute(
            leak, means.unmarked(round(len(leak) * (1 / level - 1))), level, seed=seed
        ),
        "pool": lambda: pooled(None),
        "pool_cut": lambda: pooled(len(leak)),
    }
    return actions[kind]()
