"""Number formats and tables that the reports share. A cell holds one figure, or None if nothing was run."""

import json
from collections.abc import Iterable, Mapping, Sequence
from statistics import median

from benchmarks.store import Figures, Results

Tables = dict[str, str]
"""A benchmark's report, in Markdown. `benchmarks.pages` puts its parts into the manual by their names."""

DAGGER = "†"
EARLIER = "were run with an earlier version, and have not been repeated with today's code."


def number(value: float | None, form: str = ".2f") -> str | None:
    return None if value is None else format(value, f"+z{form[1:]}" if form[0] == "+" else f"z{form}")


def middle(values: Iterable[float | None], form: str = ".1f") -> str | None:
    known = [value for value in values if value is not None]
    return number(median(known), form) if known else None


def count(outcomes: Iterable[object]) -> str | None:
    """Say how many of the outcomes are true, as in "2 of 3"."""
    flags = list(map(bool, outcomes))
    return f"{sum(flags):,} of {len(flags):,}" if flags else None


def table(header: Sequence[str], rows: Iterable[Iterable[object]], labels: int = 1) -> str:
    """The first `labels` cells name a row. A row or a column that has no figure is left out."""
    kept = [row for row in map(list, rows) if any(cell is not None for cell in row[labels:])]
    if not kept:
        return "No such trial is stored."
    columns = [each for each in zip(header, *kept, strict=True) if any(c is not None for c in each[1:])]
    lines = [
        f"| {' | '.join('' if cell is None else str(cell) for cell in row)} |"
        for row in zip(*columns, strict=True)
    ]
    return "\n".join([lines[0], "|---" * len(columns) + "|", *lines[1:]])


def tally(traces: Sequence[Figures]) -> str:
    wrong = sum(trace["wrong"] > 0 for trace in traces)
    return f"An innocent owner was named in {wrong or 'none'} of the {len(traces):,} traces."


def with_footnote(text: str) -> str:
    return paragraphs(text, f"{DAGGER} This rests on trials that {EARLIER}" * (DAGGER in text))


def paragraphs(*texts: str) -> str:
    return "\n\n".join(filter(None, texts))


def printed(tables: Mapping[str, str]) -> str:
    return paragraphs(*(f"## {name}\n\n{text}" for name, text in tables.items() if text))


def listing(results: Results) -> str:
    """Every trial's figures as they are stored, for a benchmark that has only a few."""
    rows = ([key, json.dumps(trial.figures), trial.machine or "-"] for key, trial in results.trials.items())
    return table(["Trial", "Figures", "Machine"], rows)
