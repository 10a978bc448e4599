"""The plot of the owner's score against the utility of the leaker's table, with a panel for each table."""

import hashlib
from dataclasses import dataclass
from itertools import product
from math import ceil
from pathlib import Path
from statistics import median

from benchmarks import data
from benchmarks.protocol import mean_of
from benchmarks.store import Results
from benchmarks.survival.report import GENERATORS, findings_of

_THRESHOLD = 6.2
"""About this score names one of 20 recipients among 100,000 owners. It varies with the number of views."""
_INFORMED = "A leaker who knows the method"
_LOOKS = dict(
    zip(
        [*GENERATORS.values(), _INFORMED],
        [
            ("*", "#000000"), ("D", "#E69F00"), ("^", "#009E73"), ("v", "#009E73"), ("s", "#E69F00"),
            ("o", "#0072B2"), ("P", "#D55E00"), ("h", "#56B4E9"), ("X", "#CC79A7"), (">", "#009E73"),
            ("<", "#009E73"), ("d", "#D55E00"), ("p", "#0072B2"), ("x", "#777777"),
        ],
        strict=True,
    )
)  # fmt: skip
"""Each kind of point has a shape of its own, so that the plot does not rely on colour."""
_ACROSS = 3


@dataclass(frozen=True)
class Point:
    table: str
    label: str
    utility: float
    score: float
    is_earlier: bool = False


def points_of(survival: Results, informed: Results) -> list[Point]:
    """A table is shown only if the release itself was scored, to compare the others with."""
    findings, points = findings_of(survival), []
    names = [name for name in data.TITLES if findings.of("default", name, "none")]
    for name, (attack, label) in product(names, GENERATORS.items()):
        trials = findings.of("default", name, attack)
        if (utility := mean_of(r.utility for r in trials)) is not None:
            points.append(Point(name, label, utility, median(r.score for r in trials), trials[0].is_earlier))
    for trial in informed.under():
        is_cancelled = trial["attack"].startswith("informed") and trial["attack"] != "informed:0"
        if is_cancelled and trial["table"] in names:
            points.append(Point(trial["table"], _INFORMED, trial["utility"], trial["score"]))
    return points


def digest(points: list[Point]) -> str:
    """The file records this, since its other bytes vary with the version of matplotlib."""
    return hashlib.sha256(repr(points).encode()).hexdigest()


def draw(points: list[Point], out: Path) -> None:
    from matplotlib import rc_context
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

    names = [name for name in data.TITLES if any(point.table == name for point in points)]
    rows = ceil((len(names) + 1) / _ACROSS)  # The legend takes the place after the last panel.
    with rc_context({"svg.hashsalt": "ramark", "svg.fonttype": "none", "font.size": 10}):
        figure = Figure((10, 3.4 * rows), layout="constrained")
        figure.get_layout_engine().set(hspace=0.08)
        panels = list(figure.subplots(rows, _ACROSS, squeeze=False).flat)
        for name, panel in zip(names, panels, strict=False):
            panel.axhline(_THRESHOLD, color="#555555", linestyle="--", linewidth=1)
            for point in points:
                if point.table == name:
                    panel.plot(point.utility, max(point.score, 1), **_look(point.label, point.is_earlier))
            panel.set(title=data.TITLES[name], yscale="log", ylim=(0.9, 80), xmargin=0.08)
            panel.set(xlabel="Utility of the leaker's table", ylabel="The owner's score")
            panel.set_yticks([1, 3, 10, 30], ["1", "3", "10", "30"])
            panel.minorticks_off()
            panel.locator_params("x", nbins=5)
            panel.spines[["top", "right"]].set_visible(False)
        for panel in panels[len(names) :]:
            panel.set_axis_off()
        labels = [label for label in _LOOKS if any(point.label == label for point in points)]
        keys = [Line2D([], [], label=label, **_look(label)) for label in labels]
        keys.append(Line2D([], [], color="#555555", linestyle="--", label="Above this, the owner is named"))
        if any(point.is_earlier for point in points):
            hollow = _look(GENERATORS["sdv_tvae"], True) | {"color": "#555555"}
            keys.append(Line2D([], [], label="Hollow: an earlier version's trials", **hollow))
        legend = panels[len(names)].legend(handles=keys, loc="center left", frameon=False, fontsize=9)
        legend.set_in_layout(False)
        figure.savefig(out, format="svg", metadata={"Date": None, "Description": digest(points)})


def _look(label: str, is_hollow: bool = False) -> dict[str, object]:
    marker, colour = _LOOKS[label]
    return {
        "linestyle": "none",
        "marker": marker,
        "color": colour,
        "fillstyle": "none" if is_hollow else "full",
        "markersize": {"*": 12, "x": 5}.get(marker, 7),
    }
