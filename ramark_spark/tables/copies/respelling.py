"""Writing numbers that no cell of a text table holds, in the style of the cells that they replace."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ramark_spark.tables.text.spellings import LOOSE_SPELLINGS

DIGITS = re.compile(r"[.,]?\d(.*\d)?")
"""This finds a number without its sign, currency or unit."""
_EXPONENT = re.compile("(.*)([eE]).*")
_THOUSANDS, _LAKHS = r"(?<=\d)(?=(\d{3})+$)", r"(?<=\d)(?=(\d\d)*\d{3}$)"


@dataclass(frozen=True, repr=False)
class Respelling:
    """A column's numbers go from `before` to `after`, and none changes its sign."""

    before: NDArray[np.float64]
    after: NDArray[np.float64]

    @property
    def rows(self) -> list[int]:
        return np.flatnonzero((self.before != self.after) & ~np.isnan(self.before)).tolist()

    def __call__(self, cells: Mapping[int, str]) -> dict[int, str]:
        """Rewrite the `cells` of the `rows`, with their marks, and the decimals that all of them have."""
        typed, before = pa.array(list(cells.values()), pa.string()), self.before[list(cells)]
        spelling = max(
            LOOSE_SPELLINGS[:2], key=lambda each: np.sum(np.asarray(each.read_some(typed)) == before)
        )
        mark = spelling.decimal or "."
        digits = {row: found for row, cell in cells.items() if (found := DIGITS.search(cell))}
        parts = [found[0].partition(mark) for found in digits.values() if "e" not in found[0].lower()]
        places = min((len(fraction) for _, _, fraction in parts), default=0)
        group = next((sign[0] for whole, _, _ in parts if (sign := re.search(r"\D", whole))), "")
        in_lakhs, written = any(re.search(r",\d\d,", whole) for whole, _, _ in parts), {}
        for row, found in digits.items():
            number = Decimal(repr(abs(float(self.after[row])))).scaleb(2 * ("%" in cells[row])).normalize()
            if power := _EXPONENT.fullmatch(found[0]):
                decimals = max(len(power[1].partition(mark)[2]), len(number.as_tuple().digits) - 1)
                text = f"{float(number):.{decimals}{power[2]}}".replace(".", mark)
            else:
                whole, _, fraction = f"{number:f}".partition(".")
                whole = re.sub(_LAKHS if in_lakhs else _THOUSANDS, group, whole)
                text = mark.join(filter(None, [whole, fraction.ljust(places, "0")]))
            written[row] = cells[row][: found.start()] + text + cells[row][found.end() :].removeprefix(mark)
        return written
