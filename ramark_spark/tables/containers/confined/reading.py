"""The tables of xls, xlsb and Strict workbooks, and of Stata and SAS files.

Two cells far apart make calamine ask for the whole range between them, and a failed allocation in Rust ends
the process. So the library runs in a worker, with limits on its memory and its processor time.
"""

import json
import os
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path

from ramark_spark.errors import TableError
from ramark_spark.tables import limits, storage
from ramark_spark.tables.columns import unique_names
from ramark_spark.tables.containers.scratch import Scratch, Spools
from ramark_spark.tables.formats import Part

CONFINED = ("workbook", "stata", "sas")

_WORKER = Path(__file__).with_name("worker.py")
_FREE_SECONDS, _BYTES_A_SECOND = 2, 50_000
"""The worker's processor time. A sound file is read tens of times faster."""


def unpack_confined(part: Part, form: str, spools: Spools, scratch: Scratch) -> None:
    path = part.uri
    if not storage.is_local(path):
        with part.open() as file:
            scratch.copy(file, copy := scratch.folder(part.name) / "copy")
        path = str(copy)
    seconds = _FREE_SECONDS + part.size // _BYTES_A_SECOND
    command = [sys.executable, "-P", str(_WORKER), form, path, str(limits.MAX_PARSED_BYTES), str(seconds)]
    # A notebook may have added to the path, and a backtrace needs memory that may be gone.
    settings = {"PYTHONPATH": os.pathsep.join(filter(None, sys.path)), "RUST_BACKTRACE": "0"}
    with subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | settings,
    ) as worker:
        assert worker.stdout is not None
        try:
            _spool(worker.stdout, part.name, spools)
        except BaseException:
            worker.kill()
            raise
    if worker.returncode:
        raise TableError(
            f"{part.name} takes more than the limit of {limits.MAX_PARSED_BYTES >> 20} MiB of memory or "
            f"{seconds:,} s to read. It is damaged or too large; export its tables as CSV."
        )


def _spool(lines: Iterable[bytes], name: str, spools: Spools) -> None:
    table = ""
    names: list[str] = []
    for line in lines:
        if len(line) > limits.MAX_ROW_BYTES:
            raise limits.document_too_dense(name)
        if not line.endswith(b"\n"):  # The worker was stopped.
            return
        said = json.loads(line)
        if isinstance(said, list) and names:
            spools.add_records(table, [dict(zip(names, said, strict=True))])
        elif isinstance(said, list):
            spools.add_rows(table, [said], None)
        elif "fault" in said:
            fault = " ".join(said["fault"].split()).rstrip(".")
            raise TableError(f"Cannot read {name}: {fault}. Export its tables as CSV.")
        else:
            limits.check_columns(said["width"], name)
            table, names = said["table"], unique_names(said.get("names", ()))
