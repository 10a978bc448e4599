"""Arrow columns into one sheet of an xlsx workbook. A value that no cell of its kind holds becomes text."""

import math
import shutil
import tempfile
from collections.abc import Iterable
from datetime import date, timedelta
from decimal import Decimal
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from ramark_spark.errors import TableError
from ramark_spark.tables.columns import is_text

SHEET_ROWS = 1_048_575
SHEET_DIGITS = 15
_CELL_CHARACTERS = 32_767
_CONTROLS = r"[\x00-\x08\x0b\x0c\x0e-\x1f\x{fffe}\x{ffff}]"


def check_sheet_cells(values: pa.Array, what: str, name: str) -> None:
    if is_text(values.type):
        too_long = pc.greater(pc.utf8_length(values), _CELL_CHARACTERS)
        if len(unfit := values.filter(pc.or_(too_long, pc.match_substring_regex(values, _CONTROLS)))):
            raise TableError(
                f"{name} cannot hold {unfit[0].as_py()[:40]!r} in {what}: it is too long for a sheet or has "
                "control characters. Write CSV or Parquet."
            )


def write_workbook(stream: pa.NativeFile, schema: pa.Schema, batches: Iterable[list[pa.Array]]) -> None:
    from openpyxl import Workbook

    book = Workbook(write_only=True)
    sheet = book.create_sheet("data")
    try:
        sheet.append([_cell(sheet, name) for name in schema.names])
        for columns in batches:
            for name, column in zip(schema.names, columns, strict=True):
                check_sheet_cells(column, f"column {name!r}", "A workbook")
            for row in zip(*map(_values, columns), strict=True):
                sheet.append([_cell(sheet, value) for value in row])
    except BaseException:
        sheet.close()
        raise
    with tempfile.TemporaryFile() as file:  # A zip writer seeks, and an upload cannot.
        book.save(file)
        file.seek(0)
        shutil.copyfileobj(file, stream)


def _values(column: pa.Array) -> list[Any]:
    if pa.types.is_time64(column.type):
        millisecond = 10**6 if column.type.unit == "ns" else 10**3
        if (column.view(pa.int64()).drop_null().to_numpy() % millisecond).any():
            column = column.cast(pa.string())
    try:
        return list(column.to_pylist())
    except (OverflowError, ValueError):  # beyond Python's years 1 to 9999
        return list(column.cast(pa.string()).to_pylist())


def becomes_text(values: pa.Array) -> bool:
    """Whether a sheet would hold any of these numbers, dates or times as text."""
    kind = values.type
    if pa.types.is_floating(kind):
        return bool(pc.is_inf(values.cast(pa.float64())).true_count)
    is_value = pa.types.is_integer(kind) or pa.types.is_decimal(kind) or pa.types.is_temporal(kind)
    return is_value and any(isinstance(_held(value), str) for value in _values(values))


def _held(value: Any) -> Any:
    # A sheet has no time zones. Its calendar starts in 1900 and counts milliseconds.
    if isinstance(value, date):
        is_finer = getattr(value, "microsecond", 0) % 1000 or getattr(value, "nanosecond", 0)
        value = (
            value.isoformat() if getattr(value, "tzinfo", None) or value.year <= 1900 or is_finer else value
        )
    elif isinstance(value, timedelta) and (value.microseconds % 1000 or getattr(value, "nanoseconds", 0)):
        value = str(value)
    elif isinstance(value, float) and not math.isfinite(value):
        value = None if math.isnan(value) else str(value)
    elif isinstance(value, int) and abs(value) >= 10**SHEET_DIGITS:
        value = str(value)
    elif isinstance(value, Decimal) and len(value.as_tuple().digits) > SHEET_DIGITS:
        value = float(value) if Decimal(f"{value:.{SHEET_DIGITS}g}") == value else f"{value:f}"
    return value


def _cell(sheet: Any, value: Any) -> Any:
    from openpyxl.cell import WriteOnlyCell

    if not isinstance(value := _held(value), str | float):
        return value
    # Left to itself, openpyxl makes a formula of =1+1 and rounds a float to 16 digits.
    cell = WriteOnlyCell(sheet, value if isinstance(value, str) else repr(value))
    cell.data_type = "s" if isinstance(value, str) else "n"
    return cell
