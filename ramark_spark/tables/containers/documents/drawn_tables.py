"""Tables that are drawn in text: Markdown's, and what psql, MySQL and Spark print. Also fenced blocks."""

import re
from collections.abc import Iterable

from ramark_spark.tables.containers.scratch import Spools
from ramark_spark.tables.formats import RULE_LINE

_BAR = re.compile(r"(?<!\\)[|│┃┆]")
_FENCE = re.compile(r"\s*(```|~~~)")
_EMPHASIS = re.compile(r"(\*\*|__|`)(.+)\1")


def unpack_drawn(lines: Iterable[str], spools: Spools) -> None:
    """Spool the drawn tables. Each is a header, a rule, and the lines with bars that follow them."""
    header: list[str] | None = None
    last_header = None
    previous, tables, blocks = "", 0, 0
    is_fenced = is_drawn = is_framed = False
    for given in lines:
        line = given.strip().removeprefix("> ")
        if _FENCE.match(line):
            is_fenced, is_drawn, header = not is_fenced, False, None
            blocks += is_fenced
        elif len(line) < 1 << 20 and RULE_LINE.fullmatch(line) and not _is_row_of_dashes(line, header):
            is_drawn = True
            if header is None and _BAR.search(previous):
                # psql draws no frame, so a bar at the edge of its rows borders an empty cell.
                is_framed = bool(_BAR.match(previous))
                header, tables = _cells(previous, is_framed), tables + 1
                last_header = header
            line = ""
        elif header is not None and _BAR.search(line):
            cells = _cells(line, is_framed)
            while len(cells) > len(header) and not cells[-1]:
                cells.pop()
            spools.add_rows(f"table {tables}", [cells + [""] * (len(header) - len(cells))], header)
        else:
            header = None
            if is_fenced and not is_drawn:
                spools.add_text(f"block {blocks}", given + "\n")
            else:
                spools.leave("text", given)
        previous = line
    if last_header and not spools.tables:
        spools.add_heading(f"table {tables}", last_header)


def _is_row_of_dashes(line: str, header: list[str] | None) -> bool:
    return header is not None and not re.search(r"[-=─═━]{3}", line)


def _cells(line: str, is_framed: bool) -> list[str]:
    cells = _BAR.split(line)
    if is_framed:
        cells = cells[not cells[0] : -1 if not cells[-1] else None]
    cells = [cell.strip().replace("\\|", "|") for cell in cells]
    return [found[2] if (found := _EMPHASIS.fullmatch(cell)) else cell for cell in cells]
