"""Inline SVG. Places are percentages, so a chart fits any width while its text keeps its size."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ramark_spark.report.markup import Content, Html, tag

Values = Sequence[float]


@dataclass(frozen=True)
class Scale:
    low: float
    high: float

    @classmethod
    def around(cls, *values: float, margin: float = 0.05) -> "Scale":
        low, high = min(values), max(values)
        room = margin * (high - low) or 1.0
        return cls(low - room, high + room)

    def __call__(self, value: float) -> float:
        return round(100 * (value - self.low) / (self.high - self.low), 1)

    def ticks(self, most: int = 7) -> list[float]:
        rough = (self.high - self.low) / most
        unit = 10.0 ** math.floor(math.log10(rough))
        step = next(unit * factor for factor in (1, 2, 5, 10) if unit * factor >= rough)
        return [n * step for n in range(math.ceil(self.low / step), math.floor(self.high / step) + 1)]


class Chart:
    """A chart is drawn a layer at a time, by its methods. Their `style` is a class of the style sheet."""

    def __init__(self, x: Scale, y: Scale, *, y_axis: bool = False) -> None:
        self._x, self._y, self._y_axis = x, y, y_axis
        self._layers: list[Content] = []

    def _across(self, x: float) -> str:
        return f"{self._x(x):g}%"

    def _down(self, y: float) -> str:
        return f"{100 - self._y(y):.1f}%"

    def bars(self, edges: Values, counts: Values, style: str, style_below_zero: str | None = None) -> None:
        for left, right, count in zip(edges, edges[1:], counts, strict=False):
            if count:
                height = max(1.5, self._y(count))  # a lone owner in the tail must show
                bar = tag(
                    f"rect.{style_below_zero if style_below_zero and left + right < 0 else style}",
                    x=self._across(left),
                    y=f"{100 - height:.1f}%",
                    width=f"{max(0.4, self._x(right) - self._x(left)):.1f}%",
                    height=f"{height:g}%",
                )
                self._layers.append(bar)

    def dots(self, xs: Values, ys: Values, style: str, radius: int = 3) -> None:
        self._layers += [
            tag(f"circle.{style}", cx=self._across(x), cy=self._down(y), r=radius)
            for x, y in zip(xs, ys, strict=True)
        ]

    def curve(self, xs: Values, ys: Values, style: str) -> None:
        points = " ".join(f"{self._x(x):g},{100 - self._y(y):.1f}" for x, y in zip(xs, ys, strict=True))
        line = tag(f"polyline.{style}", points=points)
        self._layers.append(tag("svg", line, viewBox="0 0 100 100", preserveAspectRatio="none"))

    def rule(self, x: float, style: str, top: float | None = None) -> None:
        at, reach = self._across(x), "0" if top is None else self._down(top)
        self._layers.append(tag(f"line.{style}", x1=at, x2=at, y1=reach, y2="100%"))

    def label(self, x: float, y: float, text: str, style: str) -> None:
        place = self._x(x)
        anchor, nudge = ("end", 6) if place > 80 else ("start", -6) if place < 20 else ("middle", 0)
        self._layers.append(
            tag(
                f"text.{style}",
                text,
                x=self._across(x),
                y=self._down(y),
                dx=nudge,
                dy=-10,
                text_anchor=anchor,
            )
        )

    def figure(self, title: str, x_title: str, *caption: Content) -> Html:
        axes = [tag("line.axis", x1=0, x2="100%", y1="100%", y2="100%")]
        axes += [
            tag("text", _number(x), x=self._across(x), y="100%", dy=17, text_anchor="middle")
            for x in self._x.ticks()
        ]
        axes.append(tag("text", x_title, x="50%", y="100%", dy=36, text_anchor="middle"))
        for y in self._y.ticks(5) if self._y_axis else []:
            axes.append(tag("line.grid", x1=0, x2="100%", y1=self._down(y), y2=self._down(y)))
            axes.append(tag("text", _number(y), x=-6, y=self._down(y), dy=4, text_anchor="end"))
        picture = tag("svg", axes, self._layers, role="img", aria_label=title, width="100%", height=150)
        plot = tag("div.plot.ruled" if self._y_axis else "div.plot", picture)
        return tag("figure", tag("h3", title), plot, tag("figcaption", *caption))


def meter(score: float, threshold: float | None, highest: float, style: str) -> Html:
    """A score as a bar, with a notch at the threshold."""
    scale = Scale(0, highest)
    notch = None
    if threshold is not None and math.isfinite(threshold):
        at = f"{scale(threshold):g}%"
        notch = tag("line.notch", x1=at, x2=at, y1=0, y2=16)
    bar = tag(f"rect.{style}", y=3, height=10, width=f"{max(0.5, scale(score)):g}%")
    return tag("svg.meter", bar, notch, width="100%", height=16, aria_hidden="true")


def _number(value: float) -> str:
    return f"{value:,g}".replace("-", "\N{MINUS SIGN}")
