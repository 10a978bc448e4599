"""Text that spells numbers or times: modelled as what it spells, and written as text again."""

import re
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from ramark_spark.columns.column import Coder, Codes, EncodedColumn, Floats, Rows
from ramark_spark.columns.forms.calendar import SPELLED
from ramark_spark.columns.forms.written import Written
from ramark_spark.columns.numeric import Numeric
from ramark_spark.tables.numbers import number_reader

# A form is one of these three, or a strftime format.
PLAIN = "plain"  # as Arrow casts to and from text
ISO = "iso"  # the same, with T between date and time
LOOSE = "loose"  # read with currency signs, separators and the like; written plain

ISO_TYPES = [
    pa.date32(),
    *(pa.timestamp(unit, zone) for zone in (None, "UTC") for unit in ("s", "ms", "us", "ns")),
]
# Short years go first, since %Y would read 24 as the year 24.
DATE_FORMS = sorted(
    (form for form in SPELLED if re.fullmatch(r"(%[dmyY][-/.]){2}%[dyY]( .*)?", form)),
    key=lambda form: ("%Y" in form, form.startswith("%Y")),
)
MAX_DECIMALS = 18


class SpelledValues(NamedTuple):
    values: pa.Array
    form: str


def read_exactly(text: pa.Array) -> SpelledValues | None:
    """The values of text whose every cell is in one form that can be written again."""
    first = text.drop_null()[0].as_py()
    if re.match(r"\d{4}-\d\d-\d\d", first):
        attempts = [(kind, ISO if first[10:11] == "T" else PLAIN) for kind in ISO_TYPES]
    elif re.match(r"(\d\d?[/.-]){2}\d\d|\d{4}[/.]\d\d?[/.]\d", first):
        attempts = [(pa.timestamp("s"), form) for form in DATE_FORMS]
    elif _all_match(text, r"^-?(0|[1-9]\d*)(\.\d+)?(e[-+]\d+)?$"):
        attempts = [(_number_type(text, first), PLAIN)]
    else:
        return None
    for kind, form in attempts:
        try:
            return SpelledValues(_read(text, kind, form), form)
        except pa.ArrowInvalid:
            continue
    return None


def read_loosely(text: pa.Array) -> SpelledValues | None:
    """The numbers in text of any form. Unreadable cells become null."""
    reader = number_reader(text)
    return None if reader is None else SpelledValues(pa.array(reader(text), from_pandas=True), LOOSE)


def _all_match(text: pa.Array, pattern: str) -> bool:
    return bool(pc.all(pc.match_substring_regex(text, pattern)).as_py())


def _number_type(text: pa.Array, first: str) -> pa.DataType:
    if _all_match(text, r"^-?\d+$"):
        return pa.int64()
    decimals = len(first.partition(".")[2])
    if decimals < MAX_DECIMALS and _all_match(text, rf"\.\d{{{decimals}}}$"):
        return pa.decimal128(38, decimals)  # which writes trailing zeros
    return pa.float64()


def _read(text: pa.Array, kind: pa.DataType, form: str) -> pa.Array:
    if form == LOOSE:
        reading = read_loosely(text)
        return pa.nulls(len(text), kind) if reading is None else reading.values
    return text.cast(kind) if form in (PLAIN, ISO) else pc.strptime(text, form, "s")


@dataclass(frozen=True)
class Spelled(Coder):
    continuous: ClassVar[bool] = True

    numeric: Numeric | Written  # the latter for dates that are months apart
    form: str

    @property
    def size(self) -> int:
        return self.numeric.size

    def read(self, array: pa.Array) -> pa.Array:
        kind = self.numeric.kind if isinstance(self.numeric, Numeric) else self.numeric.words.type
        return _read(array, kind, self.form)

    def encode(self, array: pa.Array) -> EncodedColumn:
        return self.numeric.encode(self.read(array))

    def decode(self, ranks: Floats, codes: Codes, rows: Rows) -> pa.Array:
        return self.write(self.numeric.decode(ranks, codes, rows))

    def write(self, values: pa.Array) -> pa.Array:
        if self.form not in (PLAIN, ISO, LOOSE):
            return pc.strftime(values, self.form)
        text = values.cast(pa.large_string())
        return pc.replace_substring(text, " ", "T") if self.form == ISO else text
