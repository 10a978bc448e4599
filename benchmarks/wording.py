"""Number formats and tables that the reports share."""

import json
from collections.abc import Iterable, Sequence

from benchmarks.store import Results

NOT_RUN = "not run"


def number(value: float | None, decimals: int = 2) -> str:
    return "-" if value is None else f"{value:.{decimals}f}"


def pair(first: float | None, second: float | None) -> str:
    return f"{number(first)} / {number(second)}"


def table(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    lines = [f"| {' | '.join(map(str, row))} |" for row in rows]
    return (
        "\n".join([f"| {' | '.join(header)} |", "|---" * len(header) + "|", *lines]) if lines else "Not run."
    )


def listing(results: Results) -> str:
    """Every trial's figures as they are stored, for a benchmark that has only a few."""
    rows = ([key, json.dumps(trial.figures), trial.machine or "-"] for key, trial in results.trials.items())
    return table(["Trial", "Figures", "Machine"], rows)
