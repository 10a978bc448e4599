"""Building HTML. A plain string is always text, and is escaped; only `Html` passes as markup."""

import html
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ramark_spark.printable import printable


@dataclass(frozen=True)
class Html:
    source: str


Content = str | Html | None | Iterable["Content"]


def join(*contents: Content) -> Html:
    pieces = []
    for content in contents:
        if isinstance(content, str):
            pieces.append(html.escape(printable(content)))
        elif isinstance(content, Html):
            pieces.append(content.source)
        elif content is not None:
            pieces.append(join(*content).source)
    return Html("".join(pieces))


def tag(element: str, *contents: Content, **attributes: object) -> Html:
    """Make an element, with any classes as in "p.note". `text_anchor=` gives the attribute text-anchor."""
    name, *classes = element.split(".")
    pairs = ({"class": " ".join(classes)} if classes else {}) | attributes
    spelled = "".join(f' {key.replace("_", "-")}="{join(str(value)).source}"' for key, value in pairs.items())
    return Html(f"<{name}{spelled}>{join(*contents).source}</{name}>")


def name(text: str) -> Html:
    """Somebody's own text, kept from reordering the sentence around it."""
    return tag("bdi", text)


def names(texts: Sequence[str]) -> Html:
    """Join names as "a", "a and b" or "a, b and c"."""
    separators = [", "] * (len(texts) - 2) + [" and "] * (len(texts) > 1) + [""]
    return join([name(text), separator] for text, separator in zip(texts, separators, strict=False))


def section(title: Content, *contents: Content) -> Html:
    return tag("section", tag("h2", title), *contents)


def bullets(*items: Content) -> Html:
    return tag("ul", [tag("li", item) for item in items if item])


def facts(*pairs: tuple[str, Content]) -> Html:
    return tag("dl.facts", [[tag("dt", term), tag("dd", value)] for term, value in pairs if value])


def table(header: Sequence[str], rows: Iterable[Sequence[Content]]) -> Html:
    """Make a table. On a narrow screen each row becomes a card, whose labels come from `data-label`."""
    body = [
        tag("tr", [tag("td", tag("div", cell), data_label=h) for h, cell in zip(header, row, strict=True)])
        for row in rows
    ]
    return tag(
        "table", tag("thead", tag("tr", [tag("th", h, scope="col") for h in header])), tag("tbody", body)
    )


def banner(tone: str, label: str, headline: Content, summary: Content, *tiles: tuple[str, Content]) -> Html:
    """The top of a page. `tone` is "alert", "clear" or "doubt"."""
    figures = [tag("div", tag("dt", term), tag("dd", value)) for term, value in tiles]
    return tag(
        f"header.{tone}",
        tag("p.label", label),
        tag("h1", headline),
        tag("p.summary", summary),
        tag("dl.tiles", figures) if figures else None,
    )
