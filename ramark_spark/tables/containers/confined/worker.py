"""The program that prints a workbook's, a Stata or a SAS file's tables as JSON Lines.

An object starts a table or reports a fault, and a list is a row. This imports nothing of the package, so that
it starts at once.
"""

import json
import math
import mmap
import os
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

_CHUNK_ROWS = 1000
_TRANSPORT_ZERO = 16.0**-65
"""pandas gives this for the 0 of a SAS transport file."""
_TRANSPORT_MEMBER = b"HEADER RECORD*******MEMBER "

_Lines = Iterator[dict[str, Any] | list[Any]]


def _confine(memory: int, seconds: int) -> None:
    """Limit what the process may take from now on, as far as the system can."""
    with suppress(ImportError, OSError, ValueError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        end = math.ceil(time.process_time()) + seconds
        resource.setrlimit(resource.RLIMIT_CPU, (end, end))
        most = int(Path("/proc/self/statm").read_text().split()[0]) * os.sysconf("SC_PAGE_SIZE") + memory
        resource.setrlimit(resource.RLIMIT_AS, (most, most))


def _cell(value: Any) -> Any:
    if value is None or value != value:
        return None
    if isinstance(value, float):
        is_whole = value == _TRANSPORT_ZERO or (value.is_integer() and abs(value) < 2**53)
        return int(value) if is_whole else value
    if isinstance(value, datetime):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, bytes):
        with suppress(UnicodeDecodeError):
            return value.decode()
        return value.decode("latin-1")
    return value


def _sheets(calamine: Any, path: str) -> _Lines:
    with Path(path).open("rb") as file:  # Given a path, the library would go by its suffix.
        book = calamine.CalamineWorkbook.from_filelike(file)
    for about in book.sheets_metadata:
        if about.typ != calamine.SheetTypeEnum.ChartSheet:
            sheet = book.get_sheet_by_name(about.name)
            yield {"table": about.name, "width": sheet.width}
            rows = sheet.iter_rows() if sheet.height else ()
            yield from (list(map(_cell, row)) for row in rows if row.count("") < len(row))
            del sheet, rows


def _frames(reader: Any) -> _Lines:
    with reader:
        for number, frame in enumerate(reader):
            if not number:
                yield {"table": "rows", "width": frame.shape[1], "names": list(map(_cell, frame.columns))}
            # By way of its text, the 60.1 of a short float does not become 60.099998.
            columns = [c.astype(str).astype(float) if c.dtype == "float32" else c for _, c in frame.items()]
            yield from (list(map(_cell, row)) for row in zip(*(c.tolist() for c in columns), strict=True))


def _statistical(pandas: Any, form: str, path: str) -> _Lines:
    if form == "stata":
        return _frames(pandas.read_stata(path, chunksize=_CHUNK_ROWS))
    with Path(path).open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        is_transport = content[:6] == b"HEADER"
        if is_transport and content.find(_TRANSPORT_MEMBER) != content.rfind(_TRANSPORT_MEMBER):
            raise ValueError("it is a library of several data sets")
    how = {"format": "xport"} if is_transport else {"format": "sas7bdat", "encoding": "infer"}
    return _frames(pandas.read_sas(path, chunksize=_CHUNK_ROWS, **how))


def main(form: str, path: str, memory: str, seconds: str) -> None:
    warnings.simplefilter("ignore")
    try:
        library = __import__("python_calamine" if form == "workbook" else "pandas")
        _confine(int(memory), int(seconds))
        for line in _sheets(library, path) if form == "workbook" else _statistical(library, form, path):
            print(json.dumps(line, default=str))
    except MemoryError:
        sys.exit(1)
    except BaseException as error:  # A Rust panic is not an Exception.
        print(json.dumps({"fault": str(error)[:200] or type(error).__name__}))


if __name__ == "__main__":
    main(*sys.argv[1:])
