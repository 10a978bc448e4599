"""The types of text columns, settled by all of their cells.

Each column keeps the spellings that fit everything seen so far. What its own cells leave open, such as
1.234 or 01/02/2024, is settled by the options, then by the other columns, then by the delimiter.
"""

from collections.abc import Callable, Mapping, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from ramark_spark.tables.options import ReadOptions
from ramark_spark.tables.text.spellings import LONG_DIGITS, SPELLINGS, Spelling, is_value, trimmed

_WHOLE = r"[-+]?\d+"


class PossibleTypes:
    """What one column's cells allow."""

    def __init__(self, options: ReadOptions) -> None:
        self.spellings = [
            spelling
            for spelling in SPELLINGS
            if spelling.suits(options)
            and (spelling.date_order != "ymd" or options.date_order == "ymd")
            and not ("dotted" in spelling.name and options.date_order not in (None, "dmy"))
        ]
        self.filled = False
        """Whether any cell held anything, even a mark of a missing value."""
        self.has_values = False
        self.rival: Spelling | None = None
        """A spelling that fits too but reads `doubtful` differently from the leading one."""
        self.doubtful = ""
        self.has_plain_integers = False
        self.misfit: str | None = None
        """A cell that made text of a column that is mostly numbers or dates."""

    @property
    def leading(self) -> Spelling | None:
        """The narrowest spelling so far; None for text."""
        spelling = self.spellings[0] if self.spellings and self.has_values else None
        return None if spelling is LONG_DIGITS else spelling

    def observe(self, cells: pa.Array) -> pa.Array | None:
        """Rule out what these cells contradict. Returns their values under `leading`, if there is one."""
        self.filled = self.filled or cells.null_count < len(cells)
        if not self.spellings:
            return None
        if (values := self._read_as_before(cells)) is not None:
            return values
        probes = trimmed(cells[:16]).drop_null().to_pylist() or trimmed(cells).drop_null()[:16].to_pylist()
        if not probes:
            return pa.nulls(len(cells), self.leading.type) if self.leading else None
        self.has_values = True
        fitting: list[Spelling] = []
        values = None
        for spelling in self.spellings:
            if fitting and _implied(spelling, fitting, values):
                fitting.append(spelling)
            elif spelling.type == pa.uint64() and fitting and (pc.min(values).as_py() or 0) < 0:
                continue
            elif self._may_fit(spelling, fitting, probes) and (read := spelling.read_all(cells)) is not None:
                if values is None:
                    values = read
                elif _are_rivals(spelling, fitting[0]):
                    self._compare(cells, values, read)
                fitting.append(spelling)
        if not fitting:
            self.misfit = self._find_misfit(cells, probes)
        self.spellings = fitting
        self.rival = next((other for other in fitting if _are_rivals(other, fitting[0])), None)
        if self.rival and not self.has_plain_integers:
            self.has_plain_integers = bool(pc.any(pc.match_substring_regex(cells, f"^{_WHOLE}$")).as_py())
        return values if self.leading else None

    def _read_as_before(self, cells: pa.Array) -> pa.Array | None:
        """The commonest cases in one cast: one spelling is left, or bare digits fit all that are."""
        leading = self.leading
        if leading and len(self.spellings) == 1:
            return leading.read_all(cells)
        if not leading or leading.type != pa.int64() or (values := leading.read_plain(cells)) is None:
            return None
        self.has_plain_integers = self.has_plain_integers or values.null_count < len(values)
        if (pc.min(values).as_py() or 0) < 0:
            self.spellings = [spelling for spelling in self.spellings if spelling.type != pa.uint64()]
        return values

    def _find_misfit(self, cells: pa.Array, probes: list[str]) -> str | None:
        if sum(map(is_value, probes)) < 0.8 * len(probes):
            return None
        texts = trimmed(cells).drop_null().to_pylist()
        return next((text for text in texts if not is_value(text)), None)

    @staticmethod
    def _may_fit(spelling: Spelling, fitting: list[Spelling], probes: list[str]) -> bool:
        # Numbers are never dates, and asking would compile every date pattern.
        if fitting and fitting[0].decimal and pa.types.is_temporal(spelling.type):
            return False
        return all(map(spelling.matches, probes))

    def _compare(self, cells: pa.Array, values: pa.Array, others: pa.Array) -> None:
        if not self.doubtful:
            common = pa.float64() if not pa.types.is_temporal(values.type) else pa.date32()
            differ = pc.not_equal(values.cast(common, safe=False), others.cast(common, safe=False))
            if (row := pc.index(differ, True).as_py()) >= 0:
                self.doubtful = cells[row].as_py().strip()

    def keep_only_dates(self) -> None:
        """Rule out all but dates, for cells marked as strings by a format that has numbers but no dates."""
        if self.leading and not pa.types.is_temporal(self.leading.type):
            self.spellings, self.rival = [], None

    @property
    def in_doubt(self) -> bool:
        return bool(self.rival and self.doubtful)


