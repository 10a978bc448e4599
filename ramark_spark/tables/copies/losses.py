"""What a column's cells would lose in another format. One pass over the table finds it out."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from enum import Enum

import pyarrow as pa
import pyarrow.compute as pc

from ramark_spark.errors import TableError
from ramark_spark.tables.columns import is_text, leaf_arrays, leaf_types
from ramark_spark.tables.copies.as_typed import apart
from ramark_spark.tables.delta.types import in_nanoseconds
from ramark_spark.tables.text import formulas
from ramark_spark.tables.text.spellings import CURRENCY, trimmed
from ramark_spark.tables.write.workbooks import SHEET_DIGITS, becomes_text, check_sheet_cells


class Risk(Enum):
    """Why a column stays text: what a number or a time would lose."""

    ZEROS = "zeros that tell its cells apart"
    SIGN = "a sign"
    UNIT = "a currency or a per cent sign"
    DIGITS = "digits"
    OFFSET = "an offset from UTC"
    NANOSECONDS = "nanoseconds"


class Change(Enum):
    """What happens to cells, as the start of a sentence that ends with the columns."""

    PADDING = "The trailing zeros that fill every cell to the same number of decimals are not kept in"
    GROUPING = "Separators of thousands are not kept in"
    MISSING = "Marks of a missing value, such as NA, become nulls in"
    NAN = "NaN becomes an empty cell in"
    TEXT = "Numbers, dates or times that a sheet cannot hold exactly are written as text in"
    FORMULA = "Text that a spreadsheet would run as a formula gains a leading apostrophe in"
    LONG = f"The file holds every digit, but a spreadsheet keeps only {SHEET_DIGITS} of those in"


Findings = frozenset[tuple[str, Risk | Change | int]]
"""Findings are by column. A number says that a cell has so many decimals; -1, that one ends in ".0"."""

_BARE_ZERO = -1


@dataclass(frozen=True)
class Inspection:
    """This finds what cells would lose, and raises for any that the output cannot hold. It can be pickled."""

    form: str
    name: str
    decimals: dict[str, str | None]
    """The decimal mark of each column of a text table whose cells are to become values."""

    def concerns(self, schema: pa.Schema) -> bool:
        """Whether a table that is not text has to be read for this."""
        if self.form in ("delta", "parquet"):
            return any(in_nanoseconds(leaf) for kind in schema.types for leaf in leaf_types(kind))
        return self.form != "arrow"

    def __call__(self, batch: pa.RecordBatch) -> Findings:
        values, text = apart(pa.Table.from_batches([batch]))
        found: set[tuple[str, Risk | Change | int]] = set()
        for name in values.column_names:
            column, cells = values[name].chunk(0), None if text is None else text[name].chunk(0)
            if name in self.decimals:
                found |= {(name, each) for each in self._of_text(cells, column, self.decimals[name])}
            for leaf in leaf_arrays(column if cells is None else cells):
                found |= {(name, each) for each in self._of_values(leaf, name)}
            is_typed = cells is None or name in self.decimals
            if self.form == "xlsx" and is_typed and any(map(becomes_text, leaf_arrays(column))):
                found.add((name, Change.TEXT))
        return frozenset(found)

    @staticmethod
    def merged(parts: Sequence[Findings]) -> Findings:
        return frozenset().union(*parts)

    def _of_values(self, values: pa.Array, name: str) -> Iterator[Change]:
        kind = values.type
        if self.form in ("delta", "parquet") and _has_nanoseconds(values):
            raise TableError(
                f"Column {name!r} has times in nanoseconds, which this output would round to "
                "microseconds. Write an .arrow file, or round them first."
            )
        if self.form == "xlsx":
            check_sheet_cells(values, f"column {name!r}", self.name)
        if pa.types.is_floating(kind) and self.form in ("jsonl", "xlsx"):
            if pc.is_nan(values.cast(pa.float64())).true_count:
                yield Change.NAN
            if self.form == "xlsx" and _are_long(values.cast(pa.float64()).cast(pa.string())).true_count:
                yield Change.LONG
        if is_text(kind) and self.form in ("csv", "tsv") and not formulas.escape(values).equals(values):
            yield Change.FORMULA

    def _of_text(
        self, text: pa.Array, values: pa.Array, decimal: str | None
    ) -> Iterator[Risk | Change | int]:
        if values.null_count > text.null_count:
            yield Change.MISSING
        cells, values = trimmed(text).filter(values.is_valid()), values.drop_null()
        if decimal:
            yield from _of_numbers(cells, values, decimal)
            if self.form == "xlsx" and pa.types.is_floating(values.type) and _are_long(cells).true_count:
                yield Change.LONG
        elif pa.types.is_timestamp(values.type):
            if values.type.tz and not pc.all(_match(cells, r"(Z|UTC|GMT|\+00:?(00)?)$"), min_count=0).as_py():
                yield Risk.OFFSET
            if self.form != "arrow" and _has_nanoseconds(values):
                yield Risk.NANOSECONDS


def _of_numbers(cells: pa.Array, values: pa.Array, decimal: str) -> Iterator[Risk | Change | int]:
    is_whole = pa.types.is_integer(values.type)
    signs: dict[str, Risk | Change] = {
        r"^\D*\+" + r"|^\D*[-(\x{2212}\x{2013}]\D*0\D*$" * is_whole: Risk.SIGN,
        f"{CURRENCY}|%": Risk.UNIT,
        r"^[^\d.,]*0\d": Risk.ZEROS,
        r"^\d+[eE]\d+$": Risk.DIGITS,  # Programs write an exponent's sign, so 12E3 is likelier a code.
        rf"\d[^\d{decimal}eE]\d{{3}}": Change.GROUPING,
    }
    if _match(cells, "|".join(signs)).true_count:
        yield from (found for pattern, found in signs.items() if _match(cells, pattern).true_count)
    if is_whole:
        return
    plain = cells.filter(pc.invert(_match(cells, "[eEfF]")))  # neither an exponent nor infinity
    fractions = pc.extract_regex(plain, rf"(?:[{decimal}](?P<digits>\d*))?[^\d{decimal}]*$").field(0)
    yield from pc.unique(pc.binary_length(fractions)).to_pylist()
    if pc.equal(fractions, "0").true_count:
        yield _BARE_ZERO
    if _match(fractions, r"\d0$").true_count:
        yield Change.PADDING
    # A float holds any 15 digits within its range, and the shortest text of each float.
    is_doubtful = pc.or_(_are_long(cells), _match(cells, r"[eE]\D?\d{3}"))
    is_doubtful = pc.and_(is_doubtful, pc.not_equal(cells, values.cast(pa.string())))
    doubtful = zip(_digits(cells.filter(is_doubtful)).to_pylist(), values.filter(is_doubtful), strict=True)
    if not all(_holds(abs(value.as_py()), digits) for digits, value in doubtful):
        yield Risk.DIGITS


def _holds(value: float, digits: str) -> bool:
    """Whether the float, written to as many significant digits or to as few as it needs, gives these."""
    texts = (f"{value:.{max(len(digits) - 1, 0)}e}", repr(value))
    return any("".join(map(str, Decimal(text).as_tuple().digits)).strip("0") == digits for text in texts)


def risks_of(findings: Findings, name: str) -> list[Risk]:
    """List a column's risks. Trailing zeros may be codes' (250.10, 250.1), unless one format made them."""
    own = {finding for column, finding in findings if column == name}
    places = {each for each in own if isinstance(each, int)} - {_BARE_ZERO}
    if len(places) > 1 and (Change.PADDING in own or {0, _BARE_ZERO} <= own):
        own.add(Risk.ZEROS)
    return [risk for risk in Risk if risk in own]


def _match(cells: pa.Array, pattern: str) -> pa.BooleanArray:
    return pc.match_substring_regex(cells, pattern)


def _digits(cells: pa.Array) -> pa.Array:
    """Return each cell's significant digits, less trailing zeros."""
    return pc.utf8_trim(pc.replace_substring_regex(cells, r"[eE].*|\D", ""), "0")


def _are_long(cells: pa.Array) -> pa.BooleanArray:
    return _match(cells, rf"^[^eE]*[1-9]([^\deE]?\d){{{SHEET_DIGITS - 1},}}[^\deE]?[1-9]")


def _has_nanoseconds(values: pa.Array) -> bool:
    return in_nanoseconds(values.type) and bool((values.view(pa.int64()).drop_null().to_numpy() % 1000).any())
