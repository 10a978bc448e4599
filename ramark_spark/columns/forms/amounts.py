"""Numbers in text with their signs and separators: 12.5%, $1,234.50, (1.234,50 €), 70 kg."""

import re
from collections import Counter
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from ramark_spark.columns.forms.written import Form
from ramark_spark.tables.text.spellings import CURRENCY, MINUSES, grouped_digits, to_number

GROUP_MARKS = ",.' \u00a0\u202f\u2019"
LAKH = "lakh"  # 12,34,567
FULL_DECIMALS = 12  # more than this is a float written in full
_PARTS = re.compile(rf"(\D*?)(\d(?:[\d{GROUP_MARKS}]*\d)?)(\D{{0,8}})", re.ASCII)
_SIGNS = re.compile(f"[+(){MINUSES}]")
_MINUS = re.compile(f"[({MINUSES}]")
_UNIT = rf"^\s*({CURRENCY}|[A-Z]{{0,2}}\p{{Sc}}|Rs\.?|%)?\s*$"  # a column's one unit may be a rarer one


@dataclass(frozen=True)
class Amount(Form):
    positive: list[str]  # what stands before the digits, and after them
    negative: list[str]
    decimal: str
    group: str  # the mark between thousands, LAKH, or nothing
    fewest_decimals: int
    most_decimals: int

    @staticmethod
    def guess(cells: list[str]) -> "Amount | None":
        """The form that most of these distinct cells have. Where both fit, the decimal mark is the point."""
        parts = [match.groups() for cell in cells if (match := _PARTS.fullmatch(cell.strip()))]
        if not parts:
            return None
        bare = Counter((_SIGNS.sub("", before), _SIGNS.sub("", after)) for before, _, after in parts)
        unit = bare.most_common(1)[0][0]
        if not pc.match_substring_regex(unit[0], _UNIT).as_py():
            return None  # P0017 is a code
        parts = [part for part in parts if (_SIGNS.sub("", part[0]), _SIGNS.sub("", part[2])) == unit]
        affixes = [pair for pair, _ in Counter((before, after) for before, _, after in parts).most_common()]
        positive = next((pair for pair in affixes if not _MINUS.search("".join(pair))), unit)
        negative = next((pair for pair in affixes if _MINUS.search("".join(pair))), ("-" + unit[0], unit[1]))
        readable = {
            mark: [digits for _, digits, _ in parts if re.fullmatch(_digits(mark), digits)] for mark in ".,"
        }
        decimal = max(readable, key=lambda mark: len(readable[mark]))
        if not readable[decimal]:
            return None
        wholes, _, fractions = zip(*(digits.partition(decimal) for digits in readable[decimal]), strict=True)
        marks = Counter(mark for whole in wholes for mark in whole if mark in GROUP_MARKS)
        group = marks.most_common(1)[0][0] if marks else ""
        if any(re.search(r",\d\d,", whole) for whole in wholes):
            group = LAKH
        places = sorted(map(len, fractions))
        return Amount([*positive], [*negative], decimal, group, places[len(places) // 200], places[-1])

    def read(self, cells: pa.Array) -> pa.Array:
        cells = pc.utf8_trim_whitespace(cells)
        unsigned = [_SIGNS.sub("", affix) for affix in self.positive]
        readings = []
        for (before, after), sign in ((self.positive, 1.0), (unsigned, 1.0), (self.negative, -1.0)):
            pattern = rf"^\Q{before}\E(?P<digits>{_digits(self.decimal)})\Q{after}\E$"
            digits = pc.struct_field(pc.extract_regex(cells, pattern), "digits")
            readings.append(pc.multiply(to_number(digits, self.decimal, pa.float64()), sign))
        return pc.add(pc.coalesce(*readings), 0.0)  # which turns -0 into 0

    def write(self, values: pa.Array) -> pa.Array:
        return pa.array([None if v is None else self._spell(v) for v in values.to_pylist()], pa.string())

    def _spell(self, value: float) -> str:
        digits = f"{abs(value):,.{self.most_decimals}f}"
        if self.most_decimals > FULL_DECIMALS and "e" not in (shortest := f"{abs(value):,}"):
            digits = shortest
        whole, _, fraction = digits.partition(".")
        if self.group == LAKH:
            whole = re.sub(r"(\d)(?=(\d\d)*\d{3}$)", r"\1,", whole.replace(",", ""))
        else:
            whole = whole.replace(",", self.group)
        fraction = fraction.rstrip("0").ljust(self.fewest_decimals, "0")
        before, after = self.negative if value < 0 else self.positive
        return before + whole + (self.decimal + fraction if fraction else "") + after


def _digits(decimal: str) -> str:
    """Return a pattern of at most 15 digits before the mark: more would round, or be a card number."""
    grouped = grouped_digits(decimal, [GROUP_MARKS.replace(decimal, "")], "{1,4}")
    return rf"(?:0|[1-9]\d{{0,14}}|{grouped})(?:[{decimal}]\d+)?"