def _implied(spelling: Spelling, fitting: list[Spelling], values: pa.Array) -> bool:
    """Whether a wider spelling must fit because a narrower one did; most columns then take one cast."""
    return pa.types.is_floating(spelling.type) and any(
        narrower.decimal == spelling.decimal and pa.types.is_integer(narrower.type) for narrower in fitting
    )


def _are_rivals(one: Spelling, other: Spelling) -> bool:
    if one.decimal and other.decimal:
        return one.decimal != other.decimal
    return bool(one.date_order and other.date_order and one.date_order != other.date_order)


def settle(
    columns: Mapping[str, PossibleTypes], delimiter: str | None, locate: Callable[[str], str]
) -> tuple[dict[str, Spelling | None], dict[str, str]]:
    """Each column's spelling, None for text; and the question for each that is text for lack of an answer.

    `locate` says where a cell's text first occurs.
    """
    certain = [column.leading for column in columns.values() if column.leading and not column.rival]
    decimals = {spelling.decimal for spelling in certain} - {None}
    orders = {"dmy" if "dotted" in spelling.name else spelling.date_order for spelling in certain} - {None}
    settled, questions = {}, {}
    for name, column in columns.items():
        settled[name] = spelling = column.leading
        if spelling is None or not column.in_doubt:
            continue
        if spelling.decimal:
            mark = next(iter(decimals)) if len(decimals) == 1 else _customary_decimal(column, delimiter)
            choice = next((other for other in column.spellings if mark and other.decimal == mark), None)
            question = "its mark may separate decimals or thousands. Pass --decimal . or --decimal ,"
        else:
            choice = next((other for other in column.spellings if {other.date_order} == orders), None)
            question = "its day may come first or second. Pass --date-order dmy or --date-order mdy"
        if choice is None:
            questions[name] = (
                f"{locate(column.doubtful)}: {column.doubtful!r} in column {name!r} is ambiguous, "
                f"as {question}"
            )
        settled[name] = choice
    return settled, questions


def _customary_decimal(column: PossibleTypes, delimiter: str | None) -> str | None:
    """The decimal mark that goes with the delimiter, where no cell of the table shows it."""
    written = "," if "," in column.doubtful else "."
    if delimiter == ",":
        return "."
    if delimiter == ";":
        return "," if written == "," and not column.has_plain_integers else None
    # Beside 12 and 873, 1.234 may well be a thousand; beside only 5.120 and 9.000 it hardly is.
    return "." if written == "." and (delimiter is None or not column.has_plain_integers) else None


def typed_column(texts: Sequence[str | None]) -> pa.Array:
    """Values that a program wrote, such as partition values, in their narrowest type."""
    cells = pa.array(texts, pa.string())
    evidence = PossibleTypes(ReadOptions(decimal="."))
    values = evidence.observe(cells)
    return cells if values is None or evidence.in_doubt or values.null_count > cells.null_count else values
