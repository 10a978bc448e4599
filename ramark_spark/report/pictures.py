"""The evidence of one finding, as figures."""

import math
from collections.abc import Mapping, Sequence

from ramark_spark.report.charts import Chart, Scale
from ramark_spark.report.markup import Html, name
from ramark_spark.results import Finding, Match

Series = Mapping[str, list[float]]

_LONGEST_LABEL = 22
_MOST_LABELS = 4


def scores(finding: Finding, matches: Sequence[Match]) -> Html | None:
    """The named owners against the crowd of all others, and the threshold between."""
    others = finding.pictures.get("other_owners", {"edges": [], "counts": []})
    if not math.isfinite(finding.threshold) or not (matches or others["counts"]):
        return None
    crowd, tallest = int(sum(others["counts"])), max(others["counts"], default=1)
    x = Scale.around(0, finding.threshold, *others["edges"], *(match.score for match in matches))
    chart = Chart(x, Scale(0, tallest * 1.25))
    chart.bars(others["edges"], others["counts"], "crowd")
    chart.rule(finding.threshold, "threshold")
    chart.label(finding.threshold, tallest * 1.25, f"threshold {finding.threshold:.1f}", "plain")
    for rank, match in enumerate(matches):
        height = tallest * max(0.1, 0.9 - 0.22 * rank)
        chart.rule(match.score, "stem", height)
        chart.dots([match.score], [height], "mark", 6)
        if rank < _MOST_LABELS:
            owner = match.owner if len(match.owner) <= _LONGEST_LABEL else match.owner[:_LONGEST_LABEL] + "…"
            chart.label(match.score, height, owner, "named")
    caption: list[str | Html] = []
    for match in matches:
        caption += [name(match.owner), f" scores {match.score:.1f}. "]
    other = " other" if matches else ""
    if crowd == 1:
        caption.append(f"The one{other} owner tested (grey) scores {finding.highest_unnamed_score:.1f}. ")
    elif crowd:
        caption.append(
            f"The {crowd:,}{other} owners (grey) score at most {finding.highest_unnamed_score:.1f}. "
        )
    needed, of_others = f"{finding.threshold:.1f}", f"{finding.threshold_for_others or finding.threshold:.1f}"
    if needed == of_others:
        caption.append(f"It takes {needed} to name an owner.")
    else:
        caption.append(
            f"It takes {needed} to name a recipient of this data set, and {of_others} any other owner."
        )
    return chart.figure("Every owner's score", f"{finding.scheme} score", caption)


def evidence(finding: Finding, owner: str) -> list[Html | None]:
    """Draw the evidence for the owner with the highest score."""
    drawings = {"agreement": _agreement, "bin_means": _bin_means, "periodogram": _periodogram}
    return [draw(finding.pictures[key], owner) for key, draw in drawings.items() if key in finding.pictures]


def _agreement(series: Series, owner: str) -> Html | None:
    edges, counts = series["edges"], series["counts"]
    if not any(counts):  # Only lots in large groups were seen, which have no single bits.
        return None
    reach = max(abs(edges[0]), abs(edges[-1]))
    chart = Chart(Scale.around(-reach, reach), Scale(0, max(counts) * 1.05), y_axis=True)
    chart.bars(edges, counts, "mark", "crowd")
    chart.rule(0, "threshold")
    return chart.figure(
        "Agreement with the owner's secret code",
        "← against the code  |  with the code →",
        "The mark of ",
        name(owner),
        f" follows a secret code, and this table bears on {int(sum(counts)):,} of its bits. The bars count "
        "those bits by how far the table leans the code's way. Without the mark they would balance around "
        "zero. Which bit is which is not shown: that is the key.",
    )


def _bin_means(series: Series, owner: str) -> Html:
    chart = Chart(Scale.around(*series["u"]), Scale.around(*series["mean"], *series["fitted"]), y_axis=True)
    chart.curve(series["u"], series["fitted"], "stem")
    chart.dots(series["u"], series["mean"], "point", 2)
    return chart.figure(
        "The wave in the table",
        "position along the key's first direction",
        "Each dot is the mean of a group of rows, seen along the two secret directions of ",
        name(owner),
        ". The line is the best-fitting wave of the key's frequency. The directions are not shown.",
    )


def _periodogram(series: Series, _: str) -> Html:
    chart = Chart(Scale.around(*series["frequency"], margin=0.01), Scale(0, 1), y_axis=True)
    chart.rule(series["omega"][0], "threshold")
    chart.label(series["omega"][0], 1, "the key's frequency", "plain")
    chart.curve(series["frequency"], series["power"], "stem")
    return chart.figure(
        "Periodogram",
        "frequency",
        "The share of the dots' variation that a wave of each frequency explains. A marked table peaks at "
        "the key's frequency.",
    )
