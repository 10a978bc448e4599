"""Sizes beyond which a file is taken to be something other than a table."""

import pyarrow as pa
import pyarrow.compute as pc

from ramark_spark.errors import TableError

MAX_COLUMNS = 10_000
MAX_CELL_BYTES = 16 << 20
MAX_ROW_BYTES = 64 << 20
MAX_DOCUMENT_BYTES = 128 << 20
"""This limits what is parsed whole: one JSON value, an SQL script, an HTML or XML document."""
MAX_PARSED_BYTES = 512 << 20
"""This limits the memory for one such document. Two characters can make an object of a hundred bytes."""

MAX_EXPANSION = 250
FREE_EXPANSION_BYTES = 64 << 20
"""So much may come out of a file however small it is."""
ROW_BYTES = 64
"""What a row counts for at least, where a file declares its rows and need not spell them out."""
MAX_UNPACKED_BYTES = 1 << 30
MAX_MEMBERS = 10_000
MAX_DEPTH = 5

SHORT_ROWS, SHORT_BYTES = 60, 256 << 10
"""A suspect within both may have been typed or pasted. pandas prints up to 60 rows whole."""


class TooWideError(TableError):
    """A table has too many columns. It may be a transposed one."""


class PastLimitsError(TableError):
    """A file passes the limits of unpacking, which then stops, and the whole file is refused."""


def past_limits(fault: str) -> PastLimitsError:
    return PastLimitsError(f"{fault}. If you trust it, unpack it yourself and name what it holds.")


def check_expansion(unpacked: int, packed: int, name: str) -> None:
    if unpacked > max(FREE_EXPANSION_BYTES, MAX_EXPANSION * packed):
        raise past_limits(f"{name} unpacks to more than the limit of {MAX_EXPANSION} times its size")


def too_much_unpacked(name: str) -> PastLimitsError:
    return past_limits(f"{name} unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 20:,} MiB")


def too_many_members(name: str) -> PastLimitsError:
    return past_limits(f"{name} holds more than the limit of {MAX_MEMBERS:,} files and tables")


def document_too_long(name: str) -> TableError:
    return TableError(
        f"{name} holds a document above the limit of {MAX_DOCUMENT_BYTES >> 20} MiB. "
        "Export its tables as CSV, JSON Lines or Parquet."
    )


def document_too_dense(name: str) -> TableError:
    return TableError(
        f"{name} holds a document that would take more than the limit of {MAX_PARSED_BYTES >> 20} MiB of "
        "memory. Export its tables as CSV, JSON Lines or Parquet."
    )


def check_columns(count: int, name: str) -> None:
    if count > MAX_COLUMNS:
        raise TooWideError(
            f"{name} has {count:,} columns; the limit is {MAX_COLUMNS:,}. Keep only the columns that matter."
        )


def check_cells(batch: pa.RecordBatch, name: str) -> None:
    for field, column in zip(batch.schema, batch.columns, strict=True):
        cells = column.dictionary if pa.types.is_dictionary(field.type) else column
        variable_size = cells.type in (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())
        if not variable_size or cells.nbytes <= MAX_CELL_BYTES:
            continue
        if (pc.max(pc.binary_length(cells)).as_py() or 0) > MAX_CELL_BYTES:
            raise TableError(
                f"Column {field.name!r} of {name} has a cell above the limit of {MAX_CELL_BYTES >> 20} MiB. "
                "Leave that column out."
            )


def row_too_long(name: str, line: int) -> TableError:
    return TableError(
        f"Line {line:,} of {name} starts a row above the limit of {MAX_ROW_BYTES >> 20} MiB. "
        "Look for a quote that is never closed, or leave the oversized column out."
    )
